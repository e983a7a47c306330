//! An archive that is being written, in any format. Its members come from walks or from memory.
//!
//! ```text
//! walk ───► batcher ────┐
//!                       ├─► [workers: read, step, compress] ─► the format's writer, in order
//! memory ─► batcher ────┘
//! ```

use std::sync::Arc;

use super::batches::{BATCH_ENTRIES, Sizes, TreeBatch, batch_members};
use super::from_memory::write_with_stdin;
use super::links::{LostOriginals, has_links};
use super::output::OpenOutput;
use super::plan::{ParityTarget, Plan};
use super::sizing::{method_for, with_total};
use super::worker::{PackInput, PackJob, PackOutput, PackWorker};
use crate::archive::dedup::DedupStep;
use crate::archive::step::BatchStep;
use crate::codec::Method;
use crate::error::{Error, Result};
use crate::format::lab::LabWriter;
use crate::format::stook::frame::Frame;
use crate::format::stook::{SegmentConfig, StookWriter};
use crate::format::tar::TarWriter;
use crate::format::zip::ZipWriter;
use crate::format::{ArchiveFormat, Container};
use crate::model::{Batch, Body, Destination, Entry, Member, Packer, Writer};
use crate::run::{BatchSink, Batcher, Pipeline, Pool, Reporter, Turns};
use crate::run::{WriteProgress, stopped, thread_count};
use crate::tree::MemberSource;

/// Everything needed to start a writer, except the dictionary of a codec that trains one.
pub struct Setup<'a> {
    pub plan: Plan,
    pub segment: SegmentConfig,
    pub step: Option<Arc<dyn BatchStep>>,
    pub out: OpenOutput<'a>,
    pub reporter: Reporter,
}

impl<'a> Setup<'a> {
    /// The setup for a new archive. It has a step only if the plan deduplicates.
    pub fn new(
        plan: Plan,
        segment: SegmentConfig,
        out: OpenOutput<'a>,
        reporter: &Reporter,
    ) -> Self {
        let step = plan.stores_once().then(|| Arc::new(DedupStep::new(<_>::default(), &plan)) as _);
        Setup { plan, segment, step, out, reporter: reporter.clone() }
    }

    /// Writes all of `source`, and then records the names in `deleted` as deleted. The output is
    /// then ready to be committed.
    pub fn write_all(
        self,
        source: &dyn MemberSource,
        deleted: Vec<Vec<u8>>,
    ) -> Result<OpenOutput<'a>> {
        if let Some(member) = self.plan.stdin.clone() {
            return write_with_stdin(self, source, deleted, member);
        }
        let reporter = self.reporter.clone();
        with_total(source, &reporter, || {
            let method = method_for(self.plan.settings.codec, source)?;
            let mut writer = self.start(method)?;
            writer.append_members(source)?;
            writer.append_deletions(deleted.into_iter())?;
            writer.finish()
        })
    }

    /// See [`SegmentConfig::empty_bundle`].
    pub fn first_bundle(&self) -> Frame {
        self.segment.empty_bundle(self.plan.settings)
    }

    /// Starts the workers, and the format's writer.
    pub fn start(self, method: Method) -> Result<ArchiveWriter<'a>> {
        let Setup { plan, segment, step, mut out, reporter } = self;
        let threads = thread_count(plan.threads);
        if threads > 1 {
            out.encrypt_on_own_thread();
        }
        let container = plan.format.container();
        let pipeline = match container {
            Container::Stook => {
                let is_deduplicated = segment.is_deduplicated || plan.stores_once();
                let target = ParityTarget {
                    is_encrypted: out.is_encrypted(),
                    is_addition: segment.is_addition,
                };
                let parity = target.parity(plan.settings.parity, threads);
                let segment = SegmentConfig { is_deduplicated, ..segment };
                let writer = StookWriter::new(segment, plan.settings, parity, method);
                AnyPipeline::Stook(Compression::start(writer, &plan, &reporter)?)
            }
            Container::Tar => {
                let filter = plan.format.filter().map(|filter| (filter, plan.level.unwrap_or(0)));
                let writer = TarWriter::new(filter, threads)?;
                AnyPipeline::Other(Compression::start(writer, &plan, &reporter)?)
            }
            Container::Zip => {
                let writer = ZipWriter::new(plan.level, plan.is_reproducible(), &out);
                AnyPipeline::Other(Compression::start(writer, &plan, &reporter)?)
            }
            Container::LabLzw | Container::LabRle => {
                let writer =
                    LabWriter::new(container.dialect(plan.fresh_dictionary), reporter.clone());
                AnyPipeline::Other(Compression::start(writer, &plan, &reporter)?)
            }
            Container::SevenZip | Container::Deb | Container::Single => {
                unreachable!("no plan has a format that is only read")
            }
        };
        let format = plan.format;
        let sizes = plan.sizes();
        Ok(ArchiveWriter {
            format,
            sizes,
            threads,
            pipeline,
            step,
            turns: Turns::default(),
            out,
            reporter,
        })
    }
}

pub struct ArchiveWriter<'a> {
    format: ArchiveFormat,
    sizes: Sizes,
    threads: usize,
    pipeline: AnyPipeline,
    step: Option<Arc<dyn BatchStep>>,
    /// Gives each batch its turn in the step.
    turns: Turns,
    out: OpenOutput<'a>,
    reporter: Reporter,
}

impl<'a> ArchiveWriter<'a> {
    /// Stores all of `source`. If several threads are allowed, the walk runs on one of its own.
    pub fn append_members(&mut self, source: &dyn MemberSource) -> Result<()> {
        let sizes = self.sizes;
        let reporter = self.reporter.clone();
        let threads = self.threads;
        let refusal = self.format.container().capabilities().refusal;
        let reader = source.tree().reader(&reporter)?;
        let lost = LostOriginals::default();
        let mut link_turns = Turns::default();
        let mut append = |batch: TreeBatch| {
            let link_turn = has_links(&batch.entries).then(|| link_turns.next());
            self.submit(PackInput::Unread {
                reader: reader.clone().into(),
                batch,
                lost: lost.clone(),
                link_turn,
            })
        };
        let walk = |submit: &mut dyn FnMut(TreeBatch) -> Result<()>| {
            batch_members(source, sizes, refusal, &lost, &reporter, submit)
        };
        let Some(pool) = Pool::of_helpers(threads.min(2)) else { return walk(&mut append) };
        let (sender, batches) = crossbeam_channel::bounded(1);
        let mut walked = Ok(());
        let walk = || walked = walk(&mut move |batch| sender.send(batch).map_err(|_| stopped()));
        pool.join(walk, || batches.into_iter().try_for_each(append))?;
        walked
    }

    /// Records these names as deleted.
    pub fn append_deletions(&mut self, names: impl Iterator<Item = Vec<u8>>) -> Result<()> {
        let mut entries = names.map(|name| Entry::new(Member::new(name, Body::Deleted))).peekable();
        while entries.peek().is_some() {
            let entries = entries.by_ref().take(BATCH_ENTRIES).collect();
            self.take_batch(Batch { block: 0, entries, bytes: None })?;
        }
        Ok(())
    }

    /// Writes a ready-made frame to a stook archive, after all the batches so far.
    pub fn append_frame(&mut self, frame: &Frame) -> Result<()> {
        self.pipeline.drained_stook(&mut self.out)?.write_frame(frame, &mut self.out)
    }

    /// Ends a segment of a stook archive, with `closing_frames` after its bundles. Another segment
    /// may follow.
    pub fn end_segment(&mut self, closing_frames: &mut dyn Iterator<Item = Frame>) -> Result<()> {
        self.pipeline.drained_stook(&mut self.out)?.end_segment(closing_frames, &mut self.out)
    }

    /// Wraps the writer in a batcher, which takes members from memory.
    pub fn into_batcher(self) -> Batcher<ArchiveWriter<'a>> {
        let limits = self.sizes.limits_in_memory();
        Batcher::new(self, limits, Reporter::default())
    }

    /// Writes the end of the archive. The output is then ready to be committed.
    pub fn finish(mut self) -> Result<OpenOutput<'a>> {
        self.pipeline.get().drain(&mut self.out)?;
        match self.step.take() {
            Some(step) => step.close(&mut |frames| self.end_segment(frames))?,
            None => self.pipeline.get().finish(&mut self.out)?,
        }
        Ok(self.out)
    }

    /// The output, after [`ArchiveWriter::end_segment`] has ended the last segment.
    pub fn into_output(self) -> OpenOutput<'a> {
        self.out
    }

    fn submit(&mut self, input: PackInput) -> Result<()> {
        let step = self.step.clone().map(|step| (step, self.turns.next()));
        self.pipeline.get().submit(PackJob { input, step }, &mut self.out)
    }
}

impl BatchSink for ArchiveWriter<'_> {
    fn take_batch(&mut self, Batch { entries, bytes, .. }: Batch) -> Result<()> {
        self.submit(PackInput::Read(entries, bytes.unwrap_or_default()))
    }
}

enum AnyPipeline {
    Stook(Box<Compression<StookWriter>>),
    Other(Box<dyn FormatPipeline>),
}

impl AnyPipeline {
    fn get(&mut self) -> &mut dyn FormatPipeline {
        match self {
            AnyPipeline::Stook(pipeline) => &mut **pipeline,
            AnyPipeline::Other(pipeline) => &mut **pipeline,
        }
    }

    /// The writer of a stook archive, once it has written all the batches so far.
    fn drained_stook(&mut self, out: &mut dyn Destination) -> Result<&mut StookWriter> {
        let AnyPipeline::Stook(pipeline) = self else {
            return Err(Error::usage("only a stook archive has frames"));
        };
        pipeline.drain(out)?;
        Ok(&mut pipeline.writer)
    }
}

/// The methods of a [`Compression`], as a trait object that hides the type of its writer.
trait FormatPipeline {
    fn submit(&mut self, job: PackJob, out: &mut dyn Destination) -> Result<()>;
    fn drain(&mut self, out: &mut dyn Destination) -> Result<()>;
    fn finish(&mut self, out: &mut dyn Destination) -> Result<()>;
}

/// A format's writer, and the workers that feed it.
struct Compression<W: Writer> {
    writer: W,
    pipeline: Pipeline<PackWorker<W::Packer>>,
    progress: WriteProgress,
}

impl<W: Writer> Compression<W> {
    fn start(writer: W, plan: &Plan, reporter: &Reporter) -> Result<Box<Compression<W>>> {
        let keeps_sizes = plan.format.container().capabilities().needs_size_first;
        let worker =
            || Ok(PackWorker::new(writer.packer()?, plan.sizes().batch, keeps_sizes, reporter));
        let pipeline = Pipeline::new(plan.threads, worker)?;
        Ok(Box::new(Compression { writer, pipeline, progress: WriteProgress::new(reporter) }))
    }
}

fn write_output<W: Writer>(
    output: PackOutput<<W::Packer as Packer>::Packed>,
    writer: &mut W,
    progress: &mut WriteProgress,
    out: &mut dyn Destination,
) -> Result<()> {
    match output {
        PackOutput::Packed(packed) => writer.write(packed, out)?,
        PackOutput::Progress(len) => progress.advance(len, writer.backlog()),
    }
    Ok(())
}

impl<W: Writer> FormatPipeline for Compression<W> {
    fn submit(&mut self, job: PackJob, out: &mut dyn Destination) -> Result<()> {
        let Compression { writer, pipeline, progress } = self;
        pipeline.submit(job, &mut |output| write_output(output, writer, progress, out))
    }

    fn drain(&mut self, out: &mut dyn Destination) -> Result<()> {
        let Compression { writer, pipeline, progress } = self;
        pipeline.drain(&mut |output| write_output(output, writer, progress, out))
    }

    fn finish(&mut self, out: &mut dyn Destination) -> Result<()> {
        self.writer.finish(out).map(|()| self.progress.finish())
    }
}
