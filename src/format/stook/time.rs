//! The frame that says when a segment was written. Its table has it all, so that the index does too.

use super::catalog::FrameRecord;
use super::frame::{Frame, FrameKind};
use crate::codec::Buffer;
use crate::model::{SegmentTime, Time};

const PRECEDES_READING: u8 = 1;

pub fn seal(SegmentTime { time, precedes_reading }: SegmentTime) -> Frame {
    let mut table = Buffer::from(&time.to_bytes()[..]);
    table.push(if precedes_reading { PRECEDES_READING } else { 0 });
    Frame::seal(FrameKind::TIME, table, Buffer::default())
}

pub fn read(record: &FrameRecord) -> Option<SegmentTime> {
    let table = record.table_of(FrameKind::TIME)?;
    let (time, rest) = Time::from_bytes(&table)?;
    Some(SegmentTime { time, precedes_reading: rest.first()? & PRECEDES_READING != 0 })
}
