//! The arguments that say how an archive is written.

use std::path::Path;

use clap::Args;

use super::args::{format_help, parse_percent};
use super::key_args::RecipientArgs;
use super::level_args::LevelArgs;
use super::ui::Ui;
use crate::archive::write::Plan;
use crate::{ArchiveFormat, Codec, CreateOptions, Error, Keys, Result};

#[derive(Args)]
pub struct WriteArgs {
    #[arg(short, long, value_name = "NAME[:PARAM]", help = codec_help(false), long_help = codec_help(true))]
    codec: Option<Codec>,
    #[command(flatten)]
    level: LevelArgs,
    /// Replace an existing archive
    #[arg(short, long)]
    force: bool,
    #[arg(short = 'F', long, value_name = "NAME", help = format_help(ArchiveFormat::all(), "by extension, else stook"))]
    format: Option<ArchiveFormat>,
    /// Compress small files together, for a smaller archive
    #[arg(long)]
    solid: bool,
    /// Store the same contents once, even if they are only parts of files
    #[arg(long)]
    dedup: bool,
    /// Add this percentage of parity, from which damage can be mended [default: 0]
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    parity: Option<u8>,
    /// Record no owners, and SOURCE_DATE_EPOCH or else 0 as every time
    #[arg(long)]
    reproducible: bool,
    /// Record owners by number alone
    #[arg(long)]
    numeric_owner: bool,
    /// Record no extended attributes or ACLs
    #[arg(long)]
    no_xattrs: bool,
    /// Write the lab-lzw dialect that has a fresh dictionary for each member
    #[arg(long)]
    fresh_dictionary: bool,
    #[command(flatten)]
    pub keys: RecipientArgs,
}

impl WriteArgs {
    /// Fails if the level does not fit the format and the codec of `archive`.
    pub fn check_level(&self, archive: &Path) -> Result<()> {
        let options = CreateOptions {
            codec: self.codec,
            level: self.level.0,
            format: self.format,
            ..CreateOptions::default()
        };
        Plan::for_new(archive, &options).map(drop)
    }

    pub fn options(self, keys: Keys, ui: &Ui) -> Result<CreateOptions> {
        Ok(CreateOptions {
            codec: self.codec,
            level: self.level.0,
            numeric_owner: self.numeric_owner,
            no_xattrs: self.no_xattrs,
            format: self.format,
            force: self.force,
            solid: self.solid,
            dedup: self.dedup,
            parity: self.parity,
            keys,
            reproducible: self.reproducible,
            epoch: if self.reproducible { source_date_epoch()? } else { 0 },
            fresh_dictionary: self.fresh_dictionary,
            threads: ui.threads(),
            observer: ui.observer(),
            ..CreateOptions::default()
        })
    }
}

fn codec_help(is_long: bool) -> String {
    if !is_long {
        let names: Vec<_> = Codec::all().map(|codec| codec.name()).collect();
        return format!("The codec: {} [default: sheaf]", names.join(", "));
    }
    let line = |codec: Codec| {
        let values = codec.parameter_range().zip(codec.parameter());
        let values = values.map(|(range, default)| {
            format!(": {} to {}, default {default}", range.start(), range.end())
        });
        format!("\n  {:<12} {}{}", codec.name(), codec.about(), values.unwrap_or_default())
    };
    format!("The codec [default: sheaf]{}", Codec::all().map(line).collect::<String>())
}

fn source_date_epoch() -> Result<i64> {
    let Some(value) = std::env::var_os("SOURCE_DATE_EPOCH").filter(|value| !value.is_empty())
    else {
        return Ok(0);
    };
    let seconds = value.to_str().and_then(|value| value.parse().ok());
    seconds.ok_or_else(|| {
        Error::usage(format!("SOURCE_DATE_EPOCH must be a whole number of seconds, not {value:?}"))
    })
}
