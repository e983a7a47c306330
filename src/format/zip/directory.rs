//! Finds a zip's central directory, and reads its records.
//!
//! The numbers in a zip cannot be trusted. A writer without Zip64 lets counts wrap at 2^16 and
//! offsets at 2^32. A tool that prepends a program to a zip may not adjust the offsets. So the
//! directory is taken to end where the end record begins, every record in it is read, and the
//! recorded numbers only check what was found.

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
/// How many bytes at the end of the file are searched for the end record: enough for its longest
/// comment, and padding.
const END_SEARCH_LEN: u64 = 128 << 10;

/// The end of central directory record, with the values of any Zip64 end record merged in.
#[derive(Default)]
struct EndRecord {
    /// The offset of this record, or of the Zip64 end record before it. `end` is the offset after
    /// this record's comment.
    start: u64,
    end: u64,
    count: u64,
    directory_len: u64,
    directory_offset: u64,
    is_zip64: bool,
    /// In a split zip, the disk that this record is on, and the one on which the directory starts.
    disk: u64,
    directory_disk: u64,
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

/// If `file` ends in a zip's directory, the offset at which that zip starts.
pub fn first_offset(file: &SharedFile) -> Option<u64> {
    let (_, directory) = find_end(file, &[0]).ok()?;
    let records = read(file, &[0], &ReadConfig::default()).unwrap_or_default();
    Some(records.iter().map(|record| record.offset).fold(directory, u64::min))
}

/// The disk number, counted from 0, in the end record that `file` ends in. It is 0 if there is no
/// such record, or if the zip is not split.
pub fn last_disk(file: &SharedFile) -> Result<u64> {
    let last = end_records(file)?.find(|end| end.as_ref().is_ok_and(|end| end.end == file.len));
    Ok(last.transpose()?.map_or(0, |end| end.disk))
}

pub fn not_last_part() -> Error {
    let why = "it is a part of a split zip; name the last part, which ends in .zip";
    Error::new(ErrorKind::Unsupported, why)
}

/// Reads every record of the central directory, and corrects its offset to one in `file`.
/// `disk_starts` says where each part of a split zip is in `file`.
pub fn read(file: &SharedFile, disk_starts: &[u64], config: &ReadConfig) -> Result<Vec<ZipRecord>> {
    let (end, start) = find_end(file, disk_starts)?;
    let mut records = Vec::new();
    let mut input = BufReader::with_capacity(CHUNK, file.at(start).take(end.directory_len));
    while input.fill_buf()?.first() == Some(&CENTRAL[0]) {
        let Some(record) = read_record(&mut input, disk_starts)? else { break };
        records.push(record);
    }
    let found = records.len() as u64;
    let is_saturated = end.count == u64::from(u16::MAX) && found > end.count;
    if found != end.count && (end.is_zip64 || !(is_saturated || found % (1 << 16) == end.count)) {
        let why = format_args!("its directory has {found} entries, and claims {}", end.count);
        return Err(Error::damaged(why));
    }

    let shift = start.wrapping_sub(end.directory_offset);
    if end.is_zip64 || start < WRAP || disk_starts.len() > 1 {
        records.iter_mut().for_each(|record| record.offset = record.offset.wrapping_add(shift));
    } else {
        unwrap_offsets(file, &mut records, shift % WRAP, start);
    }

    // A truncated zip may happen to end in another zip that it stores. The file then starts with a
    // local header, but the directory that was found lists only later entries.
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

/// Every possible end record near the end of `file`, from the last to the first.
fn end_records(file: &SharedFile) -> Result<impl Iterator<Item = Result<EndRecord>>> {
    let tail_start = file.len.saturating_sub(END_SEARCH_LEN);
    let tail = read_range(file, tail_start, END_SEARCH_LEN as usize)?;
    let places: Vec<usize> = memchr::memmem::rfind_iter(&tail, &END).collect();
    Ok(places.into_iter().filter_map(move |at| {
        let record = tail[at..].get(END.len()..END_LEN)?;
        Some(read_end(file, tail_start + at as u64, Fields(record)))
    }))
}

/// Converts an offset on one disk to an offset in the joined zip. A disk number that is out of
/// range is ignored, since some zips that are not split have nonsense there.
fn in_whole(offset: u64, disk: u64, disk_starts: &[u64]) -> u64 {
    offset.saturating_add(disk_starts.get(disk as usize).copied().unwrap_or(0))
}

/// The last end record that leads to a central directory, and the offset of that directory.
fn find_end(file: &SharedFile, disk_starts: &[u64]) -> Result<(EndRecord, u64)> {
    // The first part of a split zip starts with this mark.
    let is_first_part = disk_starts.len() == 1 && is_at(file, 0, DESCRIPTOR)?;
    let mut failure = if is_first_part { not_last_part() } else { missing() };
    for end in end_records(file)? {
        let mut end = end?;
        if end.disk + 1 != disk_starts.len() as u64 {
            failure = Error::damaged("its end record is that of a zip in another number of parts");
            continue;
        }
        end.directory_offset = in_whole(end.directory_offset, end.directory_disk, disk_starts);
        // The directory normally ends at the end record. Some programs leave a gap there, so the
        // recorded offset is tried next.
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
    let [disk, directory_disk, _, count] = [take(2)?, take(2)?, take(2)?, take(2)?];
    // 0xFFFF means that only the Zip64 end record has the disk number.
    let disk = if disk == u64::from(u16::MAX) { 0 } else { disk };
    let mut end = EndRecord { start, count, disk, directory_disk, ..EndRecord::default() };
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
            let [disk, directory_disk, _, count] = [take(4)?, take(4)?, take(8)?, take(8)?];
            (end.directory_len, end.directory_offset) = (take(8)?, take(8)?);
            return Ok(EndRecord { start, count, is_zip64: true, disk, directory_disk, ..end });
        }
    }
    Ok(end)
}

/// Reads one record of the central directory. Returns `None` if a record of another kind comes
/// next, such as a digital signature.
fn read_record(input: &mut impl Read, disk_starts: &[u64]) -> Result<Option<ZipRecord>> {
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
    let _version = take(1)?;
    let system = take(1)? as u8;
    let _needed = take(2)?;
    let mut record = ZipRecord { system, ..ZipRecord::default() };
    (record.flags, record.method) = (take(2)? as u16, take(2)? as u16);
    (record.dos_time, record.crc) = (take(4)? as u32, take(4)? as u32);
    (record.stored_size, record.size) = (take(4)?, take(4)?);
    (record.name, record.extra) = (read(take(2)? as usize)?, read(take(2)? as usize)?);
    let _comment = read(take(2)? as usize)?;
    let mut disk = take(2)?;
    let _internal = take(2)?;
    (record.attributes, record.offset) = (take(4)? as u32, take(4)?);
    if let Some(mut wide) = find_extra(&record.extra, ZIP64) {
        for value in [&mut record.size, &mut record.stored_size, &mut record.offset] {
            if *value == SATURATED {
                *value = take_number(&mut wide, 8).unwrap_or(SATURATED);
            }
        }
        if disk == u64::from(u16::MAX) {
            disk = take_number(&mut wide, 4).unwrap_or(0);
        }
    }
    record.offset = in_whole(record.offset, disk, disk_starts);
    Ok(Some(record))
}

/// Corrects offsets and sizes that have wrapped at 4 GiB, in a zip without Zip64.
///
/// A record's offset is tried with each multiple of 4 GiB added, until a local header with the same
/// name is found. Offsets after the previous entry are tried first. If 4 GiB or more is then left
/// between an entry and the next, the entry's sizes have wrapped too.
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
