//! Deals with whatever follows the last complete version of an archive that is going to change.
//!
//! Dropping bytes counts as harmless only if they are the cleanly cut tail that a killed `add`
//! leaves. A version that was finished is never dropped, and nor are contents that could still be
//! restored.

use super::locked::{LockedArchive, advise};
use crate::archive::read::Intent;
use crate::error::{Error, Remedy, Result};
use crate::format::Recovery;
use crate::format::bytes::SharedFile;
use crate::format::stook::locate::locate;
use crate::format::stook::parity::mended_archive;
use crate::format::stook::{Catalog, Leftover, LeftoverKind, Tail};
use crate::format::stook::{examine_tail, read_exactly, rebuild};
use crate::model::{Ending, name};
use crate::run::{Reporter, Severity};
use crate::sys::OpenFile;

impl LockedArchive {
    /// Reads the index, and completes or drops whatever an interrupted addition has left after it.
    /// If the archive is not open for writing, the file is unchanged, and only this job's view of
    /// it is corrected.
    pub fn catalog(&mut self, reporter: &Reporter) -> Result<Catalog> {
        let (catalog, ending) =
            locate(&self.bytes, Recovery::None).map_err(|error| advise(&self.bytes, error))?;
        let tail = match ending {
            Ending::Whole => return Ok(catalog),
            // An encrypted archive is never left unfinished.
            _ if self.is_encrypted() => Tail::Damaged,
            _ => examine_tail(&self.bytes, &catalog)?,
        };
        let why = format!("what follows version {} fails a check", catalog.versions());
        let (end, leftover) = match tail {
            Tail::Damaged => return Err(advise(&self.bytes, Error::damaged(why))),
            Tail::Leftover(leftover) => (None, leftover),
            Tail::Completable { offset, bytes, leftover } => (Some((offset, bytes)), leftover),
        };
        let archive = name::bytes(&self.path).to_vec();
        let is_writable = self.intent == Intent::Extend;
        if is_writable && self.finish_from_parity(catalog.len)? {
            reporter.notice(Severity::Note, &archive, "finished the parity of the last addition");
            return self.catalog(reporter);
        }
        if leftover.kind == LeftoverKind::Intact {
            let error = Error::damaged(why).with_remark("some members there are intact");
            return Err(error.with_remedy(Remedy::DropLost));
        }

        if end.is_some() {
            let message = "finished the last addition, which was whole except for its end";
            reporter.notice(Severity::Note, &archive, message);
        }
        // If the version was completed, the partial end that is cut off needs no second notice.
        if end.is_none() || leftover.kind != LeftoverKind::Interrupted {
            report_dropped(leftover, is_writable, &archive, reporter);
        }
        self.bytes = match end {
            None if !is_writable => return Ok(catalog),
            Some(_) if !is_writable => {
                rebuild(&self.bytes)?.ok_or_else(|| Error::damaged(why))?.file
            }
            None => self.end_at(catalog.len)?,
            Some((offset, bytes)) => {
                self.file.write_at_offset(&bytes, offset)?;
                self.end_at(offset + bytes.len() as u64)?
            }
        };
        let (catalog, ending) =
            locate(&self.bytes, Recovery::None).map_err(|error| advise(&self.bytes, error))?;
        ending.check().map(|()| catalog)
    }

    fn end_at(&self, len: u64) -> Result<SharedFile> {
        self.file.set_len(len)?;
        // Otherwise a second crash could bring back what has been dropped, among the new frames.
        crate::sys::sync(&self.file, std::fs::File::sync_all)?;
        Ok(SharedFile::new(self.file.clone(), len))
    }

    /// If the parity can reconstruct a complete version after the first `len` bytes, writes the
    /// parts of it that the file lacks. Returns whether it wrote anything.
    fn finish_from_parity(&mut self, len: u64) -> Result<bool> {
        const STEP: u64 = 64 << 10;
        let Some(mended) = mended_archive(&self.bytes) else { return Ok(false) };
        let end = locate(&mended, Recovery::None)?.0.len;
        let mut has_written = false;
        for offset in (len..end).step_by(STEP as usize) {
            let right = read_exactly(&mended, offset, STEP.min(end - offset) as usize)?;
            if !read_exactly(&self.bytes, offset, right.len()).is_ok_and(|found| *found == *right) {
                self.file.write_at_offset(&right, offset)?;
                has_written = true;
            }
        }
        if has_written {
            self.bytes = self.end_at(end.max(self.bytes.len))?;
        }
        Ok(has_written)
    }
}

/// Reports that the `leftover` bytes at the end of an archive are not in the job's result.
/// `is_dropped` says that they are gone for good, and not merely ignored.
pub fn report_dropped(leftover: Leftover, is_dropped: bool, archive: &[u8], reporter: &Reporter) {
    let Leftover { len, kind, .. } = leftover;
    let verb = if is_dropped { "dropped" } else { "left out" };
    match kind {
        _ if len == 0 => {}
        LeftoverKind::Interrupted => {
            let message = format_args!("{verb} {len} bytes of an unfinished addition");
            reporter.notice(Severity::Note, archive, message);
        }
        LeftoverKind::Unusable | LeftoverKind::Intact => {
            let message = format_args!(
                "{verb} its last {len} bytes, in which no contents are intact; they are what a crash has left, or else a version that damage has cost"
            );
            reporter.notice(Severity::Skipped, archive, message);
        }
    }
}
