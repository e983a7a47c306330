//! Finds the frames of an archive in a file: by its indexes, or failing that by their markers.

use memchr::memmem;

use super::catalog::{Catalog, Ending, Record, read_exactly, read_leniently, read_payload};
use crate::archive::input::SharedFile;
use crate::codec::Buffer;
use crate::codec::bytes::Fields;
use crate::error::{Error, ErrorKind, Result};
use crate::format::stook::frame::{HEAD_LEN, Head, Kind, MARKER};
use crate::format::stook::segment::{FOOTER_LEN, Footer, ShardMark, take_record};
use crate::format::stook::{SIGNATURE, check_signature, checksum};

const FIRST_FRAME: u64 = SIGNATURE.len() as u64;
const SEARCH_WINDOW: usize = 1 << 20;

impl Catalog {
    /// Reads the indexes. If the file does not end in a footer, they are those of the last whole
    /// archive that it starts with.
    pub fn open(file: &SharedFile) -> Result<Catalog> {
        let mut start = Buffer::default();
        read_leniently(file, 0, SIGNATURE.len(), &mut start)?;
        check_signature(&start)?;
        Catalog::open_frames(file)
    }

    /// Does its best with an archive that may be damaged anywhere, and says what is wrong with it.
    /// An unfinished addition is searched as well if `wants_unfinished`.
    pub fn recover(file: &SharedFile, wants_unfinished: bool) -> Result<(Catalog, Option<Error>)> {
        let fault = match Catalog::open(file) {
            Ok(catalog) if matches!(catalog.ending, Ending::Unfinished) && !wants_unfinished => {
                return Ok((catalog, None));
            }
            Ok(catalog) if matches!(catalog.ending, Ending::Nothing) => return Ok((catalog, None)),
            Ok(catalog) => catalog.ending.check().err(),
            Err(error) if error.kind() == ErrorKind::Io => return Err(error),
            Err(error) => Some(error),
        };
        // Only the signature may be hurt.
        let catalog = match Catalog::open_frames(file) {
            Ok(catalog) if matches!(catalog.ending, Ending::Nothing) => catalog,
            _ => search(file)?,
        };
        match fault {
            Some(fault) if catalog.records.is_empty() => Err(fault),
            Some(fault) if fault.kind() == ErrorKind::UnknownFormat => {
                Ok((catalog, Some(Error::damaged("the signature is wrong"))))
            }
            fault => Ok((catalog, fault)),
        }
    }

    fn open_frames(file: &SharedFile) -> Result<Catalog> {
        if read_footer(file, file.len).is_ok_and(|footer| !footer.continues) {
            return from_indexes(file, file.len);
        }
        let (end, error) = follow_heads(file);
        let Some(end) = end else { return Err(error) };
        let mut catalog = from_indexes(file, end)?;
        catalog.ending = Ending::after(error)?;
        Ok(catalog)
    }
}

fn read_head(file: &SharedFile, offset: u64) -> Result<Head> {
    let bytes = read_exactly(file, offset, HEAD_LEN)?;
    Head::parse(&Fields(&bytes).array()?)
}

/// Reads the footer that ends at `end`.
fn read_footer(file: &SharedFile, end: u64) -> Result<Footer> {
    let offset = end.checked_sub(FOOTER_LEN as u64).ok_or_else(misplaced)?;
    let head = read_head(file, offset)?;
    Footer::parse(&head, &read_payload(file, offset, &head)?)
}

fn misplaced() -> Error {
    Error::damaged("the index does not match the archive's length")
}

/// Goes from head to head. Returns where the last whole archive ends, and what stopped the walk.
fn follow_heads(file: &SharedFile) -> (Option<u64>, Error) {
    let (mut offset, mut whole) = (FIRST_FRAME, None);
    let mut step = || -> Result<()> {
        let head = read_head(file, offset)?;
        offset += head.frame_len();
        if head.kind == Kind::FOOTER && !read_footer(file, offset)?.continues {
            whole = Some(offset);
        }
        Ok(())
    };
    let error = loop {
        if let Err(error) = step() {
            break error;
        }
    };
    (whole, error)
}

/// Reads the segments of the first `len` bytes. Each footer says where the one before it is.
fn from_indexes(file: &SharedFile, len: u64) -> Result<Catalog> {
    let (mut footers, mut end) = (Vec::new(), len);
    while end != FIRST_FRAME {
        let footer = read_footer(file, end)?;
        let parts = [FOOTER_LEN as u64, footer.index_len, footer.body_len];
        end = parts.into_iter().try_fold(end, u64::checked_sub).ok_or_else(misplaced)?;
        footers.push((end, footer));
    }

    let mut catalog = Catalog::new(file.clone());
    catalog.len = len;
    for (start, footer) in footers.into_iter().rev() {
        let (body_end, mut index) = (start + footer.body_len, Vec::new());
        let mut offset = body_end;
        while offset < body_end + footer.index_len {
            let head = read_head(file, offset)?;
            if head.kind != Kind::INDEX || head.table_len != 0 {
                return Err(misplaced());
            }
            index.extend_from_slice(&read_payload(file, offset, &head)?);
            offset += head.frame_len();
        }
        if offset != body_end + footer.index_len || checksum(&index) != footer.index_sum {
            return Err(misplaced());
        }

        let (mut index, mut offset) = (Fields(&index), start);
        while !index.0.is_empty() {
            let (head, table) = take_record(&mut index)?;
            catalog.records.push(Record { offset: Some(offset), head, table: table.into() });
            offset += head.frame_len();
        }
        if offset != body_end {
            return Err(misplaced());
        }
        catalog.end_segment(footer.shard, false);
    }
    Ok(catalog)
}

/// Collects every frame whose head and table are sound, with no help from an index or a footer.
fn search(file: &SharedFile) -> Result<Catalog> {
    let mut catalog = Catalog::new(file.clone());
    catalog.len = file.len;
    // Damage may have made a frame shorter than it says, so a search starts inside the last one.
    let (mut offset, mut search_from, mut follows_gap) = (FIRST_FRAME, 0, false);
    loop {
        let read = |head: Head| {
            let table = read_exactly(file, offset + HEAD_LEN as u64, head.table_len)?;
            head.check_table(&table)?;
            Ok(Record { offset: Some(offset), head, table: table.to_vec() })
        };
        match read_head(file, offset).and_then(read) {
            Ok(record) => {
                (search_from, offset) = (offset + 1, offset + record.head.frame_len());
                match record.head.kind {
                    Kind::FOOTER => {
                        catalog.end_segment(ShardMark::default(), std::mem::take(&mut follows_gap))
                    }
                    Kind::INDEX => {}
                    _ => catalog.records.push(record),
                }
            }
            Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Unsupported) => {
                return Err(error);
            }
            Err(_) => {
                catalog.end_segment(ShardMark::default(), follows_gap);
                let Some(found) = find_marker(file, search_from)? else { return Ok(catalog) };
                (offset, search_from, follows_gap) = (found, found + 1, true);
            }
        }
    }
}

fn find_marker(file: &SharedFile, mut offset: u64) -> Result<Option<u64>> {
    let (mut window, mut size) = (Buffer::default(), 4 * HEAD_LEN);
    while offset < file.len {
        window.clear();
        read_leniently(file, offset, size + MARKER.len() - 1, &mut window)?;
        if let Some(at) = memmem::find(&window, &MARKER) {
            return Ok(Some(offset + at as u64));
        }
        // Starting small keeps a file full of false markers from being read many times over.
        (offset, size) = (offset + size as u64, SEARCH_WINDOW.min(4 * size));
    }
    Ok(None)
}
