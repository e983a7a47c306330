//! The standard streams as files, and what a new file inherits from the one that it replaces.

use std::fs::File;
use std::io;
use std::os::windows::io::AsHandle;
use std::path::{Component, Path, Prefix};

use super::api;
use crate::sys::Status;

/// As a file, it passes bytes unchanged.
pub fn stdin() -> io::Result<File> {
    io::stdin().as_handle().try_clone_to_owned().map(File::from)
}

pub fn stdout() -> io::Result<File> {
    io::stdout().as_handle().try_clone_to_owned().map(File::from)
}

/// Opens a name that stands for a device or a pipe, such as `NUL`, if `path` is one. With an extension, as
/// in `aux.stook`, the user will have meant a file.
pub fn open_descriptor(path: &Path) -> Option<io::Result<File>> {
    let is_device = |path: &Path| matches!(path.components().next(), Some(Component::Prefix(prefix)) if matches!(prefix.kind(), Prefix::DeviceNS(_)));
    let is_meant = is_device(path)
        || (path.extension().is_none() && is_device(&std::path::absolute(path).ok()?));
    is_meant.then(|| File::options().write(true).open(path))
}

/// Gives `new` the ACL of the file at `path`. Returns what it could not keep.
pub fn inherit_permissions(
    new: &File,
    path: &Path,
    _: &Status,
    _max_mode: u32,
) -> Vec<&'static str> {
    api::copy_acl(path, new).err().map(|_| "ACL").into_iter().collect()
}
