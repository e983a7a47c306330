//! The frame that records the options that a version was written with. They are the defaults for
//! the next version.

use super::frame::{Frame, FrameKind};
use super::record::FrameRecord;
use crate::codec::{Buffer, Codec, Level};

const SOLID: u8 = 1;

/// The options that the user chose. They cannot be inferred from the bundles: a codec may have
/// fallen back on another, and a bundle that was to be solid may have been smaller with a stream
/// for each file.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Settings {
    pub codec: Codec,
    pub is_solid: bool,
    /// The percentage of parity, or 0 for none.
    pub parity: u8,
    /// The level that chose the codec, if it is a solid level (3 to 9). Levels 1 and 2 need no
    /// record, since they are just sheaf's own parameter.
    pub solid_level: Option<Level>,
}

impl Settings {
    /// The level that gives these settings, if any does.
    pub fn level(&self) -> Option<Level> {
        let is_plain_sheaf = self.codec.is_sheaf() && !self.is_solid;
        self.solid_level
            .or_else(|| Level::new(self.codec.parameter().filter(|_| is_plain_sheaf)? as u8))
    }

    pub fn seal(&self) -> Frame {
        let parameter = self.codec.chosen_parameter().unwrap_or(0);
        let flags = if self.is_solid { SOLID } else { 0 };
        let mut table = vec![self.codec.number(), parameter, flags, self.parity];
        table.extend(self.solid_level.map(Level::number));
        Frame::seal(FrameKind::SETTINGS, table[..].into(), Buffer::default())
    }

    /// Reads a settings frame. `None` for any other kind of frame, and if the table is invalid.
    pub fn read(record: &FrameRecord) -> Option<Settings> {
        let table = record.table_of(FrameKind::SETTINGS)?;
        let &[codec, parameter, flags, parity @ ..=100, ..] = &table[..] else { return None };
        // A build that lacks the codec goes on with the default.
        let codec = Codec::recorded(codec, Some(parameter)).unwrap_or_default();
        let level = table.get(4).and_then(|&number| Level::new(number));
        let solid_level = level.filter(|level| level.is_solid()).or(Level::implied_by(codec));
        Some(Settings { codec, is_solid: flags & SOLID != 0, parity, solid_level })
    }
}
