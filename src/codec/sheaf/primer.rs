//! The primer: a few kB that the small files of a batch have in common, which each is coded as if it
//! came after. So a file need not spell out the licence and the keywords that its neighbours have, and
//! still depends on none of them.

use super::step::{Key, PrimerSlot, PrimerTable, SLOTS};

/// The format's limits: on a primer, and on the inputs that come after one.
pub const MAX_PRIMER: usize = 64 << 10;
pub const MAX_PRIMED: usize = 256 << 10;

/// A match names its place in the primer by a symbol from this one up, and then by low bits.
pub const FIRST_PRIMER_SYMBOL: u32 = 44;
const PRIMER_SYMBOLS: u32 = 256 - FIRST_PRIMER_SYMBOL;

/// How many low bits a place has in a primer of `len` bytes.
pub fn low_bits_for(len: usize) -> u32 {
    len.div_ceil(PRIMER_SYMBOLS as usize).next_power_of_two().ilog2()
}

/// The shift of a lane that has no primer. It reaches only the first two slots, and those always
/// have the place 0, which suits any input.
pub const NO_PRIMER: u32 = 63;

/// Fills as many slots as the primer needs with places in it, and returns the shift for those.
pub fn index(primer: &[u8], table: &mut PrimerTable) -> u32 {
    assert!(primer.len() <= MAX_PRIMER);
    // Even a short primer gets enough that it will hardly miss the first two.
    let least = if primer.is_empty() { 2 } else { 1 << 12 };
    let slots = (4 * primer.len()).next_power_of_two().clamp(least, SLOTS);
    let shift = Key::shift_for(slots);
    let empty = PrimerSlot { tag: 0, place: 0 };
    table[..slots].fill(empty);
    // Backwards, so that the first of equal places wins. The matches then agree on fewer symbols.
    for (place, word) in primer.array_windows().enumerate().rev() {
        let key = Key::short(u64::from_le_bytes(*word));
        table[key.slot(shift)] = PrimerSlot { tag: key.tag(), place: place as u16 };
    }
    table[..2].fill(empty);
    shift
}
