//! Feeds the parser's lanes, decides where blocks end, and writes them in order.
//!
//! A whole batch is parsed before any of it is written, since its small blocks share their codes.

use super::block::{self, LITERALS, RUNS};
use super::codes::{Census, Tallies};
use super::columns::{Bounds, Columns, Matches};
use super::level::Level;
use super::parser::{LANES, MAX_ROUND, Parser, Round};
use super::step::{Lane, NUMBERS};
use crate::codec::schedule::{self, Section};
use crate::codec::{Buffer, StreamEnd, cpu};

/// A long input is cut into sections of at most this size, each with a dictionary of its own.
const MAX_SECTION: usize = 2 << 20;
/// It is also cut to give every lane work, but into no shorter ones than about this.
const MIN_SECTION: usize = 256 << 10;
/// Between two rounds that found no match at all, at most so many bytes are passed over.
const MAX_SKIP: usize = 32 << 10;
/// So much of the next section is fetched into the cache ahead of its turn.
const PREFETCHED: usize = 1 << 10;

/// A block that has been parsed.
struct Parsed {
    /// Its input, and the start of its section there.
    section: (usize, usize),
    lane: usize,
    bounds: Bounds,
    tallies: Tallies,
}

/// What a lane is working on.
struct Running<'a> {
    section: (usize, usize),
    bytes: &'a [u8],
    /// How many bytes it has been through since a round was last worth its time.
    barren: usize,
    /// How many it is to pass over before the next round.
    skip: usize,
}

pub struct Encoder {
    level: &'static Level,
    lanes: Box<[Lane; LANES]>,
    columns: [Columns; LANES],
    matches: Box<Matches>,
    census: Census,
    blocks: Vec<Parsed>,
    writer: block::Writer,
}

impl Encoder {
    pub fn new(level: &'static Level) -> Encoder {
        let (columns, census, writer) = Default::default();
        Encoder {
            level,
            lanes: bytemuck::zeroed_box(),
            columns,
            matches: bytemuck::zeroed_box(),
            census,
            blocks: Vec::new(),
            writer,
        }
    }

    /// Appends the streams to `out`, and the codes that they share to `shared_tables`.
    pub fn encode_each(
        &mut self,
        inputs: &[&[u8]],
        shared_tables: &mut Buffer,
        out: &mut Buffer,
        done: &mut StreamEnd<'_>,
    ) {
        self.blocks.clear();
        self.columns.iter_mut().for_each(Columns::clear);
        self.census.clear(inputs.len() > 1);
        match self.level.probes_twice {
            false => self.parse::<false>(inputs),
            true => self.parse::<true>(inputs),
        }
        let shared = self.census.share(self.level.own_code_saving, shared_tables);

        // The sort is stable, so a section's blocks stay in order.
        self.blocks.sort_by_key(|block| block.section);
        let mut blocks = self.blocks.iter().peekable();
        for index in 0..inputs.len() {
            while let Some(parsed) = blocks.next_if(|block| block.section.0 == index) {
                let block = self.columns[parsed.lane].block(&parsed.bounds);
                let codings = self.census.codings(&block, &parsed.tallies, &shared);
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
        let mut running: [Option<Running<'_>>; LANES] = <_>::default();
        let (mut parser, level) = (Parser::<TWICE>::new(&mut self.lanes), self.level);
        loop {
            for (lane, slot) in running.iter_mut().enumerate().filter(|(_, slot)| slot.is_none()) {
                let Some(section) = waiting.next() else { break };
                let next = waiting.as_slice().first().map_or(&[][..], bytes_of);
                next.iter().take(PREFETCHED).step_by(64).for_each(|byte| cpu::prefetch(byte));
                let bytes = bytes_of(&section);
                let slots = (bytes.len() / 2)
                    .min(level.roomy_slots)
                    .max(bytes.len() / level.bytes_per_slot);
                parser.start(lane, bytes, slots);
                self.columns[lane].start(bytes);
                *slot = Some(Running {
                    section: (section.input, section.range.start),
                    bytes,
                    barren: 0,
                    skip: 0,
                });
            }

            // A lane that ends sits out the rest of its round. A step takes about four bytes.
            let busy = (0..LANES).filter(|&lane| running[lane].is_some());
            let Some(left) = busy.map(|lane| parser.left(lane)).min() else { return };
            let rounds = parser.round((left / 4 + 64).min(MAX_ROUND));
            for ((round, running), columns) in
                rounds.iter().zip(&mut running).zip(&mut self.columns)
            {
                let Some(running) = running else { continue };
                cpu::tuned(
                    #[inline(always)]
                    || columns.add_round(running.bytes, round, &mut self.matches),
                );
                running.judge(round, level);
            }

            for (lane, (slot, columns)) in running.iter_mut().zip(&mut self.columns).enumerate() {
                let Some(Running { section, bytes, skip, .. }) = slot else { continue };
                if *skip > 0 {
                    columns.add_literals(bytes, parser.skip(lane, *skip));
                }
                let has_ended = parser.left(lane) == 0;
                let filled = columns.open_len(RUNS).max(columns.open_len(LITERALS) / 2);
                if has_ended || filled >= level.block_matches {
                    let bounds = columns.close_block();
                    let tallies = self.census.add(&columns.block(&bounds));
                    self.blocks.push(Parsed { section: *section, lane, bounds, tallies });
                }
                if has_ended {
                    *slot = None;
                }
            }
        }
    }
}

impl Running<'_> {
    /// Decides how much to pass over. Where matches are rare, half is searched. Where there are
    /// none, the share halves with each round, which is the quick way over compressed data.
    fn judge(&mut self, round: &Round<'_>, level: &Level) {
        if round.matches.len() * level.barren_steps >= round.steps {
            (self.barren, self.skip) = (0, 0);
            return;
        }
        self.barren += self.skip + round.steps;
        self.skip = self.barren.min(if round.matches.is_empty() { MAX_SKIP } else { NUMBERS });
    }
}
