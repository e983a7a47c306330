//! Decodes ranges of an archive's stored bytes on worker threads, for callers that need the bytes
//! and not whole members. The caller queues *tasks*, and a worker takes a group of them as one
//! *job*.

use std::sync::Arc;

use crate::error::Result;
use crate::model::{Extent, Loader, Source};
use crate::run::{Consume, Pipeline, Worker, threads_within_memory};

/// Once a job has this many bytes, it ends with the current bundle. Two workers then seldom decode
/// the same stream.
const JOB_BYTES: u64 = 2 << 20;
/// At this many bytes, a job ends even in the middle of a bundle.
const MAX_JOB_BYTES: u64 = 16 << 20;
/// Each task counts as at least this many bytes.
const TASK_BYTES: u64 = 512;

/// What a worker does with a job.
pub type Work<T, O> = fn(&mut dyn Loader, Vec<T>) -> Result<O>;

/// Groups tasks into jobs, and gives back their outputs in order.
pub struct Loading<T: Send + 'static, O: Send + 'static> {
    pipeline: Pipeline<LoadingWorker<T, O>>,
    tasks: Vec<T>,
    weight: u64,
    /// The bundle of the last task that has bytes.
    block: u32,
}

impl<T: Send, O: Send> Loading<T, O> {
    pub fn new(source: Arc<dyn Source>, threads: usize, work: Work<T, O>) -> Result<Self> {
        let threads = threads_within_memory(threads, || source.memory_per_loader());
        let worker = || {
            let mut loader = source.clone().loader();
            loader.allow_spilling();
            Ok(LoadingWorker { loader, work })
        };
        Ok(Loading {
            pipeline: Pipeline::new(threads, worker)?,
            tasks: Vec::new(),
            weight: 0,
            block: 0,
        })
    }

    /// Queues a task, which is going to load `extent` if it has one.
    pub fn push(
        &mut self,
        task: T,
        extent: Option<Extent>,
        consume: &mut Consume<'_, O>,
    ) -> Result<()> {
        let block = extent.map_or(self.block, |extent| extent.location.block);
        if self.weight >= if block == self.block { MAX_JOB_BYTES } else { JOB_BYTES } {
            self.submit(consume)?;
        }
        self.block = block;
        self.weight += extent.map_or(0, |extent| extent.len).max(TASK_BYTES);
        self.tasks.push(task);
        Ok(())
    }

    /// Waits until every task is done, and its output consumed.
    pub fn drain(&mut self, consume: &mut Consume<'_, O>) -> Result<()> {
        self.submit(consume)?;
        self.pipeline.drain(consume)
    }

    fn submit(&mut self, consume: &mut Consume<'_, O>) -> Result<()> {
        if self.tasks.is_empty() {
            return Ok(());
        }
        let job = (std::mem::take(&mut self.tasks), std::mem::take(&mut self.weight));
        self.pipeline.submit(job, consume)
    }
}

struct LoadingWorker<T, O> {
    loader: Box<dyn Loader>,
    work: Work<T, O>,
}

impl<T: Send + 'static, O: Send + 'static> Worker for LoadingWorker<T, O> {
    /// Tasks, and their weight.
    type Job = (Vec<T>, u64);
    type Output = O;

    fn bytes_held((_, weight): &Self::Job) -> usize {
        *weight as usize
    }

    fn work(&mut self, (tasks, _): Self::Job, send: &mut Consume<'_, O>) -> Result<()> {
        send((self.work)(&mut *self.loader, tasks)?)
    }
}
