//! The shape of every job: one producer, parallel workers, and one consumer that keeps the order.
//!
//! ```text
//! produce ──jobs──► work ──┐
//!    │              work ──┤ one result channel for each job
//!    └──the result channels, in order──► consume
//! ```
//!
//! The queue of result channels is bounded, and that bounds the bytes in flight. When the consumer
//! stops, it drops that queue, which wakes the producer; the workers then run out of jobs.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam_channel::{Sender, bounded};
use rustix::process::{Resource, getrlimit};

use crate::error::{Error, ErrorKind, Result};

/// More would only use memory.
const MAX_THREADS: usize = 256;
/// Open files that a job needs in any case, and that each thread may add with its queued work.
const BASE_FILES: u64 = 24;
const FILES_PER_THREAD: u64 = 8;
/// They mostly wait, so there may be more of them than cores.
const READ_AHEAD_THREADS: u64 = 8;

/// How many workers to run when `asked` for so many, 0 meaning one for each core.
pub fn thread_count(asked: usize) -> usize {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    let affordable = spare_files() / FILES_PER_THREAD;
    (if asked == 0 { cores() } else { asked }).min(affordable.clamp(1, MAX_THREADS as u64) as usize)
}

/// How many threads may read ahead beside so many workers. Each has one file open.
pub fn read_ahead_threads(asked: usize) -> usize {
    let left = spare_files().saturating_sub(thread_count(asked) as u64 * FILES_PER_THREAD);
    left.min(READ_AHEAD_THREADS) as usize
}

fn spare_files() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).saturating_sub(BASE_FILES)
}

/// The producer's end of a pipeline.
pub struct Feed<'a, J> {
    submit: &'a mut dyn FnMut(J) -> Result<()>,
    /// Set when a later stage has failed. A producer that waits for input should watch it.
    pub stopped: &'a AtomicBool,
}

impl<J> Feed<'_, J> {
    /// Queues a job, waiting for room. An error must be passed up.
    pub fn submit(&mut self, job: J) -> Result<()> {
        (self.submit)(job)
    }
}

/// What a stage returns when another has failed first. The caller sees that failure instead.
pub fn stopped() -> Error {
    Error::new(ErrorKind::Io, "stopped")
}

/// Workers, each with its own reusable state.
pub struct Pipeline<W> {
    workers: Vec<W>,
    /// With one worker there are no threads at all.
    pool: Option<rayon::ThreadPool>,
}

impl<W: Send> Pipeline<W> {
    pub fn new(threads: usize, worker: impl Fn() -> Result<W>) -> Result<Pipeline<W>> {
        let workers = (0..thread_count(threads)).map(|_| worker()).collect::<Result<Vec<W>>>()?;
        let builder = rayon::ThreadPoolBuilder::new().num_threads(workers.len() + 1);
        let pool = (workers.len() > 1).then(|| builder.build()).transpose();
        let refused =
            |error| Error::new(ErrorKind::Io, format_args!("cannot start threads: {error}"));
        Ok(Pipeline { workers, pool: pool.map_err(refused)? })
    }

    /// Runs until every job is consumed. An error ends the run once the jobs before it are.
    pub fn run<J: Send, R: Send>(
        &mut self,
        produce: impl FnOnce(&mut Feed<'_, J>) -> Result<()> + Send,
        work: impl Fn(&mut W, J) -> Result<R> + Sync,
        mut consume: impl FnMut(R) -> Result<()>,
    ) -> Result<()> {
        let has_stopped = &AtomicBool::new(false);
        let Some(pool) = &self.pool else {
            let submit = &mut |job| consume(work(&mut self.workers[0], job)?);
            return produce(&mut Feed { submit, stopped: has_stopped });
        };

        let in_flight = 2 * self.workers.len();
        let (job_sender, jobs) = bounded::<(J, Sender<Result<R>>)>(in_flight);
        let (order_sender, order) = bounded(in_flight);
        let (mut produced, work) = (Ok(()), &work);
        pool.in_place_scope(|scope| {
            let produced = &mut produced;
            scope.spawn(move |_| {
                let submit = &mut |job| {
                    let (sender, result) = bounded(1);
                    order_sender.send(result).map_err(|_| stopped())?;
                    job_sender.send((job, sender)).map_err(|_| stopped())
                };
                *produced = produce(&mut Feed { submit, stopped: has_stopped });
            });
            for (worker, jobs) in self.workers.iter_mut().zip(std::iter::repeat(jobs)) {
                scope.spawn(move |_| {
                    for (job, result) in jobs.iter().filter(|_| !has_stopped.load(Relaxed)) {
                        let _ = result.send(work(worker, job));
                    }
                });
            }
            let consumed = order
                .into_iter()
                .try_for_each(|result| consume(result.recv().map_err(|_| stopped())??));
            has_stopped.store(true, Relaxed);
            consumed
        })?;
        produced
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Counts without end, and fails in one of the three stages.
    fn run(threads: usize, failing_stage: usize) -> (Vec<u32>, String) {
        let check = |stage, n| match stage == failing_stage && n == 50 {
            true => Err(Error::usage(stage)),
            false => Ok(n),
        };
        let mut seen = Vec::new();
        let result = Pipeline::new(threads, || Ok(())).unwrap().run(
            |feed| (0..).try_for_each(|n| feed.submit(check(0, n)?)),
            |(), n| check(1, n),
            |n| check(2, n).map(|n| seen.push(n)),
        );
        (seen, result.unwrap_err().to_string())
    }

    #[test]
    fn order_is_kept_and_a_failure_in_any_stage_ends_the_run() {
        for threads in [1, 2, 7] {
            for stage in 0..3 {
                assert_eq!(run(threads, stage), ((0..50).collect(), stage.to_string()));
            }
        }
    }
}
