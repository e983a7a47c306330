//! Reads a file's status, and sets its owner, mode and time.

use std::fs::File;
use std::io;
use std::os::fd::BorrowedFd;
use std::path::Path;

use rustix::fs::{self, AtFlags, FileType, Gid, Mode, Stat, Timespec, Timestamps, Uid};

use crate::sys::{Device, Dir, FileId, FileKind, KeptMetadata, Status, Symlinks};
use crate::time::Time;

pub const KEPT: KeptMetadata =
    KeptMetadata { owners: true, file_mode: 0o7777, directory_mode: 0o7777, time_step: 1 };

impl From<Stat> for Status {
    fn from(stat: Stat) -> Status {
        let device = Device { major: fs::major(stat.st_rdev), minor: fs::minor(stat.st_rdev) };
        let allocated = (stat.st_blocks as u64).saturating_mul(512);
        Status {
            kind: match FileType::from_raw_mode(stat.st_mode) {
                FileType::RegularFile => FileKind::File,
                FileType::Directory => FileKind::Directory,
                FileType::Symlink => FileKind::Symlink,
                FileType::Fifo => FileKind::Fifo,
                FileType::CharacterDevice => FileKind::CharDevice(device),
                FileType::BlockDevice => FileKind::BlockDevice(device),
                FileType::Socket | FileType::Unknown => FileKind::Socket,
            },
            id: FileId { file_system: stat.st_dev as u64, inode: stat.st_ino as u64 },
            size: stat.st_size as u64,
            mode: stat.st_mode as u32 & 0o7777,
            uid: stat.st_uid,
            gid: stat.st_gid,
            modified: Time { seconds: stat.st_mtime as i64, nanos: stat.st_mtime_nsec as u32 },
            changed: Time { seconds: stat.st_ctime as i64, nanos: stat.st_ctime_nsec as u32 },
            has_other_names: stat.st_nlink > 1,
            may_have_holes: allocated.saturating_add(4096) <= stat.st_size as u64,
        }
    }
}

/// The status of the file that `path` leads to.
pub fn status(path: &Path) -> io::Result<Status> {
    Ok(fs::stat(path)?.into())
}

pub(super) fn status_at(dir: BorrowedFd<'_>, leaf: &[u8], links: Symlinks) -> io::Result<Status> {
    let flags =
        if links == Symlinks::Follow { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW };
    Ok(fs::statat(dir, leaf, flags)?.into())
}

/// A file whose metadata is read or set.
#[derive(Clone, Copy)]
pub enum FileRef<'a> {
    Open(&'a File),
    /// A directory and a name in it, for a file that cannot be opened, such as a link or a device.
    Named(&'a Dir, &'a [u8]),
}

impl FileRef<'_> {
    pub fn set_owner(self, uid: u32, gid: u32) -> io::Result<()> {
        // To `chown`, an id of -1 means "no change".
        if uid == u32::MAX || gid == u32::MAX {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        let uid = Some(Uid::from_raw(uid));
        let gid = Some(Gid::from_raw(gid));
        Ok(match self {
            FileRef::Open(file) => fs::fchown(file, uid, gid),
            FileRef::Named(dir, leaf) => {
                fs::chownat(&dir.0, leaf, uid, gid, AtFlags::SYMLINK_NOFOLLOW)
            }
        }?)
    }

    /// Sets the mode. This follows a symbolic link, since a link has no mode of its own.
    pub fn set_mode(self, mode: u32) -> io::Result<()> {
        let mode = Mode::from_raw_mode(mode as _);
        Ok(match self {
            FileRef::Open(file) => fs::fchmod(file, mode),
            FileRef::Named(dir, leaf) => fs::chmodat(&dir.0, leaf, mode, AtFlags::empty()),
        }?)
    }

    pub fn set_modified(self, time: Time) -> io::Result<()> {
        let times = Timestamps {
            last_access: Timespec { tv_sec: 0, tv_nsec: fs::UTIME_OMIT },
            last_modification: Timespec { tv_sec: time.seconds, tv_nsec: time.nanos as _ },
        };
        Ok(match self {
            FileRef::Open(file) => fs::futimens(file, &times),
            FileRef::Named(dir, leaf) => {
                fs::utimensat(&dir.0, leaf, &times, AtFlags::SYMLINK_NOFOLLOW)
            }
        }?)
    }
}
