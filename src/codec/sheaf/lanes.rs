//! Feeds the parser's lanes, decides where blocks end, and writes them in order.
//!
//! A whole batch is parsed before any of it is written, since its small blocks share their codes.

use super::Shared;
use super::block::{self, LITERALS, RUNS};
use super::codes::{BatchCounts, Tallies};
use super::columns::{BlockBounds, ColumnBuilder, Matches};
use super::level::Tuning;
use super::parser::{LaneParser, MAX_ROUND, Round};
use super::pick::Picker;
use super::primer::MAX_PRIMED;
use super::step::{LANES, NUMBERS, Tables};
use crate::codec::bytes::put_varint;
use crate::codec::schedule::{self, Section};
use crate::codec::{Buffer, StreamEnd, cpu, store};

/// A long input is cut into sections of at most this size, each with a dictionary of its own.
const MAX_SECTION: usize = 2 << 20;
/// An input is also cut to give every lane work, but not into sections much shorter than this.
const MIN_SECTION: usize = 256 << 10;
// A primed input has only one dictionary.
const _: () = assert!(MAX_PRIMED <= MIN_SECTION);
/// Between two rounds that found no match at all, at most this many bytes are skipped.
const MAX_SKIP: usize = 32 << 10;
/// A round has only this many steps while no lane finds any match. It is enough to notice text.
const GLANCE: usize = 256;
/// This much of the next section is fetched into the cache ahead of its turn.
const PREFETCHED: usize = 1 << 10;

/// A block that has been parsed.
struct ParsedBlock {
    /// Its input, and the start of its section there.
    section: (usize, usize),
    lane: usize,
    bounds: BlockBounds,
    tallies: Tallies,
}

/// What a lane is working on.
struct ActiveSection {
    section: (usize, usize),
    /// How many bytes the lane has covered since a round last found enough matches.
    sparse_bytes: usize,
    /// How many bytes to skip before the next round.
    skip: usize,
}

pub struct Encoder {
    level: &'static Tuning,
    picker: Picker,
    /// It is empty if this batch has none.
    primer: Buffer,
    stages: [Buffer; LANES],
    tables: Box<Tables>,
    columns: [ColumnBuilder; LANES],
    matches: Box<Matches>,
    counts: BatchCounts,
    blocks: Vec<ParsedBlock>,
    writer: block::BlockWriter,
}

impl Encoder {
    pub fn new(level: &'static Tuning) -> Encoder {
        Encoder {
            level,
            picker: Picker::default(),
            primer: Buffer::default(),
            stages: <_>::default(),
            tables: bytemuck::zeroed_box(),
            columns: <_>::default(),
            matches: bytemuck::zeroed_box(),
            counts: BatchCounts::default(),
            blocks: Vec::new(),
            writer: block::BlockWriter::default(),
        }
    }

    /// Appends the streams to `out`, and puts what they have in common in `shared`.
    pub fn encode_each(
        &mut self,
        inputs: &[&[u8]],
        shared: &mut Shared,
        out: &mut Buffer,
        done: &mut StreamEnd<'_>,
    ) {
        let small: Vec<_> = inputs
            .iter()
            .copied()
            .filter(|input| (1..=MAX_PRIMED).contains(&input.len()))
            .collect();
        let mut primer = Buffer::default();
        self.picker.pick(&small, self.level.primer_share, &mut primer);
        self.encode_after(primer, inputs, shared, out, done);
    }

    /// The same with a given primer, which may be empty.
    pub fn encode_after(
        &mut self,
        primer: Buffer,
        inputs: &[&[u8]],
        shared: &mut Shared,
        out: &mut Buffer,
        done: &mut StreamEnd<'_>,
    ) {
        shared.tables.clear();
        shared.primer.clear();
        self.primer.clear();
        if !primer.is_empty() {
            put_varint(&mut shared.primer, primer.len() as u64);
            let start = shared.primer.len();
            self.encode_batch(&[&primer], &mut shared.tables, &mut shared.primer, &mut |_, _| {});
            store::if_no_smaller(&primer, &mut shared.primer, start);
            self.primer = primer;
        }
        self.encode_batch(inputs, &mut shared.tables, out, done);
    }

    fn encode_batch(
        &mut self,
        inputs: &[&[u8]],
        shared_tables: &mut Buffer,
        out: &mut Buffer,
        done: &mut StreamEnd<'_>,
    ) {
        self.blocks.clear();
        self.columns.iter_mut().for_each(ColumnBuilder::clear);
        self.counts.clear(inputs.len() > 1);
        match self.level.probes_twice {
            false => self.parse::<false>(inputs),
            true => self.parse::<true>(inputs),
        }
        let shared = self.counts.share(self.level.own_code_saving, shared_tables);

        // The sort is stable, so a section's blocks stay in order.
        self.blocks.sort_by_key(|block| block.section);
        let mut blocks = self.blocks.iter().peekable();
        for index in 0..inputs.len() {
            while let Some(parsed) = blocks.next_if(|block| block.section.0 == index) {
                let block = self.columns[parsed.lane].block(&parsed.bounds);
                let codings = self.counts.codings(&block, &parsed.tallies, &shared);
                self.writer.write(&block, &codings, out);
            }
            done(index, out);
        }
    }

    fn parse<const TWICE: bool>(&mut self, inputs: &[&[u8]]) {
        let total: usize = inputs.iter().map(|input| input.len()).sum();
        let longest = total.div_ceil(LANES).clamp(MIN_SECTION, MAX_SECTION);
        let mut waiting = schedule::sections(inputs, |len| len.div_ceil(longest)).into_iter();
        let bytes_of = |section: &Section| &inputs[section.input][section.range.clone()];
        let mut running: [Option<ActiveSection>; LANES] = <_>::default();
        let mut parser = LaneParser::<TWICE>::new(&mut self.tables, &mut self.stages, &self.primer);
        let level = self.level;
        loop {
            for (lane, slot) in running.iter_mut().enumerate().filter(|(_, slot)| slot.is_none()) {
                let Some(section) = waiting.next() else { break };
                let next = waiting.as_slice().first().map_or(&[][..], bytes_of);
                next.iter().take(PREFETCHED).step_by(64).for_each(|byte| cpu::prefetch(byte));
                let bytes = bytes_of(&section);
                let slots = (bytes.len() / 2)
                    .min(level.roomy_slots)
                    .max(bytes.len() / level.bytes_per_slot);
                if !self.primer.is_empty() && inputs[section.input].len() <= MAX_PRIMED {
                    parser.start_primed(lane, bytes, slots);
                    self.columns[lane].start_primed(self.primer.len());
                } else {
                    parser.start(lane, bytes, slots);
                    self.columns[lane].start(bytes);
                }
                let section = (section.input, section.range.start);
                *slot = Some(ActiveSection { section, sparse_bytes: 0, skip: 0 });
            }

            // A lane that ends sits out the rest of its round. A step takes about four bytes.
            let busy = (0..LANES).filter(|&lane| running[lane].is_some());
            let Some(left) = busy.map(|lane| parser.left(lane)).min() else { return };
            let all_skip_far = running.iter().flatten().all(|section| section.skip > NUMBERS);
            let most_steps = if all_skip_far { GLANCE } else { MAX_ROUND };
            let rounds = parser.round((left / 4 + 64).min(most_steps));
            for ((round, slot), columns) in rounds.iter().zip(&mut running).zip(&mut self.columns) {
                let Some(running) = slot else { continue };
                cpu::tuned!(|| columns.add_round(round, &mut self.matches));
                running.update_skip(round, level);
            }

            for (lane, (slot, columns)) in running.iter_mut().zip(&mut self.columns).enumerate() {
                let Some(ActiveSection { section, skip, .. }) = slot else { continue };
                if *skip > 0 {
                    let len = parser.skip(lane, *skip);
                    columns.add_literals(parser.input(lane), len);
                }
                let has_ended = parser.left(lane) == 0;
                let filled = columns.open_len(RUNS).max(columns.open_len(LITERALS) / 2);
                if has_ended || filled >= level.block_matches {
                    let bounds = columns.close_block();
                    let tallies = self.counts.add(&columns.block(&bounds));
                    self.blocks.push(ParsedBlock { section: *section, lane, bounds, tallies });
                }
                if has_ended {
                    *slot = None;
                }
            }
        }
    }
}

impl ActiveSection {
    /// Decides how much to skip. Where matches are rare, half is searched. Where there are
    /// none, the share halves with each round, which is the quick way over compressed data.
    fn update_skip(&mut self, round: &Round<'_>, level: &Tuning) {
        if round.matches.len() * level.sparse_steps >= round.steps {
            (self.sparse_bytes, self.skip) = (0, 0);
            return;
        }
        self.sparse_bytes += self.skip + round.steps;
        let max_skip = if round.matches.is_empty() { MAX_SKIP } else { NUMBERS };
        self.skip = self.sparse_bytes.min(max_skip);
    }
}
