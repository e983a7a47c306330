//! Presents a damaged archive with every redundant part rebuilt: the signature; heads and tables,
//! from the index; the index and the footer, from the heads and tables; and one copy of a
//! dictionary or a primer, from the other copy.

use std::io;
use std::sync::Arc;

use super::leftover::Leftover;
use super::numbering::continues;
use super::segments::{SegmentEnd, find_segments};
use super::tail::{Finished, keep_finished};
use crate::codec::Buffer;
use crate::error::Result;
use crate::format::bytes::{ReadAt, SharedFile, overlay};
use crate::format::stook::frame::{Frame, FrameKind};
use crate::format::stook::limits::SIGNATURE;
use crate::format::stook::locate::FIRST_FRAME;
use crate::format::stook::record::{FrameRecord, read_exactly, read_padded, read_payload};

pub struct Rebuilt {
    /// A view of the rebuilt archive. The members' contents have not been checked.
    pub file: SharedFile,
    /// How many bytes have been corrected or supplied.
    pub rebuilt_len: u64,
    /// What follows the last finished version, which has been left out.
    pub leftover: Leftover,
    /// A version whose end had to be guessed, so that the numbers from there on may be wrong.
    pub doubtful_from: Option<usize>,
}

/// Rebuilds an archive. `None` if whole frames are lost, or if no version was ever finished.
pub fn rebuild(file: &SharedFile) -> Result<Option<Rebuilt>> {
    let mut segments = find_segments(file, FIRST_FRAME)?;
    if let Some(last) = segments.last_mut() {
        last.end_after_index(file);
    }
    let leftover = keep_finished(file, &mut segments, Finished::default())?;
    let Some(len) = segments.last().map(|last| last.end_offset) else { return Ok(None) };
    if segments.iter().any(|segment| segment.follows_gap || matches!(segment.end, SegmentEnd::Cut))
    {
        return Ok(None);
    }
    let mut patched = Patched { file: file.clone(), len, patches: Vec::new(), patched_len: 0 };
    patched.put(0, SIGNATURE.into())?;
    let mut versions = 0;
    let mut doubtful_from = None;
    for index in 0..segments.len() {
        for place in 0..segments[index].records.len() {
            let records = &segments[index].records;
            let record = &segments[index].records[place];
            let (record, payload) =
                replace_payload(file, record, records).unwrap_or((record.clone(), Vec::new()));
            patched.put(
                record.range().start,
                [&record.head.to_bytes()[..], &record.table, &payload].concat(),
            )?;
            segments[index].records[place] = record;
        }
        let segment = &segments[index];
        let next = segments.get(index + 1);
        let continues = continues(file, segment, next, versions == 0);
        if continues.is_none()
            && next.and_then(|next| next.mark()).is_none_or(|mark| mark.number != 2)
        {
            doubtful_from = Some(versions + 1);
        }
        versions += usize::from(continues != Some(true));
        let end = segment.seal(continues == Some(true));
        let body_end = segment.records.last().map(|last| last.range().end);
        let Some(start) = segment
            .end_offset
            .checked_sub(end.len() as u64)
            .filter(|&start| body_end.is_none_or(|end| end == start))
        else {
            return Ok(None);
        };
        patched.put(start, end)?;
    }
    let rebuilt_len = patched.patched_len;
    let file = SharedFile::new(Arc::new(patched), len);
    Ok(Some(Rebuilt { file, rebuilt_len, leftover, doubtful_from }))
}

/// A replacement for a frame whose payload is damaged: its record, and its payload as it is to be
/// stored. `None` if the payload is sound, or cannot be replaced.
fn replace_payload(
    file: &SharedFile,
    record: &FrameRecord,
    segment: &[FrameRecord],
) -> Option<(FrameRecord, Vec<u8>)> {
    if record.head.kind == FrameKind::BUNDLE {
        return Some((record.clone(), mend_primer(file, record)?));
    }
    let is_replaceable =
        [FrameKind::DICTIONARY, FrameKind::STAMPS, FrameKind::HASHES, FrameKind::PADDING]
            .contains(&record.head.kind);
    if !is_replaceable || read_payload(file, record.offset?, &record.head).is_ok() {
        return None;
    }
    if record.head.kind == FrameKind::DICTIONARY {
        let mut copies = segment.iter().filter(|other| other.head == record.head);
        return Some((
            record.clone(),
            copies.find_map(|copy| copy.stored_frame(file).ok())?.payload.to_vec(),
        ));
    }
    // The next backup works out stamps and hashes again, so zeros can hold their place.
    let zeros = vec![0; record.head.table_len + record.head.payload_len];
    let Frame { head, .. } = Frame::seal(FrameKind::PADDING, Buffer::default(), zeros[..].into());
    Some((FrameRecord { offset: record.offset, head, table: Vec::new() }, zeros))
}

/// A bundle's payload as it should be stored, if only one copy of its primer is wrong.
fn mend_primer(file: &SharedFile, record: &FrameRecord) -> Option<Vec<u8>> {
    let FrameRecord { head, .. } = record;
    let len = record.header().ok()??.primer_copy_len();
    let second = head.payload_len.checked_sub(len).filter(|&second| len > 0 && second >= len)?;
    let start = record.offset? + head.payload_start() as u64;
    let read_unmasked = |offset: usize, len: usize| {
        let mut bytes = read_exactly(file, start + offset as u64, len).ok()?.to_vec();
        head.unmask_part(&mut bytes, offset as u64);
        Some(bytes)
    };
    if read_unmasked(0, len)? == read_unmasked(second, len)? {
        return None;
    }
    let found = read_unmasked(0, head.payload_len)?;
    [(0, second), (second, 0)].into_iter().find_map(|(from, to)| {
        let mut payload = found.clone();
        payload.copy_within(from..from + len, to);
        // Masking is its own inverse.
        head.unmask(&mut payload);
        head.check_payload(&payload).is_ok().then_some(payload)
    })
}

struct Patched {
    file: SharedFile,
    len: u64,
    /// Offsets, in order, and the bytes that belong there.
    patches: Vec<(u64, Vec<u8>)>,
    patched_len: u64,
}

impl Patched {
    fn put(&mut self, offset: u64, right: Vec<u8>) -> Result<()> {
        let found = match read_exactly(&self.file, offset, right.len()) {
            Err(error) if error.is_damage() => Buffer::default(),
            found => found?,
        };
        let same = found.iter().zip(&right).filter(|(a, b)| a == b).count();
        if same < right.len() {
            self.patched_len += (right.len() - same) as u64;
            self.patches.push((offset, right));
        }
        Ok(())
    }
}

impl ReadAt for Patched {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let len = self.len.saturating_sub(offset).min(buffer.len() as u64) as usize;
        let buffer = &mut buffer[..len];
        buffer.copy_from_slice(&read_padded(&self.file, offset, len, len)?);
        let first = self.patches.partition_point(|(at, patch)| at + patch.len() as u64 <= offset);
        for (at, patch) in
            self.patches[first..].iter().take_while(|(at, _)| *at < offset + len as u64)
        {
            overlay(buffer, offset, *at, patch);
        }
        Ok(len)
    }
}
