//! The frame that says when a segment was written, and which version of which archive it belongs
//! to. All of that is in the frame's table, so the index has a copy.

use super::frame::{Frame, FrameKind};
use super::limits::checksum;
use super::record::FrameRecord;
use crate::codec::Buffer;
use crate::codec::bytes::Fields;
use crate::model::{Position, Time};

/// A version's place in its archive. It is needed only after damage, to tell how much is missing,
/// and to tell a real version from stale disk blocks that a crash has left.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct VersionMark {
    /// Identifies the archive. It is the same in all of its versions, and new after `compact`.
    pub archive: u64,
    /// The version's number, counted from 1.
    pub number: u32,
    /// How many members there are up to the end of this version.
    pub members: Position,
}

impl VersionMark {
    /// The mark for the first version of a new archive. The writer must fill in `members`.
    pub fn first() -> VersionMark {
        VersionMark { archive: checksum(&Time::now().to_bytes()), number: 1, members: 0 }
    }
}

pub fn seal(time: Time, mark: Option<VersionMark>) -> Frame {
    let mut table = Buffer::from(&time.to_bytes()[..]);
    // No flags.
    table.push(0);
    if let Some(VersionMark { archive, number, members }) = mark {
        table.extend(&archive.to_le_bytes());
        table.extend([number, members].map(u32::to_le_bytes).as_flattened());
    }
    Frame::seal(FrameKind::TIME, table, Buffer::default())
}

pub fn read(record: &FrameRecord) -> Option<Time> {
    Some(Time::from_bytes(&record.table_of(FrameKind::TIME)?)?.0)
}

pub fn read_mark(record: &FrameRecord) -> Option<VersionMark> {
    let table = record.table_of(FrameKind::TIME)?;
    let mut fields = Fields(Time::from_bytes(&table)?.1.get(1..)?);
    Some(VersionMark {
        archive: u64::from_le_bytes(fields.array().ok()?),
        number: u32::from_le_bytes(fields.array().ok()?),
        members: u32::from_le_bytes(fields.array().ok()?),
    })
}
