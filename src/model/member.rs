//! What an archive records about one name, in any format.

use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use super::name;
use super::stored::StoredSize;
pub use crate::sys::{Device, Xattr};
pub use crate::time::Time;

/// One name in an archive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub(crate) name: Vec<u8>,
    pub(crate) body: Body,
    pub(crate) size: u64,
    pub(crate) meta: Meta,
    pub(crate) stored: StoredSize,
}

/// What sort of file a [`Member`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MemberKind {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A symbolic link.
    Symlink,
    /// Another name for an earlier member.
    HardLink,
    /// A named pipe.
    Fifo,
    /// A character device.
    CharDevice,
    /// A block device.
    BlockDevice,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Body {
    File,
    Directory,
    Symlink(Vec<u8>),
    /// A hard link to the nearest earlier member with this name.
    HardLink(Vec<u8>),
    /// A separate file, with the contents of an earlier member.
    Copy(Original),
    Fifo,
    CharDevice(Device),
    BlockDevice(Device),
    /// A deletion: the name has no member from here on. No caller of the library ever sees this.
    Deleted,
}

/// How a copy names the member whose contents it has.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Original {
    /// The nearest earlier member with this name.
    Name(Vec<u8>),
    /// The member this many positions back, even if it has since been replaced or deleted.
    Back(u32),
}

impl Body {
    /// Whether this is a hard link or a copy, which takes its contents from an earlier member.
    pub fn is_reference(&self) -> bool {
        matches!(self, Body::HardLink(_) | Body::Copy(_))
    }
}

/// A member's metadata. A format may lack any of these fields.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Meta {
    /// Permissions, with the set-id and sticky bits.
    pub mode: Option<u32>,
    pub modified: Option<Time>,
    pub owner: Option<Arc<Owner>>,
    pub xattrs: Vec<Xattr>,
}

/// What is left out of the metadata that an archive records.
#[derive(Clone, Copy, Default)]
pub struct Recording {
    /// For a reproducible archive: the time that every member gets. If it is set, no owners and no
    /// holes are recorded.
    pub fixed_time: Option<Time>,
    pub numeric_owner: bool,
    pub no_xattrs: bool,
}

impl Recording {
    pub fn apply(&self, meta: &mut Meta) {
        if self.fixed_time.is_some() {
            (meta.owner, meta.modified) = (None, self.fixed_time);
        }
        if let Some(owner) = meta.owner.as_mut().filter(|_| self.numeric_owner) {
            *owner = Arc::new(Owner { uid: owner.uid, gid: owner.gid, ..Owner::default() });
        }
        if self.no_xattrs {
            meta.xattrs.clear();
        }
    }
}

/// A member's user and group. A name is empty if none is known for the id.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Owner {
    pub uid: u32,
    pub gid: u32,
    pub user: String,
    pub group: String,
}

impl Member {
    /// A regular file, for [`Builder::append`](crate::Builder::append).
    pub fn file(path: impl AsRef<Path>) -> Member {
        Member::new(name::with_slashes(path.as_ref()).into(), Body::File)
    }

    /// A directory, for [`Builder::append`](crate::Builder::append).
    pub fn directory(path: impl AsRef<Path>) -> Member {
        Member { body: Body::Directory, ..Member::file(path) }
    }

    /// A symbolic link, for [`Builder::append`](crate::Builder::append).
    pub fn symlink(path: impl AsRef<Path>, target: impl AsRef<Path>) -> Member {
        Member {
            body: Body::Symlink(name::with_slashes(target.as_ref()).into()),
            ..Member::file(path)
        }
    }

    /// The same member, with these permissions.
    #[must_use]
    pub fn with_mode(mut self, mode: u32) -> Member {
        self.meta.mode = Some(mode & 0o7777);
        self
    }

    /// The same member, with this modification time.
    #[must_use]
    pub fn with_modified(mut self, time: SystemTime) -> Member {
        self.meta.modified = Some(time.into());
        self
    }

    /// The name as it is stored. It may be any bytes, and in an archive from elsewhere it may be
    /// unsafe to use as a path, as `../x` is.
    pub fn path(&self) -> &Path {
        name::path(&self.name)
    }

    /// What sort of file this is.
    pub fn kind(&self) -> MemberKind {
        match self.body {
            Body::File | Body::Copy(_) | Body::Deleted => MemberKind::File,
            Body::Directory => MemberKind::Directory,
            Body::Symlink(_) => MemberKind::Symlink,
            Body::HardLink(_) => MemberKind::HardLink,
            Body::Fifo => MemberKind::Fifo,
            Body::CharDevice(_) => MemberKind::CharDevice,
            Body::BlockDevice(_) => MemberKind::BlockDevice,
        }
    }

    /// The length of a regular file, holes included. It is 0 for all else.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// How many of the archive's bytes this member accounts for, its headers included. A stream
    /// that several files share is divided among them by size. Deduplicated contents count for the
    /// first member that has them.
    ///
    /// [`Archive`](crate::Archive) always gives this size, and so does [`list`](crate::list) for a
    /// format that has an index. It is ignored when members are compared.
    pub fn stored_size(&self) -> Option<u64> {
        self.stored.0
    }

    /// Where a symbolic link points, or the member for which a hard link is another name.
    pub fn link_target(&self) -> Option<&Path> {
        match &self.body {
            Body::Symlink(target) | Body::HardLink(target) => Some(name::path(target)),
            _ => None,
        }
    }

    /// The permissions, with the set-id and sticky bits.
    pub fn mode(&self) -> Option<u32> {
        self.meta.mode
    }

    /// When the contents last changed.
    pub fn modified(&self) -> Option<SystemTime> {
        self.meta.modified?.to_system()
    }

    /// The owner's user id.
    pub fn uid(&self) -> Option<u32> {
        Some(self.meta.owner.as_ref()?.uid)
    }

    /// The group id.
    pub fn gid(&self) -> Option<u32> {
        Some(self.meta.owner.as_ref()?.gid)
    }

    /// The owner's name.
    pub fn user(&self) -> Option<&str> {
        Some(self.meta.owner.as_ref()?.user.as_str()).filter(|user| !user.is_empty())
    }

    /// The group's name.
    pub fn group(&self) -> Option<&str> {
        Some(self.meta.owner.as_ref()?.group.as_str()).filter(|group| !group.is_empty())
    }

    /// A member with no size and no metadata.
    pub(crate) fn new(name: Vec<u8>, body: Body) -> Member {
        Member { name, body, size: 0, meta: Meta::default(), stored: StoredSize::default() }
    }

    /// The default mode, for a member that has none, in a format that requires one.
    pub(crate) fn usual_mode(&self) -> u32 {
        if self.body == Body::Directory { 0o755 } else { 0o644 }
    }

    /// The name as tar and zip have it, with a `/` after a directory's.
    pub(crate) fn name_with_slash(&self) -> Vec<u8> {
        [&self.name[..], if self.body == Body::Directory { b"/" } else { b"" }].concat()
    }

    /// The name of the original, for a hard link or for a copy that refers to its original by name.
    pub(crate) fn refers_to(&self) -> Option<&[u8]> {
        match &self.body {
            Body::HardLink(target) | Body::Copy(Original::Name(target)) => Some(target),
            _ => None,
        }
    }
}

/// `len` zeros, in slices.
pub fn zeros(len: u64) -> impl Iterator<Item = &'static [u8]> {
    const CHUNK: u64 = 64 << 10;
    static ZEROS: [u8; CHUNK as usize] = [0; CHUNK as usize];
    (0..len.div_ceil(CHUNK)).map(move |i| &ZEROS[..(len - i * CHUNK).min(CHUNK) as usize])
}
