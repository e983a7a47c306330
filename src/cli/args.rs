//! Turns the values of arguments into what the library takes.

use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use crate::tree::name_list;
use crate::{ArchiveFormat, Error, Input, Output, Result};

pub const EXCLUDE_HELP: &str =
    "Leave out names that match GLOB: at any depth, or with a leading ./ only at the top";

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
    let why = "compressed data is not read from a terminal; name a file, or pipe it in";
    if is_dash(path) && io::stdin().is_terminal() {
        Err(Error::usage(why))
    } else {
        Ok(input(path))
    }
}

pub fn compressed_output(path: &Path) -> Result<Output<'static>> {
    let why = "compressed data is not written to a terminal; name a file, or redirect it";
    let is_terminal = is_dash(path) && io::stdout().is_terminal();
    if is_terminal { Err(Error::usage(why)) } else { Ok(output(path)) }
}

pub fn read_list(list: &Path, is_null_separated: bool) -> Result<Vec<PathBuf>> {
    input(list).with(|opened| {
        let mut bytes = Vec::new();
        opened.bytes.into_stream().read_to_end(&mut bytes)?;
        name_list::parse(&bytes, is_null_separated)
    })
}

/// The files that were typed, with `*` and `?` expanded where the shell does not do that.
pub fn typed_files(paths: Vec<PathBuf>) -> Vec<PathBuf> {
    crate::sys::expand_wildcards(paths, Path::new(""))
}
