//! Makes files, directories and devices, for one thread of an extraction.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags};
use rustix::io::Errno;

use super::{Restorer, Target};
use crate::error::Result;
use crate::member::{Body, Device, Member, Meta};
use crate::name;
use crate::report::Severity;
use crate::tree::Dirs;
use crate::tree::pending::{PendingFile, install};
use crate::tree::xattr::Handle;

pub struct Hand<'a> {
    pub restorer: &'a Restorer<'a>,
    pub(super) dirs: Dirs,
}

/// A file that has no name yet. Any thread may write to it.
pub struct NewFile<'a> {
    restorer: &'a Restorer<'a>,
    target: Target,
    pending: PendingFile,
}

impl<'a> Hand<'a> {
    pub(super) fn new(restorer: &'a Restorer<'a>) -> Hand<'a> {
        Hand { restorer, dirs: restorer.dirs.clone() }
    }

    /// Restores a member that has no contents. Links wait for [`Restorer::make_links`].
    pub fn place(&mut self, target: Target, member: Member) -> Result<()> {
        let made = match member.body {
            Body::File => return self.write_file(target, &member, &[]),
            Body::Symlink(_) | Body::HardLink(_) | Body::Copy(_) => {
                self.restorer.state().links.push((target, member));
                return Ok(());
            }
            Body::Directory => self.make_directory(&target, &member.meta),
            Body::CharDevice(_) | Body::BlockDevice(_) if !self.restorer.applier.is_root => {
                self.restorer.abandon(&target);
                self.restorer.reporter.skip(&target.name, "only root restores devices");
                return Ok(());
            }
            Body::Fifo => {
                self.make_node(&target, &member, FileType::Fifo, Device { major: 0, minor: 0 })
            }
            Body::CharDevice(device) => {
                self.make_node(&target, &member, FileType::CharacterDevice, device)
            }
            Body::BlockDevice(device) => {
                self.make_node(&target, &member, FileType::BlockDevice, device)
            }
        };
        self.restorer.conclude(&target, &member, made)
    }

    /// Restores a file whose contents are all at hand.
    pub fn write_file(&mut self, target: Target, member: &Member, contents: &[u8]) -> Result<()> {
        let Some(file) = self.create(target, member, false)? else { return Ok(()) };
        file.write_at(0, contents)?;
        file.commit(member)
    }

    /// Starts a file, unless it is going to be skipped.
    pub fn begin_file(&mut self, target: Target, member: &Member) -> Result<Option<NewFile<'a>>> {
        self.create(target, member, true)
    }

    fn create(
        &mut self,
        target: Target,
        member: &Member,
        look_first: bool,
    ) -> Result<Option<NewFile<'a>>> {
        let pending = self.parent(&target).and_then(|(dir, leaf)| {
            if look_first
                && !target.replace
                && fs::statat(&dir, leaf, AtFlags::SYMLINK_NOFOLLOW).is_ok()
            {
                return Err(Errno::EXIST.into());
            }
            match member.meta.mode {
                Some(mode) => PendingFile::create_private(dir, mode),
                None => PendingFile::create(dir, 0o666),
            }
        });
        let restorer = self.restorer;
        Ok(restorer.settle(&target, pending)?.map(|pending| NewFile { restorer, target, pending }))
    }

    /// The directory that holds `target`, made if need be, and the last part of its name.
    pub(super) fn parent<'t>(
        &mut self,
        target: &'t Target,
    ) -> io::Result<(Arc<OwnedFd>, &'t [u8])> {
        let (dir, leaf) = name::split(&target.name);
        // Its own member may yet come and say that it is private, so until the end it is.
        let mut created = |parent: &OwnedFd, name: &[u8]| {
            let hide = |dir: OwnedFd| {
                let mode = Mode::from_raw_mode(fs::fstat(&dir)?.st_mode);
                fs::fchmod(&dir, mode - Mode::RWXG - Mode::RWXO).map(|()| mode)
            };
            let mode = open_directory(parent, name::split(name).1).and_then(hide).ok();
            self.restorer.state().implied.insert(name.into(), mode);
        };
        Ok((self.dirs.open(dir, Some(&mut created))?, leaf))
    }

    /// A directory stays private until it gets its own mode. One that was there before keeps its
    /// metadata, unless it may be replaced.
    fn make_directory(&mut self, target: &Target, meta: &Meta) -> io::Result<()> {
        let (dir, leaf) = self.parent(target)?;
        let mode = if meta.mode.is_some() { Mode::RWXU } else { Mode::from_raw_mode(0o777) };
        let made = fs::mkdirat(&dir, leaf, mode);
        if made == Err(Errno::EXIST) {
            let found = fs::statat(&dir, leaf, AtFlags::SYMLINK_NOFOLLOW)?.st_mode;
            let may_change =
                target.replace || self.restorer.state().implied.contains_key(&target.name);
            match (FileType::from_raw_mode(found).is_dir(), may_change) {
                (true, false) => {
                    self.restorer.abandon(target);
                    return Ok(());
                }
                (true, true) if meta.mode.is_some() && found & 0o700 != 0o700 => {
                    // If this fails, so will each member in it, by name.
                    let writable = Mode::from_raw_mode(found) | Mode::RWXU;
                    let _ = open_directory(&dir, leaf).and_then(|dir| fs::fchmod(dir, writable));
                }
                (true, true) => {}
                (false, true) => {
                    fs::unlinkat(&dir, leaf, AtFlags::empty())?;
                    fs::mkdirat(&dir, leaf, mode)?;
                }
                (false, false) => made?,
            }
        } else {
            made?;
        }
        self.restorer.state().directories.insert(target.name.clone(), meta.clone());
        Ok(())
    }

    /// Gives a directory back the `mode` that it was made with, and then its member's metadata.
    pub(super) fn finish_directory(
        &mut self,
        name: &[u8],
        mode: Option<Mode>,
        meta: &Meta,
    ) -> Result<()> {
        let opened = self.dirs.parent_of(name).and_then(|(parent, leaf)| {
            let dir = open_directory(&parent, leaf)?;
            mode.filter(|_| meta.mode.is_none()).map_or(Ok(()), |mode| fs::fchmod(&dir, mode))?;
            Ok(dir)
        });
        let target = Target { name: name.into(), replace: false, position: 0 };
        if let Some(dir) = self.restorer.settle(&target, opened)? {
            self.restorer.apply(name, Handle::Open(dir.as_fd()), meta, false);
        }
        Ok(())
    }

    fn make_node(
        &mut self,
        target: &Target,
        member: &Member,
        kind: FileType,
        device: Device,
    ) -> io::Result<()> {
        let (dir, leaf) = self.parent(target)?;
        install(&dir, leaf, target.replace, |leaf| mknod(&dir, leaf, kind, device))?;
        self.restorer.apply(&target.name, Handle::Named(dir.as_fd(), leaf), &member.meta, false);
        Ok(())
    }
}

#[cfg(not(target_vendor = "apple"))]
fn mknod(dir: &OwnedFd, leaf: &[u8], kind: FileType, device: Device) -> rustix::io::Result<()> {
    fs::mknodat(dir, leaf, kind, Mode::RUSR | Mode::WUSR, fs::makedev(device.major, device.minor))
}

#[cfg(target_vendor = "apple")]
fn mknod(_: &OwnedFd, _: &[u8], _: FileType, _: Device) -> rustix::io::Result<()> {
    Err(Errno::NOTSUP)
}

fn open_directory(parent: &OwnedFd, leaf: &[u8]) -> rustix::io::Result<OwnedFd> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    fs::openat(parent, leaf, flags, Mode::empty())
}

impl NewFile<'_> {
    /// Writes verified bytes. Any part that is never written is a hole.
    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let written = self.pending.file.write_all_at(bytes, offset);
        written.map_err(|error| self.restorer.failure(&self.target.name, error))
    }

    /// Extends the file with a hole.
    pub fn set_len(&self, len: u64) -> Result<()> {
        self.pending
            .file
            .set_len(len)
            .map_err(|error| self.restorer.failure(&self.target.name, error))
    }

    /// Gives the file its metadata, and then its name.
    pub fn commit(&self, member: &Member) -> Result<()> {
        let NewFile { restorer, target, pending } = self;
        restorer.apply(&target.name, Handle::Open(pending.file.as_fd()), &member.meta, false);
        restorer.conclude(
            target,
            member,
            pending.commit(name::split(&target.name).1, target.replace),
        )
    }

    /// Gives up on the file.
    pub fn abandon(&self) {
        self.restorer.abandon(&self.target);
    }
}

impl Restorer<'_> {
    pub(super) fn apply(&self, name: &[u8], file: Handle<'_>, meta: &Meta, is_symlink: bool) {
        if let Some(failure) = self.applier.apply(file, meta, is_symlink) {
            self.reporter.notice(Severity::Skipped, name, failure);
        }
    }

    /// Counts a member as done, or deals with why it is not.
    pub(super) fn conclude(
        &self,
        target: &Target,
        member: &Member,
        made: io::Result<()>,
    ) -> Result<()> {
        self.settle(target, made)?.inspect(|()| self.reporter.member(member));
        Ok(())
    }
}
