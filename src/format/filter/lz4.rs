//! LZ4's frame format. Each block is a frame.

use std::io::{self, BufRead, Read, Write};

use lz4_flex::frame::{BlockSize, FrameDecoder, FrameEncoder, FrameInfo};

use super::coder::{CompressedBlock, FilterCoder, Unchanged};
use super::streams::{Decoder, PeekReader};
use crate::error::{Error, Result};

const MAGIC: [u8; 4] = [0x04, 0x22, 0x4D, 0x18];
/// A legacy frame, as Linux kernels use, has no end marker, so it takes all of the input.
const LEGACY_MAGIC: [u8; 4] = [0x02, 0x21, 0x4C, 0x18];

pub fn has_frame(start: &[u8]) -> bool {
    start.starts_with(&MAGIC) || start.starts_with(&LEGACY_MAGIC)
}

/// Whether `start` begins a skippable frame, which LZ4 and zstd share.
pub fn is_skippable(start: &[u8]) -> bool {
    matches!(start, [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..])
}

pub static CODER: FilterCoder = FilterCoder {
    decoder: |mut input, _| {
        if !is_skippable(input.peek()?) {
            let may_end = input.peek()?.starts_with(&LEGACY_MAGIC);
            return Ok(Box::new(FrameDecoder::new(FrameInput { input, may_end })));
        }
        let mut frame = FrameInput { input, may_end: false };
        let mut head = [[0; 4]; 2];
        frame.read_exact(head.as_flattened_mut())?;
        let mut skipped = frame.take(u32::from_le_bytes(head[1]).into());
        io::copy(&mut skipped, &mut io::sink())?;
        Ok(Box::new(skipped))
    },
    compressor: |_| Ok(Box::new(compress)),
    joiner: |_, _| Ok(Box::new(Unchanged)),
};

/// Reports truncation. The crate would take an end of input between blocks for the frame's end.
struct FrameInput {
    input: PeekReader,
    may_end: bool,
}

impl Read for FrameInput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.may_end && !buffer.is_empty() && self.input.fill_buf()?.is_empty() {
            return Err(Error::truncated("the compressed data ends too soon").into());
        }
        self.input.read(buffer)
    }
}

impl Decoder for FrameDecoder<FrameInput> {
    fn into_rest(self: Box<Self>) -> PeekReader {
        self.into_inner().input
    }
}

/// A skippable frame that has been read to its end, and so gives no bytes.
impl Decoder for io::Take<FrameInput> {
    fn into_rest(self: Box<Self>) -> PeekReader {
        self.into_inner().input
    }
}

fn compress(input: &[u8]) -> Result<CompressedBlock> {
    let info = FrameInfo::new().block_size(BlockSize::Max1MB).content_checksum(true);
    let mut encoder = FrameEncoder::with_frame_info(info, Vec::with_capacity(input.len() / 2));
    encoder.write_all(input)?;
    let bytes = encoder.finish().map_err(io::Error::from)?;
    Ok(CompressedBlock { bytes, ..CompressedBlock::default() })
}
