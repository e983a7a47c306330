//! The step of `step.rs` with no bounds checks, for any processor. On ARM64 it compares with NEON.

#![allow(unsafe_code)]

use std::hint::cold_path;
use std::ptr::with_exposed_provenance;

use super::step::{self, Input, Lane, PrimerTable, WINDOW, place_of};

/// As [`step::probe`].
///
/// # Safety
///
/// The invariant of `step.rs` must hold for the lane, and the provenance of its input must be
/// exposed. The address of the lane's place must be below `lane.limit`.
#[inline(always)]
pub unsafe fn probe<const TWICE: bool, const PRIMED: usize>(lane: &mut Lane, primer: &PrimerTable) {
    debug_assert!(lane.start + place_of(lane.mark) < lane.limit);
    step::probe::<TWICE, PRIMED>(lane, primer, Unchecked::of(lane));
}

/// As [`step::compare`].
///
/// # Safety
///
/// The last thing done to the lane must have been [`probe`].
#[inline(always)]
pub unsafe fn compare(lane: &mut Lane) {
    step::compare(lane, Unchecked::of(lane));
}

/// A lane's input, read with no bounds checks. Only [`probe`] and [`compare`] make one, and their
/// safety conditions mean that no place that it is given is past `limit`. Here `limit` is a place,
/// and not an address as in [`Lane`].
#[derive(Clone, Copy)]
struct Unchecked {
    start: usize,
    limit: usize,
}

impl Unchecked {
    #[inline(always)]
    fn of(lane: &Lane) -> Unchecked {
        Unchecked { start: lane.start, limit: lane.limit - lane.start }
    }

    #[inline(always)]
    fn window(self, place: usize) -> [u8; WINDOW] {
        debug_assert!(place <= self.limit);
        // SAFETY: `place <= limit` by the safety conditions of `probe` and `compare`, and by the
        // clamp in `match_length`. `LaneParser::start_at` sets the limit a whole window before the
        // input's end.
        unsafe { with_exposed_provenance::<[u8; WINDOW]>(self.start).byte_add(place).read() }
    }

    #[inline(always)]
    fn common_len(self, place: usize, earlier: usize) -> usize {
        common_len(self.window(place), self.window(earlier))
    }
}

impl Input for Unchecked {
    #[inline(always)]
    fn prefetch(self, place: usize) {
        crate::codec::cpu::prefetch(with_exposed_provenance::<u8>(self.start + place));
    }

    #[inline(always)]
    fn word(self, place: usize) -> u64 {
        u64::from_le_bytes(self.window(place).as_chunks().0[0])
    }

    #[inline(always)]
    fn match_length(self, place: usize, earlier: usize) -> usize {
        let len = self.common_len(place, earlier);
        if len < WINDOW {
            return len;
        }
        cold_path();
        let mut at = place;
        loop {
            at = (at + WINDOW).min(self.limit);
            let len = self.common_len(at, at - (place - earlier));
            if len < WINDOW || at == self.limit {
                return at + len - place;
            }
        }
    }
}

/// How many bytes at the start of two windows are the same. It has no branch.
#[inline(always)]
fn common_len(a: [u8; WINDOW], b: [u8; WINDOW]) -> usize {
    #[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
    if !crate::codec::cpu::is_portable_only() {
        // SAFETY: this code is compiled only for processors that have NEON.
        return unsafe { common_len_neon(a, b) };
    }
    let differences = |at: usize| {
        u64::from_le_bytes(a.as_chunks().0[at]) ^ u64::from_le_bytes(b.as_chunks().0[at])
    };
    let first = |(word, start): (u64, usize), later| {
        std::hint::select_unpredictable(word != 0, (word, start), later)
    };
    let (word, start) = first(
        first((differences(0), 0), (differences(1), 8)),
        first((differences(2), 16), (differences(3), 24)),
    );
    start + word.trailing_zeros() as usize / 8
}

#[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
#[inline]
#[target_feature(enable = "neon")]
fn common_len_neon(a: [u8; WINDOW], b: [u8; WINDOW]) -> usize {
    use std::arch::aarch64::{uint8x16_t, vandq_u8, vceqq_u8, vdupq_n_u32, vpaddq_u8};

    use bytemuck::cast;

    let (a, b): ([uint8x16_t; 2], [uint8x16_t; 2]) = (cast(a), cast(b));
    // NEON has no movemask. Each equal byte keeps two bits, at a position of its own among four
    // bytes. Two pairwise additions then pack those into one word, with two bits for each byte.
    let same = |half: usize| vandq_u8(vceqq_u8(a[half], b[half]), cast(vdupq_n_u32(0xC030_0C03)));
    let pairs = vpaddq_u8(same(0), same(1));
    let [bits, _]: [u64; 2] = cast(vpaddq_u8(pairs, pairs));
    bits.trailing_ones() as usize / 2
}
