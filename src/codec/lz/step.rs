//! The fast LZW and LZ78 parser: four inputs through one loop with no branch in it.
//!
//! Each lane has a hash table with a single probe. The phrase `code` + `byte` can only be in slot
//! `code ^ hash(byte)`, so the slot and the byte together identify it, and an entry needs just:
//!
//! ```text
//!  31     30..24   23..16   15..0
//!  used   zero     byte     its own code ^ hash(byte)
//! ```
//!
//! The byte and its hash are worked out ahead of the loop, as one *key*. With `ab` stored as 256, a
//! lane that holds code 97 and meets `b` loads slot `97 ^ key(b)`. That entry, xored with the key,
//! is 256 with no byte left above it: a hit, and the next code.
//!
//! When two phrases hash to one slot, the older stays only if it has been *used*, that is, matched
//! since it was stored. Evicting a used phrase would make all its extensions unreachable, and costs
//! a twentieth of the ratio on text. A phrase that loses its slot still has its code, so the
//! decoder is not affected.
//!
//! Invariant: a block uses a power-of-two number of slots, and has no more codes than slots, so
//! `code ^ hash` is inside the part of the table that was cleared. A small input clears only a
//! small part, which makes a reset cheap.

use std::hint::select_unpredictable;

use bytemuck::Zeroable;

use super::{LZ78, LZW};
use crate::codec::cpu;

/// How many inputs are parsed at once. Four tables of 256 KiB just fit a 1 MiB L2 cache. A fifth
/// gains nothing.
pub const LANES: usize = 4;
pub const SLOTS: usize = 1 << 16;
/// The most steps in one round.
pub const ROUND: usize = 1024;
/// The length of the arrays that are indexed by code. A round that starts with `next` at most
/// [`SLOTS`] stays within it.
const PHRASES: usize = SLOTS + ROUND + 1;

/// The multiplier that hashes a byte: the fractional bits of the square root of two. Any that
/// spreads bytes evenly will do.
const MULTIPLIER: u16 = 0x6A09;
const BYTE_SHIFT: u32 = 16;
const USED: u32 = 1 << 31;
/// The bound that tells a hit. `(entry | USED) ^ key` is below it only if the entry holds the key's
/// byte.
const HIT_LIMIT: u32 = USED | 1 << BYTE_SHIFT;
const EMPTY: u32 = 0x7F7F_7F7F;

/// All the memory that the parser's loop touches for one lane. The fields are at fixed offsets, so
/// they need no pointer registers of their own.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub struct LaneTable {
    slots: [u32; SLOTS],
    /// The key of each byte in this round. The one extra key is used only for a prefetch.
    keys: [u32; ROUND + 1],
    /// Indexed by phrase: the code that was output when that phrase was defined. `codes[next]` is
    /// the code of the match in progress.
    codes: [u16; PHRASES],
    /// For LZ78, the byte that was output with each of `codes`.
    bytes: [u8; PHRASES],
    /// The code of the next new phrase.
    next: usize,
    hash_shift: u32,
    /// Always 0, the code of LZ78's empty phrase. It is in memory since `cmov` takes no immediate.
    zero: u16,
}

impl LaneTable {
    /// Starts a new dictionary that has `roots` codes and uses the first `slots` slots. The match
    /// in progress starts as the code `first`.
    pub fn reset(&mut self, slots: usize, roots: usize, first: u8) {
        self.slots[..slots].fill(EMPTY);
        (self.next, self.hash_shift) = (roots, (SLOTS / slots).ilog2());
        self.codes[roots] = first.into();
    }

    pub fn next(&self) -> usize {
        self.next
    }

    /// Outputs the match in progress, as if `byte` had failed to extend it.
    pub fn end_phrase(&mut self, byte: u8) {
        self.bytes[self.next] = byte;
        self.next += 1;
    }

    /// The codes, and LZ78's bytes, that have been output since `next` was `start`.
    pub fn phrases_since(&self, start: usize) -> (&[u16], &[u8]) {
        (&self.codes[start..self.next], &self.bytes[start..self.next])
    }

    /// Computes the keys for a round over `input`, and returns the lane's first cursor. An idle
    /// lane, whose input is empty, steps over its old keys, and the result is ignored.
    #[inline(always)]
    fn stage(&mut self, input: &[u8]) -> LaneCursor {
        cpu::prefetch_after(input);
        let shift = self.hash_shift;
        for (key, &byte) in self.keys.iter_mut().zip(input) {
            let hash = u16::from(byte).wrapping_mul(MULTIPLIER) >> shift;
            *key = u32::from(byte) << BYTE_SHIFT | u32::from(hash);
        }
        let next = if input.is_empty() { 0 } else { self.next.min(SLOTS) };
        LaneCursor { slot: (self.codes[next] ^ self.keys[0] as u16).into(), next }
    }
}

/// What the kernel keeps in registers for one lane.
#[derive(Clone, Copy, Default)]
struct LaneCursor {
    /// The slot to probe: that of the match in progress, extended by the next byte.
    slot: usize,
    next: usize,
}

/// Takes `len` steps in every lane, one for each byte of its slice. An idle lane's slice is empty.
#[inline(always)]
pub fn round<const VARIANT: bool>(
    tables: &mut [LaneTable; LANES],
    slices: [&[u8]; LANES],
    len: usize,
) {
    let mut cursors = [LaneCursor::default(); LANES];
    for ((cursor, table), slice) in cursors.iter_mut().zip(&mut *tables).zip(slices) {
        *cursor = table.stage(slice);
    }
    let steps = 0..len.min(ROUND);
    match () {
        #[cfg(target_arch = "x86_64")]
        #[allow(unsafe_code)]
        () if !cpu::is_portable_only() => {
            for i in steps {
                let [a, b, c, d] = cursors;
                // SAFETY: `steps` keeps `i` below `ROUND`. `stage` takes `slot` from a `u16` and
                // clamps `next` to `SLOTS`. Each step gives another 16-bit slot, and adds at most
                // one to `next`.
                cursors = unsafe {
                    [
                        step_x86::<VARIANT, 0>(tables, a, i),
                        step_x86::<VARIANT, 1>(tables, b, i),
                        step_x86::<VARIANT, 2>(tables, c, i),
                        step_x86::<VARIANT, 3>(tables, d, i),
                    ]
                };
            }
        }
        () => {
            for i in steps {
                for (table, cursor) in tables.iter_mut().zip(&mut cursors) {
                    *cursor = step::<VARIANT>(table, *cursor, i);
                }
            }
        }
    }
    tables.iter_mut().zip(cursors).for_each(|(table, cursor)| table.next = cursor.next);
}

/// Advances a lane by one byte: byte `i` of the round.
#[inline(always)]
fn step<const VARIANT: bool>(table: &mut LaneTable, cursor: LaneCursor, i: usize) -> LaneCursor {
    let LaneCursor { slot, next } = cursor;
    let key = table.keys[i];
    let entry = table.slots[slot % SLOTS];
    let byte = (key >> BYTE_SHIFT) as u8;
    let found = (entry | USED) ^ key;
    let is_hit = found < HIT_LIMIT;
    let is_kept = is_hit | (entry >= USED);
    table.slots[slot % SLOTS] = select_unpredictable(is_kept, entry | USED, key ^ next as u32);
    if VARIANT == LZ78 {
        table.bytes[next % SLOTS] = byte;
    }
    let restart = if VARIANT == LZW { byte.into() } else { table.zero };
    let (code, next) = select_unpredictable(is_hit, (found as u16, next), (restart, next + 1));
    table.codes[next % SLOTS] = code;
    let slot = usize::from(code ^ table.keys[i + 1] as u16);
    cpu::prefetch(table.slots.as_ptr().wrapping_add(slot));
    LaneCursor { slot, next }
}

/// Does what [`step`] does in 16 instructions, which makes encoding a quarter faster.
///
/// # Safety
///
/// `slot` must have 16 bits, `i` be below [`ROUND`], and `next` be at most [`SLOTS`] + `i`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
#[allow(unsafe_code)]
unsafe fn step_x86<const VARIANT: bool, const LANE: usize>(
    tables: &mut [LaneTable; LANES],
    LaneCursor { mut slot, mut next }: LaneCursor,
    i: usize,
) -> LaneCursor {
    use std::mem::offset_of;

    const { assert!(LANE < LANES) };
    debug_assert!(slot < SLOTS && i < ROUND && next <= SLOTS + i);
    // SAFETY: every x86-64 has these instructions, and the caller's bounds keep each access within
    // its own field of the lane's table.
    unsafe {
        std::arch::asm!(
            ".if {is_lz78}",
            "movzx {new:e}, byte ptr [{tables} + {i} * 4 + {lane} + {keys} + 2]",
            "mov [{tables} + {next} + {lane} + {bytes}], {new:l}",
            ".endif",
            "mov {entry:e}, [{tables} + {slot} * 4 + {lane}]",
            "mov {code:e}, [{tables} + {i} * 4 + {lane} + {keys}]",
            // What a miss would store: a new phrase, or the old one if it has been used.
            "mov {new:e}, {code:e}",
            "xor {new:e}, {next:e}",
            "bts {entry:e}, 31",
            "cmovc {new:e}, {entry:e}",
            // From here on, the carry flag means a hit.
            "xor {code:e}, {entry:e}",
            "cmp {code:e}, {hit_limit}",
            "cmovb {new:e}, {entry:e}",
            "mov [{tables} + {slot} * 4 + {lane}], {new:e}",
            ".if {is_lz78}",
            "cmovae {code:x}, [{tables} + {lane} + {zero}]",
            ".else",
            "cmovae {code:x}, [{tables} + {i} * 4 + {lane} + {keys} + 2]",
            ".endif",
            "sbb {next:e}, -1",
            // Prefetch the next step's slot, so that its load does not stall in the CPU's queues.
            "movzx {slot:e}, word ptr [{tables} + {i} * 4 + {lane} + {keys} + 4]",
            "xor {slot:x}, {code:x}",
            "prefetcht0 [{tables} + {slot} * 4 + {lane}]",
            "mov [{tables} + {next} * 2 + {lane} + {codes}], {code:x}",
            tables = in(reg) tables.as_mut_ptr(),
            i = in(reg) i,
            slot = inout(reg) slot,
            next = inout(reg) next,
            entry = out(reg) _,
            code = out(reg) _,
            new = out(reg) _,
            is_lz78 = const (VARIANT == LZ78) as u8,
            hit_limit = const HIT_LIMIT as i32,
            lane = const LANE * size_of::<LaneTable>(),
            keys = const offset_of!(LaneTable, keys),
            codes = const offset_of!(LaneTable, codes),
            bytes = const offset_of!(LaneTable, bytes),
            zero = const offset_of!(LaneTable, zero),
            options(nostack),
        );
    }
    LaneCursor { slot, next }
}
