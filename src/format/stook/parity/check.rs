//! Finds the damage in one group and its parity, and works out the correct bytes.

use super::coding;
use super::group::{Group, SUM_LEN, sum_of_sums};

use crate::error::Result;
use crate::format::bytes::SharedFile;
use crate::format::stook::frame::{HEAD_LEN, Head};
use crate::format::stook::record::read_padded;
use crate::format::stook::segment::SegmentWriter;

#[derive(Default)]
pub struct GroupCheck {
    /// Offsets in the file, and the bytes that belong there.
    pub patches: Vec<(u64, Vec<u8>)>,
    /// How many bytes the patches correct, or supply past the end of the file.
    pub mended_bytes: u64,
    /// How many more slices could be lost. `None` if too many are lost already.
    pub spare_slices: Option<usize>,
}

/// Checks the group that begins at `start`.
pub fn check(file: &SharedFile, start: u64, group: &Group) -> Result<GroupCheck> {
    let parity_start = start + group.len as u64;
    let mut data = read_padded(file, start, group.len, group.padded_len())?;
    let parity = read_padded(file, parity_start, group.parity_len(), group.parity_len())?;
    let frames = parity.chunks(group.frame_len()).take(group.count).enumerate();
    let payloads: Vec<_> =
        frames.map(|(number, frame)| sound_payload(group, number, frame)).collect();
    let sound_frames = payloads.iter().flatten().count();

    let mut checked = GroupCheck::default();
    let sums = group.sums(&data);
    if sum_of_sums(&sums) != group.sum {
        let Some(is_lost) = find_lost(group, &sums, &payloads) else { return Ok(checked) };
        let slices = data.chunks(group.slice_len).enumerate();
        let found = slices.filter(|&(number, _)| is_lost[number]);
        let found: Vec<_> = found.map(|(number, slice)| (number, slice.to_vec())).collect();
        let recovery = payloads.iter().map(|payload| Some(&payload.as_ref()?[..group.slice_len]));
        coding::restore(&mut data, &is_lost, &recovery.collect::<Vec<_>>());
        if sum_of_sums(&group.sums(&data)) != group.sum {
            return Ok(checked);
        }
        for (number, found) in found {
            let offset = number * group.slice_len;
            let right = &data[offset..group.len.min(offset + group.slice_len)];
            checked.patch(file, start + offset as u64, &found, right);
        }
    }
    checked.spare_slices = Some(sound_frames - checked.patches.len());

    let mut right = Vec::with_capacity(parity.len());
    group.write(&data, 1, &mut SegmentWriter::default(), &mut right)?;
    let parts = parity.chunks(group.frame_len()).zip(right.chunks(group.frame_len()));
    for (offset, (found, right)) in (parity_start..).step_by(group.frame_len()).zip(parts) {
        checked.patch(file, offset, found, right);
    }
    Ok(checked)
}

impl GroupCheck {
    /// Records a patch of the `right` bytes at `offset`, unless the file has them there already.
    pub fn patch(&mut self, file: &SharedFile, offset: u64, found: &[u8], right: &[u8]) {
        let present = file.len.saturating_sub(offset).min(right.len() as u64) as usize;
        let same = found[..present].iter().zip(right).filter(|(a, b)| a == b).count();
        if same < right.len() {
            self.mended_bytes += (right.len() - same) as u64;
            self.patches.push((offset, right.into()));
        }
    }
}

/// The unmasked payload of a frame, if the frame passes its checks and is this group's parity frame
/// `number`.
fn sound_payload(group: &Group, number: usize, frame: &[u8]) -> Option<Vec<u8>> {
    let head = Head::parse(frame.first_chunk()?).ok()?;
    if head.frame_len() != frame.len() as u64 || head.check_frame(frame).is_err() {
        return None;
    }
    let (table, payload) = frame[HEAD_LEN..].split_at(head.table_len);
    let mut table = table.to_vec();
    let mut payload = payload.to_vec();
    head.unmask(&mut table);
    head.unmask(&mut payload);
    (table == *group.table(number)).then_some(payload)
}

/// For each original slice, whether to restore it. `None` if more slices are damaged than there are
/// sound recovery slices.
fn find_lost(group: &Group, sums: &[u64], payloads: &[Option<Vec<u8>>]) -> Option<Vec<bool>> {
    let mut is_lost = vec![None; sums.len()];
    for (number, payload) in payloads.iter().enumerate() {
        let Some(payload) = payload else { continue };
        let recorded = payload[group.slice_len..].chunks(SUM_LEN);
        for (slice, recorded) in group.summed_in(number).zip(recorded) {
            is_lost[slice] = Some(recorded != &sums[slice].to_le_bytes()[..SUM_LEN]);
        }
    }
    let known = is_lost.iter().filter(|&&is_lost| is_lost == Some(true)).count();
    let room = payloads.iter().flatten().count().checked_sub(known)?;
    // Some slices may have lost every copy of their checksum. Such damage to the parity most likely
    // began just before it, at the end of the group. So spend the spare recovery slices on the last
    // of the unchecked slices.
    for unknown in is_lost.iter_mut().rev().filter(|is_lost| is_lost.is_none()).take(room) {
        *unknown = Some(true);
    }
    Some(is_lost.into_iter().map(|is_lost| is_lost == Some(true)).collect())
}
