//! What is known of an archive without decoding it: its frames' heads and tables, and where they are.

use std::borrow::Cow;
use std::ops::Range;

use super::frame::{Frame, FrameKind, HEAD_LEN, Head};
use super::segment::ShardMark;
use super::table::{BundleHeader, BundleTable};
use crate::codec::Buffer;
use crate::codec::bytes::Fields;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::format::bytes::{SharedFile, is_unreadable};
use crate::model::{Ending, Entry};

/// An unreadable part of a disk is stepped over in blocks of this size.
const DISK_BLOCK: u64 = 4096;

/// A frame of a segment's body. Its place among all of them is its number as a block.
pub struct FrameRecord {
    /// Where the frame starts. A pipe keeps few of its frames.
    pub offset: Option<u64>,
    pub head: Head,
    /// As it is stored. It has passed its checksum.
    pub table: Vec<u8>,
}

#[derive(Clone)]
pub struct Segment {
    pub records: Range<usize>,
    pub shard: ShardMark,
    /// Another segment belongs to the same version.
    pub continues: bool,
    /// Frames are missing before this segment, which may be the rest of another.
    pub follows_gap: bool,
}

#[derive(Default)]
pub struct Catalog {
    pub records: Vec<FrameRecord>,
    pub segments: Vec<Segment>,
    /// The length of the signature and the whole segments.
    pub len: u64,
}

/// What follows a whole archive, given why reading it failed.
pub fn ending_after(error: Error) -> Result<Ending> {
    match error.kind() {
        ErrorKind::Truncated => Ok(Ending::Unfinished),
        ErrorKind::Damaged => {
            Ok(Ending::Damaged(error.with_remark("only what comes before it was read")))
        }
        _ => Err(error),
    }
}

impl FrameRecord {
    /// Any other kind of frame than a bundle has no entries.
    pub fn table(&self, block: usize) -> Result<BundleTable> {
        self.table_of(FrameKind::BUNDLE)
            .map_or(Ok(BundleTable::default()), |table| BundleTable::read(&table, block as u32))
    }

    pub fn each_entry(&self, block: usize, visit: impl FnMut(&Entry) -> Result<()>) -> Result<()> {
        let Some(table) = self.table_of(FrameKind::BUNDLE) else { return Ok(()) };
        BundleTable::each_entry(&table, block as u32, visit).map(drop)
    }

    /// As many as the table claims, unless it is too short for that to be likely.
    fn entry_count(&self) -> usize {
        let claimed = self.table_of(FrameKind::BUNDLE).and_then(|table| {
            let mut fields = Fields(&table);
            BundleHeader::take(&mut fields).ok().and(fields.varint().ok())
        });
        claimed.unwrap_or(0).min(self.table.len())
    }

    pub fn header(&self) -> Result<Option<BundleHeader>> {
        self.table_of(FrameKind::BUNDLE)
            .map(|table| BundleHeader::take(&mut Fields(&table)))
            .transpose()
    }

    /// The unmasked table, if the frame is of this kind.
    pub fn table_of(&self, kind: FrameKind) -> Option<Cow<'_, [u8]>> {
        let mut table = Cow::from(&self.table);
        if self.head.is_masked() {
            self.head.unmask(table.to_mut());
        }
        (self.head.kind == kind).then_some(table)
    }

    /// Reads and checks the frame, to be copied as it is.
    pub fn stored_frame(&self, file: &SharedFile) -> Result<Frame> {
        let FrameRecord { head, offset, .. } = *self;
        let frame = read_exactly(file, offset.unwrap_or(u64::MAX), head.frame_len() as usize)?;
        head.check_frame(&frame)?;
        let (table, payload) = frame[HEAD_LEN..].split_at(head.table_len);
        Ok(Frame { head, table: table.into(), payload: payload.into() })
    }
}

impl Catalog {
    /// Makes a segment of the records since the last one.
    pub fn end_segment(&mut self, shard: ShardMark, continues: bool, follows_gap: bool) {
        let start = self.segments.last().map_or(0, |segment| segment.records.end);
        let records = start..self.records.len();
        self.segments.push(Segment { records, shard, continues, follows_gap });
    }

    pub fn entry_count(&self) -> usize {
        self.records.iter().map(FrameRecord::entry_count).sum()
    }

    /// Each `create`, `add`, `delete` or `merge` has made one.
    pub fn versions(&self) -> usize {
        self.segments.iter().filter(|segment| !segment.continues).count()
    }

    /// Forgets all after a version, counted from 1. Returns whether there was any.
    pub fn truncate(&mut self, version: usize) -> Result<bool> {
        let mut ends = self.segments.iter().enumerate().filter(|(_, segment)| !segment.continues);
        let Some((last, segment)) = version.checked_sub(1).and_then(|index| ends.nth(index)) else {
            return Err(Cause::NoVersion { version, count: self.versions() }.into());
        };
        let later = self.records.split_off(segment.records.end);
        self.len = later.first().and_then(|record| record.offset).unwrap_or(self.len);
        Ok(!self.segments.split_off(last + 1).is_empty())
    }

    /// The header of the first bundle, which says how the archive was made.
    pub fn first_header(&self) -> Result<Option<BundleHeader>> {
        self.records.iter().find_map(|record| record.header().transpose()).transpose()
    }
}

/// Reads, checks and unmasks the payload of the frame at `offset`.
pub fn read_payload(file: &SharedFile, offset: u64, head: &Head) -> Result<Buffer> {
    let mut payload = read_exactly(file, offset + head.payload_start() as u64, head.payload_len)?;
    head.check_payload(&payload)?;
    head.unmask(&mut payload);
    Ok(payload)
}

pub fn read_exactly(file: &SharedFile, offset: u64, len: usize) -> Result<Buffer> {
    let mut bytes = Buffer::default();
    if offset.saturating_add(len as u64) <= file.len {
        read_leniently(file, offset, len, &mut bytes)?;
    }
    if bytes.len() == len { Ok(bytes) } else { Err(Error::truncated("the footer is missing")) }
}

/// Appends up to `len` bytes. Blocks that are unreadable come as zeros, for a checksum to find.
pub fn read_leniently(file: &SharedFile, offset: u64, len: usize, out: &mut Buffer) -> Result<()> {
    match file.append_range(offset, len, out) {
        Err(error) if is_unreadable(&error) => {}
        result => return Ok(result.map(drop)?),
    }
    let (mut at, end) = (offset, file.len.min(offset + len as u64));
    while at < end {
        let len = ((at + 1).next_multiple_of(DISK_BLOCK).min(end) - at) as usize;
        if file.append_range(at, len, out).is_err() {
            out.extend(&[0; DISK_BLOCK as usize][..len]);
        }
        at += len as u64;
    }
    Ok(())
}
