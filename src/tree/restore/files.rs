//! Makes regular files. This is the restorer as a [`Sink`].

use std::fs::File;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::metadata::MetaTarget;
use super::restorer::Target;
use super::worker::RestoreWorker;
use crate::error::Result;
use crate::model::{Member, Sink, name};
use crate::sys::{FileRef, OpenFile, Symlinks};
use crate::tree::pending::PendingFile;

/// For a file at least this long, check that its name is free before writing any of it.
const LOOK_FIRST: u64 = 256 << 10;

/// A regular file that is being restored, and has no name yet. Any thread may write to it, and the
/// first to do so creates it.
pub struct NewFile {
    target: Target,
    /// The file on disk, or `None` if the member is skipped.
    pending: OnceLock<Option<PendingFile>>,
    /// Where the furthest write has ended.
    written: AtomicU64,
    /// How many bytes have been written.
    stored: AtomicU64,
    /// The system has been told that the file may have holes.
    may_have_holes: AtomicBool,
}

impl NewFile {
    pub fn new(target: Target) -> NewFile {
        NewFile {
            target,
            pending: OnceLock::new(),
            written: 0.into(),
            stored: 0.into(),
            may_have_holes: false.into(),
        }
    }

    /// Marks the file as sparse if a write at `at` would leave a gap. The gap may be a hole, or a
    /// piece that another thread has yet to write.
    fn allow_gap(&self, file: &File, at: u64) {
        if at > self.written.load(Relaxed) && !self.may_have_holes.swap(true, Relaxed) {
            file.allow_holes(true);
        }
    }
}

impl RestoreWorker {
    fn open<'f>(&mut self, file: &'f NewFile, member: &Member) -> Result<Option<&'f PendingFile>> {
        let target = &file.target;
        let mut failure = Ok(());
        let pending = file.pending.get_or_init(|| {
            let pending = self.parent(target).and_then(|(dir, leaf)| {
                let is_taken = || dir.status(leaf, Symlinks::Stop).is_ok();
                let looks_first = member.size >= LOOK_FIRST || self.restorer.options.skips_existing;
                if looks_first && !target.replace && is_taken() {
                    return Err(std::io::ErrorKind::AlreadyExists.into());
                }
                match member.meta.mode {
                    Some(mode) => PendingFile::create_private(dir, mode),
                    None => PendingFile::create(dir, 0o666),
                }
            });
            self.restorer.skip_or_fail(&target.name, pending).unwrap_or_else(|error| {
                failure = Err(error);
                None
            })
        });
        failure.map(|()| pending.as_ref())
    }
}

impl Sink for RestoreWorker {
    type File = NewFile;
    type Output = ();

    fn write(&mut self, file: &NewFile, member: &Member, at: u64, bytes: &[u8]) -> Result<bool> {
        let Some(pending) = self.open(file, member)? else { return Ok(false) };
        if !bytes.is_empty() {
            file.allow_gap(&pending.file, at);
            let written = pending.file.write_at_offset(bytes, at);
            if self.restorer.skip_or_fail(&file.target.name, written)?.is_none() {
                return Ok(false);
            }
            file.written.fetch_max(at + bytes.len() as u64, Relaxed);
            file.stored.fetch_add(bytes.len() as u64, Relaxed);
        }
        Ok(true)
    }

    /// Gives the file its metadata, and then its name.
    fn finish(&mut self, file: NewFile, member: &Member) -> Result<bool> {
        if let Some(pending) = self.open(&file, member)? {
            file.allow_gap(&pending.file, member.size);
            if file.may_have_holes.load(Relaxed) && file.stored.load(Relaxed) == member.size {
                pending.file.allow_holes(false);
            }
        }
        let NewFile { target, pending, written, .. } = file;
        let Some(mut pending) = pending.into_inner().flatten() else { return Ok(false) };
        let meta_writer = &self.restorer.meta_writer;
        let leaf = name::split(&target.name).1;
        let mut failures = Vec::new();
        let mut commit = || {
            if written.load(Relaxed) < member.size {
                pending.file.set_len(member.size)?;
            }
            let mut apply_meta = |file: &File| {
                failures = meta_writer.apply(FileRef::Open(file), &member.meta, MetaTarget::File);
                Ok(())
            };
            apply_meta(&pending.file)?;
            pending.commit(leaf, target.replace, apply_meta)
        };
        let named = commit().and_then(|()| pending.close(leaf));
        if named.is_ok() {
            self.restorer.report_failures(&target.name, &failures);
        }
        self.restorer.record_result(&target, member, named)
    }
}
