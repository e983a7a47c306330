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
    let whole = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
    leaf(a) == leaf(b) && whole(a).is_some_and(|a| Some(a) == whole(b))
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
