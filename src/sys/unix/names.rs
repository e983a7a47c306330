//! Paths as bytes. On Unix they are the same thing, and a name may hold any byte but `/` and zero.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::glob::Folding;

/// The differences between names that globs ignore. macOS treats composed and decomposed accents as
/// the same name, and its Finder writes the decomposed form, while keyboards type the composed one.
pub const NAME_FOLDING: Folding = Folding { case: false, accents: cfg!(target_vendor = "apple") };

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

/// The path of `name` in the directory `base`.
pub fn join_exactly(base: &Path, name: &[u8]) -> PathBuf {
    base.join(path_of_bytes(name))
}

/// Whether a path names a network share, as `//host/share` does on Windows.
pub fn is_on_share(_path: &[u8]) -> bool {
    false
}

pub fn without_drive(path: &[u8]) -> &[u8] {
    path
}

/// Why the system cannot hold a name, if it cannot.
pub fn check_name(_name: &[u8]) -> Result<(), &'static str> {
    Ok(())
}

/// Leaves the paths as they are, since a Unix shell has expanded any wildcards.
pub fn expand_wildcards(paths: Vec<PathBuf>, _base: &Path) -> Vec<PathBuf> {
    paths
}
