//! Finds the header of a 7z.

use std::io::Read;

use super::header::{Header, Parsed, parse};
use super::methods::Decoders;
use crate::codec::bytes::little_endian;
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::{SharedFile, as_damage};
use crate::format::embedded::{SEVEN_ZIP_START_LEN, find_seven_zip, seven_zip_len};
use crate::format::encryption::wrong_passphrase_or_damage;
use crate::format::{MAX_DECODER_MEMORY, ReadConfig};

/// The limit on nested headers: a header may be compressed, the result encrypted, and so on.
const MAX_LAYERS: usize = 4;

/// Finds and parses the header. Returns it with the decoders for its blocks.
pub fn read_header(file: SharedFile, config: &ReadConfig) -> Result<(Header, Decoders)> {
    let not_ours = || Error::new(ErrorKind::UnknownFormat, "not a 7z archive");
    let offset = find_seven_zip(&file)?.ok_or_else(not_ours)?;
    let mut start = [0; SEVEN_ZIP_START_LEN];
    file.at(offset)
        .read_exact(&mut start)
        .map_err(|_| Error::truncated("it ends inside its start header"))?;
    let field = |at: usize, len: usize| little_endian(&start[at..at + len]);
    if let (major @ 1.., minor) = (start[6], start[7]) {
        let why = format_args!("it uses version {major}.{minor} of 7z, which stook does not read");
        return Err(Error::new(ErrorKind::Unsupported, why));
    }
    check_crc(&start[12..], Some(field(8, 4) as u32))?;
    let base = offset + SEVEN_ZIP_START_LEN as u64;
    let len = field(20, 8);
    let end = offset.saturating_add(seven_zip_len(&start).ok_or_else(not_ours)?);
    if end > file.len {
        return Err(Error::truncated("the header at its end is missing"));
    }
    config.reporter.compressed(file.len);
    let decoders = Decoders::new(file.slice(base..file.len), config);
    if len == 0 {
        return Ok((Header::default(), decoders));
    }
    let mut bytes = read_whole(file.at(end - len), len, Some(field(28, 4) as u32))?;
    let mut was_encrypted = false;
    for _ in 0..MAX_LAYERS {
        let decoded = parse(&bytes).and_then(|parsed| match parsed {
            Parsed::Header(header) => Ok(Some(header)),
            Parsed::Encoded(block) => {
                was_encrypted |= block.is_encrypted();
                let crc = block
                    .parts
                    .first()
                    .filter(|_| block.parts.len() == 1)
                    .and_then(|part| part.crc);
                bytes = read_whole(decoders.open(&block, 1)?, block.len(), crc)?;
                Ok(None)
            }
        });
        match decoded {
            Ok(Some(header)) => return Ok((header, decoders)),
            Ok(None) => {}
            Err(error) if error.is_damage() && was_encrypted => {
                return Err(wrong_passphrase_or_damage());
            }
            Err(error) => return Err(error),
        }
    }
    Err(Error::damaged("its header is encoded again and again"))
}

fn check_crc(bytes: &[u8], crc: Option<u32>) -> Result<()> {
    if crc.is_none_or(|crc| crc == crc32fast::hash(bytes)) {
        Ok(())
    } else {
        Err(Error::damaged("its header fails its checksum"))
    }
}

fn read_whole(input: impl Read, len: u64, crc: Option<u32>) -> Result<Vec<u8>> {
    Error::check_limit("its header", "bytes", len, MAX_DECODER_MEMORY)?;
    let mut bytes = Vec::new();
    input.take(len).read_to_end(&mut bytes).map_err(as_damage)?;
    check_crc(&bytes, crc).map(|()| bytes)
}
