//! The `lzw-trained` encoder: a double-array trie, which five inputs (*lanes*) walk at once in a
//! loop with no branch.
//!
//! Each node has a slot, which holds its last byte as a *label*, and a *base*. Its child by `byte`
//! is in slot `base ^ byte`, if the label there is `byte`. For the phrases `a`, `ab` and `aba`:
//!
//! ```text
//! slot    0x61   0x162   0x163        a + b:    0x100 ^ 0x62 = 0x162, label b: a hit
//! label   a      b       a            ab + a:   0x102 ^ 0x61 = 0x163, label a: a hit
//! base    0x100  0x102   LEAF         aba + b:  LEAF ^ 0x62 = 0x63, label c: a miss
//! ```
//!
//! Invariant: no two parents have the same base, so a matching label can only be the right child.
//! Leaves all share the base `LEAF`, which no parent has.

use std::cmp::Reverse;
use std::hint::select_unpredictable;
use std::ops::Range;

use super::{CODES, Phrase};
use crate::codec::schedule::{self, Lanes, Section};
use crate::codec::{Buffer, StreamEnd, cpu};

/// The most lanes whose state fits in registers.
const LANES: usize = 5;
/// The most steps in one round. It lets one byte index a lane's list of slots.
const ROUND: usize = 255;
/// An input is cut into sections of at most this length. A cut adds only about one byte to the
/// stream, so sections can be short enough to keep all the lanes busy.
const SECTION: usize = 32 << 10;

const LEAF: u32 = 1;
const FREE: u32 = 0xFFFF;

pub struct Automaton {
    /// `base << 16 | label` for each slot. The first 256 slots are the phrases of one byte.
    slots: Box<[u32; CODES]>,
    codes: Box<[u16; CODES]>,
}

impl Automaton {
    /// Lays out the trie, starting with the nodes that have the most children. Children that find
    /// no free slots are left out, and the encoder then never uses their codes.
    pub fn new(phrases: &[Phrase]) -> Automaton {
        // Each phrase's children, as a linked list of codes. Code 0 is never a child, so it ends a
        // list.
        let mut first_child = vec![0u16; phrases.len()];
        let mut next_sibling = vec![0u16; phrases.len()];
        let mut family_size = vec![0u16; phrases.len()];
        let mut slot_of = vec![None; phrases.len()];
        let mut path = [0; 256];
        for (code, phrase) in phrases.iter().enumerate() {
            path[usize::from(phrase.len)] = code;
            if phrase.len == 1 {
                slot_of[code] = Some(u16::from(phrase.byte));
            } else {
                let parent = path[usize::from(phrase.len) - 1];
                next_sibling[code] = std::mem::replace(&mut first_child[parent], code as u16);
                family_size[parent] += 1;
            }
        }

        let mut parents: Vec<usize> =
            (0..phrases.len()).filter(|&code| family_size[code] > 0).collect();
        parents.sort_by_key(|&code| Reverse(family_size[code]));
        let mut bases = vec![LEAF; phrases.len()];
        let mut allocator = SlotAllocator::new();
        let mut labels = Vec::new();
        for parent in parents {
            let listed = |code: u16| (code != 0).then_some(usize::from(code));
            let sibling = |&code: &usize| listed(next_sibling[code]);
            let children = std::iter::successors(listed(first_child[parent]), sibling);
            labels.clear();
            labels.extend(children.clone().map(|code| usize::from(phrases[code].byte)));
            let Some(base) = allocator.place(&labels) else { continue };
            bases[parent] = base as u32;
            for (code, label) in children.zip(&labels) {
                slot_of[code] = Some((base ^ label) as u16);
            }
        }

        let mut slots: Box<[u32; CODES]> = bytemuck::zeroed_box();
        let mut codes: Box<[u16; CODES]> = bytemuck::zeroed_box();
        slots.fill(FREE);
        for (code, slot) in slot_of.into_iter().enumerate() {
            let Some(slot) = slot.map(usize::from) else { continue };
            slots[slot] = bases[code] << 16 | u32::from(phrases[code].byte);
            codes[slot] = code as u16;
        }
        Automaton { slots, codes }
    }
}

/// Which slots and bases are taken.
struct SlotAllocator {
    is_free: Vec<bool>,
    base_is_free: Vec<bool>,
    /// The slots that were free when the search last wrapped around. `next` is the one to try next.
    candidates: Vec<u16>,
    next: usize,
}

impl SlotAllocator {
    fn new() -> SlotAllocator {
        let free: Vec<bool> = (0..CODES).map(|slot| slot >= 256).collect();
        let candidates = (256..=u16::MAX).collect();
        SlotAllocator { is_free: free.clone(), base_is_free: free, candidates, next: 0 }
    }

    /// Finds and takes a base at which all of `labels` have free slots. The search resumes where
    /// the last one ended (next fit), so a gap that rarely fits is not tried for every node.
    fn place(&mut self, labels: &[usize]) -> Option<usize> {
        for _ in 0..self.candidates.len() {
            if self.next >= self.candidates.len() {
                self.candidates.retain(|&slot| self.is_free[usize::from(slot)]);
                self.next = 0;
            }
            let base = usize::from(*self.candidates.get(self.next)?) ^ labels[0];
            self.next += 1;
            if self.base_is_free[base] && labels.iter().all(|label| self.is_free[base ^ label]) {
                self.base_is_free[base] = false;
                labels.iter().for_each(|label| self.is_free[base ^ label] = false);
                return Some(base);
            }
        }
        None
    }
}

/// A round's input and output for one lane.
#[derive(Clone, Copy)]
struct LaneBuffer {
    input: [u8; 256],
    /// The slots of the phrases that have ended, then that of the current one.
    slots: [u16; 256],
}

/// Walks each lane through the trie for `len` bytes. Returns how many phrases ended in each lane.
#[inline(always)]
fn step(table: &[u32; CODES], buffers: &mut [LaneBuffer; LANES], len: usize) -> [usize; LANES] {
    let mut entries = buffers.each_ref().map(|buffer| table[usize::from(buffer.slots[0])]);
    let mut ended = [0; LANES];
    for i in 0..len.min(ROUND) {
        for ((buffer, entry), ended) in buffers.iter_mut().zip(&mut entries).zip(&mut ended) {
            let byte = usize::from(buffer.input[i]);
            let child = (*entry >> 16) as usize ^ byte;
            let found = table[child];
            let hit = found as u16 == byte as u16;
            let slot = select_unpredictable(hit, child, byte);
            *ended += usize::from(!hit);
            buffer.slots[*ended % 256] = slot as u16;
            *entry = select_unpredictable(hit, found, table[byte]);
        }
    }
    ended
}

/// A finished section.
struct EncodedSection {
    input: usize,
    end: usize,
    lane: usize,
    codes: Range<usize>,
}

#[derive(Default)]
pub struct Encoder {
    codes: [Buffer; LANES],
    parts: Vec<EncodedSection>,
}

/// The state of the lanes during one call of [`Encoder::encode_each`].
struct LaneEncoder<'a> {
    automaton: &'a Automaton,
    encoder: &'a mut Encoder,
    buffers: [LaneBuffer; LANES],
    /// For each busy lane, where its section's codes start in `Encoder::codes`.
    starts: [Option<usize>; LANES],
}

impl Encoder {
    pub fn encode_each(
        &mut self,
        automaton: &Automaton,
        inputs: &[&[u8]],
        out: &mut Buffer,
        done: &mut StreamEnd<'_>,
    ) {
        self.parts.clear();
        self.codes.iter_mut().for_each(Buffer::clear);
        let buffers = [LaneBuffer { input: [0; 256], slots: [0; 256] }; LANES];
        let mut run = LaneEncoder { automaton, encoder: self, buffers, starts: [None; LANES] };
        schedule::run(&mut run, inputs, |len| len.div_ceil(SECTION));

        self.parts.sort_unstable_by_key(|part| (part.input, part.end));
        let mut parts = self.parts.iter().peekable();
        for index in 0..inputs.len() {
            while let Some(part) = parts.next_if(|part| part.input == index) {
                out.extend(&self.codes[part.lane][part.codes.clone()]);
            }
            done(index, out);
        }
    }
}

impl LaneEncoder<'_> {
    /// Writes the codes for the first `count` slots of a lane's list.
    #[inline(always)]
    fn emit(&mut self, lane: usize, count: usize) {
        let out = &mut self.encoder.codes[lane];
        let room = out.spare(2 * count).as_chunks_mut().0;
        for (code, &slot) in room.iter_mut().zip(&self.buffers[lane].slots) {
            *code = self.automaton.codes[usize::from(slot)].to_le_bytes();
        }
        out.advance(2 * count);
    }
}

impl Lanes<LANES> for LaneEncoder<'_> {
    fn prepare(&mut self, lane: usize, section: &mut Section, input: &[u8]) -> usize {
        let start = *self.starts[lane].get_or_insert_with(|| {
            self.buffers[lane].slots[0] = input[section.range.start].into();
            section.range.start += 1;
            self.encoder.codes[lane].len()
        });
        if section.range.is_empty() {
            self.emit(lane, 1);
            self.starts[lane] = None;
            let codes = start..self.encoder.codes[lane].len();
            let part = EncodedSection { input: section.input, end: section.range.end, lane, codes };
            self.encoder.parts.push(part);
        }
        section.range.len().min(ROUND)
    }

    fn step(&mut self, slices: [&[u8]; LANES], len: usize) {
        for (buffer, slice) in self.buffers.iter_mut().zip(slices) {
            buffer.input[..slice.len()].copy_from_slice(slice);
            cpu::prefetch_after(slice);
        }
        let ended = cpu::tuned!(|| step(&self.automaton.slots, &mut self.buffers, len));
        for lane in (0..LANES).filter(|&lane| !slices[lane].is_empty()) {
            self.emit(lane, ended[lane]);
            self.buffers[lane].slots[0] = self.buffers[lane].slots[ended[lane]];
        }
    }
}
