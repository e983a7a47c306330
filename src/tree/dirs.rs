//! Opens directories by name beneath a base directory, and caches the last one that was opened.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::model::name;
use crate::sys::{self, Dir, FileKind, Status, Symlinks};

/// Called for each missing directory that is created, with its parent and its name relative to the
/// base.
pub type OnCreate<'a> = dyn FnMut(&Dir, &[u8]) + 'a;

/// One thread's access to a tree. Besides the shared base, it holds only one handle, however deep
/// the tree is.
#[derive(Clone)]
pub struct Dirs {
    base: Arc<Dir>,
    base_path: Arc<Path>,
    /// Never follow a link. Names are then plain: relative, with no `.` or `..`.
    is_confined: bool,
    /// The name and the handle of the last directory that was opened, and the value of `removals`
    /// at that time.
    last: Option<(Vec<u8>, Arc<Dir>, u64)>,
    /// How many times any clone has removed a directory. A change invalidates `last`.
    removals: Arc<AtomicU64>,
}

impl Dirs {
    /// For reading: names are paths, which the system resolves as usual.
    pub fn following_links(base: &Path) -> io::Result<Dirs> {
        let base = if base.as_os_str().is_empty() { Path::new(".") } else { base };
        let base_path = base.into();
        let base = Arc::new(Dir::open(base)?);
        Ok(Dirs { base, base_path, is_confined: false, last: None, removals: Arc::default() })
    }

    /// For restoring: no name leads outside `base`.
    pub fn confined_to(base: &Path) -> io::Result<Dirs> {
        Ok(Dirs { is_confined: true, ..Dirs::following_links(base)? })
    }

    /// The path of `name`, including the base, for the few system calls that take no directory
    /// handle.
    pub fn whole_path(&self, name: &[u8]) -> PathBuf {
        self.base_path.join(name::path(name))
    }

    /// Whether `dir` is the one that was opened last.
    pub fn is_last(&self, dir: &[u8]) -> bool {
        self.last.as_ref().is_some_and(|(last, ..)| last == dir)
    }

    /// The directory that holds `path`, and the last part of `path`.
    pub fn parent_of<'a>(&mut self, path: &'a [u8]) -> io::Result<(Arc<Dir>, &'a [u8])> {
        let (dir, leaf) = name::split(path);
        Ok((self.open(dir, None)?, if leaf.is_empty() { b"." } else { leaf }))
    }

    /// The status of the file called `path`.
    pub fn status(&mut self, path: &[u8], links: Symlinks) -> io::Result<Status> {
        let (dir, leaf) = self.parent_of(path)?;
        dir.status(leaf, links)
    }

    /// Opens a file for reading.
    pub fn open_file(&mut self, path: &[u8], links: Symlinks) -> io::Result<File> {
        let (dir, leaf) = self.parent_of(path)?;
        dir.open_file(leaf, links)
    }

    /// Opens `path` if it is a regular file of this `size`. It checks the status first, because
    /// opening a device can have side effects.
    pub fn open_if_size(&mut self, path: &[u8], size: u64) -> io::Result<Option<File>> {
        let status = self.status(path, Symlinks::Stop)?;
        let is_expected = status.kind == FileKind::File && status.size == size;
        is_expected.then(|| self.open_file(path, Symlinks::Stop)).transpose()
    }

    /// Opens `dir`. If `created` is given, missing directories are made and reported to it.
    pub fn open(&mut self, dir: &[u8], created: Option<&mut OnCreate<'_>>) -> io::Result<Arc<Dir>> {
        let removals = self.removals.load(Relaxed);
        match &self.last {
            _ if dir.is_empty() => return Ok(self.base.clone()),
            Some((last, handle, then)) if last == dir && *then == removals => {
                return Ok(handle.clone());
            }
            _ => self.last = None,
        }
        let at_once = if self.is_confined {
            self.base.open_beneath(dir)
        } else {
            self.base.open_dir(dir, Symlinks::Follow)
        };
        let handle = match at_once {
            Ok(handle) => Arc::new(handle),
            // A network share cannot be opened part by part, and trying would hide the real error.
            Err(error) if sys::is_on_share(dir) => return Err(error),
            Err(_) => self.open_by_parts(dir, created)?,
        };
        self.last = Some((dir.to_vec(), handle.clone(), removals));
        Ok(handle)
    }

    /// Invalidates the cached handle in every clone. Call it after removing a directory.
    pub fn forget_all(&self) {
        self.removals.fetch_add(1, Relaxed);
    }

    /// Opens `dir` one part at a time. This works on every system and for very long paths, and can
    /// create missing directories.
    fn open_by_parts(
        &self,
        dir: &[u8],
        mut created: Option<&mut OnCreate<'_>>,
    ) -> io::Result<Arc<Dir>> {
        let links = if self.is_confined { Symlinks::Stop } else { Symlinks::Follow };
        let root = dir.starts_with(b"/").then_some(&b"/"[..]);
        let mut handle = self.base.clone();
        let mut reached = Vec::new();
        for part in root.into_iter().chain(name::parts(dir)) {
            debug_assert!(!self.is_confined || !matches!(part, b"/" | b".."));
            name::push(&mut reached, part);
            let mut next = handle.open_dir(part, links);
            if let (Err(error), Some(created)) = (&next, &mut created)
                && error.kind() == io::ErrorKind::NotFound
            {
                match handle.make_dir(part, 0o777) {
                    Ok(()) => created(&handle, &reached),
                    Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                    Err(error) => return Err(error),
                }
                next = handle.open_dir(part, links);
            }
            handle = Arc::new(next?);
        }
        Ok(handle)
    }
}
