//! Moves metadata between the file system and a [`Meta`].

// The widths of `Stat`'s fields differ between platforms.
#![allow(clippy::unnecessary_cast)]

use std::collections::HashMap;
use std::io;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, PoisonError};

use nix::unistd::{Group, User};
use rustix::fs::{self, AtFlags, FileType, Gid, Mode, Stat, Timespec, Timestamps, Uid};

use super::xattr::{self, Handle};
use crate::error::system_words;
use crate::escape::Escaped;
use crate::model::member::{Body, Device, Meta, Owner, Time};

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
    /// If set, no owner is recorded, and this is every time.
    fixed_time: Option<Time>,
    owners: HashMap<(u32, u32), Arc<Owner>>,
}

impl Describer {
    pub fn new(fixed_time: Option<Time>) -> Describer {
        Describer { fixed_time, owners: HashMap::new() }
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
        Meta {
            mode: Some(stat.st_mode as u32 & 0o7777),
            modified: Some(self.fixed_time.unwrap_or(Stamp::new(stat).modified)),
            owner: match self.fixed_time {
                None => Some(self.owners.entry((uid, gid)).or_insert_with(look_up).clone()),
                Some(_) => None,
            },
            xattrs: Vec::new(),
        }
    }
}

/// Gives restored files their metadata.
pub struct Applier {
    pub is_root: bool,
    ids: Mutex<HashMap<Arc<Owner>, (u32, u32)>>,
}

impl Applier {
    pub fn new() -> Applier {
        Applier { is_root: rustix::process::geteuid().is_root(), ids: Mutex::default() }
    }

    /// Sets all that it can, and says what it could not. The order matters: a new owner clears
    /// set-id bits and capabilities, and attributes need the right to write.
    pub fn apply(&self, file: Handle<'_>, meta: &Meta, is_symlink: bool) -> Option<String> {
        let mut failure = None;
        let mut attempt = |what: &dyn std::fmt::Display, result: io::Result<()>| {
            if let Err(error) = &result {
                failure
                    .get_or_insert_with(|| format!("{what} not restored: {}", system_words(error)));
            }
            result.is_ok()
        };

        // Most files are made with the right owner and mode, and one look is cheaper than two changes.
        let mut found = match file {
            Handle::Open(fd) if meta.xattrs.is_empty() => fs::fstat(fd).ok(),
            _ => None,
        };
        let owner = meta.owner.as_ref().filter(|_| self.is_root).map(|owner| self.ids_of(owner));
        found.take_if(|stat| owner.is_some_and(|ids| ids != (stat.st_uid, stat.st_gid)));
        let is_owned =
            owner.is_some_and(|ids| found.is_some() || attempt(&"owner", set_owner(file, ids)));
        for attribute in &meta.xattrs {
            let needs_root =
                [&b"security."[..], b"trusted."].iter().any(|p| attribute.name.starts_with(p));
            if self.is_root || !needs_root {
                let what = format_args!("attribute {}", Escaped(&attribute.name));
                attempt(&what, xattr::write(file, attribute));
            }
        }
        if let Some(mode) = meta.mode.filter(|_| !is_symlink) {
            let mode = if is_owned { mode } else { mode & !0o6000 };
            if found.is_none_or(|stat| stat.st_mode as u32 & 0o7777 != mode) {
                attempt(&"mode", set_mode(file, mode));
            }
        }
        if let Some(time) = meta.modified {
            attempt(&"time", set_time(file, time));
        }
        failure
    }

    /// A name that this system knows wins over the stored number.
    fn ids_of(&self, owner: &Arc<Owner>) -> (u32, u32) {
        let mut ids = self.ids.lock().unwrap_or_else(PoisonError::into_inner);
        *ids.entry(owner.clone()).or_insert_with(|| {
            let user = User::from_name(&owner.user).ok().flatten();
            let group = Group::from_name(&owner.group).ok().flatten();
            (
                user.map_or(owner.uid, |user| user.uid.into()),
                group.map_or(owner.gid, |group| group.gid.into()),
            )
        })
    }
}

fn set_owner(file: Handle<'_>, (uid, gid): (u32, u32)) -> io::Result<()> {
    if uid == u32::MAX || gid == u32::MAX {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let (uid, gid) = (Some(Uid::from_raw(uid)), Some(Gid::from_raw(gid)));
    Ok(match file {
        Handle::Open(fd) => fs::fchown(fd, uid, gid),
        Handle::Named(dir, name) => fs::chownat(dir, name, uid, gid, AtFlags::SYMLINK_NOFOLLOW),
    }?)
}

fn set_mode(file: Handle<'_>, mode: u32) -> io::Result<()> {
    let mode = Mode::from_raw_mode(mode as _);
    Ok(match file {
        Handle::Open(fd) => fs::fchmod(fd, mode),
        Handle::Named(dir, name) => fs::chmodat(dir, name, mode, AtFlags::empty()),
    }?)
}

fn set_time(file: Handle<'_>, time: Time) -> io::Result<()> {
    let times = Timestamps {
        last_access: Timespec { tv_sec: 0, tv_nsec: fs::UTIME_OMIT },
        last_modification: Timespec { tv_sec: time.seconds, tv_nsec: time.nanos as _ },
    };
    Ok(match file {
        Handle::Open(fd) => fs::futimens(fd, &times),
        Handle::Named(dir, name) => fs::utimensat(dir, name, &times, AtFlags::SYMLINK_NOFOLLOW),
    }?)
}
