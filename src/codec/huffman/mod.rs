//! `huffman`: canonical codes of at most 11 bits, in four interleaved streams.
//!
//! The input is cut into blocks of 256 KiB. Each opens with its mode: stored, one repeated byte,
//! or coded. A coded block has the code lengths, the sizes of four bit streams, and the streams,
//! one for each quarter of the block, so that a decoder can follow four chains of look-ups at once.
//!
//! ```text
//! input     a a a a b b c d       lengths  a:1 b:2 c:3 d:3
//! codes     a = 0, b = 10, c = 110, d = 111, first bit lowest in its byte
//! streams   00  00  05  3B
//! ```

#[cfg(target_arch = "x86_64")]
mod avx512;
mod code;
mod decode;
mod encode;

use std::borrow::Cow;

use super::bits::WRITE_SLACK;
use super::bytes::{Fields, put_counted, put_varint};
use super::{Buffer, Coder, DecodeError, cpu};
use code::{Counts, Lengths};
use encode::Encoder;

const BLOCK: usize = 256 << 10;
const STREAMS: usize = 4;
/// The decoding table then fits the first-level cache, and five codes fit one refill.
const MAX_BITS: u8 = 11;
const CODES_PER_WORD: usize = 5;

const STORED: u8 = 0;
const REPEATED: u8 = 1;
const CODED: u8 = 2;

#[derive(Default)]
pub struct Huffman {
    table: decode::Table,
}

impl Coder for Huffman {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        for block in input.chunks(BLOCK) {
            cpu::tuned(
                #[inline(always)]
                || encode_block(block, out),
            );
        }
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        let mut fields = Fields(stream);
        for block in out.chunks_mut(BLOCK) {
            match fields.byte()? {
                STORED => block.copy_from_slice(fields.take(block.len())?),
                REPEATED => block.fill(fields.byte()?),
                CODED => {
                    let lengths = Lengths::read(&mut fields)?;
                    let mut sizes = [0; STREAMS];
                    for size in &mut sizes {
                        *size = fields.varint::<u32>()? as usize;
                    }
                    let packed = fields.take(sizes.into_iter().fold(0, usize::saturating_add))?;
                    cpu::tuned(
                        #[inline(always)]
                        || self.table.decode(&lengths, packed, sizes, block),
                    )?;
                }
                _ => return Err(DecodeError::Invalid("a Huffman block has an unknown mode")),
            }
        }
        fields.finish()
    }
}

/// Appends a run of bytes that carries its own length, and is coded if that makes it shorter.
pub fn put_column(out: &mut Buffer, column: &[u8]) {
    let mut coded = Buffer::default();
    Huffman::default().encode(column, &mut coded);
    put_varint(out, column.len() as u64);
    put_counted(out, if coded.len() < column.len() { &coded } else { column });
}

/// Undoes [`put_column`], for a column of at most `limit` bytes.
pub fn take_column<'a>(
    fields: &mut Fields<'a>,
    limit: usize,
) -> Result<Cow<'a, [u8]>, DecodeError> {
    let (len, stream) = (fields.varint()?, fields.counted()?);
    if len > limit {
        return Err(DecodeError::NumberTooLarge);
    }
    if stream.len() == len {
        return Ok(stream.into());
    }
    let mut column = vec![0; len];
    Huffman::default().decode(stream, &mut column)?;
    Ok(column.into())
}

/// Where the part of a block that `stream` holds begins.
fn quarter_start(block_len: usize, stream: usize) -> usize {
    (block_len.div_ceil(STREAMS) * stream).min(block_len)
}

#[inline(always)]
fn encode_block(block: &[u8], out: &mut Buffer) {
    let quarters: [&[u8]; STREAMS] = std::array::from_fn(|stream| {
        &block[quarter_start(block.len(), stream)..quarter_start(block.len(), stream + 1)]
    });
    let counts = count(quarters);
    let total: Counts = std::array::from_fn(|byte| counts.iter().map(|c| c[byte]).sum());
    if total[usize::from(block[0])] as usize == block.len() {
        return out.extend(&[REPEATED, block[0]]);
    }

    let lengths = Lengths::optimal(&total);
    let sizes = counts.map(|counts| lengths.cost(&counts).div_ceil(8));
    let start = out.len();
    out.push(CODED);
    lengths.write(out);
    sizes.iter().for_each(|&size| put_varint(out, size as u64));
    if out.len() - start + sizes.iter().sum::<usize>() > block.len() {
        out.truncate(start);
        out.push(STORED);
        return out.extend(block);
    }

    let encoder = Encoder::new(&lengths);
    for (quarter, size) in quarters.into_iter().zip(sizes) {
        let len = encoder.encode(quarter, out.spare(size + WRITE_SLACK));
        out.advance(len);
    }
}

/// Counts the bytes of each quarter. Taking the quarters in turn keeps a run of one byte from
/// waiting on its own counter.
#[inline(always)]
fn count(quarters: [&[u8]; STREAMS]) -> [Counts; STREAMS] {
    let mut counts = [[0; 256]; STREAMS];
    let words = quarters[STREAMS - 1].len() / 4;
    let [a, b, c, d] = quarters.map(|quarter| &quarter.as_chunks::<4>().0[..words]);
    for (((a, b), c), d) in a.iter().zip(b).zip(c).zip(d) {
        for i in 0..4 {
            for (counts, word) in counts.iter_mut().zip([a, b, c, d]) {
                counts[usize::from(word[i])] += 1;
            }
        }
    }
    for (counts, quarter) in counts.iter_mut().zip(quarters) {
        quarter[4 * words..].iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    }
    counts
}
