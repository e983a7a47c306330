//! Table-driven decoding of four Huffman streams at once.
//!
//! The next 11 bits index an entry that holds up to three whole symbols:
//!
//! ```text
//!  31..8                            7..6    5..0
//!  the symbols, first one highest   count   bits
//! ```
//!
//! With `a = 0` and `b = 10`, the bits `0 10 0 ...` find `aba`, 4 bits, count 3. A step stores all
//! four bytes of the entry and moves on by the count, so the next step overwrites the excess.
//!
//! Invariant: the code is complete, so every index has an entry and each step makes progress.

use std::array::from_mut;

use super::code::Lengths;
use super::{CODES_PER_WORD, MAX_BITS, STREAMS, quarter_start};
use crate::codec::bits::{BitReader, LSB};
use crate::codec::{DecodeError, cpu};

const ENTRIES: usize = 1 << MAX_BITS;
const MASK: usize = ENTRIES - 1;
const MAX_SYMBOLS: usize = 3;
/// The most that one stream moves on in a round, and the most bytes that it touches.
const ROUND_OUTPUT: usize = CODES_PER_WORD * MAX_SYMBOLS;
const ROUND_WINDOW: usize = ROUND_OUTPUT + 1;
const ROUND_BITS: usize = CODES_PER_WORD * MAX_BITS as usize;
/// Below this, filling the table of several symbols takes longer than it saves.
const MIN_FAST_BLOCK: usize = 4 << 10;

pub struct Table {
    /// `symbol << 8 | length` for the first code in each index.
    single: [u16; ENTRIES],
    multiple: [u32; ENTRIES],
    /// The entries' counts again, since adding from memory is one instruction and unpacking three.
    counts: [u32; ENTRIES],
}

impl Default for Table {
    fn default() -> Table {
        Table { single: [0; ENTRIES], multiple: [0; ENTRIES], counts: [0; ENTRIES] }
    }
}

impl Table {
    /// Fills `out` from four streams of the given `sizes`, which lie end to end in `packed`.
    #[inline(always)]
    pub fn decode(
        &mut self,
        lengths: &Lengths,
        packed: &[u8],
        sizes: [usize; STREAMS],
        out: &mut [u8],
    ) -> Result<(), DecodeError> {
        let packed_start = |stream: usize| sizes[..stream].iter().sum::<usize>();
        let mut positions: [_; STREAMS] = std::array::from_fn(|stream| 8 * packed_start(stream));
        let mut at: [_; STREAMS] = std::array::from_fn(|stream| quarter_start(out.len(), stream));
        let ends: [_; STREAMS] = std::array::from_fn(|stream| quarter_start(out.len(), stream + 1));

        self.fill_single(lengths);
        if out.len() >= MIN_FAST_BLOCK {
            self.fill_multiple(lengths);
            cpu::tuned(
                #[inline(always)]
                || self.fast_rounds(packed, &mut positions, out, &mut at, ends),
            );
            // The streams do not end together.
            for ((position, at), end) in positions.iter_mut().zip(&mut at).zip(ends) {
                self.fast_rounds(packed, from_mut(position), out, from_mut(at), [end]);
            }
        }
        for stream in 0..STREAMS {
            let mut reader = BitReader::new(packed, positions[stream]);
            self.finish(&mut reader, &mut out[at[stream]..ends[stream]]);
            if reader.bytes_used() != packed_start(stream + 1) {
                return Err(DecodeError::WrongSize);
            }
        }
        Ok(())
    }

    /// Decodes in rounds until some stream is near the end of `packed` or of its part of `out`.
    /// A round takes five entries from one refill of each stream, in turn so that their waits
    /// overlap. With bounds checks it spills its registers, and measured far slower.
    #[inline(always)]
    #[allow(unsafe_code)]
    fn fast_rounds<const N: usize>(
        &self,
        packed: &[u8],
        positions: &mut [usize; N],
        out: &mut [u8],
        at: &mut [usize; N],
        ends: [usize; N],
    ) {
        assert!(u32::try_from(out.len()).is_ok() && ends.iter().all(|&end| end <= out.len()));
        let (input, output) = (packed.as_ptr(), out.as_mut_ptr());
        loop {
            let rounds_left = |stream: usize| {
                let readable = (8 * packed.len()).saturating_sub(positions[stream] + 64);
                (readable / ROUND_BITS).min(ends[stream].saturating_sub(at[stream]) / ROUND_WINDOW)
            };
            let Some(rounds @ 1..) = (0..N).map(rounds_left).min() else { return };
            let mut targets = at.map(|at| at as u32);
            for _ in 0..rounds {
                let mut words = [0; N];
                for (word, &position) in words.iter_mut().zip(&*positions) {
                    debug_assert!(position / 8 + 8 <= packed.len());
                    // SAFETY: each earlier round took at most `ROUND_BITS`, and `rounds` leaves
                    // eight bytes after that.
                    let bytes = unsafe { input.add(position / 8).cast::<u64>().read_unaligned() };
                    // A marker in the top bit moves down with the rest, and counts the bits used.
                    *word = u64::from_le(bytes) >> (position % 8) | 1 << 63;
                }
                for _ in 0..CODES_PER_WORD {
                    for (word, target) in words.iter_mut().zip(&mut targets) {
                        let index = *word as usize & MASK;
                        let entry = self.multiple[index];

                        debug_assert!(*target as usize + 4 <= out.len());
                        // SAFETY: a count has two bits, so a round stays within `ROUND_WINDOW`,
                        // and `rounds` of those fit before this stream's end.
                        unsafe {
                            output
                                .add(*target as usize)
                                .cast::<u32>()
                                .write_unaligned(entry.to_be())
                        };
                        *word = word.wrapping_shr(entry);
                        *target += self.counts[index];
                    }
                }
                for (position, word) in positions.iter_mut().zip(words) {
                    *position += word.leading_zeros() as usize;
                }
            }
            *at = targets.map(|target| target as usize);
        }
    }

    /// The careful tail: one symbol at a time.
    #[inline(always)]
    fn finish(&self, reader: &mut BitReader<'_, LSB>, out: &mut [u8]) {
        for group in out.chunks_mut(CODES_PER_WORD) {
            let mut bits = reader.peek();
            for byte in group {
                let [len, symbol] = self.single[bits as usize & MASK].to_le_bytes();
                *byte = symbol;
                bits >>= len;
                reader.skip(len.into());
            }
        }
    }

    #[inline(always)]
    fn fill_single(&mut self, lengths: &Lengths) {
        // The table for codes of up to n bits, twice over, is all but the n + 1 bit codes of the next.
        let codes = lengths.codes();
        for len in 1..=MAX_BITS {
            self.single.copy_within(..1 << (len - 1), 1 << (len - 1));
            for symbol in memchr::memchr_iter(len, &lengths.0) {
                self.single[usize::from(codes[symbol])] = u16::from_le_bytes([len, symbol as u8]);
            }
        }
    }

    /// An entry is its first symbol, in front of what fits the remaining bits. So tables for one
    /// symbol in fewer bits give those for two, and those the table for three.
    #[inline(always)]
    fn fill_multiple(&mut self, lengths: &Lengths) {
        let shortest = lengths.0.iter().map(|len| len.wrapping_sub(1)).min().unwrap_or(0) + 1;
        // The table for `bits` bits is at `1 << bits`. It is empty where not even one code fits.
        let mut tails = [[0u32; ENTRIES]; MAX_SYMBOLS];
        for symbols in 1..MAX_SYMBOLS {
            let [fewer, these] =
                tails.get_disjoint_mut([symbols - 1, symbols]).expect("they differ");
            let before = (MAX_SYMBOLS - symbols) as u8;
            for bits in shortest..=MAX_BITS.saturating_sub(before * shortest) {
                fill_level(&self.single, fewer, &mut these[1 << bits..2 << bits]);
            }
        }
        fill_level(&self.single, &tails[MAX_SYMBOLS - 1], &mut self.multiple);
        for (count, entry) in self.counts.iter_mut().zip(&self.multiple) {
            *count = entry >> 6 & 3;
        }
    }
}

/// Fills a table of any width with each index's first symbol, followed by an entry of `tails`.
#[inline(always)]
fn fill_level(single: &[u16; ENTRIES], tails: &[u32; ENTRIES], table: &mut [u32]) {
    let width = table.len();
    for (index, (entry, &first)) in table.iter_mut().zip(single).enumerate() {
        let (len, symbol) = (u32::from(first & 0xFF), u32::from(first >> 8));
        let tail = tails[((width + index) >> len) & MASK];
        let joined = (symbol << 24 | tail >> 16 << 8) + (tail & 0xFF) + (1 << 6 | len);
        *entry = if width >> len > 0 { joined } else { 0 };
    }
}
