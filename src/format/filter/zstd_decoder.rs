//! Decodes zstd frames one after another, as they arrive.

use std::io::{self, BufRead, Read};

use zstd::zstd_safe::zstd_sys::ZSTD_ErrorCode::*;
use zstd::zstd_safe::{self, DCtx, InBuffer, OutBuffer};

use super::streams::{Decoder, PeekReader};
use crate::error::{Error, ErrorKind, Result};

pub const MAGIC: [u8; 4] = [0x28, 0xB5, 0x2F, 0xFD];

/// Converts an error from libzstd, which returns the negative of the error's code.
pub fn convert(result: usize) -> Error {
    match result.wrapping_neg() {
        code if code == ZSTD_error_memory_allocation as usize => Error::out_of_memory(),
        code if code == ZSTD_error_frameParameter_windowTooLarge as usize => {
            let why = "its zstd window is over 128 MiB; pipe it through 'zstd -d --long=31'";
            Error::new(ErrorKind::Limit, why)
        }
        _ => Error::damaged(zstd_safe::get_error_name(result)),
    }
}

/// A streaming decoder that stops at the end of each frame. The `zstd` crate's own reader is not
/// used, since it passes on only the text of an error, and not its code.
pub struct ZstdDecoder {
    context: DCtx<'static>,
    pub input: PeekReader,
    /// Whether the decoder has reached the end of a frame. Clear this to read the next frame.
    pub has_ended: bool,
}

impl ZstdDecoder {
    pub fn new(input: PeekReader) -> Result<ZstdDecoder> {
        Ok(ZstdDecoder {
            context: DCtx::try_create().ok_or_else(Error::out_of_memory)?,
            input,
            has_ended: false,
        })
    }

    /// Decodes complete frames in one call, into the spare capacity of `out`. Returns whether that
    /// succeeded.
    pub fn decode_all(&mut self, frames: &[u8], out: &mut Vec<u8>) -> bool {
        self.context.decompress(out, frames).is_ok()
    }
}

impl Read for ZstdDecoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut output = OutBuffer::around(buffer);
        while !self.has_ended && output.pos() == 0 && output.capacity() > 0 {
            let mut input = InBuffer::around(self.input.fill_buf()?);
            let left = self.context.decompress_stream(&mut output, &mut input).map_err(convert)?;
            self.has_ended = left == 0;
            if input.src.is_empty() && output.pos() == 0 && !self.has_ended {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            let used = input.pos();
            self.input.consume(used);
        }
        Ok(output.pos())
    }
}

impl Decoder for ZstdDecoder {
    fn into_rest(self: Box<Self>) -> PeekReader {
        self.input
    }
}
