//! Zstandard. stook writes each block of the input as a frame of its own.

use zstd::zstd_safe::{self, CCtx, CParameter};

use super::coder::{CompressedBlock, Compressor, FilterCoder, Unchanged};
use super::zstd_decoder::{ZstdDecoder, convert};
use super::zstd_frames::ParallelDecoder;
use crate::error::{Error, Result};

pub static CODER: FilterCoder = FilterCoder {
    decoder: |input, threads| {
        let direct = ZstdDecoder::new(input)?;
        Ok(if threads > 1 {
            Box::new(ParallelDecoder::new(direct, threads))
        } else {
            Box::new(direct)
        })
    },
    compressor: |level| {
        let mut context = CCtx::try_create().ok_or_else(Error::out_of_memory)?;
        context.set_parameter(CParameter::CompressionLevel(level as i32)).map_err(convert)?;
        context.set_parameter(CParameter::ChecksumFlag(true)).map_err(convert)?;
        Ok(Box::new(context))
    },
    joiner: |_, _| Ok(Box::new(Unchanged)),
};

impl Compressor for CCtx<'static> {
    fn compress(&mut self, input: &[u8]) -> Result<CompressedBlock> {
        let mut bytes = Vec::with_capacity(zstd_safe::compress_bound(input.len()));
        self.compress2(&mut bytes, input).map_err(convert)?;
        Ok(CompressedBlock { bytes, ..CompressedBlock::default() })
    }
}
