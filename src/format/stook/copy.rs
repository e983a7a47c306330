//! Copies frames from one archive to another without decoding them. Each is checked on the way.

use std::ops::Range;

use super::catalog::{Catalog, Segment};
use super::frame::{Frame, FrameKind};
use super::frame_writer::FrameWriter;
use super::parity::{self, Parity};
use super::record::FrameRecord;
use super::segment::ShardMark;
use super::settings::Settings;
use super::time;
use crate::error::Result;
use crate::format::bytes::SharedFile;
use crate::model::{Destination, Entry, Position};

/// Copies all of an archive's segments, as part of one version of another archive. Parity is
/// computed again, since it covers the footers, which change. `parity` is called with each
/// segment's old percentage, and returns the parity to write. `on_entries` is called with each
/// bundle's entries.
pub fn copy_segments(
    (catalog, file): (&Catalog, &SharedFile),
    parity: impl Fn(Option<u8>) -> Option<Parity>,
    more_follow: bool,
    out: &mut dyn Destination,
    mut on_entries: impl FnMut(Vec<Entry>),
) -> Result<()> {
    // The percentage of a segment that holds nothing but the parity of the one before.
    let percent_in = |segment: &Segment| {
        catalog.records[segment.records.clone()].iter().map(parity::percent).min().flatten()
    };
    let settings = catalog.settings()?;
    let mut segments = catalog.segments.iter().peekable();
    while let Some(segment) = segments.next() {
        let percent = segments.next_if(|next| percent_in(next).is_some()).and_then(percent_in);
        let parity = parity(percent);
        let mut writer = FrameWriter::new(parity);
        for block in segment.records.clone() {
            let record = &catalog.records[block];
            if let Some(time) = time::read(record) {
                // Drop the mark: the segment becomes part of another archive's first version.
                writer.frame(&time::seal(time, None), out)?;
            } else if !record.is_parity() && record.head.kind != FrameKind::SETTINGS {
                writer.frame(&record.stored_frame(file)?, out)?;
            }
            on_entries(record.table(block)?.entries);
        }
        let settings = Settings { parity: parity.map_or(0, |parity| parity.percent), ..settings };
        let has_settings = |record: &FrameRecord| record.head.kind == FrameKind::SETTINGS;
        if settings != Settings::default()
            || catalog.records[segment.records.clone()].iter().any(has_settings)
        {
            writer.frame(&settings.seal(), out)?;
        }
        writer.finish(ShardMark::default(), more_follow || segments.peek().is_some(), out)?;
    }
    Ok(())
}

/// Consecutive bundles that can be copied only together, since a file's pieces run from each bundle
/// into the next.
#[derive(Default)]
pub struct BundleRun {
    records: Range<usize>,
    pub members: Range<Position>,
    pub content_len: u64,
    pub needs_dictionary: bool,
}

impl BundleRun {
    pub fn find_all(catalog: &Catalog) -> Result<Vec<BundleRun>> {
        let mut runs = Vec::new();
        let mut run = BundleRun::default();
        let mut is_open = false;
        for (block, record) in catalog.records.iter().enumerate() {
            record.each_entry(block, |entry| {
                run.members.end += Position::from(entry.piece.number == 0);
                run.content_len += entry.extent.len;
                is_open = entry.piece.has_next;
                Ok(())
            })?;
            run.needs_dictionary |=
                record.header()?.is_some_and(|header| header.dictionary.is_some());
            run.records.end = block + 1;
            if !is_open {
                let records = block + 1..block + 1;
                let members = run.members.end..run.members.end;
                let next = BundleRun { records, members, ..BundleRun::default() };
                runs.push(std::mem::replace(&mut run, next));
            }
        }
        Ok(runs)
    }

    /// Reads and checks each bundle of the run.
    pub fn frames(
        &self,
        catalog: &Catalog,
        file: &SharedFile,
    ) -> impl Iterator<Item = Result<Frame>> {
        let records = catalog.records[self.records.clone()].iter();
        let bundles = records.filter(|record| record.head.kind == FrameKind::BUNDLE);
        bundles.map(|record| record.stored_frame(file))
    }
}
