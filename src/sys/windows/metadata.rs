//! Reads a file's status, and sets its time and its read-only flag.

use std::fs::File;
use std::io;
use std::os::windows::fs::MetadataExt;
use std::path::Path;

use windows_sys::Win32::Storage::FileSystem::*;

use super::api;
use super::dir::{Dir, MAY_BE_ELSEWHERE, open_metadata, set_read_only};
use crate::sys::{FileId, FileKind, KeptMetadata, Status, Symlinks};
use crate::time::Time;

/// The only mode bit that Windows keeps: a file without it is read-only. Directories keep none,
/// since their read-only flag means something else.
const OWNER_MAY_WRITE: u32 = 0o200;

pub const KEPT: KeptMetadata =
    KeptMetadata { owners: false, file_mode: OWNER_MAY_WRITE, directory_mode: 0, time_step: 100 };

/// The reparse tags of files that cannot be opened, and hold nothing: an app alias, a socket, and a
/// FIFO or a device of the Windows Subsystem for Linux.
const TAGS_WITHOUT_CONTENTS: [u32; 5] =
    [0x8000_001B, 0x8000_0023, 0x8000_0024, 0x8000_0025, 0x8000_0026];

const PIPE: Status = Status {
    kind: FileKind::Fifo,
    id: FileId { file_system: 0, inode: 0 },
    size: 0,
    mode: 0o644,
    uid: 0,
    gid: 0,
    modified: Time { seconds: 0, nanos: 0 },
    changed: Time { seconds: 0, nanos: 0 },
    has_other_names: false,
    may_have_holes: false,
};

/// The status of an open file. Its mode is the usual Unix one for that kind of file, and its user
/// and group ids are 0.
pub(super) fn status_of(file: &File) -> io::Result<Status> {
    if api::is_on_disk(file) { status_on_disk(file) } else { Ok(PIPE) }
}

/// Like [`status_of`], for a file that was found in a directory, and so is no pipe or console.
pub(super) fn status_on_disk(file: &File) -> io::Result<Status> {
    let found = file.metadata()?;
    let more = api::information(file)?;
    let attributes = found.file_attributes();
    let has_no_contents = attributes & FILE_ATTRIBUTE_REPARSE_POINT != 0
        && api::reparse_tag(file).is_ok_and(|tag| TAGS_WITHOUT_CONTENTS.contains(&tag));
    let (kind, mode) = match () {
        () if has_no_contents => (FileKind::Socket, 0o644),
        () if found.is_symlink() => (FileKind::Symlink, 0o777),
        () if found.is_dir() => (FileKind::Directory, 0o755),
        () => (FileKind::File, if found.permissions().readonly() { 0o444 } else { 0o644 }),
    };
    let short_id = u64::from(more.nFileIndexHigh) << 32 | u64::from(more.nFileIndexLow);
    let inode = inode_of(api::long_id(file).ok(), short_id);
    Ok(Status {
        kind,
        mode,
        id: FileId { file_system: more.dwVolumeSerialNumber.into(), inode },
        size: found.len(),
        modified: Time::from_ntfs(found.last_write_time()),
        changed: Time::from_ntfs(api::change_time(file)? as u64),
        has_other_names: more.nNumberOfLinks > 1,
        may_have_holes: attributes & FILE_ATTRIBUTE_SPARSE_FILE != 0
            // Contents that are elsewhere take no room here, and so would look like holes.
            && attributes & MAY_BE_ELSEWHERE == 0,
        ..PIPE
    })
}

/// A file's id as a 64-bit inode number. Only ReFS has longer ids, and those are hashed.
fn inode_of(long_id: Option<u128>, short_id: u64) -> u64 {
    match long_id {
        Some(id) if id > u64::MAX.into() && id != u128::MAX => {
            twox_hash::XxHash3_64::oneshot(&id.to_le_bytes())
        }
        _ => short_id,
    }
}

/// The status of the file that `path` leads to.
pub fn status(path: &Path) -> io::Result<Status> {
    status_of(&open_metadata(path, 0, Symlinks::Follow)?)
}

/// A file whose metadata is read or set.
#[derive(Clone, Copy)]
pub enum FileRef<'a> {
    Open(&'a File),
    /// A directory and a name in it, for a link.
    Named(&'a Dir, &'a [u8]),
}

impl FileRef<'_> {
    fn with_file(self, change: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        match self {
            FileRef::Open(file) => change(file),
            FileRef::Named(dir, leaf) => {
                change(&open_metadata(&dir.path_of(leaf)?, FILE_WRITE_ATTRIBUTES, Symlinks::Stop)?)
            }
        }
    }

    pub fn set_owner(self, _uid: u32, _gid: u32) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn set_mode(self, mode: u32) -> io::Result<()> {
        self.with_file(|file| {
            if file.metadata()?.is_file() {
                set_read_only(file, mode & OWNER_MAY_WRITE == 0)
            } else {
                Ok(())
            }
        })
    }

    pub fn set_modified(self, time: Time) -> io::Result<()> {
        let time = time
            .to_ntfs()
            .and(time.to_system())
            .ok_or_else(|| io::Error::other("Windows cannot hold it"))?;
        self.with_file(|file| file.set_modified(time))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_that_differ_only_in_their_upper_half_stay_apart() {
        assert_ne!(inode_of(Some(1 << 64 | 7), 7), inode_of(Some(2 << 64 | 7), 7));
        assert_eq!([Some(7), Some(u128::MAX), None].map(|long| inode_of(long, 7)), [7; 3]);
    }
}
