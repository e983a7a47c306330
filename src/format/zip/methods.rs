//! The compression methods of zip entries.

use std::io::{BufReader, Read, Take};

use super::record::{DEFLATED, STORED, ZipRecord};
use crate::error::{Error, Result};
use crate::format::ReadConfig;
use crate::format::bytes::{CHUNK, Stream};
use crate::format::filter::{BZIP2, Filter, XZ, ZSTD};

const DEFLATE64: u16 = 9;
const LZMA: u16 = 14;
const PPMD: u16 = 98;

/// Each method's number and name, and the filter that decodes it, if any does.
static METHODS: &[(u16, &str, Option<&Filter>)] = &[
    (STORED, "store", None),
    (1, "shrink", None),
    (2, "reduce", None),
    (3, "reduce", None),
    (4, "reduce", None),
    (5, "reduce", None),
    (6, "implode", None),
    (DEFLATED, "deflate", None),
    (DEFLATE64, "deflate64", None),
    (10, "DCL implode", None),
    (12, "bzip2", Some(&BZIP2)),
    (LZMA, "lzma", None),
    (16, "CMPSC", None),
    (18, "TERSE", None),
    (19, "z/OS LZ77", None),
    (20, "zstd", Some(&ZSTD)),
    (92, "WinZip reference", None),
    (93, "zstd", Some(&ZSTD)),
    (94, "MP3", None),
    (95, "xz", Some(&XZ)),
    (96, "JPEG", None),
    (97, "WavPack", None),
    (PPMD, "ppmd", None),
];

pub fn name(method: u16) -> String {
    let row = METHODS.iter().find(|row| row.0 == method);
    row.map_or_else(|| format!("unknown method {method}"), |row| row.1.into())
}

/// A stream of what an entry's `stored` bytes decode to.
pub fn decoder(record: &ZipRecord, stored: Take<Stream>) -> Result<Stream> {
    let method = record.compression_method();
    let filter = METHODS.iter().find(|row| row.0 == method).and_then(|row| row.2);
    let buffered =
        |stored| BufReader::with_capacity(record.stored_size.min(CHUNK as u64) as usize, stored);
    Ok(match (method, filter) {
        // Some programs give an empty file a method, and no stream.
        _ if stored.limit() == 0 => Box::new(stored),
        (STORED, _) => Box::new(stored),
        (DEFLATED, _) => Box::new(flate2::bufread::DeflateDecoder::new(buffered(stored))),
        (_, Some(filter)) => filter
            .decode(Box::new(stored), &ReadConfig::default())
            .map_err(|error| if filter.is_built() { error } else { Error::unreadable(error) })?,
        #[cfg(feature = "zip-methods")]
        (DEFLATE64, _) => Box::new(deflate64::Deflate64Decoder::with_buffer(buffered(stored))),
        #[cfg(feature = "zip-methods")]
        (LZMA, _) => with_header::lzma(buffered(stored), record.size)?,
        #[cfg(feature = "zip-methods")]
        (PPMD, _) => with_header::ppmd(buffered(stored), record.size)?,
        #[cfg(not(feature = "zip-methods"))]
        (DEFLATE64 | LZMA | PPMD, _) => {
            return Err(Error::unreadable(Error::not_built(name(method), "zip-methods")));
        }
        (method, _) => {
            let why = format_args!("stook does not read its compression method, {}", name(method));
            return Err(Error::unreadable(why));
        }
    })
}

/// The methods whose parameters come before their stream.
#[cfg(feature = "zip-methods")]
mod with_header {
    use lzma_rust2::LzmaReader;
    use ppmd_rust::{Ppmd8Decoder, RestoreMethod};

    use super::{BufReader, Error, Read, Result, Stream, Take};
    use crate::format::bytes::as_damage;
    use crate::format::{MAX_DECODER_MEMORY, needs_too_much_memory};

    pub fn lzma(mut stored: BufReader<Take<Stream>>, size: u64) -> Result<Stream> {
        let mut header = [0; 9];
        stored.read_exact(&mut header).map_err(as_damage)?;
        // The header starts with a version of two bytes, and the length of the properties: 5.
        let [_, _, 5, 0, properties, dictionary @ ..] = header else {
            return Err(Error::damaged("its LZMA header is malformed"));
        };
        let dictionary = u64::from(u32::from_le_bytes(dictionary)).min(size);
        if dictionary > MAX_DECODER_MEMORY {
            return Err(needs_too_much_memory());
        }
        let reader = LzmaReader::new_with_props(stored, size, properties, dictionary as u32, None);
        Ok(Box::new(reader.map_err(as_damage)?))
    }

    /// A PPMd decoder. Its memory needs no check, since the header cannot ask for over 256 MiB.
    pub fn ppmd(mut stored: BufReader<Take<Stream>>, size: u64) -> Result<Stream> {
        let mut header = [0; 2];
        stored.read_exact(&mut header).map_err(as_damage)?;
        let bits = u32::from(u16::from_le_bytes(header));
        let order = (bits & 0xF) + 1;
        let memory = ((bits >> 4 & 0xFF) + 1) << 20;
        let restore = if bits >> 12 == 0 { RestoreMethod::Restart } else { RestoreMethod::CutOff };
        match Ppmd8Decoder::new(stored, order, memory, restore) {
            Ok(decoder) => Ok(Box::new(decoder.take(size))),
            Err(ppmd_rust::Error::MemoryAllocation) => Err(Error::out_of_memory()),
            Err(_) => Err(Error::damaged("its PPMd header is malformed")),
        }
    }
}
