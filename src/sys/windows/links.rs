//! Symbolic links and junctions: where one points, and whether that is a directory.

use std::io;
use std::path::{Component, Path, PathBuf, Prefix};

use super::api;
use super::dir::open_metadata;
use super::names::with_slashes;
use crate::sys::Symlinks;
use crate::windows_records::link_target;

/// The most links that Windows follows in one path.
const MAX_LINKS: usize = 63;

/// Where the link at `path` points, with `/` between the parts.
pub fn read_target(path: &Path) -> io::Result<Vec<u8>> {
    path.read_link().map(|target| with_slashes(&target).into()).or_else(|error| {
        // `std` does not read the links of the Windows Subsystem for Linux.
        let record = api::reparse_record(&open_metadata(path, 0, Symlinks::Stop)?);
        record.ok().and_then(|record| link_target(&record)).ok_or(error)
    })
}

/// Whether a link in `dir` to `target` leads to a directory. Links on the way are followed one by
/// one, so it does not matter whether they are marked as links to files. A path on another host or
/// share gives false, since looking at it would log in to that host.
pub fn is_local_directory(dir: &Path, target: &Path) -> bool {
    let mut path = dir.join(target);
    for _ in 0..MAX_LINKS {
        if !has_drive_letter(&path) && path.components().next() != dir.components().next() {
            return false;
        }
        let ancestors = Vec::from_iter(path.ancestors());
        let Some(link) = ancestors.into_iter().rfind(|ancestor| ancestor.is_symlink()) else {
            return path.is_dir();
        };
        let Some(next) = follow(link, &path) else { return false };
        path = next;
    }
    false
}

fn has_drive_letter(path: &Path) -> bool {
    let Some(Component::Prefix(prefix)) = path.components().next() else { return false };
    matches!(prefix.kind(), Prefix::Disk(_) | Prefix::VerbatimDisk(_))
}

/// `path`, with its ancestor `link` replaced by that link's target.
fn follow(link: &Path, path: &Path) -> Option<PathBuf> {
    let mut next = link.parent()?.join(link.read_link().ok()?);
    next.extend(path.strip_prefix(link).ok()?);
    Some(next)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_may_be_absolute_as_that_of_a_junction_is() {
        let temp = tempfile::tempdir().unwrap();
        let dir = temp.path();
        std::fs::create_dir(dir.join("folder")).unwrap();
        std::fs::write(dir.join("file"), "").unwrap();
        for (name, is_directory) in [("folder", true), ("file", false), ("missing", false)] {
            assert_eq!(is_local_directory(dir, Path::new(name)), is_directory);
            assert_eq!(is_local_directory(dir, &dir.join(name)), is_directory);
        }
    }
}
