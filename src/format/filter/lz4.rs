//! LZ4's frame format. stook writes each block of the input as a frame of its own.
//!
//! Frames are parsed here, and not by `lz4_flex`, whose reader stops at an empty block and refuses
//! a full-sized block in a legacy frame.

use std::hash::Hasher;
use std::io::{self, Read, Write};

use lz4_flex::block::decompress_into_with_dict;
use lz4_flex::frame::{BlockSize, FrameEncoder, FrameInfo};
use twox_hash::XxHash32;

use super::coder::{CompressedBlock, FilterCoder, Unchanged};
use super::streams::{Decoder, PeekReader};
use crate::codec::Buffer;
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::as_damage;

const MAGIC: [u8; 4] = [0x04, 0x22, 0x4D, 0x18];
/// A legacy frame, as Linux kernels use, has no end mark.
const LEGACY_MAGIC: [u8; 4] = [0x02, 0x21, 0x4C, 0x18];

const LEGACY_BLOCK: usize = 8 << 20;
/// The most bytes that a legacy block can take in the file, which is when it does not compress.
const MAX_LEGACY_STORED: u32 = (LEGACY_BLOCK + LEGACY_BLOCK / 255 + 16) as u32;
/// A block may refer this far back into the blocks before it.
const HISTORY: usize = 64 << 10;

// The flags of a frame.
const INDEPENDENT_BLOCKS: u8 = 0x20;
const BLOCK_CHECKSUMS: u8 = 0x10;
const CONTENT_SIZE: u8 = 0x08;
const CONTENT_CHECKSUM: u8 = 0x04;
const DICTIONARY_ID: u8 = 0x01;
/// The flag in a block's size field which says that the block is not compressed.
const IS_RAW: u32 = 1 << 31;

pub fn has_frame(start: &[u8]) -> bool {
    start.starts_with(&MAGIC) || start.starts_with(&LEGACY_MAGIC)
}

/// Whether `start` begins a skippable frame, which LZ4 and zstd share.
pub fn is_skippable(start: &[u8]) -> bool {
    matches!(start, [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..])
}

pub static CODER: FilterCoder = FilterCoder {
    decoder: |input, _| Ok(Box::new(Frame::open(input)?)),
    compressor: |_| Ok(Box::new(compress)),
    joiner: |_, _| Ok(Box::new(Unchanged)),
};

/// Decodes one frame.
struct Frame {
    input: PeekReader,
    /// The frame's flags. A legacy frame has none.
    flags: Option<u8>,
    max_block: usize,
    recorded_len: Option<u64>,
    has_ended: bool,
    stored: Buffer,
    history: Vec<u8>,
    /// The block that was decoded last. `given` counts the bytes of it that have been read.
    block: Buffer,
    given: usize,
    /// The checksum and the length of all that the frame has decoded to so far.
    hasher: XxHash32,
}

fn take<const N: usize>(input: &mut PeekReader) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map_err(as_damage).map(|()| bytes)
}

fn check(holds: bool) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::damaged("its LZ4 data fails a check")) }
}

impl Frame {
    fn open(mut input: PeekReader) -> Result<Frame> {
        let magic = take(&mut input)?;
        let mut frame = Frame {
            input,
            flags: None,
            max_block: LEGACY_BLOCK,
            recorded_len: None,
            has_ended: is_skippable(&magic),
            stored: Buffer::default(),
            history: Vec::new(),
            block: Buffer::default(),
            given: 0,
            hasher: XxHash32::with_seed(0),
        };
        match magic {
            MAGIC => frame.read_descriptor()?,
            LEGACY_MAGIC => {}
            _ if is_skippable(&magic) => {
                let len = u32::from_le_bytes(take(&mut frame.input)?).into();
                if io::copy(&mut frame.input.by_ref().take(len), &mut io::sink())? < len {
                    return Err(as_damage(io::ErrorKind::UnexpectedEof.into()));
                }
            }
            _ => return Err(Error::damaged("it does not start as LZ4 does")),
        }
        Ok(frame)
    }

    fn read_descriptor(&mut self) -> Result<()> {
        let [flags, sizes] = take(&mut self.input)?;
        let len = (flags & CONTENT_SIZE != 0).then(|| take::<8>(&mut self.input)).transpose()?;
        let dictionary =
            (flags & DICTIONARY_ID != 0).then(|| take::<4>(&mut self.input)).transpose()?;
        let descriptor = Vec::from_iter(
            [flags, sizes]
                .into_iter()
                .chain(len.into_iter().flatten())
                .chain(dictionary.into_iter().flatten()),
        );
        check(take(&mut self.input)? == [(XxHash32::oneshot(0, &descriptor) >> 8) as u8])?;
        if flags & 0xC2 != 0x40 || sizes & 0xCF != 0x40 || dictionary.is_some() {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "it needs a dictionary, or a later version of LZ4",
            ));
        }
        (self.flags, self.max_block) = (Some(flags), 1 << (8 + 2 * (sizes >> 4)));
        self.recorded_len = len.map(u64::from_le_bytes);
        Ok(())
    }

    fn has(&self, flag: u8) -> bool {
        self.flags.is_some_and(|flags| flags & flag != 0)
    }

    /// Reads the next block's size field, which includes `IS_RAW`. Returns `None` at the frame's
    /// end.
    fn next_size(&mut self) -> Result<Option<u32>> {
        if self.flags.is_some() {
            return Ok(Some(u32::from_le_bytes(take(&mut self.input)?)).filter(|&size| size != 0));
        }
        let next = self.input.peek()?;
        match next.first_chunk().map(|size| u32::from_le_bytes(*size)) {
            // The Linux kernel's build appends the uncompressed length after the last block.
            Some(len) if next.len() == 4 && len == self.hasher.total_len_32() => {
                take::<4>(&mut self.input).map(|_| None)
            }
            // Padding, or the magic number of the next frame.
            Some(size) if size == 0 || size > MAX_LEGACY_STORED => Ok(None),
            None if next.is_empty() => Ok(None),
            _ => Ok(Some(u32::from_le_bytes(take(&mut self.input)?))),
        }
    }

    fn next_block(&mut self) -> Result<()> {
        self.block.clear();
        self.given = 0;
        let Some(size) = self.next_size()? else {
            self.has_ended = true;
            check(self.recorded_len.is_none_or(|len| len == self.hasher.total_len()))?;
            return check(
                !self.has(CONTENT_CHECKSUM)
                    || take(&mut self.input)? == self.hasher.finish_32().to_le_bytes(),
            );
        };
        let len = (size & !IS_RAW) as usize;
        check(len <= self.max_block || self.flags.is_none())?;
        self.stored.clear();
        self.input.read_exact(self.stored.spare(len)).map_err(as_damage)?;
        self.stored.advance(len);
        check(
            !self.has(BLOCK_CHECKSUMS)
                || take(&mut self.input)? == XxHash32::oneshot(0, &self.stored).to_le_bytes(),
        )?;
        if size & IS_RAW != 0 {
            std::mem::swap(&mut self.block, &mut self.stored);
        } else {
            // LZ4 expands each byte of a block to at most 255 bytes.
            let room = self.block.spare(self.max_block.min(255 * len));
            let decoded = decompress_into_with_dict(&self.stored, room, &self.history);
            check(decoded.is_ok())?;
            self.block.advance(decoded.unwrap_or(0));
        }
        self.hasher.write(&self.block);
        if self.flags.is_some() && !self.has(INDEPENDENT_BLOCKS) {
            self.history.extend(&self.block[self.block.len().saturating_sub(HISTORY)..]);
            self.history.drain(..self.history.len().saturating_sub(HISTORY));
        }
        Ok(())
    }
}

impl Read for Frame {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.given == self.block.len() && !self.has_ended {
            self.next_block()?;
        }
        (&self.block[self.given..]).read(buffer).inspect(|len| self.given += len)
    }
}

impl Decoder for Frame {
    fn into_rest(self: Box<Self>) -> PeekReader {
        self.input
    }
}

fn compress(input: &[u8]) -> Result<CompressedBlock> {
    let info = FrameInfo::new().block_size(BlockSize::Max1MB).content_checksum(true);
    let mut encoder = FrameEncoder::with_frame_info(info, Vec::with_capacity(input.len() / 2));
    encoder.write_all(input)?;
    let bytes = encoder.finish().map_err(io::Error::from)?;
    Ok(CompressedBlock { bytes, ..CompressedBlock::default() })
}
