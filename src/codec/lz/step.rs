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
//! The byte and its hash are worked out ahead of the loop, as one *key*. With `ab` stored as 256,
//! a lane that holds code 97 and meets `b` loads slot `97 ^ key(b)`. That entry, xored with the key,
//! is 256 with no byte left above it: a hit, and the next code.
//!
//! When two phrases want one slot, the older stays only if it has been used. Evicting a used phrase
//! would orphan all that grew from it, and costs a twentieth of the ratio on text. A phrase that
//! loses its slot still has its code, so the decoder never knows.
//!
//! Invariant: a table has no fewer slots in use than its block has codes, so `code ^ hash` is inside
//! the part that was emptied. Small inputs empty only a few lines of it, which makes a reset cheap.

use std::hint::select_unpredictable;

use bytemuck::Zeroable;

use super::{LZ78, LZW};
use crate::codec::cpu;

/// Four tables of 256 KiB just fit a 1 MiB second-level cache. A fifth gains nothing.
pub const LANES: usize = 4;
pub const SLOTS: usize = 1 << 16;
/// The most steps in one round.
pub const ROUND: usize = 1024;
/// A round that starts at any code stays within this many.
const PHRASES: usize = SLOTS + ROUND + 1;

/// The fraction of the square root of two. Any multiplier that spreads bytes evenly will do.
const MULTIPLIER: u16 = 0x6A09;
const BYTE_SHIFT: u32 = 16;
const USED: u32 = 1 << 31;
/// A used entry xored with its own key is below this. With any other key, it is not.
const HIT_LIMIT: u32 = USED | 1 << BYTE_SHIFT;
const EMPTY: u32 = 0x7F7F_7F7F;

/// All that the kernel touches for one lane, at fixed offsets so that it takes no registers.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub struct LaneTable {
    slots: [u32; SLOTS],
    /// The key after a round's last picks a slot that is fetched and never read.
    keys: [u32; ROUND + 1],
    /// The code that was written when each phrase was defined. At `next` is the match so far.
    codes: [u16; PHRASES],
    /// For LZ78, the byte that was written with it.
    bytes: [u8; PHRASES],
    /// The code of the next new phrase.
    next: usize,
    hash_shift: u32,
    /// LZ78's empty phrase, for an instruction that takes no constant.
    zero: u16,
}

impl LaneTable {
    /// Starts a dictionary of `roots` codes in this many `slots`, with the code `first` matched.
    pub fn reset(&mut self, slots: usize, roots: usize, first: u8) {
        self.slots[..slots].fill(EMPTY);
        (self.next, self.hash_shift) = (roots, (SLOTS / slots).ilog2());
        self.codes[roots] = first.into();
    }

    pub fn next(&self) -> usize {
        self.next
    }

    /// Writes the match so far, as if `byte` had missed.
    pub fn end_phrase(&mut self, byte: u8) {
        self.bytes[self.next] = byte;
        self.next += 1;
    }

    /// What was written since `next` was `start`.
    pub fn phrases_since(&self, start: usize) -> (&[u16], &[u8]) {
        (&self.codes[start..self.next], &self.bytes[start..self.next])
    }

    /// Works out a round's keys. An idle lane goes over its old ones, and nothing reads the result.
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
    /// Where the match so far and the next byte lead.
    slot: usize,
    next: usize,
}

/// Steps every lane over its slice. An idle lane's is empty, and the others have `len` bytes.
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
                // SAFETY: `stage` has met the bounds for step 0, and a step gives a slot of 16 bits
                // and adds at most one to `next`.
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

/// Takes a lane over its key number `i`.
#[inline(always)]
fn step<const VARIANT: bool>(table: &mut LaneTable, cursor: LaneCursor, i: usize) -> LaneCursor {
    let LaneCursor { slot, next } = cursor;
    let (key, entry) = (table.keys[i], table.slots[slot % SLOTS]);
    let (byte, found) = ((key >> BYTE_SHIFT) as u8, (entry | USED) ^ key);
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
            // The next step's slot. Fetched now, it does not leave that step clogging the CPU's queues.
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
