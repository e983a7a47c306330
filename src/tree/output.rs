//! What the system has to say about the place that an output goes to.

use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use super::xattr;

/// As many links as Linux follows.
const MAX_LINKS: usize = 40;

/// Opens a name that stands for an open descriptor, such as `/dev/stdout`, if `path` is one.
pub fn open_descriptor(path: &Path) -> Option<io::Result<File>> {
    let follow = |link: &std::path::PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    let mut chain = std::iter::successors(std::path::absolute(path).ok(), follow).take(MAX_LINKS);
    chain.find_map(|link| {
        let directory = link.parent()?.canonicalize().ok()?;
        let is_foreign = directory.starts_with("/proc") && directory.ends_with("fd");
        let is_own = Path::new("/dev/fd").canonicalize().is_ok_and(|own| own == directory);
        // The same descriptor keeps its offset, and works for a socket. Another can only be opened anew.
        match link.file_name()?.to_str()? {
            "1" if is_own => Some(io::stdout().as_fd().try_clone_to_owned().map(File::from)),
            "2" if is_own => Some(io::stderr().as_fd().try_clone_to_owned().map(File::from)),
            _ => (is_own || is_foreign).then(|| File::options().append(true).open(&link)),
        }
    })
}

/// Gives `new` the owner, the ACL and the mode of the file that it replaces, within `most_mode`.
/// Returns what it could not keep. It is then no more readable than the old one was.
pub fn inherit(new: &File, path: &Path, old: &Metadata, most_mode: u32) -> Vec<&'static str> {
    let (mut lost, mut mode) = (Vec::new(), old.mode() & most_mode);
    let now = new.metadata().ok();
    if now.as_ref().is_none_or(|now| now.gid() != old.gid())
        && fchown(new, None, Some(old.gid())).is_err()
    {
        lost.push("group");
        mode &= !0o070;
    }
    if xattr::copy_acl(path, new.as_fd()).is_err() {
        lost.push("ACL");
        mode &= !0o070;
    }
    // Not every file system has modes.
    let _ = new.set_permissions(Permissions::from_mode(mode));
    if now.is_none_or(|now| now.uid() != old.uid()) && fchown(new, Some(old.uid()), None).is_err() {
        lost.push("owner");
    }
    lost
}
