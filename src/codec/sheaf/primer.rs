//! The primer: a preset dictionary of a few kB, made of what the small files of a batch have in
//! common. Each small file is coded as if it followed the primer. So a file need not spell out the
//! licence and the keywords that its neighbours have too, and still decodes without those files.
//! Choosing a primer takes time, but makes source trees 6 to 7% smaller.

use super::step::{Key, PrimerSlot, PrimerTable, SLOTS};

/// The format's limit on the length of a primer.
pub const MAX_PRIMER: usize = 64 << 10;
/// The longest input that is coded after a primer. The format fixes this too.
pub const MAX_PRIMED: usize = 256 << 10;

/// A match names its place in the primer by a symbol from this one up, and then by low bits.
pub const FIRST_PRIMER_SYMBOL: u32 = 44;
const PRIMER_SYMBOLS: u32 = 256 - FIRST_PRIMER_SYMBOL;

/// How many low bits a place has in a primer of `len` bytes.
pub fn low_bits_for(len: usize) -> u32 {
    len.div_ceil(PRIMER_SYMBOLS as usize).next_power_of_two().ilog2()
}

/// The primer's hash shift for a lane that has no primer. It leaves one bit of the hash, and so
/// selects only slots 0 and 1. Those always hold place 0, which is a valid candidate in any input.
pub const NO_PRIMER: u32 = 63;

/// Indexes `primer` in as much of the hash table as it needs. Returns the shift that `Key::slot`
/// takes for that many slots.
pub fn index(primer: &[u8], table: &mut PrimerTable) -> u32 {
    assert!(primer.len() <= MAX_PRIMER);
    // Slots 0 and 1 are cleared below, for `NO_PRIMER`. Even a short primer gets enough slots that
    // losing those two hardly matters.
    let least = if primer.is_empty() { 2 } else { 1 << 12 };
    let slots = (4 * primer.len()).next_power_of_two().clamp(least, SLOTS);
    let shift = Key::shift_for(slots);
    let empty = PrimerSlot { tag: 0, place: 0 };
    table[..slots].fill(empty);
    // Go backwards, so that the earliest of the places with one hash wins. Matches then use fewer
    // distinct symbols.
    for (place, word) in primer.array_windows().enumerate().rev() {
        let key = Key::short(u64::from_le_bytes(*word));
        table[key.slot(shift)] = PrimerSlot { tag: key.tag(), place: place as u16 };
    }
    table[..2].fill(empty);
    shift
}
