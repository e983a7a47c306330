//! Paths as bytes. On Unix they are the same thing, and a name may hold any byte but `/` and zero.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

pub fn bytes_of_path(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

pub fn path_of_bytes(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// A path's bytes, with `/` between its parts.
pub fn with_slashes(path: &Path) -> Cow<'_, [u8]> {
    bytes_of_path(path).into()
}

pub fn without_drive(path: &[u8]) -> &[u8] {
    path
}

/// Why the system cannot hold a name, if it cannot.
pub fn check_name(_name: &[u8]) -> Result<(), &'static str> {
    Ok(())
}

/// The shell has done that already.
pub fn expand_wildcards(paths: Vec<PathBuf>, _base: &Path) -> Vec<PathBuf> {
    paths
}
