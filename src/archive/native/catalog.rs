//! What is known of an archive without decoding it: its frames' heads and tables, and where they are.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use super::decode::{Bundle, Stored};
use crate::archive::input::SharedFile;
use crate::codec::Buffer;
use crate::codec::trained::Dictionary;
use crate::error::{Error, ErrorKind, Result};
use crate::format::stook::frame::{Frame, HEAD_LEN, Head, Kind};
use crate::format::stook::segment::ShardMark;
use crate::format::stook::table::Table;
use crate::report::{Reporter, Severity};
use crate::tree::read::read_range;

/// An unreadable part of a disk is stepped over in blocks of this size.
const DISK_BLOCK: usize = 4096;

/// A frame of a segment's body.
pub struct Record {
    /// Where the frame starts. A pipe keeps few of its frames.
    pub offset: Option<u64>,
    pub head: Head,
    /// As it is stored. It has passed its checksum.
    pub table: Vec<u8>,
}

pub struct Segment {
    pub records: Range<usize>,
    pub shard: ShardMark,
    /// Frames are missing before this segment, which may be the rest of another.
    pub follows_gap: bool,
}

/// What follows the last whole segment.
#[derive(Default)]
pub enum Ending {
    #[default]
    Nothing,
    /// The start of a segment, as an `add` leaves it when it is killed.
    Unfinished,
    Damaged(Error),
}

#[derive(Default)]
pub struct Catalog {
    pub file: Option<SharedFile>,
    pub records: Vec<Record>,
    pub segments: Vec<Segment>,
    /// The length of the signature and the whole segments.
    pub len: u64,
    pub ending: Ending,
    /// The last dictionary used, by its checksum. It is `None` if every copy is damaged.
    dictionary: Mutex<Option<(u64, Option<Arc<Dictionary>>)>>,
}

impl Ending {
    /// For what follows a whole segment, given why reading it failed.
    pub fn after(error: Error) -> Result<Ending> {
        match error.kind() {
            ErrorKind::Truncated => Ok(Ending::Unfinished),
            ErrorKind::Damaged => {
                Ok(Ending::Damaged(error.with_hint("only what comes before it was read")))
            }
            _ => Err(error),
        }
    }

    /// Fails unless the archive ends as it should.
    pub fn check(self) -> Result<()> {
        match self {
            Ending::Nothing => Ok(()),
            Ending::Unfinished => Err(Error::truncated("it ends with an unfinished addition")),
            Ending::Damaged(error) => Err(error),
        }
    }

    /// Like [`Ending::check`], but an unfinished addition is only reported.
    pub fn report(self, archive: &[u8], reporter: &Reporter) -> Result<()> {
        if let Ending::Unfinished = self {
            let message =
                "ends with an unfinished addition, or is cut short; all before that is whole";
            reporter.notice(Severity::Skipped, archive, message);
            return Ok(());
        }
        self.check()
    }
}

impl Record {
    pub fn table(&self) -> Result<Table> {
        let mut table = self.table.clone();
        self.head.unmask(&mut table);
        Table::read(&table)
    }
}

impl Catalog {
    pub fn new(file: SharedFile) -> Catalog {
        Catalog { file: Some(file), ..Catalog::default() }
    }

    /// Makes a segment of the records since the last one.
    pub fn end_segment(&mut self, shard: ShardMark, follows_gap: bool) {
        let records = self.whole_records()..self.records.len();
        self.segments.push(Segment { records, shard, follows_gap });
    }

    /// How many records belong to segments.
    pub fn whole_records(&self) -> usize {
        self.segments.last().map_or(0, |segment| segment.records.end)
    }

    /// Gets a frame ready for a worker. Any other kind than a bundle has no entries.
    pub fn bundle(&self, record: usize) -> Result<Bundle> {
        let Record { head, offset, .. } = self.records[record];
        let table = if head.kind == Kind::BUNDLE {
            self.records[record].table()?
        } else {
            Table::default()
        };
        let dictionary = table.dictionary.map(|sum| self.dictionary(sum)).transpose()?.flatten();
        let stored =
            self.file.clone().zip(offset).map_or(Stored::Gone, |(file, at)| Stored::At(file, at));
        Ok(Bundle { record, head, table, dictionary, stored })
    }

    /// Reads and checks a frame, to be copied as it is.
    pub fn stored_frame(&self, record: &Record) -> Result<Frame> {
        let (head, place) = (record.head, self.file.as_ref().zip(record.offset));
        let frame =
            place.map(|(file, offset)| read_exactly(file, offset, head.frame_len() as usize));
        let frame = frame.transpose()?.unwrap_or_default();
        head.check_frame(&frame)?;
        let (table, payload) = frame[HEAD_LEN..].split_at(head.table_len);
        Ok(Frame { head, table: table.into(), payload: payload.into() })
    }

    /// The first sound copy of a dictionary.
    fn dictionary(&self, sum: u64) -> Result<Option<Arc<Dictionary>>> {
        let mut last = self.dictionary.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, dictionary)) = last.as_ref().filter(|(last, _)| *last == sum) {
            return Ok(dictionary.clone());
        }
        let mut found = None;
        for Record { head, offset, .. } in &self.records {
            if let (Kind::DICTIONARY, true, Some(file), Some(offset)) =
                (head.kind, head.payload_sum == sum, &self.file, offset)
                && let Ok(payload) = read_payload(file, *offset, head)
            {
                found = Some(Arc::new(Dictionary::read(&payload)?));
                break;
            }
        }
        *last = Some((sum, found.clone()));
        Ok(found)
    }
}

/// Reads, checks and unmasks the payload of the frame at `offset`.
pub fn read_payload(file: &SharedFile, offset: u64, head: &Head) -> Result<Buffer> {
    let start = offset + head.frame_len() - head.payload_len as u64;
    let mut payload = read_exactly(file, start, head.payload_len)?;
    head.check_payload(&payload)?;
    head.unmask(&mut payload);
    Ok(payload)
}

pub fn read_exactly(file: &SharedFile, offset: u64, len: usize) -> Result<Buffer> {
    let mut bytes = Buffer::default();
    if offset.saturating_add(len as u64) <= file.len {
        read_leniently(file, offset, len, &mut bytes)?;
    }
    if bytes.len() == len { Ok(bytes) } else { Err(Error::truncated("the footer is missing")) }
}

/// Appends up to `len` bytes. Blocks that the disk has lost read as zeros, for a checksum to find.
pub fn read_leniently(file: &SharedFile, offset: u64, len: usize, out: &mut Buffer) -> Result<()> {
    let len = file.len.saturating_sub(offset).min(len as u64) as usize;
    match read_range(&file.file, offset, len, out) {
        Err(error) if rustix::io::Errno::from_io_error(&error) == Some(rustix::io::Errno::IO) => {}
        result => return Ok(result.map(drop)?),
    }
    let (mut at, end) = (offset, offset + len as u64);
    while at < end {
        let len = ((at + 1).next_multiple_of(DISK_BLOCK as u64).min(end) - at) as usize;
        if read_range(&file.file, at, len, out).is_err() {
            out.extend(&[0; DISK_BLOCK][..len]);
        }
        at += len as u64;
    }
    Ok(())
}
