//! The arguments that several commands share.

use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::Args;

use super::key_args::KeyArgs;
use super::ui::Ui;
use crate::{ArchiveFormat, Error, Input, Output, ReadOptions, Result};

/// An archive to read.
#[derive(Args)]
pub struct ArchiveArgs {
    /// The archive, or - for standard input
    pub archive: PathBuf,
    #[arg(short = 'F', long, value_name = "NAME", help = format_help(ArchiveFormat::known(), "by content, then by extension"))]
    format: Option<ArchiveFormat>,
    /// Read VERSION, as 'stook history' numbers it [default: the last]
    #[arg(long, value_name = "VERSION")]
    at: Option<NonZeroUsize>,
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
    /// The input, and the options that every way of reading it has.
    pub fn open(self, members: Vec<PathBuf>, ui: &Ui) -> Result<(Input, ReadOptions)> {
        let options = ReadOptions {
            members,
            format: self.format,
            version: self.at.map(usize::from),
            fresh_dictionary: self.fresh_dictionary,
            name_encoding: self.name_encoding,
            keys: self.keys.keys()?,
            ..ui.read_options()
        };
        Ok((compressed_input(&self.archive)?, options))
    }
}

pub fn format_help(formats: impl Iterator<Item = ArchiveFormat>, default: &str) -> String {
    let names: Vec<_> = formats.map(ArchiveFormat::name).collect();
    format!("The format: {} [default: {default}]", names.join(", "))
}

/// A whole percentage, with or without its sign.
pub fn parse_percent(text: &str) -> Result<u8, &'static str> {
    let percent = text.strip_suffix('%').unwrap_or(text).parse().ok();
    percent.filter(|&percent| percent <= 100).ok_or("give a whole number from 0 to 100")
}

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// For a `command` that changes an archive, or reads it more than once.
pub fn in_a_file<'a>(path: &'a Path, command: &str) -> Result<&'a Path> {
    match is_dash(path) {
        true => Err(Error::usage(format!("{command} needs an archive in a file"))),
        false => Ok(path),
    }
}

pub fn input(path: &Path) -> Input {
    if is_dash(path) { Input::stdin() } else { path.into() }
}

pub fn output(path: &Path) -> Output<'static> {
    if is_dash(path) { Output::stdout() } else { path.into() }
}

pub fn compressed_input(path: &Path) -> Result<Input> {
    if is_dash(path) && io::stdin().is_terminal() {
        return Err(Error::usage(
            "compressed data is not read from a terminal; name a file, or pipe it in",
        ));
    }
    Ok(input(path))
}

pub fn compressed_output(path: &Path) -> Result<Output<'static>> {
    if is_dash(path) && io::stdout().is_terminal() {
        return Err(Error::usage(
            "compressed data is not written to a terminal; name a file, or redirect it",
        ));
    }
    Ok(output(path))
}
