//! Gives restored files their metadata.

// The widths of `Stat`'s fields differ between platforms.
#![allow(clippy::unnecessary_cast)]

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use nix::unistd::{Group, User};
use rustix::fs::{self, AtFlags, Gid, Mode, Timespec, Timestamps, Uid};

use crate::error::system_words;
use crate::escape::Escaped;
use crate::model::member::{Meta, Owner, Time, Xattr};
use crate::tree::xattr::{self, Handle};

const SET_IDS: u32 = 0o6000;
pub const SET_GROUP_ID: u32 = 0o2000;

/// Which metadata is restored.
#[derive(Clone, Copy)]
pub struct MetaOptions {
    /// Otherwise the umask applies.
    pub has_exact_modes: bool,
    /// Only root can restore them.
    pub has_owners: bool,
    pub numeric_owner: bool,
    pub has_xattrs: bool,
}

/// What a file that is given its metadata is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    File,
    Symlink,
    /// A directory, which keeps these bits of the mode that it has.
    Directory {
        kept_bits: u32,
    },
}

pub struct Applier {
    pub is_root: bool,
    pub options: MetaOptions,
    pub umask: u32,
    /// Some member has had an attribute that belongs to another operating system.
    pub has_met_foreign: AtomicBool,
    ids: Mutex<HashMap<Arc<Owner>, (u32, u32)>>,
}

/// The only portable way to read the umask is to change it, which another thread could notice.
fn umask() -> u32 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let digits = status.lines().find_map(|line| line.strip_prefix("Umask:"));
    digits.and_then(|digits| u32::from_str_radix(digits.trim(), 8).ok()).unwrap_or_else(|| {
        let mask = rustix::process::umask(Mode::RWXG | Mode::RWXO);
        rustix::process::umask(mask);
        mask.as_raw_mode() as u32
    })
}

impl Applier {
    pub fn new(options: MetaOptions) -> Applier {
        let (is_root, (has_met_foreign, ids)) =
            (rustix::process::geteuid().is_root(), Default::default());
        Applier { is_root, options, umask: umask(), has_met_foreign, ids }
    }

    /// Sets all that it can, and says what it could not.
    ///
    /// The order matters. Attributes and times need the rights that a mode, an ACL or a new owner may
    /// take away, and a new owner clears set-id bits and capabilities.
    pub fn apply(&self, file: Handle<'_>, meta: &Meta, subject: Subject) -> Vec<String> {
        let mut failures = Vec::new();
        let mut attempt = |what: &dyn std::fmt::Display, result: io::Result<()>| {
            if let Err(error) = &result {
                failures.push(format!("{what} not restored: {}", system_words(error)));
            }
            result.is_ok()
        };
        let (early, late): (Vec<&Xattr>, Vec<&Xattr>) = (meta.xattrs.iter())
            .filter(|attribute| self.options.has_xattrs && self.is_restored(attribute))
            .partition(|attribute| attribute.name.starts_with(b"user."));
        for attribute in early {
            attempt(
                &format_args!("attribute {}", Escaped(&attribute.name)),
                xattr::write(file, attribute),
            );
        }
        if let Some(time) = meta.modified {
            attempt(&"time", set_time(file, time));
        }

        // Most files are made with the right owner and mode, and one look is cheaper than two changes.
        let mut found = match file {
            Handle::Open(fd) if late.is_empty() => fs::fstat(fd).ok(),
            _ => None,
        };
        let owner = meta.owner.as_ref().filter(|_| self.is_root && self.options.has_owners);
        let owner = owner.map(|owner| self.ids_of(owner));
        found.take_if(|stat| owner.is_some_and(|ids| ids != (stat.st_uid, stat.st_gid)));
        let is_owned =
            owner.is_some_and(|ids| found.is_some() || attempt(&"owner", set_owner(file, ids)));
        for attribute in late {
            attempt(
                &format_args!("attribute {}", Escaped(&attribute.name)),
                xattr::write(file, attribute),
            );
        }
        if let Some(mut mode) = meta.mode.filter(|_| subject != Subject::Symlink) {
            if !self.options.has_exact_modes {
                mode &= !(self.umask | SET_IDS);
            } else if !is_owned {
                mode &= !SET_IDS;
            }
            if let Subject::Directory { kept_bits } = subject {
                mode |= kept_bits;
            }
            if found.is_none_or(|stat| stat.st_mode as u32 & 0o7777 != mode) {
                attempt(&"mode", set_mode(file, mode));
            }
        }
        failures
    }

    fn is_restored(&self, Xattr { name, .. }: &Xattr) -> bool {
        if !xattr::is_native(name) {
            self.has_met_foreign.store(true, Relaxed);
            return false;
        }
        self.is_root || !(name.starts_with(b"security.") || name.starts_with(b"trusted."))
    }

    /// A name that this system knows wins over the stored number.
    fn ids_of(&self, owner: &Arc<Owner>) -> (u32, u32) {
        if self.options.numeric_owner {
            return (owner.uid, owner.gid);
        }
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
