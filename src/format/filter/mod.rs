//! Compression filters: the formats that wrap a stream of bytes, such as a tar.
//!
//! Each is one [`Filter`], in a file of its own. To write, the input is cut into blocks, which
//! [`Compressor`]s work on in parallel, and one [`Joiner`] makes a stream of the results.
//!
//! | file | job |
//! |---|---|
//! | `gzip`, `zstd`, `xz`, `bzip2`, `lz4`, `compress` | one filter; `xz` has lzma too |
//! | `zstd_decoder`, `zstd_frames` | decode the frames of zstd one after another, and in parallel |
//! | `coder` | what each filter implements |
//! | `streams` | reads concatenated streams as one |

#[cfg(feature = "bzip2")]
mod bzip2;
mod coder;
mod compress;
mod gzip;
mod lz4;
mod streams;
#[cfg(feature = "xz")]
mod xz;
#[cfg(feature = "c-codecs")]
mod zstd;
#[cfg(feature = "c-codecs")]
mod zstd_decoder;
#[cfg(feature = "c-codecs")]
mod zstd_frames;

use std::ops::RangeInclusive;

use super::ReadConfig;
use super::bytes::Stream;
use crate::error::{Error, Result};
use coder::FilterCoder;
pub use coder::{CompressedBlock, Compressor, Joiner, Unchanged};
use streams::JoinedStreams;

pub struct Filter {
    /// The usual extension, without its dot.
    pub name: &'static str,
    /// Whether these first bytes have the filter's magic number.
    pub has_magic: fn(&[u8]) -> bool,
    /// The codec whose parameter is this filter's level.
    pub codec: Option<&'static str>,
    /// The range of levels and the default level, if the filter has levels.
    pub levels: Option<(RangeInclusive<u32>, u32)>,
    /// When a single file is compressed, it is cut into blocks of this size.
    pub block_len: usize,
    /// Given a level, estimates the peak memory of one compressing thread, in MiB.
    pub memory: fn(u32) -> u64,
    /// The Cargo feature that it needs, if any.
    feature: &'static str,
    /// `None` if this build has left the filter out.
    coder: Option<&'static FilterCoder>,
}

pub static GZIP: Filter = Filter {
    name: "gz",
    has_magic: |start| start.starts_with(&gzip::MAGIC),
    codec: Some("deflate"),
    levels: Some((1..=9, 6)),
    block_len: 1 << 20,
    memory: |_| 20,
    feature: "",
    coder: Some(&gzip::CODER),
};

pub static ZSTD: Filter = Filter {
    name: "zst",
    has_magic: |start| start.starts_with(&[0x28, 0xB5, 0x2F, 0xFD]) || lz4::is_skippable(start),
    codec: Some("zstd"),
    levels: Some((1..=22, 3)),
    block_len: 4 << 20,
    memory: |level| if level > 12 { 120 } else { 40 },
    feature: "c-codecs",
    coder: cfg_select! { feature = "c-codecs" => Some(&zstd::CODER), _ => None },
};

pub static XZ: Filter = Filter {
    name: "xz",
    has_magic: |start| start.starts_with(b"\xFD7zXZ\0"),
    codec: None,
    levels: Some((0..=9, 6)),
    block_len: 1 << 20,
    memory: |level| [20, 30, 50, 90, 100, 180, 180, 330, 640, 1250][level as usize],
    feature: "xz",
    coder: cfg_select! { feature = "xz" => Some(&xz::CODER), _ => None },
};

pub static LZMA: Filter = Filter {
    name: "lzma",
    // lzma has no magic number. This matches the usual properties, a size that is plausible or
    // marked as unknown, and the 0 with which the compressed data starts.
    has_magic: |start| matches!(start, [0x5D, 0, _, _, _, _, _, _, _, _, high @ (0 | 0xFF), a, b, 0, ..] if [a, b] == [high; 2]),
    codec: None,
    levels: Some((0..=9, 6)),
    block_len: 1 << 20,
    memory: |_| 20,
    feature: "xz",
    coder: cfg_select! { feature = "xz" => Some(&xz::LZMA_CODER), _ => None },
};

pub static BZIP2: Filter = Filter {
    name: "bz2",
    // After the level comes a block, or the end of an empty stream. A truncated stream has neither.
    has_magic: |start| matches!(start, [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..] if matches!(rest, [] | [0x31 | 0x17, ..])),
    codec: None,
    levels: Some((1..=9, 9)),
    block_len: 3_500_000,
    memory: |_| 30,
    feature: "bzip2",
    coder: cfg_select! { feature = "bzip2" => Some(&bzip2::CODER), _ => None },
};

pub static LZ4: Filter = Filter {
    name: "lz4",
    has_magic: |start| lz4::has_frame(start) || lz4::is_skippable(start),
    codec: Some("lz4"),
    levels: None,
    block_len: 4 << 20,
    memory: |_| 20,
    feature: "",
    coder: Some(&lz4::CODER),
};

pub static COMPRESS: Filter = Filter {
    name: "Z",
    has_magic: |start| start.starts_with(&super::classic::z::MAGIC),
    codec: None,
    levels: None,
    block_len: 1 << 20,
    memory: |_| 20,
    feature: "",
    coder: Some(&compress::CODER),
};

/// `start` without any leading skippable frames. zstd and LZ4 share those frames, so only what
/// follows them tells the format. pzstd starts its files with one.
pub fn after_skippable(mut start: &[u8]) -> &[u8] {
    while let (true, Some(&[.., a, b, c, d])) = (lz4::is_skippable(start), start.get(..8)) {
        match start[8..].get(u32::from_le_bytes([a, b, c, d]) as usize..) {
            Some(rest) if rest.len() >= 4 => start = rest,
            _ => break,
        }
    }
    start
}

impl Filter {
    /// A stream of what `input` decodes to. Concatenated compressed streams are read as one.
    pub fn decode(&'static self, input: Stream, config: &ReadConfig) -> Result<Stream> {
        Ok(Box::new(JoinedStreams::new(self, input, config)?))
    }

    pub fn compressor(&self, level: u32) -> Result<Box<dyn Compressor>> {
        (self.coder()?.compressor)(level)
    }

    pub fn joiner(&self, level: u32, threads: usize) -> Result<Box<dyn Joiner>> {
        (self.coder()?.joiner)(level, threads)
    }

    pub fn is_built(&self) -> bool {
        self.coder.is_some()
    }

    fn coder(&self) -> Result<&'static FilterCoder> {
        self.coder
            .ok_or_else(|| Error::not_built(format_args!("the {} format", self.name), self.feature))
    }
}
