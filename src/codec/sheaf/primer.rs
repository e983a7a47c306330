//! The primer: a few kB that the small files of a batch have in common, which each is coded as if it
//! came after. So a file need not spell out the licence and the keywords that its neighbours have, and
//! still depends on none of them.

use super::step::{PrimerKeys, SLOTS, short_hash};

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

/// Fills as many slots as the primer needs with places in it, and returns the mask for those. The
/// first slot always has the place 0, so that a mask of 0 suits any input.
pub fn index(primer: &[u8], keys: &mut PrimerKeys) -> u32 {
    assert!(primer.len() <= MAX_PRIMER);
    let mask = (4 * primer.len()).next_power_of_two().min(SLOTS) - 1;
    keys[..=mask].fill(0);
    // Backwards, so that the first of equal places wins. The matches then agree on fewer symbols.
    for (place, word) in primer.array_windows().enumerate().rev() {
        keys[(short_hash(u64::from_le_bytes(*word)) & mask) % SLOTS] = place as u16;
    }
    keys[0] = 0;
    mask as u32
}
