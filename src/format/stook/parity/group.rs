//! The shape of a group, and the frames that hold its parity.

use std::io;

use super::coding;
use crate::codec::Buffer;
use crate::codec::bytes::Fields;
use crate::format::stook::frame::{Frame, FrameKind, HEAD_LEN, MARKER};
use crate::format::stook::limits::{SIGNATURE, checksum};
use crate::format::stook::record::FrameRecord;
use crate::format::stook::segment::{FOOTER_LEN, SegmentWriter, ShardMark};
use crate::model::Destination;

const TABLE_LEN: usize = 31;

/// A slice's length is a multiple of this.
const SLICE_UNIT: usize = 64;

/// A large group has about this many slices. With more, it would survive damage in more separate
/// places, but would need more checksums.
const USUAL_SLICES: usize = 4096;
/// A smaller group has fewer slices, of this length: a disk loses a whole sector at once.
pub const SECTOR: usize = 4096;
/// A tiny group has this many slices.
const FEWEST_SLICES: usize = 16;

/// The most original slices, and the most recovery slices, that a reader accepts in one group.
const MAX_SLICES: usize = 8192;
/// A group's recovery slices may total at most twice the group's length, plus this many bytes.
const MAX_EXCESS: u64 = 1 << 20;

/// Each slice's checksum is repeated in this many parity frames, which lie far apart.
const SUM_COPIES: usize = 4;
pub const SUM_LEN: usize = 4;

/// How much parity to write.
#[derive(Clone, Copy)]
pub struct Parity {
    pub percent: u8,
    /// However small a group is, it must survive the loss of this many bytes in one place.
    pub min_loss: usize,
    pub threads: usize,
}

/// Which segment a group's parity frames are in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Placement {
    /// The body of the segment that they protect.
    Body,
    /// A segment of their own, after the one that they protect. `continues` is the flag in its
    /// footer.
    OwnSegment { continues: bool },
}

/// The description of a group, which the table of each of its parity frames repeats.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Group {
    percent: u8,
    placement: Placement,
    pub len: usize,
    pub slice_len: usize,
    /// The number of recovery slices, and so of frames.
    pub count: usize,
    /// The checksum of the list of all the original slices' 64-bit checksums.
    pub sum: u64,
}

/// The percentage of parity that was asked for, if `record` is a parity frame.
pub fn percent(record: &FrameRecord) -> Option<u8> {
    Group::read(record).map(|(group, _)| group.percent)
}

pub fn sum_of_sums(sums: &[u64]) -> u64 {
    checksum(&sums.iter().flat_map(|sum| sum.to_le_bytes()).collect::<Vec<u8>>())
}

impl Group {
    /// Chooses the length and number of slices for a group of `len` bytes. `sum` is left at 0.
    pub fn plan(len: usize, parity: Parity, placement: Placement) -> Group {
        let Parity { percent, min_loss, .. } = parity;
        let by_size = len.div_ceil(USUAL_SLICES).max(SECTOR.min(len / FEWEST_SLICES));
        let slice_len = by_size.max(min_loss / 32).max(1).next_multiple_of(SLICE_UNIT);
        let by_percent = (len.div_ceil(slice_len) * usize::from(percent)).div_ceil(100);
        // Two more than `min_loss` fills: an unaligned loss touches one extra slice, and one parity
        // frame must survive to describe the group.
        let count = by_percent.max(min_loss.div_ceil(slice_len) + 2);
        Group { percent, placement, len, slice_len, count, sum: 0 }
    }

    /// The group that a parity frame belongs to, and the frame's number in it. `None` for any other
    /// frame, and if the table is invalid.
    pub fn read(record: &FrameRecord) -> Option<(Group, usize)> {
        let table = record.table_of(FrameKind::PARITY).filter(|table| table.len() == TABLE_LEN)?;
        let mut fields = Fields(&table);
        let [version, percent, placement] = fields.array().ok()?;
        let mut short = || fields.array().ok().map(|bytes| u32::from_le_bytes(bytes) as usize);
        let slice_len = short()?;
        let count = short()?;
        let number = short()?;
        let mut long = || fields.array().ok().map(u64::from_le_bytes);
        let len = long()?;
        let sum = long()?;
        let placement = match placement {
            0 => Placement::Body,
            1 | 2 => Placement::OwnSegment { continues: placement == 2 },
            _ => return None,
        };
        let group = Group { percent, placement, len: len.try_into().ok()?, slice_len, count, sum };
        let is_sound = version == SIGNATURE[7]
            && (1..=100).contains(&percent)
            && slice_len > 0
            && slice_len % SLICE_UNIT == 0
            && (1..=MAX_SLICES).contains(&group.originals())
            && (number + 1..=MAX_SLICES).contains(&count)
            && count as u64 * slice_len as u64 <= 2 * len + MAX_EXCESS
            && record.head.frame_len() == group.frame_len() as u64;
        is_sound.then_some((group, number))
    }

    pub fn table(&self, number: usize) -> Buffer {
        let placement = match self.placement {
            Placement::Body => 0,
            Placement::OwnSegment { continues } => 1 + u8::from(continues),
        };
        let mut table = Buffer::from(&[SIGNATURE[7], self.percent, placement][..]);
        let shorts = [self.slice_len, self.count, number].map(|short| short as u32);
        table.extend(shorts.map(u32::to_le_bytes).as_flattened());
        table.extend([self.len as u64, self.sum].map(u64::to_le_bytes).as_flattened());
        table
    }

    /// The number of slices that the group itself is cut into.
    pub fn originals(&self) -> usize {
        self.len.div_ceil(self.slice_len)
    }

    /// The group's length, with the zeros that pad its last slice.
    pub fn padded_len(&self) -> usize {
        self.originals() * self.slice_len
    }

    /// The original slices whose checksums the parity frame with this `number` holds.
    pub fn summed_in(&self, number: usize) -> impl ExactSizeIterator<Item = usize> + use<> {
        let originals = self.originals();
        let each = (SUM_COPIES * originals).div_ceil(self.count).min(originals);
        (number * each..(number + 1) * each).map(move |slice| slice % originals)
    }

    pub fn frame_len(&self) -> usize {
        HEAD_LEN + TABLE_LEN + self.slice_len + SUM_LEN * self.summed_in(0).len()
    }

    /// The length of all the group's parity frames, plus their index and footer if they have a
    /// segment of their own.
    pub fn parity_len(&self) -> usize {
        let index_len = HEAD_LEN + self.count * (HEAD_LEN - MARKER.len() + TABLE_LEN);
        let end_len = if self.placement == Placement::Body { 0 } else { index_len + FOOTER_LEN };
        self.count * self.frame_len() + end_len
    }

    /// The checksum of each slice of the padded group.
    pub fn sums(&self, padded: &[u8]) -> Vec<u64> {
        padded.chunks(self.slice_len).map(checksum).collect()
    }

    /// Writes the parity of the padded group, as the next frames of `segment`.
    pub fn write(
        mut self,
        padded: &[u8],
        threads: usize,
        segment: &mut SegmentWriter,
        out: &mut dyn Destination,
    ) -> io::Result<()> {
        let sums = self.sums(padded);
        let recovery = coding::encode(padded, self.slice_len, self.count, threads);
        self.sum = sum_of_sums(&sums);
        for (number, slice) in recovery.chunks(self.slice_len).enumerate() {
            let mut payload = Buffer::from(slice);
            for original in self.summed_in(number) {
                payload.extend(&sums[original].to_le_bytes()[..SUM_LEN]);
            }
            segment.frame(&Frame::seal(FrameKind::PARITY, self.table(number), payload), out)?;
        }
        match self.placement {
            Placement::Body => Ok(()),
            Placement::OwnSegment { continues } => {
                segment.finish(ShardMark::default(), continues, out)
            }
        }
    }
}
