//! Reads bits from a stream, through a window that it refills.

use std::io::Read;

use crate::codec::bits::BitReader;
use crate::error::Result;
use crate::format::{CHUNK, fill};

pub struct BitSource<R, const ORDER: bool> {
    input: R,
    window: Vec<u8>,
    /// Bits of the window that have been taken, and that it holds.
    position: usize,
    end: usize,
    has_ended: bool,
}

impl<R: Read, const ORDER: bool> BitSource<R, ORDER> {
    pub fn new(input: R) -> Self {
        BitSource { input, window: vec![0; CHUNK + 8], position: 0, end: 0, has_ended: false }
    }

    /// Takes a value of up to 56 bits, unless fewer are left.
    #[inline(always)]
    pub fn take(&mut self, width: u32) -> Result<Option<u64>> {
        if self.available(width)? < width {
            return Ok(None);
        }
        let value = self.peek(width);
        self.skip(width);
        Ok(Some(value))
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

    /// The next bits. Any that are not [available](Self::available) hold anything.
    #[inline(always)]
    pub fn peek(&self, width: u32) -> u64 {
        BitReader::<ORDER>::new(&self.window, self.position).take(width)
    }

    /// Moves past bits that are available.
    #[inline(always)]
    pub fn skip(&mut self, width: u32) {
        self.position += width as usize;
    }

    /// How many bits are left, counting to 56 at most, and their value.
    pub fn leftover(&mut self) -> Result<(u32, u64)> {
        let count = self.available(56)?;
        Ok((count, self.peek(count)))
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
