//! The frame that says how a version was asked to be written. The next version starts from that.

use super::frame::{Frame, FrameKind};
use super::record::FrameRecord;
use crate::codec::{Buffer, Codec};

const SOLID: u8 = 1;

/// The bundles cannot tell these: a codec may have fallen back on another, and a solid bundle may
/// have been smaller file by file.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Settings {
    pub codec: Codec,
    pub is_solid: bool,
    /// A percentage, or 0.
    pub parity: u8,
}

impl Settings {
    pub fn seal(&self) -> Frame {
        let parameter = self.codec.chosen_parameter().unwrap_or(0);
        let flags = if self.is_solid { SOLID } else { 0 };
        let table = [self.codec.number(), parameter, flags, self.parity];
        Frame::seal(FrameKind::SETTINGS, table[..].into(), Buffer::default())
    }

    /// `None` for any other frame, and for one that makes no sense.
    pub fn read(record: &FrameRecord) -> Option<Settings> {
        let table = record.table_of(FrameKind::SETTINGS)?;
        let &[codec, parameter, flags, parity @ ..=100, ..] = &table[..] else { return None };
        // A build that lacks the codec goes on with the default.
        let codec = Codec::recorded(codec, Some(parameter)).unwrap_or_default();
        Some(Settings { codec, is_solid: flags & SOLID != 0, parity })
    }
}
