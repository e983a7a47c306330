//! LZ4's frame format. Each block is a frame.

use std::io::{self, BufRead, Read, Write};

use lz4_flex::frame::{BlockSize, FrameDecoder, FrameEncoder, FrameInfo};

use super::coder::{Coder, CompressedBlock, Compressor, Unchanged};
use super::streams::{Decoder, Input};
use crate::error::{Error, Result};

const MAGIC: [u8; 4] = [0x04, 0x22, 0x4D, 0x18];
/// A frame of the first format, which Linux's kernels use, has no end but the input's.
const LEGACY_MAGIC: [u8; 4] = [0x02, 0x21, 0x4C, 0x18];

pub fn has_frame(start: &[u8]) -> bool {
    start.starts_with(&MAGIC) || start.starts_with(&LEGACY_MAGIC)
}

/// Whether a frame starts that both LZ4 and zstd skip.
pub fn is_skippable(start: &[u8]) -> bool {
    matches!(start, [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..])
}

pub static CODER: Coder = Coder {
    decoder: |mut input, _| {
        if !is_skippable(input.peek()?) {
            let may_end = input.peek()?.starts_with(&LEGACY_MAGIC);
            return Ok(Box::new(FrameDecoder::new(Frame { input, may_end })));
        }
        let (mut frame, mut head) = (Frame { input, may_end: false }, [[0; 4]; 2]);
        frame.read_exact(head.as_flattened_mut())?;
        io::copy(&mut (&mut frame).take(u32::from_le_bytes(head[1]).into()), &mut io::sink())?;
        Ok(Box::new(Skipped(frame.input)))
    },
    compressor: |_| Ok(Box::new(Frames)),
    joiner: |_, _| Ok(Box::new(Unchanged)),
};

/// The crate takes the end of its input, between two blocks, for the end of the frame.
struct Frame {
    input: Input,
    may_end: bool,
}

impl Read for Frame {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.may_end && !buffer.is_empty() && self.input.fill_buf()?.is_empty() {
            return Err(Error::truncated("the compressed data ends too soon").into());
        }
        self.input.read(buffer)
    }
}

impl Decoder for FrameDecoder<Frame> {
    fn into_rest(self: Box<Self>) -> Input {
        self.into_inner().input
    }
}

struct Skipped(Input);

impl Read for Skipped {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Ok(0)
    }
}

impl Decoder for Skipped {
    fn into_rest(self: Box<Self>) -> Input {
        self.0
    }
}

struct Frames;

impl Compressor for Frames {
    fn compress(&mut self, input: &[u8]) -> Result<CompressedBlock> {
        let info = FrameInfo::new().block_size(BlockSize::Max1MB).content_checksum(true);
        let mut encoder = FrameEncoder::with_frame_info(info, Vec::with_capacity(input.len() / 2));
        encoder.write_all(input)?;
        Ok(CompressedBlock {
            bytes: encoder.finish().map_err(io::Error::from)?,
            ..CompressedBlock::default()
        })
    }
}
