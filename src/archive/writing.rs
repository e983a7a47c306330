//! An archive that is being written, in any format. Its members come from trees or from memory.
//!
//! ```text
//! walk ─► plan batches ─┐
//!                       ├─► [workers: read, compress] ─► the format's writer, in order
//! memory ─► cut blocks ─┘
//! ```

use std::sync::Arc;

use super::dedup::Deduplicator;
use super::output::OpenOutput;
use super::pipeline::{Consume, Pipeline, Worker, thread_count};
use super::plan::{BATCH_ENTRIES, Batch, load, plan, report};
use super::survey::{Filter, train};
use super::write_config::WriteConfig;
use crate::codec::{Buffer, BufferPool, Codec, Method};
use crate::error::Result;
use crate::format::ArchiveFormat;
use crate::format::container::Container;
use crate::format::lab::LabWriter;
use crate::format::stook::StookWriter;
use crate::format::stook::parity::FrameWriter;
use crate::format::tar::TarWriter;
use crate::format::zip::ZipWriter;
use crate::model::background::stopped;
use crate::model::member::{Body, Member};
use crate::model::report::Reporter;
use crate::model::with_contents;
use crate::model::{Block, Cutter, CutterConfig, Destination, Entry, Packer, TakeBlock, Writer};
use crate::tree::read::FileReader;
use crate::tree::walk::{Found, Tree};

pub struct Writing<'a> {
    config: WriteConfig,
    pub out: OpenOutput<'a>,
    reporter: Reporter,
    /// It starts with the first members, which a codec may learn from.
    stage: Option<Box<dyn Stage>>,
    begun: Option<FrameWriter>,
    dedup: Option<Deduplicator>,
    pool: BufferPool,
}

impl<'a> Writing<'a> {
    pub fn new(mut config: WriteConfig, out: OpenOutput<'a>, reporter: &Reporter) -> Writing<'a> {
        config.fit_to(&out);
        let (dedup, reporter) =
            (config.options.dedup.then(Deduplicator::default), reporter.clone());
        Writing {
            config,
            out,
            reporter,
            stage: None,
            begun: None,
            dedup,
            pool: BufferPool::default(),
        }
    }

    /// Goes on with a stook archive's segment, which may have frames already.
    pub fn resuming(self, segment: FrameWriter) -> Writing<'a> {
        Writing { begun: Some(segment), ..self }
    }

    /// Records that these names have no members any more.
    pub fn append_deletions(&mut self, names: impl Iterator<Item = Vec<u8>>) -> Result<()> {
        let mut entries = names.map(|name| Entry::new(Member::new(name, Body::Deleted))).peekable();
        while entries.peek().is_some() {
            let entries = entries.by_ref().take(BATCH_ENTRIES).collect();
            self.take_block(Block { number: 0, entries, bytes: None })?;
        }
        Ok(())
    }

    /// Lets it take members from memory.
    pub fn into_cutter(self) -> Cutter<Writing<'a>> {
        let bytes = self.config.sizes().batch;
        let sizes = CutterConfig { bytes, entries: BATCH_ENTRIES, keeps_bytes: true };
        Cutter::new(self, sizes, Reporter::default())
    }

    pub fn format(&self) -> ArchiveFormat {
        self.config.format
    }

    /// Stores what `keep` accepts of a tree. The walk has a thread of its own, if there are several.
    pub fn append_tree(&mut self, tree: &Tree, keep: &impl Filter) -> Result<()> {
        self.start(|codec| train(codec, tree, keep))?;
        let (sizes, reporter) = (self.config.sizes(), self.reporter.clone());
        let mut reader = tree.reader(&reporter)?;
        let (refusal, mut keep) = (self.config.format.container().holds().refusal, keep.clone());
        let mut walk = |submit: &mut dyn FnMut(Batch) -> Result<()>| {
            let mut is_stored = |found: &mut Found| {
                keep(found)
                    && refusal(&found.member)
                        .map(|why| reporter.skip(&found.member.name, why))
                        .is_none()
            };
            plan(tree, sizes, &reporter, &mut is_stored, submit)
        };
        let mut scratch = Buffer::default();
        if thread_count(self.config.options.threads) == 1 {
            return walk(&mut |batch| self.append_batch(&mut reader, batch, &mut scratch));
        }
        std::thread::scope(|scope| {
            let (sender, batches) = crossbeam_channel::bounded(1);
            let walker = std::thread::Builder::new().spawn_scoped(scope, move || {
                walk(&mut |batch| sender.send(batch).map_err(|_| stopped()))
            })?;
            for batch in batches {
                self.append_batch(&mut reader, batch, &mut scratch)?;
            }
            walker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// Writes the end of the archive. The output is then ready to be committed.
    pub fn finish(mut self) -> Result<OpenOutput<'a>> {
        self.start(|codec| Ok(Method::plain(codec.fallback())))?;
        self.stage.take().expect("it has been started").finish(&mut self.out)?;
        Ok(self.out)
    }

    fn append_batch(
        &mut self,
        reader: &mut FileReader,
        batch: Batch,
        scratch: &mut Buffer,
    ) -> Result<()> {
        let job = match &mut self.dedup {
            None => PackJob::Unread(reader.clone(), batch),
            Some(dedup) => {
                let (entries, mut kept) = (dedup.load(reader, batch, scratch)?, self.pool.take());
                PackJob::Read(dedup.filter(entries, scratch, &mut kept), self.pool.lend(kept))
            }
        };
        self.submit(job)
    }

    fn submit(&mut self, job: PackJob) -> Result<()> {
        self.stage.as_mut().expect("it has been started").submit(job, &mut self.out)
    }

    /// Starts the format's writer, unless that has been done. `train` is for a codec that learns.
    fn start(&mut self, train: impl FnOnce(Codec) -> Result<Method>) -> Result<()> {
        if self.stage.is_some() {
            return Ok(());
        }
        let begun = self.begun.take();
        let WriteConfig { format, segment, codec, level, options } = &self.config;
        let (container, reporter) = (format.container(), &self.reporter);
        self.stage = Some(match container {
            Container::Stook => {
                let method =
                    if codec.is_trained() { train(*codec)? } else { Method::plain(*codec) };
                self.run(StookWriter::new(segment.clone(), method, begun))?
            }
            Container::Tar => {
                let filter = format.filter().map(|filter| (filter, level.unwrap_or(0)));
                self.run(TarWriter::new(filter, thread_count(options.threads))?)?
            }
            Container::Zip => self.run(ZipWriter::new(*level, options.reproducible, &self.out))?,
            Container::LabLzw | Container::LabRle => {
                let dialect = container.dialect(options.fresh_dictionary);
                self.run(LabWriter::new(dialect, reporter.clone()))?
            }
            Container::SevenZip | Container::Single => unreachable!("the config has refused it"),
        });
        Ok(())
    }

    fn run<W: Writer + 'static>(&self, writer: W) -> Result<Box<dyn Stage>> {
        let keeps_sizes = self.config.format.container().holds().needs_size_first;
        let worker = || {
            let (contents, reporter) = (Buffer::default(), self.reporter.clone());
            Ok(PackWorker { packer: writer.packer()?, contents, keeps_sizes, reporter })
        };
        Ok(Box::new(Running {
            pipeline: Pipeline::new(self.config.options.threads, worker)?,
            writer,
        }))
    }
}

impl TakeBlock for Writing<'_> {
    fn take_block(&mut self, Block { mut entries, bytes, .. }: Block) -> Result<()> {
        let mut bytes = bytes.unwrap_or_default();
        self.start(|codec| {
            let files: Vec<&[u8]> = with_contents(&entries, &bytes).map(|(_, file)| file).collect();
            Ok(Method::for_files(codec, &files))
        })?;
        if let Some(dedup) = &mut self.dedup {
            let mut kept = self.pool.take();
            entries = dedup.filter(entries, &bytes, &mut kept);
            bytes = self.pool.lend(kept);
        }
        self.submit(PackJob::Read(entries, bytes))
    }
}

enum PackJob {
    Unread(FileReader, Batch),
    Read(Vec<Entry>, Arc<Buffer>),
}

struct PackWorker<P> {
    packer: P,
    contents: Buffer,
    keeps_sizes: bool,
    reporter: Reporter,
}

impl<P: Packer> Worker for PackWorker<P> {
    type Job = PackJob;
    type Output = P::Packed;

    fn work(&mut self, job: PackJob, send: &mut Consume<'_, P::Packed>) -> Result<()> {
        let (entries, shared) = match job {
            PackJob::Unread(mut reader, batch) => {
                (load(&mut reader, batch, self.keeps_sizes, &mut self.contents)?, None)
            }
            PackJob::Read(entries, contents) => (entries, Some(contents)),
        };
        report(&entries, &self.reporter);
        self.packer.pack(entries, shared.as_deref().unwrap_or(&self.contents), send)
    }
}

/// A [`Running`] writer of any format.
trait Stage {
    fn submit(&mut self, job: PackJob, out: &mut dyn Destination) -> Result<()>;
    fn finish(&mut self, out: &mut dyn Destination) -> Result<()>;
}

struct Running<W: Writer> {
    writer: W,
    pipeline: Pipeline<PackWorker<W::Packer>>,
}

impl<W: Writer> Stage for Running<W> {
    fn submit(&mut self, job: PackJob, out: &mut dyn Destination) -> Result<()> {
        self.pipeline.submit(job, &mut |packed| self.writer.write(packed, out))
    }

    fn finish(&mut self, out: &mut dyn Destination) -> Result<()> {
        self.pipeline.drain(&mut |packed| self.writer.write(packed, out))?;
        self.writer.finish(out)
    }
}
