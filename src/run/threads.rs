//! How many threads to use, and the pool that they run in.

use std::sync::Mutex;

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::error::{Error, ErrorKind, Result};
use crate::sync::lock;
use crate::sys::process;

/// The most workers. More would only use memory.
const MAX_THREADS: u64 = 256;
/// How many open files a job needs, apart from its workers.
const BASE_FILES: u64 = 24;
/// How many more open files each worker may need, with its queued work.
const FILES_PER_THREAD: u64 = 8;
/// The memory that a job needs apart from its workers: for its queues, its index and its caches.
const BASE_MEMORY: u64 = 100 << 20;
/// The most threads that read ahead of a walk. They mostly wait for the disk, so there may be more
/// of them than cores.
const READ_AHEAD_THREADS: u64 = 8;

/// How many workers to run when `asked` for this many, 0 meaning one for each core. The limit on
/// open files may lower the number.
pub fn thread_count(asked: usize) -> usize {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    let affordable = (spare_files() / FILES_PER_THREAD).clamp(1, MAX_THREADS);
    (if asked == 0 { cores() } else { asked }).min(affordable as usize)
}

/// Returns `asked`, unless it is 0. Then it returns the number of cores, lowered to what the
/// available memory allows if each thread takes `per_thread` bytes. If `per_thread` is 0 too, the
/// result stays 0.
pub fn threads_within_memory(asked: usize, per_thread: impl FnOnce() -> u64) -> usize {
    match (asked == 0).then(per_thread) {
        None | Some(0) => asked,
        Some(bytes) => thread_count(0).min(threads_that_fit(process::available_memory(), bytes)),
    }
}

fn threads_that_fit(memory: Option<u64>, per_thread: u64) -> usize {
    let count =
        memory.map_or(MAX_THREADS, |memory| memory.saturating_sub(BASE_MEMORY) / per_thread);
    count.clamp(1, MAX_THREADS) as usize
}

/// How many threads may read ahead beside the workers. Each has one file open.
pub fn read_ahead_threads(asked: usize) -> usize {
    let left = spare_files().saturating_sub(thread_count(asked) as u64 * FILES_PER_THREAD);
    left.min(READ_AHEAD_THREADS) as usize
}

/// How many of `count` more threads the system allows, found by starting them. This is for a
/// library that starts its own threads, and fails if it cannot.
pub fn startable_threads(count: usize) -> usize {
    let gate = Mutex::new(());
    std::thread::scope(|scope| {
        let closed = lock(&gate);
        let start = |_| std::thread::Builder::new().spawn_scoped(scope, || drop(lock(&gate))).ok();
        let threads: Vec<_> = (0..count).map_while(start).collect();
        drop(closed);
        threads.into_iter().filter_map(|thread| thread.join().ok()).count()
    })
}

fn spare_files() -> u64 {
    process::max_open_files().saturating_sub(BASE_FILES)
}

/// A pool of rayon's threads. Dropping it waits for its tasks, so that no work outlives a job.
pub struct Pool {
    threads: rayon_core::ThreadPool,
    /// A channel for waiting on the tasks. Each task holds a clone of the sender. Nothing is sent:
    /// the channel closes when the last task ends.
    running: Option<(Sender<()>, Receiver<()>)>,
}

impl Pool {
    pub fn new(count: usize) -> Result<Pool> {
        // A task that panics drops its channels, and so fails its job. It need not abort the
        // process.
        let threads =
            rayon_core::ThreadPoolBuilder::new().num_threads(count).panic_handler(drop).build();
        let refused =
            |error| Error::new(ErrorKind::Io, format_args!("cannot start threads: {error}"));
        Ok(Pool { threads: threads.map_err(refused)?, running: Some(bounded(0)) })
    }

    /// A pool of `count` threads, or of fewer if the system refuses that many. It is `None` if no
    /// thread can be started, and the caller then does the work itself.
    pub fn up_to(count: usize) -> Option<Pool> {
        let halves = std::iter::successors(Some(count), |count| Some(count / 2));
        halves.take_while(|&count| count > 0).find_map(|count| Pool::new(count).ok())
    }

    /// A pool of up to `count - 1` threads, to work beside the calling thread. It is `None` if none
    /// are needed or can be started; [`share_out`] then does all the work itself.
    pub fn of_helpers(count: usize) -> Option<Pool> {
        Pool::up_to(count.saturating_sub(1))
    }

    pub fn size(&self) -> usize {
        self.threads.current_num_threads()
    }

    pub fn spawn(&self, task: impl FnOnce() + Send + 'static) {
        let sender = self.running.as_ref().map(|(sender, _)| sender.clone());
        self.threads.spawn(move || {
            task();
            drop(sender);
        });
    }

    /// Lets the tasks run on, with nobody waiting for them.
    pub fn detach(mut self) {
        self.running = None;
    }

    /// Runs `background` in the pool while this thread runs `foreground`, and waits for both.
    pub fn join<T>(&self, background: impl FnOnce() + Send, foreground: impl FnOnce() -> T) -> T {
        self.threads.in_place_scope(|scope| {
            scope.spawn(|_| background());
            foreground()
        })
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if let Some((sender, closed)) = self.running.take() {
            drop(sender);
            let _ = closed.recv();
        }
    }
}

/// Does `jobs` on this thread and the `helpers`, in no fixed order. Each thread takes one item of
/// `states` for itself, so there must be enough for all. It then takes one job after another until
/// none are left.
pub fn share_out<S, J>(
    helpers: Option<&Pool>,
    states: impl Iterator<Item = S> + Send,
    jobs: impl Iterator<Item = J> + Send,
    work: impl Fn(&mut S, J) + Sync,
) {
    let states = Mutex::new(states);
    let jobs = Mutex::new(jobs);
    let serve = || {
        let mut state = lock(&states).next().expect("there is a state for each thread");
        std::iter::from_fn(|| lock(&jobs).next()).for_each(|job| work(&mut state, job));
    };
    let Some(pool) = helpers else { return serve() };
    pool.threads.in_place_scope(|scope| {
        scope.spawn_broadcast(|_, _| serve());
        serve();
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_limits_the_threads_unless_a_number_is_asked_for() {
        let counts = [50, 512, 1024].map(|mib| threads_that_fit(Some(mib << 20), 300 << 20));
        assert_eq!(counts, [1, 1, 3]);
        assert_eq!(threads_within_memory(0, || u64::MAX), 1);
        assert_eq!(threads_within_memory(7, || u64::MAX), 7);
    }
}
