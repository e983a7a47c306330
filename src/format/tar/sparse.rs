//! The maps of sparse files, in GNU's four formats.

use tar::{GnuExtSparseHeader, GnuSparseHeader, Header};

use super::BLOCK;
use super::input::TarInput;
use super::pax::{self, PaxRecords};
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::as_damage;

/// An offset in a sparse file, and the length of the data there.
type SparseExtent = (u64, u64);

/// A file's full size and the extents of its data, from any of GNU's four sparse formats. A file
/// that is not sparse has one extent. If the map precedes the data, it is read from `input`, and
/// its length is subtracted from `stored`.
pub fn layout(
    header: &Header,
    records: &PaxRecords,
    input: &mut TarInput,
    stored: &mut u64,
) -> Result<(u64, Vec<SparseExtent>)> {
    if let Some(gnu) = header.as_gnu().filter(|_| header.entry_type().is_gnu_sparse()) {
        let extent = |entry: &GnuSparseHeader| Ok((entry.offset()?, entry.length()?));
        let used = |entries: &[GnuSparseHeader]| -> Result<Vec<SparseExtent>> {
            let entries = entries.iter().filter(|entry| !entry.is_empty());
            entries.map(|entry| extent(entry).map_err(as_damage)).collect()
        };
        let mut extents = used(&gnu.sparse)?;
        let mut has_more = gnu.is_extended();
        while has_more {
            let mut block = GnuExtSparseHeader::new();
            block.as_mut_bytes().copy_from_slice(&input.bytes(BLOCK as u64)?);
            extents.extend(used(block.sparse())?);
            has_more = block.is_extended();
            check_extent_count(extents.len() as u64)?;
        }
        return Ok((gnu.real_size().map_err(as_damage)?, extents));
    }
    let size = records.number("GNU.sparse.realsize")?.or(records.number("GNU.sparse.size")?);
    let Some(size) = size else {
        if header.entry_type().is_gnu_sparse() {
            return Err(unsupported("star's format"));
        }
        return Ok((*stored, vec![(0, *stored)]));
    };
    let numbers: Vec<u64> = match (records.get("GNU.sparse.major"), records.get("GNU.sparse.map")) {
        (Some(b"1"), _) => leading_map(input, stored)?,
        (Some(b"0") | None, Some(map)) => {
            map.split(|&byte| byte == b',').map(pax::number).collect::<Result<_>>()?
        }
        (Some(b"0") | None, None) => {
            let is_map = |key: &[u8]| matches!(key, b"GNU.sparse.offset" | b"GNU.sparse.numbytes");
            let map = records.0.iter().filter(|(key, _)| is_map(key));
            map.map(|(_, value)| pax::number(value)).collect::<Result<_>>()?
        }
        _ => return Err(unsupported("a newer format")),
    };
    Ok((size, numbers.as_chunks().0.iter().map(|&[offset, len]| (offset, len)).collect()))
}

/// Reads the map of sparse format 1.0, which comes before the data: a count, and then offsets and
/// lengths, one number on each line.
fn leading_map(input: &mut TarInput, stored: &mut u64) -> Result<Vec<u64>> {
    let mut numbers: Vec<u64> = Vec::new();
    let mut digits = Vec::new();
    loop {
        let rest = stored.checked_sub(BLOCK as u64).filter(|_| digits.len() < BLOCK);
        *stored = rest.ok_or_else(|| Error::damaged("its sparse map does not end"))?;
        for byte in input.bytes(BLOCK as u64)? {
            if byte != b'\n' {
                digits.push(byte);
                continue;
            }
            numbers.push(pax::number(&std::mem::take(&mut digits))?);
            check_extent_count(numbers[0])?;
            if numbers.len() as u64 > 2 * numbers[0] {
                return Ok(numbers.split_off(1));
            }
        }
    }
}

fn unsupported(format: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format_args!("it has a sparse file in {format}"))
}

fn check_extent_count(count: u64) -> Result<()> {
    Error::check_limit("a sparse file", "parts", count, 4 << 20)
}
