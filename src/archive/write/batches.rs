//! Groups what the walk finds into batches, the unit of parallel work, and reads them.
//!
//! The batches depend on the sizes that the walk saw and on nothing else, so the archive does not
//! depend on threads or timing.

use std::sync::Arc;

use super::links::LostOriginals;
use crate::codec::{Buffer, Codec};
use crate::error::Result;
use crate::model::{Batch, Body, Entry, Member};
use crate::run::{BatchLimits, BatchSink, Batcher, Reporter};
use crate::tree::{FileReader, FoundMember, LargeFile, MemberSource, SourceFile};

/// The most bytes of contents in a batch, for most codecs. A longer file is cut into pieces.
pub const BATCH_BYTES: usize = 4 << 20;
/// The most entries in a batch. Opening a file takes time too, so even tiny files must be spread
/// over the workers.
pub const BATCH_ENTRIES: usize = 4096;

/// Entries whose contents have not been read yet. Each has the size that the walk saw.
pub struct TreeBatch {
    pub entries: Vec<Entry>,
    pub files: BatchFiles,
}

pub enum BatchFiles {
    /// One file for each entry, in the same order.
    Small(Vec<SourceFile>),
    /// The entries are pieces of this file, and their locations are offsets in it.
    Large(Arc<LargeFile>),
}

/// The most bytes in a batch, and in each piece of a file that is too large for one.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub batch: usize,
    pub piece: usize,
}

impl Sizes {
    /// The sizes for a solid archive. Its batches are larger, since a longer stream compresses
    /// better.
    pub fn solid(self) -> Sizes {
        Sizes::uniform(self.piece.max(2 * BATCH_BYTES))
    }

    /// Batches and pieces of the same size, so that each full piece has a batch to itself.
    pub const fn uniform(len: usize) -> Sizes {
        Sizes { batch: len, piece: len }
    }

    /// The limits for a batcher that is given contents in memory, and not files to be read later.
    pub fn limits_in_memory(self) -> BatchLimits {
        BatchLimits { bytes: self.batch, entries: BATCH_ENTRIES, keeps_bytes: true }
    }

    /// The sizes for an archive that is not solid, in which each piece is compressed alone.
    pub fn for_codec(codec: Codec) -> Sizes {
        Sizes { batch: codec.piece_size().max(BATCH_BYTES), piece: codec.piece_size() }
    }
}

/// Groups the members of `source` into batches, and calls `submit` with each. A member for which
/// `refusal` gives a reason is one that the format cannot hold, and is reported and skipped.
pub fn batch_members(
    source: &dyn MemberSource,
    sizes: Sizes,
    refusal: fn(&Member) -> Option<&'static str>,
    lost: &LostOriginals,
    reporter: &Reporter,
    submit: &mut dyn FnMut(TreeBatch) -> Result<()>,
) -> Result<()> {
    let mut reader = source.tree().reader(reporter)?;
    let limits = BatchLimits { bytes: sizes.batch, entries: BATCH_ENTRIES, keeps_bytes: false };
    let sink = FileQueue { small: Vec::new(), large: None, submit };
    let mut batcher = Batcher::new(sink, limits, Reporter::default());
    source.take_each(reporter, &mut |found| {
        let Some(why) = refusal(&found.member) else {
            return add(&mut batcher, &mut reader, sizes, lost, found).map(|()| true);
        };
        reporter.skip(&found.member.name, why);
        if found.is_linked {
            lost.add(&found.member.name);
        }
        Ok(false)
    })?;
    batcher.flush()
}

/// Pairs the batcher's entries with their files.
struct FileQueue<'a> {
    small: Vec<SourceFile>,
    large: Option<Arc<LargeFile>>,
    submit: &'a mut dyn FnMut(TreeBatch) -> Result<()>,
}

impl BatchSink for FileQueue<'_> {
    fn take_batch(&mut self, Batch { entries, .. }: Batch) -> Result<()> {
        let files = match self.large.clone() {
            Some(file) => BatchFiles::Large(file),
            None => BatchFiles::Small(std::mem::take(&mut self.small)),
        };
        (self.submit)(TreeBatch { entries, files })
    }
}

fn add(
    batcher: &mut Batcher<FileQueue<'_>>,
    reader: &mut FileReader,
    sizes: Sizes,
    lost: &LostOriginals,
    found: FoundMember,
) -> Result<()> {
    let FoundMember { mut member, mut source, is_linked } = found;
    let is_large = member.size > sizes.batch as u64;
    if member.body == Body::File && (is_large || source.status.may_have_holes) {
        let file = reader.open_large(&mut member, &mut source)?;
        if is_linked && (file.is_none() || source.is_replaced) {
            lost.add(&member.name);
        }
        let Some(file) = file else { return Ok(()) };
        if is_large || file.next_data(0) != (0..file.size()) {
            // A file in pieces shares no batch with others, which keeps few files open at once.
            let file = Arc::new(file);
            batcher.flush()?;
            batcher.sink.large = Some(file.clone());
            batcher.begin(member, is_linked)?;
            add_pieces(batcher, &file, sizes.piece)?;
            batcher.sink.large = None;
            return Ok(());
        }
        member.size = source.status.size;
    }
    let len = if member.body == Body::File { member.size } else { 0 };
    batcher.begin(member, is_linked)?;
    batcher.sink.small.push(source);
    batcher.in_place(len, 0)?;
    batcher.end()
}

fn add_pieces(batcher: &mut Batcher<FileQueue<'_>>, file: &LargeFile, len: usize) -> Result<()> {
    let mut done = 0;
    while done < file.size() {
        let data = file.next_data(done);
        batcher.hole(data.start - done)?;
        done = data.end;
        data.step_by(len)
            .try_for_each(|start| batcher.piece((done - start).min(len as u64), start))?;
    }
    batcher.end()?;
    batcher.flush()
}

/// Reads a batch's files, and appends their contents to `contents`, end to end. Returns the
/// entries, each with the length that was read. Files that cannot be read are reported and left
/// out.
///
/// If `keeps_sizes` is set, a large file that has shrunk is padded with zeros, for a format that
/// has already written its size.
pub fn load(
    reader: &mut FileReader,
    TreeBatch { entries: planned, mut files }: TreeBatch,
    keeps_sizes: bool,
    lost: &LostOriginals,
    contents: &mut Buffer,
) -> Result<Vec<Entry>> {
    contents.spare(planned.iter().map(Entry::content_len).sum::<usize>() + 1);
    let mut entries = Vec::with_capacity(planned.len());
    for (index, mut entry) in planned.into_iter().enumerate() {
        let start = contents.len();
        match &mut files {
            BatchFiles::Small(files) => {
                let is_read = reader.read(&mut entry.member, &mut files[index], contents)?;
                if entry.is_linked && (!is_read || files[index].is_replaced) {
                    lost.add(&entry.member.name);
                }
                if !is_read {
                    continue;
                }
                entry.stamp = files[index].stamp;
            }
            BatchFiles::Large(file) => {
                let offset = entry.extent.location.offset;
                let len = entry.content_len();
                let missing = len - file.read(offset, len, contents, &reader.reporter)?;
                entry.stamp = file.stamp();
                if keeps_sizes {
                    contents.spare(missing).fill(0);
                    contents.advance(missing);
                }
            }
        }
        entry.extent.len = (contents.len() - start) as u64;
        entries.push(entry);
    }
    Ok(entries)
}

/// Counts the members that `entries` complete as archived. Returns how many bytes of progress the
/// entries amount to.
pub fn count(entries: &[Entry], reporter: &Reporter) -> u64 {
    let len = |entry: &Entry| match entry.member.body {
        Body::Copy(_) => entry.member.size,
        _ => entry.span(),
    };
    for entry in entries.iter().filter(|entry| !entry.piece.has_next) {
        reporter.member(&entry.member);
    }
    entries.iter().map(len).fold(0, u64::saturating_add)
}
