//! An archive that is being written, in any format. Its members come from trees or from memory.
//!
//! ```text
//! walk ───► batcher ────┐
//!                       ├─► [workers: read, compress] ─► the format's writer, in order
//! memory ─► batcher ────┘
//! ```

use std::path::Path;
use std::sync::Arc;

use super::batches::{BATCH_ENTRIES, TreeBatch, batch_tree, load, report};
use super::config::WriteConfig;
use super::ledger::{Ledger, Relay, Turn};
use super::output::OpenOutput;
use super::sizing::{MemberFilter, train};
use crate::archive::dedup::HEADROOM;
use crate::model::{Position, Stamp};

use crate::codec::{Buffer, Codec, Method};
use crate::error::Result;
use crate::format::lab::LabWriter;
use crate::format::stook::{FrameWriter, StookWriter};
use crate::format::tar::TarWriter;
use crate::format::zip::ZipWriter;
use crate::format::{ArchiveFormat, Container};
use crate::model::{Batch, Body, Destination, Entry, Member, Packer, Writer, with_contents};
use crate::run::{BatchLimits, BatchSink, Batcher, Consume, Pipeline, Pool, Reporter, Worker};
use crate::run::{stopped, thread_count};
use crate::tree::{FileReader, FoundMember, Tree};

pub struct ArchiveWriter<'a> {
    config: WriteConfig,
    out: OpenOutput<'a>,
    reporter: Reporter,
    /// It starts with the first members, which a codec may learn from.
    pipeline: Option<Box<dyn FormatPipeline>>,
    begun: Option<FrameWriter>,
    /// A plain `create` needs none.
    relay: Option<Relay>,
}

impl<'a> ArchiveWriter<'a> {
    pub fn new(
        mut config: WriteConfig,
        out: OpenOutput<'a>,
        reporter: &Reporter,
    ) -> ArchiveWriter<'a> {
        config.fit_to(&out);
        let relay = (config.options.dedup || config.segment.time.is_some())
            .then(|| Relay::new(Ledger::default()));
        ArchiveWriter {
            config,
            out,
            reporter: reporter.clone(),
            pipeline: None,
            begun: None,
            relay,
        }
    }

    /// Goes on with a stook archive's segment, which may have frames already.
    pub fn resuming(self, segment: FrameWriter) -> ArchiveWriter<'a> {
        ArchiveWriter { begun: Some(segment), ..self }
    }

    /// Goes on after the members that `ledger` knows of.
    pub fn with_ledger(self, ledger: Ledger) -> ArchiveWriter<'a> {
        ArchiveWriter { relay: Some(Relay::new(ledger)), ..self }
    }

    /// Records that these names have no members any more.
    pub fn append_deletions(&mut self, names: impl Iterator<Item = Vec<u8>>) -> Result<()> {
        let mut entries = names.map(|name| Entry::new(Member::new(name, Body::Deleted))).peekable();
        while entries.peek().is_some() {
            let entries = entries.by_ref().take(BATCH_ENTRIES).collect();
            self.take_batch(Batch { block: 0, entries, bytes: None })?;
        }
        Ok(())
    }

    /// Lets it take members from memory.
    pub fn into_batcher(self) -> Batcher<ArchiveWriter<'a>> {
        let bytes = self.config.sizes().batch;
        let limits = BatchLimits { bytes, entries: BATCH_ENTRIES, keeps_bytes: true };
        Batcher::new(self, limits, Reporter::default())
    }

    pub fn format(&self) -> ArchiveFormat {
        self.config.format
    }

    pub fn output_name(&self) -> &Path {
        self.out.name()
    }

    /// Makes a tree fit this archive: it leaves out the archive's own files, and has hard links only
    /// if the format does.
    pub fn adapt(&self, tree: &mut Tree) {
        tree.splits_links = !self.format().container().capabilities().links;
        tree.left_out.extend(&self.out.files);
        // A read that fails must not put a lesser archive in the place of a whole one.
        tree.is_strict |= self.out.replaces && !self.config.segment.is_addition;
    }

    /// Stores what `keep` accepts of a tree. The walk has a thread of its own, if there are several.
    pub fn append_tree(&mut self, tree: &Tree, keep: &impl MemberFilter) -> Result<()> {
        self.start(|codec| train(codec, tree, keep))?;
        let (sizes, reporter) = (self.config.sizes(), self.reporter.clone());
        let reader = tree.reader(&reporter)?;
        let (refusal, mut keep) =
            (self.config.format.container().capabilities().refusal, keep.clone());
        let mut walk = |submit: &mut dyn FnMut(TreeBatch) -> Result<()>| {
            let mut is_stored = |found: &mut FoundMember| {
                let skip = |found: &FoundMember| {
                    refusal(&found.member).inspect(|why| reporter.skip(&found.member.name, why))
                };
                keep(found) && skip(found).is_none()
            };
            batch_tree(tree, sizes, &reporter, &mut is_stored, submit)
        };

        if thread_count(self.config.options.threads) == 1 {
            return walk(&mut |batch| self.submit(PackInput::Unread(reader.clone(), batch)));
        }
        let (sender, batches) = crossbeam_channel::bounded(1);
        let mut walked = Ok(());
        let walk = || walked = walk(&mut move |batch| sender.send(batch).map_err(|_| stopped()));
        let append = |batch| self.submit(PackInput::Unread(reader.clone(), batch));
        Pool::new(1)?.join(walk, || batches.into_iter().try_for_each(append))?;
        walked
    }

    /// Writes the end of the archive. The output is then ready to be committed.
    pub fn finish(self) -> Result<OpenOutput<'a>> {
        Ok(self.finish_version(Vec::new())?.0)
    }

    /// The same, with more stamps than the entries have had. Also returns the ledger, for the next version.
    pub fn finish_version(
        mut self,
        stamps: Vec<(Position, Stamp)>,
    ) -> Result<(OpenOutput<'a>, Ledger)> {
        self.start(|codec| Ok(Method::plain(codec.fallback())))?;
        let mut pipeline = self.pipeline.take().expect("it has been started");
        pipeline.drain(&mut self.out)?;
        let mut ledger = self.relay.map(Relay::finish).transpose()?.unwrap_or_default();
        ledger.stamps.extend(stamps);
        pipeline.finish(&ledger, &mut self.out)?;
        ledger.mark_saved();
        Ok((self.out, ledger))
    }

    fn submit(&mut self, input: PackInput) -> Result<()> {
        let job = (input, self.relay.as_mut().map(Relay::next_turn));
        self.pipeline.as_mut().expect("it has been started").submit(job, &mut self.out)
    }

    /// Starts the format's writer, unless that has been done. `train` is for a codec that learns.
    fn start(&mut self, train: impl FnOnce(Codec) -> Result<Method>) -> Result<()> {
        if self.pipeline.is_some() {
            return Ok(());
        }
        if thread_count(self.config.options.threads) > 1 {
            self.out.encrypt_on_own_thread()?;
        }
        let begun = self.begun.take();
        let WriteConfig { format, segment, codec, level, options } = &self.config;
        let (container, reporter) = (format.container(), &self.reporter);
        self.pipeline = Some(match container {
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
            Container::SevenZip | Container::Deb | Container::Single => {
                unreachable!("the config has refused it")
            }
        });
        Ok(())
    }

    fn run<W: Writer + 'static>(&self, writer: W) -> Result<Box<dyn FormatPipeline>> {
        let keeps_sizes = self.config.format.container().capabilities().needs_size_first;
        let dedup_piece_len = self.config.options.dedup.then(|| self.config.sizes().piece);
        let worker = || {
            let (mut contents, reporter) = (Buffer::default(), self.reporter.clone());
            // All the room at once, since a buffer that it outgrew would stay in memory.
            contents.spare(HEADROOM + self.config.sizes().batch + 1);
            Ok(PackWorker {
                packer: writer.packer()?,
                contents,
                keeps_sizes,
                dedup_piece_len,
                reporter,
            })
        };
        Ok(Box::new(Compression {
            pipeline: Pipeline::new(self.config.options.threads, worker)?,
            writer,
        }))
    }
}

impl BatchSink for ArchiveWriter<'_> {
    fn take_batch(&mut self, Batch { entries, bytes, .. }: Batch) -> Result<()> {
        let bytes = bytes.unwrap_or_default();
        self.start(|codec| {
            let files: Vec<&[u8]> = with_contents(&entries, &bytes).map(|(_, file)| file).collect();
            Ok(Method::for_files(codec, &files))
        })?;
        self.submit(PackInput::Read(entries, bytes))
    }
}

type PackJob = (PackInput, Option<Turn>);

enum PackInput {
    Unread(FileReader, TreeBatch),
    Read(Vec<Entry>, Arc<Buffer>),
}

struct PackWorker<P> {
    packer: P,
    contents: Buffer,
    keeps_sizes: bool,
    /// `None` unless batches are deduplicated.
    dedup_piece_len: Option<usize>,
    reporter: Reporter,
}

impl<P: Packer> Worker for PackWorker<P> {
    type Job = PackJob;
    type Output = P::Packed;

    fn bytes_held((input, _): &PackJob) -> usize {
        let (PackInput::Unread(_, TreeBatch { entries, .. }) | PackInput::Read(entries, _)) = input;
        entries.iter().map(|entry| size_of::<Entry>() + entry.content_len()).sum()
    }

    fn work(&mut self, (input, turn): PackJob, send: &mut Consume<'_, P::Packed>) -> Result<()> {
        self.contents.clear();
        self.contents.spare(HEADROOM);
        self.contents.advance(HEADROOM);
        let entries = match input {
            PackInput::Unread(mut reader, batch) => {
                load(&mut reader, batch, self.keeps_sizes, &mut self.contents)?
            }
            PackInput::Read(entries, contents) if turn.is_none() => {
                report(&entries, &self.reporter);
                return self.packer.pack(entries, &contents, send);
            }
            PackInput::Read(entries, contents) => {
                self.contents.extend(&contents);
                entries
            }
        };
        report(&entries, &self.reporter);
        let (entries, contents) = match turn {
            Some(turn) => turn.take(entries, &mut self.contents, self.dedup_piece_len)?,
            None => (entries, &self.contents[HEADROOM..]),
        };
        self.packer.pack(entries, contents, send)
    }
}

/// A [`Compression`] writer of any format.
trait FormatPipeline {
    fn submit(&mut self, job: PackJob, out: &mut dyn Destination) -> Result<()>;
    fn drain(&mut self, out: &mut dyn Destination) -> Result<()>;
    fn finish(&mut self, ledger: &Ledger, out: &mut dyn Destination) -> Result<()>;
}

struct Compression<W: Writer> {
    writer: W,
    pipeline: Pipeline<PackWorker<W::Packer>>,
}

impl<W: Writer> FormatPipeline for Compression<W> {
    fn submit(&mut self, job: PackJob, out: &mut dyn Destination) -> Result<()> {
        self.pipeline.submit(job, &mut |packed| self.writer.write(packed, out))
    }

    fn drain(&mut self, out: &mut dyn Destination) -> Result<()> {
        self.pipeline.drain(&mut |packed| self.writer.write(packed, out))
    }

    fn finish(&mut self, ledger: &Ledger, out: &mut dyn Destination) -> Result<()> {
        self.writer.write_notes(&mut ledger.unsaved_notes(), ledger.member_count, out)?;
        self.writer.finish(out)
    }
}
