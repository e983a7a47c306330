//! The standard streams as files, and what a new file inherits from the one that it replaces.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::windows::io::AsHandle;
use std::path::{Component, Path, Prefix};

use super::api;
use crate::sys::Status;

/// Standard input as a `File`, which passes bytes unchanged, even from a console.
pub fn stdin() -> io::Result<File> {
    io::stdin().as_handle().try_clone_to_owned().map(File::from)
}

pub fn stdout() -> io::Result<File> {
    io::stdout().as_handle().try_clone_to_owned().map(File::from)
}

/// If `path` stands for a device or a pipe, as `NUL` does, opens it for writing. A name with an
/// extension, such as `aux.stook`, is taken to mean a file.
pub fn open_descriptor(path: &Path) -> Option<io::Result<File>> {
    let is_meant = device_of(path).is_some()
        || (path.extension().is_none() && device_of(&std::path::absolute(path).ok()?).is_some());
    let opened = is_meant.then(|| File::options().write(true).open(path))?;
    // A device path can also name an ordinary file, as `\\.\C:\a.stook` does.
    let is_ordinary = match &opened {
        Ok(file) => api::is_on_disk(file) && file.metadata().is_ok_and(|found| found.is_file()),
        Err(_) => device_of(path).is_some_and(|device| !device.eq_ignore_ascii_case("pipe")),
    };
    (!is_ordinary || path.file_name().is_none()).then_some(opened)
}

/// The `DEVICE` in a path that starts with `\\.\DEVICE`.
fn device_of(path: &Path) -> Option<&OsStr> {
    let Component::Prefix(prefix) = path.components().next()? else { return None };
    let Prefix::DeviceNS(device) = prefix.kind() else { return None };
    Some(device)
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
