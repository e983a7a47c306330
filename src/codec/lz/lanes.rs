//! Feeds the fast parser, packs its codes, and decides where blocks end.
//!
//! A block ends, and the dictionary is reset, when the dictionary is full or at the first
//! checkpoint where the compression ratio has fallen off. Keeping a full dictionary compresses no
//! better, even on uniform text.
//!
//! Invariant: a *round*, which is one call of the parser, never takes a lane past its next
//! checkpoint. Blocks therefore end at the same codes whatever the other lanes hold.

use std::ops::Range;

use super::step::{self, LANES, LaneTable, ROUND, SLOTS};
use super::{LZ78, LZW, block, roots, run};
use crate::codec::schedule::{self, Lanes, Section};
use crate::codec::{Buffer, StreamEnd, cpu};

/// The interval between checkpoints, in codes. At a checkpoint the new codes are packed, and the
/// encoder decides whether to keep the dictionary.
const CHECKPOINT: usize = 4096;
/// An input at least this long is cut into one section for each lane. Shorter sections would not
/// fill a dictionary.
const SHARED_INPUT: usize = 1 << 20;
/// A hash table gets one slot per input byte, up to this many slots. A long input gets one per
/// three bytes, which is still more than one per code. A larger table is slower, since it misses
/// the cache more often.
const ROOMY_SLOTS: usize = 32 << 10;
/// After a block that did not shrink and ended with room in its dictionary, this many more bytes
/// are stored without trying to encode them.
const SKIP_LEN: usize = 16 << 10;

/// The block that a lane is working on.
struct OpenBlock {
    start: usize,
    packed_start: usize,
    /// The input position and the length of the packed codes at the last checkpoint.
    checked: (usize, usize),
    /// From the lane's next code at the last checkpoint, to its next code at the coming one.
    stretch: Range<usize>,
    /// The block ends, at the latest, when the next code is this.
    full: usize,
}

/// A finished block.
struct ClosedBlock {
    input: usize,
    range: Range<usize>,
    lane: usize,
    codes: usize,
    packed: Option<Range<usize>>,
}

#[derive(Default)]
struct LaneOutput {
    open: Option<OpenBlock>,
    packed: Buffer,
}

pub struct Encoder<const VARIANT: bool> {
    bits: u8,
    tables: Box<[LaneTable; LANES]>,
    lanes: [LaneOutput; LANES],
    blocks: Vec<ClosedBlock>,
}

impl<const VARIANT: bool> Encoder<VARIANT> {
    pub fn new(bits: u8) -> Self {
        Encoder { bits, tables: bytemuck::zeroed_box(), lanes: <_>::default(), blocks: Vec::new() }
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
                block::write(&input[block.range.clone()], block.codes, packed, is_last, out);
            }
            done(index, out);
        }
    }

    fn open_block(&mut self, lane: usize, rest: &mut Range<usize>, input: &[u8]) {
        let wanted = (roots(VARIANT) + rest.len()).min(ROOMY_SLOTS).max(rest.len() / 3);
        let slots = wanted.min(4 << self.bits).next_power_of_two().clamp(1 << 10, SLOTS);
        let first = if VARIANT == LZW { input[rest.start] } else { 0 };
        self.tables[lane].reset(slots, roots(VARIANT), first);

        let LaneOutput { open, packed } = &mut self.lanes[lane];
        *open = Some(OpenBlock {
            start: rest.start,
            packed_start: packed.len(),
            checked: (rest.start, packed.len()),
            stretch: roots(VARIANT)..CHECKPOINT.min(1 << self.bits),
            full: slots.min(1 << self.bits),
        });
        rest.start += usize::from(VARIANT == LZW);
    }

    /// Handles a checkpoint at input position `at`. Returns true if the block goes on to the next
    /// checkpoint, and false if it should end.
    fn pass_checkpoint(&mut self, lane: usize, at: usize) -> bool {
        let LaneOutput { open: Some(open), packed } = &mut self.lanes[lane] else { return false };
        let (at_before, packed_before) = std::mem::replace(&mut open.checked, (at, packed.len()));
        let cost = |input: usize, packed: usize| packed as u64 * 4096 / input as u64;
        let recent = cost(at - at_before, packed.len() - packed_before);
        let average = cost(at - open.start, packed.len() - open.packed_start);

        // Give up only above nine bits a byte: a young dictionary often takes eight on data that it
        // will go on to shrink.
        let expands = recent > cost(8, 9);
        // The block's average is an estimate of how well a new dictionary would do.
        let is_stale = recent > average + average / 16;
        open.stretch = open.stretch.end..open.stretch.end + CHECKPOINT;
        open.stretch.start < open.full && !expands && !is_stale
    }

    /// Ends the lane's block at the start of `section.range`. A block that did not shrink is
    /// stored, and may be extended by [`SKIP_LEN`] bytes.
    fn close_block(&mut self, lane: usize, section: &mut Section) {
        let LaneOutput { open, packed } = &mut self.lanes[lane];
        let Some(open) = open.take() else { return };
        let rest = &mut section.range;
        let next = self.tables[lane].next();
        let shrank = packed.len() - open.packed_start < rest.start - open.start;
        if !shrank {
            packed.truncate(open.packed_start);
            if next < open.full {
                rest.start += rest.len().min(SKIP_LEN);
            }
        }
        let packed = shrank.then_some(open.packed_start..packed.len());
        let range = open.start..rest.start;
        let codes = next - roots(VARIANT);
        self.blocks.push(ClosedBlock { input: section.input, range, lane, codes, packed });
    }
}

impl<const VARIANT: bool> Lanes<LANES> for Encoder<VARIANT> {
    fn prepare(&mut self, lane: usize, section: &mut Section, input: &[u8]) -> usize {
        loop {
            let LaneOutput { open, packed } = &mut self.lanes[lane];
            let table = &mut self.tables[lane];
            let Some(OpenBlock { stretch, .. }) = open else {
                if section.range.is_empty() {
                    return 0;
                }
                self.open_block(lane, &mut section.range, input);
                continue;
            };
            // LZ78 needs a byte to end its last phrase with.
            let steps = section.range.len().saturating_sub(usize::from(VARIANT == LZ78));
            let room = stretch.end - table.next();
            if room > 0 && steps > 0 {
                return room.min(steps).min(ROUND);
            }
            if room > 0 {
                table.end_phrase(input[section.range.end - 1]);
                section.range.start = section.range.end;
            }
            let (codes, bytes) = table.phrases_since(stretch.start);
            run::pack::<VARIANT>(stretch.start, codes, bytes, packed);
            if room > 0 {
                self.close_block(lane, section);
            } else if !self.pass_checkpoint(lane, section.range.start) {
                // LZW has taken the first byte of a phrase that now belongs to the next block.
                section.range.start -= usize::from(VARIANT == LZW);
                self.close_block(lane, section);
            }
        }
    }

    fn step(&mut self, slices: [&[u8]; LANES], len: usize) {
        cpu::tuned!(|| step::round::<VARIANT>(&mut self.tables, slices, len));
    }
}
