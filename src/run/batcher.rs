//! Groups members into batches for the workers, and cuts large files into pieces. The members come
//! one after another: from a walk, from memory, or from a format that is read from start to end.

use std::io::Read;

use super::report::Reporter;
use crate::codec::{Buffer, BufferPool};
use crate::error::Result;
use crate::model::{
    Batch, Body, Entry, Extent, Location, MAX_REFERENCES, Member, Piece, Reference,
};

/// Receives the batches that a [`Batcher`] makes. A batch's bytes are its entries' contents, end to
/// end.
pub trait BatchSink {
    fn take_batch(&mut self, batch: Batch) -> Result<()>;
}

#[derive(Clone, Copy)]
pub struct BatchLimits {
    /// The most bytes of contents, and the most entries, in a batch.
    pub bytes: usize,
    pub entries: usize,
    /// Whether batches carry their contents. If not, the bytes are only counted. The batches have
    /// the same entries either way.
    pub keeps_bytes: bool,
}

pub struct Batcher<T> {
    pub sink: T,
    limits: BatchLimits,
    /// Counts all that is decoded against the limit on output.
    budget: Reporter,
    number: u32,
    entries: Vec<Entry>,
    bytes: Buffer,
    pool: BufferPool,
    /// How many bytes of contents the batch has, whether or not they are in `bytes`.
    filled: usize,
    /// The piece that is being filled, and the total size of the member's earlier pieces.
    current: Option<(Entry, u64)>,
}

impl<T: BatchSink> Batcher<T> {
    pub fn new(sink: T, limits: BatchLimits, budget: Reporter) -> Batcher<T> {
        Batcher {
            sink,
            limits,
            budget,
            number: 0,
            entries: Vec::new(),
            bytes: Buffer::default(),
            pool: BufferPool::default(),
            filled: 0,
            current: None,
        }
    }

    /// Starts a member. Its size may be 0 if that is not known yet.
    pub fn begin(&mut self, member: Member, is_linked: bool) -> Result<()> {
        if member.body == Body::File && member.size > (self.limits.bytes - self.filled) as u64 {
            self.flush()?;
        }
        let entry = Entry { extent: Extent::default(), is_linked, ..Entry::new(member) };
        self.current = Some((entry, 0));
        Ok(())
    }

    /// Appends a hole of `len` bytes to the member.
    pub fn hole(&mut self, len: u64) -> Result<()> {
        if len > 0 && (self.extent().len > 0 || !self.entry().references.is_empty()) {
            self.end_piece(true)?;
        }
        self.extent().hole += len;
        Ok(())
    }

    /// Appends `bytes` to the member.
    pub fn data(&mut self, mut bytes: &[u8]) -> Result<()> {
        self.read_from(bytes.len() as u64, &mut bytes).map(drop)
    }

    /// Appends up to `len` bytes from `input` to the member. Returns how many were read.
    pub fn read_from(&mut self, len: u64, input: &mut dyn Read) -> Result<u64> {
        let mut done = 0;
        while done < len {
            let part = self.make_room(len - done, None)?;
            if !self.limits.keeps_bytes {
                self.bytes.clear();
            }
            let count = self.bytes.read_from(input, part)?;
            self.advance(count)?;
            done += count as u64;
            if count < part {
                break;
            }
        }
        Ok(done)
    }

    /// Appends `len` bytes to the member without reading them. It records only that they are at
    /// `offset` in the underlying file, to be read later.
    pub fn in_place(&mut self, len: u64, offset: u64) -> Result<()> {
        let mut done = 0;
        while done < len {
            let part = self.make_room(len - done, Some(offset + done))?;
            self.advance(part)?;
            done += part as u64;
        }
        Ok(())
    }

    /// Like [`Batcher::in_place`], but the bytes form one piece of their own, which is never cut to
    /// fill up a batch. They must fit in an empty batch.
    pub fn piece(&mut self, len: u64, offset: u64) -> Result<()> {
        if self.extent().len > 0 {
            self.end_piece(true)?;
        }
        if len > (self.limits.bytes - self.filled) as u64 {
            self.flush()?;
        }
        self.in_place(len, offset)
    }

    /// Appends bytes that are already stored elsewhere in the archive, as a reference to them.
    pub fn reference(&mut self, reference: Reference) -> Result<()> {
        let entry = self.entry();
        if entry.extent.len > 0 || entry.references.len() == MAX_REFERENCES {
            self.end_piece(true)?;
        }
        self.entry().references.push(reference);
        Ok(())
    }

    /// Says that the member, which has just begun, may have references.
    pub fn announce_references(&mut self) {
        self.entry().may_refer = true;
    }

    /// Starts another piece, if `len` more bytes would make the current one longer than
    /// `piece_len`.
    pub fn limit_piece(&mut self, len: u64, piece_len: u64) -> Result<()> {
        let so_far = self.extent().len;
        if so_far > 0 && so_far + len > piece_len { self.end_piece(true) } else { Ok(()) }
    }

    /// Counts `len` decoded bytes that belong to no member against the limit on output.
    pub fn discard(&mut self, len: u64) -> Result<()> {
        self.budget.reserve(len)
    }

    /// Ends the member. Call it only when the member is complete, and has passed the format's
    /// checks.
    pub fn end(&mut self) -> Result<()> {
        self.end_piece(false)
    }

    /// Sends the complete pieces to the sink as a batch, even if that batch is not full.
    pub fn flush(&mut self) -> Result<()> {
        if self.entries.is_empty() {
            return Ok(());
        }
        let has_bytes = self.limits.keeps_bytes && !self.bytes.is_empty();
        let bytes = has_bytes.then(|| {
            let next = self.pool.take();
            self.pool.lend(std::mem::replace(&mut self.bytes, next))
        });
        let number = self.number;
        let entries = std::mem::take(&mut self.entries);
        (self.number, self.filled) = (number.wrapping_add(1), 0);
        self.sink.take_batch(Batch { block: number, entries, bytes })
    }

    fn entry(&mut self) -> &mut Entry {
        &mut self.current.as_mut().expect("a reader begins a member first").0
    }

    fn extent(&mut self) -> &mut Extent {
        &mut self.entry().extent
    }

    /// Returns how many of `len` bytes the batch has room for, after starting a new one if need be.
    fn make_room(&mut self, len: u64, in_file: Option<u64>) -> Result<usize> {
        let Extent { len: so_far, location, .. } = *self.extent();
        let is_apart = in_file.is_some_and(|offset| offset != location.offset + so_far);
        let has_references = !self.entry().references.is_empty();
        if has_references || (so_far > 0 && (self.filled == self.limits.bytes || is_apart)) {
            self.end_piece(true)?;
        }
        if self.filled == self.limits.bytes {
            self.flush()?;
        }
        if self.extent().len == 0 {
            let offset = in_file.unwrap_or(self.filled as u64);
            self.extent().location = Location { block: self.number, stream_len: 0, offset };
        }
        Ok(len.min((self.limits.bytes - self.filled) as u64) as usize)
    }

    fn advance(&mut self, len: usize) -> Result<()> {
        self.extent().len += len as u64;
        self.filled += len;
        self.budget.reserve(len as u64)
    }

    fn end_piece(&mut self, has_next: bool) -> Result<()> {
        let Some((mut entry, before)) = self.current.take() else { return Ok(()) };
        let size = before.saturating_add(entry.span());
        entry.piece.has_next = has_next;
        if has_next {
            let piece = Piece { number: entry.piece.number + 1, has_next: false };
            let mut next =
                Entry { piece, is_linked: entry.is_linked, ..Entry::new(entry.member.clone()) };
            next.extent = Extent::default();
            next.member.meta.xattrs.clear();
            self.current = Some((next, size));
        } else if !matches!(entry.member.body, Body::Copy(_)) {
            entry.member.size = size;
        }
        self.entries.push(entry);
        if self.entries.len() == self.limits.entries { self.flush() } else { Ok(()) }
    }
}
