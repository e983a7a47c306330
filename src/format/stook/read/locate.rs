//! Finds the frames of an archive in a file: by its indexes, or failing that by their markers.

use memchr::memmem;

use crate::codec::Buffer;
use crate::codec::bytes::Fields;
use crate::error::{Error, ErrorKind, Result};
use crate::format::Recovery;
use crate::format::bytes::SharedFile;
use crate::format::stook::catalog::{Catalog, FrameRecord, ending_after, read_exactly};
use crate::format::stook::catalog::{read_leniently, read_payload};
use crate::format::stook::frame::{FrameKind, HEAD_LEN, Head, MARKER};
use crate::format::stook::limits::{SIGNATURE, check_signature, checksum};
use crate::format::stook::segment::{FOOTER_LEN, Footer, ShardMark, take_record};
use crate::model::Ending;

const FIRST_FRAME: u64 = SIGNATURE.len() as u64;
const SEARCH_WINDOW: usize = 1 << 20;

/// Reads the indexes. If the file does not end in a footer, they are those of the last whole
/// archive that it starts with. With any `recovery`, it does its best with damage anywhere.
pub fn locate(file: &SharedFile, recovery: Recovery) -> Result<(Catalog, Ending)> {
    let mut start = Buffer::default();
    read_leniently(file, 0, SIGNATURE.len(), &mut start)?;
    let fault = match check_signature(&start).and_then(|()| by_index(file)) {
        found if recovery == Recovery::None => return found,
        Ok((_, Ending::Unfinished)) if recovery == Recovery::Salvage => Ending::unfinished(),
        Ok((_, Ending::Damaged(fault))) => fault,
        Err(error) if error.kind() != ErrorKind::Io => error,
        found => return found,
    };
    // Only the signature may be damaged.
    let catalog = match by_index(file) {
        Ok((catalog, Ending::Whole)) => catalog,
        _ => search(file)?,
    };
    match fault.kind() {
        _ if catalog.records.is_empty() => Err(fault),
        ErrorKind::UnknownFormat => {
            Ok((catalog, Ending::Damaged(Error::damaged("the signature is wrong"))))
        }
        _ => Ok((catalog, Ending::Damaged(fault))),
    }
}

fn by_index(file: &SharedFile) -> Result<(Catalog, Ending)> {
    if read_footer(file, file.len).is_ok_and(|footer| !footer.continues) {
        return Ok((from_indexes(file, file.len)?, Ending::Whole));
    }
    match follow_heads(file) {
        (Some(end), error) => Ok((from_indexes(file, end)?, ending_after(error)?)),
        (None, error) => Err(error),
    }
}

fn read_head(file: &SharedFile, offset: u64) -> Result<Head> {
    let bytes = read_exactly(file, offset, HEAD_LEN)?;
    Head::parse(&Fields(&bytes).array()?)
}

/// Reads the footer that ends at `end`.
fn read_footer(file: &SharedFile, end: u64) -> Result<Footer> {
    let offset = end.checked_sub(FOOTER_LEN as u64).ok_or_else(misplaced)?;
    let mut frame = read_exactly(file, offset, FOOTER_LEN)?;
    let (head, payload) = frame.split_at_mut(HEAD_LEN);
    let head = Head::parse(&Fields(head).array()?)?;
    if head.frame_len() == FOOTER_LEN as u64 {
        head.check_payload(payload)?;
    }
    head.unmask(payload);
    Footer::parse(&head, payload)
}

/// Whether a file ends as a stook archive does, however it starts.
pub fn ends_in_footer(file: &SharedFile) -> bool {
    read_footer(file, file.len).is_ok()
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
        if head.kind == FrameKind::FOOTER && !read_footer(file, offset)?.continues {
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

    let mut catalog = Catalog { len, ..Catalog::default() };
    for (start, footer) in footers.into_iter().rev() {
        let (body_end, mut index) = (start + footer.body_len, Vec::new());
        let mut offset = body_end;
        while offset < body_end + footer.index_len {
            let head = read_head(file, offset)?;
            if head.kind != FrameKind::INDEX || head.table_len != 0 {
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
            catalog.records.push(FrameRecord { offset: Some(offset), head, table: table.into() });
            offset += head.frame_len();
        }
        if offset != body_end {
            return Err(misplaced());
        }
        catalog.end_segment(footer.shard, footer.continues, false);
    }
    Ok(catalog)
}

/// Collects every frame whose head and table are sound, with no help from an index or a footer.
pub fn search(file: &SharedFile) -> Result<Catalog> {
    let mut catalog = Catalog { len: file.len, ..Catalog::default() };
    // Damage may have made a frame shorter than it says, so a search starts inside the last one.
    let (mut offset, mut search_from, mut follows_gap) = (FIRST_FRAME, 0, false);
    loop {
        let read = |head: Head| {
            let table = read_exactly(file, offset + HEAD_LEN as u64, head.table_len)?;
            head.check_table(&table)?;
            Ok(FrameRecord { offset: Some(offset), head, table: table.to_vec() })
        };
        match read_head(file, offset).and_then(read) {
            Ok(record) => {
                (search_from, offset) = (offset + 1, offset + record.head.frame_len());
                match record.head.kind {
                    FrameKind::FOOTER => {
                        let continues = read_footer(file, offset).is_ok_and(|end| end.continues);
                        let follows_gap = std::mem::take(&mut follows_gap);
                        catalog.end_segment(ShardMark::default(), continues, follows_gap);
                    }
                    FrameKind::INDEX => {}
                    _ => catalog.records.push(record),
                }
            }
            Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Unsupported) => {
                return Err(error);
            }
            Err(_) => {
                catalog.end_segment(ShardMark::default(), true, follows_gap);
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
