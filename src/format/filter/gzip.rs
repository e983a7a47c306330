//! gzip. All blocks go into one gzip member, since some readers stop at the end of the first
//! member.

use std::io::Write;

use flate2::bufread::GzDecoder;

use super::coder::{CompressedBlock, FilterCoder, Joiner};
use super::streams::{Decoder, PeekReader};
use crate::error::Result;
use crate::format::deflate::{self, Deflater};

pub const MAGIC: [u8; 2] = [0x1F, 0x8B];
/// The gzip header: the method is DEFLATE, there is no name or time, and the system is Unix.
const HEADER: [u8; 10] = [MAGIC[0], MAGIC[1], 8, 0, 0, 0, 0, 0, 0, 3];

pub static CODER: FilterCoder = FilterCoder {
    decoder: |input, _| Ok(Box::new(GzDecoder::new(input))),
    compressor: |level| Ok(Box::new(move |input: &[u8]| compress(input, level))),
    joiner: |_, _| Ok(Box::<GzipJoiner>::default()),
};

impl Decoder for GzDecoder<PeekReader> {
    fn into_rest(self: Box<Self>) -> PeekReader {
        self.into_inner()
    }
}

fn compress(input: &[u8], level: u32) -> Result<CompressedBlock> {
    let mut block = CompressedBlock { input_len: input.len() as u64, ..CompressedBlock::default() };
    block.crc.update(input);
    Deflater::new(level).compress(input, false, &mut block.bytes);
    Ok(block)
}

#[derive(Default)]
struct GzipJoiner {
    has_header: bool,
    crc: crc32fast::Hasher,
    len: u64,
}

impl Joiner for GzipJoiner {
    fn join(&mut self, block: CompressedBlock, out: &mut dyn Write) -> Result<()> {
        if !std::mem::replace(&mut self.has_header, true) {
            out.write_all(&HEADER)?;
        }
        self.crc.combine(&block.crc);
        self.len += block.input_len;
        Ok(out.write_all(&block.bytes)?)
    }

    fn finish(&mut self, out: &mut dyn Write) -> Result<()> {
        let mut last = CompressedBlock::default();
        deflate::store(b"", true, &mut last.bytes);
        let trailer = [self.crc.clone().finalize(), self.len as u32];
        last.bytes.extend(trailer.map(u32::to_le_bytes).as_flattened());
        self.join(last, out)
    }
}
