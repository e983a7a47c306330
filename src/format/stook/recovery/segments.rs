//! Groups the frames that have been found into segments.
//!
//! The length of a segment's index and footer follows from its body. So if exactly that many bytes
//! are unreadable after a body, the segment ended there, and no frame of a body is lost.

use std::collections::BTreeMap;

use super::frames::find_frames;
use crate::error::Result;
use crate::format::bytes::SharedFile;
use crate::format::stook::frame::{FrameKind, MARKER};
use crate::format::stook::locate::read_footer;
use crate::format::stook::record::{FrameRecord, read_exactly};
use crate::format::stook::segment::{FOOTER_LEN, Footer, SegmentWriter, ShardMark, end_len};
use crate::format::stook::time::{self, VersionMark};

/// A segment, or as much of one as lies between two gaps.
pub struct FoundSegment {
    pub records: Vec<FrameRecord>,
    /// Frames are missing just before this segment.
    pub follows_gap: bool,
    /// The gap lies wholly inside one segment, as a later footer shows, so no version can have
    /// ended in it.
    pub gap_is_inside: bool,
    pub end: SegmentEnd,
    /// The offset at which this segment ends.
    pub end_offset: u64,
}

#[derive(Clone, Copy)]
pub enum SegmentEnd {
    Footer(Footer),
    /// There is room for the segment's index and footer, but the footer is damaged.
    LostFooter,
    /// A gap follows, or the file ends too soon.
    Cut,
}

/// The segments from offset `start` on. A segment must begin at `start`.
pub fn find_segments(file: &SharedFile, start: u64) -> Result<Vec<FoundSegment>> {
    let frames = find_frames(file, start)?;
    let ends = frames
        .iter()
        .filter(|frame| frame.head.kind == FrameKind::FOOTER)
        .map(|frame| frame.range().end);
    let footers = ends.filter_map(|end| Some((end, read_footer(file, end).ok()?))).collect();
    let mut grouper = Grouper { footers, done: Vec::new(), open: FoundSegment::empty(start) };
    let mut index_start = None;
    for frame in frames {
        let range = frame.range();
        match frame.head.kind {
            FrameKind::INDEX if range.start == grouper.open.end_offset => {
                index_start = Some(range.start)
            }
            FrameKind::INDEX => {}
            FrameKind::FOOTER => {
                let Some(&footer) = grouper.footers.get(&range.end) else { continue };
                grouper.move_to(range.start.saturating_sub(footer.index_len), index_start);
                grouper.close(SegmentEnd::Footer(footer), range.end);
            }
            _ => {
                grouper.move_to(range.start, index_start);
                grouper.open.end_offset = range.end;
                grouper.open.records.push(frame);
            }
        }
    }
    grouper.move_to(file.len, index_start);
    if !grouper.open.records.is_empty() {
        grouper.close(SegmentEnd::Cut, file.len);
    }
    Ok(grouper.done)
}

struct Grouper {
    /// The sound footers, by where they end.
    footers: BTreeMap<u64, Footer>,
    done: Vec<FoundSegment>,
    /// The segment that is being collected. Its `end_offset` is where its body ends so far.
    open: FoundSegment,
}

impl Grouper {
    /// Accounts for any bytes between the open segment's body and `offset`, as a lost index and
    /// footer, as a gap, or as both. The last index that was seen starts at `index_start`.
    fn move_to(&mut self, offset: u64, index_start: Option<u64>) {
        let body_end = self.open.end_offset;
        if offset == body_end {
            return;
        }
        if !self.open.records.is_empty() {
            let end = body_end + end_len(self.open.records.iter().map(|record| &record.head));
            let has_ended = offset == end || (offset > end && index_start == Some(body_end));
            if has_ended && !self.is_inside_segment(end) {
                self.close(SegmentEnd::LostFooter, end);
            } else {
                self.close(SegmentEnd::Cut, body_end);
            }
        }
        let gap_start = self.open.end_offset;
        if offset != gap_start {
            self.open.follows_gap = true;
            self.open.gap_is_inside =
                self.segment_start_at(offset).is_some_and(|start| start <= gap_start);
            self.open.end_offset = offset;
        }
    }

    /// Where the segment of the next sound footer after `offset` starts.
    fn segment_start_at(&self, offset: u64) -> Option<u64> {
        let (&end, footer) = self.footers.range(offset + 1..).next()?;
        footer.segment_start(end)
    }

    fn is_inside_segment(&self, offset: u64) -> bool {
        let body_start = self.open.records[0].range().start;
        self.segment_start_at(offset) == Some(body_start)
    }

    fn close(&mut self, end: SegmentEnd, end_offset: u64) {
        let segment = std::mem::replace(&mut self.open, FoundSegment::empty(end_offset));
        self.done.push(FoundSegment { end, end_offset, ..segment });
    }
}

impl FoundSegment {
    fn empty(end_offset: u64) -> FoundSegment {
        let records = Vec::new();
        FoundSegment {
            records,
            follows_gap: false,
            gap_is_inside: false,
            end: SegmentEnd::Cut,
            end_offset,
        }
    }

    pub fn mark(&self) -> Option<VersionMark> {
        self.records.iter().find_map(time::read_mark)
    }

    pub fn is_parity(&self) -> bool {
        !self.records.is_empty() && self.records.iter().all(FrameRecord::is_parity)
    }

    /// The bytes of the index and the footer that belong after this segment's body.
    pub fn seal(&self, continues: bool) -> Vec<u8> {
        let shard = match self.end {
            SegmentEnd::Footer(footer) => footer.shard,
            _ => ShardMark::default(),
        };
        let mut writer = SegmentWriter::default();
        let mut bytes = Vec::new();
        self.records.iter().for_each(|record| writer.count(&record.head, &record.table));
        writer.finish(shard, continues, &mut bytes).expect("writing to a Vec cannot fail");
        bytes
    }

    /// If this segment is cut off after its complete index, treats it as having lost only its
    /// footer.
    pub fn end_after_index(&mut self, file: &SharedFile) {
        let (SegmentEnd::Cut, Some(last)) = (self.end, self.records.last()) else { return };
        let body_end = last.range().end;
        let end = self.seal(false);
        let index = &end[..end.len() - FOOTER_LEN];
        if read_exactly(file, body_end, index.len()).is_ok_and(|found| *found == *index) {
            (self.end, self.end_offset) = (SegmentEnd::LostFooter, body_end + end.len() as u64);
        }
    }

    /// Whether the segment has a closing frame, or is followed by the start of one. Such frames are
    /// written only after the last bundle.
    pub fn has_sign_of_end(&self, file: &SharedFile) -> bool {
        let Some(last) = self.records.last() else { return false };
        let next = read_exactly(file, last.range().end, MARKER.len() + 1).unwrap_or_default();
        let next_kind = next.strip_prefix(&MARKER).map(|kind| FrameKind(kind[0].into()));
        let kinds = self.records.iter().map(|record| record.head.kind);
        kinds.chain(next_kind).any(FrameKind::is_closing)
    }

    /// Ends a segment that is cut off among its closing frames, by dropping the damaged ones at its
    /// end. Returns where its body now ends.
    pub fn end_after_sound_frames(&mut self, file: &SharedFile) -> u64 {
        let is_lost = |record: &mut FrameRecord| {
            record.head.kind.is_closing() && record.stored_frame(file).is_err()
        };
        let mut body_end = self.records.last().map_or(self.end_offset, |last| last.range().end);
        while let Some(lost) = self.records.pop_if(is_lost) {
            body_end = lost.range().start;
        }
        self.end = SegmentEnd::LostFooter;
        self.end_offset = body_end + end_len(self.records.iter().map(|record| &record.head));
        body_end
    }

    /// Recovers the `continues` flag from a footer that has only a few wrong bytes, as after bit
    /// rot. `None` if it is too damaged to tell.
    pub fn read_rotten_footer(&self, file: &SharedFile) -> Option<bool> {
        // The footers with and without the flag differ in 17 bytes, so at most one of them can be
        // this close to what was found.
        const MOST_WRONG: usize = 8;
        let found = read_exactly(file, self.end_offset - FOOTER_LEN as u64, FOOTER_LEN).ok()?;
        [false, true].into_iter().find(|&continues| {
            let right = self.seal(continues);
            let wrong = found.iter().rev().zip(right.iter().rev()).filter(|(a, b)| a != b);
            // If all the wrong bytes are zeros, they may be a sector that was never written, and
            // not rot.
            wrong.clone().count() <= MOST_WRONG && wrong.clone().any(|(&byte, _)| byte != 0)
        })
    }
}
