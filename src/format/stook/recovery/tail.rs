//! Tells the versions that were finished from what an interrupted write has left after them.
//!
//! After a power cut, the end of a file may hold any mixture of what was written, zeros, and stale
//! disk blocks of other files, even of other archives. Damage can look the same. The closing
//! frames, the index and the footer are written after the last bundle, so any sign of them shows
//! that a version was finished.

use std::collections::HashSet;

use super::leftover::Leftover;
use super::segments::{FoundSegment, SegmentEnd, find_segments};
use crate::error::Result;
use crate::format::bytes::SharedFile;
use crate::format::stook::catalog::Catalog;
use crate::format::stook::limits::SIGNATURE;
use crate::format::stook::record::{FrameRecord, read_exactly, read_payload};
use crate::format::stook::time;

/// What follows the last whole version.
pub enum Tail {
    /// Bytes that hold no finished version.
    Leftover(Leftover),
    /// One version that lacks only its index and footer. Writing `bytes` at `offset` completes it.
    Completable { offset: u64, bytes: Vec<u8>, leftover: Leftover },
    /// Finished versions that are damaged, or that damage has cut off from those before.
    Damaged,
}

/// Examines what `file` has after the versions in `catalog`.
pub fn examine_tail(file: &SharedFile, catalog: &Catalog) -> Result<Tail> {
    let mut segments = find_segments(file, catalog.len)?;
    let before = Finished {
        len: catalog.len,
        versions: catalog.versions(),
        archive: catalog.records.iter().rev().find_map(time::read_mark).map(|mark| mark.archive),
        frames: catalog.records.iter().map(FrameRecord::sums).collect(),
    };
    let leftover = keep_finished(file, &mut segments, before)?;
    Ok(match &segments[..] {
        [] => Tail::Leftover(leftover),
        [earlier @ .., last] if is_completable(file, earlier, last) => {
            let bytes = last.seal(false);
            Tail::Completable { offset: last.end_offset - bytes.len() as u64, bytes, leftover }
        }
        _ => Tail::Damaged,
    })
}

/// Keeps only the `segments` of finished versions. If the last of them is cut off, it is extended
/// to make room for a new index and footer. Returns what the file has after them.
pub fn keep_finished(
    file: &SharedFile,
    segments: &mut Vec<FoundSegment>,
    before: Finished,
) -> Result<Leftover> {
    let start = before.len;
    let rest = segments.split_off(count_finished(file, segments, before));
    let end = match segments.last_mut() {
        Some(last) if matches!(last.end, SegmentEnd::Cut) => last.end_after_sound_frames(file),
        Some(last) => last.end_offset,
        None => start,
    };
    Leftover::examine(file, end, &rest)
}

/// Whether these segments are one version whose only fault is a torn write at its very end. A
/// footer with bit rot does not count: the user should be told of that, so it is not mended
/// silently.
fn is_completable(file: &SharedFile, earlier: &[FoundSegment], last: &FoundSegment) -> bool {
    let continues = |segment: &FoundSegment| matches!(segment.end, SegmentEnd::Footer(footer) if footer.continues);
    let is_torn =
        matches!(last.end, SegmentEnd::LostFooter) && last.read_rotten_footer(file).is_none();
    let is_intact = |segment: &FoundSegment| {
        !segment.follows_gap
            && segment.records.iter().all(|record| record.stored_frame(file).is_ok())
    };
    (is_torn || continues(last))
        && earlier.iter().all(continues)
        && earlier.iter().chain([last]).all(is_intact)
}

/// The leading part of an archive that is known to consist of finished versions.
#[derive(Default)]
pub struct Finished {
    len: u64,
    versions: usize,
    /// The archive's identifier, from the last mark in this part.
    archive: Option<u64>,
    /// The checksums of the frames in this part, by which stale copies of them are recognised.
    frames: HashSet<[u64; 2]>,
}

/// How many of `segments`, which follow the part `before`, belong to finished versions.
pub fn count_finished(file: &SharedFile, segments: &[FoundSegment], before: Finished) -> usize {
    let Finished { mut len, mut versions, mut archive, mut frames } = before;
    let mut count = 0;
    let mut is_stale = false;
    for (index, segment) in segments.iter().enumerate() {
        let is_detached = versions > 0 && (is_stale || segment.follows_gap);
        is_stale = is_detached
            && match segment.mark() {
                Some(mark) => {
                    archive.is_some_and(|ours| ours != mark.archive)
                        || mark.number as usize <= versions
                }
                None => {
                    let is_repeat = !segment.records.is_empty()
                        && segment.records.iter().all(|record| frames.contains(&record.sums()));
                    is_stale || is_repeat || is_out_of_place(file, segment, len)
                }
            };
        let is_finished = !is_stale
            && match segment.end {
                SegmentEnd::Footer(footer) if !footer.continues => true,
                // Only the first version can have a second segment that is not its parity.
                SegmentEnd::Footer(_) => versions > 0,
                SegmentEnd::LostFooter => match segment.read_rotten_footer(file) {
                    Some(continues) => !continues || versions > 0,
                    None => versions == 0 || !segment.is_parity() || is_sound(file, segment),
                },
                SegmentEnd::Cut => {
                    // With no mark, this may be only the first segment of a version that `merge`
                    // made.
                    let is_whole_version = versions > 0 || segment.mark().is_some();
                    is_whole_version && !segment.is_parity() && segment.has_sign_of_end(file)
                }
            };
        if is_finished {
            // Only a version with parity has several segments, unless it is the first.
            let is_same_version = segment.is_parity() && count == index && count > 0;
            versions += usize::from(!is_same_version);
            frames.extend(
                segments[count..=index]
                    .iter()
                    .flat_map(|segment| &segment.records)
                    .map(FrameRecord::sums),
            );
            (count, len) = (index + 1, segment.end_offset);
            archive = segments[..count]
                .iter()
                .rev()
                .take(2)
                .find_map(FoundSegment::mark)
                .map(|mark| mark.archive)
                .or(archive);
        }
    }
    count
}

/// Whether a segment with no mark cannot come after the first `len` bytes: it would overlap them,
/// or it is the start of another archive.
fn is_out_of_place(file: &SharedFile, segment: &FoundSegment, len: u64) -> bool {
    let SegmentEnd::Footer(footer) = segment.end else { return true };
    let Some(start) = footer.segment_start(segment.end_offset) else { return true };
    let before = start
        .checked_sub(SIGNATURE.len() as u64)
        .and_then(|at| read_exactly(file, at, SIGNATURE.len()).ok());
    start < len || before.is_none_or(|bytes| *bytes == SIGNATURE)
}

/// Whether all of a segment's body is there.
fn is_sound(file: &SharedFile, segment: &FoundSegment) -> bool {
    !segment.follows_gap
        && segment
            .records
            .iter()
            .all(|record| read_payload(file, record.range().start, &record.head).is_ok())
}
