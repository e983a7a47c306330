//! Writes a segment, with parity if that is wanted.

use std::collections::VecDeque;
use std::io;

use super::coding;
use super::group::{Group, Parity, Setting};
use crate::format::stook::frame::{Frame, Head};
use crate::format::stook::segment::{SegmentWriter, ShardMark};
use crate::model::Destination;

/// A group ends with the frame that makes it so long. A short group would have little parity for a
/// loss in one place, so it ends only if as much again follows. Until that is known, frames are held.
const GROUP_LEN: usize = 48 << 20;

#[derive(Default)]
pub struct FrameWriter {
    segment: SegmentWriter,
    parity: Option<Parity>,
    /// The group so far, and then the frames that are held.
    bytes: Vec<u8>,
    group_len: usize,
    held: VecDeque<Head>,
}

impl FrameWriter {
    pub fn new(parity: Option<Parity>) -> FrameWriter {
        FrameWriter { parity, ..FrameWriter::default() }
    }

    /// Takes a frame of the body.
    pub fn frame(&mut self, frame: &Frame, out: &mut dyn Destination) -> io::Result<()> {
        let Some(parity) = self.parity else { return self.segment.frame(frame, out) };
        if self.bytes.capacity() == 0 {
            // Growing would copy it, and only the pages that are used take memory.
            self.bytes.try_reserve(3 * GROUP_LEN)?;
            coding::prepare();
        }
        for part in [&frame.head.to_bytes()[..], &frame.table, &frame.payload] {
            self.bytes.extend_from_slice(part);
        }
        if self.group_len < GROUP_LEN {
            self.group_len = self.bytes.len();
            return self.segment.frame(frame, out);
        }
        self.held.push_back(frame.head);
        if self.bytes.len() - self.group_len >= GROUP_LEN {
            self.end_group(parity, Setting::Body, out)?;
            self.fill_group(GROUP_LEN, out)?;
        }
        Ok(())
    }

    /// Ends the segment.
    pub fn finish(
        &mut self,
        shard: ShardMark,
        continues: bool,
        out: &mut dyn Destination,
    ) -> io::Result<()> {
        let Some(parity) = self.parity else { return self.segment.finish(shard, continues, out) };
        self.fill_group(usize::MAX, out)?;
        std::mem::take(&mut self.segment).finish(shard, true, &mut self.bytes)?;
        out.write_all(&self.bytes[self.group_len..])?;
        self.group_len = self.bytes.len();
        self.end_group(parity, Setting::OwnSegment { continues }, out)
    }

    /// Writes held frames, until the group has `len` bytes.
    fn fill_group(&mut self, len: usize, out: &mut dyn Destination) -> io::Result<()> {
        while let Some(head) = self.held.pop_front_if(|_| self.group_len < len) {
            let frame = &self.bytes[self.group_len..][..head.frame_len() as usize];
            self.segment.stored_frame(&head, frame, out)?;
            self.group_len += frame.len();
        }
        Ok(())
    }

    fn end_group(
        &mut self,
        parity: Parity,
        setting: Setting,
        out: &mut dyn Destination,
    ) -> io::Result<()> {
        let group = Group::plan(std::mem::take(&mut self.group_len), parity, setting);
        let (len, padded_len) = (group.len, group.padded_len());
        // The zeros that fill the last shard borrow the place of what is held.
        let all_len = self.bytes.len();
        self.bytes.resize(all_len.max(padded_len), 0);
        let displaced = self.bytes[len..padded_len].to_vec();
        self.bytes[len..padded_len].fill(0);
        group.write(&self.bytes[..padded_len], parity.threads, &mut self.segment, out)?;
        self.bytes[len..padded_len].copy_from_slice(&displaced);
        self.bytes.truncate(all_len);
        self.bytes.drain(..len);
        Ok(())
    }
}
