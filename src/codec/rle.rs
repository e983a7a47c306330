//! `rle`: runs and literal spans.
//!
//! Each token is a varint: `2 * len + 1` for a run, followed by the repeated byte, or `2 * len` for
//! a span of literals, followed by those bytes.
//!
//! ```text
//! input   a b c c c c c d
//! stream  04 'a' 'b'   0B 'c'   02 'd'
//! ```
//!
//! The scans for the start and the end of a run test a whole block of bytes with no early exit,
//! which compiles to vector compares.

use super::bytes::{Fields, put_varint};
use super::{Buffer, Coder, DecodeError, cpu};

/// The shortest run that is encoded. A run costs two bytes and splits a span, so shorter ones gain
/// nothing.
const MIN_RUN: usize = 4;
/// The longest span of literals. A span this short is still in the L1 cache when it is copied.
const MAX_SPAN: usize = 8 << 10;
const BLOCK: usize = 64;

pub struct Rle;

impl Coder for Rle {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        cpu::tuned!(|| encode(input, out));
    }

    fn decode(&mut self, stream: &[u8], mut out: &mut [u8]) -> Result<(), DecodeError> {
        let mut fields = Fields(stream);
        while !out.is_empty() {
            let token: usize = fields.varint()?;
            let target = out.split_off_mut(..token / 2).ok_or(DecodeError::WrongSize)?;
            match token % 2 {
                0 => target.copy_from_slice(fields.take(token / 2)?),
                _ => target.fill(fields.byte()?),
            }
        }
        fields.finish()
    }
}

#[inline(always)]
fn encode(mut input: &[u8], out: &mut Buffer) {
    while !input.is_empty() {
        let window = &input[..input.len().min(MAX_SPAN + MIN_RUN - 1)];
        let run_start = find_run(window);
        let span = run_start.unwrap_or(input.len().min(MAX_SPAN));
        if span > 0 {
            put_varint(out, 2 * span as u64);
            out.extend(&input[..span]);
            input = &input[span..];
        }
        if run_start.is_some() {
            let run = run_length(input);
            put_varint(out, 2 * run as u64 + 1);
            out.push(input[0]);
            input = &input[run..];
        }
    }
}

/// Where the first run of [`MIN_RUN`] bytes starts.
#[inline(always)]
fn find_run(input: &[u8]) -> Option<usize> {
    let mut at = 0;
    while let Some(block) = input[at..].first_chunk::<{ BLOCK + MIN_RUN - 1 }>() {
        let mut differences = [0; BLOCK];
        for (i, difference) in differences.iter_mut().enumerate() {
            let byte = block[i];
            *difference = (byte ^ block[i + 1]) | (byte ^ block[i + 2]) | (byte ^ block[i + 3]);
        }
        if differences.iter().fold(false, |any, &difference| any | (difference == 0)) {
            return memchr::memchr(0, &differences).map(|i| at + i);
        }
        at += BLOCK;
    }
    let is_run = |window: &[u8]| window.iter().all(|&byte| byte == window[0]);
    input[at..].windows(MIN_RUN).position(is_run).map(|i| at + i)
}

/// How many bytes at the start of `input`, which is not empty, equal the first.
#[inline(always)]
pub fn run_length(input: &[u8]) -> usize {
    let byte = input[0];
    let mut len = 0;
    for block in input.as_chunks::<BLOCK>().0 {
        if block.iter().fold(0, |differences, &other| differences | (other ^ byte)) != 0 {
            break;
        }
        len += BLOCK;
    }
    len + input[len..].iter().take_while(|&&other| other == byte).count()
}
