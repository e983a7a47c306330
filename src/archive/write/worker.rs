//! A worker's part in writing: it reads a batch, applies any step to it, and compresses it.

use std::sync::Arc;

use super::batches::{TreeBatch, count, load};
use super::links::LostOriginals;
use crate::archive::step::{BatchStep, HEADROOM};
use crate::codec::Buffer;
use crate::error::Result;
use crate::model::{Entry, Packer};
use crate::run::{Consume, Reporter, Turn, Worker};
use crate::tree::FileReader;

pub struct PackJob {
    pub input: PackInput,
    /// The job's step, if it has one, and this batch's turn in it.
    pub step: Option<(Arc<dyn BatchStep>, Turn)>,
}

pub enum PackInput {
    Unread {
        reader: Box<FileReader>,
        batch: TreeBatch,
        lost: LostOriginals,
        /// This batch's turn to check its hard links against `lost`. Only a batch that has hard
        /// links, or their originals, needs one.
        link_turn: Option<Turn>,
    },
    Read(Vec<Entry>, Arc<Buffer>),
}

pub enum PackOutput<T> {
    Packed(T),
    /// The batch is done, and its entries covered this many bytes.
    Progress(u64),
}

pub struct PackWorker<P> {
    packer: P,
    contents: Buffer,
    /// See [`load`].
    keeps_sizes: bool,
    reporter: Reporter,
}

impl<P> PackWorker<P> {
    pub fn new(packer: P, batch_len: usize, keeps_sizes: bool, reporter: &Reporter) -> Self {
        let mut contents = Buffer::default();
        // Reserve the full size at once, since a smaller buffer that was outgrown would stay in
        // memory.
        contents.spare(HEADROOM + batch_len + 1);
        PackWorker { packer, contents, keeps_sizes, reporter: reporter.clone() }
    }
}

impl<P: Packer> Worker for PackWorker<P> {
    type Job = PackJob;
    type Output = PackOutput<P::Packed>;

    fn bytes_held(job: &PackJob) -> usize {
        let (PackInput::Unread { batch: TreeBatch { entries, .. }, .. }
        | PackInput::Read(entries, _)) = &job.input;
        entries.iter().map(|entry| size_of::<Entry>() + entry.content_len()).sum()
    }

    fn work(&mut self, job: PackJob, send: &mut Consume<'_, Self::Output>) -> Result<()> {
        let contents = &mut self.contents;
        contents.clear();
        contents.spare(HEADROOM);
        contents.advance(HEADROOM);
        let entries = match job.input {
            PackInput::Unread { mut reader, batch, lost, link_turn } => {
                let mut entries = load(&mut reader, batch, self.keeps_sizes, &lost, contents)?;
                if let Some(turn) = link_turn {
                    turn.take(|| Ok(()))?;
                    lost.skip_their_links(&mut entries, &self.reporter);
                }
                entries
            }
            PackInput::Read(entries, bytes) if job.step.is_none() => {
                let len = count(&entries, &self.reporter);
                self.packer
                    .pack(entries, &bytes, &mut |packed| send(PackOutput::Packed(packed)))?;
                return send(PackOutput::Progress(len));
            }
            PackInput::Read(entries, bytes) => {
                contents.extend(&bytes);
                entries
            }
        };
        let len = count(&entries, &self.reporter);
        let (entries, range) = match job.step {
            Some((step, turn)) => step.apply(entries, contents, turn)?,
            None => (entries, HEADROOM..contents.len()),
        };
        self.packer
            .pack(entries, &contents[range], &mut |packed| send(PackOutput::Packed(packed)))?;
        send(PackOutput::Progress(len))
    }
}
