//! A worker's part in a transfer: it loads a job's extents, and gives their bytes to its sink.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::damage::OnDamage;
use crate::codec::Buffer;
use crate::error::{Cause, Error, Result};
use crate::model::{Extent, Loader, Location, Member, Position, Sink};
use crate::run::{Consume, Reporter, Worker};

#[derive(Clone, Copy, Default)]
pub struct TransferConfig {
    pub threads: usize,
    pub on_damage: OnDamage,
    /// A member that cannot be read, such as an encrypted one, fails the job instead of being
    /// skipped.
    pub needs_all: bool,
    /// Read and check whole blocks. This is best when most of each block is wanted.
    pub checks_blocks: bool,
    /// On a pipe: keep any block whose files were not all restored, since a later link or copy may
    /// need their contents.
    pub keeps_originals: bool,
    /// Keep loading a file after part of it has failed, to find every stream that is damaged.
    pub finds_all_damage: bool,
}

impl TransferConfig {
    pub fn new(threads: usize, on_damage: OnDamage) -> TransferConfig {
        TransferConfig { threads, on_damage, ..TransferConfig::default() }
    }
}

/// A member whose pieces are being loaded. The worker that loads the last piece finishes the
/// member.
pub struct PendingMember<F> {
    pub file: F,
    pub member: Member,
    pub contents: Option<Position>,
    /// The member's final size. On a pipe, it is known only when the last piece is queued.
    pub size: OnceLock<u64>,
    is_dropped: AtomicBool,
}

pub struct ExtentTask<F> {
    pub pending: Arc<PendingMember<F>>,
    /// Where in the file the extent begins.
    pub offset: u64,
    /// `None` unless the member is a regular file.
    pub extent: Option<Extent>,
}

pub struct LoadJob<F> {
    pub tasks: Vec<ExtentTask<F>>,
    pub weight: u64,
    pub block: Option<u32>,
    pub bytes: Option<Arc<Buffer>>,
    pub checks_block: bool,
    pub has_unwanted_files: bool,
}

impl<F> LoadJob<F> {
    pub fn new(block: Option<u32>, bytes: Option<Arc<Buffer>>) -> LoadJob<F> {
        let tasks = Vec::new();
        LoadJob { tasks, weight: 0, block, bytes, checks_block: false, has_unwanted_files: false }
    }
}

pub enum Event<O> {
    Output(O),
    Lost {
        name: Vec<u8>,
        contents: Option<Position>,
        /// `None` unless a stream has failed its check.
        location: Option<Location>,
        why: Error,
    },
    /// Damage to a block, which need not have cost a member.
    Fault(Error),
}

impl<F> PendingMember<F> {
    pub fn new(file: F, member: Member, contents: Option<Position>) -> Arc<PendingMember<F>> {
        let size = OnceLock::new();
        let is_dropped = AtomicBool::new(false);
        Arc::new(PendingMember { file, member, contents, size, is_dropped })
    }
}

pub struct LoadWorker<S> {
    pub loader: Box<dyn Loader>,
    pub sink: S,
    pub config: TransferConfig,
    pub reporter: Reporter,
}

impl<S: Sink> Worker for LoadWorker<S> {
    type Job = LoadJob<S::File>;
    type Output = Event<S::Output>;

    fn bytes_held(job: &Self::Job) -> usize {
        job.bytes.as_ref().map_or(0, |bytes| bytes.len())
            + job.tasks.len() * size_of::<PendingMember<S::File>>()
    }

    fn work(&mut self, job: Self::Job, send: &mut Consume<'_, Self::Output>) -> Result<()> {
        let holds_block = job.bytes.is_some();
        if let Some((number, bytes)) = job.block.zip(job.bytes) {
            self.loader.hold_block(number, bytes);
        }
        let checked = job.block.filter(|_| job.checks_block);
        let fault = checked.map(|number| self.loader.check_block(number)).transpose()?.flatten();
        let mut has_all = !job.has_unwanted_files;
        for task in job.tasks {
            let is_wanted = (self.config.finds_all_damage
                || !task.pending.is_dropped.load(Relaxed))
                && self.load_into_sink(&task, send)?;
            has_all &= is_wanted;
            task.pending.is_dropped.fetch_or(!is_wanted, Relaxed);
            // A restored file that its owner may not read cannot be the source of a later copy.
            has_all &= task.pending.member.meta.mode.is_none_or(|mode| mode & 0o400 != 0);
            if let Some(PendingMember { file, mut member, size, is_dropped, .. }) =
                Arc::into_inner(task.pending)
                && let (Some(size), false) = (size.into_inner(), is_dropped.into_inner())
            {
                member.size = size;
                has_all &= self.sink.finish(file, &member)?;
            }
        }
        self.loader.end_job();
        if !has_all && self.config.keeps_originals {
            self.loader.keep_block()?;
        }
        if holds_block {
            self.loader.release_block();
        }
        self.send_output(true, send)?;
        fault.map_or(Ok(()), |fault| send(Event::Fault(fault)))
    }
}

impl<S: Sink> LoadWorker<S> {
    /// Gives an extent to the sink. Returns false if its member is lost or skipped.
    fn load_into_sink(
        &mut self,
        ExtentTask { pending, offset, extent }: &ExtentTask<S::File>,
        send: &mut Consume<'_, Event<S::Output>>,
    ) -> Result<bool> {
        let PendingMember { file, member, .. } = &**pending;
        let Some(extent) = extent else { return self.sink.write(file, member, 0, &[]) };
        self.reporter.progress(extent.hole);
        let mut done = 0;
        loop {
            let bytes = match self.loader.load(extent, done) {
                Ok(bytes) => bytes,
                Err(why) => {
                    return self
                        .report_failure(pending, extent.location, why, send)
                        .map(|()| false);
                }
            };
            let at = offset.saturating_add(extent.hole).saturating_add(done);
            if !self.sink.write(file, member, at, bytes)? {
                return Ok(false);
            }
            self.reporter.progress(bytes.len() as u64);
            done += bytes.len() as u64;
            self.send_output(false, send)?;
            if done == extent.len {
                return Ok(true);
            }
        }
    }

    fn report_failure(
        &mut self,
        pending: &PendingMember<S::File>,
        location: Location,
        why: Error,
        send: &mut Consume<'_, Event<S::Output>>,
    ) -> Result<()> {
        let PendingMember { member, contents, is_dropped, .. } = pending;
        self.send_output(true, send)?;
        match why.cause() {
            Cause::Unreadable(_) if self.config.needs_all => Err(why.in_member(&member.name)),
            Cause::Unreadable(_) => {
                if !is_dropped.swap(true, Relaxed) {
                    self.reporter.skip(&member.name, why);
                }
                Ok(())
            }
            _ => send(Event::Lost {
                name: member.name.clone(),
                contents: *contents,
                location: Some(location),
                why,
            }),
        }
    }

    fn send_output(
        &mut self,
        is_last: bool,
        send: &mut Consume<'_, Event<S::Output>>,
    ) -> Result<()> {
        self.sink.take_output(is_last).map_or(Ok(()), |output| send(Event::Output(output)))
    }
}
