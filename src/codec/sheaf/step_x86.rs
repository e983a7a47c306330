//! The step of `step.rs` in about 25 instructions, with no branch except for a long match. From
//! Rust with the same unchecked loads, the compiler makes 38, which is a fifth slower.
//!
//! These were no faster: splitting the step into stages with a prefetch between them, putting off
//! the branch until all lanes have stepped, and a window of 16 or 64 bytes.

use std::arch::asm;
use std::arch::x86_64::{_mm256_cmpeq_epi8, _mm256_loadu_si256, _mm256_movemask_epi8};
use std::hint::cold_path;
use std::mem::offset_of;
use std::ptr::with_exposed_provenance;

use super::step::{Lane, ParseCursor, RawMatch, Tables};
use super::step::{
    NUMBERS, PLACE_BITS, SHORT_MULTIPLIER, SHORTEST_MATCH, SLOT_BITS, SLOTS, WINDOW,
};

/// Takes one literal or one match in lane `INDEX`.
///
/// # Safety
///
/// The CPU must have AVX2 and BMI1. The lane must keep the invariant of `step.rs`, for an input whose
/// provenance is exposed, and have its constants. The cursor's place must be below the lane's
/// limit, and its matches be fewer than [`NUMBERS`].
#[inline]
#[target_feature(enable = "avx2,bmi1")]
#[allow(unsafe_code)]
pub unsafe fn step<const TWICE: bool, const PRIMED: bool, const INDEX: usize>(
    tables: &mut Tables,
    cursor: ParseCursor,
    number: u32,
) -> ParseCursor {
    debug_assert!(cursor.place < tables.lanes[INDEX].limit && cursor.matches < NUMBERS);
    debug_assert!(
        tables.lanes[INDEX].mask < SLOTS && (tables.lanes[INDEX].primer_mask as usize) < SLOTS
    );
    let ParseCursor { mut place, mut matches } = cursor;
    let (offset, last_offset): (usize, usize);
    // SAFETY: the masks and `matches` keep each access to the tables within its own field. The input is
    // read for less than a window, from the place or from an earlier one that the invariant vouches for.
    unsafe {
        asm!(
            "lea {mark:e}, [{place} + {number:r}]",
            "mov [{lanes} + {matches} * 8 + {lane} + {found_mark}], {mark:e}",
            "imul {len}, qword ptr [{place}], {short_multiplier}",
            "shr {len}, 40 - {slot_bits}",
            ".if {primed}",
            "mov {long:e}, [{lanes} + {lane} + {primer_mask}]",
            "and {long:e}, {len:e}",
            "movzx {long:e}, word ptr [{lanes} + {long} * 2 + {primer_keys}]",
            "add {long:e}, [{lanes} + {lane} + {first_mark}]",
            "sub {long:e}, {mark:e}",
            ".endif",
            "and {len:e}, [{lanes} + {lane} + {mask}]",
            "mov {reach:e}, [{lanes} + {len} * 4 + {lane} + {short_keys}]",
            "mov [{lanes} + {len} * 4 + {lane} + {short_keys}], {mark:e}",
            "sub {reach:e}, {mark:e}",
            ".if {primed}",
            "mov {len:e}, {reach:e}",
            "or {len}, {above_place}",
            "mov {len:e}, [{place} + {len}]",
            "cmp {len:e}, [{place}]",
            "cmovne {reach:e}, {long:e}",
            ".endif",
            ".if {probes_twice}",
            "mov {len}, [{place}]",
            "imul {len}, [{lanes} + {lane} + {long_multiplier}]",
            "shr {len}, 64 - {slot_bits}",
            "and {len:e}, [{lanes} + {lane} + {mask}]",
            "mov {long:e}, [{lanes} + {len} * 4 + {lane} + {long_keys}]",
            "mov [{lanes} + {len} * 4 + {lane} + {long_keys}], {mark:e}",
            "sub {long:e}, {mark:e}",
            "mov {len:e}, {long:e}",
            "or {len}, {above_place}",
            "mov {len}, [{place} + {len}]",
            "cmp {len}, [{place}]",
            "cmove {reach:e}, {long:e}",
            ".endif",
            // From here on, `mark` holds the last offset.
            "mov {mark}, [{lanes} + {lane} + {last_offset}]",
            "mov {len:e}, [{place} + {mark} + 1]",
            "cmp {len:e}, [{place} + 1]",
            "cmove {reach:e}, {mark:e}",
            "mov [{lanes} + {matches} * 8 + {lane} + {found_reach}], {reach:e}",
            "or {reach}, {above_place}",
            lanes = in(reg) std::ptr::from_mut(tables),
            number = in(reg) number,
            place = in(reg) place,
            matches = in(reg) matches,
            mark = out(reg) last_offset,
            reach = out(reg) offset,
            len = out(reg) _,
            long = out(reg) _,
            probes_twice = const TWICE as u8,
            primed = const PRIMED as u8,
            primer_mask = const offset_of!(Lane, primer_mask),
            first_mark = const offset_of!(Lane, first_mark),
            primer_keys = const offset_of!(Tables, primer_keys),
            short_multiplier = const SHORT_MULTIPLIER,
            slot_bits = const SLOT_BITS,
            above_place = const -1i32 << PLACE_BITS,
            lane = const INDEX * size_of::<Lane>(),
            mask = const offset_of!(Lane, mask),
            last_offset = const offset_of!(Lane, last_offset),
            long_multiplier = const offset_of!(Lane, long_multiplier),
            found_mark = const offset_of!(Lane, found) + offset_of!(RawMatch, mark),
            found_reach = const offset_of!(Lane, found) + offset_of!(RawMatch, reach),
            short_keys = const offset_of!(Lane, short_keys),
            long_keys = const offset_of!(Lane, long_keys),
            options(nostack),
        );
    }
    let lanes = &mut tables.lanes;
    // SAFETY: the place is below the limit, and the offset leads to an earlier one.
    let different = unsafe { differences(place, offset) };
    if different == 0 {
        cold_path();
        lanes[INDEX].last_offset = offset;
        // SAFETY: as above, the place is below the limit and the offset leads to an earlier one.
        let place = unsafe { long_match_end(place, offset, lanes[INDEX].limit) };
        return ParseCursor { place, matches: matches + 1 };
    }
    // SAFETY: it only reads one constant, which is the same in every lane.
    unsafe {
        asm!(
            // The carry flag then means a literal.
            "cmp {len:e}, {shortest_match}",
            "cmovb {len:e}, [{lanes} + {one}]",
            "cmovb {offset}, {last_offset}",
            "sbb {matches:e}, -1",
            "add {place}, {len}",
            lanes = in(reg) lanes.as_ptr(),
            len = inout(reg) different.trailing_zeros() as usize => _,
            offset = inout(reg) offset => lanes[INDEX].last_offset,
            last_offset = in(reg) last_offset,
            matches = inout(reg) matches,
            place = inout(reg) place,
            shortest_match = const SHORTEST_MATCH,
            one = const offset_of!(Lane, one),
            options(nostack, pure, readonly),
        );
    }
    ParseCursor { place, matches }
}

/// A bit for each byte of the window at `place` that differs from the one at `offset` from it.
///
/// # Safety
///
/// Both windows must be within an input whose provenance is exposed.
#[inline]
#[target_feature(enable = "avx2")]
#[allow(unsafe_code)]
unsafe fn differences(place: usize, offset: usize) -> u32 {
    // SAFETY: the caller vouches for both.
    let load = |place: usize| unsafe { _mm256_loadu_si256(with_exposed_provenance(place)) };
    !_mm256_movemask_epi8(_mm256_cmpeq_epi8(load(place), load(place.wrapping_add(offset)))) as u32
}

/// Where a match ends that fills the window at `place`.
///
/// # Safety
///
/// As for [`differences`], at every place from this one up to `limit`.
#[inline]
#[target_feature(enable = "avx2,bmi1")]
#[allow(unsafe_code)]
unsafe fn long_match_end(mut place: usize, offset: usize, limit: usize) -> usize {
    // Two windows at a time, so that the loop mostly ends at once and its branch is well predicted.
    loop {
        let first = (place + WINDOW).min(limit);
        place = (first + WINDOW).min(limit);
        // SAFETY: neither is past the limit.
        let (near, far) = unsafe { (differences(first, offset), differences(place, offset)) };
        let different = u64::from(near) | u64::from(far) << (place - first);
        if different != 0 {
            return first + different.trailing_zeros() as usize;
        }
        if place == limit {
            return limit + WINDOW;
        }
    }
}
