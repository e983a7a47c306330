//! Classifies the bytes after the last finished version, before a job drops them.

use super::segments::FoundSegment;
use crate::error::{ErrorKind, Result};
use crate::format::bytes::SharedFile;
use crate::format::stook::catalog::Catalog;
use crate::format::stook::frame::{HEAD_LEN, MARKER};
use crate::format::stook::read::loader::BundleLoader;
use crate::format::stook::read::store::SharedStore;
use crate::format::stook::record::{FrameRecord, read_exactly, read_head};
use crate::model::Loader;

#[derive(Clone, Copy)]
pub struct Leftover {
    pub len: u64,
    pub kind: LeftoverKind,
    /// The bytes hold entries, which `extract --salvage` would try to restore.
    pub has_members: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LeftoverKind {
    /// Sound frames, until the file ends too soon. That is what a killed `add` leaves.
    Interrupted,
    /// Not cleanly cut off, and with no intact contents. It may be what a power cut has left, or a
    /// version that damage has destroyed.
    Unusable,
    /// Not cleanly cut off, but with some contents that can be restored.
    Intact,
}

impl Leftover {
    /// Classifies the bytes from `start` on, in which these `segments` have been found.
    pub fn examine(file: &SharedFile, start: u64, segments: &[FoundSegment]) -> Result<Leftover> {
        // Past a gap, there may be stale disk blocks of any other archive.
        let attached = segments.iter().take_while(|segment| !segment.follows_gap);
        let records: Vec<FrameRecord> =
            attached.flat_map(|segment| segment.records.clone()).collect();
        let has_members = records.iter().any(|record| record.entry_count() > 0);
        let kind = if is_cleanly_cut(file, start)? {
            LeftoverKind::Interrupted
        } else if has_intact_members(file, records) {
            LeftoverKind::Intact
        } else {
            LeftoverKind::Unusable
        };
        Ok(Leftover { len: file.len.saturating_sub(start), kind, has_members })
    }
}

/// Whether the file has nothing from `offset` on but sound frames, and then perhaps the start of
/// one.
fn is_cleanly_cut(file: &SharedFile, mut offset: u64) -> Result<bool> {
    loop {
        let left = file.len.saturating_sub(offset);
        if left < HEAD_LEN as u64 {
            let start = read_exactly(file, offset.min(file.len), MARKER.len().min(left as usize))?;
            return Ok(MARKER.starts_with(&start));
        }
        let head = match read_head(file, offset) {
            Ok(head) if head.frame_len() > left => return Ok(true),
            Ok(head) => head,
            Err(error) if error.kind() == ErrorKind::Io => return Err(error),
            Err(_) => return Ok(false),
        };
        if head.check_frame(&read_exactly(file, offset, head.frame_len() as usize)?).is_err() {
            return Ok(false);
        }
        offset += head.frame_len();
    }
}

/// Whether any of these frames is a sound bundle, or has a stream that passes its check.
fn has_intact_members(file: &SharedFile, records: Vec<FrameRecord>) -> bool {
    let catalog = Catalog { records: records.clone(), ..Catalog::default() };
    let mut loader = BundleLoader::new(SharedStore::new(catalog, Some(file.clone())));
    records.iter().enumerate().any(|(block, record)| {
        let entries = record.table(block).map(|table| table.entries).unwrap_or_default();
        let mut with_contents = entries.iter().filter(|entry| entry.extent.len > 0);
        (!entries.is_empty() && record.stored_frame(file).is_ok())
            || with_contents.any(|entry| loader.load(&entry.extent, 0).is_ok())
    })
}
