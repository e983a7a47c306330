//! Finds frames by searching for their markers. A frame whose head or table is damaged is recovered
//! from its segment's index.

use memchr::memmem;

use crate::codec::Buffer;
use crate::codec::bytes::Fields;
use crate::error::{ErrorKind, Result};
use crate::format::bytes::SharedFile;
use crate::format::stook::frame::{FrameKind, HEAD_LEN, Head, MARKER};
use crate::format::stook::record::read_head;
use crate::format::stook::record::{FrameRecord, read_exactly, read_leniently, read_payload};
use crate::format::stook::segment::take_record;

const SEARCH_WINDOW: usize = 1 << 20;

/// The frames from `start` on, in order. Their payloads have not been checked.
pub fn find_frames(file: &SharedFile, start: u64) -> Result<Vec<FrameRecord>> {
    let mut frames = by_markers(file, start)?;
    let is_one_index = |a: &FrameRecord, b: &FrameRecord| {
        [a.head.kind, b.head.kind] == [FrameKind::INDEX; 2] && a.range().end == b.range().start
    };
    let indexes = frames.chunk_by(is_one_index).filter(|run| run[0].head.kind == FrameKind::INDEX);
    let listed = indexes.filter_map(|index| read_index(file, index));
    let missing: Vec<_> =
        listed.filter_map(|listed| missing_among(listed, &frames, start)).flatten().collect();
    frames.extend(missing);
    frames.sort_by_key(|frame| frame.offset);
    Ok(frames)
}

/// The frames that an index lists, with the offsets that they have if they end just where the index
/// begins.
fn read_index(file: &SharedFile, frames: &[FrameRecord]) -> Option<Vec<FrameRecord>> {
    let mut index = Vec::new();
    for frame in frames {
        index.extend_from_slice(&read_payload(file, frame.offset?, &frame.head).ok()?);
    }
    let mut index = Fields(&index);
    let mut listed = Vec::new();
    while !index.0.is_empty() {
        let (head, table) = take_record(&mut index).ok()?;
        listed.push(FrameRecord { offset: None, head, table: table.into() });
    }
    let mut offset = frames[0].offset?;
    for record in listed.iter_mut().rev() {
        offset = offset.checked_sub(record.head.frame_len())?;
        record.offset = Some(offset);
    }
    Some(listed)
}

/// The `listed` frames that have not been `found`. It is `None` if the two lists contradict each
/// other, as when bytes have been inserted or removed, or the index is in a stale disk block.
fn missing_among(
    mut listed: Vec<FrameRecord>,
    found: &[FrameRecord],
    start: u64,
) -> Option<Vec<FrameRecord>> {
    let body = listed.first()?.range().start..listed.last()?.range().end;
    let (earlier, found) =
        found.split_at(found.partition_point(|frame| frame.range().start < body.start));
    let found = &found[..found.partition_point(|frame| frame.range().start < body.end)];
    let count = listed.len();
    listed.retain(|record| {
        let place = found.binary_search_by_key(&record.offset, |frame| frame.offset);
        !place.is_ok_and(|place| found[place].head == record.head)
    });
    let has_room = earlier.last().map_or(start, |frame| frame.range().end) <= body.start;
    (has_room && count - listed.len() == found.len()).then_some(listed)
}

/// Every frame whose head and table are sound.
fn by_markers(file: &SharedFile, start: u64) -> Result<Vec<FrameRecord>> {
    let mut frames = Vec::new();
    // Damage may have made a frame shorter than it says, so a search starts inside the last one.
    let mut offset = start;
    let mut search_from = start;
    loop {
        let read = |head: Head| {
            let table = read_exactly(file, offset + HEAD_LEN as u64, head.table_len)?;
            head.check_table(&table)?;
            Ok(FrameRecord { offset: Some(offset), head, table: table.to_vec() })
        };
        match read_head(file, offset).and_then(read) {
            Ok(frame) => {
                (search_from, offset) = (offset + 1, frame.range().end);
                frames.push(frame);
            }
            Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Unsupported) => {
                return Err(error);
            }
            Err(_) => {
                let Some(found) = find_marker(file, search_from)? else { return Ok(frames) };
                (offset, search_from) = (found, found + 1);
            }
        }
    }
}

fn find_marker(file: &SharedFile, mut offset: u64) -> Result<Option<u64>> {
    let mut window = Buffer::default();
    let mut size = 4 * HEAD_LEN;
    while offset < file.len {
        window.clear();
        read_leniently(file, offset, size + MARKER.len() - 1, &mut window)?;
        if let Some(at) = memmem::find(&window, &MARKER) {
            return Ok(Some(offset + at as u64));
        }
        // The window starts small, so that a file full of false markers is not read many times
        // over.
        (offset, size) = (offset + size as u64, SEARCH_WINDOW.min(4 * size));
    }
    Ok(None)
}
