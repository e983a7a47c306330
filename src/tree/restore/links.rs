//! Makes what has no contents in the archive: links, copies of what was restored, FIFOs and devices.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags};
use rustix::io::Errno;

use super::files::NewFile;
use super::metadata::Subject;
use super::restorer::Target;
use super::worker::RestoreWorker;
use crate::codec::Buffer;
use crate::error::{Result, system_words};
use crate::model::Sink;
use crate::model::member::{Body, Device, Member};
use crate::tree::pending::install;
use crate::tree::xattr::Handle;

impl RestoreWorker {
    /// Makes a symbolic link, a FIFO or a device.
    pub fn make_special(&mut self, target: &Target, member: &Member) -> Result<()> {
        let is_device = matches!(member.body, Body::CharDevice(_) | Body::BlockDevice(_));
        if is_device && !self.restorer.applier.is_root {
            self.restorer.reporter.skip(&target.name, "only root restores devices");
            return Ok(());
        }
        let made = self.parent(target).and_then(|(dir, leaf)| {
            install(&dir, leaf, target.replace, |leaf| match &member.body {
                Body::Symlink(text) => fs::symlinkat(&text[..], &dir, leaf),
                Body::CharDevice(device) => mknod(&dir, leaf, FileType::CharacterDevice, *device),
                Body::BlockDevice(device) => mknod(&dir, leaf, FileType::BlockDevice, *device),
                _ => mknod(&dir, leaf, FileType::Fifo, Device { major: 0, minor: 0 }),
            })?;
            let subject =
                if let Body::Symlink(_) = member.body { Subject::Symlink } else { Subject::File };
            self.restorer.apply_meta(
                &target.name,
                Handle::Named(dir.as_fd(), leaf),
                &member.meta,
                subject,
            );
            Ok(())
        });
        match made {
            // Some file systems say no more than this of a kind of file that they lack.
            Err(error) if Errno::from_io_error(&error) == Some(Errno::IO) => {
                self.restorer.reporter.skip(&target.name, system_words(&error));
                Ok(())
            }
            made => self.restorer.conclude(target, member, made).map(drop),
        }
    }

    /// Gives another name to the member that was restored from the name `original`. Returns false,
    /// having said so, if the file system cannot do that. It can then be restored as a separate file.
    pub fn make_hard_link(
        &mut self,
        target: &Target,
        member: &Member,
        original: &[u8],
    ) -> Result<bool> {
        let (original, mut refusal) = (self.restorer.plain(original).unwrap_or_default(), None);
        let made = self.dirs.parent_of(&original).and_then(|(from_dir, from)| {
            let (dir, leaf) = self.parent(target)?;
            install(&dir, leaf, target.replace, |leaf| {
                let linked = fs::linkat(&from_dir, from, &dir, leaf, AtFlags::empty());
                refusal = linked
                    .err()
                    .filter(|error| ![Errno::EXIST, Errno::NAMETOOLONG].contains(error));
                linked
            })
        });
        if let Some(error) = refusal {
            let why = format!("hard link not restored: {}", system_words(&error.into()));
            self.restorer.report_failures(&target.name, &[why]);
            return Ok(false);
        }
        self.restorer.conclude(target, member, made).map(|_| true)
    }

    /// Makes a file with data in `ranges`, which `read` gives for each offset in turn. Returns false
    /// if that fails.
    pub fn make_copy(
        &mut self,
        target: &Target,
        member: &Member,
        ranges: impl Iterator<Item = Range<u64>>,
        mut read: impl FnMut(&mut [u8], u64) -> io::Result<()>,
    ) -> Result<bool> {
        self.restorer.reporter.reserve(member.size)?;
        let (file, mut buffer) = (NewFile::new(target.clone()), Buffer::default());
        for range in ranges {
            let bytes = buffer.spare((range.end - range.start) as usize);
            if read(bytes, range.start).is_err() {
                return Ok(false);
            }
            if !self.write(&file, member, range.start, bytes)? {
                return Ok(true);
            }
        }
        self.restorer.reporter.progress(member.size);
        self.finish(file, member).map(|_| true)
    }

    /// Opens the file that was restored from a name. It looks first, in case a device has its place.
    pub fn open_restored(&mut self, stored: &[u8], size: u64) -> io::Result<File> {
        let name = self.restorer.plain(stored).unwrap_or_default();
        let (dir, leaf) = self.dirs.parent_of(&name)?;
        let stat = fs::statat(&dir, leaf, AtFlags::SYMLINK_NOFOLLOW)?;
        if !FileType::from_raw_mode(stat.st_mode).is_file() || stat.st_size as u64 != size {
            return Err(Errno::INVAL.into());
        }
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        Ok(fs::openat(dir, leaf, flags, Mode::empty())?.into())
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
