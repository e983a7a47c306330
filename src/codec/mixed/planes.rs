//! The filter for arrays of numbers, and of records that are made of numbers.
//!
//! Each number becomes its difference from the same one in the record before. The bytes are then
//! sorted into *planes*: the first byte of every record, then the second, and so on. The high
//! planes of a smooth series are nearly all zeros.
//!
//! ```text
//! 16-bit numbers   1000   1003   1001      as bytes   E8 03  EB 03  E9 03
//! differences      1000      3     -2      zigzag     D0 07  06 00  03 00
//! planes           D0 06 03  07 00 00
//! ```

use crate::codec::cpu;

/// The record lengths that `guess_record_len` tries.
const RECORD_LENS: [usize; 11] = [1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 32];
const WIDTHS: [usize; 4] = [8, 4, 2, 1];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub record_len: u8,
    /// The size in bytes of each number, which is little-endian. It divides `record_len`.
    pub width: u8,
}

impl Layout {
    pub fn is_valid(self) -> bool {
        WIDTHS.contains(&self.width.into())
            && self.record_len > 0
            && self.record_len.is_multiple_of(self.width)
    }

    /// Writes the planes of `records` to `planes`, which has the same length. An incomplete last
    /// record is copied unchanged.
    pub fn split(self, records: &[u8], planes: &mut [u8]) {
        let record_len = usize::from(self.record_len);
        let whole = records.len() / record_len * record_len;
        planes[whole..].copy_from_slice(&records[whole..]);
        let records = &records[..whole];
        let planes = &mut planes[..whole];
        cpu::tuned!(|| match self.width {
            1 => split::<1>(records, record_len, planes),
            2 => split::<2>(records, record_len, planes),
            4 => split::<4>(records, record_len, planes),
            _ => split::<8>(records, record_len, planes),
        });
    }

    /// Undoes [`Layout::split`].
    pub fn join(self, planes: &[u8], records: &mut [u8]) {
        let record_len = usize::from(self.record_len);
        let whole = records.len() / record_len * record_len;
        records[whole..].copy_from_slice(&planes[whole..]);
        let records = &mut records[..whole];
        let planes = &planes[..whole];
        cpu::tuned!(|| match self.width {
            1 => join::<1>(planes, record_len, records),
            2 => join::<2>(planes, record_len, records),
            4 => join::<4>(planes, record_len, records),
            _ => join::<8>(planes, record_len, records),
        });
    }

    /// Guesses the layout of `sample`: the one with the lowest [`Layout::cost`]. Also returns the
    /// offset of the first whole number. Returns `None` if the sample does not look like records.
    pub fn guess(sample: &[u8]) -> Option<(Layout, usize)> {
        let record_len = guess_record_len(sample)?;
        let widths = WIDTHS.into_iter().filter(|&width| record_len.is_multiple_of(width));
        let layouts =
            widths.map(|width| Layout { record_len: record_len as u8, width: width as u8 });
        let candidates =
            layouts.flat_map(|layout| (0..layout.width.into()).map(move |start| (layout, start)));
        // Favour wider numbers. Too narrow a width handles carries between bytes badly, and a short
        // sample may happen to have none.
        candidates.min_by_key(|&(layout, start)| {
            layout.cost(&sample[start..]) * (32 - usize::from(layout.width))
        })
    }

    /// Estimates how well this layout suits `sample`, in bits per 1024 bytes; lower is better. It
    /// counts the significant bits of the second differences, since a steady slope costs a codec
    /// nothing.
    pub fn cost(self, sample: &[u8]) -> usize {
        let record_len = usize::from(self.record_len);
        match self.width {
            1 => cost::<1>(sample, record_len),
            2 => cost::<2>(sample, record_len),
            4 => cost::<4>(sample, record_len),
            _ => cost::<8>(sample, record_len),
        }
    }
}

/// Guesses the record length: the shortest of [`RECORD_LENS`] at which bytes are nearly as alike as
/// at the best of them. Returns `None` unless bytes at the best distance are clearly more alike
/// than by chance.
fn guess_record_len(sample: &[u8]) -> Option<usize> {
    let len = sample.len().checked_sub(64).filter(|&len| len >= 256)?;
    let unlikeness = |distance: usize| -> u32 {
        let pairs = sample[..len].iter().zip(&sample[distance..]);
        pairs.map(|(byte, later)| u32::from(byte.abs_diff(*later).min(16))).sum()
    };
    let all = RECORD_LENS.map(unlikeness);
    let least = *all.iter().min()?;
    // 61 is an unlikely record length, so it shows how unlike two bytes are by chance.
    let by_chance = unlikeness(61);
    let index = all.iter().position(|&unlikeness| unlikeness <= least + least / 8)?;
    (least < by_chance - by_chance / 5).then_some(RECORD_LENS[index])
}

#[inline(always)]
fn number<const WIDTH: usize>(bytes: &[u8]) -> u64 {
    let mut word = [0; 8];
    word[..WIDTH].copy_from_slice(&bytes[..WIDTH]);
    u64::from_le_bytes(word)
}

/// The wrapping difference of two numbers of `WIDTH` bytes, zigzag-coded: 0, -1, 1, -2, 2 become 0,
/// 1, 2, 3, 4.
#[inline(always)]
fn zigzag<const WIDTH: usize>(number: u64, earlier: u64) -> u64 {
    let unused = 64 - 8 * WIDTH;
    let difference = (number.wrapping_sub(earlier) << unused) as i64 >> unused;
    ((difference << 1) ^ (difference >> 63)) as u64
}

fn cost<const WIDTH: usize>(sample: &[u8], record_len: usize) -> usize {
    let from_record = |index: usize| {
        let bytes = sample.get(index * record_len..).unwrap_or_default();
        bytes.as_chunks::<WIDTH>().0.iter().map(|bytes| number::<WIDTH>(bytes))
    };
    let triples = from_record(0).zip(from_record(1)).zip(from_record(2));
    let len = WIDTH * triples.len();
    let bits = triples.map(|((first, second), third)| {
        let change = zigzag::<WIDTH>(third.wrapping_sub(second), second.wrapping_sub(first));
        (u64::BITS - change.leading_zeros()) as usize
    });
    1024 * bits.sum::<usize>() / len.max(1)
}

#[inline(always)]
fn split<const WIDTH: usize>(records: &[u8], record_len: usize, planes: &mut [u8]) {
    let count = records.len() / record_len;
    for (field, planes) in planes.chunks_exact_mut((WIDTH * count).max(1)).enumerate() {
        let mut earlier = 0;
        for (index, record) in records.chunks_exact(record_len).enumerate() {
            let number = number::<WIDTH>(&record[WIDTH * field..]);
            let bytes = zigzag::<WIDTH>(number, earlier).to_le_bytes();
            (0..WIDTH).for_each(|plane| planes[plane * count + index] = bytes[plane]);
            earlier = number;
        }
    }
}

#[inline(always)]
fn join<const WIDTH: usize>(planes: &[u8], record_len: usize, records: &mut [u8]) {
    let count = records.len() / record_len;
    for (field, planes) in planes.chunks_exact((WIDTH * count).max(1)).enumerate() {
        let mut sum = 0u64;
        for (index, record) in records.chunks_exact_mut(record_len).enumerate() {
            let bytes: [u8; WIDTH] = std::array::from_fn(|plane| planes[plane * count + index]);
            let zigzag = number::<WIDTH>(&bytes);
            sum = sum.wrapping_add((zigzag >> 1) ^ (zigzag & 1).wrapping_neg());
            record[WIDTH * field..][..WIDTH].copy_from_slice(&sum.to_le_bytes()[..WIDTH]);
        }
    }
}
