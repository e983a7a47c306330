//! Decodes `lzw` and `lz78` streams by copying from the output so far.
//!
//! Every phrase has been written out once already, so the dictionary is just where each code's
//! output began. With `starts` for `a b ab aba`, from the example in the parent module:
//!
//! ```text
//! code      256  257  258  259
//! starts    0    1    2    4
//! ```
//!
//! An LZ78 phrase is `starts[code]..starts[code + 1]`. An LZW phrase has one more byte, which is
//! fetched after the copy, so a code that is still being defined needs no case of its own. The
//! entries of root codes are all 0, which makes their copies empty.

use std::hint::select_unpredictable;

use super::{LZ78, LZW, roots};
use crate::codec::bits::{BitReader, LSB, Phased};
use crate::codec::bytes::Fields;
use crate::codec::{DecodeError, cpu};

/// Copies move this many bytes at a time. Most phrases take one.
const STRIDE: usize = 16;

#[derive(Default)]
pub struct Decoder {
    starts: Vec<u32>,
}

impl Decoder {
    pub fn decode<const VARIANT: bool>(
        &mut self,
        stream: &[u8],
        mut out: &mut [u8],
    ) -> Result<(), DecodeError> {
        let mut fields = Fields(stream);
        while !out.is_empty() {
            let header: usize = fields.varint()?;
            let len = if header < 2 { out.len() } else { header / 2 };
            let block = out.split_off_mut(..len).ok_or(DecodeError::WrongSize)?;
            if header % 2 == 1 {
                block.copy_from_slice(fields.take(len)?);
                continue;
            }
            // A code takes eight bits or more, so the stream's length bounds the dictionary.
            let (most, packed) = (if VARIANT == LZW { 1 << 16 } else { 1 << 24 }, fields.0);
            let entries = (roots(VARIANT) as usize + packed.len()).min(most);
            if self.starts.len() < entries {
                self.starts = vec![0; entries + entries / 2];
            }
            self.starts[..roots(VARIANT) as usize].fill(0);
            let starts = &mut self.starts[..entries];
            let used = decode_block::<VARIANT>(packed, block, starts);
            fields.take(used.ok_or(DecodeError::WrongSize)?)?;
        }
        fields.finish()
    }
}

/// Fills `out` and returns the number of packed bytes used, unless the codes do not fit.
fn decode_block<const VARIANT: bool>(
    packed: &[u8],
    out: &mut [u8],
    starts: &mut [u32],
) -> Option<usize> {
    let mut cursor = Cursor { bit: 0, at: 0, limit: roots(VARIANT) as usize };
    while cursor.at < out.len() {
        cursor = cpu::tuned(
            #[inline(always)]
            || fast_steps::<VARIANT>(cursor, packed, out, starts),
        );
        cursor = careful_step::<VARIANT>(cursor, packed, out, starts)?;
    }
    Some(cursor.bit.div_ceil(8))
}

/// Invariant: `starts[..limit]` rises, and ends at or below `at`.
#[derive(Clone, Copy)]
struct Cursor {
    /// The next bit of the packed codes.
    bit: usize,
    /// The next byte of the output.
    at: usize,
    /// The number of codes defined, which is also the code of the phrase that starts at `at`.
    limit: usize,
}

/// Decodes one code with every check.
#[inline(always)]
fn careful_step<const VARIANT: bool>(
    Cursor { bit, at, limit }: Cursor,
    packed: &[u8],
    out: &mut [u8],
    starts: &mut [u32],
) -> Option<Cursor> {
    *starts.get_mut(limit)? = at as u32;
    let mut reader = BitReader::<LSB>::new(packed, bit);
    let (code, width) = Phased::new(limit as u32).decode(reader.peek());
    reader.skip(width);
    let (from, end) = (starts[code] as usize, starts[code + 1] as usize);
    let last = at + end - from;
    // Only LZ78 may end inside a known phrase, and no byte follows its code then.
    if last + usize::from(VARIANT == LZW) > out.len() {
        return None;
    }
    out.copy_within(from..end, at);
    if last < out.len() {
        out[last] = match VARIANT {
            LZW if code < 256 => code as u8,
            LZW => out[end],
            LZ78 => reader.take(8) as u8,
        };
    }
    Some(Cursor { bit: reader.position(), at: last + 1, limit: limit + 1 })
}

/// Decodes codes until the width changes, or the end of any slice is near. Leaves `out` unfilled.
///
/// The same loop with bounds checks spills its registers, and measured over a tenth slower.
#[inline(always)]
#[allow(unsafe_code)]
fn fast_steps<const VARIANT: bool>(
    Cursor { mut bit, mut at, mut limit }: Cursor,
    packed: &[u8],
    out: &mut [u8],
    starts: &mut [u32],
) -> Cursor {
    let mut phased = Phased::new(limit as u32);
    let widest = limit.ilog2() as usize + if VARIANT == LZW { 1 } else { 9 };
    let readable = (8 * packed.len()).saturating_sub(bit + 64) / widest;
    // One refill must hold two codes.
    let count = if 2 * widest <= 57 { readable.min(phased.headroom()) } else { 0 };
    let stop = (limit + count).min(starts.len());
    let out_limit = out.len().saturating_sub(STRIDE);
    let (input, output, starts) = (packed.as_ptr(), out.as_mut_ptr(), starts.as_mut_ptr());

    'codes: while limit + 1 < stop {
        debug_assert!(bit / 8 + 8 <= packed.len());
        // SAFETY: fewer than `readable` codes of at most `widest` bits have been read, so eight
        // bytes are left.
        let word = unsafe { input.add(bit / 8).cast::<u64>().read_unaligned() };
        let mut bits = u64::from_le(word) >> (bit % 8);
        for _ in 0..2 {
            let (code, width) = phased.decode(bits);
            bits >>= width;
            // SAFETY: `code < limit < stop`, and `stop` is within `starts`.
            let (from, end) = unsafe {
                *starts.add(limit) = at as u32;
                (*starts.add(code) as usize, *starts.add(code + 1) as usize)
            };
            let (len, last) = (end - from, at + end - from);
            if last >= out_limit {
                break 'codes;
            }
            debug_assert!(from <= end && end <= at);
            // SAFETY: `from <= end <= at` by the cursor's invariant, so every read is behind the
            // write that it feeds. No write passes `last + STRIDE`, which is within `out`.
            unsafe {
                let (source, target) = (output.add(from), output.add(at));
                target.copy_from(source, STRIDE);
                let mut done = STRIDE;
                while done < len {
                    std::hint::cold_path();
                    target.add(done).copy_from(source.add(done), STRIDE);
                    done += STRIDE;
                }
                *output.add(last) = match VARIANT {
                    LZW => select_unpredictable(code < 256, code as u8, *output.add(end)),
                    LZ78 => bits as u8,
                };
            }
            let byte_bits = if VARIANT == LZW { 0 } else { 8 };
            (bits, bit) = (bits >> byte_bits, bit + width as usize + byte_bits);
            (at, limit, phased) = (last + 1, limit + 1, phased.grown(1));
        }
    }
    Cursor { bit, at, limit }
}
