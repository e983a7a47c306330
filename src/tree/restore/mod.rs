//! The safe restorer, through which every format extracts.
//!
//! Nothing outside the destination is created, changed or linked to, whatever the archive or the
//! destination holds:
//!
//! - [`Restorer::admit`] is the only source of a [`Target`], and refuses `..`.
//! - Directories are opened beneath the destination's handle, never through a link.
//! - A file is new, gets its metadata through its own handle, and has no name until it is whole.
//! - Links are made last, and hard links only to what this extraction made.

mod hand;
mod links;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::fs::Mode;
use rustix::io::Errno;

use super::Dirs;
use super::meta::Applier;
use crate::error::{Error, InFile, Result, cause};
use crate::member::{Member, Meta};
use crate::name;
use crate::report::{Reporter, Severity};
pub use hand::{Hand, NewFile};
pub use links::Orphan;

/// A plain name inside the destination, and the right to create it.
#[derive(Clone)]
pub struct Target {
    name: Vec<u8>,
    replace: bool,
    /// Where the member is in its archive.
    pub position: u64,
}

/// One extraction. Each of its threads works through a [`Hand`].
pub struct Restorer<'a> {
    destination: PathBuf,
    dirs: Dirs,
    force: bool,
    strip_components: usize,
    applier: Applier,
    pub reporter: &'a Reporter,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The names admitted since links were last made, whose members may still be on their way.
    recent: HashSet<u128>,
    /// The names admitted before that.
    settled: HashSet<u128>,
    /// The admitted names whose latest member was not restored.
    failed: HashSet<u128>,
    /// Directories that were made only to hold something, with the modes that they were made with.
    implied: HashMap<Vec<u8>, Option<Mode>>,
    /// If names are stripped, the stored name that each was last admitted for.
    origins: HashMap<u128, u128>,
    links: Vec<(Target, Member)>,
    directories: BTreeMap<Vec<u8>, Meta>,
}

impl State {
    fn settle(&mut self) {
        if self.recent.len() > self.settled.len() {
            std::mem::swap(&mut self.recent, &mut self.settled);
        }
        self.settled.extend(std::mem::take(&mut self.recent));
    }

    /// Whether this extraction put the file there.
    fn made(&self, name: &[u8]) -> bool {
        let key = name::key(name);
        (self.recent.contains(&key) || self.settled.contains(&key)) && !self.failed.contains(&key)
    }
}

impl<'a> Restorer<'a> {
    /// Creates the destination if need be.
    pub fn new(
        destination: &Path,
        force: bool,
        strip_components: usize,
        reporter: &'a Reporter,
    ) -> Result<Restorer<'a>> {
        std::fs::create_dir_all(destination).in_file(destination)?;
        Ok(Restorer {
            destination: destination.into(),
            dirs: Dirs::confined_to(destination).in_file(destination)?,
            force,
            strip_components,
            applier: Applier::new(),
            reporter,
            state: Mutex::default(),
        })
    }

    pub fn hand(&self) -> Hand<'_> {
        Hand::new(self)
    }

    /// Whether a member of the same name may still be on its way. If so, it must be finished and
    /// the links made before this one is admitted to replace it.
    pub fn is_repeat(&self, stored: &[u8]) -> bool {
        matches!(self.plain(stored), Ok(name) if self.state().recent.contains(&name::key(&name)))
    }

    /// Checks a stored name and claims it. An unsafe one is reported.
    pub fn admit(&self, stored: &[u8], position: u64) -> Option<Target> {
        let name = self.plain(stored).inspect_err(|why| self.reporter.skip(stored, why)).ok()?;
        if name.is_empty() {
            return None;
        }
        let (key, mut state) = (name::key(&name), self.state());
        let was_admitted = !state.recent.insert(key) || state.settled.contains(&key);
        let is_ours = was_admitted && !state.failed.remove(&key);
        // Another member that has been stripped to the same name is no earlier version of this one.
        let origin = name::plain_key(stored);
        let is_rival = self.strip_components > 0
            && state.origins.insert(key, origin).is_some_and(|other| other != origin);
        Some(Target { name, replace: self.force || (is_ours && !is_rival), position })
    }

    /// Where this extraction has put the member that is stored under a name, if it has.
    fn restored_as(&self, stored: &[u8]) -> Option<Vec<u8>> {
        let (name, state) = (self.plain(stored).ok()?, self.state());
        let is_that_member = state
            .origins
            .get(&name::key(&name))
            .is_none_or(|origin| *origin == name::plain_key(stored));
        (is_that_member && state.made(&name)).then_some(name)
    }

    /// Records that a member was not restored, so that nothing links to what has its name.
    pub fn abandon(&self, target: &Target) {
        self.state().failed.insert(name::key(&target.name));
    }

    /// Gives the directories their metadata, now that nothing more goes into them.
    pub fn finish(&self) -> Result<()> {
        let State { mut directories, implied, recent, settled, .. } =
            std::mem::take(&mut *self.state());
        if self.strip_components > 0 && recent.is_empty() && settled.is_empty() {
            self.reporter.notice(
                Severity::Note,
                name::bytes(&self.destination),
                "no name is left after --strip-components",
            );
        }
        implied.keys().for_each(|name| _ = directories.entry(name.clone()).or_default());
        let mut hand = self.hand();
        // Backwards, so that children come first.
        directories.iter().rev().try_for_each(|(name, meta)| {
            hand.finish_directory(name, implied.get(name).copied().flatten(), meta)
        })
    }

    /// The name inside the destination. It is empty for the destination itself.
    fn plain(&self, stored: &[u8]) -> Result<Vec<u8>, &'static str> {
        name::check_limits(stored)?;
        if name::parts(stored).any(|part| part == b"..") {
            Err("its name leads out through '..'")
        } else if stored.contains(&0) {
            Err("its name holds a zero byte")
        } else {
            // As in tar, a leading `.` counts as a part.
            let parts = stored.split(|&byte| byte == b'/').filter(|part| !part.is_empty());
            Ok(name::join(parts.skip(self.strip_components).filter(|part| *part != b".")))
        }
    }

    /// Sorts a failure into one that costs this member, which is reported, or the whole job.
    fn settle<T>(&self, target: &Target, result: io::Result<T>) -> Result<Option<T>> {
        let error = match result {
            Ok(value) => return Ok(Some(value)),
            Err(error) => error,
        };
        let why = match Errno::from_io_error(&error) {
            Some(Errno::EXIST) => "it already exists; --force replaces it".into(),
            Some(Errno::ISDIR | Errno::NOTEMPTY) => "a directory has its name".into(),
            Some(Errno::NOTDIR | Errno::LOOP) => "its path leads through a link or a file".into(),
            Some(Errno::ACCESS | Errno::PERM | Errno::NAMETOOLONG | Errno::NOENT)
            | Some(Errno::INVAL | Errno::ILSEQ | Errno::NOTSUP | Errno::MLINK | Errno::XDEV)
            | Some(Errno::BUSY) => cause(&error),
            _ => return Err(self.failure(&target.name, error)),
        };
        self.abandon(target);
        self.reporter.skip(&target.name, why);
        Ok(None)
    }

    fn failure(&self, name: &[u8], error: io::Error) -> Error {
        Error::from(error).in_file(self.destination.join(name::path(name)))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
