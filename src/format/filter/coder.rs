//! What each filter implements.

use std::io::Write;

use super::streams::{Decoder, PeekReader};
use crate::error::Result;

pub struct FilterCoder {
    pub(super) decoder: fn(PeekReader, threads: usize) -> Result<Box<dyn Decoder>>,
    pub(super) compressor: fn(level: u32) -> Result<Box<dyn Compressor>>,
    pub(super) joiner: fn(level: u32, threads: usize) -> Result<Box<dyn Joiner>>,
}

/// Compresses blocks on a worker thread.
pub trait Compressor: Send {
    fn compress(&mut self, input: &[u8]) -> Result<CompressedBlock>;
}

impl<F: FnMut(&[u8]) -> Result<CompressedBlock> + Send> Compressor for F {
    fn compress(&mut self, input: &[u8]) -> Result<CompressedBlock> {
        self(input)
    }
}

/// A block of the input, compressed as far as it can be without the other blocks.
#[derive(Default)]
pub struct CompressedBlock {
    pub(super) bytes: Vec<u8>,
    /// The CRC of the block's input, for a format that has one CRC for the whole stream.
    pub(super) crc: crc32fast::Hasher,
    pub(super) input_len: u64,
    /// Where each bzip2 block ends in `bytes`. One block of the input makes several of those.
    #[cfg(feature = "bzip2")]
    pub(super) ends: Vec<usize>,
}

/// Writes compressed blocks in order, with the format's header and trailer around them.
pub trait Joiner {
    fn join(&mut self, block: CompressedBlock, out: &mut dyn Write) -> Result<()> {
        Ok(out.write_all(&block.bytes)?)
    }

    /// An upper bound on how many of the bytes joined so far are still waiting to be compressed.
    fn backlog(&self) -> u64 {
        0
    }

    fn finish(&mut self, _out: &mut dyn Write) -> Result<()> {
        Ok(())
    }
}

/// A compressor or a joiner that passes its input through. As a compressor, it suits a filter whose
/// joiner does all the compression.
pub struct Unchanged;

impl Compressor for Unchanged {
    fn compress(&mut self, input: &[u8]) -> Result<CompressedBlock> {
        Ok(CompressedBlock { bytes: input.into(), ..CompressedBlock::default() })
    }
}

impl Joiner for Unchanged {}
