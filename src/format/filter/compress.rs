//! Unix compress. One dictionary runs through the stream, so the joiner does all the work.

use std::io::Write;

use super::coder::{CompressedBlock, FilterCoder, Joiner, Unchanged};
use super::streams::{Decoder, PeekReader};
use crate::codec::Buffer;
use crate::error::Result;
use crate::format::classic::{Encoder, Trace, z};

pub static CODER: FilterCoder = FilterCoder {
    decoder: |input, _| Ok(Box::new(z::Decoder::new(input)?)),
    compressor: |_| Ok(Box::new(Unchanged)),
    joiner: |_, _| {
        let mut joiner = ZJoiner { encoder: z::ZEncoder::new(16), unwritten: Buffer::default() };
        joiner.encoder.start(&mut joiner.unwritten, &mut Trace::default());
        Ok(Box::new(joiner))
    },
};

impl Decoder for z::Decoder<PeekReader> {
    /// The stream has no end marker, so it takes all of the input.
    fn into_rest(self: Box<Self>) -> PeekReader {
        PeekReader::empty()
    }
}

struct ZJoiner {
    encoder: z::ZEncoder,
    unwritten: Buffer,
}

impl Joiner for ZJoiner {
    fn join(&mut self, block: CompressedBlock, out: &mut dyn Write) -> Result<()> {
        self.encoder.feed(&block.bytes, &mut self.unwritten, &mut Trace::default())?;
        Ok(out.write_all(&self.unwritten).map(|()| self.unwritten.clear())?)
    }

    fn finish(&mut self, out: &mut dyn Write) -> Result<()> {
        self.encoder.finish(&mut self.unwritten, &mut Trace::default())?;
        Ok(out.write_all(&self.unwritten)?)
    }
}
