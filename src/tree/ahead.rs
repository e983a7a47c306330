//! Reads ahead of a walk whose files are not in the cache.
//!
//! A walk and its readers each wait for one thing at a time, and a disk serves many at once. So a few
//! more threads list the directories that the walk is coming to, and ask the system for the files
//! that are about to be read. All that they learn is thrown away: they only warm the cache, and
//! cannot change an archive. While the process reads nothing from a disk, they are not even started.

use std::collections::{BTreeSet, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::Scope;

use nix::sys::resource::{UsageWho, getrusage};
use rustix::fs::{Mode, OFlags};

use super::patterns::Excludes;
use crate::model::name;

/// The walk looks at whether it is waiting for a disk once in so many members.
const CHECK_EVERY: usize = 32;
/// It counts as cold for so many checks after the last read from a disk.
const COLD_CHECKS: usize = 64;
/// At most so many directories are listed before the walk reaches them.
const MAX_LISTED: usize = 256;
/// At most so many files wait to be fetched. Older ones are dropped, as their readers have them by now.
const MAX_FILES: usize = 4096;
/// A thread takes so many files at a time.
const FILES_PER_TURN: usize = 16;
/// So much of each is asked for. The system reads on by itself in a longer one.
const FETCHED_BYTES: u64 = 4 << 20;

/// What the threads share.
#[derive(Default)]
pub struct Queues {
    state: Mutex<State>,
    has_work: Condvar,
}

/// Paths sort as a walk meets them.
#[derive(Default)]
struct State {
    /// The directory that the walk is in.
    position: PathBuf,
    /// Directories to list, each with its name in the archive.
    unlisted: BTreeSet<(PathBuf, Vec<u8>)>,
    /// Those past the position that have been listed.
    listed: BTreeSet<PathBuf>,
    files: VecDeque<PathBuf>,
    has_ended: bool,
}

enum Task {
    List(PathBuf, Vec<u8>),
    Fetch(Vec<PathBuf>),
}

/// The walk's end of it. Dropping this ends the threads.
pub struct ReadAhead<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    queues: &'env Queues,
    excludes: &'env Excludes,
    /// How many threads are yet to be started.
    unstarted: usize,
    members: usize,
    disk_reads: i64,
    cold_checks: usize,
    /// The input being walked and its name, until the threads are told of it.
    root: Option<(PathBuf, Vec<u8>)>,
    files: Vec<PathBuf>,
}

fn disk_reads() -> i64 {
    #[allow(clippy::useless_conversion, reason = "its width differs between platforms")]
    getrusage(UsageWho::RUSAGE_SELF).map_or(0, |usage| usage.block_reads().into())
}

impl<'scope, 'env> ReadAhead<'scope, 'env> {
    pub fn new(
        scope: &'scope Scope<'scope, 'env>,
        queues: &'env Queues,
        excludes: &'env Excludes,
        threads: usize,
    ) -> Self {
        ReadAhead {
            scope,
            queues,
            excludes,
            unstarted: threads,
            members: 0,
            disk_reads: disk_reads(),
            cold_checks: 0,
            root: None,
            files: Vec::new(),
        }
    }

    /// Whether it is worth being told where the walk is, and what it wants. Call it for each member.
    pub fn is_cold(&mut self) -> bool {
        self.members += 1;
        if self.members.is_multiple_of(CHECK_EVERY) {
            let before = std::mem::replace(&mut self.disk_reads, disk_reads());
            let has_read = self.disk_reads > before;
            self.cold_checks =
                if has_read { COLD_CHECKS } else { self.cold_checks.saturating_sub(1) };
        }
        if self.cold_checks > 0 {
            for _ in 0..std::mem::take(&mut self.unstarted) {
                let (queues, excludes) = (self.queues, self.excludes);
                // The walk does as well without, only more slowly.
                let _ =
                    std::thread::Builder::new().spawn_scoped(self.scope, || queues.serve(excludes));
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

    /// A file is going to be read.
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

impl Drop for ReadAhead<'_, '_> {
    fn drop(&mut self) {
        self.queues.state().has_ended = true;
        self.queues.has_work.notify_all();
    }
}

impl Queues {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self, excludes: &Excludes) {
        while let Some(task) = self.next_task() {
            match task {
                Task::Fetch(files) => files.iter().for_each(|path| fetch(path)),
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

    /// Waits for one. After the walk has ended, only the files are still of use.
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

/// Looks at each entry of a directory, and returns those that are directories too. It follows no link.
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

/// Starts the reading of a file. It does not block on a FIFO that has taken the file's place.
fn fetch(path: &Path) {
    let flags =
        OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::NOFOLLOW;
    let Ok(file) = rustix::fs::open(path, flags, Mode::empty()) else { return };
    cfg_select! {
        any(target_os = "linux", target_os = "freebsd") => {
            let _ = rustix::fs::fadvise(file, 0, std::num::NonZero::new(FETCHED_BYTES), rustix::fs::Advice::WillNeed);
        }
        // A read that must wait makes the system read on.
        _ => {
            let _ = (rustix::io::pread(file, &mut [0], 0), FETCHED_BYTES);
        }
    }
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
        std::os::unix::fs::symlink("done", temp.path().join("link")).unwrap();
        let (queues, excludes) = (Queues::default(), Excludes::new(&["left-out".into()]).unwrap());
        std::thread::scope(|scope| {
            let mut ahead = ReadAhead::new(scope, &queues, &excludes, 0);
            ahead.start_input(temp.path(), b"t");
            ahead.enter(temp.path().join("here"));
            let expected = ["t", "t/here", "t/here/next", "t/z", "t/z/deep"];
            assert_eq!(listed(&queues, &excludes), expected.map(str::as_bytes));
        });
    }
}
