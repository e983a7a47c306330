//! Every call that differs between operating systems. No system's own types or error numbers leave
//! this folder: an `io::Error` is examined by its kind, or with the functions in [`errors`].
//!
//! This file is the interface. `unix/` and `windows/` export the same names.
//!
//! | file in each | job |
//! |---|---|
//! | `dir` | directory handles, and all that is done to a name inside one |
//! | `names` | paths as bytes, and which names the system can hold |
//! | `file` | open files: positioned reads and writes, holes, locks, closing |
//! | `metadata`, `xattr` | reading and setting owners, modes, times and extended attributes |
//! | `output` | standard streams, names such as `/dev/stdout`, and a replaced file's permissions |
//! | `clock` | the clock that file systems take their times from |
//! | `process` | the user, the umask and resource limits |
//! | `errors` | what the system's errors mean |
//! | `signals`, `terminal`, `shell` | for the command: fatal signals, the passphrase prompt, and running a shell command |
//! | `unix/cgroup` | a container's memory limit |
//! | `windows/links` | where a link or a junction points, and whether that is a directory |
//! | `windows/api` | the Windows API calls that `std` lacks |

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::fs::TryLockError;
use std::io;
use std::ops::Range;

use crate::time::Time;
#[cfg(unix)]
use unix as system;
#[cfg(windows)]
use windows as system;

pub use system::dir::{Dir, SYMLINKS_HAVE_KINDS, status_of_entry};
pub use system::file::{close, may_have_unseen_writes, prefetch, sync};
pub use system::metadata::{FileRef, KEPT, status};
pub use system::names::{
    NAME_FOLDING, bytes_of_path, check_name, expand_wildcards, is_on_share, join_exactly,
    path_of_bytes, with_slashes, without_drive,
};
pub use system::output::{inherit_permissions, open_descriptor, stdin, stdout};
pub use system::xattr::is_native_xattr;
pub use system::{clock, errors, process};
#[cfg(feature = "cli")]
pub use system::{shell, signals, terminal};

/// How much of a member's metadata the system's files can hold.
pub struct KeptMetadata {
    pub owners: bool,
    /// The mode bits that a file can hold. `directory_mode` is the same for a directory.
    pub file_mode: u32,
    pub directory_mode: u32,
    /// The resolution of file times, in nanoseconds.
    pub time_step: u32,
}

/// Operations on an open `File` that `std` does not offer on every system. Threads may share the
/// file.
pub trait OpenFile {
    fn status(&self) -> io::Result<Status>;

    /// Reads until `buffer` is full or the file ends, and returns how much was read. This and
    /// `write_at_offset` may move the file's own position.
    fn fill_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    fn write_at_offset(&self, bytes: &[u8], offset: u64) -> io::Result<()>;

    /// The first range at or after `offset` that is not a hole, in a file of `size` bytes. It is
    /// empty if only a hole is left.
    fn next_data(&self, offset: u64, size: u64) -> Range<u64>;

    /// Marks the file as sparse or not, so that unwritten ranges take no disk space. Only Windows
    /// needs to be told.
    fn allow_holes(&self, _are_allowed: bool) {}

    /// Fails if another program has locked some of the first `len` bytes against reading.
    fn check_unlocked(&self, _len: u64) -> io::Result<()> {
        Ok(())
    }

    /// Takes an advisory lock without waiting. It excludes only others who ask for the lock, and
    /// lasts until the file is closed.
    fn try_advisory_lock(&self, is_exclusive: bool) -> Result<(), TryLockError>;
}

/// What the system says about a file.
#[derive(Clone, Copy)]
pub struct Status {
    pub kind: FileKind,
    pub id: FileId,
    pub size: u64,
    /// Permissions, with the set-id and sticky bits.
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    /// The mtime: when the contents were last written. Programs can set it.
    pub modified: Time,
    /// The ctime: when the contents or the metadata last changed. No program can set it.
    pub changed: Time,
    pub has_other_names: bool,
    /// The file may be sparse. On Unix, this means that it takes clearly less disk space than its
    /// size.
    pub may_have_holes: bool,
}

impl Status {
    /// Whether this may be the file that `other` describes. On a file system with no file ids, any
    /// file of the same kind, size and mtime may be.
    pub fn may_be_same_file(&self, other: &Status) -> bool {
        let looks = |status: &Status| (status.kind, status.size, status.modified);
        self.id == other.id && (self.id.is_known() || looks(self) == looks(other))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileKind {
    File,
    Directory,
    Symlink,
    Fifo,
    CharDevice(Device),
    BlockDevice(Device),
    /// A socket, or anything else that means nothing in an archive, such as an app alias on
    /// Windows.
    Socket,
}

/// A file's device and inode numbers. If the id [is known](FileId::is_known), it tells the file
/// from every other until the system restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId {
    pub file_system: u64,
    pub inode: u64,
}

impl FileId {
    /// Whether the inode number is a real one. Some file systems, such as WebDAV drives on Windows,
    /// give every file the same dummy number.
    pub fn is_known(self) -> bool {
        !matches!(self.inode, 0 | u64::MAX)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Device {
    pub major: u32,
    pub minor: u32,
}

/// An extended attribute.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Xattr {
    pub name: Vec<u8>,
    pub value: Vec<u8>,
}

/// What a call does if the last part of a name is a symbolic link.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Symlinks {
    Follow,
    #[default]
    Stop,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_without_ids_are_told_apart_by_size_and_time() {
        let here = status(".".as_ref()).unwrap();
        let file = |inode, size| Status { id: FileId { file_system: 1, inode }, size, ..here };
        assert!(file(5, 1).may_be_same_file(&file(5, 2)));
        assert!(!file(5, 1).may_be_same_file(&file(6, 1)));
        for dummy in [0, u64::MAX] {
            assert!(file(dummy, 1).may_be_same_file(&file(dummy, 1)));
            assert!(!file(dummy, 1).may_be_same_file(&file(dummy, 2)));
        }
    }
}
