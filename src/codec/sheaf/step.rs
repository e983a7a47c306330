//! One step of the parser. It looks up two consecutive *places*, or byte positions, and takes a
//! match at one of them or else literals. So a step of the parser defines one or two entries. It
//! has no branch, except for a long match.
//!
//! Cache misses limit the parser's speed, so a slot of its hash table is small. A slot has the
//! *mark* of the entry that last hashed to it, and a *tag*, which is eight more bits of that hash:
//!
//! ```text
//! mark = place in the input + (number of the entry << 22), modulo 2^32
//! ```
//!
//! An input has fewer than 2^22 bytes, so a mark tells exactly where a *candidate*, the possible
//! source of a match, is. It tells the entry's number only modulo 1024, and `columns` works out the
//! rest.
//!
//! The tags say which of the two places is likely to match, and a step reads only that place's
//! candidate. False candidates are mostly far back, so reading them would miss the cache.
//!
//! A step has two halves: [`probe`] chooses the candidate, and [`compare`] measures the match.
//! Other lanes' halves run in between, while the candidate's bytes are fetched.
//!
//! Invariant: each slot in use holds the mark of an earlier entry in the lane's input, or a place
//! in its primer. `last_offset` leads to an earlier place in that input too.

use std::hint::select_unpredictable;

use bytemuck::Zeroable;

/// How many low bits of a mark hold the place.
pub const PLACE_BITS: u32 = 22;
/// A mark holds its entry's number modulo this.
pub const NUMBERS: usize = 1 << (32 - PLACE_BITS);
/// What one entry adds to a mark, besides its length.
pub const ENTRY: u32 = 1 << PLACE_BITS;
/// What one literal adds to a mark.
pub const LITERAL: u32 = ENTRY + 1;
/// A step looks up this many places, and so defines at most this many entries.
pub const PLACES: usize = 2;
/// This many bytes are compared at once. A step reads no further unless they all match.
pub const WINDOW: usize = 32;
/// The shortest match that the parser takes. The hash tables find matches of five bytes or more,
/// but a repeat takes fewer bits, so it may be shorter.
pub const SHORTEST_MATCH: usize = 4;

pub const SLOT_BITS: u32 = 15;
pub const SLOTS: usize = 1 << SLOT_BITS;
/// A dummy slot that nothing reads. A step that has nothing to insert writes here, to avoid a
/// branch.
pub const UNUSED_SLOT: usize = SLOTS;

/// The place in the input that a mark stands for.
#[inline(always)]
pub fn place_of(mark: u32) -> usize {
    (mark % ENTRY) as usize
}

/// The hash of the bytes at a place. Its top bits choose a slot, and the next ones are its tag.
#[derive(Clone, Copy)]
pub struct Key(u64);

impl Key {
    /// Both multipliers come from the golden ratio. Shifting this one by 24 bits makes the product
    /// depend only on the low five bytes of the word.
    pub const SHORT_MULTIPLIER: u64 = 0x9E_3779_B97F << 24;
    pub const LONG_MULTIPLIER: u64 = 0x9E37_79B9_7F4A_7C15;
    pub const TAG_SHIFT: u32 = 64 - SLOT_BITS - 8;

    /// Hashes the first five bytes of `word`.
    #[inline(always)]
    pub fn short(word: u64) -> Key {
        Key(word.wrapping_mul(Key::SHORT_MULTIPLIER))
    }

    /// Hashes all eight bytes of `word`.
    #[inline(always)]
    pub fn long(word: u64) -> Key {
        Key(word.wrapping_mul(Key::LONG_MULTIPLIER))
    }

    /// The shift that [`Key::slot`] takes for a table with this many slots in use. `slots` must be
    /// a power of two.
    pub fn shift_for(slots: usize) -> u32 {
        assert!(slots.is_power_of_two() && (2..=SLOTS).contains(&slots));
        64 - slots.ilog2()
    }

    #[inline(always)]
    pub fn slot(self, shift: u32) -> usize {
        self.0.wrapping_shr(shift) as usize % SLOTS
    }

    #[inline(always)]
    pub fn tag(self) -> u8 {
        (self.0 >> Key::TAG_SHIFT) as u8
    }
}

/// A hash table, with a tag and a mark for each slot. Each array is padded to hold [`UNUSED_SLOT`],
/// and to fill whole cache lines.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub struct HashTable {
    pub tags: [u8; SLOTS + 64],
    pub marks: [u32; SLOTS + 16],
}

impl HashTable {
    /// Clears the first `slots` slots to the mark 0. That is the input's first byte, so even an
    /// empty slot gives a valid candidate.
    pub fn reset(&mut self, slots: usize) {
        self.tags[..slots].fill(0);
        self.marks[..slots].fill(0);
    }

    /// Inserts the input's first byte, which no step inserts, so that matches can start from it.
    pub fn add_first(&mut self, key: Key, shift: u32) {
        self.set(key.slot(shift), key, 0);
    }

    /// The mark in `slot` if the slot's tag is that of `key`, and `otherwise` if not.
    #[inline(always)]
    fn get(&self, slot: usize, key: Key, otherwise: u32) -> u32 {
        select_unpredictable(self.tags[slot] == key.tag(), self.marks[slot], otherwise)
    }

    #[inline(always)]
    fn set(&mut self, slot: usize, key: Key, mark: u32) {
        self.tags[slot] = key.tag();
        self.marks[slot] = mark;
    }
}

#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub struct PrimerSlot {
    pub tag: u8,
    pub place: u16,
}

/// The primer's hash table, from five bytes to a place in the primer. No step changes it, so the
/// lanes share it.
pub type PrimerTable = [PrimerSlot; SLOTS];

/// A match, as the parser notes it.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub struct RawMatch {
    pub mark: u32,
    /// The mark of the match's source. For a repeat or a source in the primer, only the bits of the
    /// place are meaningful.
    pub source: u32,
}

/// The state of the parser in one input.
#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(64))]
pub struct Lane {
    /// The address of the input's first byte, for the steps with no bounds checks.
    pub start: usize,
    /// The address [`WINDOW`] bytes before the input's end, or `start` for a shorter input. A step
    /// with no bounds checks may begin only below it.
    pub limit: usize,
    /// The last match's distance, negated: adding it to a place, wrapping, gives a repeat's source.
    pub last_offset: usize,
    /// How many matches this round has found.
    pub matches: usize,
    /// Between the halves of a step, the candidate's distance, negated like `last_offset`. It is 0
    /// if the lane takes no part in this step.
    pub candidate_offset: usize,
    /// The mark of the next entry.
    pub mark: u32,
    /// The shift for [`Key::slot`] in the lane's own tables. A small input uses few slots, so that
    /// the rest need not be cleared.
    pub shift: u32,
    /// The shift for [`Key::slot`] in the primer's table.
    pub primer_shift: u32,
    /// This round's matches. Every step writes its candidate to `found[matches]`, and increments
    /// `matches` only if the candidate turns out to match.
    pub found: [RawMatch; NUMBERS],
    /// The table for hashes of five bytes.
    pub short: HashTable,
    /// The table for hashes of eight bytes, which only level 2 uses.
    pub long: HashTable,
}

/// How many inputs are parsed at once. More lanes would hide more latency, but lose as much to the
/// cache misses of their extra tables.
pub const LANES: usize = 4;

/// All the tables that the steps touch, at fixed offsets so that one register can address them all.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub struct Tables {
    #[cfg(target_arch = "x86_64")]
    pub constants: Constants,
    pub lanes: [Lane; LANES],
    pub primer: PrimerTable,
}

/// Constants that the assembly step reads from memory, where an instruction cannot take them as
/// immediates.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub struct Constants {
    pub short_multiplier: u64,
    pub long_multiplier: u64,
    /// In the word at a step's first place, masks for the four bytes after that place, and for the
    /// four after the second place.
    pub after_first: u64,
    pub after_second: u64,
    pub unused_slot: u64,
    pub one: u32,
    pub literal: u32,
}

#[cfg(target_arch = "x86_64")]
pub const CONSTANTS: Constants = Constants {
    short_multiplier: Key::SHORT_MULTIPLIER,
    long_multiplier: Key::LONG_MULTIPLIER,
    after_first: 0xFFFF_FFFF << 8,
    after_second: 0xFFFF_FFFF << 16,
    unused_slot: UNUSED_SLOT as u64,
    one: 1,
    literal: LITERAL,
};

/// A lane's input.
pub trait Input: Copy {
    /// The eight bytes from `place` on, the first lowest. Past the end there are zeros.
    fn word(self, place: usize) -> u64;
    /// How many bytes from `place` on are the same as those from `earlier` on.
    fn match_length(self, place: usize, earlier: usize) -> usize;
    /// Prefetches the candidate at `place`, which is about to be compared.
    fn prefetch(self, _place: usize) {}
}

impl Input for &[u8] {
    #[inline(always)]
    fn word(self, place: usize) -> u64 {
        let rest = &self[place..];
        match (rest.first_chunk(), self.last_chunk()) {
            (Some(&word), _) => u64::from_le_bytes(word),
            (None, Some(&last)) => {
                u64::from_le_bytes(last).unbounded_shr(64 - 8 * rest.len() as u32)
            }
            (None, None) => rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
        }
    }

    #[inline(always)]
    fn match_length(self, place: usize, earlier: usize) -> usize {
        let max_len = self.len() - place;
        let mut len = 0;
        while len < max_len {
            let differences = self.word(place + len) ^ self.word(earlier + len);
            if differences != 0 {
                return max_len.min(len + differences.trailing_zeros() as usize / 8);
            }
            len += 8;
        }
        max_len
    }
}

/// The first half of a step. It moves the lane's mark to the place that it chooses, and notes that
/// place's candidate. The input must have two bytes left.
///
/// If `TWICE` is set, the first place is also looked up by eight bytes, and that candidate is
/// preferred to the one for five. The first `PRIMED` of the two places are looked up in the primer
/// too, but the lane's own candidate is preferred: measuring both and taking the longer match is
/// slower, and gives a larger stream.
#[inline(always)]
pub fn probe<const TWICE: bool, const PRIMED: usize>(
    lane: &mut Lane,
    primer: &PrimerTable,
    input: impl Input,
) {
    let Lane { mark, shift, primer_shift, .. } = *lane;
    let place = place_of(mark);
    let words = [input.word(place), input.word(place + 1)];
    let keys = words.map(Key::short);
    let first_repeat = mark.wrapping_add(lane.last_offset as u32);
    let second_repeat = first_repeat.wrapping_add(LITERAL);

    // A place with no hit gets `second_repeat`, the source of a repeat at the second place. For the
    // second place that is a real fallback. For the first, it means "no candidate".
    let candidate = |table: &HashTable, index: usize| {
        let key = keys[index];
        let mut source = second_repeat;
        if index < PRIMED {
            let slot = primer[key.slot(primer_shift)];
            source = select_unpredictable(slot.tag == key.tag(), slot.place.into(), source);
        }
        table.get(key.slot(shift), key, source)
    };
    let mut first = candidate(&lane.short, 0);
    lane.short.set(keys[0].slot(shift), keys[0], mark);
    if TWICE {
        let key = Key::long(words[0]);
        first = lane.long.get(key.slot(shift), key, first);
        lane.long.set(key.slot(shift), key, mark);
    }
    let mut second = candidate(&lane.short, 1);

    // If the four bytes after a place repeat at the last offset, the repeat wins over that place's
    // candidate, even where the place itself must then be a literal. Tables and generated code are
    // up to twice as large without this rule.
    let differences = words[0] ^ input.word(place_of(first_repeat));
    let repeat = select_unpredictable(differences as u8 == 0, first_repeat, second_repeat);
    first = select_unpredictable((differences >> 8) as u32 == 0, repeat, first);
    second = select_unpredictable((differences >> 16) as u32 == 0, second_repeat, second);

    let takes_first = first != second_repeat;
    let source = select_unpredictable(takes_first, first, second);
    let chosen = select_unpredictable(takes_first, mark, mark.wrapping_add(LITERAL));
    // If the first place is chosen, the second is probably inside a match and so is not an entry.
    // Do not insert it.
    let slot = select_unpredictable(takes_first, UNUSED_SLOT, keys[1].slot(shift));
    lane.short.set(slot, keys[1], chosen);

    input.prefetch(place_of(source));
    lane.found[lane.matches % NUMBERS] = RawMatch { mark: chosen, source };
    lane.candidate_offset = place_of(source).wrapping_sub(place_of(chosen));
    lane.mark = chosen;
}

/// The second half of a step. It takes the match that [`probe`] has noted, or else a literal.
#[inline(always)]
pub fn compare(lane: &mut Lane, input: impl Input) {
    let place = place_of(lane.mark);
    let len = input.match_length(place, place.wrapping_add(lane.candidate_offset));
    let is_match = len >= SHORTEST_MATCH;
    lane.last_offset = select_unpredictable(is_match, lane.candidate_offset, lane.last_offset);
    lane.matches += usize::from(is_match);
    lane.mark = lane.mark.wrapping_add(ENTRY + select_unpredictable(is_match, len as u32, 1));
}
