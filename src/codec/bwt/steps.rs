//! What the encoder does with a short input, for `explain`.

use super::repeats::{Repeat, each_repeat};
use super::runs::RunStep;
use super::{Bwt, MIN_REPEAT, STORED, glance};
use crate::codec::{Buffer, Coder, DecodeError};

#[derive(Default)]
pub struct Steps {
    pub repeats: Vec<Repeat>,
    /// The input without its repeats.
    pub rest: Vec<u8>,
    /// The transform of the rest, unless that looks like noise.
    pub sorted: Option<Vec<u8>>,
    pub runs: Vec<RunStep>,
    /// Whether the stream stores `rest` uncompressed, in place of the runs.
    pub is_stored: bool,
}

impl Bwt {
    /// Appends the stream for `input`, and returns the result of each stage of encoding it. The
    /// input must be short enough for one block and one lane.
    pub fn encode_with_steps(
        &mut self,
        input: &[u8],
        out: &mut Buffer,
    ) -> Result<Steps, DecodeError> {
        let mut steps = Steps::default();
        self.take_repeats_out(input, MIN_REPEAT);
        each_repeat(&self.repeats, input.len(), |repeat| steps.repeats.push(repeat))?;
        steps.rest = self.rest.to_vec();
        if input.is_empty() {
            steps.sorted = Some(Vec::new());
        } else if !glance::is_all_noise(&self.rest) {
            self.sorter.sort(&mut self.rest).ok_or(DecodeError::OutOfMemory)?;
            steps.runs = self.runs.steps(&self.rest);
            steps.sorted = Some(self.rest.to_vec());
        }
        self.encode(input, out);
        steps.is_stored =
            !input.is_empty() && out.ends_with(&[&[STORED], &steps.rest[..]].concat());
        Ok(steps)
    }
}
