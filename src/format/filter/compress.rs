//! Unix compress. One dictionary runs through the stream, so the joiner does all the work.

use std::io::{self, Write};

use super::coder::{Coder, CompressedBlock, Joiner, Unchanged};
use super::streams::{Decoder, Input};
use crate::codec::Buffer;
use crate::error::Result;
use crate::format::classic::{Encoder, Trace, z};

pub static CODER: Coder = Coder {
    decoder: |input, _| Ok(Box::new(z::Decoder::new(input)?)),
    compressor: |_| Ok(Box::new(Unchanged)),
    joiner: |_, _| Ok(Box::new(Stream(z::Z::new(16), Buffer::default()))),
};

impl Decoder for z::Decoder<Input> {
    /// The stream has no end but the input's.
    fn into_rest(self: Box<Self>) -> Input {
        Input::new(Box::new(io::empty()))
    }
}

struct Stream(z::Z, Buffer);

impl Joiner for Stream {
    fn join(&mut self, block: CompressedBlock, out: &mut dyn Write) -> Result<()> {
        self.1.clear();
        self.0.feed(&block.bytes, &mut self.1, &mut Trace::default())?;
        Ok(out.write_all(&self.1)?)
    }

    fn finish(&mut self, out: &mut dyn Write) -> Result<()> {
        self.1.clear();
        self.0.finish(&mut self.1, &mut Trace::default())?;
        Ok(out.write_all(&self.1)?)
    }
}
