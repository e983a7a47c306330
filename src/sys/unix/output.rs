//! The standard streams as files, and what a new file inherits from the one that it replaces.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::fchown;
use std::path::Path;

use super::xattr;
use crate::sys::{FileRef, OpenFile, Status};

/// The most symbolic links that Linux follows in one path.
const MAX_LINKS: usize = 40;

fn duplicate(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

/// Standard input as a `File`, which avoids a copy through `std`'s buffer.
pub fn stdin() -> io::Result<File> {
    duplicate(io::stdin())
}

pub fn stdout() -> io::Result<File> {
    duplicate(io::stdout())
}

/// If `path` stands for an open descriptor, as `/dev/stdout` does, opens it for writing. Returns
/// `None` for any other path.
pub fn open_descriptor(path: &Path) -> Option<io::Result<File>> {
    let follow = |link: &std::path::PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    let mut chain = std::iter::successors(std::path::absolute(path).ok(), follow).take(MAX_LINKS);
    chain.find_map(|link| {
        let directory = link.parent()?.canonicalize().ok()?;
        let is_foreign = directory.starts_with("/proc") && directory.ends_with("fd");
        let is_own = Path::new("/dev/fd").canonicalize().is_ok_and(|own| own == directory);
        // Standard output and error are duplicated, which keeps the file offset and works for a
        // socket. Any other descriptor must be opened again by its path.
        match link.file_name()?.to_str()? {
            "1" if is_own => Some(stdout()),
            "2" if is_own => Some(duplicate(io::stderr())),
            _ => (is_own || is_foreign).then(|| File::options().append(true).open(&link)),
        }
    })
}

/// Gives `new` the owner, the ACL and the mode of the file at `path`, but no permission beyond
/// `max_mode`. Returns what it could not keep. The new file is never more readable than the old
/// one.
pub fn inherit_permissions(
    new: &File,
    path: &Path,
    old: &Status,
    max_mode: u32,
) -> Vec<&'static str> {
    let mut lost = Vec::new();
    let mut mode = old.mode & max_mode;
    let now = new.status().ok();
    if now.is_none_or(|now| now.gid != old.gid) && fchown(new, None, Some(old.gid)).is_err() {
        lost.push("group");
        mode &= !0o070;
    }
    if xattr::copy_acl(path, new).is_err() {
        lost.push("ACL");
        mode &= !0o070;
    }
    // Not every file system has modes.
    let _ = FileRef::Open(new).set_mode(mode);
    if now.is_none_or(|now| now.uid != old.uid) && fchown(new, Some(old.uid), None).is_err() {
        lost.push("owner");
    }
    lost
}
