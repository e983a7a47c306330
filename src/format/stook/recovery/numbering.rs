//! Makes a catalog of the segments that have been found, in which versions and members keep their
//! original numbers. The first [mark](crate::format::stook::VersionMark) after a gap tells how many
//! versions and members were lost in it.

use super::segments::{FoundSegment, SegmentEnd, find_segments};
use super::tail::{Finished, count_finished};
use crate::error::Result;
use crate::format::bytes::SharedFile;
use crate::format::stook::catalog::Catalog;

use crate::format::stook::locate::FIRST_FRAME;
use crate::format::stook::segment::{FOOTER_LEN, ShardMark};
use crate::model::Gap;

/// A catalog of all the frames that can be found, including those of an unfinished addition.
pub fn salvage(file: &SharedFile) -> Result<Catalog> {
    let mut segments = find_segments(file, FIRST_FRAME)?;
    // Past a gap after the last version, there may be stale disk blocks of any other archive.
    if let finished @ 1.. = count_finished(file, &segments, Finished::default()) {
        let attached = segments[finished..].iter().take_while(|segment| !segment.follows_gap);
        segments.truncate(finished + attached.count());
    }
    let has_bytes_left = segments.last().is_none_or(|last| last.end_offset < file.len);
    let mut catalog = number(file, segments);
    catalog.has_lost_end =
        has_bytes_left || catalog.segments.last().is_none_or(|last| last.continues);
    Ok(catalog)
}

/// Whether `segment` is followed by another segment of the same version, or `None` if that cannot
/// be known. `is_first` says that no version has ended yet. That matters because, parity aside,
/// only `merge` puts several segments in one version, and that is always the first.
pub fn continues(
    file: &SharedFile,
    segment: &FoundSegment,
    next: Option<&FoundSegment>,
    is_first: bool,
) -> Option<bool> {
    match segment.end {
        SegmentEnd::Cut => Some(true),
        _ if next.is_some_and(|next| next.is_parity() && !next.follows_gap) => Some(true),
        SegmentEnd::Footer(footer) => {
            Some(footer.continues && (is_first || next.is_some_and(|next| !next.follows_gap)))
        }
        SegmentEnd::LostFooter if !is_first || next.is_none() || segment.mark().is_some() => {
            Some(false)
        }
        SegmentEnd::LostFooter => segment.read_rotten_footer(file),
    }
}

/// The members and versions counted so far, and the gaps and doubts since the last mark.
#[derive(Default)]
struct Count {
    members: u64,
    versions: usize,
    /// The indexes in the catalog of the segments that follow gaps.
    gaps: Vec<usize>,
    /// The first version whose end may have been missed, or counted where there was none.
    doubtful_from: Option<usize>,
}

fn number(file: &SharedFile, segments: Vec<FoundSegment>) -> Catalog {
    let mut catalog = Catalog { len: file.len, ..Catalog::default() };
    let mut count = Count::default();
    let mut segments = segments.into_iter().peekable();
    while let Some(segment) = segments.next() {
        let continues = continues(file, &segment, segments.peek(), count.versions == 0);
        // What is left of a version's parity is no version of its own.
        let is_counted =
            segment.is_parity() && catalog.segments.last().is_some_and(|last| !last.continues);
        if is_counted && segment.gap_is_inside {
            continue;
        }
        if segment.follows_gap {
            count.gaps.push(catalog.segments.len());
        }
        if continues.is_none() || (segment.follows_gap && !segment.gap_is_inside) {
            count.doubtful_from.get_or_insert(count.versions + 1);
        }
        count.members += count_members(&segment);
        let mark = segment.mark();
        let room = segment.end_offset;
        let versions_before = count.versions;
        let gap = if segment.follows_gap { Gap::Unknown } else { Gap::None };
        catalog.records.extend(segment.records);
        catalog.end_segment(ShardMark::default(), continues == Some(true), gap);
        count.versions += usize::from(continues != Some(true));
        if let Some(mark) = mark {
            // Distrust a mark that implies more losses than the file has room for.
            let lost_versions = (mark.number as usize).checked_sub(versions_before + 1);
            let lost_versions =
                lost_versions.filter(|&lost| lost as u64 <= room / FOOTER_LEN as u64);
            let lost_members =
                u64::from(mark.members).checked_sub(count.members).filter(|&lost| lost <= room);
            settle(&mut catalog, &mut count, lost_versions, lost_members);
            count.members = mark.members.into();
        }
    }
    catalog.doubtful_from = catalog.doubtful_from.or(count.doubtful_from);
    catalog
}

/// Assigns the versions and members that a new mark shows to be missing to the gaps since the
/// previous mark.
fn settle(
    catalog: &mut Catalog,
    count: &mut Count,
    lost_versions: Option<usize>,
    lost_members: Option<u64>,
) {
    let gaps = std::mem::take(&mut count.gaps);
    let mut doubtful_from = count.doubtful_from.take();
    if let (&[only], Some(lost)) = (&gaps[..], lost_members) {
        catalog.segments[only].gap = Gap::Members(lost as u32);
    }
    match (lost_versions, gaps.first()) {
        (Some(0), _) => doubtful_from = None,
        (Some(lost), Some(&place)) => {
            // Each lost version gets an empty segment that ends it.
            let mut empty = catalog.segments[place].clone();
            empty.records.end = empty.records.start;
            (empty.continues, empty.gap) = (false, Gap::Members(0));
            catalog.segments.splice(place..place, std::iter::repeat_n(empty, lost));
            count.versions += lost;
            doubtful_from = doubtful_from.filter(|_| gaps.len() > 1);
        }
        _ => doubtful_from = doubtful_from.or(Some(count.versions.max(1))),
    }
    catalog.doubtful_from = catalog.doubtful_from.or(doubtful_from);
}

/// Counts a segment's members as a snapshot does: a file that has lost its first piece is a member
/// too.
fn count_members(segment: &FoundSegment) -> u64 {
    let mut count = 0;
    for record in &segment.records {
        // A table that makes no sense is reported when the entries are read.
        let _ = record.each_entry(0, |entry| {
            count += u64::from(entry.piece.number == 0 || count == 0);
            Ok(())
        });
    }
    count
}
