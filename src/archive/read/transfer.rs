//! Moves members from a source to a sink. Every job that reads contents goes through this.
//!
//! The calling thread says which members are wanted, in order. Their extents are grouped into load
//! jobs. A worker loads the extents of one load job, and gives the bytes to its own instance of the
//! sink.

use std::collections::HashSet;
use std::sync::Arc;

use super::damage::Damage;
use super::load::{Event, ExtentTask, LoadJob, LoadWorker, PendingMember, TransferConfig};
use super::open::OpenArchive;
use crate::codec::Buffer;
use crate::error::{Error, Result};
use crate::model::{Access, Batch, Ending, Entry, EntryListener, Extent, Member, Position};
use crate::model::{ScanEvent, Sink, Snapshot};
use crate::run::{Consume, Pipeline, Reporter, stopped, thread_count, threads_within_memory};

/// A load job is submitted once its members add up to about this many bytes.
const JOB_BYTES: u64 = 2 << 20;
/// Even an empty member counts as this many bytes towards the size of a load job.
const MEMBER_BYTES: u64 = 4 << 10;
/// The limit for a load job that reads a single block. It is larger, so that two workers do not
/// both decode that block.
const BLOCK_JOB_BYTES: u64 = 64 << 20;

/// A small archive is cut into this many load jobs for each worker, to keep them all busy.
const JOBS_PER_WORKER: u64 = 4;
/// The smallest size that load jobs are cut down to for that purpose.
const MIN_JOB_BYTES: u64 = 512 << 10;

pub struct Transfer<'a, S: Sink> {
    pipeline: Pipeline<LoadWorker<S>>,
    pub config: TransferConfig,
    access: Access,
    reporter: Reporter,
    job: LoadJob<S::File>,
    /// The current load job has a file with references, whose extents may be in any blocks.
    is_scattered: bool,
    /// The source caches the bytes that references lead to. A file with references can then join
    /// the load job of its own block, and need not be treated as scattered.
    are_references_kept: bool,
    block_job_bytes: u64,
    checked_blocks: HashSet<u32>,
    /// When reading in one pass: the file whose next piece is expected.
    open: Option<Arc<PendingMember<S::File>>>,
    /// The first piece of the `open` file has announced that it may have references. Without that
    /// warning, an extraction from a pipe could not restore a file that has them.
    may_refer: bool,
    results: Results<'a, S::Output>,
}

struct Results<'a, O> {
    damage: Damage,
    on_output: Box<Consume<'a, O>>,
}

fn missing_piece() -> Error {
    Error::damaged("a piece of it is missing")
}

impl<O> Results<'_, O> {
    fn apply_event(&mut self, event: Event<O>) -> Result<()> {
        match event {
            Event::Output(output) => return (self.on_output)(output),
            Event::Lost { name, contents, location, why } => {
                return self.damage.lose_contents(name, contents, location, why);
            }
            Event::Fault(fault) => self.damage.fault(fault),
        }
        Ok(())
    }
}

impl<'a, S: Sink> Transfer<'a, S> {
    pub fn new(
        archive: &OpenArchive,
        config: TransferConfig,
        mut sink: impl FnMut() -> S,
        on_output: impl FnMut(S::Output) -> Result<()> + 'a,
    ) -> Result<Transfer<'a, S>> {
        let source = &archive.source;
        let reporter = &archive.reporter;
        source.check_key()?;
        let worker = || {
            let mut loader = source.clone().loader();
            loader.allow_spilling();
            Ok(LoadWorker { loader, sink: sink(), config, reporter: reporter.clone() })
        };
        let damage = Damage::new(config.on_damage, reporter);
        Ok(Transfer {
            pipeline: Pipeline::new(
                threads_within_memory(config.threads, || source.memory_per_loader()),
                worker,
            )?,
            config,
            access: source.access(),
            reporter: reporter.clone(),
            job: LoadJob::new(None, None),
            is_scattered: false,
            are_references_kept: false,
            block_job_bytes: if source.access() == Access::Streams {
                u64::MAX
            } else {
                BLOCK_JOB_BYTES
            },
            checked_blocks: HashSet::new(),
            open: None,
            may_refer: false,
            results: Results { damage, on_output: Box::new(on_output) },
        })
    }

    /// Makes load jobs small enough that members of these `sizes` keep every worker busy to the
    /// end.
    pub fn spread(
        &mut self,
        sizes: impl Iterator<Item = u64>,
        archive: &OpenArchive,
    ) -> Result<()> {
        let workers = thread_count(self.config.threads) as u64;
        if workers > 1 && self.access == Access::Blocks && !archive.source.properties()?.is_solid {
            let weight = sizes.map(|size| size.max(MEMBER_BYTES)).fold(0, u64::saturating_add);
            self.block_job_bytes =
                (weight / workers / JOBS_PER_WORKER).clamp(MIN_JOB_BYTES, BLOCK_JOB_BYTES);
        }
        Ok(())
    }

    /// Tells the source which stored bytes the members at `positions` borrow from other members, as
    /// copies or through references, so that it can cache them when they are first decoded.
    pub fn expect_borrowing(
        &mut self,
        positions: impl Iterator<Item = Position>,
        snapshot: &Snapshot,
        archive: &OpenArchive,
    ) {
        let mut extents = positions.flat_map(|position| snapshot.borrowed_extents(position));
        self.are_references_kept = archive.source.keep_when_decoded(&mut extents);
    }

    pub fn damage(&mut self) -> &mut Damage {
        &mut self.results.damage
    }

    /// Queues `member` for the sink. For a regular file, `contents` is the member that stores its
    /// bytes: the file itself, or the original of a link or a copy.
    pub fn send(
        &mut self,
        snapshot: &Snapshot,
        contents: Option<Position>,
        member: Member,
        file: S::File,
    ) -> Result<()> {
        if contents.is_some_and(|contents| !snapshot.is_whole(contents)) {
            return self.lose(&member.name, contents, missing_piece());
        }
        let all = contents.into_iter().flat_map(|contents| snapshot.spans(contents));
        // An empty file keeps one extent, for the loader to check.
        let is_empty = contents.is_some_and(|contents| snapshot.size(contents) == 0);
        let spans = all
            .enumerate()
            .filter(|(place, span)| span.extent.span() > 0 || (is_empty && *place == 0));
        let mut spans = spans.map(|(_, span)| span).peekable();
        let is_scattered = !self.are_references_kept
            && contents.is_some_and(|contents| snapshot.has_references(contents));
        if is_scattered && !self.is_scattered {
            self.submit()?;
            (self.job, self.is_scattered) = (LoadJob::new(None, None), true);
        }
        let pending = PendingMember::new(file, member, contents);
        pending.size.get_or_init(|| pending.member.size);
        let mut offset = 0;
        let mut own_len = 0;
        loop {
            let span = spans.next();
            let own = span.filter(|span| Some(span.owner) == contents && span.offset == own_len);
            if let Some(Extent { len: len @ 1.., location, .. }) = own.map(|own| own.extent) {
                own_len += len;
                if self.goes_by_blocks() && !is_scattered && self.job.block != Some(location.block)
                {
                    self.start_block(location.block, None)?;
                }
            }
            let extent = span.map(|span| span.extent);
            if spans.peek().is_none() {
                return self.push(ExtentTask { pending, offset, extent });
            }
            self.push(ExtentTask { pending: pending.clone(), offset, extent })?;
            offset += extent.unwrap_or_default().span();
        }
    }

    /// Reads the archive in one pass, and applies its entries to `snapshot`. `begin` is called for
    /// each new member. If it returns a sink file, the member is sent to the sink, without the
    /// bytes that it only has references to.
    ///
    /// The outer result is an error of the transfer itself. The inner one is how the archive ended.
    /// Even if that is an error, every member before it has been finished.
    pub fn stream(
        &mut self,
        archive: &OpenArchive,
        snapshot: &mut Snapshot,
        mut begin: impl FnMut(&mut Self, &Snapshot, Position, &Entry) -> Result<Option<S::File>>,
    ) -> Result<Result<Ending>> {
        let mut failure = None;
        let ending = archive.scan(&mut |step| {
            let done = match step {
                None => self.pipeline.poll(&mut |event| self.results.apply_event(event)),
                Some(ScanEvent::NewSegment(gap)) => {
                    snapshot.start_segment(gap);
                    self.lose_open_file()
                }
                Some(step @ ScanEvent::Expect(_)) => step.replay(snapshot),
                Some(ScanEvent::Batch(block)) => self.stream_block(block, snapshot, &mut begin),
            };
            // Keep this error aside, so that the source does not mistake it for its own.
            done.map_err(|error| {
                failure = Some(error);
                stopped()
            })
        });
        if let Some(error) = failure {
            return Err(error);
        }
        // An interrupted `add` may end inside a file. That is not damage to the file.
        match ending {
            Ok(Ending::Unfinished) | Err(_) => self.open = None,
            Ok(_) => self.lose_open_file()?,
        }
        self.drain().map(|()| ending)
    }

    fn stream_block(
        &mut self,
        Batch { block: number, entries, bytes }: Batch,
        snapshot: &mut Snapshot,
        begin: &mut impl FnMut(&mut Self, &Snapshot, Position, &Entry) -> Result<Option<S::File>>,
    ) -> Result<()> {
        self.start_block(number, bytes)?;
        for entry in entries {
            let applied = snapshot.apply(&entry)?;
            let Entry { piece, extent, .. } = entry;
            let position = applied.position;
            let extent = (snapshot.contents(position) == Some(position)).then_some(extent);
            if applied.is_first {
                self.lose_open_file()?;
                self.may_refer = entry.may_refer;
                let file = begin(self, snapshot, position, &entry)?;
                self.open = file.map(|file| PendingMember::new(file, entry.member, Some(position)));
            }
            let pending = if piece.has_next { self.open.clone() } else { self.open.take() };
            let Some(pending) = pending else {
                self.job.has_unwanted_files |= extent.is_some_and(|extent| extent.len > 0);
                continue;
            };
            if !entry.references.is_empty() && !self.may_refer {
                self.open = None;
                let why =
                    Error::damaged("it has a reference that its first piece does not announce");
                self.lose(&pending.member.name, Some(position), why)?;
                continue;
            }
            if !piece.has_next && snapshot.is_whole(position) {
                pending.size.get_or_init(|| extent.map_or(0, |_| snapshot.size(position)));
            } else if !piece.has_next {
                self.lose(&pending.member.name, Some(position), missing_piece())?;
                continue;
            }
            self.push(ExtentTask { pending, offset: applied.offset, extent })?;
        }
        self.submit()?;
        self.job = LoadJob::new(None, None);
        Ok(())
    }

    /// Queues a check of each block in `0..count` that has not been checked while loading members.
    pub fn check_other_blocks(&mut self, count: u32) -> Result<()> {
        for block in 0..count {
            if !self.checked_blocks.contains(&block) {
                self.start_block(block, None)?;
            }
        }
        Ok(())
    }

    /// Waits until every member that has been sent is finished.
    pub fn drain(&mut self) -> Result<()> {
        self.submit()?;
        self.pipeline.drain(&mut |event| self.results.apply_event(event))
    }

    /// Stops the workers, and returns the record of damage.
    pub fn into_damage(self) -> Damage {
        self.results.damage
    }

    /// Waits for all members, and fails if there has been any damage.
    pub fn finish(mut self) -> Result<()> {
        let drained = self.drain();
        self.into_damage().verdict(drained)
    }

    fn goes_by_blocks(&self) -> bool {
        matches!(self.access, Access::Blocks | Access::Streams)
    }

    fn lose_open_file(&mut self) -> Result<()> {
        let Some(pending) = self.open.take() else { return Ok(()) };
        self.lose(&pending.member.name, pending.contents, missing_piece())
    }

    /// Reports a lost member. It drains the workers first, so that losses are reported in order.
    fn lose(&mut self, name: &[u8], contents: Option<Position>, why: Error) -> Result<()> {
        self.drain()?;
        self.results.apply_event(Event::Lost { name: name.into(), contents, location: None, why })
    }

    fn start_block(&mut self, number: u32, bytes: Option<Arc<Buffer>>) -> Result<()> {
        // Members so far that need no block, such as directories, can share the next block's job.
        if self.job.block.is_some() || std::mem::take(&mut self.is_scattered) {
            self.submit()?;
        }
        (self.job.block, self.job.bytes) = (Some(number), bytes);
        self.job.checks_block = self.config.checks_blocks && self.checked_blocks.insert(number);
        Ok(())
    }

    fn push(&mut self, task: ExtentTask<S::File>) -> Result<()> {
        let extent = task.extent.unwrap_or_default();
        self.reporter.reserve(extent.span())?;
        self.job.weight = self.job.weight.saturating_add(extent.len.max(MEMBER_BYTES));
        self.job.tasks.push(task);
        let is_one_block =
            (self.goes_by_blocks() && !self.is_scattered) || self.job.bytes.is_some();
        let max_bytes = if is_one_block { self.block_job_bytes } else { JOB_BYTES };
        if self.job.weight >= max_bytes { self.submit() } else { Ok(()) }
    }

    fn submit(&mut self) -> Result<()> {
        let keeps_block = self.job.has_unwanted_files && self.config.keeps_originals;
        if self.job.tasks.is_empty() && !self.job.checks_block && !keeps_block {
            return Ok(());
        }
        let rest_of_block = LoadJob::new(self.job.block, self.job.bytes.clone());
        let job = std::mem::replace(&mut self.job, rest_of_block);
        self.pipeline.submit(job, &mut |event| self.results.apply_event(event))
    }
}
