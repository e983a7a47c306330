//! The files that a job writes or replaces, which its walk must leave out.

use std::path::{Path, PathBuf};

use crate::sys::Status;

#[derive(Clone)]
pub struct OwnFile {
    pub status: Status,
    path: PathBuf,
}

impl OwnFile {
    pub fn new(path: &Path, status: Status) -> OwnFile {
        OwnFile { status, path: path.into() }
    }

    /// Whether the file that a walk has `found` is this one. On a file system with no file ids, the
    /// paths are compared instead.
    pub fn is(&self, found: &Status, path: impl FnOnce() -> PathBuf) -> bool {
        self.status.id == found.id && (found.id.is_known() || is_same_path(&self.path, &path()))
    }
}

fn is_same_path(a: &Path, b: &Path) -> bool {
    let leaf = |path: &Path| path.file_name().map(|leaf| leaf.to_ascii_lowercase());
    leaf(a) == leaf(b) && whole_path(a) == whole_path(b)
}

/// The fullest spelling of `path` that the system can give, for comparing two paths. Some drives
/// have no canonical paths, and nor has a file that does not exist yet.
pub fn whole_path(path: &Path) -> PathBuf {
    path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::{self, FileId};

    #[test]
    fn a_file_without_an_id_is_known_only_by_its_path() {
        let status = sys::status(".".as_ref()).unwrap();
        let status = Status { id: FileId { inode: 0, ..status.id }, ..status };
        let own = OwnFile::new("drive/a.stook".as_ref(), status);
        assert!(own.is(&status, || "./drive/a.stook".into()));
        assert!(!own.is(&status, || "drive/letter".into()));
        assert!(!own.is(&status, || "drive/older/a.stook".into()));
    }
}
