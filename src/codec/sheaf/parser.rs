//! Takes steps in four inputs at once.
//!
//! A step waits for a load from its hash table, and then for its candidate's bytes. With
//! independent inputs in *lanes* of one loop, those waits overlap. The loop runs in *rounds*. A
//! round defines fewer than 1024 entries in each lane, because a mark (see `step`) holds an entry's
//! number only modulo 1024.

use std::hint::cold_path;

use super::primer::{self, NO_PRIMER};
use super::step::{self, Input, Key, LANES, Lane, RawMatch, Tables, place_of};
use super::step::{LITERAL, NUMBERS, PLACE_BITS, PLACES, SHORTEST_MATCH, SLOTS, WINDOW};
use crate::codec::{Buffer, cpu};

/// The most steps in a round. It leaves room for the entries that a lane defines in the last
/// [`WINDOW`] bytes of its input, which it parses alone, with bounds checks.
pub const MAX_ROUND: usize = (NUMBERS - WINDOW) / PLACES - 1;
const MIN_SLOTS: usize = 1 << 10;

/// An input up to this long owes most of its matches to the primer, so a step looks up both of its
/// places in the primer. In a longer input it looks up only the first place. A match that this
/// misses is found by the next step, less its first byte.
const MOSTLY_PRIMER: usize = 4 << 10;

/// Takes `$steps` steps in each lane for which `$may_step` holds. Two other lanes probe between a
/// lane's `$probe` and its `$compare`, which gives the candidate's bytes time to arrive. `$index`
/// is a constant, so that each lane's place can stay in a register.
macro_rules! take_steps {
    ($tables:ident, $steps:expr, $index:ident => $may_step:expr, $probe:expr, $compare:expr) => {
        macro_rules! probe {
            ($lane:literal) => {{
                const $index: usize = $lane;
                if $may_step {
                    $probe;
                } else {
                    cold_path();
                    $tables.lanes[$index].candidate_offset = 0;
                }
                cpu::keep_order();
            }};
        }
        macro_rules! compare {
            ($lane:literal) => {{
                const $index: usize = $lane;
                if $tables.lanes[$index].candidate_offset != 0 {
                    $compare;
                } else {
                    cold_path();
                }
                cpu::keep_order();
            }};
        }
        $tables.lanes.iter_mut().for_each(|lane| lane.candidate_offset = 0);
        for _ in 0..$steps {
            probe!(0);
            compare!(2);
            probe!(1);
            compare!(3);
            probe!(2);
            compare!(0);
            probe!(3);
            compare!(1);
        }
        compare!(2);
        compare!(3);
    };
}
const _: () = assert!(LANES == 4);

/// What one lane has done in a round.
pub struct Round<'a> {
    /// All of the lane's input, with any primer.
    pub input: &'a [u8],
    pub matches: &'a [RawMatch],
    /// The lane's mark at the end of the round.
    pub end: u32,
}

pub struct LaneParser<'a, const TWICE: bool> {
    tables: &'a mut Tables,
    primer: &'a [u8],
    primer_shift: u32,
    /// For each lane, a staging buffer: a copy of the primer, followed by the lane's latest primed
    /// input.
    stages: &'a mut [Buffer; LANES],
    /// Each lane's input, or `None` if the input is primed, and so is in `stages`.
    inputs: [Option<&'a [u8]>; LANES],
}

impl<'a, const TWICE: bool> LaneParser<'a, TWICE> {
    /// Makes a parser with every lane idle, and indexes the primer, which may be empty.
    pub fn new(tables: &'a mut Tables, stages: &'a mut [Buffer; LANES], primer: &'a [u8]) -> Self {
        for (lane, stage) in tables.lanes.iter_mut().zip(&mut *stages) {
            (lane.start, lane.limit, lane.mark) = (0, 0, 0);
            stage.clear();
            stage.extend(primer);
        }
        let primer_shift = primer::index(primer, &mut tables.primer);
        LaneParser { tables, primer, primer_shift, stages, inputs: [Some(&[]); LANES] }
    }

    /// Gives a lane an input and an empty dictionary of about this many `slots`. The first byte is
    /// taken at once, as a literal.
    pub fn start(&mut self, index: usize, input: &'a [u8], slots: usize) {
        self.inputs[index] = Some(input);
        self.start_at(index, LITERAL, slots, NO_PRIMER);
        let lane = &mut self.tables.lanes[index];
        lane.short.add_first(Key::short(input.word(0)), lane.shift);
        if TWICE {
            lane.long.add_first(Key::long(input.word(0)), lane.shift);
        }
    }

    /// Like [`LaneParser::start`], for an input that comes after the primer. Its first byte is not
    /// taken as a literal, since it may start a match.
    pub fn start_primed(&mut self, index: usize, input: &[u8], slots: usize) {
        self.stages[index].truncate(self.primer.len());
        self.stages[index].extend(input);
        self.inputs[index] = None;
        self.start_at(index, self.primer.len() as u32, slots, self.primer_shift);
    }

    /// Clears a lane's hash tables, and points the lane at `mark` in its input. This establishes
    /// the invariant of `step.rs`, which the unchecked steps rely on.
    fn start_at(&mut self, index: usize, mark: u32, slots: usize, primer_shift: u32) {
        let start = self.input(index).as_ptr().expose_provenance();
        let len = self.input(index).len();
        assert!((1..=len).contains(&place_of(mark)) && len < 1 << PLACE_BITS);
        let lane = &mut self.tables.lanes[index];
        let slots = slots.clamp(MIN_SLOTS, SLOTS).next_power_of_two();
        lane.short.reset(slots);
        if TWICE {
            lane.long.reset(slots);
        }
        lane.start = start;
        lane.limit = start + len.saturating_sub(WINDOW);
        lane.last_offset = 1usize.wrapping_neg();
        lane.mark = mark;
        lane.shift = Key::shift_for(slots);
        lane.primer_shift = primer_shift;
    }

    /// All of a lane's input, with any primer.
    pub fn input(&self, index: usize) -> &[u8] {
        self.inputs[index].unwrap_or(&self.stages[index])
    }

    /// How many bytes of its input a lane has left.
    pub fn left(&self, index: usize) -> usize {
        self.input(index).len() - place_of(self.tables.lanes[index].mark)
    }

    /// Skips up to `len` bytes without searching, and returns how many. They become literals.
    pub fn skip(&mut self, index: usize, len: usize) -> usize {
        let len = len.min(self.left(index));
        take_literals(&mut self.tables.lanes[index], len);
        len
    }

    /// Takes `steps` steps in every lane. A lane that reaches its limit, [`WINDOW`] bytes before
    /// the end of its input, then parses the rest alone, with bounds checks.
    pub fn round(&mut self, steps: usize) -> [Round<'_>; LANES] {
        let primed = (0..LANES).filter(|&index| self.inputs[index].is_none());
        match primed.map(|index| self.stages[index].len() - self.primer.len()).min() {
            None => self.round_with::<0>(steps),
            Some(..=MOSTLY_PRIMER) => self.round_with::<PLACES>(steps),
            Some(_) => self.round_with::<1>(steps),
        }
    }

    fn round_with<const PRIMED: usize>(&mut self, steps: usize) -> [Round<'_>; LANES] {
        assert!(steps <= MAX_ROUND);
        self.tables.lanes.iter_mut().for_each(|lane| lane.matches = 0);
        self.run::<PRIMED>(steps);

        let Tables { lanes, primer, .. } = &mut *self.tables;
        let mut lanes = lanes.iter_mut();
        std::array::from_fn(|index| {
            let lane = lanes.next().expect("the array has one round for each lane");
            let input = self.inputs[index].unwrap_or(&self.stages[index]);
            if !is_below_limit(lane) {
                while place_of(lane.mark) + SHORTEST_MATCH <= input.len() {
                    step::probe::<TWICE, PRIMED>(lane, primer, input);
                    step::compare(lane, input);
                }
                take_literals(lane, input.len() - place_of(lane.mark));
            }
            Round { input, matches: &lane.found[..lane.matches], end: lane.mark }
        })
    }

    fn run<const PRIMED: usize>(&mut self, steps: usize) {
        #[cfg(target_arch = "x86_64")]
        if cpu::has_avx2() {
            #[allow(unsafe_code)]
            // SAFETY: `has_avx2` has just found AVX2, BMI1 and BMI2, which `run_x86` enables.
            return unsafe { self.run_x86::<PRIMED>(steps) };
        }
        self.run_portable::<PRIMED>(steps);
    }

    #[inline(never)]
    #[allow(unsafe_code)]
    fn run_portable<const PRIMED: usize>(&mut self, steps: usize) {
        use super::step_unchecked::{compare, probe};

        let tables = &mut *self.tables;
        take_steps!(tables, steps, INDEX => is_below_limit(&tables.lanes[INDEX]),
            // SAFETY: `take_steps!` probes only if `is_below_limit` holds, which is false for an
            // idle lane. So `start_at` has set up the invariant for this input, and steps keep it.
            unsafe { probe::<TWICE, PRIMED>(&mut tables.lanes[INDEX], &tables.primer) },
            // SAFETY: `take_steps!` compares only if `candidate_offset` is not 0, which is so only
            // when this lane's last action was a probe.
            unsafe { compare(&mut tables.lanes[INDEX]) }
        );
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,bmi1,bmi2")]
    #[allow(unsafe_code, unused_assignments)]
    fn run_x86<const PRIMED: usize>(&mut self, steps: usize) {
        use super::step_x86::{compare, probe};

        let tables = &mut *self.tables;
        tables.constants = step::CONSTANTS;
        let mut places = tables.lanes.each_ref().map(|lane| lane.start + place_of(lane.mark));
        take_steps!(tables, steps, INDEX => places[INDEX] < tables.lanes[INDEX].limit,
            // SAFETY: `take_steps!` probes only below the lane's limit, so the invariant holds as
            // in `run_portable`. The constants are set above. `round_with` zeroes `matches` and
            // asserts `steps <= MAX_ROUND`, so `matches` stays below `NUMBERS`.
            places[INDEX] = unsafe { probe::<TWICE, PRIMED, INDEX>(tables, places[INDEX]) },
            // SAFETY: `take_steps!` compares only if `candidate_offset` is not 0, which is so only
            // when this lane's last action was a probe.
            places[INDEX] = unsafe { compare::<INDEX>(tables, places[INDEX]) }
        );
    }
}

#[inline(always)]
fn is_below_limit(lane: &Lane) -> bool {
    lane.start + place_of(lane.mark) < lane.limit
}

fn take_literals(lane: &mut Lane, count: usize) {
    lane.mark = lane.mark.wrapping_add(LITERAL.wrapping_mul(count as u32));
}
