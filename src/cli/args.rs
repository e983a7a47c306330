//! Turns the values of arguments into what the library takes.

use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::archive::write::destination::{is_document, is_other_file};
use crate::error::Cause;
use crate::tree::name_list;
use crate::{ArchiveFormat, Error, Input, Output, Result};

pub fn format_help(formats: impl Iterator<Item = ArchiveFormat>, default: &str) -> String {
    let names: Vec<_> = formats.map(ArchiveFormat::name).collect();
    format!("The format: {} [default: {default}]", names.join(", "))
}

/// Parses a whole percentage, such as `5` or `5%`.
pub fn parse_percent(text: &str) -> Result<u8, &'static str> {
    let percent = text.strip_suffix('%').unwrap_or(text).parse().ok();
    percent.filter(|&percent| percent <= 100).ok_or("give a whole number from 0 to 100")
}

pub fn parse_whole_number<T: FromStr>(text: &str) -> Result<T, &'static str> {
    text.parse().map_err(|_| "give a whole number, such as 2")
}

pub fn parse_bits(text: &str) -> Result<u8, &'static str> {
    text.parse().map_err(|_| "give a number of bits, such as 12 or 16")
}

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub fn names_stdin(path: &Path) -> bool {
    ["-", "/dev/stdin", "/dev/fd/0", "/proc/self/fd/0"].iter().any(|name| path.as_os_str() == *name)
}

/// Returns `path`, or a usage error if it is `-`. This is for a `command` that changes an archive
/// or reads it more than once, and so cannot use a pipe.
pub fn in_a_file<'a>(path: &'a Path, command: &str) -> Result<&'a Path> {
    if is_dash(path) {
        Err(Error::usage(format!("{command} needs an archive in a file")))
    } else {
        Ok(path)
    }
}

/// Reserves standard input for one argument. A second one is refused, since it would find nothing
/// left to read.
pub fn claim_stdin() -> Result<()> {
    static IS_CLAIMED: AtomicBool = AtomicBool::new(false);
    if IS_CLAIMED.swap(true, Relaxed) {
        return Err(Error::usage("only one argument can read standard input"));
    }
    Ok(())
}

pub fn input(path: &Path) -> Result<Input> {
    if names_stdin(path) {
        claim_stdin()?;
    }
    Ok(if is_dash(path) { Input::stdin() } else { path.into() })
}

pub fn output(path: &Path) -> Output<'static> {
    if is_dash(path) { Output::stdout() } else { path.into() }
}

pub fn compressed_input(path: &Path) -> Result<Input> {
    let why = "compressed data is not read from a terminal; name a file, or pipe it in";
    if is_dash(path) && io::stdin().is_terminal() { Err(Error::usage(why)) } else { input(path) }
}

pub fn compressed_output(path: &Path) -> Result<Output<'static>> {
    let why = "compressed data is not written to a terminal; name a file, or redirect it";
    let is_terminal = is_dash(path) && io::stdout().is_terminal();
    if is_terminal { Err(Error::usage(why)) } else { Ok(output(path)) }
}

pub fn read_list(list: &Path, is_null_separated: bool) -> Result<Vec<PathBuf>> {
    input(list)?.with(|opened| {
        let mut bytes = Vec::new();
        opened.bytes.into_stream().read_to_end(&mut bytes)?;
        name_list::parse(&bytes, is_null_separated)
    })
}

/// What messages call a list file: its path, or "standard input" for `-`.
pub fn name_of_list(list: &Path) -> &Path {
    if is_dash(list) { Path::new("standard input") } else { list }
}

/// Fails if `--force` would replace a file that is not an archive.
///
/// The archive's name comes before the inputs. If the user forgets it, as in `create -f *.txt`, the
/// first input would be overwritten. Giving a `format` shows that the name is intended.
pub fn refuse_replacing_input(archive: &Path, format: Option<ArchiveFormat>) -> Result<()> {
    let is_checked = format.is_none() && archive.extension().is_some();
    if is_checked && (is_other_file(archive) || is_document(archive)) {
        let error = Error::from(Cause::ExistsAsOtherFile).in_file(archive);
        return Err(error.with_remark("--force replaces such a file only with -F"));
    }
    Ok(())
}

/// The file arguments, with `*` and `?` expanded on Windows, where the shell does not do that.
pub fn typed_files(paths: Vec<PathBuf>) -> Vec<PathBuf> {
    crate::sys::expand_wildcards(paths, Path::new(""))
}
