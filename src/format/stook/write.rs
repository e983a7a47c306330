//! Writes one segment of a stook archive.

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::bundle::BundlePacker;
use super::frame::{Frame, FrameKind};
use super::frame_writer::FrameWriter;
use super::limits::SIGNATURE;
use super::parity::Parity;
use super::segment::ShardMark;
use super::table::BundleHeader;
use super::time;
use crate::codec::{Buffer, Method, SHARED_COPIES};
use crate::error::Result;
use crate::model::{Destination, SegmentTime, Writer};

#[derive(Clone, Default)]
pub struct SegmentConfig {
    pub is_solid: bool,
    /// Later entries may be copies of, or hard links to, any earlier ones.
    pub is_deduplicated: bool,
    pub holds_root: bool,
    pub shard: ShardMark,
    pub parity: Option<Parity>,
    pub time: Option<SegmentTime>,
    /// It goes after an archive that exists, and is left out if it would be empty.
    pub is_addition: bool,
}

pub struct StookWriter {
    config: SegmentConfig,
    method: Method,
    dictionary: Option<Frame>,
    segment: FrameWriter,
    has_bundles: bool,
    /// It has begun already, so it cannot be left out.
    is_resumed: bool,
    spare_payloads: (Sender<Buffer>, Receiver<Buffer>),
}

impl StookWriter {
    /// It may go on with a segment that has been `begun`.
    pub fn new(config: SegmentConfig, method: Method, begun: Option<FrameWriter>) -> StookWriter {
        let seal =
            |_| Frame::seal(FrameKind::DICTIONARY, Buffer::default(), method.stored_dictionary());
        StookWriter {
            dictionary: method.dictionary.as_ref().map(seal),
            is_resumed: begun.is_some(),
            segment: begun.unwrap_or_else(|| FrameWriter::new(config.parity)),
            has_bundles: false,
            spare_payloads: unbounded(),
            config,
            method,
        }
    }

    fn write_signature(&self, out: &mut dyn Destination) -> Result<()> {
        Ok(out.write_all(if self.config.is_addition { b"" } else { &SIGNATURE })?)
    }

    fn write_dictionary(&mut self, out: &mut dyn Destination) -> Result<()> {
        if let Some(frame) = &self.dictionary {
            self.segment.frame(frame, out)?;
        }
        Ok(())
    }
}

impl Writer for StookWriter {
    type Packer = BundlePacker;

    fn packer(&self) -> Result<BundlePacker> {
        let SegmentConfig { is_solid, is_deduplicated, holds_root, .. } = self.config;
        let header = BundleHeader {
            codec: self.method.codec.number(),
            parameter: self.method.codec.chosen_parameter(),
            shared_tables: Vec::new(),
            dictionary: self.dictionary.as_ref().map(|frame| frame.head.payload_sum),
            is_solid,
            is_deduplicated,
            holds_root,
        };
        let spare_payloads = self.spare_payloads.1.clone();
        Ok(BundlePacker { header, coder: self.method.coder(), spare_payloads })
    }

    fn write(&mut self, frame: Frame, out: &mut dyn Destination) -> Result<()> {
        if !std::mem::replace(&mut self.has_bundles, true) {
            self.write_signature(out)?;
            self.write_dictionary(out)?;
        }
        self.segment.frame(&frame, out)?;
        let _ = self.spare_payloads.0.send(frame.payload);
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Destination) -> Result<()> {
        let SegmentConfig { shard, is_addition, .. } = self.config;
        if self.has_bundles {
            // As far from the first copy as can be.
            (1..SHARED_COPIES).try_for_each(|_| self.write_dictionary(out))?;
        } else if is_addition && !self.is_resumed && shard == ShardMark::default() {
            return Ok(());
        } else {
            self.write_signature(out)?;
        }
        if let Some(time) = self.config.time {
            self.segment.frame(&time::seal(time), out)?;
        }
        Ok(self.segment.finish(shard, false, out)?)
    }
}
