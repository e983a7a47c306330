//! Every call that differs between operating systems. No system's own types or error numbers leave
//! this folder: an `io::Error` is examined by its kind, or with the functions in [`errors`].
//!
//! This file is the interface. A port adds a folder beside `unix/` that exports the same names.
//!
//! | file in `unix/` | job |
//! |---|---|
//! | `dir` | directory handles, and all that is done to a name inside one |
//! | `file` | open files: positioned reads and writes, holes, closing |
//! | `metadata`, `xattr` | reading and setting owners, modes, times and extended attributes |
//! | `output` | standard streams, names such as `/dev/stdout`, and a replaced file's permissions |
//! | `clock` | the clock that file systems take their times from |
//! | `process` | the user, the umask and resource limits |
//! | `errors` | what the system's errors mean |
//! | `signals`, `terminal` | for the command: fatal signals, and the passphrase prompt |

#[cfg(not(unix))]
compile_error!("stook needs a Unix system");

mod unix;

use crate::time::Time;
pub use unix::dir::{Dir, status_of_entry};
pub use unix::file::{OpenFile, bytes_of_path, close, path_of_bytes, prefetch};
pub use unix::metadata::{FileRef, status};
pub use unix::output::{inherit_permissions, open_descriptor, stdin, stdout};
pub use unix::xattr::is_native_xattr;
pub use unix::{clock, errors, process};
#[cfg(feature = "cli")]
pub use unix::{signals, terminal};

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
    /// It takes clearly less room on the disk than its size.
    pub may_have_holes: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileKind {
    File,
    Directory,
    Symlink,
    Fifo,
    CharDevice(Device),
    BlockDevice(Device),
    Socket,
}

/// Tells one file from every other, until the system restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId {
    pub file_system: u64,
    pub inode: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Device {
    pub major: u32,
    pub minor: u32,
}

/// An extended attribute.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
