//! Groups what the walk finds into batches, the unit of parallel work, and reads them.
//!
//! The plan depends on the sizes that the walk saw and on nothing else, so the archive does not
//! depend on threads or timing.

use std::sync::Arc;

use crate::codec::{Buffer, Codec};
use crate::error::Result;
use crate::model::member::Body;
use crate::model::report::Reporter;
use crate::model::{Entry, Extent, Piece};
use crate::tree::read::{FileReader, LargeFile, SourceFile};
use crate::tree::walk::{Found, Tree};

/// The most that a batch holds. A longer file is cut into pieces.
pub const BATCH_BYTES: usize = 4 << 20;
/// Opening files takes time as well, so tiny ones must be shared out too.
pub const BATCH_ENTRIES: usize = 4096;

pub enum Origin {
    Whole(SourceFile),
    Piece { file: Arc<LargeFile>, offset: u64 },
}

/// Many small members, or some of one large file. Each entry has the size that is expected.
pub type Batch = Vec<(Entry, Origin)>;

/// The most bytes in a batch, and in each piece of a file that is too large for one.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub batch: usize,
    pub piece: usize,
}

impl Sizes {
    /// Each piece has a batch to itself.
    pub const fn uniform(len: usize) -> Sizes {
        Sizes { batch: len, piece: len }
    }

    /// For streams that are each compressed alone.
    pub fn for_codec(codec: Codec) -> Sizes {
        Sizes { batch: BATCH_BYTES, piece: codec.piece_size() }
    }
}

/// Walks `tree`, and calls `submit` with batches of what `keep` accepts.
pub fn plan(
    tree: &Tree,
    sizes: Sizes,
    reporter: &Reporter,
    keep: &mut dyn FnMut(&mut Found) -> bool,
    submit: &mut dyn FnMut(Batch) -> Result<()>,
) -> Result<()> {
    let reader = tree.reader(reporter)?;
    let mut planner = Planner { reader, sizes, batch: Vec::new(), bytes: 0, submit };
    tree.walk_to_read(reporter, &mut |mut found| {
        if keep(&mut found) { planner.add(found).map(|()| true) } else { Ok(false) }
    })?;
    planner.flush()
}

struct Planner<'a> {
    reader: FileReader,
    sizes: Sizes,
    batch: Batch,
    bytes: usize,
    submit: &'a mut dyn FnMut(Batch) -> Result<()>,
}

impl Planner<'_> {
    fn add(&mut self, Found { member, source, is_linked }: Found) -> Result<()> {
        let mut entry = Entry { is_linked, ..Entry::new(member) };
        let is_large = entry.member.size > self.sizes.batch as u64;
        if entry.member.body == Body::File && (is_large || source.may_have_holes) {
            let Some(file) = self.reader.open_large(&mut entry.member, &source)? else {
                return Ok(());
            };
            if is_large || file.next_data(0) != (0..file.size()) {
                return self.add_pieces(entry, Arc::new(file));
            }
            entry.member.size = source.size();
        }
        self.push(entry, Origin::Whole(source))
    }

    /// A file in pieces shares no batch with others, which keeps few files open at once.
    fn add_pieces(&mut self, mut entry: Entry, file: Arc<LargeFile>) -> Result<()> {
        self.flush()?;
        let (mut data, mut done) = (0..0, 0);
        for number in 0.. {
            if data.is_empty() {
                data = file.next_data(done);
            }
            let (offset, len) = (data.start, (data.end - data.start).min(self.sizes.piece as u64));
            data.start += len;
            entry.extent = Extent { hole: offset - done, len, ..Extent::default() };
            entry.piece = Piece { number, has_next: data.start < file.size() };
            done = data.start;
            self.push(entry.clone(), Origin::Piece { file: file.clone(), offset })?;
            entry.member.meta.xattrs.clear();
            if !entry.piece.has_next {
                break;
            }
        }
        self.flush()
    }

    fn push(&mut self, entry: Entry, origin: Origin) -> Result<()> {
        if self.bytes + entry.content_len() > self.sizes.batch || self.batch.len() == BATCH_ENTRIES
        {
            self.flush()?;
        }
        self.bytes += entry.content_len();
        self.batch.push((entry, origin));
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        self.bytes = 0;
        if self.batch.is_empty() { Ok(()) } else { (self.submit)(std::mem::take(&mut self.batch)) }
    }
}

/// Reads a batch's contents into `contents`, end to end. Each entry comes back with the length that
/// was read; those that cannot be read are reported and left out.
///
/// If `keeps_sizes`, a large file that has shrunk is filled up with zeros.
pub fn load(
    reader: &mut FileReader,
    batch: Batch,
    keeps_sizes: bool,
    contents: &mut Buffer,
) -> Result<Vec<Entry>> {
    contents.clear();
    contents.spare(batch.iter().map(|(entry, _)| entry.content_len()).sum::<usize>() + 1);
    let mut entries = Vec::with_capacity(batch.len());
    for (mut entry, origin) in batch {
        let start = contents.len();
        match origin {
            Origin::Whole(source) if !reader.read(&mut entry.member, &source, contents)? => {
                continue;
            }
            Origin::Whole(_) => {}
            Origin::Piece { file, offset } => {
                let len = entry.content_len();
                let missing = len - file.read(offset, len, contents, &reader.reporter)?;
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

/// Counts entries as archived.
pub fn report(entries: &[Entry], reporter: &Reporter) {
    let len = |entry: &Entry| match entry.member.body {
        Body::Copy(_) => entry.member.size,
        _ => entry.extent.span(),
    };
    reporter.progress(entries.iter().map(len).fold(0, u64::saturating_add));
    for entry in entries.iter().filter(|entry| !entry.piece.has_next) {
        reporter.member(&entry.member);
    }
}
