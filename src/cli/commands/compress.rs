//! `stook compress` and `stook decompress`.

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::cli::args::{compressed_input, compressed_output, input, is_dash, output};
use crate::cli::summary::Scope;
use crate::cli::ui::Ui;
use crate::format::single::decoded_path;
use crate::{CompressOptions, DecompressOptions, Error, FileFormat, Result, Summary, Ties};

pub const EXAMPLES: &str = "\
Compress one file. The file is kept

Examples:
  stook compress -F gz notes.txt            write notes.txt.gz
  stook compress dump.sql -o dump.sql.zst --level 19
  stook compress -F lz78 -b 12 notes.txt -o small.lz78
  stook compress -F huf < notes.txt > notes.huf";

// `compress` takes all of these too. A doc comment here would become the command's help.
#[derive(Args)]
pub struct DecompressArgs {
    /// The file, or - for standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// The format: gz, zst, xz, bz2, lz4, lz78, z78, lzwzip, huf or Z
    #[arg(short = 'F', long, value_name = "NAME")]
    format: Option<FileFormat>,
    /// Write to OUT, or - for standard output [default: FILE, with or without the extension]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Replace an existing output
    #[arg(short, long)]
    force: bool,
    /// Decompress huf with this rule for equal counts [default: try both]
    #[arg(long, value_name = "RULE", value_parser = PossibleValuesParser::new(["heap", "fifo"]).map(ties))]
    ties: Option<Ties>,
}

#[derive(Args)]
pub struct CompressArgs {
    #[command(flatten)]
    files: DecompressArgs,
    /// The widest code: 1 to 30 for lz78, 9 to 16 for lzwzip, 10 to 16 for Z [default: 16]
    #[arg(short, long, value_name = "N", conflicts_with = "decompress")]
    bits: Option<u8>,
    /// How hard to compress: 1 to 9 for gz and bz2, 1 to 22 for zst, 0 to 9 for xz; else the same as -b
    #[arg(long, value_name = "N", conflicts_with_all = ["decompress", "bits"])]
    level: Option<i32>,
    /// Decompress instead
    #[arg(short, long)]
    pub decompress: bool,
}

fn ties(rule: String) -> Ties {
    if rule == "fifo" { Ties::Fifo } else { Ties::Heap }
}

impl CompressArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        if self.decompress {
            return self.files.run(ui);
        }
        let DecompressArgs { file, format, output, force, ties } = self.files;
        if ties.is_some() {
            let why = "--ties is for decompressing; stook writes huf with the heap rule";
            return Err(Error::usage(why));
        }
        let format = format.or_else(|| FileFormat::from_path(output.as_ref()?));
        let why = "name a format with -F: gz, zst, xz, bz2, lz4, lz78, z78, lzwzip, huf or Z";
        let format = format.ok_or_else(|| Error::usage(why))?;
        let output = output.unwrap_or_else(|| match is_dash(&file) {
            true => file.clone(),
            false => file.with_added_extension(&format.extension()[1..]),
        });
        let output = compressed_output(&output)?;
        let CompressArgs { bits, level, .. } = self;
        let options =
            CompressOptions { bits, level, force, threads: ui.threads(), observer: ui.observer() };
        ui.track(Scope::Whole, || crate::compress(input(&file), output, format, &options))
    }
}

impl DecompressArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let DecompressArgs { file, format, output: named, force, ties } = self;
        let path = named.map_or_else(|| without_extension(&file), Ok)?;
        let threads = ui.threads();
        let max_output = ui.global.max_output;
        let observer = ui.observer();
        let options = DecompressOptions { format, ties, force, threads, max_output, observer };
        let input = compressed_input(&file)?;
        // A bar or a summary would land in the middle of the text.
        if is_dash(&path) && std::io::IsTerminal::is_terminal(&std::io::stdout()) {
            return crate::decompress(input, output(&path), &options);
        }
        ui.track(Scope::Whole, || crate::decompress(input, output(&path), &options))
    }
}

fn without_extension(file: &Path) -> Result<PathBuf> {
    let why = "its extension is not that of a compressed file; name the output with -o, or for an archive use 'stook extract'";
    match decoded_path(file) {
        Some(path) => Ok(path),
        None if is_dash(file) => Ok(file.into()),
        None => Err(Error::usage(why).in_file(file)),
    }
}
