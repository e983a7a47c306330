//! Presents a damaged archive as it was before the damage, without changing the file. Each group is
//! checked and mended when it is first read from.

use std::io;
use std::sync::{Arc, Mutex};

use super::check::{GroupCheck, check};
use super::group::Group;
use crate::error::Result;
use crate::format::Recovery;
use crate::format::bytes::{ReadAt, SharedFile, overlay};
use crate::format::stook::limits::SIGNATURE;
use crate::format::stook::locate::locate;
use crate::format::stook::record::{FrameRecord, read_padded};
use crate::format::stook::recovery::find_frames;
use crate::model::Ending;
use crate::sync::lock;

pub struct ParityReader {
    file: SharedFile,
    /// The groups, sorted by offset and with no overlap.
    groups: Vec<PlacedGroup>,
    /// Called with the number of bytes mended, once for each group that was damaged.
    on_mend: Box<dyn Fn(u64) + Send + Sync>,
}

struct PlacedGroup {
    start: u64,
    /// The offset at which the group's parity ends.
    end: u64,
    group: Group,
    checked: Mutex<Option<Arc<GroupCheck>>>,
}

/// The result of checking every group.
pub struct ParityReport {
    pub mended_bytes: u64,
    /// For the group with the least to spare: how many more slices could be lost, and how many
    /// recovery slices it was written with. `None` if that group has lost too many already.
    pub margin: Option<(usize, usize)>,
    pub slice_len: usize,
}

/// The archive as mended by its parity. `None` if it has no parity, or if its indexes are still
/// damaged after mending.
pub fn mended_archive(file: &SharedFile) -> Option<SharedFile> {
    let mended = ParityReader::by_search(file).ok()??.into_file().ok()?;
    matches!(locate(&mended, Recovery::None), Ok((_, Ending::Whole | Ending::Unfinished)))
        .then_some(mended)
}

impl ParityReader {
    /// Locates the groups from the parity frames among `records`. `None` if there are no such
    /// frames.
    pub fn new(file: &SharedFile, records: &[FrameRecord]) -> Option<ParityReader> {
        let mut groups: Vec<PlacedGroup> = Vec::new();
        for record in records {
            let free = groups.last().map_or(SIGNATURE.len() as u64, |last| last.end);
            groups.extend(place(record).filter(|placed| placed.start >= free));
        }
        let on_mend = Box::new(drop);
        (!groups.is_empty()).then(|| ParityReader { file: file.clone(), groups, on_mend })
    }

    /// Like [`ParityReader::new`], for an archive whose index cannot be trusted: the file is
    /// searched for frames.
    pub fn by_search(file: &SharedFile) -> Result<Option<ParityReader>> {
        Ok(ParityReader::new(file, &find_frames(file, 0)?))
    }

    pub fn on_mend(self, on_mend: impl Fn(u64) + Send + Sync + 'static) -> ParityReader {
        ParityReader { on_mend: Box::new(on_mend), ..self }
    }

    /// Checks every group.
    pub fn report(&self) -> Result<ParityReport> {
        let mut mended_bytes = self.mend_signature()?.mended_bytes;
        let mut margins = Vec::new();
        for placed in &self.groups {
            let checked = self.checked(placed)?;
            let Group { count, slice_len, .. } = placed.group;
            mended_bytes += checked.mended_bytes;
            margins.push((checked.spare_slices.map(|spare| (spare, count)), slice_len));
        }
        let share = |(spare, count): (usize, usize)| 1000 * spare / count;
        let worst = margins.into_iter().min_by_key(|(margin, _)| margin.map(share));
        let (margin, slice_len) = worst.expect("there is a group");
        Ok(ParityReport { mended_bytes, margin, slice_len })
    }

    /// A view of the archive in which all the damage that the parity can mend is mended.
    pub fn into_file(self) -> Result<SharedFile> {
        if let bytes @ 1.. = self.mend_signature()?.mended_bytes {
            (self.on_mend)(bytes);
        }
        let mut len = self.file.len;
        if let Some(last) = self.groups.last().filter(|last| last.end > len)
            && self.checked(last)?.spare_slices.is_some()
        {
            len = last.end;
        }
        Ok(SharedFile::new(Arc::new(Mended { parity: self, len }), len))
    }

    fn mend_signature(&self) -> Result<GroupCheck> {
        let found = read_padded(&self.file, 0, SIGNATURE.len(), SIGNATURE.len())?;
        let mut checked = GroupCheck::default();
        checked.patch(&self.file, 0, &found, &SIGNATURE);
        Ok(checked)
    }

    fn checked(&self, placed: &PlacedGroup) -> Result<Arc<GroupCheck>> {
        let mut known = lock(&placed.checked);
        if let Some(checked) = &*known {
            return Ok(checked.clone());
        }
        let checked = check(&self.file, placed.start, &placed.group)?;
        if checked.mended_bytes > 0 {
            (self.on_mend)(checked.mended_bytes);
        }
        Ok(known.insert(Arc::new(checked)).clone())
    }
}

/// Works out where a group is from any one of its parity frames. That is possible because those
/// frames all have the same length, and come straight after the group.
fn place(record: &FrameRecord) -> Option<PlacedGroup> {
    let (group, number) = Group::read(record)?;
    let parity_start = record.offset?.checked_sub((number * group.frame_len()) as u64)?;
    let start = parity_start.checked_sub(group.len as u64)?;
    let end = parity_start + group.parity_len() as u64;
    Some(PlacedGroup { start, end, group, checked: Mutex::default() })
}

struct Mended {
    parity: ParityReader,
    len: u64,
}

impl ReadAt for Mended {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let len = self.len.saturating_sub(offset).min(buffer.len() as u64) as usize;
        let buffer = &mut buffer[..len];
        let ParityReader { file, groups, .. } = &self.parity;
        buffer.copy_from_slice(&read_padded(file, offset, len, len)?);
        overlay(buffer, offset, 0, &SIGNATURE);
        let later = &groups[groups.partition_point(|placed| placed.end <= offset)..];
        for placed in later.iter().take_while(|placed| placed.start < offset + len as u64) {
            for (at, patch) in &self.parity.checked(placed)?.patches {
                overlay(buffer, offset, *at, patch);
            }
        }
        Ok(len)
    }
}
