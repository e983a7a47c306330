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

use std::hint::{cold_path, select_unpredictable};

use super::block::BlockHeader;
use super::run::{self, RUN};
use super::{LZ78, LZW, roots};
use crate::codec::bytes::Fields;
use crate::codec::{DecodeError, cpu};

/// Copies move this many bytes at a time. Most phrases take one.
const STRIDE: usize = 16;
/// A code's entry in `starts` is prefetched this many codes before it is needed.
const AHEAD: usize = 8;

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
            let len = match BlockHeader::read(&mut fields, out.len())? {
                BlockHeader::Stored { len } => {
                    out[..len].copy_from_slice(fields.take(len)?);
                    len
                }
                // A code takes a byte or more, so the stream's length bounds the dictionary.
                BlockHeader::Coded { codes } if codes > fields.0.len() => {
                    return Err(DecodeError::Truncated);
                }
                BlockHeader::Coded { codes } => {
                    decode_block::<VARIANT>(&mut fields, self.starts::<VARIANT>(codes)?, out)?
                }
            };
            out = &mut out[len..];
        }
        fields.finish()
    }

    /// Returns the table of phrase starts, with an entry for each root and for each of the block's
    /// `codes`.
    fn starts<const VARIANT: bool>(&mut self, codes: usize) -> Result<&mut [u32], DecodeError> {
        let entries = roots(VARIANT) + codes;
        if entries > if VARIANT == LZW { 1 << 16 } else { 1 << 24 } {
            return Err(DecodeError::NumberTooLarge);
        }
        if self.starts.len() < entries {
            self.starts = vec![0; entries.next_power_of_two()];
        }
        Ok(&mut self.starts[..entries])
    }
}

/// Decodes a code for each entry of `starts` past the roots, and returns the length of their
/// output.
///
/// Invariant: the entries of `starts` that have been filled never decrease, and none is above `at`,
/// the position in the output.
#[allow(unsafe_code)]
fn decode_block<const VARIANT: bool>(
    fields: &mut Fields<'_>,
    starts: &mut [u32],
    out: &mut [u8],
) -> Result<usize, DecodeError> {
    let mut run = UnpackedRun { limit: roots(VARIANT), codes: [0; _], bytes: [0; _] };
    starts[..run.limit].fill(0);
    let mut before = 0;
    let mut at = 0;
    while run.limit < starts.len() {
        let len = run::len(run.limit, starts.len() - run.limit);
        // Prefetch the output, guessing that this run will write about as much as the last did.
        cpu::prefetch_after(&out[std::mem::replace(&mut before, at)..at]);
        run::unpack(run.limit, fields, &mut run.codes[..len])?;
        if VARIANT == LZ78 {
            run.bytes[..len].copy_from_slice(fields.take(len)?);
        }
        let starts = &mut starts[..run.limit + len];
        // SAFETY: `run::unpack` returns code `i` below `run.limit + i`, whatever the stream holds.
        // The invariant above is the other condition of `fast_steps`.
        let (done, reached) = unsafe { fast_steps::<VARIANT>(&run, starts, out, at) };
        at = (done..len)
            .try_fold(reached, |at, i| careful_step::<VARIANT>(&run, i, starts, out, at))
            .ok_or(DecodeError::WrongSize)?;
        run.limit += len;
    }
    Ok(at)
}

/// One run of codes and, for LZ78, the byte that goes with each.
struct UnpackedRun {
    /// The number of codes defined before this run.
    limit: usize,
    codes: [u32; RUN + AHEAD],
    bytes: [u8; RUN],
}

/// Writes the phrase of the run's code `i` at `at`, with bounds checks. Returns where the phrase
/// ends, or `None` if it does not fit `out`.
#[inline(always)]
fn careful_step<const VARIANT: bool>(
    run: &UnpackedRun,
    i: usize,
    starts: &mut [u32],
    out: &mut [u8],
    at: usize,
) -> Option<usize> {
    starts[run.limit + i] = at as u32;
    let code = run.codes[i] as usize;
    let from = starts[code] as usize;
    let end = starts[code + 1] as usize;
    let last = at + end - from;
    out.get_mut(..=last)?.copy_within(from..end, at);
    out[last] = match VARIANT {
        LZW if code < 256 => code as u8,
        LZW => out[end],
        LZ78 => run.bytes[i],
    };
    Some(last + 1)
}

/// Does what [`careful_step`] does, over three times as fast, until `starts` is full or the end of
/// `out` is near. Returns how many codes it decoded, and where their output ends.
///
/// # Safety
///
/// For each `i` with `run.limit + i < starts.len()`, `run.codes[i]` must be below `run.limit + i`.
/// The entries of `starts` before `run.limit` must never decrease, and none may be above `at`.
#[inline(never)]
#[allow(unsafe_code)]
unsafe fn fast_steps<const VARIANT: bool>(
    run: &UnpackedRun,
    starts: &mut [u32],
    out: &mut [u8],
    mut at: usize,
) -> (usize, usize) {
    let len = starts[run.limit..].len().min(RUN);
    let fast_end = out.len().saturating_sub(2 * STRIDE);
    let entries = starts.as_mut_ptr();
    let output = out.as_mut_ptr();
    for i in 0..len {
        cpu::prefetch(entries.wrapping_add(run.codes[i + AHEAD] as usize));
        let code = run.codes[i] as usize;
        debug_assert!(code < run.limit + i);
        // SAFETY: `i < len` keeps `run.limit + i` within `starts`, and the caller guarantees
        // `code < run.limit + i`, so `code + 1` is within `starts` too.
        let (from, end) = unsafe {
            *entries.add(run.limit + i) = at as u32;
            (*entries.add(code), *entries.add(code + 1))
        };
        debug_assert!(from <= end && end as usize <= at);
        let known = (end - from) as usize;
        if at + known >= fast_end {
            return (i, at);
        }
        // SAFETY: the test against `fast_end` above puts `at + known + 2 * STRIDE` within `out`,
        // and no write passes that. The entries never decrease, so `from <= end <= at`, and each
        // read starts no later than the write that it feeds.
        unsafe {
            let source = output.add(from as usize);
            let target = output.add(at);
            target.copy_from(source, STRIDE);
            let mut done = STRIDE;
            while done < known {
                cold_path();
                target.add(done).copy_from(source.add(done), 2 * STRIDE);
                done += 2 * STRIDE;
            }
            *output.add(at + known) = match VARIANT {
                LZW => select_unpredictable(code < 256, code as u8, *output.add(end as usize)),
                LZ78 => run.bytes[i],
            };
        }
        at += known + 1;
    }
    (len, at)
}
