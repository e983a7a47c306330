//! Turns what the system says about a file into a member's metadata.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use crate::model::{Body, Meta, Owner, Recording};
use crate::sys::{FileKind, Status, process};

/// Whether two statuses are of the same file, with no sign of a write between them.
pub fn is_unchanged(a: &Status, b: &Status) -> bool {
    (a.id, a.size, a.modified) == (b.id, b.size, b.modified)
}

/// What kind of member a file would be. It is `None` for a socket, which cannot be archived.
pub fn body_of(
    kind: FileKind,
    read_link: impl FnOnce() -> io::Result<Vec<u8>>,
) -> io::Result<Option<Body>> {
    Ok(Some(match kind {
        FileKind::File => Body::File,
        FileKind::Directory => Body::Directory,
        FileKind::Symlink => Body::Symlink(read_link()?),
        FileKind::Fifo => Body::Fifo,
        FileKind::CharDevice(device) => Body::CharDevice(device),
        FileKind::BlockDevice(device) => Body::BlockDevice(device),
        FileKind::Socket => return Ok(None),
    }))
}

/// Makes members' metadata from file statuses. It caches the names of users and groups.
#[derive(Default)]
pub struct MetaReader {
    recording: Recording,
    owners: HashMap<(u32, u32), Arc<Owner>>,
}

impl MetaReader {
    pub fn new(recording: Recording) -> MetaReader {
        MetaReader { recording, owners: HashMap::new() }
    }

    /// All that is recorded about a file, except its extended attributes.
    pub fn describe(&mut self, &Status { uid, gid, mode, modified, .. }: &Status) -> Meta {
        let owner = self.owners.entry((uid, gid)).or_insert_with(|| {
            let (user, group) = process::owner_names(uid, gid);
            Arc::new(Owner { uid, gid, user, group })
        });
        let mode = Some(mode);
        let modified = Some(modified);
        let owner = Some(owner.clone());
        let mut meta = Meta { mode, modified, owner, xattrs: Vec::new() };
        self.recording.apply(&mut meta);
        meta
    }
}
