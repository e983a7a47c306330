//! Writes a zip in one pass. The workers compress whole files, and the pieces of large ones.
//!
//! A streaming reader, such as Java's, cannot find the end of a stored entry from its data. So a
//! stored entry has its sizes and its CRC in its local header. Only a deflated entry may have them
//! in a data descriptor, after its data.

use jiff::tz::TimeZone;

use super::record::*;
use crate::error::Result;
use crate::format::deflate::{self, Deflater};
use crate::model::{Body, Destination, Entry, Member, Packer, Writer, with_contents, zeros};

/// The versions of the specification that an entry needs: 2.0, or 4.5 with Zip64.
const PLAIN_VERSION: u64 = 20;
const ZIP64_VERSION: u64 = 45;
/// The first and the last moment that a DOS date and time can hold.
const DOS_TIMES: [u32; 2] = [0x0021_0000, 0xFF9F_BF7D];
/// A worker sends its output to the writer once that reaches this many bytes.
const SENT_BYTES: usize = 4 << 20;

/// Why a zip cannot hold `member`, if it cannot.
pub fn refusal(member: &Member) -> Option<&'static str> {
    match member.body {
        _ if member.name.len() >= u16::MAX.into() => Some("its name is too long for zip"),
        Body::File | Body::Directory | Body::Symlink(_) => None,
        _ => Some("zip holds only files, directories and symbolic links"),
    }
}

#[derive(Clone)]
pub struct ZipPacker {
    /// The DEFLATE level, or `None` to store the files uncompressed.
    level: Option<u32>,
    /// Whether the output can seek back, so that a large stored file's header can be filled in
    /// afterwards. If it cannot, such a file is written as DEFLATE's stored blocks.
    can_patch: bool,
    zone: TimeZone,
}

/// What a worker has made of a batch.
#[derive(Default)]
pub struct ZipBatch {
    /// The data of all the parts, end to end.
    data: Vec<u8>,
    parts: Vec<EntryPart>,
}

/// A whole entry's data, or some of it.
struct EntryPart {
    /// The entry's record, in its first part only. Its size is the expected one, not yet the final.
    record: Option<ZipRecord>,
    stored_len: usize,
    len: u64,
    crc: crc32fast::Hasher,
    is_last: bool,
}

impl ZipBatch {
    fn push(&mut self, record: Option<ZipRecord>, start: usize, contents: &[u8], is_last: bool) {
        let stored_len = self.data.len() - start;
        let mut crc = crc32fast::Hasher::new();
        crc.update(contents);
        self.parts.push(EntryPart { record, stored_len, len: contents.len() as u64, crc, is_last });
    }
}

impl Packer for ZipPacker {
    type Packed = ZipBatch;

    fn pack(
        &mut self,
        entries: Vec<Entry>,
        contents: &[u8],
        send: &mut dyn FnMut(ZipBatch) -> Result<()>,
    ) -> Result<()> {
        let mut deflater = self.level.map(Deflater::new);
        let mut packed = ZipBatch::default();
        for (entry, contents) in with_contents(entries, contents) {
            let mut record = (entry.piece.number == 0).then(|| self.record(&entry.member));
            if let Some(mut record) = record.take_if(|_| entry.is_whole()) {
                let contents = match &entry.member.body {
                    Body::Symlink(target) => target,
                    _ => contents,
                };
                let start = packed.data.len();
                if let Some(deflater) = deflater.as_mut().filter(|_| entry.extent.len > 0) {
                    deflater.compress(contents, true, &mut packed.data);
                }
                if !(1..contents.len()).contains(&(packed.data.len() - start)) {
                    record.method = STORED;
                    packed.data.truncate(start);
                    packed.data.extend_from_slice(contents);
                }
                packed.push(Some(record), start, contents, true);
                continue;
            }

            let holes = zeros(entry.extent.hole).map(|zeros| (zeros, false));
            for (bytes, is_last) in holes.chain([(contents, !entry.piece.has_next)]) {
                let start = packed.data.len();
                match &mut deflater {
                    Some(deflater) => deflater.compress(bytes, is_last, &mut packed.data),
                    None if self.can_patch => packed.data.extend_from_slice(bytes),
                    None => deflate::store(bytes, is_last, &mut packed.data),
                }
                packed.push(record.take(), start, bytes, is_last);
                if packed.data.len() >= SENT_BYTES {
                    send(std::mem::take(&mut packed))?;
                }
            }
        }
        send(packed)
    }
}

impl ZipPacker {
    fn record(&self, member: &Member) -> ZipRecord {
        let (file_type, dos) = match member.body {
            Body::Directory => (DIRECTORY, DOS_DIRECTORY),
            Body::Symlink(_) => (SYMLINK, 0),
            _ => (REGULAR, 0),
        };
        let name = member.name_with_slash();
        let mut extra = Vec::new();
        let is_utf8 = str::from_utf8(&name).is_ok();
        if !is_utf8 {
            put_extra(&mut extra, RAW_NAME, &[]);
        }
        // Every reader knows the Unix time field, but it covers only 1970 to 2038. Other years go
        // in the NTFS field.
        let time = member.meta.modified.unwrap_or_default();
        let seconds = time.seconds;
        if let Ok(0..) = i32::try_from(seconds) {
            put_extra(&mut extra, UNIX_TIMES, &[(1, 1), (seconds as u64, 4)]);
        } else if let Some(ticks) = time.to_ntfs() {
            let times = [(0, 4), (1, 2), (24, 2), (ticks, 8), (ticks, 8), (ticks, 8)];
            put_extra(&mut extra, NTFS_TIMES, &times);
        }
        ZipRecord {
            system: UNIX,
            flags: if is_utf8 && !name.is_ascii() { IS_UTF8 } else { 0 },
            method: if self.level.is_none() && self.can_patch { STORED } else { DEFLATED },
            dos_time: self.dos_time(seconds),
            size: member.size,
            attributes: (file_type | member.meta.mode.unwrap_or(member.usual_mode())) << 16 | dos,
            name,
            extra,
            ..ZipRecord::default()
        }
    }

    fn dos_time(&self, seconds: i64) -> u32 {
        let local = jiff::Timestamp::from_second(seconds).map(|time| self.zone.to_datetime(time));
        let Some(local) = local.ok().filter(|local| (1980..=2107).contains(&local.year())) else {
            return DOS_TIMES[usize::from(seconds > i32::MAX.into())];
        };
        let year = local.year() as u32 - 1980;
        let date = year << 9 | (local.month() as u32) << 5 | local.day() as u32;
        let minutes = (local.hour() as u32) << 6 | local.minute() as u32;
        date << 16 | minutes << 5 | (local.second() as u32 / 2)
    }
}

pub struct ZipWriter {
    packer: ZipPacker,
    written: u64,
    directory: Vec<u8>,
    count: u64,
    open: Option<UnfinishedEntry>,
}

/// An entry whose last part is still to come. Its record has the sizes so far.
struct UnfinishedEntry {
    record: ZipRecord,
    crc: crc32fast::Hasher,
    is_zip64: bool,
}

impl ZipWriter {
    /// Makes a writer. A zip records DOS times in the local time zone, but if `is_reproducible`,
    /// UTC is used instead.
    pub fn new(level: Option<u32>, is_reproducible: bool, out: &dyn Destination) -> ZipWriter {
        let zone = if is_reproducible { TimeZone::UTC } else { TimeZone::system() };
        let packer = ZipPacker { level, can_patch: out.can_patch(), zone };
        ZipWriter { packer, written: 0, directory: Vec::new(), count: 0, open: None }
    }

    fn add_to_directory(&mut self, record: &ZipRecord) {
        let ZipRecord { size, stored_size, offset, .. } = *record;
        let wide = [size, stored_size, offset].into_iter().filter(|&value| value >= SATURATED);
        let wide: Vec<_> = wide.map(|value| (value, 8)).collect();
        let mut extra = Vec::new();
        if !wide.is_empty() {
            put_extra(&mut extra, ZIP64, &wide);
        }
        extra.extend(&record.extra);
        let out = &mut self.directory;
        out.extend(CENTRAL);
        put_numbers(out, &[(ZIP64_VERSION, 1), (record.system.into(), 1)]);
        put_common(out, record, !wide.is_empty(), [stored_size, size], extra.len());
        put_numbers(out, &[(0, 6), (record.attributes.into(), 4), (offset.min(SATURATED), 4)]);
        out.extend([&record.name[..], &extra].concat());
        self.count += 1;
    }
}

/// The fields that a local header and a central record share.
fn put_common(
    out: &mut Vec<u8>,
    record: &ZipRecord,
    is_zip64: bool,
    sizes: [u64; 2],
    extra: usize,
) {
    let version = if is_zip64 { ZIP64_VERSION } else { PLAIN_VERSION };
    put_numbers(out, &[(version, 2), (record.flags.into(), 2), (record.method.into(), 2)]);
    put_numbers(out, &[(record.dos_time.into(), 4), (record.crc.into(), 4)]);
    put_numbers(out, &sizes.map(|size| (size.min(SATURATED), 4)));
    put_numbers(out, &[(record.name.len() as u64, 2), (extra as u64, 2)]);
}

fn local_header(record: &ZipRecord, is_zip64: bool) -> Vec<u8> {
    let mut header = LOCAL.to_vec();
    let mut extra = Vec::new();
    let mut sizes = [record.stored_size, record.size];
    if is_zip64 {
        put_extra(&mut extra, ZIP64, &[(record.size, 8), (record.stored_size, 8)]);
        sizes = [SATURATED; 2];
    }
    extra.extend(&record.extra);
    put_common(&mut header, record, is_zip64, sizes, extra.len());
    [&header[..], &record.name, &extra].concat()
}

impl Writer for ZipWriter {
    type Packer = ZipPacker;

    fn packer(&self) -> Result<ZipPacker> {
        Ok(self.packer.clone())
    }

    fn write(&mut self, packed: ZipBatch, out: &mut dyn Destination) -> Result<()> {
        let mut data = &packed.data[..];
        let mut bytes = Vec::with_capacity(data.len() + 256 * packed.parts.len());
        let mut patches = Vec::new();
        for EntryPart { record, stored_len, len, crc, is_last } in packed.parts {
            let data = data.split_off(..stored_len).unwrap_or_default();
            if let Some(mut record) = record {
                record.offset = self.written + bytes.len() as u64;
                if is_last {
                    (record.stored_size, record.size) = (stored_len as u64, len);
                    record.crc = crc.finalize();
                    bytes.extend(local_header(&record, false));
                    bytes.extend_from_slice(data);
                    self.add_to_directory(&record);
                    continue;
                }
                let is_zip64 = deflate::bound(std::mem::take(&mut record.size)) >= SATURATED;
                record.flags |= if record.method == DEFLATED { HAS_DESCRIPTOR } else { 0 };
                bytes.extend(local_header(&record, is_zip64));
                self.open =
                    Some(UnfinishedEntry { record, crc: crc32fast::Hasher::new(), is_zip64 });
            }
            let open = self.open.as_mut().expect("an entry's first part has its record");
            bytes.extend_from_slice(data);
            open.record.stored_size += stored_len as u64;
            open.record.size += len;
            open.crc.combine(&crc);
            if let Some(UnfinishedEntry { mut record, crc, is_zip64 }) =
                self.open.take_if(|_| is_last)
            {
                record.crc = crc.finalize();
                if record.flags & HAS_DESCRIPTOR == 0 {
                    patches.push((record.offset, local_header(&record, is_zip64)));
                } else {
                    let width = if is_zip64 { 8 } else { 4 };
                    bytes.extend(DESCRIPTOR);
                    put_numbers(&mut bytes, &[(record.crc.into(), 4)]);
                    put_numbers(&mut bytes, &[(record.stored_size, width), (record.size, width)]);
                }
                self.add_to_directory(&record);
            }
        }
        self.written += bytes.len() as u64;
        out.write_all(&bytes)?;
        Ok(patches.iter().try_for_each(|(offset, header)| out.patch(*offset, header))?)
    }

    fn finish(&mut self, out: &mut dyn Destination) -> Result<()> {
        let mut bytes = std::mem::take(&mut self.directory);
        let count = self.count;
        let len = bytes.len() as u64;
        let offset = self.written;
        let max_count = u64::from(u16::MAX);
        if count >= max_count || len.max(offset) >= SATURATED {
            bytes.extend(END64);
            put_numbers(&mut bytes, &[(END64_LEN as u64 - 12, 8), (ZIP64_VERSION, 2)]);
            put_numbers(&mut bytes, &[(ZIP64_VERSION, 2), (0, 8)]);
            put_numbers(&mut bytes, &[(count, 8), (count, 8), (len, 8), (offset, 8)]);
            bytes.extend(END64_LOCATOR);
            put_numbers(&mut bytes, &[(0, 4), (offset + len, 8), (1, 4)]);
        }
        bytes.extend(END);
        put_numbers(&mut bytes, &[(0, 4), (count.min(max_count), 2), (count.min(max_count), 2)]);
        put_numbers(&mut bytes, &[(len.min(SATURATED), 4), (offset.min(SATURATED), 4), (0, 2)]);
        Ok(out.write_all(&bytes)?)
    }
}
