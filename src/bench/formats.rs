//! xz, bzip2, gzip and PPMd. Each file is one whole stream, as those programs write it.

use std::io::{self, Read, Write};

use crate::codec::{Buffer, Coder, DecodeError};
use crate::error::{Error, Result};

pub struct Format {
    pub name: &'static str,
    /// The level that its usual program takes by default. All have levels from 1 to 9, and xz has 0
    /// too.
    default_level: u8,
    /// The crate that implements the format.
    pub library: &'static str,
    feature: &'static str,
    /// The encoder and the decoder, or `None` if this build lacks `feature`.
    functions: Option<Functions>,
}

#[derive(Clone, Copy)]
struct Functions {
    encode: fn(&[u8], u32, &mut Buffer) -> io::Result<()>,
    decode: fn(&[u8], u32, &mut [u8]) -> io::Result<()>,
}

pub static FORMATS: [Format; 4] = [
    Format {
        name: "xz",
        default_level: 6,
        library: "liblzma-sys",
        feature: "xz",
        functions: cfg_select! { feature = "xz" => Some(XZ), _ => None },
    },
    Format {
        name: "bzip2",
        default_level: 9,
        library: "libbz2-rs-sys",
        feature: "bzip2",
        functions: cfg_select! { feature = "bzip2" => Some(BZIP2), _ => None },
    },
    Format {
        name: "gzip",
        default_level: 6,
        library: "zlib-rs",
        feature: "",
        functions: Some(GZIP),
    },
    Format {
        name: "ppmd",
        default_level: 5,
        library: "ppmd-rust",
        feature: "zip-methods",
        functions: cfg_select! { feature = "zip-methods" => Some(PPMD), _ => None },
    },
];

#[cfg(feature = "xz")]
const XZ: Functions = Functions {
    encode: |input, level, out| {
        let stream =
            liblzma::stream::Stream::new_easy_encoder(level, liblzma::stream::Check::Crc64)?;
        let mut encoder = liblzma::write::XzEncoder::new_stream(out, stream);
        encoder.write_all(input)?;
        encoder.finish().map(drop)
    },
    decode: |stream, _, out| read_all(liblzma::bufread::XzDecoder::new(stream), out),
};

#[cfg(feature = "bzip2")]
const BZIP2: Functions = Functions {
    encode: |input, level, out| {
        let mut encoder = bzip2::write::BzEncoder::new(out, bzip2::Compression::new(level));
        encoder.write_all(input)?;
        encoder.finish().map(drop)
    },
    decode: |stream, _, out| read_all(bzip2::bufread::BzDecoder::new(stream), out),
};

const GZIP: Functions = Functions {
    encode: |input, level, out| {
        let mut encoder = flate2::write::GzEncoder::new(out, flate2::Compression::new(level));
        encoder.write_all(input)?;
        encoder.finish().map(drop)
    },
    decode: |stream, _, out| read_all(flate2::bufread::GzDecoder::new(stream), out),
};

/// PPMd variant H, with no header, as it is inside a 7z.
#[cfg(feature = "zip-methods")]
const PPMD: Functions = Functions {
    encode: |input, level, out| {
        let (order, memory) = ppmd_model(level, input.len());
        let mut encoder =
            ppmd_rust::Ppmd7Encoder::new(out, order, memory).map_err(io::Error::other)?;
        encoder.write_all(input)?;
        encoder.finish(false).map(drop)
    },
    decode: |stream, level, out| {
        let (order, memory) = ppmd_model(level, out.len());
        ppmd_rust::Ppmd7Decoder::new(stream, order, memory)
            .map_err(io::Error::other)?
            .read_exact(out)
    },
};

/// The PPMd model's order and its memory in bytes, as 7-Zip chooses them for a level. A short input
/// gets less memory.
fn ppmd_model(level: u32, len: usize) -> (u32, u32) {
    let order = [4, 4, 5, 5, 6, 8, 16, 24, 32][level as usize - 1];
    let enough = len.saturating_mul(16).clamp(1 << 16, 1 << 30).next_power_of_two() as u32;
    (order, enough.min(1 << (level + 19)))
}

/// Fills `out`, and reads on to the end, where a format has its checksum.
fn read_all(mut decoder: impl Read, out: &mut [u8]) -> io::Result<()> {
    decoder.read_exact(out)?;
    if decoder.read(&mut [0])? == 0 { Ok(()) } else { Err(io::ErrorKind::InvalidData.into()) }
}

#[derive(Clone, Copy)]
pub struct FormatCoder {
    functions: Functions,
    pub level: u8,
    has_failed: bool,
}

impl Format {
    pub fn coder(&self, level: Option<u8>) -> Result<FormatCoder> {
        let Format { name, feature, .. } = self;
        let functions = self.functions.ok_or_else(|| Error::not_built(name, feature))?;
        let level = level.unwrap_or(self.default_level);
        let least = u8::from(*name != "xz");
        if !(least..=9).contains(&level) {
            return Err(Error::usage(format!(
                "{name} takes a level from {least} to 9, not {level}"
            )));
        }
        Ok(FormatCoder { functions, level, has_failed: false })
    }
}

impl Coder for FormatCoder {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        self.has_failed |= (self.functions.encode)(input, self.level.into(), out).is_err();
    }

    /// Any failure to encode is a lack of memory, since nothing else can go wrong in writing to a
    /// buffer.
    fn has_lacked_memory(&self) -> bool {
        self.has_failed
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        (self.functions.decode)(stream, self.level.into(), out).map_err(|_| DecodeError::WrongSize)
    }
}
