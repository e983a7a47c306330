//! Passes a segment's frames on, and adds parity after each group of them.

use std::collections::VecDeque;
use std::io;

use super::coding;
use super::group::{Group, Parity, Placement};
use crate::format::stook::frame::{Frame, Head};
use crate::format::stook::segment::{SegmentWriter, ShardMark};
use crate::model::Destination;

/// A group ends with the frame that brings it to this length, but only if at least as many bytes
/// follow. Otherwise the last group would be short, with too little parity to survive a long run of
/// lost bytes. The frames after a full group are held back until it is known whether enough follow.
const GROUP_LEN: usize = 48 << 20;

pub struct ParityWriter {
    parity: Parity,
    /// The bytes of the current group, followed by those of the frames that are held back.
    bytes: Vec<u8>,
    group_len: usize,
    held: VecDeque<Head>,
}

impl ParityWriter {
    pub fn new(parity: Parity) -> ParityWriter {
        ParityWriter { parity, bytes: Vec::new(), group_len: 0, held: VecDeque::new() }
    }

    /// Takes a frame of the body.
    pub fn frame(
        &mut self,
        frame: &Frame,
        segment: &mut SegmentWriter,
        out: &mut dyn Destination,
    ) -> io::Result<()> {
        if self.bytes.capacity() == 0 {
            // Reserve it all at once: growing would copy the buffer, and pages take no memory until
            // they are used.
            self.bytes.try_reserve(3 * GROUP_LEN)?;
            coding::prepare();
        }
        for part in [&frame.head.to_bytes()[..], &frame.table, &frame.payload] {
            self.bytes.extend_from_slice(part);
        }
        if self.group_len < GROUP_LEN {
            self.group_len = self.bytes.len();
            return segment.frame(frame, out);
        }
        self.held.push_back(frame.head);
        if self.bytes.len() - self.group_len >= GROUP_LEN {
            self.end_group(Placement::Body, segment, out)?;
            self.fill_group(GROUP_LEN, segment, out)?;
        }
        Ok(())
    }

    /// Ends the segment.
    pub fn finish(
        &mut self,
        segment: &mut SegmentWriter,
        shard: ShardMark,
        continues: bool,
        out: &mut dyn Destination,
    ) -> io::Result<()> {
        self.fill_group(usize::MAX, segment, out)?;
        std::mem::take(segment).finish(shard, true, &mut self.bytes)?;
        out.write_all(&self.bytes[self.group_len..])?;
        self.group_len = self.bytes.len();
        self.end_group(Placement::OwnSegment { continues }, segment, out)
    }

    /// Writes held frames and adds them to the group, until it has at least `len` bytes or none are
    /// left.
    fn fill_group(
        &mut self,
        len: usize,
        segment: &mut SegmentWriter,
        out: &mut dyn Destination,
    ) -> io::Result<()> {
        while let Some(head) = self.held.pop_front_if(|_| self.group_len < len) {
            let frame = &self.bytes[self.group_len..][..head.frame_len() as usize];
            segment.stored_frame(&head, frame, out)?;
            self.group_len += frame.len();
        }
        Ok(())
    }

    fn end_group(
        &mut self,
        placement: Placement,
        segment: &mut SegmentWriter,
        out: &mut dyn Destination,
    ) -> io::Result<()> {
        let group = Group::plan(std::mem::take(&mut self.group_len), self.parity, placement);
        let len = group.len;
        let padded_len = group.padded_len();
        // The last slice is padded with zeros in place, so the held bytes that lie there are saved
        // and put back afterwards.
        let all_len = self.bytes.len();
        self.bytes.resize(all_len.max(padded_len), 0);
        let displaced = self.bytes[len..padded_len].to_vec();
        self.bytes[len..padded_len].fill(0);
        group.write(&self.bytes[..padded_len], self.parity.threads, segment, out)?;
        self.bytes[len..padded_len].copy_from_slice(&displaced);
        self.bytes.truncate(all_len);
        self.bytes.drain(..len);
        Ok(())
    }
}
