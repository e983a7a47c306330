//! The `lzw-trained` decoder: one copy of a fixed size for each code.
//!
//! The text of all phrases is in one byte array, the *pool*. A phrase shares its text with its
//! first child, of which it is a prefix:
//!
//! ```text
//! phrase   a  ab  aba  b          pool   abab
//! start    0  0   0    3
//! ```
//!
//! A copy takes 32 bytes whatever the phrase's length, and the next one overwrites the excess.
//!
//! Invariant: the pool has at least `STRIDE` bytes from the start of every phrase. An undefined
//! code's start is past the pool's end, so the same bounds check also catches undefined codes.

use std::hint::cold_path;

use super::{CODES, Phrase};
use crate::codec::{DecodeError, cpu};

const STRIDE: usize = 32;
/// How many codes one iteration of the fast loop decodes.
const GROUP: usize = 4;
/// A code's entry in `places` is prefetched this many codes before it is needed.
const AHEAD: usize = 16;
/// The output is prefetched this many bytes before it is written.
const OUTPUT_AHEAD: usize = 1024;

pub struct PhrasePool {
    /// `start << 8 | length` for each code.
    places: Box<[u32; CODES]>,
    pool: Vec<u8>,
    defined: usize,
}

impl PhrasePool {
    pub fn new(phrases: &[Phrase]) -> PhrasePool {
        let mut places: Box<[u32; CODES]> = bytemuck::zeroed_box();
        places[phrases.len()..].fill(u32::MAX);
        let mut pool = Vec::with_capacity(4 * CODES);
        let mut start = 0;
        for (place, phrase) in places.iter_mut().zip(phrases) {
            let parent = start..start + usize::from(phrase.len) - 1;
            if parent.end < pool.len() {
                start = pool.len();
                pool.extend_from_within(parent);
            }
            pool.push(phrase.byte);
            *place = (start as u32) << 8 | u32::from(phrase.len);
        }
        pool.extend([0; STRIDE]);
        PhrasePool { places, pool, defined: phrases.len() }
    }

    pub fn decode(&self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        let (codes, []) = stream.as_chunks::<2>() else { return Err(DecodeError::Truncated) };
        let (done, at) = cpu::tuned!(|| self.copy_in_strides(codes, out));
        let mut out = out.get_mut(at..).ok_or(DecodeError::WrongSize)?;
        for &code in &codes[done..] {
            let code = u16::from_le_bytes(code);
            if usize::from(code) >= self.defined {
                let defined = self.defined as u32;
                return Err(DecodeError::UndefinedCode { code: code.into(), defined });
            }
            let (start, len) = split(self.places[usize::from(code)]);
            let target = out.split_off_mut(..len).ok_or(DecodeError::WrongSize)?;
            target.copy_from_slice(&self.pool[start..start + len]);
        }
        if out.is_empty() { Ok(()) } else { Err(DecodeError::WrongSize) }
    }

    /// The fast loop. It stops at an undefined code, or near the end of `codes` or of `out`.
    /// Returns how many codes it decoded, and how many bytes it wrote.
    #[inline(always)]
    fn copy_in_strides(&self, codes: &[[u8; 2]], out: &mut [u8]) -> (usize, usize) {
        let places = &*self.places;
        let pool = &self.pool[..];
        let place = |code: [u8; 2]| &places[usize::from(u16::from_le_bytes(code))];
        let Some(last_start) = pool.len().checked_sub(STRIDE) else { return (0, 0) };
        let Some(last_at) = out.len().checked_sub(STRIDE) else { return (0, 0) };
        let mut done = 0;
        let mut at = 0;
        while let Some(coming) = codes[done..].first_chunk::<{ GROUP + AHEAD }>() {
            cpu::prefetch(out.as_ptr().wrapping_add(at + OUTPUT_AHEAD));
            for i in 0..GROUP {
                cpu::prefetch(place(coming[i + AHEAD]));
                let (start, len) = split(*place(coming[i]));
                if start > last_start || at > last_at {
                    return (done + i, at);
                }
                out[at..at + STRIDE].copy_from_slice(&pool[start..start + STRIDE]);
                if len > STRIDE {
                    cold_path();
                    let Some(target) = out[at..].get_mut(..len) else { return (done + i, at) };
                    target.copy_from_slice(&pool[start..start + len]);
                }
                at += len;
            }
            done += GROUP;
        }
        (done, at)
    }
}

/// Where a phrase starts in the pool, and its length.
#[inline(always)]
fn split(place: u32) -> (usize, usize) {
    ((place >> 8) as usize, usize::from(place as u8))
}
