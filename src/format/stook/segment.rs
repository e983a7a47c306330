//! The end of a segment: an index that repeats every head and table, and a footer of fixed size.

use std::hash::Hasher;
use std::io;

use twox_hash::XxHash3_64;

use super::frame::{Frame, FrameKind, HEAD_LEN, Head, MARKER};
use super::limits::{checksum, too_new};
use crate::codec::Buffer;
use crate::codec::bytes::Fields;
use crate::error::{Error, Result};
use crate::model::Destination;

/// The length of a footer, with its head.
pub const FOOTER_LEN: usize = HEAD_LEN + 44;
/// The index is cut into frames of this size.
const INDEX_FRAME: usize = 4 << 20;
const CONTINUES: u32 = 1;

/// Which shard of a tree a segment holds: number `index`, from 1, of `count`. All fields are 0 if
/// the segment is not a shard.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShardMark {
    pub index: u32,
    pub count: u32,
    /// Identifies the tree. It is the same in all of that tree's shards.
    pub set: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Footer {
    /// The length of the frames before the index.
    pub body_len: u64,
    /// The length of the index's frames.
    pub index_len: u64,
    /// The checksum of the index's payloads, joined.
    pub index_sum: u64,
    /// Another segment of the same version must follow.
    pub continues: bool,
    pub shard: ShardMark,
}

impl Footer {
    /// Reads a footer from its checked and unmasked payload.
    pub fn parse(head: &Head, payload: &[u8]) -> Result<Footer> {
        if head.kind != FrameKind::FOOTER || head.frame_len() != FOOTER_LEN as u64 {
            return Err(Error::damaged("the footer has the wrong shape"));
        }
        let mut fields = Fields(payload);
        let mut long = || fields.array().map(u64::from_le_bytes);
        let body_len = long()?;
        let index_len = long()?;
        let index_sum = long()?;
        let set = long()?;
        let mut short = || fields.array().map(u32::from_le_bytes);
        let index = short()?;
        let count = short()?;
        let flags = short()?;
        if flags > CONTINUES {
            return Err(too_new("unknown flags in the footer"));
        }
        let shard = ShardMark { index, count, set };
        Ok(Footer { body_len, index_len, index_sum, continues: flags == CONTINUES, shard })
    }

    /// Where the footer's segment starts, given that the footer ends at offset `end`.
    pub fn segment_start(&self, end: u64) -> Option<u64> {
        [FOOTER_LEN as u64, self.index_len, self.body_len]
            .into_iter()
            .try_fold(end, u64::checked_sub)
    }

    fn seal(&self) -> Frame {
        let mut payload = Buffer::default();
        let longs = [self.body_len, self.index_len, self.index_sum, self.shard.set];
        let shorts = [self.shard.index, self.shard.count, self.continues.into()];
        payload.extend(longs.map(u64::to_le_bytes).as_flattened());
        payload.extend(shorts.map(u32::to_le_bytes).as_flattened());
        Frame::seal(FrameKind::FOOTER, Buffer::default(), payload)
    }
}

/// The length of the index and the footer that follow a body of these frames.
pub fn end_len<'a>(heads: impl Iterator<Item = &'a Head>) -> u64 {
    let len: usize = heads.map(|head| HEAD_LEN - MARKER.len() + head.table_len).sum();
    (len + HEAD_LEN * len.div_ceil(INDEX_FRAME) + FOOTER_LEN) as u64
}

/// Takes the next record from an index whose payloads have been joined. A record is a frame's head,
/// and its table as stored.
pub fn take_record<'a>(index: &mut Fields<'a>) -> Result<(Head, &'a [u8])> {
    let mut bytes = [0; HEAD_LEN];
    bytes[..MARKER.len()].copy_from_slice(&MARKER);
    bytes[MARKER.len()..].copy_from_slice(index.take(HEAD_LEN - MARKER.len())?);
    let head = Head::parse(&bytes)?;
    let table = index.take(head.table_len)?;
    head.check_table(table)?;
    Ok((head, table))
}

/// Hashes the frames of a segment as they are read, to check that its footer and index describe
/// exactly those frames.
#[derive(Default)]
pub struct IndexCheck {
    body_len: u64,
    index_len: u64,
    records: XxHash3_64,
    index: XxHash3_64,
}

impl IndexCheck {
    /// Notes a frame of the body, with its table as stored.
    pub fn body_frame(&mut self, head: &Head, table: &[u8]) {
        self.body_len += head.frame_len();
        self.records.write(&head.to_bytes()[MARKER.len()..]);
        self.records.write(table);
    }

    /// Notes a frame of the index, with its payload unmasked.
    pub fn index_frame(&mut self, head: &Head, payload: &[u8]) {
        self.index_len += head.frame_len();
        self.index.write(payload);
    }

    pub fn check(self, footer: &Footer) -> Result<()> {
        let agrees = (self.body_len, self.index_len) == (footer.body_len, footer.index_len)
            && [self.records.finish(), self.index.finish()] == [footer.index_sum; 2];
        agrees.then_some(()).ok_or_else(|| Error::damaged("the index does not match the bundles"))
    }
}

/// Writes the frames of one segment, and keeps its index.
#[derive(Default)]
pub struct SegmentWriter {
    written: u64,
    index: Buffer,
}

impl SegmentWriter {
    /// Writes a frame of the body.
    pub fn frame(&mut self, frame: &Frame, out: &mut dyn Destination) -> io::Result<()> {
        self.count(&frame.head, &frame.table);
        write_frame(frame, out)
    }

    /// Like [`SegmentWriter::frame`], for a frame whose head, table and payload are in one slice.
    pub fn stored_frame(
        &mut self,
        head: &Head,
        frame: &[u8],
        out: &mut dyn Destination,
    ) -> io::Result<()> {
        self.count(head, &frame[HEAD_LEN..head.payload_start()]);
        out.write_all(frame)
    }

    /// Puts a frame of the body in the index, and writes nothing.
    pub fn count(&mut self, head: &Head, table: &[u8]) {
        self.written += head.frame_len();
        self.index.extend(&head.to_bytes()[MARKER.len()..]);
        self.index.extend(table);
    }

    /// Writes the index and the footer. Any later frames begin another segment.
    pub fn finish(
        &mut self,
        shard: ShardMark,
        continues: bool,
        out: &mut dyn Destination,
    ) -> io::Result<()> {
        let body_len = self.written;
        let index = std::mem::take(&mut self.index);
        for part in index.chunks(INDEX_FRAME) {
            self.write(&Frame::seal(FrameKind::INDEX, Buffer::default(), part.into()), out)?;
        }
        // A footer says that the segment is complete, so all before it must reach the disk first.
        out.barrier()?;
        let index_len = self.written - body_len;
        let index_sum = checksum(&index);
        self.write(&Footer { body_len, index_len, index_sum, continues, shard }.seal(), out)?;
        self.written = 0;
        Ok(())
    }

    fn write(&mut self, frame: &Frame, out: &mut dyn Destination) -> io::Result<()> {
        self.written += frame.head.frame_len();
        write_frame(frame, out)
    }
}

fn write_frame(frame: &Frame, out: &mut dyn Destination) -> io::Result<()> {
    out.write_all(&[&frame.head.to_bytes()[..], &frame.table].concat())?;
    out.write_all(&frame.payload)
}
