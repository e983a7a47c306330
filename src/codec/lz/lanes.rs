//! The fast LZW and LZ78 parser: four inputs through one loop with no branch in it.
//!
//! Each lane has a hash table with a single probe. The phrase `code` + `byte` can only be in slot
//! `code ^ hash(byte)`, so the slot and the byte together identify it, and an entry needs just:
//!
//! ```text
//!  31      30..23   22..21   20       19..0
//!  empty   byte     zero     unused   its own code + hash(byte)
//! ```
//!
//! The byte and its hash are worked out ahead of the loop, as one *key*. With `ab` stored as 256,
//! a lane that holds code 97 and meets `b` loads slot `97 ^ key(b)`. That entry less the key is
//! 256 with no top bits left: a hit, and the next code.
//!
//! When two phrases want one slot, the older stays only if it has been used. Evicting a used
//! phrase would orphan all that grew from it, and costs a twentieth of the ratio on text. A phrase that
//! loses its slot still has its code, so the decoder never knows.
//!
//! A block ends, and the dictionary is reset, when it is full or at the first checkpoint where it
//! has stopped paying. Keeping a full one was no better, even on uniform text.
//!
//! Invariants:
//! - A lane's table has no fewer slots in use than its block has codes, so `code ^ hash` is inside the
//!   part that was emptied. Small inputs empty only a few lines of it, which makes a reset cheap.
//! - A round is never longer than any lane's distance to its next checkpoint. Blocks therefore
//!   end at the same codes whatever the other lanes hold.

use std::hint::select_unpredictable;
use std::ops::Range;

use bytemuck::Zeroable;

use super::block::{self, Packer};
use super::{LZ78, LZW, roots};
use crate::codec::schedule::{self, Lanes, Section};
use crate::codec::{Buffer, StreamEnd, cpu};

/// Four tables of 256 KiB just fit a 1 MiB second-level cache. A fifth is slower.
const LANES: usize = 4;
const SLOTS: usize = 1 << 16;
/// The most steps in one round.
const ROUND: usize = 512;
/// Codes are packed, and the dictionary judged, each time the next code is a multiple of this.
const CHECKPOINT: u32 = 4096;
/// Inputs this long are shared between the lanes. Shorter sections would not fill a dictionary.
const SHARED_INPUT: usize = 1 << 20;
/// After a block that did not pay at all, this much is stored untried.
const GIVE_UP: usize = 16 << 10;

/// The fraction of the square root of two. Any multiplier that spreads bytes evenly will do.
const MULTIPLIER: u16 = 0x6A09;
const BYTE_SHIFT: u32 = 23;
const UNUSED: u32 = 1 << 20;
/// An entry less its own key is below this. Less any other key, it is not.
const HIT_LIMIT: u32 = 1 << 22;
const EMPTY: u32 = u32::MAX;

/// All that the kernel touches for one lane, at fixed offsets so that it takes no registers.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
struct Table {
    slots: [u32; SLOTS],
    /// The last is only ever xored in and out again.
    keys: [u32; ROUND + 1],
    /// The code that was written when each phrase was defined, by phrase modulo the checkpoint.
    codes: [u16; CHECKPOINT as usize],
    bytes: [u8; CHECKPOINT as usize],
    /// Keeps the lanes from working at equal offsets in their pages, which stalls their loads.
    stagger: [u8; 1088],
}

/// What the kernel keeps in registers for one lane.
#[derive(Clone, Copy, Default)]
struct Cursor {
    /// The phrase matched so far, in the low 16 bits.
    code: u32,
    /// The code of the next new phrase, plus [`UNUSED`].
    next: u32,
}

/// Takes each lane over its key number `i`. Here a cursor's code has that key xored in already, so
/// that the slot's address waits for no load of this step.
#[inline(always)]
fn step_once<const VARIANT: bool>(
    tables: &mut [Table; LANES],
    cursors: &mut [Cursor; LANES],
    i: usize,
) {
    for (table, Cursor { code, next }) in tables.iter_mut().zip(cursors) {
        // Written at every step, and kept only by the step that moves `next` on.
        let (key, place) = (table.keys[i], (*next % CHECKPOINT) as usize);
        table.codes[place] = (*code ^ key) as u16;
        if VARIANT == LZ78 {
            table.bytes[place] = (key >> BYTE_SHIFT) as u8;
        }
        let slot = &mut table.slots[usize::from(*code as u16)];
        let entry = *slot;
        let kept = select_unpredictable(entry & UNUSED != 0, next.wrapping_add(key), entry);
        let restart = if VARIANT == LZW { key >> BYTE_SHIFT } else { 0 };
        (*slot, *code, *next) =
            resolve(entry.wrapping_sub(key), entry & !UNUSED, kept, restart, *next);
        *code ^= table.keys[i + 1];
    }
}

/// Two steps a turn spare the moves between registers that a loop of one needs.
#[inline(always)]
fn step<const VARIANT: bool>(tables: &mut [Table; LANES], saved: &mut [Cursor; LANES], len: usize) {
    let mut cursors = *saved;
    let len = len.min(ROUND);
    cursors.iter_mut().zip(&*tables).for_each(|(cursor, table)| cursor.code ^= table.keys[0]);
    for pair in 0..len / 2 {
        step_once::<VARIANT>(tables, &mut cursors, 2 * pair);
        step_once::<VARIANT>(tables, &mut cursors, 2 * pair + 1);
    }
    if len % 2 == 1 {
        step_once::<VARIANT>(tables, &mut cursors, len - 1);
    }
    cursors.iter_mut().zip(&*tables).for_each(|(cursor, table)| cursor.code ^= table.keys[len]);
    *saved = cursors;
}

/// The slot's new entry, the lane's new code, and its next new phrase, after a hit or a miss.
#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
fn resolve_portably(found: u32, used: u32, kept: u32, restart: u32, next: u32) -> (u32, u32, u32) {
    let is_hit = found < HIT_LIMIT;
    let (entry, code) = select_unpredictable(is_hit, (used, found), (kept, restart));
    (entry, code, next.wrapping_add(u32::from(!is_hit)))
}

#[cfg(not(target_arch = "x86_64"))]
use resolve_portably as resolve;

/// The same from one comparison, where the compiler makes three. Encoding gains 3 to 10%.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
#[allow(unsafe_code)]
fn resolve(
    found: u32,
    used: u32,
    mut kept: u32,
    mut restart: u32,
    mut next: u32,
) -> (u32, u32, u32) {
    // SAFETY: every x86-64 has these instructions, and they touch only the registers named.
    unsafe {
        std::arch::asm!(
            "cmp {found:e}, {miss}",
            "cmovb {kept:e}, {used:e}",
            "cmovb {restart:e}, {found:e}",
            "sbb {next:e}, -1",
            miss = const HIT_LIMIT,
            found = in(reg) found,
            used = in(reg) used,
            kept = inout(reg) kept,
            restart = inout(reg) restart,
            next = inout(reg) next,
            options(pure, nomem, nostack),
        );
    }
    (kept, restart, next)
}

/// The block that a lane is working on.
struct Open {
    start: usize,
    packed_start: usize,
    /// The input position and the length of the packed codes at the last checkpoint.
    checked: (usize, usize),
    /// The values of `next` at the last checkpoint and the coming one.
    stretch: Range<u32>,
    hash_shift: u32,
}

/// A finished block.
struct Block {
    input: usize,
    range: Range<usize>,
    lane: usize,
    packed: Option<Range<usize>>,
}

#[derive(Default)]
struct Lane<const VARIANT: bool> {
    open: Option<Open>,
    packer: Packer<VARIANT>,
    packed: Buffer,
}

pub struct Encoder<const VARIANT: bool> {
    bits: u8,
    tables: Box<[Table; LANES]>,
    cursors: [Cursor; LANES],
    lanes: [Lane<VARIANT>; LANES],
    blocks: Vec<Block>,
}

impl<const VARIANT: bool> Encoder<VARIANT> {
    pub fn new(bits: u8) -> Self {
        Encoder {
            bits,
            tables: bytemuck::zeroed_box(),
            cursors: <_>::default(),
            lanes: <_>::default(),
            blocks: Vec::new(),
        }
    }

    pub fn encode_each(&mut self, inputs: &[&[u8]], out: &mut Buffer, done: &mut StreamEnd<'_>) {
        self.blocks.clear();
        self.lanes.iter_mut().for_each(|lane| lane.packed.clear());
        schedule::run(self, inputs, |len| if len < SHARED_INPUT { 1 } else { LANES });

        self.blocks.sort_unstable_by_key(|block| (block.input, block.range.start));
        let mut blocks = self.blocks.iter().peekable();
        for (index, input) in inputs.iter().enumerate() {
            while let Some(block) = blocks.next_if(|block| block.input == index) {
                let packed = block.packed.clone().map(|at| &self.lanes[block.lane].packed[at]);
                let is_last = block.range.end == input.len();
                block::write(&input[block.range.clone()], packed, is_last, out);
            }
            done(index, out);
        }
    }

    fn open_block(&mut self, lane: usize, rest: &mut Range<usize>, input: &[u8]) {
        // A code stands for several bytes, so a slot for each byte leaves most of them empty.
        let slots = (roots(VARIANT) as usize + rest.len())
            .min(4 << self.bits)
            .next_power_of_two()
            .clamp(1 << 10, SLOTS);
        self.tables[lane].slots[..slots].fill(EMPTY);

        let Lane { open, packed, .. } = &mut self.lanes[lane];
        *open = Some(Open {
            start: rest.start,
            packed_start: packed.len(),
            checked: (rest.start, packed.len()),
            stretch: roots(VARIANT)..CHECKPOINT.min(1 << self.bits),
            hash_shift: (SLOTS / slots).ilog2(),
        });
        self.cursors[lane] = Cursor { code: 0, next: UNUSED + roots(VARIANT) };
        if VARIANT == LZW {
            self.cursors[lane].code = input[rest.start].into();
            rest.start += 1;
        }
    }

    /// Starts the stretch up to the next checkpoint, or returns false if the block should end.
    fn go_on(&mut self, lane: usize, at: usize) -> bool {
        let Lane { open: Some(open), packer, packed } = &mut self.lanes[lane] else { return false };
        let (at_before, packed_before) = std::mem::replace(&mut open.checked, (at, packed.len()));
        let cost = |input: usize, packed: usize| packed as u64 * 4096 / input as u64;
        let recent = cost(at - at_before, packed.len() - packed_before);
        let average = cost(at - open.start, packed.len() - open.packed_start);

        // A young dictionary often takes eight bits a byte on data that it will go on to shrink.
        let expands = recent > cost(8, 9);
        // A new dictionary would do about as well as this one has done from its start.
        let is_stale = recent > average + average / 16;
        open.stretch = open.stretch.end..open.stretch.end + CHECKPOINT;
        packer.limit() < 1 << self.bits && !expands && !is_stale
    }

    /// Ends the block before `section.range`, and skips ahead if it did not shrink.
    fn close_block(&mut self, lane: usize, section: &mut Section) {
        let Lane { open, packer, packed } = &mut self.lanes[lane];
        let Some(open) = open.take() else { return };
        let was_cut_short = packer.limit() < 1 << self.bits;
        packer.finish(packed);
        let rest = &mut section.range;
        let shrank = packed.len() - open.packed_start < rest.start - open.start;
        if !shrank {
            packed.truncate(open.packed_start);
            if was_cut_short {
                rest.start += rest.len().min(GIVE_UP);
            }
        }
        let packed = shrank.then_some(open.packed_start..packed.len());
        let range = open.start..rest.start;
        self.blocks.push(Block { input: section.input, range, lane, packed });
    }
}

impl<const VARIANT: bool> Lanes<LANES> for Encoder<VARIANT> {
    fn prepare(&mut self, lane: usize, section: &mut Section, input: &[u8]) -> usize {
        loop {
            let Lane { open, packer, packed } = &mut self.lanes[lane];
            let Some(Open { stretch, .. }) = open else {
                if section.range.is_empty() {
                    return 0;
                }
                self.open_block(lane, &mut section.range, input);
                continue;
            };
            let (code, next) = (self.cursors[lane].code & 0xFFFF, self.cursors[lane].next - UNUSED);
            let room = (stretch.end - next) as usize;
            if room > 0 && !section.range.is_empty() {
                return room.min(section.range.len()).min(ROUND);
            }

            let first = (stretch.start % CHECKPOINT) as usize;
            let written = first..first + (next - stretch.start) as usize;
            let table = &self.tables[lane];
            packer.pack(&table.codes[written.clone()], &table.bytes[written], packed);
            if room > 0 {
                if VARIANT == LZW || code != 0 {
                    packer.pack_one(code, None, packed);
                }
                self.close_block(lane, section);
            } else if !self.go_on(lane, section.range.start) {
                // LZW has taken the first byte of a phrase that now belongs to the next block.
                section.range.start -= usize::from(VARIANT == LZW);
                self.close_block(lane, section);
            }
        }
    }

    fn step(&mut self, slices: [&[u8]; LANES], len: usize) {
        cpu::tuned(
            #[inline(always)]
            || {
                for (lane, slice) in slices.iter().enumerate() {
                    let Some(Open { hash_shift, .. }) = self.lanes[lane].open else {
                        // An idle lane goes over its old keys again, and nothing reads the result.
                        self.cursors[lane] = Cursor::default();
                        continue;
                    };
                    for (key, &byte) in self.tables[lane].keys.iter_mut().zip(*slice) {
                        let hash = u16::from(byte).wrapping_mul(MULTIPLIER) >> hash_shift;
                        *key = u32::from(byte) << BYTE_SHIFT | u32::from(hash);
                    }
                }
                step::<VARIANT>(&mut self.tables, &mut self.cursors, len);
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_of_resolving_a_look_up_agree() {
        for found in [0, 300, HIT_LIMIT - 1, HIT_LIMIT, u32::MAX] {
            assert_eq!(resolve(found, 1, 2, 3, 4), resolve_portably(found, 1, 2, 3, 4));
        }
    }
}
