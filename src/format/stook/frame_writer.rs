//! Writes the frames of one version, through a layer of parity if that is wanted.

use std::io;

use super::frame::Frame;
use super::parity::{Parity, ParityWriter};
use super::segment::{SegmentWriter, ShardMark};
use crate::model::Destination;

pub struct FrameWriter {
    segment: SegmentWriter,
    parity: Option<ParityWriter>,
}

impl FrameWriter {
    pub fn new(parity: Option<Parity>) -> FrameWriter {
        FrameWriter { segment: SegmentWriter::default(), parity: parity.map(ParityWriter::new) }
    }

    /// Writes a frame of the segment's body, which is all that comes before its index.
    pub fn frame(&mut self, frame: &Frame, out: &mut dyn Destination) -> io::Result<()> {
        match &mut self.parity {
            Some(parity) => parity.frame(frame, &mut self.segment, out),
            None => self.segment.frame(frame, out),
        }
    }

    /// Writes the index and the footer.
    pub fn finish(
        &mut self,
        shard: ShardMark,
        continues: bool,
        out: &mut dyn Destination,
    ) -> io::Result<()> {
        match &mut self.parity {
            Some(parity) => parity.finish(&mut self.segment, shard, continues, out),
            None => self.segment.finish(shard, continues, out),
        }
    }
}
