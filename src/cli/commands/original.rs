//! `stook as`: the command lines of the programs that stook replaces.
//!
//! Like the original programs, these commands replace an existing output and print no summary.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{ArgGroup, Args, Parser, ValueEnum};

use super::print;
use crate::cli::args::{compressed_input, compressed_output, input, output};
use crate::cli::ui::Ui;
use crate::format::classic::lzwzip::LzwzipEncoder;
use crate::format::classic::{EncoderEvent, Trace};
use crate::jobs::create::{Creation, create_as};
use crate::jobs::single::compress_with;
use crate::model::name;
use crate::{
    ArchiveFormat, CompressOptions, CreateOptions, DecompressOptions, Error, FileFormat, Input,
    Output, ReadOptions, Result, Summary,
};

#[derive(Clone, Copy, ValueEnum)]
pub enum Program {
    Lzwzip,
    Lzw,
    Z78,
}

#[derive(Args)]
pub struct AsArgs {
    /// lzwzip, lzw or z78, and then its arguments. 'stook as PROGRAM -h' lists them
    #[arg(value_name = "PROGRAM", required = true)]
    #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
    words: Vec<OsString>,
}

impl AsArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let name = self.words[0].to_string_lossy();
        match Program::from_str(&name, false) {
            Ok(Program::Lzwzip) => LzwzipArgs::parse_from(self.words).run(ui),
            Ok(Program::Lzw) => lzw(&self.words[1..], ui),
            Ok(Program::Z78) => Z78Args::parse_from(self.words).run(ui),
            Err(_) if name == "-h" || name == "--help" => print(
                "Usage: stook as lzwzip|lzw|z78 [ARG]...\n\n'stook as PROGRAM -h' lists a program's arguments.\n",
            ),
            Err(_) => {
                Err(Error::unknown_name("program", &name, ["lzwzip", "lzw", "z78"].into_iter()))
            }
        }
    }
}

fn decompress(input: Input, output: Output<'_>, format: FileFormat, ui: &Ui) -> Result<Summary> {
    let max_output = ui.global.max_output;
    let options =
        DecompressOptions { format: Some(format), force: true, max_output, ..<_>::default() };
    crate::decompress(input, output, &options)
}

fn overwriting() -> CompressOptions {
    CompressOptions { force: true, ..CompressOptions::default() }
}

/// LZW with codes of 9 to 16 bits
#[derive(Parser)]
#[command(name = "lzwzip", args_override_self = true)]
struct LzwzipArgs {
    /// Read FILE instead of standard input
    #[arg(short, value_name = "FILE", default_value = "-", hide_default_value = true)]
    input: PathBuf,
    /// Write FILE instead of standard output
    #[arg(short, value_name = "FILE", default_value = "-", hide_default_value = true)]
    output: PathBuf,
    /// The widest code, 9 to 16 [default: 16]
    #[arg(short, value_name = "N", conflicts_with = "decompress", value_parser = crate::cli::args::parse_bits)]
    bits: Option<u8>,
    /// Print the compression achieved
    #[arg(short, conflicts_with = "decompress")]
    percent: bool,
    /// Decompress
    #[arg(short)]
    decompress: bool,
    /// Never clear the dictionary
    #[arg(short)]
    no_clear: bool,
    /// Print each change of width and each clear
    #[arg(short)]
    verbose: bool,
}

impl LzwzipArgs {
    fn run(self, ui: &Ui) -> Result<Summary> {
        if self.decompress {
            let input = compressed_input(&self.input)?;
            return decompress(input, output(&self.output), FileFormat::Lzwzip, ui);
        }
        let encoder = LzwzipEncoder::new(FileFormat::Lzwzip.check_bits(self.bits)?, !self.no_clear);
        let mut print_event = |event: EncoderEvent<'_>| match event {
            EncoderEvent::Widen { bytes_in, bits_out, .. } => {
                ui.line(format_args!("UP (in: {bytes_in} bytes, out: {bits_out} bits)"))
            }
            EncoderEvent::Clear { bytes_in, bits_out } => {
                ui.line(format_args!("CL (in: {bytes_in} bytes, out: {bits_out} bits)"))
            }
            _ => {}
        };
        let trace = &mut Trace(self.verbose.then_some(&mut print_event));
        let input = input(&self.input)?;
        let output = compressed_output(&self.output)?;
        let summary =
            compress_with(input, output, |_| Ok(Box::new(encoder)), trace, &overwriting())?;
        if self.percent {
            let share = summary.compressed_bytes as f64 / summary.original_bytes as f64;
            ui.line(match share {
                ..=1.0 => format!("Achieved compression of {:.2}%", 100.0 * (1.0 - share)),
                _ if summary.original_bytes == 0 => "Used additional inf%".into(),
                _ => format!("Used additional {:.2}%", 100.0 * (share - 1.0)),
            });
        }
        Ok(summary)
    }
}

/// Acts as `lzw`. Its options, such as `-RLEC`, have several letters after one dash, which clap
/// cannot parse.
fn lzw(words: &[OsString], ui: &Ui) -> Result<Summary> {
    const USAGE: &str = "usage: lzw -c|-RLEC ARCHIVE FILE...  or  lzw -d|-RLED ARCHIVE";
    let mode = words.first().and_then(|mode| mode.to_str()).unwrap_or_default();
    let is_rle = mode.starts_with("-RLE");
    let format = Some(if is_rle { ArchiveFormat::LabRle } else { ArchiveFormat::LabLzw });
    let observer = ui.observer();
    match (mode, words) {
        ("-c" | "-RLEC", [_, archive, files @ ..]) if !files.is_empty() => {
            let mut options = CreateOptions { format, force: true, observer, ..<_>::default() };
            options.follow_links = true;
            create_as(Creation::WithTypedNames, archive.into(), files, &options)
        }
        ("-d" | "-RLED", [_, archive]) => {
            let mut options = ReadOptions { format, force: true, observer, ..<_>::default() };
            options.max_output = ui.global.max_output;
            crate::extract(archive, ".", &options)
        }
        ("-h" | "--help", _) => print(format!("{USAGE}\n")),
        _ => Err(Error::usage(USAGE)),
    }
}

/// LZ78 with pairs on byte boundaries
#[derive(Parser)]
#[command(name = "z78", group = ArgGroup::new("mode").required(true))]
struct Z78Args {
    /// Compress FILE. The default output has .z78 for its last four characters
    #[arg(short, value_name = "FILE", group = "mode")]
    compress: Option<PathBuf>,
    /// Expand FILE. The default output has .txt for its last four characters
    #[arg(short = 'x', value_name = "FILE", group = "mode")]
    expand: Option<PathBuf>,
    /// The output
    #[arg(short, value_name = "OUT")]
    output: Option<PathBuf>,
    /// The output, as the original really takes it
    #[arg(value_name = "OUT", conflicts_with = "output")]
    bare_output: Option<PathBuf>,
}

impl Z78Args {
    fn run(self, ui: &Ui) -> Result<Summary> {
        let compresses = self.compress.is_some();
        let file = self.compress.or(self.expand).unwrap_or_default();
        let out = self.output.or(self.bare_output).unwrap_or_else(|| {
            let typed = name::bytes(&file);
            let stem = &typed[..typed.len().checked_sub(4).unwrap_or(typed.len())];
            let mut out = OsString::from(name::path(stem));
            out.push(if compresses { ".z78" } else { ".txt" });
            out.into()
        });
        if compresses {
            crate::compress(file, compressed_output(&out)?, FileFormat::Z78, &overwriting())
        } else {
            decompress(file.into(), output(&out), FileFormat::Z78, ui)
        }
    }
}
