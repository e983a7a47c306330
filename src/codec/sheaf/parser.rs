//! Takes steps in four inputs at once.
//!
//! A step waits for its hash table, and then for its candidate's bytes. With independent inputs in
//! *lanes* of one loop, those waits overlap. The loop runs in *rounds*, each short enough for a mark
//! to tell its steps apart.

use std::hint::cold_path;

use super::primer;
use super::step::{LANES, LONG_MULTIPLIER, Lane, NUMBERS, PLACE_BITS, ParseCursor, RawMatch};
use super::step::{SLOTS, Tables, WINDOW, step};
use crate::codec::Buffer;

/// The most steps in a round, before those that a lane takes alone at the end of its input.
pub const MAX_ROUND: usize = NUMBERS - WINDOW;
const MIN_SLOTS: usize = 1 << 10;

/// Repeats `$work` for each lane, with its index as a constant, so that its cursor can stay in registers.
macro_rules! in_each_lane {
    ($index:ident => $work:expr) => {
        in_each_lane!($index in 0 1 2 3 => $work)
    };
    ($index:ident in $($lane:literal)* => $work:expr) => {$({
        const $index: usize = $lane;
        $work
    })*};
}
const _: () = assert!(LANES == 4);

/// What one lane has done in a round.
pub struct Round<'a> {
    /// All of the lane's input, with any primer.
    pub input: &'a [u8],
    /// The mark of the input's first byte, had that been the round's first step.
    pub origin: u32,
    pub steps: usize,
    /// Where in the input it has got to.
    pub end: usize,
    pub matches: &'a [RawMatch],
}

pub struct LaneParser<'a, const TWICE: bool> {
    tables: &'a mut Tables,
    primer: &'a [u8],
    primer_mask: u32,
    /// For each lane, the primer and then its last primed input.
    stages: &'a mut [Buffer; LANES],
    /// `None` for one that is on its lane's stage.
    inputs: [Option<&'a [u8]>; LANES],
    cursors: [ParseCursor; LANES],
    /// The number of the next round's first step, as it is in a mark.
    number: u32,
}

impl<'a, const TWICE: bool> LaneParser<'a, TWICE> {
    /// Every lane starts out idle. The primer may be empty.
    pub fn new(tables: &'a mut Tables, stages: &'a mut [Buffer; LANES], primer: &'a [u8]) -> Self {
        for (lane, stage) in tables.lanes.iter_mut().zip(&mut *stages) {
            (lane.limit, lane.one, lane.long_multiplier) = (0, 1, LONG_MULTIPLIER);
            stage.clear();
            stage.extend(primer);
        }
        let primer_mask = primer::index(primer, &mut tables.primer_keys);
        LaneParser {
            tables,
            primer,
            primer_mask,
            stages,
            inputs: [Some(&[]); LANES],
            cursors: <_>::default(),
            number: 0,
        }
    }

    /// Gives a lane an input and an empty dictionary of about this many `slots`. The first byte is
    /// a literal, which counts as the step before the next round.
    pub fn start(&mut self, index: usize, input: &'a [u8], slots: usize) {
        self.inputs[index] = Some(input);
        self.start_at(index, 1, slots, 0);
    }

    /// The same for an input that comes after the primer, whose first byte takes a step like any other.
    pub fn start_primed(&mut self, index: usize, input: &[u8], slots: usize) {
        self.stages[index].truncate(self.primer.len());
        self.stages[index].extend(input);
        self.inputs[index] = None;
        self.start_at(index, self.primer.len(), slots, self.primer_mask);
    }

    /// Every slot starts as the input's first byte.
    fn start_at(&mut self, index: usize, at: usize, slots: usize, primer_mask: u32) {
        let (start, len) =
            (self.input(index).as_ptr().expose_provenance(), self.input(index).len());
        assert!((1..=len).contains(&at) && len <= 1 << PLACE_BITS);
        let lane = &mut self.tables.lanes[index];
        let slots = slots.clamp(MIN_SLOTS, SLOTS).next_power_of_two();
        let first = (start as u32).wrapping_add(self.number).wrapping_sub(1 << PLACE_BITS);
        lane.short_keys[..slots].fill(first);
        if TWICE {
            lane.long_keys[..slots].fill(first);
        }
        (lane.mask, lane.limit) = (slots - 1, start + len.saturating_sub(WINDOW));
        (lane.first_mark, lane.primer_mask) = (first, primer_mask);
        lane.last_offset = 1usize.wrapping_neg();
        self.cursors[index].place = start + at;
    }

    /// All of a lane's input, with any primer.
    pub fn input(&self, index: usize) -> &[u8] {
        self.inputs[index].unwrap_or(&self.stages[index])
    }

    /// How many bytes of its input a lane has left.
    pub fn left(&self, index: usize) -> usize {
        self.input(index).as_ptr_range().end.addr().saturating_sub(self.cursors[index].place)
    }

    /// Skips up to `len` bytes without searching, and returns how many. They become literals. The
    /// count is a multiple of [`NUMBERS`], so that marks stay right.
    pub fn skip(&mut self, index: usize, len: usize) -> usize {
        let len = len.min(self.left(index).saturating_sub(1)) / NUMBERS * NUMBERS;
        self.cursors[index].place += len;
        len
    }

    /// Takes `steps` steps in every lane. One that reaches its limit goes on alone to its end.
    pub fn round(&mut self, steps: usize) -> [Round<'_>; LANES] {
        match self.inputs.iter().any(Option::is_none) {
            true => self.round_with::<true>(steps),
            false => self.round_with::<false>(steps),
        }
    }

    fn round_with<const PRIMED: bool>(&mut self, steps: usize) -> [Round<'_>; LANES] {
        assert!(steps <= MAX_ROUND);
        for (lane, cursor) in self.tables.lanes.iter_mut().zip(&mut self.cursors) {
            (lane.idle, cursor.matches) = (0, 0);
        }
        let first = self.number;
        let number_after = |steps: usize| first.wrapping_add((steps as u32) << PLACE_BITS);
        self.run_until::<PRIMED>(number_after(steps));

        let (Tables { lanes, primer_keys }, inputs) =
            (&mut *self.tables, all_inputs(self.inputs, self.stages));
        let mut lanes = lanes.iter_mut().zip(&mut self.cursors).zip(inputs);
        std::array::from_fn(|_| {
            let ((lane, cursor), input) = lanes.next().expect("there is one of each for a lane");
            let start = input.as_ptr().addr();
            let mut steps = steps - lane.idle;
            while !input.is_empty() && (lane.limit..start + input.len()).contains(&cursor.place) {
                *cursor =
                    step::<TWICE, PRIMED>(lane, primer_keys, input, *cursor, number_after(steps));
                steps += 1;
            }
            let origin = first.wrapping_add(start as u32);
            let end = cursor.place.saturating_sub(start);
            Round { input, origin, steps, end, matches: &lane.found[..cursor.matches] }
        })
    }

    fn run_until<const PRIMED: bool>(&mut self, end: u32) {
        #[cfg(target_arch = "x86_64")]
        if crate::codec::cpu::has_avx2() {
            #[allow(unsafe_code)]
            // SAFETY: the CPU has both features.
            return unsafe { self.run_x86::<PRIMED>(end) };
        }
        self.run_portable::<PRIMED>(end);
    }

    #[inline(never)]
    #[allow(unsafe_code)]
    fn run_portable<const PRIMED: bool>(&mut self, end: u32) {
        use super::step_unchecked::step;

        let (Tables { lanes, primer_keys }, mut cursors, mut number) =
            (&mut *self.tables, self.cursors, self.number);
        while number != end {
            in_each_lane!(INDEX => if is_busy(&mut lanes[INDEX], cursors[INDEX]) {
                // SAFETY: the lane is below its limit, so `start_at` has set up the invariant for its input,
                // and steps keep it.
                cursors[INDEX] = unsafe { step::<TWICE, PRIMED>(&mut lanes[INDEX], primer_keys, cursors[INDEX], number) };
            });
            number = number.wrapping_add(1 << PLACE_BITS);
        }
        (self.cursors, self.number) = (cursors, number);
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,bmi1")]
    #[allow(unsafe_code)]
    fn run_x86<const PRIMED: bool>(&mut self, end: u32) {
        use super::step_x86::step;

        let (tables, mut cursors, mut number) = (&mut *self.tables, self.cursors, self.number);
        while number != end {
            in_each_lane!(INDEX => if is_busy(&mut tables.lanes[INDEX], cursors[INDEX]) {
                // SAFETY: as in `run_portable`. A round has fewer than `NUMBERS` steps.
                cursors[INDEX] = unsafe { step::<TWICE, PRIMED, INDEX>(tables, cursors[INDEX], number) };
            });
            number = number.wrapping_add(1 << PLACE_BITS);
        }
        (self.cursors, self.number) = (cursors, number);
    }
}

fn all_inputs<'a>(
    inputs: [Option<&'a [u8]>; LANES],
    stages: &'a [Buffer; LANES],
) -> [&'a [u8]; LANES] {
    std::array::from_fn(|index| inputs[index].unwrap_or(&stages[index]))
}

/// Whether a lane may take a step with the others. If not, the step is counted as idle.
#[inline(always)]
fn is_busy(lane: &mut Lane, cursor: ParseCursor) -> bool {
    if cursor.place >= lane.limit {
        cold_path();
        lane.idle += 1;
        return false;
    }
    true
}
