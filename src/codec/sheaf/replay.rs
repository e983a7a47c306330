//! Turns one block's columns back into the input.
//!
//! The dictionary is just where each step began, so the decoder needs no hash table. It keeps each
//! entry's *lead*: the entry's place in the output minus its number. Only a match changes the lead,
//! so all the entries in a run of literals have the same one. For the example in the parent module:
//!
//! ```text
//! entry   0  1  2  3  4  5  6  7  8   9
//! place   0  1  2  3  4  5  6  7  12  13
//! lead    0  0  0  0  0  0  0  0  4   4
//! ```
//!
//! Invariant: for each entry so far, `entry + leads[entry]` is its place, which is within the
//! output so far.

use std::hint::{cold_path, select_unpredictable};

use super::block::{
    self, BlockReader, BlockStart, IN_PRIMER, LONG_LENGTH, LONG_RUN, MAX_ENTRIES, SPARE_BACKS,
};
use crate::codec::bytes::Fields;
use crate::codec::{DecodeError, cpu};

/// The fast loop copies this many literals at a time, and writes as many leads.
const LITERAL_STRIDE: usize = 16;
/// The fast loop copies this many bytes of a match at a time.
const MATCH_STRIDE: usize = 32;
/// The fast loop stops this far before the end of the output.
pub const FAST_MARGIN: usize = 2 * MATCH_STRIDE;
/// With more entries than this, the dictionary and the output no longer stay in the cache.
const LARGE_DICTIONARY: usize = 16 << 10;

/// A match, or a run of literals, as `explain` shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token {
    /// The token's position in the input. It covers `len` bytes from there.
    pub at: usize,
    pub len: usize,
    /// The first entry that it defines. Literals define one each.
    pub entry: usize,
    /// For a match, how many bytes back it reaches. It is 0 for literals.
    pub distance: usize,
    pub source: MatchSource,
}

/// How a match names what it copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MatchSource {
    /// No source is named: the token is a repeat, or literals.
    Unnamed,
    EntriesBack(usize),
    /// The source is at this place in the primer.
    Primer(usize),
}

/// Where the fast loop stopped, which is where the bounds-checked code takes over.
#[derive(PartialEq, Eq)]
enum Stop {
    BeforeRun,
    BeforeMatch,
}

/// The decoder's dictionary, which carries over from one block to the next.
#[derive(Default)]
pub struct EntryTable {
    leads: Vec<u32>,
    entries: usize,
    /// How many bytes back the last match reached.
    distance: usize,
}

impl EntryTable {
    pub fn clear(&mut self) {
        (self.entries, self.distance) = (0, 1);
    }
}

/// The state of writing one block to the output. Each column's slice is the part not yet consumed.
pub struct Replay<'a, 's> {
    /// The literals, followed by [`LITERAL_STRIDE`] bytes of padding.
    literals: &'a [u8],
    runs: &'a [u8],
    lengths: &'a [u8],
    /// One back for each run that is not marked as a repeat, and then at least [`SPARE_BACKS`] of
    /// padding. `BlockReader::read_backs` checks the count, and adds the padding.
    backs: &'a [u32],
    overflows: &'a mut Fields<'s>,
    /// `leads` has room for each literal and match that is left, and for [`LITERAL_STRIDE`] more.
    dictionary: &'a mut EntryTable,
    out: &'a mut [u8],
    at: usize,
    /// Whether `out` starts with a primer.
    is_primed: bool,
}

impl<'a, 's> Replay<'a, 's> {
    /// Gets ready to write the block that `reader` has just read, starting at `out[at]`.
    pub fn new(
        reader: &'a mut BlockReader,
        overflows: &'a mut Fields<'s>,
        dictionary: &'a mut EntryTable,
        out: &'a mut [u8],
        at: usize,
    ) -> Result<Self, DecodeError> {
        let BlockReader { start, columns: [literals, runs, lengths, _], backs, .. } = reader;
        if *start == BlockStart::NewDictionary {
            dictionary.clear();
        } else if at == 0 {
            return Err(DecodeError::Invalid("the first block starts no dictionary"));
        }
        let entries = dictionary.entries + literals.len() + runs.len();
        if entries > MAX_ENTRIES {
            return Err(DecodeError::NumberTooLarge);
        }
        if dictionary.leads.len() < entries + LITERAL_STRIDE {
            // Fresh zeroed pages cost nothing until they are touched.
            let mut leads = vec![0; (4 * entries).min(MAX_ENTRIES) + LITERAL_STRIDE];
            leads[..dictionary.entries].copy_from_slice(&dictionary.leads[..dictionary.entries]);
            dictionary.leads = leads;
        }
        let literals = literals.with_spare(LITERAL_STRIDE);
        Ok(Replay {
            literals,
            runs,
            lengths,
            backs,
            overflows,
            dictionary,
            out,
            at,
            is_primed: *start == BlockStart::Primed,
        })
    }

    /// Writes the block out, and returns where it ends.
    pub fn run(mut self) -> Result<usize, DecodeError> {
        let is_large = self.dictionary.entries + self.runs.len() > LARGE_DICTIONARY;
        loop {
            let stop = match (self.is_primed, is_large) {
                (true, _) => cpu::tuned!(|| self.fast_matches::<false, true>()),
                (_, true) => cpu::tuned!(|| self.fast_matches::<true, false>()),
                (_, false) => cpu::tuned!(|| self.fast_matches::<false, false>()),
            };
            if stop == Stop::BeforeRun {
                self.next_run()?;
            }
            if self.next_match()?.is_none() {
                return Ok(self.at);
            }
        }
    }

    /// Does what [`Replay::run`] does without the fast loop, and calls `each` with every token.
    pub fn trace(mut self, each: &mut dyn FnMut(Token)) -> Result<usize, DecodeError> {
        loop {
            let run = self.next_run()?;
            if run.len > 0 {
                each(run);
            }
            match self.next_match()? {
                Some(step) => each(step),
                None => return Ok(self.at),
            }
        }
    }

    #[inline(always)]
    fn with_overflow(&mut self, value: usize, long: u32) -> Result<usize, DecodeError> {
        let rest = if value == long as usize { self.overflows.varint()? } else { 0 };
        Ok(value.saturating_add(rest))
    }

    /// Writes the literals before the next match, or those after the last, with bounds checks.
    #[inline(always)]
    fn next_run(&mut self) -> Result<Token, DecodeError> {
        let len = match self.runs.first() {
            Some(&symbol) => self.with_overflow(block::run_of(symbol), LONG_RUN)?,
            None => self.literals.len() - LITERAL_STRIDE,
        };
        let at = self.at;
        let entry = self.dictionary.entries;
        if len > self.literals.len() - LITERAL_STRIDE {
            return Err(DecodeError::Invalid("a block has too few literals"));
        }
        let target = self.out[at..].get_mut(..len).ok_or(DecodeError::WrongSize)?;
        target.copy_from_slice(&self.literals[..len]);
        self.dictionary.leads[entry..entry + len].fill((at - entry) as u32);
        self.literals = &self.literals[len..];
        self.at += len;
        self.dictionary.entries += len;
        Ok(Token { at, len, entry, distance: 0, source: MatchSource::Unnamed })
    }

    /// Writes the match that follows [`Replay::next_run`], if there is one, with bounds checks.
    #[inline(always)]
    fn next_match(&mut self) -> Result<Option<Token>, DecodeError> {
        let next = self.runs.split_off_first().zip(self.lengths.split_off_first());
        let Some((&symbol, &length)) = next else { return Ok(None) };
        let len = self.with_overflow(block::length_of(length), LONG_LENGTH)?;
        let back = if block::is_repeat(symbol) { None } else { self.backs.split_off_first() };
        let named = match back {
            None => MatchSource::Unnamed,
            Some(&back) if back > IN_PRIMER => MatchSource::Primer((back - IN_PRIMER - 1) as usize),
            Some(&back) => MatchSource::EntriesBack(back as usize),
        };

        let at = self.at;
        let EntryTable { leads, entries, distance } = &mut *self.dictionary;
        let source = match named {
            MatchSource::Primer(place) => (place < at).then_some(place),
            MatchSource::EntriesBack(back) => {
                entries.checked_sub(back).map(|entry| entry + leads[entry] as usize)
            }
            MatchSource::Unnamed => at.checked_sub(*distance),
        };
        let source = source.ok_or(DecodeError::Invalid("a match reaches back past the start"))?;
        if len > self.out.len() - at {
            return Err(DecodeError::WrongSize);
        }
        // A match may overlap its source. The bytes so far then repeat, so each copy can be twice
        // as long as the one before.
        while self.at < at + len {
            let part = (self.at - source).min(at + len - self.at);
            self.out.copy_within(source..source + part, self.at);
            self.at += part;
        }
        let step = Token { at, len, entry: *entries, distance: at - source, source: named };
        leads[step.entry] = (at - step.entry) as u32;
        (*entries, *distance) = (step.entry + 1, step.distance);
        Ok(Some(step))
    }

    /// The fast loop. It writes runs and matches a whole stride at a time: the next copy overwrites
    /// the excess. It stops before a run or a match that has an overflow, is near the end of the
    /// output, or is invalid.
    #[inline(always)]
    #[allow(unsafe_code)]
    fn fast_matches<const PREFETCH: bool, const PRIMED: bool>(&mut self) -> Stop {
        let EntryTable { leads, entries, distance: last_distance } = &mut *self.dictionary;
        let literal_count = self.literals.len() - LITERAL_STRIDE;
        let Some(fast_end) = self.out.len().checked_sub(FAST_MARGIN) else {
            return Stop::BeforeRun;
        };
        // A repeat must not reach before the output. Only the initial distance of 1 can, at
        // position 0: every later distance has been checked.
        if self.at < *last_distance {
            return Stop::BeforeRun;
        }
        assert!(*entries + literal_count + self.runs.len() + LITERAL_STRIDE <= leads.len());
        assert!(self.lengths.len() == self.runs.len() && self.backs.len() >= SPARE_BACKS);

        let output = self.out.as_mut_ptr();
        let leads = leads.as_mut_ptr();
        let mut to = output.wrapping_add(self.at);
        let last_to = output.wrapping_add(fast_end);
        let mut literal = self.literals.as_ptr();
        let last_literal = self.literals[literal_count..].as_ptr();
        let mut next_back = self.backs.as_ptr();
        let mut done = 0;
        let mut entry = *entries;
        let mut distance = *last_distance;
        let mut lead = (self.at - entry) as u32;
        let stop = loop {
            let Some(&symbol) = self.runs.get(done) else { break Stop::BeforeRun };
            let run = block::run_of(symbol);
            if literal.wrapping_add(run) > last_literal || to.wrapping_add(run) > last_to {
                break Stop::BeforeRun;
            }
            // SAFETY: the test against `last_literal` and `last_to` above keeps the run within the
            // literals and the output, and both have a stride to spare after those limits. The
            // first assertion before the loop gives `leads` the same room.
            let copy_literals = |skipped: usize| unsafe {
                to.add(skipped).copy_from_nonoverlapping(literal.add(skipped), LITERAL_STRIDE);
                leads.add(entry + skipped).cast::<[u32; LITERAL_STRIDE]>().write([lead; _]);
            };
            copy_literals(0);
            if run >= LITERAL_STRIDE {
                cold_path();
                if run == LONG_RUN as usize {
                    break Stop::BeforeRun;
                }
                for strides in 1..run / LITERAL_STRIDE + 1 {
                    copy_literals(strides * LITERAL_STRIDE);
                }
            }
            (literal, to, entry) = (literal.wrapping_add(run), to.wrapping_add(run), entry + run);

            debug_assert!(next_back.wrapping_add(8) < self.backs.as_ptr_range().end);
            // SAFETY: `BlockReader::read_backs` has checked that there is one back for each run
            // that is not a repeat, and only such a run advances `next_back`. It has also put
            // `SPARE_BACKS` of padding after them, and `ahead` is at most 8.
            let back_at = |ahead: usize| unsafe { *next_back.add(ahead) } as usize;
            // SAFETY: each argument is at most this match's own entry, by `min` or `checked_sub`
            // below. The assertion before the loop puts that entry within `leads`, and
            // `copy_literals` has just written its lead.
            let lead_of = |entry: usize| unsafe { *leads.add(entry) };
            if PREFETCH {
                // Prefetch for later matches: the source's lead for the match eight ahead, and the
                // source's bytes for the match four ahead. Their entry numbers are not known yet,
                // so guess that a match comes about every three entries.
                cpu::prefetch(leads.wrapping_add(entry + 24).wrapping_sub(back_at(8)));
                let guess = (entry + 10).wrapping_sub(back_at(4)).min(entry);
                cpu::prefetch(output.wrapping_add(guess + lead_of(guess) as usize));
            }
            let is_repeat = block::is_repeat(symbol);
            let back = select_unpredictable(is_repeat, 0, back_at(0));
            // One `checked_sub` validates both kinds of back. A count of entries may be at most
            // `entry`. A place in the primer, which is held plus 1, may be at most this match's
            // place.
            let in_primer = PRIMED && back > IN_PRIMER as usize;
            let back = if PRIMED { back % IN_PRIMER as usize } else { back };
            let limit = select_unpredictable(in_primer, entry + lead as usize, entry);
            let Some(left) = limit.checked_sub(back) else { break Stop::BeforeMatch };
            let source_lead = lead_of(select_unpredictable(in_primer, entry, left));
            let reach =
                select_unpredictable(in_primer, left + 1, back + (lead - source_lead) as usize);
            distance = select_unpredictable(is_repeat, distance, reach);

            let len = block::length_of(self.lengths[done]);
            // SAFETY: the source is within the output so far. For a new distance, that follows from
            // the `checked_sub` above and the module's invariant, and for a repeat from the test of
            // `last_distance` before the loop. The run's test has left `to <= last_to`, so two
            // strides of output follow `to`. The test below ensures the same after the match's end,
            // before `finish_match` copies more.
            unsafe {
                to.copy_from(to.sub(distance), MATCH_STRIDE);
                if len > MATCH_STRIDE || len > distance {
                    cold_path();
                    if len == LONG_LENGTH as usize || to.wrapping_add(len) > last_to {
                        break Stop::BeforeMatch;
                    }
                    finish_match(to, distance, len);
                }
            }
            next_back = next_back.wrapping_add(usize::from(!is_repeat));
            (to, entry, lead) = (to.wrapping_add(len), entry + 1, lead + len as u32 - 1);
            done += 1;
        };
        (*entries, *last_distance, self.at) = (entry, distance, to.addr() - output.addr());
        (self.runs, self.lengths) = (&self.runs[done..], &self.lengths[done..]);
        self.literals = &self.literals[literal.addr() - self.literals.as_ptr().addr()..];
        let backs_taken = (next_back.addr() - self.backs.as_ptr().addr()) / size_of::<u32>();
        self.backs = &self.backs[backs_taken..];
        stop
    }
}

/// Copies the rest of a match whose first stride has been copied.
///
/// # Safety
///
/// `distance` must not be 0. The `distance` bytes before `to` must be valid, and so must `len`
/// bytes and two strides from `to` on.
#[inline(always)]
#[allow(unsafe_code)]
unsafe fn finish_match(to: *mut u8, distance: usize, len: usize) {
    // SAFETY: no copy reads before `to - distance`. Since `done < len`, none reads or writes past
    // `to + len + 2 * MATCH_STRIDE`. The caller guarantees that range.
    unsafe {
        let from = to.sub(distance);
        if distance >= MATCH_STRIDE {
            let mut done = MATCH_STRIDE;
            while done < len {
                to.add(done).copy_from(from.add(done), MATCH_STRIDE);
                to.add(done + MATCH_STRIDE).copy_from(from.add(done + MATCH_STRIDE), MATCH_STRIDE);
                done += 2 * MATCH_STRIDE;
            }
            return;
        }
        // The match overlaps its source. Only the first `distance` bytes of `period` are
        // meaningful, so each write overwrites the rest of the write before it.
        let period = from.cast::<[u8; MATCH_STRIDE]>().read();
        let mut done = distance;
        while done < len {
            to.add(done).cast::<[u8; MATCH_STRIDE]>().write(period);
            done += distance;
        }
    }
}
