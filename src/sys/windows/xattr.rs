//! No extended attributes are read on Windows, and those of other systems are left out.

use std::io;
use std::path::PathBuf;

use crate::sys::{FileRef, Xattr};

pub fn is_native_xattr(_name: &[u8]) -> bool {
    false
}

impl FileRef<'_> {
    pub fn xattrs(self, _: impl FnOnce() -> PathBuf) -> io::Result<Vec<Xattr>> {
        Ok(Vec::new())
    }

    pub fn set_xattr(self, _: &Xattr) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
