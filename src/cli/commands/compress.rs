//! `stook compress` and `stook decompress`.

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::cli::args::{compressed_input, compressed_output, input, is_dash, output};
use crate::cli::ui::Ui;
use crate::{CompressOptions, DecompressOptions, Error, FileFormat, Result, Summary, Ties};

pub const EXAMPLES: &str = "\
Compress one file to a classic format. The file is kept

Examples:
  stook compress -F Z notes.txt             write notes.txt.Z
  stook compress -F lz78 -b 12 notes.txt -o small.lz78
  stook compress -F huf < notes.txt > notes.huf";

#[derive(Args)]
pub struct Files {
    /// The file, or - for standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// The format: lz78, z78, lzwzip, huf or Z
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
    files: Files,
    /// The widest code: 1 to 30 for lz78, 9 to 16 for lzwzip, 10 to 16 for Z [default: 16]
    #[arg(short, long, value_name = "N", conflicts_with = "decompress")]
    bits: Option<u8>,
    /// Decompress instead
    #[arg(short, long)]
    pub decompress: bool,
}

pub type DecompressArgs = Files;

fn ties(rule: String) -> Ties {
    if rule == "fifo" { Ties::Fifo } else { Ties::Heap }
}

impl CompressArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        if self.decompress {
            return self.files.run(ui);
        }
        let Files { file, format, output, force, ties } = self.files;
        if ties.is_some() {
            return Err(Error::usage(
                "--ties is for decompressing; stook writes huf with the heap rule",
            ));
        }
        let format = format.or_else(|| FileFormat::from_path(output.as_ref()?));
        let format = format
            .ok_or_else(|| Error::usage("name a format with -F: lz78, z78, lzwzip, huf or Z"))?;
        let output = output.unwrap_or_else(|| match is_dash(&file) {
            true => file.clone(),
            false => file.with_added_extension(&format.extension()[1..]),
        });
        let (output, options) = (
            compressed_output(&output)?,
            CompressOptions { bits: self.bits, force, observer: ui.observer() },
        );
        ui.track(|| crate::compress(input(&file), output, format, &options))
    }
}

impl DecompressArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let Files { file, format, output: named, force, ties } = self;
        let path = named.map_or_else(|| without_extension(&file), Ok)?;
        let options = DecompressOptions {
            format,
            ties,
            force,
            max_output: ui.global.max_output,
            observer: ui.observer(),
        };
        let input = compressed_input(&file)?;
        // A bar or a summary would land in the middle of the text.
        if is_dash(&path) && std::io::IsTerminal::is_terminal(&std::io::stdout()) {
            return crate::decompress(input, output(&path), &options);
        }
        ui.track(|| crate::decompress(input, output(&path), &options))
    }
}

fn without_extension(file: &Path) -> Result<PathBuf> {
    match file.extension().and(FileFormat::from_path(file)) {
        Some(_) => Ok(file.with_extension("")),
        None if is_dash(file) => Ok(file.into()),
        None => {
            let why = "it does not end in .lz78, .z78, .lzw, .huf or .Z; name the output with -o, or for an archive use 'stook extract'";
            Err(Error::usage(why).in_file(file))
        }
    }
}
