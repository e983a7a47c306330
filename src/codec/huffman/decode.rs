//! Table-driven decoding of four Huffman streams at once.
//!
//! The next 11 bits index an entry that holds up to three whole symbols:
//!
//! ```text
//!  31..30   29..24   23..0
//!  count    bits     the symbols, first one lowest
//! ```
//!
//! With `a = 0` and `b = 10`, the bits `0 10 0 ...` find `aba`, 4 bits, count 3. A step stores all
//! four bytes of the entry and moves on by the count, so the next step overwrites the excess.
//!
//! Short inputs do not repay that table, and take one symbol a step from a smaller one.
//!
//! Invariant: the code is complete, so every index has an entry and each step makes progress.

use bytemuck::Zeroable;

use super::code::{Codeword, Lengths};
use super::lengths::MAX_BITS;
use super::streams::{CODES_PER_WORD, STREAMS, quarter_start};
use crate::codec::bits::{BitReader, LSB};
use crate::codec::cpu;

const ENTRIES: usize = 1 << MAX_BITS;
const MASK: usize = ENTRIES - 1;
const MAX_SYMBOLS: usize = 3;
/// The most symbols that one stream yields in a *round*: five look-ups, from one refill.
const ROUND_OUTPUT: usize = CODES_PER_WORD * MAX_SYMBOLS;
/// The most output bytes that one stream writes to in a round, including the excess.
const ROUND_WINDOW: usize = ROUND_OUTPUT + 1;
const ROUND_BITS: usize = CODES_PER_WORD * MAX_BITS as usize;
/// For fewer symbols than this, filling the multi-symbol table takes longer than it saves.
const MIN_TO_FILL_MULTIPLE: usize = 16 << 10;
/// For fewer symbols than this, the multi-symbol table is not used even if it is filled. With that
/// table the four streams end at different times, and handling that takes longer than it saves.
const MIN_TO_USE_MULTIPLE: usize = 1 << 10;

/// How far one stream has got.
#[derive(Clone, Copy)]
struct StreamCursor {
    /// The position of its next bit, counted from the start of the first stream.
    bit: usize,
    /// The stream's next position in the output. `end` is where its quarter of the output ends.
    at: usize,
    end: usize,
}

type StreamCursors = [StreamCursor; STREAMS];

impl StreamCursor {
    /// How many rounds are sure to stay within the stream's quarter of the output, and within
    /// `packed_len` bytes of input.
    #[inline(always)]
    fn rounds(&self, packed_len: usize) -> usize {
        let readable = (8 * packed_len).saturating_sub(self.bit + 64);
        (readable / ROUND_BITS).min(self.end.saturating_sub(self.at) / ROUND_WINDOW)
    }
}

#[derive(Zeroable)]
pub struct DecodeTable {
    /// Indexed by the next 11 bits: `symbol << 8 | length` for the first code in them.
    single: [u16; ENTRIES],
    multiple: [u32; ENTRIES],
    /// The `bits` and `count` fields of each entry of `multiple` again, since a byte is quicker to
    /// load than to unpack.
    steps: [[u8; 2]; ENTRIES],
    has_multiple: bool,
}

impl Default for DecodeTable {
    fn default() -> DecodeTable {
        DecodeTable::zeroed()
    }
}

impl DecodeTable {
    /// Builds the tables for the code `lengths`. `symbols` is about how many will be decoded, which
    /// decides whether the multi-symbol table is worth building.
    pub fn fill(&mut self, lengths: &Lengths, symbols: usize) {
        self.has_multiple = symbols >= MIN_TO_FILL_MULTIPLE;
        cpu::tuned!(|| {
            self.fill_single(lengths);
            if self.has_multiple {
                self.fill_multiple(lengths);
            }
        });
    }

    /// Fills each quarter of `out` from its own stream. `bits` has each stream's bit position in
    /// `packed`, and is advanced. Bits past the end of `packed` read as zeros.
    pub fn decode(&self, packed: &[u8], bits: &mut [usize; STREAMS], out: &mut [u8]) {
        let mut cursors: StreamCursors = std::array::from_fn(|stream| StreamCursor {
            bit: bits[stream],
            at: quarter_start(out.len(), stream),
            end: quarter_start(out.len(), stream + 1),
        });
        if self.has_multiple && out.len() >= MIN_TO_USE_MULTIPLE {
            // The streams do not end together. The lane of one that has ended gets a copy of a busy
            // stream's cursor, so that stream is decoded twice, to the same bytes. That takes no
            // longer, and needs no separate loop for fewer than four streams.
            let has_rounds = |cursor: &&StreamCursor| cursor.rounds(packed.len()) > 0;
            while let Some(&busy) = cursors.iter().find(has_rounds) {
                let is_busy = cursors.each_ref().map(|cursor| has_rounds(&cursor));
                let mut lanes = std::array::from_fn(|i| if is_busy[i] { cursors[i] } else { busy });
                cpu::tuned!(|| self.fast_rounds(packed, &mut lanes, out));
                (0..STREAMS).filter(|&i| is_busy[i]).for_each(|i| cursors[i] = lanes[i]);
            }
        } else {
            cpu::tuned!(|| self.single_rounds(packed, &mut cursors, out));
        }
        cpu::tuned!(|| {
            for (bit, cursor) in bits.iter_mut().zip(cursors) {
                *bit = self.finish(packed, cursor.bit, &mut out[cursor.at..cursor.end]);
            }
        });
    }

    /// Fills `out` from a single stream that starts at `bit`. Returns the bit position after it.
    pub fn decode_one(&self, packed: &[u8], bit: usize, out: &mut [u8]) -> usize {
        cpu::tuned!(|| self.finish(packed, bit, out))
    }

    /// Takes five symbols from each stream in turn, for as long as the shortest has five left.
    #[inline(always)]
    fn single_rounds(&self, packed: &[u8], cursors: &mut StreamCursors, mut out: &mut [u8]) {
        let rounds = (cursors[STREAMS - 1].end - cursors[STREAMS - 1].at) / CODES_PER_WORD;
        let mut bits = cursors.map(|cursor| cursor.bit);
        let [a, b, c, d] = cursors.map(|cursor| {
            let quarter = out.split_off_mut(..cursor.end - cursor.at).unwrap_or_default();
            &mut quarter.as_chunks_mut::<CODES_PER_WORD>().0[..rounds]
        });
        for (((a, b), c), d) in a.iter_mut().zip(b).zip(c).zip(d) {
            let mut words = [0; STREAMS];
            for (word, &bit) in words.iter_mut().zip(&bits) {
                *word = marked_word(packed, bit);
            }
            for i in 0..CODES_PER_WORD {
                for (word, group) in words.iter_mut().zip([&mut *a, &mut *b, &mut *c, &mut *d]) {
                    group[i] = self.take_symbol(word);
                    cpu::keep_order();
                }
            }
            for (bit, word) in bits.iter_mut().zip(words) {
                *bit += word.leading_zeros() as usize;
            }
        }
        for (cursor, bit) in cursors.iter_mut().zip(bits) {
            (cursor.bit, cursor.at) = (bit, cursor.at + rounds * CODES_PER_WORD);
        }
    }

    #[inline(always)]
    fn take_symbol(&self, word: &mut u64) -> u8 {
        let entry = self.single[*word as usize & MASK];
        *word = word.wrapping_shr(entry.into());
        (entry >> 8) as u8
    }

    /// Decodes as many rounds as every lane is sure to have room for. A round takes five entries
    /// from one refill of each lane, in turn so that their look-ups overlap. With bounds checks
    /// this loop spills registers, and is far slower.
    #[inline(always)]
    #[allow(unsafe_code)]
    fn fast_rounds(&self, packed: &[u8], lanes: &mut StreamCursors, out: &mut [u8]) {
        assert!(lanes.iter().all(|lane| lane.end <= out.len()));
        let rounds = lanes.iter().map(|lane| lane.rounds(packed.len())).min().unwrap_or(0);
        let input = packed.as_ptr();
        let output = out.as_mut_ptr();
        let mut bits = lanes.map(|lane| lane.bit);
        let mut targets = lanes.map(|lane| output.wrapping_add(lane.at));
        for _ in 0..rounds {
            let mut words = [0; STREAMS];
            for (word, &bit) in words.iter_mut().zip(&bits) {
                debug_assert!(bit / 8 + 8 <= packed.len());
                // SAFETY: a round takes at most `ROUND_BITS`, and `StreamCursor::rounds` allows
                // only as many rounds as leave eight bytes of `packed` after that.
                let bytes = unsafe { input.add(bit / 8).cast::<u64>().read_unaligned() };
                // The marker is as in `marked_word`.
                *word = u64::from_le(bytes) >> (bit % 8) | 1 << 63;
            }
            for _ in 0..CODES_PER_WORD {
                for (word, target) in words.iter_mut().zip(&mut targets) {
                    let index = *word as usize & MASK;
                    let entry = self.multiple[index];
                    let [width, count] = &self.steps[index];
                    debug_assert!(target.addr() + 4 <= output.addr() + out.len());
                    // SAFETY: a count is at most three, so a round writes within `ROUND_WINDOW`
                    // bytes. `StreamCursor::rounds` allows only as many rounds as fit before the
                    // lane's end, which the assertion above puts within `out`.
                    unsafe { target.cast::<u32>().write_unaligned(entry.to_le()) };
                    (*word, *target) = cpu::pin(
                        word.wrapping_shr((*width).into()),
                        target.wrapping_add((*count).into()),
                    );
                }
            }
            for (bit, word) in bits.iter_mut().zip(words) {
                *bit += word.leading_zeros() as usize;
            }
        }
        for ((lane, bit), target) in lanes.iter_mut().zip(bits).zip(targets) {
            (lane.bit, lane.at) = (bit, target.addr() - output.addr());
        }
    }

    /// Fills `out` from one stream, from `bit` on, a symbol at a time and with bounds checks.
    /// Returns the bit position after the last symbol.
    #[inline(always)]
    fn finish(&self, packed: &[u8], mut bit: usize, out: &mut [u8]) -> usize {
        for group in out.chunks_mut(CODES_PER_WORD) {
            let mut word = marked_word(packed, bit);
            group.fill_with(|| self.take_symbol(&mut word));
            bit += word.leading_zeros() as usize;
        }
        bit
    }

    #[inline(always)]
    fn fill_single(&mut self, lengths: &Lengths) {
        // The table for n + 1 bits is two copies of the table for n, plus the codes of n + 1 bits.
        let mut room = [Codeword::default(); 256];
        let mut codes = lengths.codes(&mut room).iter().peekable();
        for len in 1..=MAX_BITS {
            self.single.copy_within(..1 << (len - 1), 1 << (len - 1));
            while let Some(code) = codes.next_if(|code| code.len == len) {
                self.single[usize::from(code.bits) & MASK] = u16::from_le_bytes([len, code.byte]);
            }
        }
    }

    /// Builds the multi-symbol table. An entry is its first symbol, followed by the entry for the
    /// remaining bits in a narrower table of one symbol fewer. So the tables for one symbol give
    /// those for two, and those give the table for three.
    #[inline(always)]
    fn fill_multiple(&mut self, lengths: &Lengths) {
        let shortest = lengths.0.iter().map(|len| len.wrapping_sub(1)).min().unwrap_or(0) + 1;
        // `tails[n]` has the tables for up to `n` symbols, and the one that is indexed by `bits`
        // bits starts at `1 << bits`. An entry is 0 where not even one code fits.
        let mut tails = [[0u32; ENTRIES]; MAX_SYMBOLS];
        for symbols in 1..MAX_SYMBOLS {
            let indices = [symbols - 1, symbols];
            let [fewer, these] = tails.get_disjoint_mut(indices).expect("they differ");
            let before = (MAX_SYMBOLS - symbols) as u8;
            for bits in shortest..=MAX_BITS.saturating_sub(before * shortest) {
                fill_level(&self.single, fewer, &mut these[1 << bits..2 << bits]);
            }
        }
        fill_level(&self.single, &tails[MAX_SYMBOLS - 1], &mut self.multiple);
        for (step, entry) in self.steps.iter_mut().zip(&self.multiple) {
            *step = [(entry >> 24 & 0x3F) as u8, (entry >> 30) as u8];
        }
    }
}

/// The bits from `bit` on, with a marker in the top bit. The marker shifts down as codes are
/// consumed, so the word's leading zeros count the bits used.
#[inline(always)]
fn marked_word(packed: &[u8], bit: usize) -> u64 {
    BitReader::<LSB>::new(packed, bit).peek() | 1 << 63
}

/// Fills a table of any width with each index's first symbol, followed by an entry of `tails`.
#[inline(always)]
fn fill_level(single: &[u16; ENTRIES], tails: &[u32; ENTRIES], table: &mut [u32]) {
    let width = table.len();
    for (index, (entry, &first)) in table.iter_mut().zip(single).enumerate() {
        let len = u32::from(first & 0xFF);
        let symbol = u32::from(first >> 8);
        let tail = tails[((width + index) >> len) & MASK];
        let joined = (tail & 0xFF00_0000) + (1 << 30 | len << 24) + ((tail & 0xFFFF) << 8 | symbol);
        *entry = if width >> len > 0 { joined } else { 0 };
    }
}
