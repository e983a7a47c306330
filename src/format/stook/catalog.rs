//! What is known of an archive without decoding it: its frames' heads and tables, and where they
//! are.

use std::ops::Range;

use super::parity;
use super::record::FrameRecord;
use super::segment::ShardMark;
use super::settings::Settings;
use super::time::{self, VersionMark};
use crate::codec::Level;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::model::{Ending, Gap, Time};

#[derive(Clone)]
pub struct Segment {
    pub records: Range<usize>,
    pub shard: ShardMark,
    /// The next segment belongs to the same version.
    pub continues: bool,
    /// What damage has destroyed just before this segment. After a gap, this may be only the rest
    /// of a segment that began earlier.
    pub gap: Gap,
}

#[derive(Clone, Default)]
pub struct Catalog {
    pub records: Vec<FrameRecord>,
    pub segments: Vec<Segment>,
    /// The length of the signature and the whole segments.
    pub len: u64,
    /// On a pipe, whose frames have no offsets: where each version ends.
    pub piped_version_ends: Vec<u64>,
    /// After damage: the first version whose number may be wrong.
    pub doubtful_from: Option<usize>,
    /// After damage: the last version is not known to end where the catalog does.
    pub has_lost_end: bool,
}

/// Classifies the bytes that follow the last complete version, given the error that reading them
/// gave.
pub fn ending_after(error: Error) -> Result<Ending> {
    match error.kind() {
        ErrorKind::Truncated => Ok(Ending::Unfinished),
        ErrorKind::Damaged => {
            Ok(Ending::Damaged(error.with_remark("only what comes before it was read")))
        }
        _ => Err(error),
    }
}

impl Catalog {
    /// Makes a segment of the records that have been added since the last segment ended.
    pub fn end_segment(&mut self, shard: ShardMark, continues: bool, gap: Gap) {
        let start = self.segments.last().map_or(0, |segment| segment.records.end);
        let records = start..self.records.len();
        self.segments.push(Segment { records, shard, continues, gap });
    }

    pub fn entry_count(&self) -> usize {
        self.records.iter().map(FrameRecord::entry_count).sum()
    }

    /// The number of complete versions. Each `create`, `add`, `delete` or `merge` makes one.
    pub fn versions(&self) -> usize {
        self.segments.iter().filter(|segment| !segment.continues).count()
    }

    /// The segments of each version.
    pub fn by_version(&self) -> impl Iterator<Item = &[Segment]> {
        self.segments.split_inclusive(|segment| !segment.continues)
    }

    /// When each version was begun, if it records that.
    pub fn version_times(&self) -> Vec<Option<Time>> {
        let time_of = |segments: &[Segment]| {
            let records =
                segments.iter().flat_map(|segment| &self.records[segment.records.clone()]);
            records.filter_map(time::read).max()
        };
        self.by_version().take(self.versions()).map(time_of).collect()
    }

    /// The bytes that each version has added to the archive.
    pub fn version_lens(&self) -> Vec<u64> {
        let last_segments = self.segments.iter().filter(|segment| !segment.continues);
        let mut start = 0;
        let len_of = |(version, last): (usize, &Segment)| {
            let next_start = || self.records.get(last.records.end)?.offset;
            let end = self
                .piped_version_ends
                .get(version)
                .copied()
                .or_else(next_start)
                .unwrap_or(self.len);
            end.saturating_sub(std::mem::replace(&mut start, end))
        };
        last_segments.enumerate().map(len_of).collect()
    }

    /// The mark for the version that is added next. The writer must update its `members`.
    pub fn next_mark(&self) -> VersionMark {
        let last = self.records.iter().rev().find_map(time::read_mark);
        VersionMark {
            number: self.versions() as u32 + 1,
            ..last.unwrap_or_else(VersionMark::first)
        }
    }

    /// The total length of the frames that no parity protects.
    pub fn unprotected_len(&self) -> u64 {
        let records = |segment: &Segment| &self.records[segment.records.clone()];
        let is_parity = |segment: &Segment| {
            !segment.records.is_empty() && records(segment).iter().all(FrameRecord::is_parity)
        };
        let nexts = self.segments.iter().skip(1).map(Some).chain([None]);
        let bare = self
            .segments
            .iter()
            .zip(nexts)
            .filter(|(segment, next)| !is_parity(segment) && !next.is_some_and(is_parity));
        bare.flat_map(|(segment, _)| records(segment)).map(|record| record.head.frame_len()).sum()
    }

    /// Drops everything after `version`, which is counted from 1. Returns whether there was
    /// anything to drop.
    pub fn truncate(&mut self, version: usize) -> Result<bool> {
        let mut ends = self.segments.iter().enumerate().filter(|(_, segment)| !segment.continues);
        let Some((last, segment)) = version.checked_sub(1).and_then(|index| ends.nth(index)) else {
            return Err(Cause::NoVersion { version, count: self.versions() }.into());
        };
        let later = self.records.split_off(segment.records.end);
        self.len = later.first().and_then(|record| record.offset).unwrap_or(self.len);
        Ok(!self.segments.split_off(last + 1).is_empty())
    }

    /// The settings that the archive was last written with. If it has no settings frame, they are
    /// inferred from its first bundle and its last parity frame.
    pub fn settings(&self) -> Result<Settings> {
        if let Some(settings) = self.records.iter().rev().find_map(Settings::read) {
            return Ok(settings);
        }
        let header = self.records.iter().find_map(|record| record.header().transpose());
        let header = header.transpose()?;
        let codec = header.as_ref().and_then(|header| header.chosen_codec()).unwrap_or_default();
        Ok(Settings {
            codec,
            solid_level: Level::implied_by(codec),
            is_solid: header.is_some_and(|header| header.is_solid),
            parity: self.records.iter().rev().find_map(parity::percent).unwrap_or(0),
        })
    }
}
