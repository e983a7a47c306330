//! Writes the segments of a stook archive.

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::bundle::BundlePacker;
use super::frame::{Frame, FrameKind};
use super::frame_writer::FrameWriter;
use super::limits::SIGNATURE;
use super::parity::Parity;
use super::segment::ShardMark;
use super::settings::Settings;
use super::table::{BundleHeader, BundleTable};
use crate::codec::{Buffer, Codec, Method, SHARED_COPIES};
use crate::error::Result;
use crate::model::{Destination, Writer};

/// What a job knows about the segments that it writes, beside its settings.
#[derive(Clone, Copy, Default)]
pub struct SegmentConfig {
    /// Later entries may be copies of, or hard links to, any earlier ones.
    pub is_deduplicated: bool,
    pub holds_root: bool,
    pub shard: ShardMark,
    /// The segment is appended to an existing archive, so no signature is written.
    pub is_addition: bool,
    /// If the segment gets no bundles, nothing at all is written.
    pub may_be_left_out: bool,
}

impl SegmentConfig {
    fn header(&self, codec: Codec, is_solid: bool) -> BundleHeader {
        BundleHeader {
            codec: codec.number(),
            parameter: codec.chosen_parameter(),
            is_solid,
            is_deduplicated: self.is_deduplicated,
            holds_root: self.holds_root,
            ..BundleHeader::default()
        }
    }

    /// A bundle with no entries. Older releases take their settings from an archive's first bundle.
    pub fn empty_bundle(&self, settings: Settings) -> Frame {
        let header = self.header(settings.codec, settings.is_solid);
        let table = BundleTable { header, entries: Vec::new() };
        Frame::seal(FrameKind::BUNDLE, table.write(), Buffer::default())
    }
}

pub struct StookWriter {
    config: SegmentConfig,
    settings: Settings,
    method: Method,
    dictionary: Option<Frame>,
    /// How many more times the dictionary is to be written: before the first bundle that needs it,
    /// and at the end of that segment.
    dictionary_copies_due: usize,
    segment: FrameWriter,
    has_signature: bool,
    has_frames: bool,
    spare_payloads: (Sender<Buffer>, Receiver<Buffer>),
}

impl StookWriter {
    pub fn new(
        config: SegmentConfig,
        settings: Settings,
        parity: Option<Parity>,
        method: Method,
    ) -> StookWriter {
        let seal =
            |_| Frame::seal(FrameKind::DICTIONARY, Buffer::default(), method.stored_dictionary());
        StookWriter {
            dictionary: method.dictionary.as_ref().map(seal),
            dictionary_copies_due: SHARED_COPIES,
            segment: FrameWriter::new(parity),
            has_signature: config.is_addition,
            has_frames: false,
            spare_payloads: unbounded(),
            config,
            settings,
            method,
        }
    }

    /// Writes a frame that is already sealed, such as a bundle copied from another archive.
    pub fn write_frame(&mut self, frame: &Frame, out: &mut dyn Destination) -> Result<()> {
        self.write_signature(out)?;
        self.has_frames = true;
        Ok(self.segment.frame(frame, out)?)
    }

    /// Ends the segment, with these frames after its last bundle. Another segment may follow.
    pub fn end_segment(
        &mut self,
        closing_frames: &mut dyn Iterator<Item = Frame>,
        out: &mut dyn Destination,
    ) -> Result<()> {
        if self.config.may_be_left_out && !self.has_frames {
            return Ok(());
        }
        self.write_signature(out)?;
        while (1..SHARED_COPIES).contains(&self.dictionary_copies_due) {
            self.write_dictionary(out)?;
        }
        // A new archive with the default settings needs no settings frame.
        if self.config.is_addition || self.settings != Settings::default() {
            self.write_frame(&self.settings.seal(), out)?;
        }
        for frame in closing_frames {
            self.write_frame(&frame, out)?;
        }
        Ok(self.segment.finish(self.config.shard, false, out)?)
    }

    fn write_signature(&mut self, out: &mut dyn Destination) -> Result<()> {
        if !std::mem::replace(&mut self.has_signature, true) {
            out.write_all(&SIGNATURE)?;
        }
        Ok(())
    }

    fn write_dictionary(&mut self, out: &mut dyn Destination) -> Result<()> {
        self.dictionary_copies_due -= 1;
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
        let header = self.config.header(self.method.codec, self.settings.is_solid);
        Ok(BundlePacker {
            header: BundleHeader { dictionary, ..header },
            coder: self.method.coder(),
            tries_both_ways: self.method.codec.is_sheaf(),
            spare_payloads: self.spare_payloads.1.clone(),
        })
    }

    fn write(&mut self, frame: Frame, out: &mut dyn Destination) -> Result<()> {
        if self.dictionary_copies_due == SHARED_COPIES {
            self.write_signature(out)?;
            self.write_dictionary(out)?;
        }
        self.write_frame(&frame, out)?;
        let _ = self.spare_payloads.0.send(frame.payload);
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Destination) -> Result<()> {
        self.end_segment(&mut std::iter::empty(), out)
    }
}
