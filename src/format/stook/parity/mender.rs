//! Shows an archive as it was before its damage. Each group is checked when it is first read from.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use super::check::{Finding, check, read_padded};
use super::group::Group;
use crate::error::Result;
use crate::format::bytes::{ReadAt, SharedFile};
use crate::format::stook::catalog::Record;
use crate::format::stook::limits::SIGNATURE;
use crate::format::stook::locate::search;

pub struct Mender {
    file: SharedFile,
    /// In order, and with no overlap.
    groups: Vec<PlacedGroup>,
    /// Hears how many bytes have been mended, once for each group.
    on_mend: Box<dyn Fn(u64) + Send + Sync>,
}

struct PlacedGroup {
    start: u64,
    /// Where its parity ends.
    end: u64,
    group: Group,
    finding: Mutex<Option<Arc<Finding>>>,
}

/// How all the groups stand.
pub struct Survey {
    pub mended_bytes: u64,
    /// In the worst group: how many more shards could be lost, and of how many. There are no numbers
    /// if that has lost too many already.
    pub margin: Option<(usize, usize)>,
    pub shard_len: usize,
}

impl Mender {
    /// Goes by the parity frames among `records`. There is none if there are none.
    pub fn new(file: &SharedFile, records: &[Record]) -> Option<Mender> {
        let mut groups: Vec<PlacedGroup> = Vec::new();
        for record in records {
            let free = groups.last().map_or(SIGNATURE.len() as u64, |last| last.end);
            groups.extend(place(record).filter(|placed| placed.start >= free));
        }
        let on_mend = Box::new(drop);
        (!groups.is_empty()).then(|| Mender { file: file.clone(), groups, on_mend })
    }

    /// The same for an archive whose index cannot be trusted.
    pub fn by_search(file: &SharedFile) -> Result<Option<Mender>> {
        Ok(Mender::new(file, &search(file)?.records))
    }

    pub fn on_mend(self, on_mend: impl Fn(u64) + Send + Sync + 'static) -> Mender {
        Mender { on_mend: Box::new(on_mend), ..self }
    }

    /// Checks every group.
    pub fn survey(&self) -> Result<Survey> {
        let (mut mended_bytes, mut margins) = (self.mend_signature()?.mended_bytes, Vec::new());
        for placed in &self.groups {
            let (finding, Group { count, shard_len, .. }) = (self.finding(placed)?, placed.group);
            mended_bytes += finding.mended_bytes;
            margins.push((finding.spare_shards.map(|spare| (spare, count)), shard_len));
        }
        let share = |(spare, count): (usize, usize)| 1000 * spare / count;
        let worst = margins.into_iter().min_by_key(|(margin, _)| margin.map(share));
        let (margin, shard_len) = worst.expect("there is a group");
        Ok(Survey { mended_bytes, margin, shard_len })
    }

    /// The archive, with all that can be mended.
    pub fn into_file(self) -> Result<SharedFile> {
        if let bytes @ 1.. = self.mend_signature()?.mended_bytes {
            (self.on_mend)(bytes);
        }
        let mut len = self.file.len;
        if let Some(last) = self.groups.last().filter(|last| last.end > len)
            && self.finding(last)?.spare_shards.is_some()
        {
            len = last.end;
        }
        Ok(SharedFile::new(Arc::new(Mended { mender: self, len }), len))
    }

    fn mend_signature(&self) -> Result<Finding> {
        let found = read_padded(&self.file, 0, SIGNATURE.len(), SIGNATURE.len())?;
        let mut finding = Finding::default();
        finding.patch(&self.file, 0, &found, &SIGNATURE);
        Ok(finding)
    }

    fn finding(&self, placed: &PlacedGroup) -> Result<Arc<Finding>> {
        let mut known = placed.finding.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(finding) = &*known {
            return Ok(finding.clone());
        }
        let finding = check(&self.file, placed.start, &placed.group)?;
        if finding.mended_bytes > 0 {
            (self.on_mend)(finding.mended_bytes);
        }
        Ok(known.insert(Arc::new(finding)).clone())
    }
}

/// A group's frames have one length and come straight after it, so any of them tells where it is.
fn place(record: &Record) -> Option<PlacedGroup> {
    let (group, number) = Group::read(record)?;
    let parity_start = record.offset?.checked_sub((number * group.frame_len()) as u64)?;
    let (start, end) =
        (parity_start.checked_sub(group.len as u64)?, parity_start + group.parity_len() as u64);
    Some(PlacedGroup { start, end, group, finding: Mutex::default() })
}

struct Mended {
    mender: Mender,
    len: u64,
}

impl ReadAt for Mended {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let len = self.len.saturating_sub(offset).min(buffer.len() as u64) as usize;
        let (buffer, Mender { file, groups, .. }) = (&mut buffer[..len], &self.mender);
        buffer.copy_from_slice(&read_padded(file, offset, len, len)?);
        overlay(buffer, offset, 0, &SIGNATURE);
        let later = &groups[groups.partition_point(|placed| placed.end <= offset)..];
        for placed in later.iter().take_while(|placed| placed.start < offset + len as u64) {
            for (at, patch) in &self.mender.finding(placed)?.patches {
                overlay(buffer, offset, *at, patch);
            }
        }
        Ok(len)
    }
}

/// Copies what there is of a `patch` for offset `at` into a `buffer` of the bytes from `offset`.
fn overlay(buffer: &mut [u8], offset: u64, at: u64, patch: &[u8]) {
    let start = offset.max(at);
    let end = (offset + buffer.len() as u64).min(at + patch.len() as u64);
    if start < end {
        let within = |base: u64| (start - base) as usize..(end - base) as usize;
        buffer[within(offset)].copy_from_slice(&patch[within(at)]);
    }
}
