//! The arguments that say how an archive is read.

use std::path::PathBuf;

use clap::Args;

use super::args::{compressed_input, format_help};
use super::at::{At, parse_at};
use super::key_args::KeyArgs;
use super::ui::Ui;
use crate::{ArchiveFormat, Input, ReadOptions, Result};

/// An archive to read.
#[derive(Args)]
pub struct ArchiveArgs {
    /// The archive, or - for standard input
    pub archive: PathBuf,
    #[arg(short = 'F', long, value_name = "NAME", help = format_help(ArchiveFormat::known(), "by content, then by extension"))]
    format: Option<ArchiveFormat>,
    /// Read a version, by its number in 'stook history', or the last one up to a DATE such as 2026-12-15 [default: the last]
    #[arg(long, value_name = "VERSION|DATE", value_parser = parse_at)]
    at: Option<At>,
    /// Read the lab-lzw dialect that has a fresh dictionary for each member
    #[arg(long)]
    fresh_dictionary: bool,
    /// Read zip names that are not UTF-8 as NAME, such as cp866, shift_jis or raw [default: cp437]
    #[arg(long, value_name = "NAME")]
    name_encoding: Option<String>,
    #[command(flatten)]
    keys: KeyArgs,
}

impl ArchiveArgs {
    /// The archive as an input. Call this before reading any list or key, so that none of those
    /// can consume an archive that comes on standard input.
    pub fn input(&self) -> Result<Input> {
        compressed_input(&self.archive)
    }

    /// The read options that all reading commands share.
    pub fn options(self, members: Vec<PathBuf>, ui: &Ui) -> Result<ReadOptions> {
        let (version, as_of) = At::split(self.at);
        Ok(ReadOptions {
            members,
            format: self.format,
            version,
            as_of,
            fresh_dictionary: self.fresh_dictionary,
            name_encoding: self.name_encoding,
            keys: self.keys.keys(ui)?,
            ..ui.read_options()
        })
    }
}
