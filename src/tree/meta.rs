//! Turns what the system says of a file into a member's metadata.

// The widths of `Stat`'s fields differ between platforms.
#![allow(clippy::unnecessary_cast)]

use std::collections::HashMap;
use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;

use nix::unistd::{Group, User};
use rustix::fs::{self, FileType, Stat};

use crate::model::member::{Body, Device, Meta, Owner, Recording, Time};

/// Tells one file from every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    pub fn new(stat: &Stat) -> FileId {
        FileId { device: stat.st_dev as u64, inode: stat.st_ino as u64 }
    }

    pub fn of(file: impl AsFd) -> io::Result<FileId> {
        Ok(FileId::new(&fs::fstat(file)?))
    }
}

/// Enough to notice that a file has changed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    pub id: FileId,
    pub size: u64,
    modified: Time,
}

impl Stamp {
    pub fn new(stat: &Stat) -> Stamp {
        let modified = Time { seconds: stat.st_mtime as i64, nanos: stat.st_mtime_nsec as u32 };
        Stamp { id: FileId::new(stat), size: stat.st_size as u64, modified }
    }
}

/// What sort of member a file would be. A socket can be none.
pub fn body_of(
    stat: &Stat,
    read_link: impl FnOnce() -> io::Result<Vec<u8>>,
) -> io::Result<Option<Body>> {
    let device = Device { major: fs::major(stat.st_rdev), minor: fs::minor(stat.st_rdev) };
    Ok(Some(match FileType::from_raw_mode(stat.st_mode) {
        FileType::RegularFile => Body::File,
        FileType::Directory => Body::Directory,
        FileType::Symlink => Body::Symlink(read_link()?),
        FileType::Fifo => Body::Fifo,
        FileType::CharacterDevice => Body::CharDevice(device),
        FileType::BlockDevice => Body::BlockDevice(device),
        FileType::Socket | FileType::Unknown => return Ok(None),
    }))
}

/// Turns `stat` results into metadata, looking each owner's names up once.
pub struct Describer {
    recording: Recording,
    owners: HashMap<(u32, u32), Arc<Owner>>,
}

impl Describer {
    pub fn new(recording: Recording) -> Describer {
        Describer { recording, owners: HashMap::new() }
    }

    pub fn describe(&mut self, stat: &Stat) -> Meta {
        let (uid, gid) = (stat.st_uid, stat.st_gid);
        let look_up = || {
            let user = User::from_uid(uid.into()).ok().flatten().map(|user| user.name);
            let group = Group::from_gid(gid.into()).ok().flatten().map(|group| group.name);
            Arc::new(Owner {
                uid,
                gid,
                user: user.unwrap_or_default(),
                group: group.unwrap_or_default(),
            })
        };
        let mut meta = Meta {
            mode: Some(stat.st_mode as u32 & 0o7777),
            modified: Some(Stamp::new(stat).modified),
            owner: Some(self.owners.entry((uid, gid)).or_insert_with(look_up).clone()),
            xattrs: Vec::new(),
        };
        self.recording.apply(&mut meta);
        meta
    }
}
