//! Rewrites batches so that they store only the chunks that are new.
//!
//! Any worker cuts and hashes a batch. Only the look-ups are done in order, so that which copy of a
//! chunk is the first does not depend on timing.

use std::ops::Range;

use super::chunker;
use super::index::ContentIndex;
use crate::archive::step::HEADROOM;
use crate::model::{
    Body, Chunk, Entry, Extent, MAX_REFERENCES, Member, Original, Position, Reference,
};

/// A batch whose contents have been cut and hashed.
pub struct CutBatch(Vec<Stretch>);

/// Entries of one member with no hole between them.
struct Stretch {
    first: Entry,
    /// Where the stretch's contents are in the batch's buffer.
    bytes: Range<usize>,
    /// The member has no more pieces.
    is_last: bool,
    /// The stretch is known to end here, because the member ends or a hole follows. Otherwise it
    /// may go on in the next batch.
    is_closed: bool,
    /// The stretch's chunks. If it began in the previous batch, the cuts are a guess, which
    /// [`chunker::correct`] puts right.
    chunks: Vec<Chunk>,
}

impl CutBatch {
    pub fn new(entries: Vec<Entry>, buffer: &[u8]) -> CutBatch {
        let mut stretches = Vec::<Stretch>::with_capacity(entries.len());
        let mut end = HEADROOM;
        for entry in entries {
            let start = end;
            let is_last = !entry.piece.has_next;
            end += entry.content_len();
            match stretches.last_mut() {
                Some(last) if entry.piece.number > 0 && entry.extent.hole == 0 => {
                    (last.bytes.end, last.is_last, last.is_closed) = (end, is_last, is_last);
                }
                last => {
                    last.into_iter().for_each(|last| last.is_closed = true);
                    let bytes = start..end;
                    let chunks = Vec::new();
                    stretches.push(Stretch {
                        first: entry,
                        bytes,
                        is_last,
                        is_closed: is_last,
                        chunks,
                    });
                }
            }
        }
        for stretch in &mut stretches {
            stretch.chunks.extend(chunker::cut(&buffer[stretch.bytes.clone()], stretch.is_closed));
        }
        CutBatch(stretches)
    }
}

/// A batch after deduplication, whose contents are only the new chunks.
#[derive(Default)]
pub struct NewBatch {
    pub entries: Vec<Entry>,
    /// Where the entries' contents are in the buffer.
    kept: Vec<Range<usize>>,
}

impl NewBatch {
    /// Moves the kept ranges together in the buffer, and returns the one range that they then fill.
    pub fn gather(&self, buffer: &mut [u8]) -> Range<usize> {
        let Range { start, mut end } = self.kept.first().cloned().unwrap_or_default();
        for range in self.kept.iter().skip(1) {
            buffer.copy_within(range.clone(), end);
            end += range.len();
        }
        start..end
    }

    fn keep(&mut self, range: Range<usize>) {
        match self.kept.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.kept.push(range),
        }
    }
}

#[derive(Default)]
pub struct Deduplicator {
    /// For each member, its size if it is *plain* (it has no holes and no references), and else 0.
    /// Only a plain member can be the original of a copy.
    plain_sizes: Vec<u64>,
    /// The file that the last batch ended in the middle of.
    open: Option<FileInProgress>,
    /// The open file's bytes after its last cut, which are chunked with the next batch.
    uncut: Vec<u8>,
}

impl Deduplicator {
    /// Notes a member that other files may be copies of.
    pub fn note_plain(&mut self, member: Position, size: u64) {
        self.plain_sizes.resize(self.plain_sizes.len().max(member as usize + 1), 0);
        self.plain_sizes[member as usize] = size;
    }

    /// Replaces the chunks that `index` has with references, and adds the others to `index`.
    /// `next_position` is the position of the first member that begins in the batch. A large file's
    /// new bytes are cut into pieces of about `piece_len`.
    pub fn rewrite(
        &mut self,
        index: &mut ContentIndex,
        CutBatch(stretches): CutBatch,
        buffer: &mut [u8],
        mut next_position: Position,
        piece_len: usize,
    ) -> NewBatch {
        let mut batch = NewBatch { entries: Vec::with_capacity(stretches.len()), kept: Vec::new() };
        for Stretch { first, bytes, is_last, is_closed, mut chunks } in stretches {
            let hole = first.extent.hole;
            let is_file = first.member.body == Body::File;
            let mut file = match self.open.take() {
                Some(file) => file,
                None => {
                    next_position += 1;
                    if !is_file {
                        batch.entries.push(first);
                        continue;
                    }
                    let piece_len = if first.is_whole() { u64::MAX } else { piece_len as u64 };
                    FileInProgress::new(first, next_position - 1, piece_len)
                }
            };
            let mut start = bytes.start - self.uncut.len();
            buffer[start..bytes.start].copy_from_slice(&self.uncut);
            if hole > 0 {
                for chunk in chunker::cut(&self.uncut, true) {
                    start = file.add_chunk(chunk, start, index, &mut batch);
                }
                file.add_hole(hole, &mut batch.entries);
            }
            chunks =
                chunker::correct(&buffer[start..bytes.end], is_closed, bytes.start - start, chunks);
            for chunk in chunks {
                start = file.add_chunk(chunk, start, index, &mut batch);
            }
            buffer[start..bytes.end].clone_into(&mut self.uncut);
            if is_last {
                self.finish(file, &mut batch.entries);
            } else {
                // Pending references can wait for the next batch, but new bytes must be emitted
                // now, since they are in this batch's buffer.
                if let Pending::New(_) = file.pending {
                    file.emit(true, &mut batch.entries);
                }
                self.open = Some(file);
            }
        }
        batch
    }

    fn finish(&mut self, mut file: FileInProgress, entries: &mut Vec<Entry>) {
        if let Pending::Known(references) = &file.pending
            && let [Reference { back, offset: 0, len }] = references[..]
            && (file.entry.piece.number, file.hole) == (0, 0)
            && self.plain_sizes.get((file.position - back) as usize) == Some(&len)
        {
            let member =
                Member { body: Body::Copy(Original::Back(back)), size: len, ..file.entry.member };
            return entries.push(Entry { is_linked: file.entry.is_linked, ..Entry::new(member) });
        }
        file.emit(false, entries);
        if file.is_plain {
            self.note_plain(file.position, file.stored_len);
        }
    }
}

/// A file that is being cut into new pieces, each with either new bytes or references.
struct FileInProgress {
    /// The template for the next piece's entry.
    entry: Entry,
    position: Position,
    piece_len: u64,
    /// The hole at the start of the next piece. `pending` is what follows the hole so far.
    hole: u64,
    pending: Pending,
    stored_len: u64,
    /// The file has had no hole and no reference so far.
    is_plain: bool,
}

enum Pending {
    Nothing,
    New(u64),
    Known(Vec<Reference>),
}

impl FileInProgress {
    fn new(entry: Entry, position: Position, piece_len: u64) -> FileInProgress {
        FileInProgress {
            entry,
            position,
            piece_len,
            hole: 0,
            pending: Pending::Nothing,
            stored_len: 0,
            is_plain: true,
        }
    }

    fn add_hole(&mut self, len: u64, entries: &mut Vec<Entry>) {
        self.start(Pending::Nothing, entries);
        (self.hole, self.is_plain) = (self.hole + len, false);
    }

    /// Adds the chunk at `start` in the buffer, and returns where it ends.
    fn add_chunk(
        &mut self,
        chunk: Chunk,
        start: usize,
        index: &mut ContentIndex,
        batch: &mut NewBatch,
    ) -> usize {
        let len = chunk.len() as u64;
        let end = start + chunk.len();
        if let Some((owner, offset)) = index.find(&chunk) {
            let back = self.position - owner;
            let reference = Reference { back, offset, len };
            match &mut self.pending {
                Pending::Known(all) if all.len() < MAX_REFERENCES => match all.last_mut() {
                    Some(last) if (last.back, last.offset + last.len) == (back, offset) => {
                        last.len += len
                    }
                    _ => all.push(reference),
                },
                _ => self.start(Pending::Known(vec![reference]), &mut batch.entries),
            }
            self.is_plain = false;
            return end;
        }
        match &mut self.pending {
            Pending::New(so_far) => *so_far += len,
            _ => self.start(Pending::New(len), &mut batch.entries),
        }
        index.insert(self.position, self.stored_len, chunk);
        self.stored_len += len;
        batch.keep(start..end);
        end
    }

    fn start(&mut self, next: Pending, entries: &mut Vec<Entry>) {
        if !matches!(self.pending, Pending::Nothing) {
            self.emit(true, entries);
        }
        self.pending = next;
    }

    /// Makes one or more pieces of what is pending.
    fn emit(&mut self, has_next: bool, entries: &mut Vec<Entry>) {
        let (mut left, mut references) =
            match std::mem::replace(&mut self.pending, Pending::Nothing) {
                Pending::Nothing => (0, Vec::new()),
                Pending::New(len) => (len, Vec::new()),
                Pending::Known(references) => (0, references),
            };
        let count = ((left + self.piece_len / 2) / self.piece_len).max(1);
        for pieces_left in (1..=count).rev() {
            let len = left / pieces_left;
            let has_next = has_next || pieces_left > 1;
            left -= len;
            let mut next = if has_next { self.entry.clone() } else { Entry::new(Member::file("")) };
            next.piece.number += 1;
            next.member.meta.xattrs.clear();
            let mut entry = std::mem::replace(&mut self.entry, next);
            entry.extent =
                Extent { hole: std::mem::take(&mut self.hole), len, ..Extent::default() };
            (entry.piece.has_next, entry.references) = (has_next, std::mem::take(&mut references));
            entry.may_refer = entry.piece.number == 0 && (has_next || !entry.references.is_empty());
            entries.push(entry);
        }
    }
}
