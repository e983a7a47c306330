//! Codecs from other libraries: `zstd`, `lz4` and `deflate`.

#[cfg(feature = "c-codecs")]
use zstd::zstd_safe::{CCtx, CParameter, DCtx, compress_bound};

use super::{Buffer, Coder, DecodeError};

/// Why compression cannot fail: the output is as large as the library's own worst-case bound.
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

/// One Zstandard frame. Each context is made when it is first needed.
#[cfg(feature = "c-codecs")]
pub struct Zstd {
    level: i32,
    /// The base-2 logarithm of the window size, or 0 for the level's default.
    window_log: u32,
    /// The minimum match length, or 0 for the level's default. It is used only with a long window.
    pub min_match: u32,
    compressor: Option<CCtx<'static>>,
    decompressor: Option<DCtx<'static>>,
    has_lacked_memory: bool,
}

#[cfg(feature = "c-codecs")]
impl Zstd {
    pub fn new(level: u8) -> Zstd {
        Zstd {
            level: level.into(),
            window_log: 0,
            min_match: 0,
            compressor: None,
            decompressor: None,
            has_lacked_memory: false,
        }
    }

    /// Makes a coder whose matches may reach 16 MiB back.
    pub fn with_long_window(level: u8) -> Zstd {
        Zstd { window_log: 24, ..Zstd::new(level) }
    }

    /// Compresses `input` into `room`, and returns the stream's length. Since `room` is as large as
    /// zstd's worst-case bound, `None` can only mean a lack of memory.
    fn compress(&mut self, input: &[u8], room: &mut [u8]) -> Option<usize> {
        self.compressor = self.compressor.take().or_else(CCtx::try_create);
        let context = self.compressor.as_mut()?;
        if self.window_log == 0 {
            return context.compress(room, input, self.level).ok();
        }
        context.set_parameter(CParameter::CompressionLevel(self.level)).ok()?;
        context.set_parameter(CParameter::WindowLog(self.window_log)).ok()?;
        context.set_parameter(CParameter::MinMatch(self.min_match)).ok()?;
        context.compress2(room, input).ok()
    }
}

#[cfg(feature = "c-codecs")]
impl Coder for Zstd {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        match self.compress(input, out.spare(compress_bound(input.len()))) {
            Some(len) => out.advance(len),
            None => self.has_lacked_memory = true,
        }
    }

    fn has_lacked_memory(&self) -> bool {
        self.has_lacked_memory
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        self.decompressor = self.decompressor.take().or_else(DCtx::try_create);
        let context = self.decompressor.as_mut().ok_or(DecodeError::OutOfMemory)?;
        check_size(context.decompress(out, stream).ok(), out)
    }
}

/// One raw DEFLATE stream.
#[cfg(feature = "c-codecs")]
pub struct Deflate {
    /// `None` if there was no memory for the contexts.
    contexts: Option<(libdeflater::Compressor, libdeflater::Decompressor)>,
}

#[cfg(feature = "c-codecs")]
impl Deflate {
    pub fn new(level: u8) -> Deflate {
        let level =
            libdeflater::CompressionLvl::new(level.into()).expect("the registry checks levels");
        // `libdeflater` panics if the C library cannot allocate a context.
        let make = || (libdeflater::Compressor::new(level), libdeflater::Decompressor::new());
        Deflate { contexts: std::panic::catch_unwind(make).ok() }
    }
}

#[cfg(feature = "c-codecs")]
impl Coder for Deflate {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        let Some((compressor, _)) = &mut self.contexts else { return };
        let room = out.spare(compressor.deflate_compress_bound(input.len()));
        let len = compressor.deflate_compress(input, room).expect(HAS_ROOM);
        out.advance(len);
    }

    fn has_lacked_memory(&self) -> bool {
        self.contexts.is_none()
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        let (_, decompressor) = self.contexts.as_mut().ok_or(DecodeError::OutOfMemory)?;
        check_size(decompressor.deflate_decompress(stream, out).ok(), out)
    }
}
