//! Takes steps in four inputs at once.
//!
//! A step waits for its hash table, and then for its candidate's bytes. With independent inputs in
//! *lanes* of one loop, those waits overlap. The loop runs in *rounds*, each short enough for a mark
//! to tell its steps apart.

use std::hint::cold_path;

use super::step::{LONG_MULTIPLIER, Lane, NUMBERS, PLACE_BITS, ParseCursor, RawMatch, WINDOW};
use super::step::{SLOTS, step};

/// Three were slower. More hide more waits, but add as many by crowding the cache.
pub const LANES: usize = 4;
/// The most steps in a round, before those that a lane takes alone at the end of its input.
pub const MAX_ROUND: usize = NUMBERS - WINDOW;
const MIN_SLOTS: usize = 1 << 10;

/// What one lane has done in a round.
pub struct Round<'a> {
    /// The mark of the input's first byte, had that been the round's first step.
    pub origin: u32,
    pub steps: usize,
    /// Where in the input it has got to.
    pub end: usize,
    pub matches: &'a [RawMatch],
}

pub struct LaneParser<'a, const TWICE: bool> {
    lanes: &'a mut [Lane; LANES],
    inputs: [&'a [u8]; LANES],
    cursors: [ParseCursor; LANES],
    /// The number of the next round's first step, as it is in a mark.
    number: u32,
}

impl<'a, const TWICE: bool> LaneParser<'a, TWICE> {
    /// Every lane starts out idle.
    pub fn new(lanes: &'a mut [Lane; LANES]) -> Self {
        for lane in &mut *lanes {
            (lane.limit, lane.one, lane.long_multiplier) = (0, 1, LONG_MULTIPLIER);
        }
        LaneParser { lanes, inputs: [&[]; LANES], cursors: <_>::default(), number: 0 }
    }

    /// Gives a lane an input and an empty dictionary of about this many `slots`. The first byte is
    /// a literal, which counts as the step before the next round. Every slot starts as its entry.
    pub fn start(&mut self, index: usize, input: &'a [u8], slots: usize) {
        assert!((1..=1 << PLACE_BITS).contains(&input.len()));
        let lane = &mut self.lanes[index];
        let start = input.as_ptr().expose_provenance();
        let slots = slots.clamp(MIN_SLOTS, SLOTS).next_power_of_two();
        let first = (start as u32).wrapping_add(self.number).wrapping_sub(1 << PLACE_BITS);
        lane.short_keys[..slots].fill(first);
        if TWICE {
            lane.long_keys[..slots].fill(first);
        }
        (lane.mask, lane.limit) = (slots - 1, start + input.len().saturating_sub(WINDOW));
        lane.last_offset = 1usize.wrapping_neg();
        (self.inputs[index], self.cursors[index].place) = (input, start + 1);
    }

    /// How many bytes of its input a lane has left.
    pub fn left(&self, index: usize) -> usize {
        self.inputs[index].as_ptr_range().end.addr().saturating_sub(self.cursors[index].place)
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
        assert!(steps <= MAX_ROUND);
        for (lane, cursor) in self.lanes.iter_mut().zip(&mut self.cursors) {
            (lane.idle, cursor.matches) = (0, 0);
        }
        let first = self.number;
        let number_after = |steps: usize| first.wrapping_add((steps as u32) << PLACE_BITS);
        self.run_until(number_after(steps));

        let mut lanes = self.lanes.iter_mut().zip(&mut self.cursors).zip(self.inputs);
        std::array::from_fn(|_| {
            let ((lane, cursor), input) = lanes.next().expect("there is one of each for a lane");
            let start = input.as_ptr().addr();
            let mut steps = steps - lane.idle;
            while !input.is_empty() && (lane.limit..start + input.len()).contains(&cursor.place) {
                *cursor = step::<TWICE>(lane, input, *cursor, number_after(steps));
                steps += 1;
            }
            let origin = first.wrapping_add(start as u32);
            let end = cursor.place.saturating_sub(start);
            Round { origin, steps, end, matches: &lane.found[..cursor.matches] }
        })
    }

    fn run_until(&mut self, end: u32) {
        #[cfg(target_arch = "x86_64")]
        if crate::codec::cpu::has_avx2() {
            #[allow(unsafe_code)]
            // SAFETY: the CPU has both features.
            return unsafe { self.run_x86(end) };
        }
        while self.number != end {
            let lanes = self.lanes.iter_mut().zip(&mut self.cursors);
            for ((lane, cursor), input) in lanes.zip(self.inputs) {
                if is_busy(lane, *cursor) {
                    *cursor = step::<TWICE>(lane, input, *cursor, self.number);
                }
            }
            self.number = self.number.wrapping_add(1 << PLACE_BITS);
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,bmi1")]
    #[allow(unsafe_code)]
    fn run_x86(&mut self, end: u32) {
        use super::step_x86::step;

        let (lanes, mut cursors, mut number) = (&mut *self.lanes, self.cursors, self.number);
        macro_rules! step_in {
            ($($index:literal),*) => {$(
                if is_busy(&mut lanes[$index], cursors[$index]) {
                    // SAFETY: the lane is below its limit, so `start` has given it an input and set
                    // up the invariant, which steps keep. A round has fewer than `NUMBERS` steps.
                    cursors[$index] = unsafe { step::<TWICE, $index, LANES>(lanes, cursors[$index], number) };
                }
            )*};
        }
        while number != end {
            step_in!(0, 1, 2, 3);
            number = number.wrapping_add(1 << PLACE_BITS);
        }
        (self.cursors, self.number) = (cursors, number);
    }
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
