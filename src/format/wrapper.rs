//! The compressors that a tar may be wrapped in.

use std::io::{self, BufRead, BufReader, Read, Write};

use flate2::bufread::GzDecoder;

use super::classic::z;
use super::{ArchiveFormat, CHUNK, Checked};
use crate::codec::Codec;
use crate::error::{Error, Result};

const GZIP_MAGIC: [u8; 2] = [0x1F, 0x8B];
const ZSTD_MAGIC: [u8; 4] = [0x28, 0xB5, 0x2F, 0xFD];

/// The sort of compressed tar that starts so.
pub fn from_magic(start: &[u8]) -> Option<ArchiveFormat> {
    match start {
        _ if start.starts_with(&GZIP_MAGIC) => Some(ArchiveFormat::TarGz),
        _ if start.starts_with(&ZSTD_MAGIC) => Some(ArchiveFormat::TarZst),
        // A skippable frame, which pzstd puts first.
        [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(ArchiveFormat::TarZst),
        _ if start.starts_with(&z::MAGIC) => Some(ArchiveFormat::TarZ),
        _ => None,
    }
}

/// The tar inside `input`.
pub fn unwrap<'a>(format: ArchiveFormat, input: impl Read + 'a) -> Result<Box<dyn Read + 'a>> {
    let input = BufReader::with_capacity(CHUNK, input);
    Ok(match format {
        ArchiveFormat::TarGz => {
            Parts::reader(input, |input| Ok(GzDecoder::new(input)), GzDecoder::into_inner)?
        }
        #[cfg(feature = "c-codecs")]
        ArchiveFormat::TarZst => {
            let start = |input| zstd::Decoder::with_buffer(input).map(zstd::Decoder::single_frame);
            Parts::reader(input, start, zstd::Decoder::finish)?
        }
        #[cfg(not(feature = "c-codecs"))]
        ArchiveFormat::TarZst => {
            return Err(Error::new(
                crate::ErrorKind::Unsupported,
                "this stook was built without zstd",
            ));
        }
        ArchiveFormat::TarZ => Box::new(z::Decoder::new(input)?),
        _ => Box::new(input),
    })
}

/// Reads gzip members or zstd frames one after another, up to the zeros with which tar may fill its
/// last record.
struct Parts<R, D> {
    current: Option<D>,
    start: fn(R) -> io::Result<D>,
    finish: fn(D) -> R,
}

impl<'a, R: BufRead + 'a, D: Read + 'a> Parts<R, D> {
    fn reader(
        input: R,
        start: fn(R) -> io::Result<D>,
        finish: fn(D) -> R,
    ) -> Result<Box<dyn Read + 'a>> {
        let parts = Parts { current: Some(start(input)?), start, finish };
        Ok(Box::new(BufReader::with_capacity(CHUNK, Checked(parts))))
    }
}

impl<R: BufRead, D: Read> Read for Parts<R, D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(part) = &mut self.current {
            let len = part.read(buffer)?;
            if len > 0 || buffer.is_empty() {
                return Ok(len);
            }
            if let Some(mut input) = self.current.take().map(self.finish)
                && input.fill_buf()?.first().is_some_and(|&byte| byte != 0)
            {
                self.current = Some((self.start)(input)?);
            }
        }
        Ok(0)
    }
}

/// Compresses parts of a tar independently. gzip and zstd both read such parts as one stream.
pub enum PartCompressor {
    None,
    Gzip(flate2::Compression),
    #[cfg(feature = "c-codecs")]
    Zstd(zstd::bulk::Compressor<'static>),
}

impl PartCompressor {
    /// A `.tar.Z` cannot be made in parts, and is compressed as it is written.
    pub fn new(format: ArchiveFormat, codec: Option<Codec>) -> Result<PartCompressor> {
        let level = codec.and_then(|codec| codec.parameter());
        match (format, codec.map(|codec| codec.name())) {
            (ArchiveFormat::Tar, None | Some("store")) | (ArchiveFormat::TarZ, None) => {
                Ok(PartCompressor::None)
            }
            (ArchiveFormat::TarGz, None | Some("deflate")) => {
                Ok(PartCompressor::Gzip(flate2::Compression::new(level.unwrap_or(6).min(9) as u32)))
            }
            #[cfg(feature = "c-codecs")]
            (ArchiveFormat::TarZst, None | Some("zstd")) => {
                let mut compressor = zstd::bulk::Compressor::new(level.unwrap_or(3))?;
                compressor.include_checksum(true)?;
                Ok(PartCompressor::Zstd(compressor))
            }
            (_, None) => Err(Error::usage("this stook was built without zstd")),
            (_, Some(name)) => Err(Error::usage(format!(
                "{format} does not take {name}; tar.gz takes deflate, and tar.zst zstd"
            ))),
        }
    }

    pub fn compress(&mut self, part: Vec<u8>) -> io::Result<Vec<u8>> {
        match self {
            PartCompressor::None => Ok(part),
            PartCompressor::Gzip(level) => {
                let mut encoder =
                    flate2::write::GzEncoder::new(Vec::with_capacity(part.len() / 2), *level);
                encoder.write_all(&part)?;
                encoder.finish()
            }
            #[cfg(feature = "c-codecs")]
            PartCompressor::Zstd(compressor) => compressor.compress(&part),
        }
    }
}
