//! Finds the frames of an archive in a file: by its indexes, or failing that by a search.

use crate::codec::Buffer;
use crate::codec::bytes::Fields;
use crate::error::{Error, ErrorKind, Result};
use crate::format::Recovery;
use crate::format::bytes::SharedFile;
use crate::format::stook::catalog::{Catalog, ending_after};
use crate::format::stook::frame::{FrameKind, HEAD_LEN, Head};
use crate::format::stook::limits::{SIGNATURE, check_signature, checksum, wrong_signature};
use crate::format::stook::record::read_head;
use crate::format::stook::record::{FrameRecord, read_exactly};
use crate::format::stook::record::{read_leniently, read_payload};
use crate::format::stook::recovery::{self, Tail, examine_tail};
use crate::format::stook::segment::{FOOTER_LEN, Footer, take_record};
use crate::model::{Ending, Gap};

pub const FIRST_FRAME: u64 = SIGNATURE.len() as u64;

/// Builds the catalog from the indexes. If the file does not end in a footer, the catalog covers
/// the complete versions that the file starts with. Unless `recovery` is [`Recovery::None`], damage
/// anywhere leads to a search for the frames that survive.
pub fn locate(file: &SharedFile, recovery: Recovery) -> Result<(Catalog, Ending)> {
    let mut start = Buffer::default();
    read_leniently(file, 0, SIGNATURE.len(), &mut start)?;
    let signature = check_signature(&start).map_err(|error| match error.kind() {
        ErrorKind::UnknownFormat if has_frames(file) => wrong_signature(),
        _ => error,
    });
    let fault = match signature.and_then(|()| by_index(file)) {
        found if recovery == Recovery::None => return found,
        Ok((_, Ending::Unfinished)) if recovery == Recovery::Salvage => Ending::unfinished(),
        Ok((_, Ending::Damaged(fault))) => fault,
        Err(error) if error.kind() != ErrorKind::Io => error,
        found => return found,
    };
    // Try the indexes again, in case only the signature is damaged.
    let catalog = match by_index(file) {
        Ok((catalog, Ending::Whole)) => catalog,
        _ => recovery::salvage(file)?,
    };
    match fault.kind() {
        _ if catalog.records.is_empty() => Err(fault),
        ErrorKind::UnknownFormat => Ok((catalog, Ending::Damaged(wrong_signature()))),
        _ => Ok((catalog, Ending::Damaged(fault))),
    }
}

fn by_index(file: &SharedFile) -> Result<(Catalog, Ending)> {
    // A final footer proves nothing until its indexes are read: it may be in a stale disk block
    // that a crash has left.
    let fault = match ends_whole(file).then(|| from_indexes(file, file.len)) {
        Some(Ok(catalog)) => return Ok((catalog, Ending::Whole)),
        Some(Err(error)) if !error.is_damage() => return Err(error),
        other => other.and_then(Result::err),
    };
    let (end, error) = follow_heads(file);
    let Some(end) = end else { return Err(fault.unwrap_or(error)) };
    let catalog = from_indexes(file, end)?;
    let ending = ending_after(error)?;
    let is_only_cut = matches!(ending, Ending::Unfinished) && fault.is_none();
    if is_only_cut || matches!(examine_tail(file, &catalog)?, Tail::Leftover(_)) {
        return Ok((catalog, Ending::Unfinished));
    }
    fault.map_or(Ok((catalog, ending)), Err)
}

fn ends_whole(file: &SharedFile) -> bool {
    read_footer(file, file.len).is_ok_and(|footer| !footer.continues)
}

/// Reads the footer that ends at `end`.
pub fn read_footer(file: &SharedFile, end: u64) -> Result<Footer> {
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

/// Whether a file has a frame where an archive's first or last would be, whatever its signature.
pub fn has_frames(file: &SharedFile) -> bool {
    read_head(file, FIRST_FRAME).is_ok() || ends_in_footer(file)
}

fn misplaced() -> Error {
    Error::damaged("the index does not match the archive's length")
}

/// Walks forwards from frame to frame. Returns where the last complete version ends, and the error
/// that stopped the walk.
fn follow_heads(file: &SharedFile) -> (Option<u64>, Error) {
    let mut offset = FIRST_FRAME;
    let mut segment_start = FIRST_FRAME;
    let mut whole = None;
    let mut step = || -> Result<()> {
        let head = read_head(file, offset)?;
        offset += head.frame_len();
        if head.kind == FrameKind::FOOTER {
            let footer = read_footer(file, offset)?;
            if footer.segment_start(offset) != Some(segment_start) {
                return Err(misplaced());
            }
            segment_start = offset;
            whole = if footer.continues { whole } else { Some(offset) };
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
    let mut footers = Vec::new();
    let mut end = len;
    while end != FIRST_FRAME {
        let footer = read_footer(file, end)?;
        end = footer.segment_start(end).ok_or_else(misplaced)?;
        footers.push((end, footer));
    }

    let mut catalog = Catalog { len, ..Catalog::default() };
    for (start, footer) in footers.into_iter().rev() {
        let body_end = start + footer.body_len;
        let mut index = Vec::new();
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

        let mut index = Fields(&index);
        let mut offset = start;
        while !index.0.is_empty() {
            let (head, table) = take_record(&mut index)?;
            catalog.records.push(FrameRecord { offset: Some(offset), head, table: table.into() });
            offset += head.frame_len();
        }
        if offset != body_end {
            return Err(misplaced());
        }
        catalog.end_segment(footer.shard, footer.continues, Gap::None);
    }
    Ok(catalog)
}
