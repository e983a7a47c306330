//! One step of the parser: one probe of a hash table, and then a literal or a match.
//!
//! The parser is bound by the cache, so a slot has only 32 bits. It holds the *mark* of the step
//! that last hashed to it:
//!
//! ```text
//! mark = place + (step number << 22), modulo 2^32
//! ```
//!
//! A *place* is the address of a byte, so that the fast loop needs no register for where an input
//! starts. Only differences between marks reach the output. An input has at most 2^22 bytes, so the
//! low bits of a difference tell how many bytes back a candidate is. The high ones tell how many
//! entries back, modulo 1024, and `columns` works out the rest.
//!
//! Invariant: every slot in use, the primer's included, gives the mark of an earlier place in the lane's input, and the
//! last offset leads to such a place too.

use std::hint::select_unpredictable;

use bytemuck::Zeroable;

/// The bits of a mark below its step number.
pub const PLACE_BITS: u32 = 22;
/// A mark tells apart the steps of a stretch of this many.
pub const NUMBERS: usize = 1 << (32 - PLACE_BITS);
/// This many bytes are compared at once. A step reads no further unless they all match.
pub const WINDOW: usize = 32;
/// A shorter match takes more bits than its literals do.
pub const SHORTEST_MATCH: usize = 5;

pub const SLOT_BITS: u32 = 15;
pub const SLOTS: usize = 1 << SLOT_BITS;
/// From the golden ratio. The first is short enough to be part of an instruction.
pub const SHORT_MULTIPLIER: u64 = 0x61C8_8647;
pub const LONG_MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;

/// A match, as the parser notes it.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub struct RawMatch {
    pub mark: u32,
    /// The mark of its source minus its own. For a repeat, only the place bits are right.
    pub reach: u32,
}

/// All that a step touches, at fixed offsets so that it takes no registers.
#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(64))]
pub struct Lane {
    /// One less than the number of slots in use. A small input empties only a few.
    pub mask: usize,
    /// The first place that has no more than a [`WINDOW`] after it.
    pub limit: usize,
    /// What to add to a place, wrapping, to go back as far as the last match did.
    pub last_offset: usize,
    /// How many steps of this round the lane has sat out, at its limit.
    pub idle: usize,
    /// The mark of the input's first byte, which is the primer's if it has one. Without one, the mask
    /// for the primer's table is 0.
    pub first_mark: u32,
    pub primer_mask: u32,
    /// Constants, for instructions that take none.
    pub one: usize,
    pub long_multiplier: u64,
    /// This round's matches. Every step writes the next one, and only a match keeps it.
    pub found: [RawMatch; NUMBERS],
    pub short_keys: [u32; SLOTS],
    pub long_keys: [u32; SLOTS],
}

/// Three were slower. More hide more waits, but add as many by crowding the cache.
pub const LANES: usize = 4;

#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub struct Tables {
    pub lanes: [Lane; LANES],
    /// For the hash of five bytes, a place in the primer. No step changes it, so the lanes share it.
    pub primer_keys: PrimerKeys,
}

pub type PrimerKeys = [u16; SLOTS];

/// What the loop keeps in registers for one lane.
#[derive(Clone, Copy, Default)]
pub struct ParseCursor {
    pub place: usize,
    /// How many matches this round has found.
    pub matches: usize,
}

/// A lane's input, whose bytes are found by their places.
pub trait ByPlace: Copy {
    /// See [`word_at`].
    fn word(self, place: usize) -> u64;
    /// How many bytes from `place` on are the same as those that are `offset` from it.
    fn match_length(self, place: usize, offset: usize) -> usize;
}

impl ByPlace for &[u8] {
    #[inline(always)]
    fn word(self, place: usize) -> u64 {
        word_at(self, place - self.as_ptr().addr())
    }

    #[inline(always)]
    fn match_length(self, place: usize, offset: usize) -> usize {
        let at = place - self.as_ptr().addr();
        match_length(self, at, at.wrapping_add(offset))
    }
}

/// Takes one literal or one match. `number` is the step's, as it is in a mark. If `TWICE` is set, a
/// candidate for eight bytes goes before the one for five. If `PRIMED` is set, the primer's is the last resort: taking the longer one
/// is slower, and makes more bits.
#[inline(always)]
pub fn step<const TWICE: bool, const PRIMED: bool>(
    lane: &mut Lane,
    primer_keys: &PrimerKeys,
    input: impl ByPlace,
    cursor: ParseCursor,
    number: u32,
) -> ParseCursor {
    let ParseCursor { place, matches } = cursor;
    let (word, mark) = (input.word(place), (place as u32).wrapping_add(number));
    let offset_of = |reach: u32| reach as usize | usize::MAX << PLACE_BITS;
    let probe = |slot: &mut u32| std::mem::replace(slot, mark).wrapping_sub(mark);

    let mut reach = probe(&mut lane.short_keys[(short_hash(word) & lane.mask) % SLOTS]);

    if PRIMED {
        let in_primer = primer_keys[(short_hash(word) & lane.primer_mask as usize) % SLOTS];
        let agrees = input.word(place.wrapping_add(offset_of(reach))) as u32 == word as u32;
        reach = select_unpredictable(
            agrees,
            reach,
            lane.first_mark.wrapping_add(in_primer.into()).wrapping_sub(mark),
        );
    }
    if TWICE {
        let long = probe(&mut lane.long_keys[(long_hash(word) & lane.mask) % SLOTS]);
        let agrees = input.word(place.wrapping_add(offset_of(long))) == word;
        reach = select_unpredictable(agrees, long, reach);
    }

    // If the four bytes after this one repeat at the last distance, that is the candidate. Where
    // this byte alone differs, it becomes a literal and the next step takes the repeat. Tables
    // and generated code are up to twice as large without this rule.
    let differences = word ^ input.word(place.wrapping_add(lane.last_offset));
    reach = select_unpredictable((differences >> 8) as u32 == 0, lane.last_offset as u32, reach);
    lane.found[matches % NUMBERS] = RawMatch { mark, reach };
    let len = input.match_length(place, offset_of(reach));
    let is_match = len >= SHORTEST_MATCH;
    lane.last_offset = select_unpredictable(is_match, offset_of(reach), lane.last_offset);
    ParseCursor {
        place: place + select_unpredictable(is_match, len, 1),
        matches: matches + usize::from(is_match),
    }
}

/// No bit of a product depends on the bits above it, so under a mask this hashes just five bytes.
#[inline(always)]
pub fn short_hash(word: u64) -> usize {
    (word.wrapping_mul(SHORT_MULTIPLIER) >> (40 - SLOT_BITS)) as usize
}

#[inline(always)]
pub fn long_hash(word: u64) -> usize {
    (word.wrapping_mul(LONG_MULTIPLIER) >> (64 - SLOT_BITS)) as usize
}

/// The eight bytes from `at` on, the first lowest. Past the end there are zeros.
#[inline(always)]
pub fn word_at(input: &[u8], at: usize) -> u64 {
    let rest = &input[at..];
    match (rest.first_chunk(), input.last_chunk()) {
        (Some(&word), _) => u64::from_le_bytes(word),
        (None, Some(&last)) => u64::from_le_bytes(last).unbounded_shr(64 - 8 * rest.len() as u32),
        (None, None) => rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

/// How many bytes from `at` on are the same as those from `earlier` on.
#[inline(always)]
fn match_length(input: &[u8], at: usize, earlier: usize) -> usize {
    let max_len = input.len() - at;
    let mut len = 0;
    while len < max_len {
        let differences = word_at(input, at + len) ^ word_at(input, earlier + len);
        if differences != 0 {
            return max_len.min(len + differences.trailing_zeros() as usize / 8);
        }
        len += 8;
    }
    max_len
}
