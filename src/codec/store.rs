//! `store`: the bytes as they are.

use super::{Buffer, Coder, DecodeError};

pub struct Store;

/// Replaces the stream at `out[start..]` by its `input`, unless the stream is shorter. A stream as
/// long as its input is therefore always a plain copy.
pub fn if_no_smaller(input: &[u8], out: &mut Buffer, start: usize) {
    if out.len() - start >= input.len() {
        out.truncate(start);
        out.extend(input);
    }
}

impl Coder for Store {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        out.extend(input);
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        if stream.len() != out.len() {
            return Err(DecodeError::WrongSize);
        }
        out.copy_from_slice(stream);
        Ok(())
    }
}
