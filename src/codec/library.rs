//! Today's codecs, from their own libraries: `zstd`, `lz4` and `deflate`.

use super::{Buffer, Coder, DecodeError};

/// Each library is given the room that it says the worst input needs.
const HAS_ROOM: &str = "the output has room for the library's own bound";

fn check_size(decoded: Option<usize>, out: &[u8]) -> Result<(), DecodeError> {
    match decoded {
        Some(len) if len == out.len() => Ok(()),
        Some(_) => Err(DecodeError::WrongSize),
        None => Err(DecodeError::Invalid("the codec's library rejects the stream")),
    }
}

/// One LZ4 block.
pub struct Lz4;

impl Coder for Lz4 {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        let room = out.spare(lz4_flex::block::get_maximum_output_size(input.len()));
        let len = lz4_flex::block::compress_into(input, room).expect(HAS_ROOM);
        out.advance(len);
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        check_size(lz4_flex::block::decompress_into(stream, out).ok(), out)
    }
}

/// One Zstandard frame.
#[cfg(feature = "c-codecs")]
pub struct Zstd {
    level: i32,
    compressor: zstd::zstd_safe::CCtx<'static>,
    decompressor: zstd::zstd_safe::DCtx<'static>,
}

#[cfg(feature = "c-codecs")]
impl Zstd {
    pub fn new(level: u8) -> Zstd {
        Zstd { level: level.into(), compressor: <_>::default(), decompressor: <_>::default() }
    }
}

#[cfg(feature = "c-codecs")]
impl Coder for Zstd {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        let room = out.spare(zstd::zstd_safe::compress_bound(input.len()));
        let len = self.compressor.compress(room, input, self.level).expect(HAS_ROOM);
        out.advance(len);
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        check_size(self.decompressor.decompress(out, stream).ok(), out)
    }
}

/// One raw DEFLATE stream.
#[cfg(feature = "c-codecs")]
pub struct Deflate {
    compressor: libdeflater::Compressor,
    decompressor: libdeflater::Decompressor,
}

#[cfg(feature = "c-codecs")]
impl Deflate {
    pub fn new(level: u8) -> Deflate {
        let level = libdeflater::CompressionLvl::new(level.into());
        Deflate {
            compressor: libdeflater::Compressor::new(level.expect("the registry checks levels")),
            decompressor: libdeflater::Decompressor::new(),
        }
    }
}

#[cfg(feature = "c-codecs")]
impl Coder for Deflate {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        let room = out.spare(self.compressor.deflate_compress_bound(input.len()));
        let len = self.compressor.deflate_compress(input, room).expect(HAS_ROOM);
        out.advance(len);
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        check_size(self.decompressor.deflate_decompress(stream, out).ok(), out)
    }
}
