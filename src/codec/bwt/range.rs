//! A range coder that writes 16 bits at a time.
//!
//! Its range is at most 2^48, so the decoder's one division is exact in an `f64`. On many
//! processors that is several times as fast as a division of 64-bit integers.

use std::hint::select_unpredictable;

use super::vector::{Instructions, SYMBOLS};
use crate::codec::Buffer;

const TOTAL_BITS: u32 = 15;
/// The symbols' shares add up to less than this.
pub const TOTAL: u32 = 1 << TOTAL_BITS;

/// The threshold for renormalising: a narrower range is widened by one 16-bit word. One is always
/// enough, since even the smallest share leaves a range of at least 2^17.
const NARROW: u64 = 1 << 32;
const FIRST_RANGE: u64 = NARROW << 16;
/// The decoder starts with three words. The encoder leaves out the last two, which are zeros.
const FIRST_WORDS: usize = 3;
const WORDS_LEFT_OUT: usize = 2;

/// Cumulative frequencies: where each symbol's share of [`TOTAL`] ends. A row of zeros comes first,
/// so that the entry before any symbol's end is that symbol's start.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Ends([[u16; SYMBOLS]; 2]);

impl Ends {
    #[inline(always)]
    pub fn new(ends: [u16; SYMBOLS]) -> Ends {
        Ends([[0; SYMBOLS], ends])
    }

    #[inline(always)]
    pub fn all(&self) -> &[u16; SYMBOLS] {
        &self.0[1]
    }

    /// The start and the width of a symbol's share.
    #[inline(always)]
    fn share(&self, symbol: usize) -> (u64, u64) {
        let bounds = &self.0.as_flattened()[SYMBOLS - 1..];
        let start = u64::from(bounds[symbol]);
        (start, u64::from(bounds[symbol + 1]) - start)
    }
}

/// A range encoder or a range decoder, so that one model serves both.
pub trait SymbolCoder {
    /// The symbol that comes next. For the encoder that is `known`, which the decoder ignores.
    fn find_symbol(&self, cpu: impl Instructions, ends: &Ends, known: usize) -> usize;

    /// Narrows the range to the share of that symbol.
    fn narrow(&mut self, ends: &Ends, symbol: usize);
}

pub struct RangeEncoder<'a> {
    /// The low 48 bits are the start of the range. The high 16 are the next word to be written,
    /// which waits here so that most carries stay within this field.
    low: u64,
    range: u64,
    words: &'a mut Buffer,
}

impl<'a> RangeEncoder<'a> {
    /// `words` is scratch space.
    pub fn new(words: &'a mut Buffer) -> RangeEncoder<'a> {
        words.clear();
        RangeEncoder { low: 0, range: FIRST_RANGE, words }
    }

    #[inline(always)]
    fn raise_low(&mut self, by: u64) {
        let has_carry;
        (self.low, has_carry) = self.low.overflowing_add(by);
        if has_carry {
            carry_into(self.words);
        }
    }

    /// If `is_due`, writes the top word of `low` and widens the range. It does not branch on
    /// `is_due`, which would often be mispredicted.
    #[inline(always)]
    fn shift_out_word(&mut self, is_due: bool) {
        self.words.spare(2).copy_from_slice(&((self.low >> 48) as u16).to_be_bytes());
        self.words.advance(2 * usize::from(is_due));
        let shift = 16 * u32::from(is_due);
        self.low <<= shift;
        self.range <<= shift;
    }

    pub fn finish(mut self) -> &'a [u8] {
        // Round `low` up to a point in the range whose last two words are zeros. Those two need not
        // be written.
        self.raise_low(self.low.wrapping_neg() % NARROW);
        self.shift_out_word(true);
        self.shift_out_word(true);
        // Drop the first word: it is the initial top of `low`, and holds no data.
        &self.words[2..]
    }
}

#[cold]
fn carry_into(number: &mut [u8]) {
    for byte in number.iter_mut().rev() {
        *byte = byte.wrapping_add(1);
        if *byte != 0 {
            break;
        }
    }
}

impl SymbolCoder for RangeEncoder<'_> {
    #[inline(always)]
    fn find_symbol(&self, _: impl Instructions, _: &Ends, known: usize) -> usize {
        known % SYMBOLS
    }

    #[inline(always)]
    fn narrow(&mut self, ends: &Ends, symbol: usize) {
        let (start, width) = ends.share(symbol);
        let unit = self.range >> TOTAL_BITS;
        self.raise_low(unit * start);
        self.range = unit * width;
        self.shift_out_word(self.range < NARROW);
    }
}

pub struct RangeDecoder<'a> {
    /// How far into the range the stream points. Only in a damaged stream is it beyond the range.
    offset: u64,
    range: u64,
    words: &'a [[u8; 2]],
    /// How many words have been consumed. This may exceed `words.len()`: the missing words read as
    /// zeros.
    words_read: usize,
}

impl<'a> RangeDecoder<'a> {
    pub fn new(words: &'a [[u8; 2]]) -> RangeDecoder<'a> {
        let mut decoder = RangeDecoder { offset: 0, range: FIRST_RANGE, words, words_read: 0 };
        for _ in 0..FIRST_WORDS {
            decoder.offset = decoder.offset << 16 | decoder.next_word();
            decoder.words_read += 1;
        }
        decoder
    }

    #[inline(always)]
    fn next_word(&self) -> u64 {
        self.words.get(self.words_read).map_or(0, |word| u16::from_be_bytes(*word).into())
    }

    /// Whether the symbols have used exactly the words that there are.
    pub fn is_exact(&self) -> bool {
        self.words_read == self.words.len() + WORDS_LEFT_OUT && self.offset < self.range
    }
}

impl SymbolCoder for RangeDecoder<'_> {
    #[inline(always)]
    fn find_symbol(&self, cpu: impl Instructions, ends: &Ends, _: usize) -> usize {
        let unit = self.range >> TOTAL_BITS;
        let quotient = self.offset as i64 as f64 / unit as i64 as f64;
        // Truncate with no conversion to an integer: after adding 2^15, the whole part of the
        // quotient is the top 15 bits of the mantissa.
        let point = (quotient + f64::from(TOTAL)).to_bits() >> (52 - TOTAL_BITS);
        // Only a damaged stream points past the last share.
        cpu.count_ended(ends, (point as u32 % TOTAL) as u16) % SYMBOLS
    }

    #[inline(always)]
    fn narrow(&mut self, ends: &Ends, symbol: usize) {
        let unit = self.range >> TOTAL_BITS;
        let (start, width) = ends.share(symbol);
        let offset = self.offset.wrapping_sub(unit * start);
        let range = unit * width;
        let is_narrow = range < NARROW;
        self.offset = select_unpredictable(is_narrow, offset << 16 | self.next_word(), offset);
        self.range = select_unpredictable(is_narrow, range << 16, range);
        self.words_read += usize::from(is_narrow);
    }
}
