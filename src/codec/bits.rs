//! The bit writer and the bit reader, in both bit orders.
//!
//! Both move eight bytes at a time and never branch on how many bits they hold.

use std::hint::select_unpredictable;

/// Bit order: values fill each byte from its least significant end.
pub const LSB: bool = false;
/// Bit order: values fill each byte from its most significant end.
pub const MSB: bool = true;

/// A writer's slice needs this many spare bytes after the last byte that it completes, since each
/// flush stores a whole 64-bit word.
pub const WRITE_SLACK: usize = 8;

/// The most bits that may be pushed to a writer between two flushes.
pub const MAX_PUT: u32 = 56;

/// A writer's pending bits, which do not fill a byte yet. Passing them to a new writer continues
/// the same bit stream in another slice.
#[derive(Clone, Copy, Debug, Default)]
pub struct Carry {
    bits: u64,
    count: u32,
}

/// Writes values of up to 56 bits into a slice that the caller has made large enough.
pub struct BitWriter<'a, const ORDER: bool> {
    out: &'a mut [u8],
    len: usize,
    carry: Carry,
}

impl<'a, const ORDER: bool> BitWriter<'a, ORDER> {
    #[inline(always)]
    pub fn new(out: &'a mut [u8], carry: Carry) -> Self {
        BitWriter { out, len: 0, carry }
    }

    /// Queues `value`, which must fit `width` bits. At most [`MAX_PUT`] bits may be queued between
    /// two flushes.
    #[inline(always)]
    pub fn push(&mut self, value: u64, width: u32) {
        debug_assert!(width <= MAX_PUT && value >> width == 0 && self.carry.count + width < 64);
        self.carry.bits = match ORDER {
            LSB => self.carry.bits | value << self.carry.count,
            MSB => self.carry.bits << width | value,
        };
        self.carry.count += width;
    }

    /// Stores all queued bits, and moves past the whole bytes among them.
    #[inline(always)]
    pub fn flush(&mut self) {
        let Carry { bits, count } = self.carry;
        let word = match ORDER {
            LSB => bits.to_le_bytes(),
            MSB => bits.wrapping_shl(64 - count).to_be_bytes(),
        };
        self.out[self.len..self.len + 8].copy_from_slice(&word);
        self.len += (count / 8) as usize;
        if ORDER == LSB {
            self.carry.bits >>= count & !7;
        }
        self.carry.count %= 8;
    }

    /// Queues and flushes one value.
    #[inline(always)]
    pub fn put(&mut self, value: u64, width: u32) {
        self.push(value, width);
        self.flush();
    }

    /// Returns the number of whole bytes written, and the bits left over.
    #[inline(always)]
    pub fn suspend(mut self) -> (usize, Carry) {
        self.flush();
        (self.len, self.carry)
    }

    /// Pads the last byte with zeros, and returns the number of bytes written.
    #[inline(always)]
    pub fn finish(self) -> usize {
        let (len, carry) = self.suspend();
        len + usize::from(carry.count > 0)
    }

    /// As [`BitWriter::finish`], but returns the bytes.
    pub fn into_bytes(self) -> &'a [u8] {
        let len = BitWriter::<ORDER> { out: &mut *self.out, ..self }.finish();
        &self.out[..len]
    }
}

/// Reads bits from a slice. Past the end it reads zeros, so a loop need not check for the end at
/// each value: [`BitReader::bytes_used`] tells afterwards whether the loop read too far.
#[derive(Clone, Copy)]
pub struct BitReader<'a, const ORDER: bool> {
    input: &'a [u8],
    position: usize,
}

impl<'a, const ORDER: bool> BitReader<'a, ORDER> {
    /// Starts at bit `position` of `input`.
    #[inline(always)]
    pub fn new(input: &'a [u8], position: usize) -> Self {
        BitReader { input, position }
    }

    /// Returns at least the next 57 bits, without consuming them. The first is the word's lowest
    /// bit in [`LSB`] order, and its highest in [`MSB`] order.
    #[inline(always)]
    pub fn peek(&self) -> u64 {
        let at = self.position / 8;
        let word = match self.input.get(at..at + 8).and_then(<[u8]>::as_array) {
            Some(word) => *word,
            None => padded_word(self.input, at),
        };
        match ORDER {
            LSB => u64::from_le_bytes(word) >> (self.position % 8),
            MSB => u64::from_be_bytes(word) << (self.position % 8),
        }
    }

    #[inline(always)]
    pub fn skip(&mut self, width: u32) {
        self.position += width as usize;
    }

    /// Reads a value of 0 to 56 bits.
    #[inline(always)]
    pub fn take(&mut self, width: u32) -> u64 {
        let word = self.peek();
        self.skip(width);
        match ORDER {
            LSB => word & ((1 << width) - 1),
            MSB => word >> 1 >> (63 - width),
        }
    }

    /// The number of bytes from which any bit has been consumed. If that exceeds the input's
    /// length, the input was truncated.
    pub fn bytes_used(&self) -> usize {
        self.position.div_ceil(8)
    }
}

#[cold]
fn padded_word(input: &[u8], at: usize) -> [u8; 8] {
    let tail = input.get(at..).unwrap_or_default();
    let mut word = [0; 8];
    word[..tail.len()].copy_from_slice(tail);
    word
}

/// A phased-in (truncated binary) code, for values below a limit that need not be a power of two.
///
/// A fixed width would waste part of a bit. This code spends the unused patterns on making the
/// lowest values, which in a dictionary are the oldest and most used, one bit shorter. Among five
/// values, to be written in [`LSB`] order:
///
/// ```text
/// value  0   1   2   3    4
/// code   00  01  10  011  111
/// ```
#[derive(Clone, Copy)]
pub struct Phased {
    /// The shorter of the two widths.
    pub width: u32,
    /// How many values have the shorter width.
    pub short: u32,
}

impl Phased {
    #[inline(always)]
    pub fn new(limit: u32) -> Phased {
        let width = limit.ilog2();
        Phased { width, short: (2 << width) - limit }
    }

    /// Returns the code for `value`, and its width in bits.
    #[inline(always)]
    pub fn encode(self, value: u32) -> (u32, u32) {
        let bits = select_unpredictable(value >= 1 << self.width, value + self.short, value);
        (bits, self.width + u32::from(value >= self.short))
    }

    /// Decodes the code in the low bits of `word`. Returns its value, which is always below the
    /// limit, and its width in bits.
    #[inline(always)]
    pub fn decode(self, word: u64) -> (usize, u32) {
        let half = 1 << self.width;
        let width = self.width + u32::from(word as u32 & (half - 1) >= self.short);
        let bits = (word & ((1 << width) - 1)) as u32;
        (select_unpredictable(bits >= half, bits.wrapping_sub(self.short), bits) as usize, width)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn round_trip<const ORDER: bool>(values: &[(u64, u32)]) -> Vec<u8> {
        let mut out = vec![0xEE; 64];
        let mut writer = BitWriter::<ORDER>::new(&mut out, Carry::default());
        values.iter().for_each(|&(value, width)| writer.put(value, width));
        let len = writer.finish();
        out.truncate(len);
        let mut reader = BitReader::<ORDER>::new(&out, 0);
        values.iter().for_each(|&(value, width)| assert_eq!(reader.take(width), value));
        assert_eq!(reader.bytes_used(), len);
        out
    }

    #[test]
    fn bit_orders() {
        let values = [(0b101, 3), (0, 0), (0x1F0, 9)];
        assert_eq!(round_trip::<LSB>(&values), [0b1000_0101, 0b0000_1111]);
        assert_eq!(round_trip::<MSB>(&values), [0b1011_1111, 0]);
    }

    #[test]
    fn phased_in_example() {
        let codes = [0, 1, 2, 3, 4].map(|value| Phased::new(5).encode(value));
        assert_eq!(codes, [(0b00, 2), (0b01, 2), (0b10, 2), (0b011, 3), (0b111, 3)]);
    }

    #[test]
    fn phased_in_codes_ignore_what_follows_them() {
        for limit in 1..70 {
            let phased = Phased::new(limit);
            for value in 0..limit {
                let (code, width) = phased.encode(value);
                for bits in [u64::from(code), u64::from(code) | u64::MAX << width] {
                    assert_eq!(phased.decode(bits), (value as usize, width));
                }
            }
        }
    }
}
