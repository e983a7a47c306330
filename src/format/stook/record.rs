//! One frame as an index describes it, and how its bytes are read.

use std::borrow::Cow;
use std::ops::Range;

use super::frame::{Frame, FrameKind, HEAD_LEN, Head};
use super::limits::checksum;
use super::table::{BundleHeader, BundleTable};
use crate::codec::Buffer;
use crate::codec::bytes::Fields;
use crate::error::{Error, Result};
use crate::format::bytes::{SharedFile, is_unreadable};
use crate::model::Entry;

/// An unreadable part of a disk is stepped over in blocks of this size.
const DISK_BLOCK: u64 = 4096;

/// A frame of a segment's body. Its index among all the archive's records is its *block* number, as
/// in an entry's location.
#[derive(Clone)]
pub struct FrameRecord {
    /// Where the frame starts in the file. On a pipe, this is its offset in the spool, or `None` if
    /// the frame was not kept.
    pub offset: Option<u64>,
    pub head: Head,
    /// The frame's table as it is stored, so perhaps masked. It has passed its checksum.
    pub table: Vec<u8>,
}

impl FrameRecord {
    pub fn is_parity(&self) -> bool {
        self.head.kind == FrameKind::PARITY
    }

    /// The checksums of the table and the payload, by which a duplicate of a frame is recognised.
    pub fn sums(&self) -> [u64; 2] {
        [checksum(&self.table), self.head.payload_sum]
    }

    /// Where the frame starts and ends, in an archive that is a file.
    pub fn range(&self) -> Range<u64> {
        let start = self.offset.unwrap_or(u64::MAX);
        start..start.saturating_add(self.head.frame_len())
    }

    /// Decodes the bundle's table. Any other kind of frame gives a table with no entries.
    pub fn table(&self, block: usize) -> Result<BundleTable> {
        self.table_of(FrameKind::BUNDLE)
            .map_or(Ok(BundleTable::default()), |table| BundleTable::read(&table, block as u32))
    }

    pub fn each_entry(&self, block: usize, visit: impl FnMut(&Entry) -> Result<()>) -> Result<()> {
        let Some(table) = self.table_of(FrameKind::BUNDLE) else { return Ok(()) };
        BundleTable::each_entry(&table, block as u32, visit).map(drop)
    }

    /// An estimate of the number of entries: the count that the table claims, but at most one for
    /// each of its bytes, so that a false count cannot reserve much memory.
    pub fn entry_count(&self) -> usize {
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

pub fn read_head(file: &SharedFile, offset: u64) -> Result<Head> {
    let bytes = read_exactly(file, offset, HEAD_LEN)?;
    Head::parse(&Fields(&bytes).array()?)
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

/// Appends up to `len` bytes to `out`. Disk blocks that cannot be read are filled with zeros, which
/// a checksum later detects.
pub fn read_leniently(file: &SharedFile, offset: u64, len: usize, out: &mut Buffer) -> Result<()> {
    match file.append_range(offset, len, out) {
        Err(error) if is_unreadable(&error) => {}
        result => return Ok(result.map(drop)?),
    }
    let mut at = offset;
    let end = file.len.min(offset + len as u64);
    while at < end {
        let len = ((at + 1).next_multiple_of(DISK_BLOCK).min(end) - at) as usize;
        if file.append_range(at, len, out).is_err() {
            out.extend(&[0; DISK_BLOCK as usize][..len]);
        }
        at += len as u64;
    }
    Ok(())
}

/// Reads `len` bytes, with zeros for all that cannot be read, and then more zeros up to
/// `padded_len`.
pub fn read_padded(file: &SharedFile, at: u64, len: usize, padded_len: usize) -> Result<Buffer> {
    let mut bytes = Buffer::default();
    bytes.spare(padded_len);
    read_leniently(file, at, len, &mut bytes)?;
    let missing = padded_len - bytes.len();
    bytes.spare(missing).fill(0);
    bytes.advance(missing);
    Ok(bytes)
}
