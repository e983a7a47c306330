//! What the threads of one extraction share.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, RwLock};
use std::sync::{RwLockReadGuard, RwLockWriteGuard};

use super::metadata::{MetaOptions, MetaTarget, MetaWriter};
use crate::error::Remedy;
use crate::error::{Error, InFile, Result, system_words};
use crate::model::{Member, Meta, Position, name};
use crate::run::{Pool, Reporter, Severity};
use crate::sync::lock;
use crate::sys::{self, FileRef, errors};
use crate::tree::Dirs;

#[derive(Clone, Copy)]
pub struct RestoreOptions {
    pub force: bool,
    /// A file that exists is kept, with no message.
    pub skips_existing: bool,
    pub strip_components: usize,
    pub meta: MetaOptions,
    /// Clear a set-group-id bit that a directory has inherited from its parent, unless its member
    /// has that bit.
    pub clears_inherited_bit: bool,
    /// Record which member is restored under each name, since a later member may link to it or
    /// replace it. This takes memory for every name.
    pub tracks_names: bool,
    pub threads: usize,
}

/// A name inside the destination that has been checked as safe, and so may be created.
#[derive(Clone)]
pub struct Target {
    pub(super) name: Vec<u8>,
    /// Replace any existing file of this name, unless it is a directory.
    pub replace: bool,
    pub position: Position,
}

pub struct Restorer {
    destination: PathBuf,
    pub(super) dirs: Dirs,
    pub(super) options: RestoreOptions,
    pub(super) meta_writer: MetaWriter,
    pub(super) reporter: Reporter,
    /// The seed for hashing names. It is random, so that no archive can be crafted with two names
    /// that have the same key.
    key_seed: u64,
    state: Mutex<RestoredNames>,
    making_directory: RwLock<()>,
    pub(super) helpers: OnceLock<Option<Pool>>,
}

/// A 96-bit hash that stands in for a name, to save memory.
type Key = [u32; 3];

#[derive(Default)]
pub(super) struct RestoredNames {
    /// The member that this extraction has put under each name, except for directories.
    holders: HashMap<Key, Position>,
    /// The names that have been admitted. They are recorded only if leading parts are stripped.
    claimed: HashSet<Key>,
    /// The directories that get their metadata at the end.
    pub directories: BTreeMap<Vec<u8>, Directory>,
    /// On Windows, the symbolic links that have been made, since some may have to be made again.
    pub symlinks: BTreeMap<Vec<u8>, Meta>,
}

#[derive(Default)]
pub(super) struct Directory {
    pub meta: Meta,
    /// If the directory has the `UNFINISHED` mode, the mode that it would have had otherwise. It
    /// gets this back if no member gives it a mode.
    pub first_mode: Option<u32>,
    pub is_new: bool,
}

impl Restorer {
    /// Creates the destination if need be.
    pub fn new(
        destination: &Path,
        options: RestoreOptions,
        reporter: &Reporter,
    ) -> Result<Arc<Restorer>> {
        // Reading the umask may change it for a moment, so that comes before anything is made.
        let meta_writer = MetaWriter::new(options.meta);
        std::fs::create_dir_all(destination).in_file(destination)?;
        Ok(Arc::new(Restorer {
            destination: destination.into(),
            dirs: Dirs::confined_to(destination).in_file(destination)?,
            options,
            meta_writer,
            reporter: reporter.clone(),
            key_seed: RandomState::new().hash_one(0),
            state: Mutex::default(),
            making_directory: RwLock::default(),
            helpers: OnceLock::new(),
        }))
    }

    /// Checks a stored name, and claims it in the destination. Returns `None` if the name is
    /// unsafe, which is reported, or if nothing is left of it after stripping.
    pub fn admit(&self, stored: &[u8], position: Position) -> Option<Target> {
        let name = self.plain(stored).inspect_err(|why| self.reporter.skip(stored, why)).ok()?;
        if name.is_empty() {
            return None;
        }
        if self.options.strip_components > 0 {
            self.state().claimed.insert(self.key(&name));
        }
        Some(Target { name, replace: self.options.force, position })
    }

    /// Whether an earlier member has been stripped to the same name. If so, that member must be
    /// finished before this one starts.
    pub fn is_claimed(&self, stored: &[u8]) -> bool {
        self.options.strip_components > 0
            && self.plain(stored).is_ok_and(|name| self.state().claimed.contains(&self.key(&name)))
    }

    /// The member that this extraction has restored at the place of the name `stored`, if any.
    pub fn holder(&self, stored: &[u8]) -> Option<Position> {
        let key = self.key(&self.plain(stored).ok()?);
        self.state().holders.get(&key).copied()
    }

    pub(super) fn forget(&self, name: &[u8]) {
        self.state().holders.remove(&self.key(name));
    }

    /// Reports the notes that are about the whole extraction, and not one member.
    pub fn report_notes(&self) {
        if self.meta_writer.has_foreign_xattrs.load(Relaxed) {
            let message = "attributes that belong to another operating system were left out";
            self.reporter.notice(Severity::Note, name::bytes(&self.destination), message);
        }
        if self.options.strip_components > 0 && self.state().claimed.is_empty() {
            let message = "no name is left after its first parts are stripped";
            self.reporter.notice(Severity::Note, name::bytes(&self.destination), message);
        }
    }

    /// Converts a stored name to its name inside the destination, or says why it is unsafe. The
    /// result is empty for the destination itself.
    pub(super) fn plain(&self, stored: &[u8]) -> Result<Vec<u8>, &'static str> {
        name::check_safe(stored)?;
        let name = name::strip(stored, self.options.strip_components);
        sys::check_name(&name).map(|()| name)
    }

    pub(super) fn apply_meta(&self, name: &[u8], file: FileRef<'_>, meta: &Meta, kind: MetaTarget) {
        self.report_failures(name, &self.meta_writer.apply(file, meta, kind));
    }

    pub(super) fn report_failures(&self, name: &[u8], failures: &[String]) {
        if !failures.is_empty() {
            self.reporter.notice(Severity::Skipped, name, failures.join("; "));
        }
    }

    /// Counts a member other than a directory as restored, or reports why not. Returns true if it
    /// was.
    pub(super) fn record_result(
        &self,
        target: &Target,
        member: &Member,
        made: io::Result<()>,
    ) -> Result<bool> {
        let is_made = self.skip_or_fail(&target.name, made)?.is_some();
        if is_made {
            if self.options.tracks_names {
                let key = self.key(&target.name);
                self.state().holders.insert(key, target.position);
            }
            self.reporter.member(member);
        }
        Ok(is_made)
    }

    /// Handles the `result` of making one member. An error that affects only this member is
    /// reported, and gives `None`. One that would affect every member is returned, and ends the
    /// job.
    pub(super) fn skip_or_fail<T>(&self, name: &[u8], result: io::Result<T>) -> Result<Option<T>> {
        let error = match result {
            Ok(value) => return Ok(Some(value)),
            Err(error) => error,
        };
        let why = match error.kind() {
            io::ErrorKind::AlreadyExists if self.options.skips_existing => return Ok(None),
            io::ErrorKind::AlreadyExists => "it already exists".into(),
            io::ErrorKind::IsADirectory | io::ErrorKind::DirectoryNotEmpty => {
                "a directory has its name".into()
            }
            _ if errors::is_blocked_path(&error) => {
                "its path leads through a link or a file".into()
            }
            _ if errors::affects_every_file(&error) => {
                return Err(Error::from(error).in_file(self.destination.join(name::path(name))));
            }
            _ => system_words(&error),
        };
        let remedy = (error.kind() == io::ErrorKind::AlreadyExists).then_some(Remedy::Force);
        let message = format_args!("skipped: {why}");
        self.reporter.notice_with_remedy(Severity::Skipped, name, message, remedy);
        Ok(None)
    }

    pub(super) fn state(&self) -> MutexGuard<'_, RestoredNames> {
        lock(&self.state)
    }

    /// The exclusive lock for creating missing parent directories. Hold it until they are recorded,
    /// or another thread could mistake one for a directory that was already there.
    pub(super) fn lock_directories(&self) -> RwLockWriteGuard<'_, ()> {
        self.making_directory.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// The shared form of the same lock, for creating a directory that is itself a member. No two
    /// threads make the same member, so they need not wait for each other.
    pub(super) fn lock_own_directory(&self) -> RwLockReadGuard<'_, ()> {
        self.making_directory.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn key(&self, name: &[u8]) -> Key {
        let hash = twox_hash::XxHash3_128::oneshot_with_seed(self.key_seed, name);
        [0, 32, 64].map(|shift| (hash >> shift) as u32)
    }
}
