//! Finds a zip's central directory, and reads its records.
//!
//! A program that knows no Zip64 lets its counts wrap at 2^16 and its offsets at 2^32, and one that
//! puts a program in front of a zip may leave the offsets as they were. So the directory is taken to
//! end where the end record begins, every record in it is read, and the recorded numbers only check
//! what was found.

use std::io::{BufRead, BufReader, Read};

use super::record::*;
use crate::codec::Buffer;
use crate::codec::bytes::Fields;
use crate::error::{Error, ErrorKind, Result};
use crate::format::ReadConfig;
use crate::format::bytes::{CHUNK, SharedFile, as_damage};
use crate::run::Severity;

/// Without Zip64, sizes and offsets wrap around here.
pub const WRAP: u64 = 1 << 32;
/// The end record is sought in this many last bytes: enough for its longest comment, and padding.
const END_SEARCH_LEN: u64 = 128 << 10;

/// What an end record says.
#[derive(Default)]
struct EndRecord {
    /// Where the end records begin, and where they and the comment end.
    start: u64,
    end: u64,
    count: u64,
    directory_len: u64,
    directory_offset: u64,
    is_zip64: bool,
    is_split: bool,
}

/// What a local header adds to the central record.
pub struct LocalHeader {
    pub data_offset: u64,
    pub extra: Vec<u8>,
    name: Vec<u8>,
}

fn read_range(file: &SharedFile, offset: u64, len: usize) -> Result<Buffer> {
    let mut bytes = Buffer::default();
    file.append_range(offset, len, &mut bytes)?;
    Ok(bytes)
}

fn is_at(file: &SharedFile, offset: u64, signature: [u8; 4]) -> Result<bool> {
    Ok(*read_range(file, offset, signature.len())? == signature)
}

fn missing() -> Error {
    Error::truncated("the directory at the end of the zip is missing")
}

pub fn read_local(file: &SharedFile, offset: u64) -> Result<LocalHeader> {
    // Most names and extra fields come with the first read.
    let mut bytes = read_range(file, offset, 256)?;
    let Some(&[.., a, b, c, d]) = bytes.get(..LOCAL_LEN).filter(|bytes| bytes.starts_with(&LOCAL))
    else {
        return Err(Error::damaged("its local header is missing"));
    };
    let name_end = LOCAL_LEN + usize::from(u16::from_le_bytes([a, b]));
    let len = name_end + usize::from(u16::from_le_bytes([c, d]));
    if len > bytes.len() {
        bytes = read_range(file, offset, len)?;
    }
    let extra =
        bytes.get(name_end..len).ok_or_else(|| Error::truncated("its header is cut off"))?;
    let name = bytes[LOCAL_LEN..name_end].into();
    Ok(LocalHeader { data_offset: offset + len as u64, extra: extra.into(), name })
}

/// If a file ends in a zip's directory, where that zip starts.
pub fn first_offset(file: &SharedFile) -> Option<u64> {
    let (_, directory) = find_end(file).ok()?;
    let records = read(file, &ReadConfig::default()).unwrap_or_default();
    Some(records.iter().map(|record| record.offset).fold(directory, u64::min))
}

fn split() -> Error {
    let why = "a zip that is split into several files; join them with 'zip -s 0'";
    Error::new(ErrorKind::Unsupported, why)
}

/// Every record, with its true offset.
pub fn read(file: &SharedFile, config: &ReadConfig) -> Result<Vec<ZipRecord>> {
    let (end, start) = find_end(file)?;
    let mut records = Vec::new();
    let mut input = BufReader::with_capacity(CHUNK, file.at(start).take(end.directory_len));
    while input.fill_buf()?.first() == Some(&CENTRAL[0]) {
        let Some(record) = read_record(&mut input)? else { break };
        records.push(record);
    }
    let found = records.len() as u64;
    let is_saturated = end.count == u64::from(u16::MAX) && found > end.count;
    if found != end.count && (end.is_zip64 || !(is_saturated || found % (1 << 16) == end.count)) {
        let why = format_args!("its directory has {found} entries, and claims {}", end.count);
        return Err(Error::damaged(why));
    }

    let shift = start.wrapping_sub(end.directory_offset);
    if end.is_zip64 || start < WRAP {
        records.iter_mut().for_each(|record| record.offset = record.offset.wrapping_add(shift));
    } else {
        unwrap_offsets(file, &mut records, shift % WRAP, start);
    }

    // A truncated zip may end in a zip that it stores. All entries then come after other data.
    let first = records.iter().map(|record| record.offset).min().unwrap_or(start);
    if shift % WRAP != 0 && first > 0 && is_at(file, 0, LOCAL)? {
        return Err(missing());
    }
    if read_range(file, end.end, END_SEARCH_LEN as usize)?.iter().any(|&byte| byte != 0) {
        let message = "has data after its end, which was not read";
        config.reporter.notice(Severity::Note, &config.name, message);
    }
    Ok(records)
}

/// The last end record that leads to a directory, and where that starts.
fn find_end(file: &SharedFile) -> Result<(EndRecord, u64)> {
    let tail_start = file.len.saturating_sub(END_SEARCH_LEN);
    let tail = read_range(file, tail_start, END_SEARCH_LEN as usize)?;
    // The first part of a split zip starts with this mark.
    let mut failure = if is_at(file, 0, DESCRIPTOR)? { split() } else { missing() };
    for at in memchr::memmem::rfind_iter(&tail, &END) {
        let Some(record) = tail[at..].get(END.len()..END_LEN) else { continue };
        let end = read_end(file, tail_start + at as u64, Fields(record))?;
        if end.is_split {
            failure = split();
            continue;
        }
        // Some programs leave a gap before the end record, and then the offset is the guide.
        let starts = [end.start.checked_sub(end.directory_len), Some(end.directory_offset)];
        for start in starts.into_iter().flatten() {
            let is_empty = (end.count, end.directory_len) == (0, 0) && end.end <= file.len;
            if is_empty || is_at(file, start, CENTRAL)? {
                return Ok((end, start));
            }
        }
    }
    Err(failure)
}

/// Reads the end record at `start`, and the Zip64 end record before it if there is one.
fn read_end(file: &SharedFile, start: u64, mut fields: Fields<'_>) -> Result<EndRecord> {
    let mut take = |len| take_number(&mut fields, len);
    let (disk, _, _, count) = (take(2)?, take(2)?, take(2)?, take(2)?);
    let mut end = EndRecord { start, count, ..EndRecord::default() };
    end.is_split = disk != 0 && disk != u64::from(u16::MAX);
    (end.directory_len, end.directory_offset) = (take(4)?, take(4)?);
    end.end = start + END_LEN as u64 + take(2)?;

    let Some(locator_start) = start.checked_sub(END64_LOCATOR_LEN as u64) else { return Ok(end) };
    let locator = read_range(file, locator_start, END64_LOCATOR_LEN)?;
    let Some(locator) = locator.strip_prefix(&END64_LOCATOR).and_then(|rest| rest.get(4..)) else {
        return Ok(end);
    };
    let recorded = take_number(&mut Fields(locator), 8)?;
    for start in [locator_start.saturating_sub(END64_LEN as u64), recorded] {
        let record = read_range(file, start, END64_LEN)?;
        if record.starts_with(&END64) && record.len() == END64_LEN {
            let mut fields = Fields(&record[16..]);
            let mut take = |len| take_number(&mut fields, len);
            let (disk, _, _, count) = (take(4)?, take(4)?, take(8)?, take(8)?);
            (end.directory_len, end.directory_offset) = (take(8)?, take(8)?);
            return Ok(EndRecord { start, count, is_zip64: true, is_split: disk != 0, ..end });
        }
    }
    Ok(end)
}

/// `None` if a record of another kind comes, such as a signature.
fn read_record(input: &mut impl Read) -> Result<Option<ZipRecord>> {
    let mut read = |len: usize| {
        let mut bytes = vec![0; len];
        match input.read_exact(&mut bytes).map_err(as_damage) {
            Err(error) if error.is_damage() => Err(Error::damaged("its directory ends too soon")),
            result => result.map(|()| bytes),
        }
    };
    if read(CENTRAL.len())? != CENTRAL {
        return Ok(None);
    }
    let fixed = read(CENTRAL_LEN - CENTRAL.len())?;
    let mut fields = Fields(&fixed);
    let mut take = |len| take_number(&mut fields, len);
    let (_version, system, _needed) = (take(1)?, take(1)? as u8, take(2)?);
    let mut record = ZipRecord { system, ..ZipRecord::default() };
    (record.flags, record.method) = (take(2)? as u16, take(2)? as u16);
    (record.dos_time, record.crc) = (take(4)? as u32, take(4)? as u32);
    (record.stored_size, record.size) = (take(4)?, take(4)?);
    (record.name, record.extra) = (read(take(2)? as usize)?, read(take(2)? as usize)?);
    let (_comment, _disk, _internal) = (read(take(2)? as usize)?, take(2)?, take(2)?);
    (record.attributes, record.offset) = (take(4)? as u32, take(4)?);
    if let Some(mut wide) = find_extra(&record.extra, ZIP64) {
        for value in [&mut record.size, &mut record.stored_size, &mut record.offset] {
            if *value == SATURATED {
                *value = take_number(&mut wide, 8).unwrap_or(SATURATED);
            }
        }
    }
    Ok(Some(record))
}

/// Gives each record the offset at which a header with its name is, trying those after the last
/// entry first. An entry that leaves 4 GiB or more before the next has had its sizes wrap too.
fn unwrap_offsets(file: &SharedFile, records: &mut [ZipRecord], shift: u64, directory: u64) {
    let mut last = 0;
    for record in &mut *records {
        let candidates = ((record.offset + shift) % WRAP..directory).step_by(WRAP as usize);
        let (later, earlier): (Vec<u64>, Vec<u64>) = candidates.partition(|&at| at >= last);
        let is_its_own =
            |&at: &u64| read_local(file, at).is_ok_and(|local| local.name == record.name);
        if let Some(offset) = later.into_iter().chain(earlier).find(is_its_own) {
            (record.offset, last) = (offset, offset + 1);
        }
    }
    let mut offsets: Vec<u64> = records.iter().map(|record| record.offset).collect();
    offsets.sort_unstable();
    for record in records {
        let next = offsets.get(offsets.partition_point(|&at| at <= record.offset));
        let room = next.unwrap_or(&directory).saturating_sub(record.offset);
        let lost = room.saturating_sub(record.stored_size) / WRAP * WRAP;
        record.stored_size += lost;
        record.size = record.size.saturating_add(lost);
    }
}
