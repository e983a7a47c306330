//! Reads ahead of a walk whose files are not in the operating system's cache.
//!
//! A walk and its readers each wait for one request at a time, but a disk can serve many at once.
//! So a few more threads list the directories that the walk is coming to, and prefetch the files
//! that are about to be read. Their results are thrown away: they only warm the cache, and cannot
//! change an archive. They are not even started until the process reads from a disk.

use std::collections::{BTreeSet, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use super::patterns::Excludes;
use crate::model::name;
use crate::run::Pool;
use crate::sync::lock;
use crate::sys::{self, process::disk_reads};

/// After every this many members, the walk checks whether it has been reading from a disk.
const CHECK_EVERY: usize = 32;
/// The cache counts as cold for this many checks after the last read from a disk.
const COLD_CHECKS: usize = 64;
/// At most this many directories are listed before the walk reaches them.
const MAX_LISTED: usize = 256;
/// At most this many files wait to be prefetched. Older ones are dropped, since their readers have
/// probably read them by now.
const MAX_FILES: usize = 4096;
/// A thread takes this many files at a time.
const FILES_PER_TURN: usize = 16;
/// This much of each file is prefetched. In a longer file, the system reads ahead by itself.
const FETCHED_BYTES: u64 = 4 << 20;

/// What the threads share.
#[derive(Default)]
struct Queues {
    state: Mutex<QueueState>,
    has_work: Condvar,
}

/// The work that waits for the threads. The order of `PathBuf` is the order of the walk, so
/// comparing a path with `position` tells whether the walk has passed it.
#[derive(Default)]
struct QueueState {
    /// The directory that the walk is in.
    position: PathBuf,
    /// Directories to list, each with its name in the archive.
    unlisted: BTreeSet<(PathBuf, Vec<u8>)>,
    /// The directories ahead of `position` that have been listed.
    listed: BTreeSet<PathBuf>,
    files: VecDeque<PathBuf>,
    has_ended: bool,
}

enum Task {
    List(PathBuf, Vec<u8>),
    Fetch(Vec<PathBuf>),
}

/// The walk's handle on the read-ahead threads. Dropping it ends them.
pub struct ReadAhead {
    queues: Arc<Queues>,
    excludes: Excludes,
    pool: Option<Pool>,
    /// How many threads are yet to be started.
    unstarted: usize,
    members: usize,
    disk_reads: i64,
    cold_checks: usize,
    /// The path and the stored name of the input that is being walked, until it is queued for the
    /// threads.
    root: Option<(PathBuf, Vec<u8>)>,
    files: Vec<PathBuf>,
}

impl ReadAhead {
    pub fn new(excludes: &Excludes, threads: usize) -> ReadAhead {
        ReadAhead {
            queues: Arc::default(),
            excludes: excludes.clone(),
            pool: None,
            unstarted: threads,
            members: 0,
            disk_reads: disk_reads(),
            cold_checks: 0,
            root: None,
            files: Vec::new(),
        }
    }

    /// Whether the cache is cold, so that [`ReadAhead::enter`] and [`ReadAhead::fetch`] are worth
    /// calling. Call it once for each member. It starts the threads when the cache first turns
    /// cold.
    pub fn is_cold(&mut self) -> bool {
        self.members += 1;
        if self.members.is_multiple_of(CHECK_EVERY) {
            let before = std::mem::replace(&mut self.disk_reads, disk_reads());
            let has_read = self.disk_reads > before;
            self.cold_checks =
                if has_read { COLD_CHECKS } else { self.cold_checks.saturating_sub(1) };
        }
        if self.cold_checks > 0 && self.unstarted > 0 {
            // If the threads cannot be started, the walk is only slower.
            self.pool = Pool::new(std::mem::take(&mut self.unstarted)).ok();
            if let Some(pool) = &self.pool {
                for _ in 0..pool.size() {
                    let queues = self.queues.clone();
                    let excludes = self.excludes.clone();
                    pool.spawn(move || queues.serve(&excludes));
                }
            }
        }
        self.cold_checks > 0
    }

    /// The walk starts on a directory that is stored under `name`.
    pub fn start_input(&mut self, root: &Path, name: &[u8]) {
        self.root = Some((root.into(), name.into()));
    }

    /// The walk goes into a directory.
    pub fn enter(&mut self, directory: PathBuf) {
        let mut state = self.queues.state();
        if let Some(root) = self.root.take() {
            (state.unlisted, state.listed) = ([root].into(), BTreeSet::new());
        }
        while state.listed.first().is_some_and(|listed| *listed <= directory) {
            state.listed.pop_first();
        }
        state.position = directory;
        if !state.unlisted.is_empty() {
            self.queues.has_work.notify_one();
        }
    }

    /// Queues a file that is going to be read, for prefetching.
    pub fn fetch(&mut self, path: PathBuf) {
        self.files.push(path);
        if self.files.len() == FILES_PER_TURN {
            let mut state = self.queues.state();
            let excess = state.files.len().saturating_sub(MAX_FILES);
            state.files.drain(..excess);
            state.files.extend(self.files.drain(..));
            self.queues.has_work.notify_one();
        }
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        self.queues.state().has_ended = true;
        self.queues.has_work.notify_all();
    }
}

impl Queues {
    fn state(&self) -> MutexGuard<'_, QueueState> {
        lock(&self.state)
    }

    fn serve(&self, excludes: &Excludes) {
        while let Some(task) = self.next_task() {
            match task {
                Task::Fetch(files) => {
                    files.iter().for_each(|path| sys::prefetch(path, FETCHED_BYTES))
                }
                Task::List(directory, name) => {
                    let below = list(&directory, &name, excludes);
                    if below.len() > 1 {
                        self.has_work.notify_one();
                    }
                    self.state().unlisted.extend(below);
                }
            }
        }
    }

    /// Waits for the next task. After the walk has ended, only the queued files are still worth
    /// fetching, and then it returns `None`.
    fn next_task(&self) -> Option<Task> {
        let mut state = self.state();
        loop {
            if !state.files.is_empty() {
                let count = state.files.len().min(FILES_PER_TURN);
                return Some(Task::Fetch(state.files.drain(..count).collect()));
            }
            if state.has_ended {
                return None;
            }
            while state.listed.len() < MAX_LISTED
                && let Some((directory, name)) = state.unlisted.pop_first()
            {
                if directory > state.position {
                    state.listed.insert(directory.clone());
                } else if !state.position.starts_with(&directory) {
                    continue;
                }
                return Some(Task::List(directory, name));
            }
            state = self.has_work.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }
}

/// Stats each entry of a directory, which warms the cache, and returns the subdirectories. It
/// follows no symbolic link.
fn list(directory: &Path, name: &[u8], excludes: &Excludes) -> Vec<(PathBuf, Vec<u8>)> {
    let mut below = Vec::new();
    for entry in std::fs::read_dir(directory).into_iter().flatten().map_while(Result::ok) {
        let mut name = name.to_vec();
        name::push(&mut name, name::bytes(Path::new(&entry.file_name())));
        if !excludes.matches(&name) && entry.metadata().is_ok_and(|metadata| metadata.is_dir()) {
            below.push((entry.path(), name));
        }
    }
    below
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Serves the queues as one thread would, and returns the directories that it lists.
    fn listed(queues: &Queues, excludes: &Excludes) -> Vec<Vec<u8>> {
        let mut names = Vec::new();
        while !queues.state().unlisted.is_empty() {
            let Some(Task::List(directory, name)) = queues.next_task() else { break };
            let below = list(&directory, &name, excludes);
            queues.state().unlisted.extend(below);
            names.push(name);
        }
        names
    }

    #[test]
    fn only_directories_that_the_walk_will_reach_are_listed() {
        let temp = tempfile::tempdir().unwrap();
        for name in ["done/deep", "here/next", "left-out/deep", "z/deep"] {
            std::fs::create_dir_all(temp.path().join(name)).unwrap();
        }
        #[cfg(unix)]
        sys::Dir::open(temp.path()).unwrap().make_symlink(b"link", b"done").unwrap();
        let excludes = Excludes::new(&["left-out".into()]).unwrap();
        let mut ahead = ReadAhead::new(&excludes, 0);
        ahead.start_input(temp.path(), b"t");
        ahead.enter(temp.path().join("here"));
        let expected = ["t", "t/here", "t/here/next", "t/z", "t/z/deep"];
        assert_eq!(listed(&ahead.queues, &excludes), expected.map(str::as_bytes));
    }
}
