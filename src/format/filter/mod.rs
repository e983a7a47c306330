//! Compression filters: the formats that wrap a stream of bytes, such as a tar.
//!
//! Each is one [`Filter`], in a file of its own. To write, the input is cut into blocks, which
//! [`Compressor`]s work on in parallel, and one [`Joiner`] makes a stream of those.

mod compress;
mod gzip;
mod streams;
#[cfg(feature = "c-codecs")]
mod zstd;

use std::io::Write;
use std::ops::RangeInclusive;

use super::ReadConfig;
use super::bytes::Stream;
use crate::error::{Error, ErrorKind, Result};
use streams::{Decoder, Input, Streams};

pub struct Filter {
    /// The usual extension, without its dot.
    pub name: &'static str,
    /// Whether a stream starts so.
    pub has_magic: fn(&[u8]) -> bool,
    /// The codec whose parameter is this filter's level.
    pub codec: Option<&'static str>,
    /// The levels, and the default one.
    pub levels: Option<(RangeInclusive<u32>, u32)>,
    /// There is none if this build has left the filter out.
    coder: Option<&'static Coder>,
}

struct Coder {
    decoder: fn(Input) -> Result<Box<dyn Decoder>>,
    compressor: fn(level: u32) -> Result<Box<dyn Compressor>>,
    joiner: fn(level: u32) -> Result<Box<dyn Joiner>>,
}

pub static GZIP: Filter = Filter {
    name: "gz",
    has_magic: |start| start.starts_with(&gzip::MAGIC),
    codec: Some("deflate"),
    levels: Some((1..=9, 6)),
    coder: Some(&gzip::CODER),
};

pub static ZSTD: Filter = Filter {
    name: "zst",
    // The second is a skippable frame, which pzstd puts first.
    has_magic: |start| {
        matches!(start, [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..])
    },
    codec: Some("zstd"),
    levels: Some((1..=22, 3)),
    coder: cfg_select! { feature = "c-codecs" => Some(&zstd::CODER), _ => None },
};

pub static COMPRESS: Filter = Filter {
    name: "Z",
    has_magic: |start| start.starts_with(&super::classic::z::MAGIC),
    codec: None,
    levels: None,
    coder: Some(&compress::CODER),
};

/// One worker's part in compressing.
pub trait Compressor: Send {
    fn compress(&mut self, input: &[u8]) -> Result<Block>;
}

/// A part of the input, as far as a worker can take it.
#[derive(Default)]
pub struct Block {
    bytes: Vec<u8>,
    /// The checksum of that part, for a format that has one for the whole stream.
    crc: crc32fast::Hasher,
    input_len: u64,
}

/// Writes blocks in order, with whatever goes around them.
pub trait Joiner {
    fn join(&mut self, block: Block, out: &mut dyn Write) -> Result<()> {
        Ok(out.write_all(&block.bytes)?)
    }

    fn finish(&mut self, _out: &mut dyn Write) -> Result<()> {
        Ok(())
    }
}

/// Leaves its input as it is. As a compressor, it leaves all the work to the joiner.
pub struct Unchanged;

impl Compressor for Unchanged {
    fn compress(&mut self, input: &[u8]) -> Result<Block> {
        Ok(Block { bytes: input.into(), ..Block::default() })
    }
}

impl Joiner for Unchanged {}

impl Filter {
    /// What `input` decodes to. Joined streams are read as one.
    pub fn decode(&'static self, input: Stream, config: &ReadConfig) -> Result<Stream> {
        Ok(Box::new(Streams::new(self.has_magic, self.coder()?.decoder, input, config)?))
    }

    pub fn compressor(&self, level: u32) -> Result<Box<dyn Compressor>> {
        (self.coder()?.compressor)(level)
    }

    pub fn joiner(&self, level: u32) -> Result<Box<dyn Joiner>> {
        (self.coder()?.joiner)(level)
    }

    fn coder(&self) -> Result<&'static Coder> {
        let why = format_args!("this stook was built without the {} format", self.name);
        self.coder.ok_or_else(|| Error::new(ErrorKind::Unsupported, why))
    }
}
