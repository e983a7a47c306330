//! Opens directories by name beneath a base, and remembers the last.

use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustix::fs::{self, Mode, OFlags};
use rustix::io::Errno;

use crate::model::name;

/// Enough to work relative to a directory. On Linux that needs no right to list it.
#[cfg(target_os = "linux")]
const SEARCH: OFlags = OFlags::PATH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);
#[cfg(not(target_os = "linux"))]
const SEARCH: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

/// Hears of each directory that is made on the way: its parent, and its whole name.
pub type OnCreate<'a> = dyn FnMut(&OwnedFd, &[u8]) + 'a;

/// One thread's way into a tree. It holds one handle of its own, however deep the tree is.
#[derive(Clone)]
pub struct Dirs {
    base: Arc<OwnedFd>,
    base_path: Arc<Path>,
    /// Never follow a link. Names are then plain: relative, with no `.` or `..`.
    is_confined: bool,
    /// The last directory that was opened, and the count of removals then.
    last: Option<(Vec<u8>, Arc<OwnedFd>, u64)>,
    /// How often any clone has removed a directory.
    removals: Arc<AtomicU64>,
}

impl Dirs {
    /// For reading: names are paths, which the system resolves as usual.
    pub fn following_links(base: &Path) -> io::Result<Dirs> {
        let base = if base.as_os_str().is_empty() { Path::new(".") } else { base };
        let (base_path, base) = (base.into(), Arc::new(fs::open(base, SEARCH, Mode::empty())?));
        Ok(Dirs { base, base_path, is_confined: false, last: None, removals: Arc::default() })
    }

    /// For restoring: no name leads outside `base`.
    pub fn confined_to(base: &Path) -> io::Result<Dirs> {
        Ok(Dirs { is_confined: true, ..Dirs::following_links(base)? })
    }

    /// A name as a path, for the few calls that take no handle.
    pub fn whole_path(&self, name: &[u8]) -> PathBuf {
        self.base_path.join(name::path(name))
    }

    /// Whether `dir` is the one that was opened last.
    pub fn is_last(&self, dir: &[u8]) -> bool {
        self.last.as_ref().is_some_and(|(last, ..)| last == dir)
    }

    /// The directory that holds `path`, and the last part of `path`.
    pub fn parent_of<'a>(&mut self, path: &'a [u8]) -> io::Result<(Arc<OwnedFd>, &'a [u8])> {
        let (dir, leaf) = name::split(path);
        Ok((self.open(dir, None)?, if leaf.is_empty() { b"." } else { leaf }))
    }

    /// Opens `dir`. If `created` is given, missing directories are made and reported to it.
    pub fn open(
        &mut self,
        dir: &[u8],
        created: Option<&mut OnCreate<'_>>,
    ) -> io::Result<Arc<OwnedFd>> {
        let removals = self.removals.load(Relaxed);
        match &self.last {
            _ if dir.is_empty() => return Ok(self.base.clone()),
            Some((last, handle, then)) if last == dir && *then == removals => {
                return Ok(handle.clone());
            }
            _ => self.last = None,
        }
        let handle = match self.open_at_once(dir) {
            Ok(handle) => Arc::new(handle),
            Err(_) => self.open_by_parts(dir, created)?,
        };
        self.last = Some((dir.to_vec(), handle.clone(), removals));
        Ok(handle)
    }

    /// A directory has been removed, so no clone may trust the handle that it remembers.
    pub fn forget_all(&self) {
        self.removals.fetch_add(1, Relaxed);
    }

    fn open_at_once(&self, dir: &[u8]) -> rustix::io::Result<OwnedFd> {
        if !self.is_confined {
            return fs::openat(&self.base, dir, SEARCH, Mode::empty());
        }
        #[cfg(target_os = "linux")]
        {
            let confined = fs::ResolveFlags::BENEATH | fs::ResolveFlags::NO_SYMLINKS;
            fs::openat2(&self.base, dir, SEARCH, Mode::empty(), confined)
        }
        #[cfg(not(target_os = "linux"))]
        Err(Errno::NOSYS)
    }

    /// The portable way, which also serves for long paths and missing directories.
    fn open_by_parts(
        &self,
        dir: &[u8],
        mut created: Option<&mut OnCreate<'_>>,
    ) -> io::Result<Arc<OwnedFd>> {
        let flags = if self.is_confined { SEARCH | OFlags::NOFOLLOW } else { SEARCH };
        let root = dir.starts_with(b"/").then_some(&b"/"[..]);
        let (mut handle, mut reached) = (self.base.clone(), Vec::new());
        for part in root.into_iter().chain(name::parts(dir)) {
            debug_assert!(!self.is_confined || !matches!(part, b"/" | b".."));
            name::push(&mut reached, part);
            let open = || fs::openat(&handle, part, flags, Mode::empty());
            let next = match (open(), &mut created) {
                (Err(Errno::NOENT), Some(created)) => {
                    match fs::mkdirat(&handle, part, Mode::from_raw_mode(0o777)) {
                        Ok(()) => created(&handle, &reached),
                        Err(Errno::EXIST) => {}
                        Err(error) => return Err(error.into()),
                    }
                    open()
                }
                (result, _) => result,
            };
            handle = Arc::new(next?);
        }
        Ok(handle)
    }
}
