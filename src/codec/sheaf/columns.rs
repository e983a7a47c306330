//! Splits a lane's matches, and the literals between them, into a block's four columns.
//!
//! It also restores the full number of each source's entry, which a mark (see `step`) holds only
//! modulo 1024. The input is divided into *pages* of 1024 bytes, and a page has at most 1024
//! entries. Each page has a *floor*: a lower bound on its entries' numbers that is less than 1024
//! below any of them. A mark's place gives the page, and the floor and the low ten bits then give
//! the number.

use std::hint::cold_path;
use std::ops::Range;

use super::block::{self, BlockStart, IN_PRIMER, RawBlock};
use super::block::{COLUMNS, LENGTHS, LITERALS, LONG_LENGTH, LONG_RUN, RUNS};
use super::parser::Round;
use super::primer::low_bits_for;
use super::step::{NUMBERS, PLACE_BITS, RawMatch, place_of};
use crate::codec::Buffer;
use crate::codec::bits::{BitWriter, Carry, LSB, MAX_PUT, WRITE_SLACK};
use crate::codec::bytes::put_varint;

const PAGE: usize = NUMBERS;
const PAGES: usize = (1 << PLACE_BITS) / PAGE;
const PLACE_MASK: u32 = (1 << PLACE_BITS) - 1;
/// Literals are copied this many at a time. Most runs take one copy.
const STRIDE: usize = 32;

/// Where the parts of a closed block are, in the buffer that [`ColumnBuilder::close_block`] was
/// given.
pub struct BlockBounds {
    start: BlockStart,
    /// In a block with no matches, the literals are a range of the input instead, and are never
    /// copied.
    columns: [Range<usize>; COLUMNS],
    low_bits: Range<usize>,
    overflows: Range<usize>,
}

impl BlockBounds {
    /// Returns the block that these bounds describe. `closed` is the buffer that it was moved to,
    /// and `input` is what the lane was given, without any primer.
    pub fn block<'a>(&self, closed: &'a [u8], input: &'a [u8]) -> RawBlock<'a> {
        let has_matches = !self.columns[RUNS].is_empty();
        let holder = |column| if column == LITERALS && !has_matches { input } else { closed };
        RawBlock {
            start: self.start,
            columns: std::array::from_fn(|i| &holder(i)[self.columns[i].clone()]),
            low_bits: &closed[self.low_bits.clone()],
            overflows: &closed[self.overflows.clone()],
        }
    }
}

/// Builds the columns of one lane's current, or *open*, block. A block is small enough to stay in
/// the cache.
pub struct ColumnBuilder {
    /// All four columns are empty until the block has a match.
    columns: [Buffer; COLUMNS],
    low_bits: Buffer,
    carry: Carry,
    overflows: Buffer,
    start: BlockStart,
    /// How far into the input the columns reach.
    at: u32,
    /// The number of the entry that starts at `at`.
    number: u32,
    /// How many literals the open block has after its last match.
    run: u32,
    /// For each page so far, its floor: a lower bound on its entries' numbers, less than
    /// [`NUMBERS`] below any of them.
    floors: Box<[u32; PAGES]>,
    /// How many bytes back the last match reached.
    distance: u32,
    /// The length of the primer that the input starts with, or 0.
    primer_len: u32,
}

/// Scratch space for a round's matches, with one array for each field so that the loops over them
/// vectorise. All lanes use the same instance, which then stays in the cache.
#[derive(Clone, Copy, bytemuck::Zeroable)]
pub struct Matches {
    /// Each match's place in the input, followed by the place where the round ends.
    places: [u32; NUMBERS + 1],
    /// The number of the entry at each of `places`.
    numbers: [u32; NUMBERS + 1],
    /// How many literals of this round come before each match, and then before the round's end.
    runs: [u32; NUMBERS + 1],
    /// How many bytes back each match reaches, from index 1 on. Index 0 has the distance of the
    /// last match before this round.
    distances: [u32; NUMBERS + 1],
    /// For each match, `add_backs` stores three values here in turn: the page of its source, that
    /// page's floor, and its back.
    sources: [u32; NUMBERS],
    /// The backs of the matches that are not repeats. Each is later cut down to its low bits.
    backs: [u32; NUMBERS],
    /// How many low bits each of `backs` has.
    widths: [u32; NUMBERS],
}

impl Default for ColumnBuilder {
    fn default() -> ColumnBuilder {
        ColumnBuilder {
            columns: <_>::default(),
            low_bits: Buffer::default(),
            carry: Carry::default(),
            overflows: Buffer::default(),
            start: BlockStart::NewDictionary,
            at: 0,
            number: 0,
            run: 0,
            floors: bytemuck::zeroed_box(),
            distance: 0,
            primer_len: 0,
        }
    }
}

impl ColumnBuilder {
    /// Starts on an input, with its first byte as a literal.
    pub fn start(&mut self, input: &[u8]) {
        (self.at, self.number, self.distance) = (0, 0, 1);
        (self.start, self.primer_len) = (BlockStart::NewDictionary, 0);
        self.add_literals(input, 1);
    }

    /// Starts on an input that comes after a primer, which has no entries.
    pub fn start_primed(&mut self, primer_len: usize) {
        (self.at, self.number, self.distance) = (primer_len as u32, 0, 1);
        (self.start, self.primer_len) = (BlockStart::Primed, primer_len as u32);
        self.floors[primer_len / PAGE] = 0;
    }

    /// How many matches the open block has.
    pub fn match_count(&self) -> usize {
        self.columns[RUNS].len()
    }

    /// How many literals the open block has.
    pub fn literal_count(&self) -> usize {
        if self.match_count() == 0 { self.run as usize } else { self.columns[LITERALS].len() }
    }

    /// Takes the next `len` bytes of `input` as literals.
    pub fn add_literals(&mut self, input: &[u8], len: usize) {
        let end = self.at as usize + len;
        for page in (self.at as usize).div_ceil(PAGE)..end.div_ceil(PAGE) {
            self.floors[page] = self.number + (page * PAGE) as u32 - self.at;
        }
        if self.match_count() > 0 {
            self.columns[LITERALS].extend(&input[self.at as usize..end]);
        }
        self.at = end as u32;
        self.number += len as u32;
        self.run += len as u32;
    }

    /// Adds a round's matches and literals to the open block, and returns how many entries they
    /// define.
    #[inline(always)]
    pub fn add_round(&mut self, round: &Round<'_>, matches: &mut Matches) -> usize {
        let count = round.matches.len().min(NUMBERS);
        let at = self.at as usize;
        if count == 0 {
            let len = place_of(round.end) - at;
            self.add_literals(round.input, len);
            return len;
        }
        if self.match_count() == 0 {
            self.columns[LITERALS].extend(&round.input[at - self.run as usize..at]);
        }

        let Matches { places, numbers, runs, distances, .. } = matches;
        let first = self.number;
        let number_of = |mark: u32| first + (mark.wrapping_sub(first << PLACE_BITS) >> PLACE_BITS);
        distances[0] = self.distance;
        for (i, &RawMatch { mark, source }) in round.matches[..count].iter().enumerate() {
            (places[i], numbers[i]) = (mark & PLACE_MASK, number_of(mark));
            distances[i + 1] = mark.wrapping_sub(source) & PLACE_MASK;
        }
        (places[count], numbers[count]) = (round.end & PLACE_MASK, number_of(round.end));
        // Between two matches, every entry is a literal.
        runs[0] = numbers[0] - self.number;
        for i in 0..count {
            runs[i + 1] = numbers[i + 1] - numbers[i] - 1;
        }
        // Set the floor of each page that this round entered. Count back from the next match as if
        // every byte since the page's start were a literal, which can only give too low a number.
        for page in (self.at as usize).div_ceil(PAGE)..(places[count] as usize).div_ceil(PAGE) {
            let start = (page * PAGE) as u32;
            let next = places[..count].partition_point(|&place| place < start);
            self.floors[page] = numbers[next].wrapping_sub(places[next] - start);
        }
        (self.at, self.number) = (places[count], numbers[count]);

        self.add_literal_runs(round.input, matches, count);
        matches.runs[0] += self.run;
        self.add_runs_and_lengths(matches, count);
        self.add_backs(matches, &round.matches[..count]);
        (self.run, self.distance) = (matches.runs[count], matches.distances[count]);
        (self.number - first) as usize
    }

    /// Copies the literals before each match, and those after the last.
    #[inline(always)]
    fn add_literal_runs(&mut self, input: &[u8], matches: &Matches, count: usize) {
        let literals = &mut self.columns[LITERALS];
        let room: &mut [u8; NUMBERS + STRIDE] =
            literals.spare(NUMBERS + STRIDE).as_mut_array().expect("that is its length");
        let mut len = 0;
        for (&place, &run) in matches.places[..=count].iter().zip(&matches.runs) {
            let start = (place - run) as usize;
            let run = run as usize;
            let stride = input.get(start..start + STRIDE);
            if let Some(stride) = stride {
                room[len % NUMBERS..][..STRIDE].copy_from_slice(stride);
            }
            if stride.is_none() || run > STRIDE {
                cold_path();
                room[len..len + run].copy_from_slice(&input[start..start + run]);
            }
            len += run;
        }
        literals.advance(len);
    }

    #[inline(always)]
    fn add_runs_and_lengths(&mut self, matches: &Matches, count: usize) {
        let Matches { places, runs, distances, .. } = matches;
        let len = |i: usize| places[i + 1] - places[i] - runs[i + 1];
        let [run_column, length_column] =
            self.columns.get_disjoint_mut([RUNS, LENGTHS]).expect("they are two of the columns");
        let mut longest_run = 0;
        let mut longest = 0;
        for (i, symbol) in run_column.spare(count)[..count].iter_mut().enumerate() {
            *symbol = block::run_symbol(runs[i], distances[i + 1] == distances[i]);
            longest_run = longest_run.max(runs[i]);
        }
        for (i, symbol) in length_column.spare(count)[..count].iter_mut().enumerate() {
            *symbol = block::length_symbol(len(i));
            longest = longest.max(len(i));
        }
        run_column.advance(count);
        length_column.advance(count);
        if longest_run < LONG_RUN && longest < LONG_LENGTH {
            return;
        }
        for (i, &run) in runs[..count].iter().enumerate() {
            if run >= LONG_RUN {
                put_varint(&mut self.overflows, (run - LONG_RUN).into());
            }
            if len(i) >= LONG_LENGTH {
                put_varint(&mut self.overflows, (len(i) - LONG_LENGTH).into());
            }
        }
    }

    /// Appends each match's back, unless the match is a repeat: the symbol to the column of backs,
    /// and the low bits to `low_bits`.
    #[inline(always)]
    fn add_backs(&mut self, matches: &mut Matches, found: &[RawMatch]) {
        let Matches { places, numbers, distances, sources, backs, widths, .. } = matches;
        let count = found.len().min(NUMBERS);
        // The look-ups in `floors` have a loop to themselves, so that the other two loops
        // vectorise.
        for i in 0..count {
            sources[i] = places[i].wrapping_sub(distances[i + 1]) / PAGE as u32;
        }
        for page in &mut sources[..count] {
            *page = self.floors[*page as usize % PAGES];
        }
        for (i, found) in found[..count].iter().enumerate() {
            let max_back = numbers[i].wrapping_sub(sources[i]);
            let low_bits = found.mark.wrapping_sub(found.source) >> PLACE_BITS;
            let back = max_back.wrapping_sub(max_back.wrapping_sub(low_bits) % NUMBERS as u32);
            let place = places[i].wrapping_sub(distances[i + 1]);
            sources[i] = if place < self.primer_len { IN_PRIMER | place } else { back };
        }
        let [_, runs, _, symbols] = &mut self.columns;
        let mut kept = 0;
        for (i, &run) in runs[runs.len() - count..][..count].iter().enumerate() {
            backs[kept % NUMBERS] = sources[i];
            kept += usize::from(!block::is_repeat(run));
        }

        let room = symbols.spare(kept);
        let primer_bits = low_bits_for(self.primer_len as usize);
        for ((symbol, back), width) in room.iter_mut().zip(&mut *backs).zip(&mut *widths) {
            (*symbol, *back, *width) = block::split_back(*back, primer_bits);
        }
        symbols.advance(kept);

        // The low bits of four backs nearly always fit one write. The last group of four is padded
        // with zero-width values.
        let padded = kept.next_multiple_of(4);
        backs[kept..padded].fill(0);
        widths[kept..padded].fill(0);
        let room = self.low_bits.spare(3 * padded + WRITE_SLACK);
        let mut writer = BitWriter::<LSB>::new(room, self.carry);
        let fours = backs[..padded].as_chunks::<4>().0;
        for (values, widths) in fours.iter().zip(widths.as_chunks::<4>().0) {
            let pair =
                |i: usize| u64::from(values[i]) | u64::from(values[i + 1]).wrapping_shl(widths[i]);
            let first = widths[0] + widths[1];
            let second = widths[2] + widths[3];
            if first + second <= MAX_PUT {
                writer.put(pair(0) | pair(2) << first, first + second);
            } else {
                writer.put(pair(0), first);
                writer.put(pair(2), second);
            }
        }
        let len;
        (len, self.carry) = writer.suspend();
        self.low_bits.advance(len);
    }

    /// Moves the open block to the end of `closed`, and opens the next.
    pub fn close_block(&mut self, closed: &mut Buffer) -> BlockBounds {
        let carry = std::mem::take(&mut self.carry);
        let len = BitWriter::<LSB>::new(self.low_bits.spare(WRITE_SLACK), carry).finish();
        self.low_bits.advance(len);
        let mut close = |buffer: &mut Buffer| {
            let start = closed.len();
            closed.extend(buffer);
            buffer.clear();
            start..closed.len()
        };
        let mut bounds = BlockBounds {
            start: self.start,
            columns: self.columns.each_mut().map(&mut close),
            low_bits: close(&mut self.low_bits),
            overflows: close(&mut self.overflows),
        };
        if bounds.columns[RUNS].is_empty() {
            let end = (self.at - self.primer_len) as usize;
            bounds.columns[LITERALS] = end - self.run as usize..end;
        }
        self.run = 0;
        if self.start == BlockStart::NewDictionary {
            self.start = BlockStart::SameDictionary;
        }
        bounds
    }
}
