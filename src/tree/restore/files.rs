//! Makes regular files. This is the restorer as a [`Sink`].

use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustix::fs::{self, AtFlags};
use rustix::io::Errno;

use super::restorer::Target;
use super::worker::RestoreWorker;
use crate::error::Result;
use crate::model::member::Member;
use crate::model::{Sink, name};
use crate::tree::pending::PendingFile;
use crate::tree::xattr::Handle;

/// For a file this long, it is worth looking whether its name is free before any of it is written.
const LOOK_FIRST: u64 = 256 << 10;

/// A file that has no name yet. Any thread may write to it, and the first makes it.
pub struct NewFile {
    target: Target,
    /// It is `None` if the file is skipped.
    pending: OnceLock<Option<PendingFile>>,
    /// Where the furthest write has ended.
    written: AtomicU64,
}

impl NewFile {
    pub fn new(target: Target) -> NewFile {
        NewFile { target, pending: OnceLock::new(), written: 0.into() }
    }
}

impl RestoreWorker {
    fn open<'f>(&mut self, file: &'f NewFile, member: &Member) -> Result<Option<&'f PendingFile>> {
        let (target, mut failure) = (&file.target, Ok(()));
        let pending = file.pending.get_or_init(|| {
            let pending = self.parent(target).and_then(|(dir, leaf)| {
                let is_taken = || fs::statat(&dir, leaf, AtFlags::SYMLINK_NOFOLLOW).is_ok();
                if member.size >= LOOK_FIRST && !target.replace && is_taken() {
                    return Err(Errno::EXIST.into());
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
            let written = pending.file.write_all_at(bytes, at);
            written.map_err(|error| self.restorer.failure(&file.target.name, error))?;
            file.written.fetch_max(at + bytes.len() as u64, Relaxed);
        }
        Ok(true)
    }

    /// Gives the file its metadata, and then its name.
    fn finish(&mut self, file: NewFile, member: &Member) -> Result<bool> {
        let Some(pending) = self.open(&file, member)? else { return Ok(false) };
        let (restorer, target) = (&self.restorer, &file.target);
        if file.written.load(Relaxed) < member.size {
            let extended = pending.file.set_len(member.size);
            extended.map_err(|error| restorer.failure(&target.name, error))?;
        }
        restorer.apply_meta(&target.name, Handle::Open(pending.file.as_fd()), &member.meta, false);
        let named = pending.commit(name::split(&target.name).1, target.replace);
        restorer.conclude(target, member, named)
    }
}
