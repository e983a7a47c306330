//! Feeds the parser's lanes, decides where blocks end, and writes them in order.
//!
//! A whole batch is parsed before any of it is written, since its small blocks share their codes.

use super::Shared;
use super::block::{BlockWriter, Codings, RawBlock};
use super::codes::{BatchCounts, Tallies};
use super::columns::{BlockBounds, ColumnBuilder, Matches};
use super::level::Tuning;
use super::parser::{LaneParser, MAX_ROUND};
use super::pick::Picker;
use super::primer::MAX_PRIMED;
use super::skip::{Progress, Skipper};
use super::step::{LANES, Tables, place_of};
use crate::codec::bytes::put_varint;
use crate::codec::large::OnHugePage;
use crate::codec::schedule::{self, Section};
use crate::codec::{Buffer, StreamEnd, cpu, store};

/// A long input is cut into sections of at most this size, each with a dictionary of its own.
const MAX_SECTION: usize = 2 << 20;
/// An input is also cut to give every lane work, but not into sections much shorter than this.
const MIN_SECTION: usize = 256 << 10;
// A primed input has only one dictionary.
const _: () = assert!(MAX_PRIMED <= MIN_SECTION);
/// The most steps in a round while every lane is skipping incompressible data. That is enough to
/// notice where text begins.
const GLANCE: usize = 128;
/// This many bytes of the next waiting section are prefetched before a lane takes it.
const PREFETCHED: usize = 1 << 10;

/// Inputs that are encoded together.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub inputs: &'a [&'a [u8]],
    /// If the only input is several files concatenated, the offset of each file. Otherwise empty.
    pub file_starts: &'a [usize],
    /// Whether an input that does not shrink is appended as it is, in the place of its stream.
    pub may_store: bool,
}

impl<'a> Batch<'a> {
    /// A batch in which every input gets a stream, even one that does not shrink.
    pub fn of(inputs: &'a [&'a [u8]]) -> Batch<'a> {
        Batch { inputs, file_starts: &[], may_store: false }
    }

    fn bytes_of(&self, section: &Section) -> &'a [u8] {
        &self.inputs[section.input][section.range.clone()]
    }
}

/// A block that has been parsed.
struct ParsedBlock {
    section: Section,
    bounds: BlockBounds,
    tallies: Tallies,
}

/// What a lane is working on.
struct ActiveSection<'a> {
    section: Section,
    /// The length of the primer that comes before the section, or 0.
    primer_len: usize,
    skipper: Skipper<'a>,
}

pub struct Encoder {
    level: &'static Tuning,
    picker: Picker,
    /// The current batch's primer, which is empty if the batch has none.
    primer: Buffer,
    stages: [Buffer; LANES],
    tables: Box<OnHugePage<Tables>>,
    columns: [ColumnBuilder; LANES],
    matches: Box<Matches>,
    counts: BatchCounts,
    blocks: Vec<ParsedBlock>,
    /// The columns, low bits and overflows of `blocks`.
    closed: Buffer,
    writer: BlockWriter,
}

impl Encoder {
    pub fn new(level: &'static Tuning) -> Encoder {
        Encoder {
            level,
            picker: Picker::default(),
            primer: Buffer::default(),
            stages: <_>::default(),
            tables: OnHugePage::zeroed_box(),
            columns: <_>::default(),
            matches: bytemuck::zeroed_box(),
            counts: BatchCounts::default(),
            blocks: Vec::new(),
            closed: Buffer::default(),
            writer: BlockWriter::default(),
        }
    }

    /// Picks a primer for the batch, and appends the streams to `out`. The primer and the shared
    /// Huffman codes go in `shared`.
    pub fn encode_each(
        &mut self,
        batch: Batch<'_>,
        shared: &mut Shared,
        out: &mut Buffer,
        done: &mut StreamEnd<'_>,
    ) {
        let small: Vec<_> = batch
            .inputs
            .iter()
            .copied()
            .filter(|input| (1..=MAX_PRIMED).contains(&input.len()))
            .collect();
        let mut primer = Buffer::default();
        self.picker.pick(&small, self.level.primer_share, &mut primer);
        self.encode_after(primer, batch, shared, out, done);
    }

    /// Like [`Encoder::encode_each`], but with a given primer, which may be empty.
    pub fn encode_after(
        &mut self,
        primer: Buffer,
        batch: Batch<'_>,
        shared: &mut Shared,
        out: &mut Buffer,
        done: &mut StreamEnd<'_>,
    ) {
        shared.tables.clear();
        shared.primer.clear();
        self.primer.clear();
        if !primer.is_empty() {
            put_varint(&mut shared.primer, primer.len() as u64);
            let alone = Batch { inputs: &[&primer], file_starts: &[], may_store: true };
            self.encode_batch(alone, &mut shared.tables, &mut shared.primer, &mut |_, _| {});
            self.primer = primer;
        }
        self.encode_batch(batch, &mut shared.tables, out, done);
    }

    fn encode_batch(
        &mut self,
        batch: Batch<'_>,
        shared_tables: &mut Buffer,
        out: &mut Buffer,
        done: &mut StreamEnd<'_>,
    ) {
        self.blocks.clear();
        self.closed.clear();
        self.counts.clear(batch.inputs.len() > 1);
        if self.level.probes_twice {
            self.parse::<true>(batch);
        } else {
            self.parse::<false>(batch);
        }
        let shared = self.counts.share(self.level.own_code_saving, shared_tables);

        // The sort is stable, so a section's blocks stay in order.
        self.blocks.sort_by_key(|block| (block.section.input, block.section.range.start));
        let mut parsed = self.blocks.iter().peekable();
        let mut blocks: Vec<(RawBlock<'_>, Codings<'_>)> = Vec::new();
        for (index, input) in batch.inputs.iter().enumerate() {
            blocks.clear();
            while let Some(parsed) = parsed.next_if(|block| block.section.input == index) {
                let block = parsed.bounds.block(&self.closed, batch.bytes_of(&parsed.section));
                let codings = self.counts.codings(&block, &parsed.tallies, &shared);
                blocks.push((block, codings));
            }
            let min_len: usize = blocks.iter().map(|(block, codings)| block.min_len(codings)).sum();
            if batch.may_store && min_len >= input.len() {
                out.extend(input);
            } else {
                let start = out.len();
                blocks.iter().for_each(|(block, codings)| self.writer.write(block, codings, out));
                if batch.may_store {
                    store::if_no_smaller(input, out, start);
                }
            }
            done(index, out);
        }
    }

    fn parse<const TWICE: bool>(&mut self, batch: Batch<'_>) {
        let total: usize = batch.inputs.iter().map(|input| input.len()).sum();
        // Reserve the usual size at once: each reallocation would cost page faults.
        self.closed.spare(total / 2);
        let longest = total.div_ceil(LANES).clamp(MIN_SECTION, MAX_SECTION);
        let mut waiting =
            schedule::sections(batch.inputs, &|len| len.div_ceil(longest)).into_iter();
        let mut running: [Option<ActiveSection<'_>>; LANES] = <_>::default();
        let level = self.level;
        let mut parser =
            LaneParser::<TWICE>::new(&mut self.tables.0, &mut self.stages, &self.primer);
        loop {
            for (lane, slot) in running.iter_mut().enumerate().filter(|(_, slot)| slot.is_none()) {
                let Some(section) = waiting.next() else { break };
                let next = waiting.as_slice().first().map_or(&[][..], |next| batch.bytes_of(next));
                next.iter().take(PREFETCHED).step_by(64).for_each(|byte| cpu::prefetch(byte));
                let bytes = batch.bytes_of(&section);
                let slots = level.slots_for(bytes.len());
                let is_small = batch.inputs[section.input].len() <= MAX_PRIMED;
                let primer_len = if is_small { self.primer.len() } else { 0 };
                if primer_len > 0 {
                    parser.start_primed(lane, bytes, slots);
                    self.columns[lane].start_primed(primer_len);
                } else {
                    parser.start(lane, bytes, slots);
                    self.columns[lane].start(bytes);
                }
                let skipper = Skipper::new(batch.file_starts, section.range.start);
                *slot = Some(ActiveSection { section, primer_len, skipper });
            }

            // A lane whose input ends is idle for the rest of the round, so size the round to the
            // lane with the least input left. A step consumes about eight bytes.
            let busy = (0..LANES).filter(|&lane| running[lane].is_some());
            let Some(left) = busy.map(|lane| parser.left(lane)).min() else { return };
            let all_skip_far = running.iter().flatten().all(|lane| lane.skipper.is_skipping_far());
            let most_steps = if all_skip_far { GLANCE } else { MAX_ROUND };
            let rounds = parser.round((left / 8 + 32).min(most_steps));
            let mut skips = [0; LANES];
            for (lane, (round, slot)) in rounds.iter().zip(&mut running).enumerate() {
                let Some(active) = slot else { continue };
                let progress = Progress {
                    end: place_of(round.end) - active.primer_len,
                    entries: cpu::tuned!(|| self.columns[lane].add_round(round, &mut self.matches)),
                    matches: round.matches.len(),
                };
                skips[lane] = active.skipper.after_round(progress, level);
            }

            for (lane, (slot, columns)) in running.iter_mut().zip(&mut self.columns).enumerate() {
                let Some(ActiveSection { section, .. }) = slot else { continue };
                if skips[lane] > 0 {
                    let len = parser.skip(lane, skips[lane]);
                    columns.add_literals(parser.input(lane), len);
                }
                let has_ended = parser.left(lane) == 0;
                let filled = columns.match_count().max(columns.literal_count() / 2);
                if has_ended || filled >= level.block_matches {
                    let bounds = columns.close_block(&mut self.closed);
                    let block = bounds.block(&self.closed, batch.bytes_of(section));
                    let tallies = self.counts.add(&block);
                    self.blocks.push(ParsedBlock { section: section.clone(), bounds, tallies });
                }
                if has_ended {
                    *slot = None;
                }
            }
        }
    }
}
