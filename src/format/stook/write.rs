//! Writes one segment of a stook archive.

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::bundle::BundlePacker;
use super::frame::{Frame, Kind};
use super::limits::SIGNATURE;
use super::parity::{FrameWriter, Parity};
use super::segment::ShardMark;
use super::table::BundleHeader;
use crate::codec::{Buffer, Method, SHARED_COPIES};
use crate::error::Result;
use crate::model::{Destination, Writer};

#[derive(Clone, Default)]
pub struct SegmentConfig {
    pub is_solid: bool,
    /// Later entries may be copies of, or hard links to, any earlier ones.
    pub is_deduplicated: bool,
    pub holds_root: bool,
    pub shard: ShardMark,
    pub parity: Option<Parity>,
    /// It goes after an archive that exists, and is left out if it would be empty.
    pub is_addition: bool,
}

pub struct StookWriter {
    config: SegmentConfig,
    method: Method,
    dictionary: Option<Frame>,
    segment: FrameWriter,
    has_begun: bool,
    spare_payloads: (Sender<Buffer>, Receiver<Buffer>),
}

impl StookWriter {
    pub fn new(config: SegmentConfig, method: Method) -> StookWriter {
        let seal = |_| Frame::seal(Kind::DICTIONARY, Buffer::default(), method.stored_dictionary());
        let (dictionary, segment) =
            (method.dictionary.as_ref().map(seal), FrameWriter::new(config.parity));
        StookWriter {
            config,
            method,
            dictionary,
            segment,
            has_begun: false,
            spare_payloads: unbounded(),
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
        if !std::mem::replace(&mut self.has_begun, true) {
            self.write_signature(out)?;
            self.write_dictionary(out)?;
        }
        self.segment.frame(&frame, out)?;
        let _ = self.spare_payloads.0.send(frame.payload);
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Destination) -> Result<()> {
        let SegmentConfig { shard, is_addition, .. } = self.config;
        if self.has_begun {
            // As far from the first copy as can be.
            (1..SHARED_COPIES).try_for_each(|_| self.write_dictionary(out))?;
        } else if is_addition && shard == ShardMark::default() {
            return Ok(());
        } else {
            self.write_signature(out)?;
        }
        Ok(self.segment.finish(shard, false, out)?)
    }
}
