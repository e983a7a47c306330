//! Writes one segment of a stook archive.

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::bundle::BundlePacker;
use super::frame::{Frame, FrameKind};
use super::frame_writer::FrameWriter;
use super::limits::SIGNATURE;
use super::notes;
use super::parity::Parity;
use super::segment::ShardMark;
use super::table::{BundleHeader, BundleTable};
use super::time::{self, VersionMark};
use crate::codec::{Buffer, Codec, Method, SHARED_COPIES};
use crate::error::Result;
use crate::model::{Destination, Note, Position, Time, Writer};

#[derive(Clone, Default)]
pub struct SegmentConfig {
    pub is_solid: bool,
    /// Later entries may be copies of, or hard links to, any earlier ones.
    pub is_deduplicated: bool,
    pub holds_root: bool,
    pub shard: ShardMark,
    pub parity: Option<Parity>,
    pub time: Option<Time>,
    /// It is written only with a time.
    pub mark: Option<VersionMark>,
    /// It goes after an archive that exists, and is left out if it would be empty.
    pub is_addition: bool,
}

impl SegmentConfig {
    fn header(&self, codec: Codec) -> BundleHeader {
        BundleHeader {
            codec: codec.number(),
            parameter: codec.chosen_parameter(),
            is_solid: self.is_solid,
            is_deduplicated: self.is_deduplicated,
            holds_root: self.holds_root,
            ..BundleHeader::default()
        }
    }

    /// A bundle with no entries. As an archive's first, it says how later additions are compressed.
    pub fn settings_bundle(&self, codec: Codec) -> Frame {
        let table = BundleTable { header: self.header(codec), entries: Vec::new() };
        Frame::seal(FrameKind::BUNDLE, table.write(), Buffer::default())
    }
}

pub struct StookWriter {
    config: SegmentConfig,
    method: Method,
    dictionary: Option<Frame>,
    segment: FrameWriter,
    has_signature: bool,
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
            has_signature: config.is_addition,
            has_bundles: false,
            spare_payloads: unbounded(),
            config,
            method,
        }
    }

    /// Whether there is nothing to write, so far.
    fn is_left_out(&self) -> bool {
        let SegmentConfig { shard, is_addition, .. } = self.config;
        is_addition && !self.has_bundles && !self.is_resumed && shard == ShardMark::default()
    }

    fn write_signature(&mut self, out: &mut dyn Destination) -> Result<()> {
        let is_due = !std::mem::replace(&mut self.has_signature, true);
        Ok(out.write_all(if is_due { &SIGNATURE } else { b"" })?)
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
        let dictionary = self.dictionary.as_ref().map(|frame| frame.head.payload_sum);
        let header = BundleHeader { dictionary, ..self.config.header(self.method.codec) };
        let spare_payloads = self.spare_payloads.1.clone();
        let tries_both_ways = self.method.codec.number() == Codec::default().number();
        Ok(BundlePacker { header, coder: self.method.coder(), tries_both_ways, spare_payloads })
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

    fn write_notes(
        &mut self,
        notes: &mut dyn Iterator<Item = (Position, Note)>,
        member_count: Position,
        out: &mut dyn Destination,
    ) -> Result<()> {
        if self.is_left_out() {
            return Ok(());
        }
        self.config.mark =
            self.config.mark.map(|mark| VersionMark { members: member_count, ..mark });
        self.write_signature(out)?;
        Ok(notes::seal_all(notes, member_count)
            .try_for_each(|frame| self.segment.frame(&frame, out))?)
    }

    fn finish(&mut self, out: &mut dyn Destination) -> Result<()> {
        if self.is_left_out() {
            return Ok(());
        }
        self.write_signature(out)?;
        if self.has_bundles {
            // As far from the first copy as can be.
            (1..SHARED_COPIES).try_for_each(|_| self.write_dictionary(out))?;
        }
        if let Some(time) = self.config.time {
            self.segment.frame(&time::seal(time, self.config.mark), out)?;
        }
        Ok(self.segment.finish(self.config.shard, false, out)?)
    }
}
