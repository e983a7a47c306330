//! `huffman`: canonical codes of at most 11 bits, in four interleaved streams.
//!
//! The input is cut into blocks of 256 KiB. Each opens with its mode: stored, one repeated byte,
//! or coded. A coded block has the code lengths, the sizes of four bit streams, and the streams,
//! one for each quarter of the block.
//!
//! ```text
//! input     a a a a b b c d       lengths  a:1 b:2 c:3 d:3
//! codes     a = 0, b = 10, c = 110, d = 111, first bit lowest in its byte
//! streams   00  00  05  3B
//! ```
//!
//! | file | job |
//! |---|---|
//! | `lengths`, `code` | choose the code lengths; store them, and derive the codes |
//! | `streams` | divides a block among the four streams |
//! | `encode`, `avx512`, `neon` | write one stream, in portable Rust, with AVX-512 and with NEON |
//! | `decode` | reads four streams at once |

#[cfg(target_arch = "x86_64")]
mod avx512;
mod code;
mod decode;
mod encode;
mod lengths;
#[cfg(target_arch = "aarch64")]
mod neon;
pub mod streams;

use std::borrow::Cow;

use super::bits::{BitWriter, Carry, WRITE_SLACK};
use super::bytes::{Fields, put_counted, put_varint};
use super::{Buffer, Coder, DecodeError, cpu};
pub use code::Lengths;
pub use decode::DecodeTable;
pub use encode::Encoder;
pub use lengths::{Counts, MAX_BITS};
use streams::STREAMS;

const BLOCK: usize = 256 << 10;

const STORED: u8 = 0;
const REPEATED: u8 = 1;
const CODED: u8 = 2;

#[derive(Default)]
pub struct Huffman {
    table: DecodeTable,
}

impl Huffman {
    fn decode_block(&mut self, fields: &mut Fields<'_>, out: &mut [u8]) -> Result<(), DecodeError> {
        self.table.fill(&Lengths::read(fields)?, out.len());
        let mut bounds = [0usize; STREAMS + 1];
        for stream in 0..STREAMS {
            bounds[stream + 1] = bounds[stream].saturating_add(fields.varint()?);
        }
        let packed = fields.take(bounds[STREAMS])?;
        let mut bits = std::array::from_fn(|stream| 8 * bounds[stream]);
        self.table.decode(packed, &mut bits, out);
        let ends = bits.map(|bit| bit.div_ceil(8));
        if ends == bounds[1..] { Ok(()) } else { Err(DecodeError::WrongSize) }
    }
}

impl Coder for Huffman {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        for block in input.chunks(BLOCK) {
            cpu::tuned!(|| encode_block(block, out));
        }
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        let mut fields = Fields(stream);
        for block in out.chunks_mut(BLOCK) {
            match fields.byte()? {
                STORED => block.copy_from_slice(fields.take(block.len())?),
                REPEATED => block.fill(fields.byte()?),
                CODED => self.decode_block(&mut fields, block)?,
                _ => return Err(DecodeError::Invalid("a Huffman block has an unknown mode")),
            }
        }
        fields.finish()
    }
}

/// Appends a byte string as a `column` of `docs/format.md`: its length, and then its counted
/// Huffman stream, or its counted bytes if the stream would be no shorter.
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
    let len = fields.varint()?;
    let stream = fields.counted()?;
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

#[inline(always)]
fn encode_block(block: &[u8], out: &mut Buffer) {
    let mut counts = [[0; 256]; streams::STREAMS];
    streams::count_quarters(block, &mut counts);
    let total = streams::total(&counts);
    if total[usize::from(block[0])] as usize == block.len() {
        return out.extend(&[REPEATED, block[0]]);
    }

    let lengths = Lengths::for_counts(&total);
    let sizes = counts.each_ref().map(|counts| lengths.cost(counts).div_ceil(8));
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
    for (stream, size) in sizes.into_iter().enumerate() {
        let writer = BitWriter::new(out.spare(size + WRITE_SLACK), Carry::default());
        let len = encoder.encode(streams::quarter(block, stream), writer).finish();
        out.advance(len);
    }
}
