//! Stamps, which tell whether a file is the same inode, with the same ctime, as when it was read.
//!
//! A file system's clock moves in ticks, so two writes in one tick leave the same ctime. A file
//! gets a stamp only once that clock is known to have passed its ctime. On a network it may not be
//! our clock; the proof is then another file with a later ctime.

use std::collections::HashMap;
use std::path::PathBuf;

use twox_hash::XxHash3_64;

use crate::model::{Recording, Stamp, Time};
use crate::sys::{self, FileKind, Status, clock};

/// A file system with no fractions of a second may round down by this many seconds.
const COARSEST_TICK: i64 = 2;

/// Gives stamps to files as a walk finds them, which is before they are read.
pub struct Stamper {
    recording: Recording,
    clocks: HashMap<u64, FileSystemClock>,
}

#[derive(Default)]
struct FileSystemClock {
    /// Whether the file system uses this machine's clock, or `None` until that has been found out.
    is_ours: Option<bool>,
    /// The latest time that the file system's clock is known to have reached.
    reached: Option<Time>,
}

impl Stamper {
    pub fn new(recording: Recording) -> Stamper {
        Stamper { recording, clocks: HashMap::new() }
    }

    /// The file's stamp, or `None` if the file could still be written to without getting a new
    /// ctime.
    pub fn stamp(&mut self, status: &Status, path: impl Fn() -> PathBuf) -> Option<Stamp> {
        let Status { id, changed, .. } = *status;
        // FAT records no ctime, and Windows then gives the year 1601.
        if changed.seconds <= 0
            || (status.kind == FileKind::File && sys::may_have_unseen_writes(&path))
        {
            return None;
        }
        let clock = self.clocks.entry(id.file_system).or_default();
        if !clock.has_passed(changed) {
            if clock.is_ours.is_none() {
                // A link may lead to another file system, so the next member is asked instead.
                let is_link = status.kind == FileKind::Symlink;
                clock.is_ours = (!is_link).then(|| clock::is_on_local_file_system(&path()));
            }
            let now = if clock.is_ours == Some(true) {
                clock::local_file_system_time()
            } else {
                Some(changed)
            };
            clock.reached = clock.reached.max(now);
        }
        clock.has_passed(changed).then(|| self.hash(status))
    }

    /// Hashes a status into a stamp. The file system's device number is left out, since it can
    /// change at each boot.
    fn hash(&self, &Status { id, size, modified, changed, .. }: &Status) -> Stamp {
        let options =
            u64::from(self.recording.no_xattrs) + 2 * u64::from(self.recording.numeric_owner);
        let [modified, changed] =
            [modified, changed].map(|time| [time.seconds as u64, time.nanos.into()]);
        let numbers = [id.inode, size, modified[0], modified[1], changed[0], changed[1], options];
        Stamp::new(XxHash3_64::oneshot(numbers.map(u64::to_le_bytes).as_flattened()))
            .unwrap_or(Stamp::MAX)
    }
}

impl FileSystemClock {
    fn has_passed(&self, time: Time) -> bool {
        let tick = if time.nanos == 0 { COARSEST_TICK } else { 0 };
        self.reached > Some(Time { seconds: time.seconds.saturating_add(tick), ..time })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn with_an_unknown_clock_only_a_later_file_proves_that_a_ctime_has_passed() {
        let mut stamper = Stamper::new(Recording::default());
        let status = sys::status(".".as_ref()).unwrap();
        let mut stamp = |seconds, nanos| {
            // A link tells nothing about the clock of its file system.
            let changed = Time { seconds, nanos };
            stamper.stamp(&Status { kind: FileKind::Symlink, changed, ..status }, PathBuf::new)
        };
        assert!(stamp(100, 5).is_none() && stamp(100, 5).is_none() && stamp(100, 6).is_none());
        assert!(
            stamp(100, 5).is_some()
                && stamp(100, 5) == stamp(100, 5)
                && stamp(100, 5) != stamp(100, 4)
        );
        // A whole second may have been rounded down.
        assert!(stamp(99, 0).is_none() && stamp(98, 0).is_some());
    }
}
