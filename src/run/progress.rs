//! Reports a writer's progress when bytes have been compressed, and not when they are queued.

use super::report::Reporter;

/// Counts the bytes that have been given to a writer, and reports those that it has finished.
pub struct WriteProgress {
    reporter: Reporter,
    given: u64,
    told: u64,
}

impl WriteProgress {
    pub fn new(reporter: &Reporter) -> WriteProgress {
        WriteProgress { reporter: reporter.clone(), given: 0, told: 0 }
    }

    /// Records that the writer has been given `len` more bytes. The last `backlog` of all the bytes
    /// so far may not be compressed yet, and so are not reported.
    pub fn advance(&mut self, len: u64, backlog: u64) {
        self.given = self.given.saturating_add(len);
        let done = self.given.saturating_sub(backlog);
        if done > self.told {
            self.reporter.progress(done - self.told);
            self.told = done;
        }
    }

    /// Reports the remaining bytes, once the writer has finished.
    pub fn finish(&mut self) {
        self.advance(0, 0);
    }
}
