//! What an archive records about one name, in any format.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::name;

/// One name in an archive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub(crate) name: Vec<u8>,
    pub(crate) body: Body,
    pub(crate) size: u64,
    pub(crate) meta: Meta,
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
pub(crate) enum Body {
    File,
    Directory,
    Symlink(Vec<u8>),
    /// The same file as the nearest earlier member of that name.
    HardLink(Vec<u8>),
    /// A separate file, with the contents of an earlier member.
    Copy(Original),
    Fifo,
    CharDevice(Device),
    BlockDevice(Device),
    /// The name has no member from here on. No caller of the library ever sees this.
    Deleted,
}

/// Whose contents a copy has.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Original {
    /// The nearest earlier member of that name.
    Name(Vec<u8>),
    /// The one so many members back, whatever has become of its name.
    Back(u32),
}

impl Body {
    /// Whether it takes its contents from an earlier member.
    pub fn is_reference(&self) -> bool {
        matches!(self, Body::HardLink(_) | Body::Copy(_))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Device {
    pub major: u32,
    pub minor: u32,
}

/// A format may lack any of these.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Meta {
    /// Permissions, with the set-id and sticky bits.
    pub mode: Option<u32>,
    pub modified: Option<Time>,
    pub owner: Option<Arc<Owner>>,
    pub xattrs: Vec<Xattr>,
}

/// What is left out of the metadata that an archive records.
#[derive(Clone, Copy, Default)]
pub(crate) struct Recording {
    /// If set, there are no owners and no holes, and this is every time.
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

/// Seconds since 1970, which may be negative, and then nanoseconds, which are not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Time {
    pub seconds: i64,
    pub nanos: u32,
}

/// NTFS, zip and 7z count tenths of a microsecond from the year 1601.
const NTFS_TICKS: u64 = 10_000_000;
const NTFS_EPOCH: i64 = -11_644_473_600;

impl Time {
    pub fn now() -> Time {
        SystemTime::now().into()
    }

    /// Later by less than a second.
    pub fn plus_nanos(self, nanos: u32) -> Time {
        let (sum, billion) = (self.nanos + nanos, 1_000_000_000);
        Time { seconds: self.seconds.saturating_add((sum / billion).into()), nanos: sum % billion }
    }

    pub fn to_system(self) -> Option<SystemTime> {
        let Time { seconds, nanos } = self;
        let (epoch, whole) = (SystemTime::UNIX_EPOCH, Duration::from_secs(seconds.unsigned_abs()));
        let second = if seconds < 0 { epoch.checked_sub(whole) } else { epoch.checked_add(whole) };
        second?.checked_add(Duration::from_nanos(nanos.into()))
    }

    /// The seconds and the nanoseconds, each with its lowest byte first.
    pub fn to_bytes(self) -> Vec<u8> {
        [&self.seconds.to_le_bytes()[..], &self.nanos.to_le_bytes()].concat()
    }

    /// Also returns what follows the time.
    pub fn from_bytes(bytes: &[u8]) -> Option<(Time, &[u8])> {
        let (seconds, rest) = bytes.split_first_chunk()?;
        let (nanos, rest) = rest.split_first_chunk()?;
        Some((
            Time { seconds: i64::from_le_bytes(*seconds), nanos: u32::from_le_bytes(*nanos) },
            rest,
        ))
    }

    pub fn from_ntfs(ticks: u64) -> Time {
        let seconds = (ticks / NTFS_TICKS) as i64 + NTFS_EPOCH;
        Time { seconds, nanos: (ticks % NTFS_TICKS) as u32 * 100 }
    }

    /// Only its whole seconds count.
    pub fn to_ntfs(self) -> Option<u64> {
        u64::try_from(self.seconds.saturating_sub(NTFS_EPOCH)).ok()?.checked_mul(NTFS_TICKS)
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Time {
        let nanos = match time.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        let billion = 1_000_000_000;
        Time { seconds: nanos.div_euclid(billion) as i64, nanos: nanos.rem_euclid(billion) as u32 }
    }
}

/// A name is empty if the number had none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Owner {
    pub uid: u32,
    pub gid: u32,
    pub user: String,
    pub group: String,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Xattr {
    pub name: Vec<u8>,
    pub value: Vec<u8>,
}

impl Member {
    /// A regular file, for [`Builder::append`](crate::Builder::append).
    pub fn file(path: impl AsRef<Path>) -> Member {
        Member::new(name::bytes(path.as_ref()).into(), Body::File)
    }

    /// A directory, for [`Builder::append`](crate::Builder::append).
    pub fn directory(path: impl AsRef<Path>) -> Member {
        Member { body: Body::Directory, ..Member::file(path) }
    }

    /// A symbolic link, for [`Builder::append`](crate::Builder::append).
    pub fn symlink(path: impl AsRef<Path>, target: impl AsRef<Path>) -> Member {
        Member { body: Body::Symlink(name::bytes(target.as_ref()).into()), ..Member::file(path) }
    }

    /// The same member, with these permissions.
    #[must_use]
    pub fn with_mode(mut self, mode: u32) -> Member {
        self.meta.mode = Some(mode & 0o7777);
        self
    }

    /// The same member, with this time.
    #[must_use]
    pub fn with_modified(mut self, time: SystemTime) -> Member {
        self.meta.modified = Some(time.into());
        self
    }

    /// The name as it is stored. It may be any bytes, and in a foreign archive may be unsafe.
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

    /// The owner's number.
    pub fn uid(&self) -> Option<u32> {
        Some(self.meta.owner.as_ref()?.uid)
    }

    /// The group's number.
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
        Member { name, body, size: 0, meta: Meta::default() }
    }

    /// The mode to give it in a format that must have one.
    pub(crate) fn usual_mode(&self) -> u32 {
        if self.body == Body::Directory { 0o755 } else { 0o644 }
    }

    /// The name as tar and zip have it, with a `/` after a directory's.
    pub(crate) fn name_with_slash(&self) -> Vec<u8> {
        [&self.name[..], if self.body == Body::Directory { b"/" } else { b"" }].concat()
    }

    /// The name by which it refers to an earlier member, whose contents it has.
    pub(crate) fn refers_to(&self) -> Option<&[u8]> {
        match &self.body {
            Body::HardLink(target) | Body::Copy(Original::Name(target)) => Some(target),
            _ => None,
        }
    }
}

/// `len` zeros, in slices.
pub(crate) fn zeros(len: u64) -> impl Iterator<Item = &'static [u8]> {
    const CHUNK: u64 = 64 << 10;
    static ZEROS: [u8; CHUNK as usize] = [0; CHUNK as usize];
    (0..len.div_ceil(CHUNK)).map(move |i| &ZEROS[..(len - i * CHUNK).min(CHUNK) as usize])
}
