//! The shape of every command: one thread submits jobs to the workers, and takes their results in
//! the same order.
//!
//! ```text
//! submit ──jobs──► worker ──┐
//!    │             worker ──┤ one channel of results for each job
//!    └──those channels, in order──► consume
//! ```
//!
//! The jobs that wait for a worker are bounded in number and in bytes, and each channel is short,
//! which bounds the memory. A worker whose channel is full waits until its job is the oldest. That
//! cannot deadlock: the oldest job was taken first, so it always has a worker.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::background::stopped;
use super::channel::{Receiver, Sender, TryRecvError, bounded, unbounded};
use super::threads::{Pool, thread_count};
use crate::error::Result;

/// One thread's reusable state, and what it does with a job.
pub trait Worker: Send + 'static {
    type Job: Send + 'static;
    type Output: Send + 'static;

    fn work(&mut self, job: Self::Job, send: &mut Consume<'_, Self::Output>) -> Result<()>;

    /// About the most memory, in bytes, that a job or its outputs take while they wait.
    fn bytes_held(_job: &Self::Job) -> usize {
        0
    }
}

/// The jobs in flight hold at most this many bytes, not counting one job for each worker.
const MAX_QUEUED_BYTES: usize = 32 << 20;

/// The capacity of a job's channel. It has room for a packed batch, its progress and the end of the
/// job, so that a worker can usually go on to its next job without waiting.
const OUTPUTS_PER_JOB: usize = 3;

pub type Consume<'a, T> = dyn FnMut(T) -> Result<()> + 'a;

/// One of a job's outputs, or `None` when it is done.
type Message<T> = Result<Option<T>>;
/// A job, and where its outputs go.
type Queued<W> = (<W as Worker>::Job, Sender<Message<<W as Worker>::Output>>);

/// Workers that do jobs in parallel, and return the outputs in order. Any call may return the error
/// of an earlier job. After that, the pipeline must only be dropped.
pub enum Pipeline<W: Worker> {
    /// With one worker there are no threads at all.
    Inline(W),
    Threads(Threads<W>),
}

pub struct Threads<W: Worker> {
    jobs: Option<Sender<Queued<W>>>,
    /// Each job's outputs, and the bytes that it holds.
    in_flight: VecDeque<(Receiver<Message<W::Output>>, usize)>,
    workers: usize,
    has_stopped: Arc<AtomicBool>,
    /// Dropping this waits for the workers.
    _pool: Pool,
}

impl<W: Worker> Pipeline<W> {
    pub fn new(threads: usize, mut worker: impl FnMut() -> Result<W>) -> Result<Pipeline<W>> {
        let count = thread_count(threads);
        let Some(pool) = (count > 1).then(|| Pool::up_to(count)).flatten() else {
            return worker().map(Pipeline::Inline);
        };
        let workers = (0..pool.size()).map(|_| worker()).collect::<Result<_>>()?;
        Ok(Pipeline::Threads(Threads::start(workers, pool)))
    }

    /// Moves an inline worker to a thread of its own, if one can be started, so that it runs in
    /// parallel with the thread that submits.
    pub fn on_own_thread(self) -> Pipeline<W> {
        match self {
            Pipeline::Inline(worker) if let Some(pool) = Pool::up_to(1) => {
                Pipeline::Threads(Threads::start(vec![worker], pool))
            }
            unchanged => unchanged,
        }
    }

    /// Queues a job. It consumes all outputs that are ready, and waits for more if there is no
    /// room.
    pub fn submit(&mut self, job: W::Job, consume: &mut Consume<'_, W::Output>) -> Result<()> {
        match self {
            Pipeline::Inline(worker) => worker.work(job, consume),
            Pipeline::Threads(threads) => {
                let (sender, outputs) = bounded(OUTPUTS_PER_JOB);
                threads.in_flight.push_back((outputs, W::bytes_held(&job)));
                let jobs = threads.jobs.as_ref().ok_or_else(stopped)?;
                jobs.send((job, sender))?;
                threads.consume(threads.most_in_flight(), consume)
            }
        }
    }

    /// Consumes the outputs that are ready.
    pub fn poll(&mut self, consume: &mut Consume<'_, W::Output>) -> Result<()> {
        self.consume_until(usize::MAX, consume)
    }

    /// Waits until every job is done and consumed.
    pub fn drain(&mut self, consume: &mut Consume<'_, W::Output>) -> Result<()> {
        self.consume_until(0, consume)
    }

    fn consume_until(&mut self, left: usize, consume: &mut Consume<'_, W::Output>) -> Result<()> {
        match self {
            Pipeline::Inline(_) => Ok(()),
            Pipeline::Threads(threads) => threads.consume(left, consume),
        }
    }
}

fn serve<W: Worker>(mut worker: W, queue: Receiver<Queued<W>>, has_stopped: &AtomicBool) {
    for (job, outputs) in queue.iter().filter(|_| !has_stopped.load(Relaxed)) {
        let send = &mut |output| outputs.send(Ok(Some(output)));
        let done = worker.work(job, send);
        let _ = outputs.send(done.map(|()| None));
    }
}

impl<W: Worker> Threads<W> {
    fn start(workers: Vec<W>, pool: Pool) -> Threads<W> {
        let count = workers.len();
        let (jobs, queue) = unbounded();
        let has_stopped = Arc::new(AtomicBool::new(false));
        for worker in workers {
            let queue = queue.clone();
            let has_stopped = has_stopped.clone();
            pool.spawn(move || serve(worker, queue, &has_stopped));
        }
        Threads {
            jobs: Some(jobs),
            in_flight: VecDeque::new(),
            workers: count,
            has_stopped,
            _pool: pool,
        }
    }

    /// How many of the latest jobs may stay in flight.
    fn most_in_flight(&self) -> usize {
        let queued = self.in_flight.iter().rev().skip(self.workers).take(self.workers);
        let totals = queued.scan(0, |total, (_, bytes)| {
            *total += bytes;
            Some(*total)
        });
        self.workers + totals.take_while(|&total| total <= MAX_QUEUED_BYTES).count()
    }

    /// Consumes what is ready, and waits for more while more than `left` jobs are in flight.
    fn consume(&mut self, left: usize, consume: &mut Consume<'_, W::Output>) -> Result<()> {
        while let Some((oldest, _)) = self.in_flight.front() {
            let message = match oldest.try_recv() {
                Err(TryRecvError::Empty) if self.in_flight.len() <= left => break,
                Err(_) => oldest.recv()?,
                Ok(message) => message,
            };
            match message? {
                Some(output) => consume(output)?,
                None => _ = self.in_flight.pop_front(),
            }
        }
        Ok(())
    }
}

impl<W: Worker> Drop for Threads<W> {
    /// Makes the workers end, however much is queued.
    fn drop(&mut self) {
        self.has_stopped.store(true, Relaxed);
        self.jobs = None;
        self.in_flight.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Error;

    /// Sends each job's number five times, and fails on the number that it holds.
    struct Repeater(u32);

    impl Worker for Repeater {
        type Job = u32;
        type Output = u32;

        fn work(&mut self, number: u32, send: &mut Consume<'_, u32>) -> Result<()> {
            if number == self.0 {
                return Err(Error::usage("worker"));
            }
            (0..5).try_for_each(|_| send(number))
        }
    }

    #[test]
    fn order_is_kept_and_the_first_failure_ends_the_run() {
        for threads in [1, 2, 7] {
            for (bad_job, bad_output, culprit) in [(50, 51, "worker"), (51, 50, "consumer")] {
                let mut pipeline = Pipeline::new(threads, || Ok(Repeater(bad_job))).unwrap();
                let mut seen = Vec::new();
                let mut consume = |number| {
                    if number == bad_output {
                        return Err(Error::usage("consumer"));
                    }
                    seen.push(number);
                    Ok(())
                };
                let error = (0..).try_for_each(|job| pipeline.submit(job, &mut consume));
                assert_eq!(error.unwrap_err().to_string(), culprit);
                assert_eq!(seen, (0..50).flat_map(|number| [number; 5]).collect::<Vec<_>>());
            }
        }
    }
}
