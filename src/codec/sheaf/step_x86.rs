//! The step of `step.rs` in assembly. From Rust with the same unchecked loads, the compiler makes a
//! quarter more instructions, and the whole encoder is 5 to 10% slower.
//!
//! These alternatives are no faster: one place a step, two or six lanes, and a window of 16 or 64
//! bytes.

use std::arch::asm;
use std::arch::x86_64::{_mm256_cmpeq_epi8, _mm256_loadu_si256, _mm256_movemask_epi8};
use std::hint::cold_path;
use std::mem::offset_of;
use std::ptr::with_exposed_provenance;

use super::step::{Constants, Tables};
use super::step::{ENTRY, LITERAL, NUMBERS, PLACE_BITS, SHORTEST_MATCH, WINDOW};
use super::step::{HashTable, Key, Lane, PrimerSlot, RawMatch, SLOT_BITS, place_of};
use crate::codec::cpu;

/// The first half of a step in lane `INDEX`, whose mark stands for the address `place`. Returns the
/// address of the place that it chooses.
///
/// # Safety
///
/// The CPU must have AVX2, BMI1 and BMI2, and `tables.constants` must be `step::CONSTANTS`. The
/// invariant of `step.rs` must hold for the lane, and the provenance of its input must be exposed.
/// `place` must be below `lane.limit`, and `lane.matches` below [`NUMBERS`].
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2")]
#[allow(unsafe_code)]
pub unsafe fn probe<const TWICE: bool, const PRIMED: usize, const INDEX: usize>(
    tables: &mut Tables,
    mut place: usize,
) -> usize {
    let lane = &tables.lanes[INDEX];
    debug_assert!(place == lane.start + place_of(lane.mark) && place < lane.limit);
    debug_assert!(lane.matches < NUMBERS && lane.shift.min(lane.primer_shift) >= 64 - SLOT_BITS);
    let mut mark = lane.mark;
    let offset: usize;
    // SAFETY: each shift is from `Key::shift_for` or is `NO_PRIMER`, so it gives a slot below
    // `SLOTS`, and the caller keeps `matches` within `found`. The input is read for less than a
    // window: from `place`, which the caller keeps below the limit, and from the earlier place at
    // `last_offset`.
    unsafe {
        asm!(
            // The candidate for the first place. `none` is the mark of a repeat at the second.
            "mov {none:e}, [{tables} + {lane} + {last_offset}]",
            "lea {none:e}, [{mark:r} + {none} + {literal}]",
            "mov {first:e}, {none:e}",
            "mov {key}, [{place}]",
            "imul {key}, [{tables} + {constants} + {short_multiplier}]",
            "mov {shift:e}, [{tables} + {lane} + {own_shift}]",
            "shrx {slot}, {key}, {shift}",
            ".if {primed} > 0",
            "mov {spare:e}, [{tables} + {lane} + {primer_shift}]",
            "shrx {spare}, {key}, {spare}",
            ".endif",
            "shr {key}, {tag_shift}",
            ".if {primed} > 0",
            "cmp [{tables} + {spare} * 4 + {primer} + {primer_tag}], {key:l}",
            "movzx {spare:e}, word ptr [{tables} + {spare} * 4 + {primer} + {primer_place}]",
            "cmove {first:e}, {spare:e}",
            ".endif",
            "cmp [{tables} + {slot} + {lane} + {short} + {tags}], {key:l}",
            "cmove {first:e}, [{tables} + {slot} * 4 + {lane} + {short} + {marks}]",
            ".if {probes_twice}",
            "mov {spare}, [{place}]",
            "imul {spare}, [{tables} + {constants} + {long_multiplier}]",
            "shrx {source}, {spare}, {shift}",
            "shr {spare}, {tag_shift}",
            "cmp [{tables} + {source} + {lane} + {long} + {tags}], {spare:l}",
            "cmove {first:e}, [{tables} + {source} * 4 + {lane} + {long} + {marks}]",
            "mov [{tables} + {source} + {lane} + {long} + {tags}], {spare:l}",
            "mov [{tables} + {source} * 4 + {lane} + {long} + {marks}], {mark:e}",
            ".endif",
            // The first place is an entry in any case.
            "mov [{tables} + {slot} + {lane} + {short} + {tags}], {key:l}",
            "mov [{tables} + {slot} * 4 + {lane} + {short} + {marks}], {mark:e}",

            // The candidate for the second place.
            "mov {source:e}, {none:e}",
            "mov {key}, [{place} + 1]",
            "imul {key}, [{tables} + {constants} + {short_multiplier}]",
            "shrx {slot}, {key}, {shift}",
            ".if {primed} > 1",
            "mov {spare:e}, [{tables} + {lane} + {primer_shift}]",
            "shrx {spare}, {key}, {spare}",
            ".endif",
            "shr {key}, {tag_shift}",
            ".if {primed} > 1",
            "cmp [{tables} + {spare} * 4 + {primer} + {primer_tag}], {key:l}",
            "movzx {spare:e}, word ptr [{tables} + {spare} * 4 + {primer} + {primer_place}]",
            "cmove {source:e}, {spare:e}",
            ".endif",
            "cmp [{tables} + {slot} + {lane} + {short} + {tags}], {key:l}",
            "cmove {source:e}, [{tables} + {slot} * 4 + {lane} + {short} + {marks}]",

            // Repeats. `spare` has the differences at the last offset, and `shift` the repeat's
            // mark.
            "mov {shift}, [{tables} + {lane} + {last_offset}]",
            "mov {spare}, [{place} + {shift}]",
            "add {shift:e}, {mark:e}",
            "xor {spare}, [{place}]",
            "test {spare:l}, {spare:l}",
            "cmovne {shift:e}, {none:e}",
            "test [{tables} + {constants} + {after_first}], {spare}",
            "cmove {first:e}, {shift:e}",
            "test [{tables} + {constants} + {after_second}], {spare}",
            "cmove {source:e}, {none:e}",

            // Choose a place. `spare` becomes what that adds to the mark.
            "xor {spare:e}, {spare:e}",
            "cmp {first:e}, {none:e}",
            "cmovne {source:e}, {first:e}",
            "cmovne {slot}, [{tables} + {constants} + {unused_slot}]",
            "cmove {spare:e}, [{tables} + {constants} + {literal_operand}]",
            "add {mark:e}, {spare:e}",
            "movzx {spare:e}, {spare:l}",
            "add {place}, {spare}",
            "mov [{tables} + {slot} + {lane} + {short} + {tags}], {key:l}",
            "mov [{tables} + {slot} * 4 + {lane} + {short} + {marks}], {mark:e}",

            // Note the match, and turn its source into an offset.
            "mov {slot}, [{tables} + {lane} + {matches}]",
            "mov [{tables} + {slot} * 8 + {lane} + {found_mark}], {mark:e}",
            "mov [{tables} + {slot} * 8 + {lane} + {found_source}], {source:e}",
            "sub {source:e}, {mark:e}",
            "or {source}, {above_place}",
            tables = in(reg) std::ptr::from_mut(tables),
            place = inout(reg) place,
            mark = inout(reg) mark,
            source = out(reg) offset,
            slot = out(reg) _,
            first = out(reg) _,
            none = out(reg) _,
            key = out(reg) _,
            shift = out(reg) _,
            spare = out(reg) _,
            probes_twice = const TWICE as u8,
            primed = const PRIMED,
            literal = const LITERAL,
            tag_shift = const Key::TAG_SHIFT,
            above_place = const -1i32 << PLACE_BITS,
            constants = const offset_of!(Tables, constants),
            short_multiplier = const offset_of!(Constants, short_multiplier),
            long_multiplier = const offset_of!(Constants, long_multiplier),
            after_first = const offset_of!(Constants, after_first),
            after_second = const offset_of!(Constants, after_second),
            unused_slot = const offset_of!(Constants, unused_slot),
            literal_operand = const offset_of!(Constants, literal),
            primer = const offset_of!(Tables, primer),
            primer_tag = const offset_of!(PrimerSlot, tag),
            primer_place = const offset_of!(PrimerSlot, place),
            lane = const offset_of!(Tables, lanes) + INDEX * size_of::<Lane>(),
            last_offset = const offset_of!(Lane, last_offset),
            matches = const offset_of!(Lane, matches),
            own_shift = const offset_of!(Lane, shift),
            primer_shift = const offset_of!(Lane, primer_shift),
            found_mark = const offset_of!(Lane, found) + offset_of!(RawMatch, mark),
            found_source = const offset_of!(Lane, found) + offset_of!(RawMatch, source),
            short = const offset_of!(Lane, short),
            long = const offset_of!(Lane, long),
            tags = const offset_of!(HashTable, tags),
            marks = const offset_of!(HashTable, marks),
            options(nostack),
        );
    }
    let lane = &mut tables.lanes[INDEX];
    lane.mark = mark;
    lane.candidate_offset = offset;
    // The window may lie across two cache lines.
    let source = with_exposed_provenance::<u8>(place.wrapping_add(offset));
    cpu::prefetch(source);
    cpu::prefetch(source.wrapping_add(WINDOW - 1));
    place
}

/// The second half of a step. Returns the address after the match or the literal that it takes.
///
/// # Safety
///
/// The last thing done to the lane must have been [`probe`], and have returned `place`.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2")]
#[allow(unsafe_code)]
pub unsafe fn compare<const INDEX: usize>(tables: &mut Tables, place: usize) -> usize {
    let lane = &mut tables.lanes[INDEX];
    let Lane { mark, candidate_offset: mut offset, mut matches, .. } = *lane;
    debug_assert!(place <= lane.limit && (lane.start..place).contains(&place.wrapping_add(offset)));
    // SAFETY: `probe` began below the limit and moved at most one byte, so a whole window follows
    // `place`. By the invariant, `offset` leads to an earlier place in the same input.
    let different = unsafe { differences(place, offset) };
    if different == 0 {
        cold_path();
        // SAFETY: a whole window follows every place up to `lane.limit`, and `offset` leads back
        // from each to an earlier place in the same input.
        let end = unsafe { long_match_end(place, offset, lane.limit) };
        lane.mark = mark.wrapping_add(ENTRY + (end - place) as u32);
        lane.last_offset = offset;
        lane.matches = matches + 1;
        return end;
    }
    let mut len = different.trailing_zeros() as usize;
    // SAFETY: the assembly only reads two fields of `tables`, at offsets from `offset_of!`.
    unsafe {
        asm!(
            // The carry flag then means a literal.
            "cmp {len:e}, {shortest_match}",
            "cmovb {len:e}, [{tables} + {one}]",
            "cmovb {offset}, [{tables} + {last_offset}]",
            "sbb {matches:e}, -1",
            tables = in(reg) std::ptr::from_ref(tables),
            len = inout(reg) len,
            offset = inout(reg) offset,
            matches = inout(reg) matches,
            shortest_match = const SHORTEST_MATCH,
            one = const offset_of!(Tables, constants) + offset_of!(Constants, one),
            last_offset = const offset_of!(Tables, lanes)
                + INDEX * size_of::<Lane>()
                + offset_of!(Lane, last_offset),
            options(nostack, pure, readonly),
        );
    }
    let lane = &mut tables.lanes[INDEX];
    lane.mark = mark.wrapping_add(ENTRY + len as u32);
    lane.last_offset = offset;
    lane.matches = matches;
    place + len
}

/// A bit for each byte of the window at `place`, set if it differs from the byte at the same index
/// in the window at `place + offset`.
///
/// # Safety
///
/// Both windows must be within an input whose provenance is exposed.
#[inline]
#[target_feature(enable = "avx2")]
#[allow(unsafe_code)]
unsafe fn differences(place: usize, offset: usize) -> u32 {
    // SAFETY: the caller guarantees that both windows are within the input.
    let load = |place: usize| unsafe { _mm256_loadu_si256(with_exposed_provenance(place)) };
    !_mm256_movemask_epi8(_mm256_cmpeq_epi8(load(place), load(place.wrapping_add(offset)))) as u32
}

/// Returns the address at which a match ends, given that the whole window at `place` matches.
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
        // SAFETY: `min` has clamped `first` and `place` to `limit`, which the caller's guarantee
        // covers.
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
