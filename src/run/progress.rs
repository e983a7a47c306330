//! Tells of progress when work is done, and not when it is queued.

use super::report::Reporter;

/// Counts the bytes that have been given to a writer.
pub struct WriteProgress {
    reporter: Reporter,
    given: u64,
    told: u64,
}

impl WriteProgress {
    pub fn new(reporter: &Reporter) -> WriteProgress {
        WriteProgress { reporter: reporter.clone(), given: 0, told: 0 }
    }

    /// The writer has been given `len` more bytes, and may have yet to compress the last `backlog`.
    pub fn advance(&mut self, len: u64, backlog: u64) {
        self.given = self.given.saturating_add(len);
        let done = self.given.saturating_sub(backlog);
        if done > self.told {
            self.reporter.progress(done - self.told);
            self.told = done;
        }
    }

    /// The writer has finished.
    pub fn finish(&mut self) {
        self.advance(0, 0);
    }
}
