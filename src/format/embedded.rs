//! Finds an archive that follows a program in one file, as in a self-extracting archive.
//!
//! The archive may hold another archive, uncompressed. Of the two, the outer one starts first.

use std::io::Read;

use super::bytes::SharedFile;
use super::{ArchiveFormat, zip};
use crate::codec::Buffer;
use crate::codec::bytes::little_endian;
use crate::error::{Error, ErrorKind, Result};

pub const SEVEN_ZIP_MAGIC: &[u8] = b"7z\xBC\xAF\x27\x1C";
pub const SEVEN_ZIP_START_LEN: usize = 32;
/// How far format detection searches for a 7z or a RAR, in a file that does not end in a zip.
const MAX_PROGRAM: u64 = 64 << 20;
const STEP: usize = 1 << 20;

pub fn is_program(start: &[u8]) -> bool {
    [&b"#!"[..], b"MZ", b"\x7FELF", b"\xCF\xFA\xED\xFE"]
        .iter()
        .any(|magic| start.starts_with(magic))
}

/// The format of the outermost archive in a file that starts with something else.
pub fn format(file: &SharedFile) -> Result<Option<ArchiveFormat>> {
    let zip_start = zip::first_offset(file);
    let end = zip_start.unwrap_or(MAX_PROGRAM);
    let seven_zip_start = find(file, end, SEVEN_ZIP_MAGIC, is_seven_zip)?;
    let is_rar =
        |start: &[u8]| matches!(start[6..], [0, _, _, 0x73, ..] | [1, 0, _, _, _, _, _, 1, ..]);
    if find(file, seven_zip_start.unwrap_or(end), b"Rar!\x1A\x07", is_rar)?.is_some() {
        return Err(Error::new(ErrorKind::Unsupported, "it is RAR, which stook does not read"));
    }
    Ok(seven_zip_start.map(|_| ArchiveFormat::SevenZip).or(zip_start.map(|_| ArchiveFormat::Zip)))
}

/// The offset at which a 7z archive starts in `file`, if there is one.
pub fn find_seven_zip(file: &SharedFile) -> Result<Option<u64>> {
    let mut start = Vec::new();
    file.at(0).take(SEVEN_ZIP_MAGIC.len() as u64).read_to_end(&mut start)?;
    if start == SEVEN_ZIP_MAGIC {
        Ok(Some(0))
    } else {
        find(file, file.len, SEVEN_ZIP_MAGIC, is_seven_zip)
    }
}

/// The length of the 7z that begins with `start`, as its start header gives it.
pub fn seven_zip_len(start: &[u8]) -> Option<u64> {
    let start = start.get(..SEVEN_ZIP_START_LEN).filter(|_| start.starts_with(SEVEN_ZIP_MAGIC))?;
    let blocks_len = little_endian(&start[12..20]);
    let header_len = little_endian(&start[20..28]);
    Some(blocks_len.saturating_add(header_len).saturating_add(SEVEN_ZIP_START_LEN as u64))
}

/// Whether the 7z magic number at `start` is followed by a start header with a valid checksum. The
/// magic number alone proves nothing, since the code of a self-extractor contains it too.
fn is_seven_zip(start: &[u8]) -> bool {
    start[8..12] == crc32fast::hash(&start[12..]).to_le_bytes()
}

/// The first offset before `end` at which `magic` occurs, and where `is_start` accepts the 32 bytes
/// from that offset.
fn find(
    file: &SharedFile,
    end: u64,
    magic: &[u8],
    is_start: impl Fn(&[u8]) -> bool,
) -> Result<Option<u64>> {
    let mut bytes = Buffer::default();
    for offset in (0..end.min(file.len)).step_by(STEP) {
        bytes.clear();
        file.append_range(offset, STEP + SEVEN_ZIP_START_LEN, &mut bytes)?;
        let is_found = |&at: &usize| bytes.get(at..at + SEVEN_ZIP_START_LEN).is_some_and(&is_start);
        if let Some(at) = memchr::memmem::find_iter(&bytes, magic).find(is_found) {
            return Ok(Some(offset + at as u64).filter(|&start| start < end));
        }
    }
    Ok(None)
}
