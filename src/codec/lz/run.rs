//! Packs the codes of `lzw` and `lz78`, in runs of 256.
//!
//! Codes are [`Phased`] in: each has a fixed part, and those with high values one extra bit. If
//! they were written one after another, a code could not be found until the one before it had been
//! read. So a full run is interleaved across 16 columns, which vector instructions handle side by
//! side. With 2 columns, and 4 codes among 5 values:
//!
//! ```text
//! values    3    0      fixed parts   11  00      extra bits   0  .
//!           4    3                    11  11                   1  0
//! ```
//!
//! The fixed parts of a column fill whole words, and its extra bits follow all the words. A run
//! that is short, or whose codes pass 16 bits, is written code by code. LZ78's bytes follow the
//! run.

use std::hint::select_unpredictable;

use super::LZ78;
use crate::codec::bits::{BitReader, BitWriter, Carry, LSB, Phased, WRITE_SLACK};
use crate::codec::bytes::Fields;
use crate::codec::{Buffer, DecodeError, cpu};

/// A run ends where the number of defined codes reaches a multiple of this.
pub const RUN: usize = COLUMNS * ROWS;
const COLUMNS: usize = 16;
/// The rows of a full run. A word has as many bits, so a column takes exactly one word for each bit
/// in the width of a fixed part.
const ROWS: usize = 16;

type WordRow = [u16; COLUMNS];

/// How many codes the next run has, when `limit` are defined and `left` are to come.
pub fn len(limit: usize, left: usize) -> usize {
    left.min(RUN - limit % RUN)
}

fn has_columns(limit: usize, len: usize) -> bool {
    len == RUN && limit < 1 << 16
}

/// Packs `codes`, and for LZ78 the byte that goes with each. `limit` codes are defined before the
/// first. Only the last call for a block may end inside a run.
pub fn pack<const VARIANT: bool>(
    mut limit: usize,
    codes: &[impl Copy + Into<u32>],
    bytes: &[u8],
    out: &mut Buffer,
) {
    let mut done = 0;
    while done < codes.len() {
        let run = done..done + len(limit, codes.len() - done);
        let codes = &codes[run.clone()];
        let room = out.spare(3 * RUN + WRITE_SLACK);
        let written =
            cpu::tuned!(|| match codes.as_array().filter(|_| has_columns(limit, run.len())) {
                Some(codes) => pack_columns(Phased::new(limit as u32), codes, room),
                None => pack_in_turn(limit as u32, codes, room),
            });
        out.advance(written);
        (done, limit) = (run.end, limit + run.len());
        if VARIANT == LZ78 {
            out.extend(&bytes[run]);
        }
    }
}

#[inline(always)]
fn pack_in_turn(limit: u32, codes: &[impl Copy + Into<u32>], room: &mut [u8]) -> usize {
    let mut writer = BitWriter::<LSB>::new(room, Carry::default());
    for (limit, &code) in (limit..).zip(codes) {
        let (bits, width) = Phased::new(limit).encode(code.into());
        writer.put(bits.into(), width);
    }
    writer.finish()
}

/// For each row and column, the index of its code within the run.
static NUMBERS: [WordRow; ROWS] = {
    let mut numbers = [[0; COLUMNS]; ROWS];
    let mut i = 0;
    while i < RUN {
        numbers[i / COLUMNS][i % COLUMNS] = i as u16;
        i += 1;
    }
    numbers
};

#[inline(always)]
fn pack_columns(phased: Phased, codes: &[impl Copy + Into<u32>; RUN], room: &mut [u8]) -> usize {
    let width = phased.width as usize;
    let half = 1u16 << (phased.width % 16);
    let mut words = [[0; COLUMNS]; ROWS];
    // For each column: the word being filled, its extra bits, and their number.
    let [mut word, mut extras, mut counts]: [WordRow; 3] = [[0; COLUMNS]; 3];
    for (row, codes) in codes.as_chunks::<COLUMNS>().0.iter().enumerate() {
        let at = row * width / 16 % ROWS;
        let shift = row * width % 16;
        let mut spilled = [0; COLUMNS];
        for column in 0..COLUMNS {
            let code = codes[column].into() as u16;
            let short = phased.short as u16 - NUMBERS[row][column];
            let is_long = mask(code >= short);
            let is_high = mask(code >= half);
            let fixed = code.wrapping_add(short & is_high) & (half - 1);
            word[column] |= fixed << shift;
            spilled[column] = fixed >> 1 >> (15 - shift);
            extras[column] += extras[column].wrapping_sub(is_high) & is_long;
            counts[column] = counts[column].wrapping_sub(is_long);
        }
        words[at] = word;
        if shift + width >= 16 {
            word = spilled;
        }
    }
    let (fixed, room) = room.split_at_mut(width * size_of::<WordRow>());
    for (bytes, word) in fixed.as_chunks_mut().0.iter_mut().zip(words.as_flattened()) {
        *bytes = word.to_le_bytes();
    }
    let mut writer = BitWriter::<LSB>::new(room, Carry::default());
    for column in 0..COLUMNS {
        writer.push(extras[column].into(), counts[column].into());
        if column % 3 == 2 {
            writer.flush();
        }
    }
    fixed.len() + writer.finish()
}

#[inline(always)]
fn mask(condition: bool) -> u16 {
    select_unpredictable(condition, u16::MAX, 0)
}

/// Unpacks one run into `codes`. Whatever the bytes are, code `i` comes out below `limit + i`: the
/// decoder's unchecked loop relies on that.
pub fn unpack(limit: usize, fields: &mut Fields<'_>, codes: &mut [u32]) -> Result<(), DecodeError> {
    cpu::prefetch_after(&fields.0[..fields.0.len().min(2 * RUN)]);
    let is_dealt = has_columns(limit, codes.len());
    let reader = match codes.as_mut_array().filter(|_| is_dealt) {
        Some(codes) => {
            let phased = Phased::new(limit as u32);
            let fixed = fields.take(phased.width as usize * size_of::<WordRow>())?;
            cpu::tuned!(|| unpack_columns(phased, fixed, BitReader::new(fields.0, 0), codes))
        }
        None => cpu::tuned!(|| unpack_in_turn(limit as u32, BitReader::new(fields.0, 0), codes)),
    };
    fields.take(reader.bytes_used()).map(drop)
}

#[inline(always)]
fn unpack_in_turn<'a>(
    limit: u32,
    mut reader: BitReader<'a, LSB>,
    codes: &mut [u32],
) -> BitReader<'a, LSB> {
    for (limit, pair) in (limit..).step_by(2).zip(codes.chunks_mut(2)) {
        let mut bits = reader.peek();
        for (limit, code) in (limit..).zip(pair) {
            let (value, width) = Phased::new(limit).decode(bits);
            (*code, bits) = (value as u32, bits >> width);
            reader.skip(width);
        }
    }
    reader
}

#[inline(always)]
fn unpack_columns<'a>(
    phased: Phased,
    fixed: &[u8],
    mut reader: BitReader<'a, LSB>,
    codes: &mut [u32; RUN],
) -> BitReader<'a, LSB> {
    let width = phased.width as usize;
    let half = 1u16 << (phased.width % 16);
    let words = fixed.as_chunks::<{ size_of::<WordRow>() }>().0;
    let mut rows = [[0; COLUMNS]; ROWS];
    let mut counts = [0u16; COLUMNS];
    for (row, (fixed, numbers)) in rows.iter_mut().zip(&NUMBERS).enumerate() {
        let first = row * width;
        let last = (row + 1) * width - 1;
        let (low, high): (WordRow, WordRow) =
            (bytemuck::cast(words[first / 16]), bytemuck::cast(words[last / 16]));
        let shift = first % 16;
        for column in 0..COLUMNS {
            let low = u16::from_le(low[column]);
            let high = u16::from_le(high[column]);
            fixed[column] = (low >> shift | high << 1 << (15 - shift)) & (half - 1);
            counts[column] += u16::from(fixed[column] >= phased.short as u16 - numbers[column]);
        }
    }
    let mut extras = [0; COLUMNS];
    for (extras, count) in extras.iter_mut().zip(counts) {
        // Left-align the column's extra bits, so that the first row's is the top bit.
        *extras = (reader.peek() << 16 >> count) as u16;
        reader.skip(count.into());
    }
    let codes = codes.as_chunks_mut::<COLUMNS>().0;
    for ((codes, row), numbers) in codes.iter_mut().zip(&mut rows).zip(&NUMBERS) {
        for column in 0..COLUMNS {
            let short = phased.short as u16 - numbers[column];
            let extra = extras[column];
            let is_long = mask(row[column] >= short);
            row[column] += (half - short) & is_long & mask(extra >= 1 << 15);
            extras[column] = extra.wrapping_add(extra & is_long);
        }
        (0..COLUMNS).for_each(|column| codes[column] = row[column].into());
    }
    reader
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::lz::LZW;
    use crate::codec::testing::noise;

    /// The `limit` of the first and of the last run of every code width.
    fn limits() -> impl Iterator<Item = usize> {
        (8..24).flat_map(|width| [1 << width, (2 << width) - RUN])
    }

    #[test]
    fn the_lowest_and_highest_codes_of_every_width_come_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        for limit in limits() {
            let highest: Vec<u32> = (limit as u32 - 1..).take(RUN).collect();
            let any = highest.iter().map(|&highest| rng.u32(..=highest)).collect();
            for codes in [vec![0; RUN], any, highest] {
                let mut packed = Buffer::default();
                let mut unpacked = [0; RUN];
                pack::<LZW>(limit, &codes, &[], &mut packed);
                let mut fields = Fields(&packed);
                unpack(limit, &mut fields, &mut unpacked).unwrap();
                assert_eq!((&unpacked[..], fields.finish()), (&codes[..], Ok(())), "{limit}");
            }
        }
    }

    /// The safety of `fast_steps` in `decode.rs` depends on this property.
    #[test]
    fn any_bytes_unpack_to_defined_codes() {
        for (limit, len) in limits().map(|limit| (limit, RUN)).chain([(1, RUN - 1), (512, 7)]) {
            for bytes in [vec![0xFF; 3 * RUN], noise(limit as u64, 3 * RUN)] {
                let mut codes = vec![0; len];
                unpack(limit, &mut Fields(&bytes), &mut codes).unwrap();
                assert!(codes.iter().zip(limit..).all(|(&code, limit)| (code as usize) < limit));
            }
        }
    }
}
