//! Checks the options for writing against the format, and works out what they mean for it.

use super::options::CreateOptions;
use super::plan::{BATCH_BYTES, Sizes};
use crate::codec::Codec;
use crate::error::{Cause, Error, Result};
use crate::format::ArchiveFormat;
use crate::format::container::Container;
use crate::format::stook::SegmentConfig;

/// A solid stream gains from reaching further back.
const SOLID_BYTES: usize = 2 * BATCH_BYTES;
/// Within two per cent of the size that `zip` makes, and an eighth faster than level 5.
const ZIP_LEVEL: u32 = 4;

/// How an archive is to be written. Making one checks the options against the format.
#[derive(Clone)]
pub struct WriteConfig {
    pub format: ArchiveFormat,
    pub segment: SegmentConfig,
    pub codec: Codec,
    /// For a zip or a filter. There is none if it does not compress, or has no levels.
    pub level: Option<u32>,
    pub options: CreateOptions,
}

impl WriteConfig {
    /// Refuses what the format would have to ignore.
    pub fn new(format: ArchiveFormat, options: &CreateOptions) -> Result<WriteConfig> {
        let container = format.container();
        let is_ours = container == Container::Stook;
        let is_lab = matches!(container, Container::LabLzw | Container::LabRle);
        let misfits = [
            ("solid", options.solid && !is_ours),
            ("dedup", options.dedup && !is_ours),
            ("shard", options.shard.is_some() && !is_ours),
            ("codec", options.codec.is_some() && is_lab),
            ("fresh_dictionary", options.fresh_dictionary && container != Container::LabLzw),
        ];
        if let Some(&(option, _)) = misfits.iter().find(|(_, is_given)| *is_given) {
            return Err(Cause::Misfit { option, format: format.name() }.into());
        }
        let segment = SegmentConfig {
            is_solid: options.solid,
            is_deduplicated: options.dedup,
            ..SegmentConfig::default()
        };
        let level = if is_ours { None } else { foreign_level(format, options.codec)? };
        let codec = options.codec.filter(|_| is_ours).unwrap_or_default();
        Ok(WriteConfig { format, segment, codec, level, options: options.clone() })
    }

    pub fn sizes(&self) -> Sizes {
        match self.format.container() {
            Container::Stook if self.segment.is_solid => Sizes::uniform(SOLID_BYTES),
            Container::Stook => Sizes::for_codec(self.codec),
            _ => Sizes::uniform(BATCH_BYTES),
        }
    }
}

/// The level that `codec` means for a zip or a tar.
fn foreign_level(format: ArchiveFormat, codec: Option<Codec>) -> Result<Option<u32>> {
    let (own_codec, levels) = match (format.container(), format.filter()) {
        (Container::Zip, _) => (Some("deflate"), Some((1..=9, ZIP_LEVEL))),
        (_, Some(filter)) => (filter.codec, filter.levels.clone()),
        (_, None) => (None, None),
    };
    match codec {
        None => Ok(levels.map(|(_, default)| default)),
        Some(codec) if codec.name() == "store" && format.filter().is_none() => Ok(None),
        Some(codec) if Some(codec.name()) == own_codec => {
            let wanted = codec.parameter().unwrap_or_default() as u32;
            Ok(levels.map(|(range, _)| wanted.min(*range.end())))
        }
        Some(codec) => Err(Error::usage(match own_codec {
            Some(own) => format!("{format} takes {own}, not {}", codec.name()),
            None => format!("{format} does not take {}", codec.name()),
        })),
    }
}
