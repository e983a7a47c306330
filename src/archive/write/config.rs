//! Checks the options for writing against the format, and works out what they mean for it.

use std::ops::RangeInclusive;

use super::batches::{BATCH_BYTES, Sizes};
use super::output::OpenOutput;
use crate::archive::CreateOptions;
use crate::codec::Codec;
use crate::error::{Cause, Error, Result};
use crate::format::stook::parity::{self, Parity, SECTOR};
use crate::format::stook::{Catalog, SegmentConfig, VersionMark};
use crate::format::{ArchiveFormat, Container, encryption};
use crate::model::Time;
use crate::run::{Reporter, Severity, thread_count};

/// Within two per cent of the size that `zip` makes, and an eighth faster than level 5.
const ZIP_LEVEL: u32 = 4;

/// How an archive is to be written. Making one checks the options against the format.
#[derive(Clone)]
pub struct WriteConfig {
    pub format: ArchiveFormat,
    pub segment: SegmentConfig,
    pub codec: Codec,
    /// For a zip or a filter. `None` if it does not compress, or has no levels.
    pub level: Option<u32>,
    pub options: CreateOptions,
}

impl WriteConfig {
    /// Refuses what the format would have to ignore.
    pub fn new(format: ArchiveFormat, options: &CreateOptions) -> Result<WriteConfig> {
        let container = format.container();
        if container.is_read_only() {
            return Err(Cause::OtherFormatsName { extension: format.name().into() }.into());
        }
        let is_ours = container == Container::Stook;
        let is_lab = matches!(container, Container::LabLzw | Container::LabRle);
        let misfits = [
            ("solid", options.solid && !is_ours),
            ("dedup", options.dedup && !is_ours),
            ("parity", options.parity.is_some_and(|percent| percent > 0) && !is_ours),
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
            parity: parity_of(check_parity(options.parity)?, options.threads),
            ..SegmentConfig::default()
        };
        let (codec, level) = match is_ours {
            true => (own_codec(options)?, None),
            false => (Codec::default(), foreign_level(format, options)?),
        };
        Ok(WriteConfig { format, segment, codec, level, options: options.clone() })
    }

    /// For more segments of a stook archive. What the options leave open is as in that archive.
    pub fn continuing(catalog: &Catalog, options: &CreateOptions) -> Result<WriteConfig> {
        let mut options = options.clone();
        options.parity = options.parity.or(catalog.records.iter().rev().find_map(parity::percent));
        if let (None, Some(header)) = (options.codec, catalog.first_header()?) {
            options.codec = header.chosen_codec();
            options.solid |= header.is_solid;
        }
        let mut config = WriteConfig::new(ArchiveFormat::Stook, &options)?;
        config.segment.is_addition = true;
        Ok(config)
    }

    /// Makes it record when the version was begun, and its place. A reproducible one has neither.
    pub fn record_time(&mut self, mark: VersionMark) {
        if !self.options.reproducible {
            (self.segment.time, self.segment.mark) = (Some(Time::now()), Some(mark));
        }
    }

    /// Fits the parity to where the archive is going.
    pub fn fit_to(&mut self, out: &OpenOutput<'_>) {
        self.segment.parity =
            fit_parity(self.segment.parity, out.is_encrypted(), self.segment.is_addition);
    }

    pub fn sizes(&self) -> Sizes {
        match self.format.container() {
            Container::Stook if self.segment.is_solid => Sizes::SOLID,
            Container::Stook => Sizes::for_codec(self.codec),
            _ => Sizes::uniform(BATCH_BYTES),
        }
    }
}

pub fn check_parity(percent: Option<u8>) -> Result<Option<u8>> {
    match percent {
        Some(percent @ 101..) => {
            Err(Error::usage(format!("parity is at most 100%, not {percent}")))
        }
        percent => Ok(percent),
    }
}

pub fn parity_of(percent: Option<u8>, threads: usize) -> Option<Parity> {
    let percent = percent.filter(|&percent| percent > 0)?;
    Some(Parity { percent, min_loss: 0, threads: thread_count(threads) })
}

/// A few per cent of a small addition, or of a small encrypted archive, could not mend any real loss.
pub fn fit_parity(parity: Option<Parity>, is_encrypted: bool, is_addition: bool) -> Option<Parity> {
    let min_loss = match (is_encrypted, is_addition) {
        (true, _) => encryption::LEAST_LOSS,
        (false, true) => SECTOR,
        (false, false) => 0,
    };
    parity.map(|parity| Parity { min_loss, ..parity })
}

/// The level that was `chosen`, or else the default of `levels`. `what` has those levels.
pub fn check_level(
    what: &str,
    levels: &Option<(RangeInclusive<u32>, u32)>,
    chosen: Option<i32>,
) -> Result<Option<u32>> {
    match (levels, chosen) {
        (levels, None) => Ok(levels.as_ref().map(|(_, default)| *default)),
        (None, Some(_)) => Err(Error::usage(format!("{what} has no levels"))),
        (Some((range, _)), Some(level)) => {
            let (min, max) = (range.start(), range.end());
            let valid = u32::try_from(level).ok().filter(|level| range.contains(level));
            let refusal = format!("{what} takes a level from {min} to {max}, not {level}");
            valid.map(Some).ok_or_else(|| Error::usage(refusal))
        }
    }
}

/// The codec of a stook archive, with any level as its parameter.
fn own_codec(options: &CreateOptions) -> Result<Codec> {
    let codec = options.codec.unwrap_or_default();
    let range = codec.parameter_range().map(|range| *range.start() as u32..=*range.end() as u32);
    let levels = range.zip(codec.parameter().map(|default| default as u32));
    let level = check_level(codec.name(), &levels, options.level)?;
    Ok(level.and_then(|level| codec.with_parameter(level as u8)).unwrap_or(codec))
}

/// The level of a zip or a tar, which a codec's parameter can also give.
fn foreign_level(format: ArchiveFormat, options: &CreateOptions) -> Result<Option<u32>> {
    let (own_codec, levels) = match (format.container(), format.filter()) {
        (Container::Zip, _) => (Some("deflate"), Some((1..=9, ZIP_LEVEL))),
        (_, Some(filter)) => (filter.codec, filter.levels.clone()),
        (_, None) => (None, None),
    };
    match options.codec {
        // As with `zip -0`.
        None if format == ArchiveFormat::Zip && options.level == Some(0) => Ok(None),
        None => check_level(format.name(), &levels, options.level),
        Some(codec) if codec.name() == "store" && format.filter().is_none() => {
            check_level("store", &None, options.level)
        }
        // The codec's own library has levels up to 12, and the one that writes these formats up to 9.
        Some(codec)
            if own_codec == Some("deflate")
                && codec.name() == "deflate"
                && options.level.is_none()
                && codec.parameter() > Some(9) =>
        {
            let message = format_args!("its levels end at 9, so that is used for {codec}");
            Reporter::new(&options.observer, None).notice(
                Severity::Note,
                format.name().as_bytes(),
                message,
            );
            Ok(Some(9))
        }
        Some(codec) if Some(codec.name()) == own_codec => {
            check_level(format.name(), &levels, options.level.or(codec.parameter()))
        }
        Some(codec) => Err(Error::usage(match own_codec {
            Some(own) => format!("{format} takes {own}, not {}", codec.name()),
            None => format!("{format} does not take {}", codec.name()),
        })),
    }
}
