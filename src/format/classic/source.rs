//! Reads bits from a stream, through a window that it refills.

use std::io::Read;

use crate::codec::bits::{BitReader, LSB};
use crate::codec::cpu;
use crate::codec::lz::phrases::PhraseDecoder;
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::{CHUNK, fill};

/// LZW codes are unpacked this many at a time.
const BATCH: usize = 192;

pub struct BitSource<R, const ORDER: bool> {
    input: R,
    window: Vec<u8>,
    /// How many bits of the window have been taken. `end` is how many bits it holds.
    position: usize,
    end: usize,
    has_ended: bool,
}

impl<R: Read, const ORDER: bool> BitSource<R, ORDER> {
    pub fn new(input: R) -> Self {
        BitSource { input, window: vec![0; CHUNK + 8], position: 0, end: 0, has_ended: false }
    }

    /// Takes a value of up to 56 bits. `None` if fewer than `width` are left.
    #[inline(always)]
    pub fn take(&mut self, width: u32) -> Result<Option<u64>> {
        if self.available(width)? < width {
            return Ok(None);
        }
        let value = self.peek(width);
        self.skip(width);
        Ok(Some(value))
    }

    /// Takes the bytes that a format starts with, or fails with the message `why`.
    pub fn expect_magic(&mut self, magic: &[u8], why: &str) -> Result<()> {
        for &byte in magic {
            if self.take(8)? != Some(byte.into()) {
                return Err(Error::new(ErrorKind::UnknownFormat, why));
            }
        }
        Ok(())
    }

    pub fn header_field(&mut self, width: u32) -> Result<u64> {
        self.take(width)?.ok_or_else(|| Error::truncated("the header is incomplete"))
    }

    /// How many of the next `width` bits exist.
    #[inline(always)]
    pub fn available(&mut self, width: u32) -> Result<u32> {
        if self.position + width as usize <= self.end {
            return Ok(width);
        }
        self.refill()?;
        Ok((self.end - self.position).min(width as usize) as u32)
    }

    /// The next bits. Any that are not [available](Self::available) are garbage.
    #[inline(always)]
    pub fn peek(&self, width: u32) -> u64 {
        BitReader::<ORDER>::new(&self.window, self.position).take(width)
    }

    /// Unpacks the next values into `codes` without taking them. Returns the part of `codes` that
    /// the input had bits for.
    fn peek_codes<'a>(&mut self, width: u32, codes: &'a mut [u16]) -> Result<&'a [u16]> {
        let count = self.available(width * codes.len() as u32)? / width;
        cpu::tuned(
            #[inline(always)]
            || {
                let mut reader = BitReader::<ORDER>::new(&self.window, self.position);
                // A copy, so that the loop need not read it through the closure's reference.
                let width = { width };
                // Three codes of up to 16 bits fit one read. Any past `count` are garbage.
                let (groups, rest) = codes.as_chunks_mut::<3>();
                let mask = (1 << width) - 1;
                for group in groups {
                    let word = reader.take(3 * width);
                    let codes = [word & mask, word >> width & mask, word >> (2 * width)];
                    let [low, middle, high] = codes.map(|code| code as u16);
                    *group = if ORDER == LSB { [low, middle, high] } else { [high, middle, low] };
                }
                rest.iter_mut().for_each(|code| *code = reader.take(width) as u16);
            },
        );
        Ok(&codes[..count as usize])
    }

    /// Moves past bits that are available.
    #[inline(always)]
    pub fn skip(&mut self, width: u32) {
        self.position += width as usize;
    }

    /// How many bits of input are left, counting to 56 at most, and the value of those bits.
    pub fn leftover(&mut self) -> Result<(u32, u64)> {
        let count = self.available(56)?;
        Ok((count, self.peek(count)))
    }

    /// Decodes up to [`BATCH`] LZW codes of one width, stopping before a `special` code, and after
    /// the code that defines phrase `until - 1`. If that phrase exists already, the dictionary is
    /// full, and the codes define no phrases.
    ///
    /// Returns how many codes were taken. That is 0 only at the end of the input, or if the next
    /// code is `special`.
    pub fn decode_codes(
        &mut self,
        phrases: &mut PhraseDecoder,
        width: u32,
        until: u32,
        special: Option<u32>,
    ) -> Result<u32> {
        let room = until.saturating_sub(phrases.next_code()) as usize;
        let count = if room == 0 { BATCH } else { room.min(BATCH) };
        let mut batch = [0; BATCH];
        let mut codes = self.peek_codes(width, &mut batch[..count])?;
        if let Some(special) = special.map(|code| code as u16).filter(|code| codes.contains(code)) {
            codes = codes.split(|&code| code == special).next().unwrap_or_default();
        }
        phrases.lzw_codes(codes, room > 0)?;
        self.skip(width * codes.len() as u32);
        Ok(codes.len() as u32)
    }

    #[cold]
    fn refill(&mut self) -> Result<()> {
        if !self.has_ended {
            let kept = self.position / 8..self.end / 8;
            self.window.copy_within(kept.clone(), 0);
            let len = kept.len() + fill(&mut self.input, &mut self.window[kept.len()..CHUNK])?;
            (self.position, self.end, self.has_ended) = (self.position % 8, 8 * len, len < CHUNK);
        }
        Ok(())
    }
}
