//! Gives restored files their metadata.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use crate::error::system_words;
use crate::escape::Escaped;
use crate::model::{Meta, Owner, Xattr};
use crate::sync::lock;
use crate::sys::{FileRef, OpenFile, is_native_xattr, process};
use crate::tree::read::is_archived;

const SET_IDS: u32 = 0o6000;
pub const SET_GROUP_ID: u32 = 0o2000;

/// Which metadata is restored.
#[derive(Clone, Copy)]
pub struct MetaOptions {
    /// Restore modes exactly. Otherwise the umask applies, and set-id bits are dropped.
    pub has_exact_modes: bool,
    /// Restore owners. This has an effect only for root.
    pub has_owners: bool,
    pub numeric_owner: bool,
    pub has_xattrs: bool,
}

/// The kind of file that metadata is applied to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MetaTarget {
    File,
    Symlink,
    /// A directory. It keeps `kept_bits` of its current mode, in addition to the member's mode.
    Directory {
        kept_bits: u32,
    },
}

pub struct MetaWriter {
    pub is_root: bool,
    pub options: MetaOptions,
    pub umask: u32,
    /// Some member has had an attribute that belongs to another operating system.
    pub has_foreign_xattrs: AtomicBool,
    ids: Mutex<HashMap<Arc<Owner>, (u32, u32)>>,
}

impl MetaWriter {
    pub fn new(options: MetaOptions) -> MetaWriter {
        let is_root = process::is_root();
        let umask = process::umask();
        MetaWriter {
            is_root,
            options,
            umask,
            has_foreign_xattrs: false.into(),
            ids: Mutex::default(),
        }
    }

    /// Applies as much of `meta` as it can, and returns a message for each part that failed.
    ///
    /// The order matters. Attributes and times need the rights that a mode, an ACL or a new owner
    /// may take away, and a new owner clears set-id bits and capabilities. On macOS, setting a
    /// resource fork changes the time.
    pub fn apply(&self, file: FileRef<'_>, meta: &Meta, kind: MetaTarget) -> Vec<String> {
        let mut failures = Vec::new();
        let mut attempt = |what: &str, result: io::Result<()>| {
            if let Err(error) = &result {
                failures.push(format!("{what} not restored: {}", system_words(error)));
            }
            result.is_ok()
        };
        let (early, late): (Vec<&Xattr>, Vec<&Xattr>) = (meta.xattrs.iter())
            .filter(|xattr| {
                self.options.has_xattrs && is_archived(xattr) && self.is_restored(xattr)
            })
            .partition(|xattr| !governs_access(&xattr.name));
        let label = |xattr: &Xattr| format!("attribute {}", Escaped(&xattr.name));
        for xattr in early {
            attempt(&label(xattr), file.set_xattr(xattr));
        }
        if let Some(time) = meta.modified {
            attempt("time", file.set_modified(time));
        }

        // Most files are created with the right owner and mode, and one `stat` is cheaper than a
        // `chown` and a `chmod`.
        let mut found = match file {
            FileRef::Open(file) if late.is_empty() => file.status().ok(),
            _ => None,
        };
        let owner = meta.owner.as_ref().filter(|_| self.is_root && self.options.has_owners);
        let owner = owner.map(|owner| self.ids_of(owner));
        found.take_if(|status| owner.is_some_and(|ids| ids != (status.uid, status.gid)));
        let is_owned = owner.is_some_and(|(uid, gid)| {
            found.is_some() || attempt("owner", file.set_owner(uid, gid))
        });
        for xattr in late {
            attempt(&label(xattr), file.set_xattr(xattr));
        }
        if let Some(mut mode) = meta.mode.filter(|_| kind != MetaTarget::Symlink) {
            if !self.options.has_exact_modes {
                mode &= !(self.umask | SET_IDS);
            } else if !is_owned {
                mode &= !SET_IDS;
            }
            if let MetaTarget::Directory { kept_bits } = kind {
                mode |= kept_bits;
            }
            if found.is_none_or(|status| status.mode != mode) {
                attempt("mode", file.set_mode(mode));
            }
        }
        failures
    }

    fn is_restored(&self, Xattr { name, .. }: &Xattr) -> bool {
        if !is_native_xattr(name) {
            self.has_foreign_xattrs.store(true, Relaxed);
            return false;
        }
        self.is_root || !(name.starts_with(b"security.") || name.starts_with(b"trusted."))
    }

    /// The user and group ids to restore. A name that this system knows wins over the stored
    /// number.
    fn ids_of(&self, owner: &Arc<Owner>) -> (u32, u32) {
        if self.options.numeric_owner {
            return (owner.uid, owner.gid);
        }
        let mut ids = lock(&self.ids);
        *ids.entry(owner.clone()).or_insert_with(|| {
            let (uid, gid) = process::owner_ids(&owner.user, &owner.group);
            (uid.unwrap_or(owner.uid), gid.unwrap_or(owner.gid))
        })
    }
}

/// Whether an attribute is of a kind that holds ACLs, capabilities or security labels.
fn governs_access(name: &[u8]) -> bool {
    ["security.", "system.", "trusted."].iter().any(|space| name.starts_with(space.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_resource_fork_is_set_before_the_time_and_an_acl_after() {
        assert!(!governs_access(b"com.apple.ResourceFork") && !governs_access(b"user.note"));
        assert!(
            governs_access(b"system.posix_acl_access") && governs_access(b"security.capability")
        );
    }
}
