//! `stook compress` and `stook decompress`.

use std::collections::HashSet;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::archive::write::check_level;
use crate::cli::args::{
    compressed_input, compressed_output, input, is_dash, output, parse_bits, typed_files,
};
use crate::cli::each;
use crate::cli::level_args::{ANY_LEVEL, LevelArgs};
use crate::cli::summary::Scope;
use crate::cli::ui::Ui;
use crate::format::single::decoded_path;
use crate::tree::whole_path;
use crate::{ArchiveFormat, Observer};
use crate::{CompressOptions, DecompressOptions, Error, FileFormat, Result, Summary, Ties};

pub const EXAMPLES: &str = "\
Compress files, each by itself. They are kept, and the new files get their times

Examples:
  stook compress -F gz notes.txt            write notes.txt.gz
  stook compress -F xz *.log
  stook compress dump.sql -o dump.sql.zst --level 19
  stook compress -F lz78 -b 12 notes.txt -o small.lz78
  stook compress -F huf < notes.txt > notes.huf";

// `compress` takes all of these arguments too. A doc comment here would become the command's help.
#[derive(Args)]
pub struct DecompressArgs {
    /// The files, or - for standard input
    #[arg(value_name = "FILE", default_value = "-")]
    files: Vec<PathBuf>,
    /// The format: gz, zst, xz, bz2, lz4, lzma, lz78, z78, lzwzip, huf or Z
    #[arg(short = 'F', long, value_name = "NAME", value_parser = parse_format)]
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

const LEVEL_HELP: &str = "How hard to compress, also given as -1 to -9: 1 to 9 for gz and bz2, 1 to 22 for zst, \
0 to 9 for xz and lzma; the same as -b for lz78, lzwzip and Z";

#[derive(Args)]
#[command(mut_arg("level", |level| level.help(LEVEL_HELP).long_help(None)))]
pub struct CompressArgs {
    #[command(flatten)]
    files: DecompressArgs,
    /// The widest code: 1 to 30 for lz78, 9 to 16 for lzwzip, 10 to 16 for Z [default: 16]
    #[arg(short, long, value_name = "N", value_parser = parse_bits, conflicts_with_all = ["decompress", ANY_LEVEL])]
    bits: Option<u8>,
    #[command(flatten)]
    level: LevelArgs,
    /// Decompress instead
    #[arg(short, long, conflicts_with = ANY_LEVEL)]
    pub decompress: bool,
}

fn parse_format(name: &str) -> Result<FileFormat> {
    name.parse().map_err(|error| match name.parse::<ArchiveFormat>() {
        Ok(format) => Error::usage(format_args!(
            "{format} is a format of archives; use 'stook create -F {format}' or 'stook extract'"
        )),
        Err(_) => error,
    })
}

fn ties(rule: String) -> Ties {
    if rule == "fifo" { Ties::Fifo } else { Ties::Heap }
}

impl CompressArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        if self.decompress {
            return self.files.run(ui);
        }
        let DecompressArgs { files, format, output, force, ties } = self.files;
        if ties.is_some() {
            let why = "--ties is for decompressing; stook writes huf with the heap rule";
            return Err(Error::usage(why));
        }
        let format = format.or_else(|| FileFormat::from_path(output.as_ref()?));
        let why = "name a format with -F: gz, zst, xz, bz2, lz4, lzma, lz78, z78, lzwzip, huf or Z";
        let format = format.ok_or_else(|| Error::usage(why))?;
        let with_extension = |file: &Path| {
            Ok(if is_dash(file) {
                file.into()
            } else {
                file.with_added_extension(&format.extension()[1..])
            })
        };
        let CompressArgs { bits, level: LevelArgs(level), .. } = self;
        let jobs = pair_with_outputs(files, output, with_extension)?;
        let compress = |file: &Path, output: &Path, threads, observer| {
            if file.is_dir() {
                let error = Error::from(crate::sys::errors::new(std::io::ErrorKind::IsADirectory));
                return Err(error.in_file(file).with_remark("'stook create' archives one"));
            }
            let options = CompressOptions { bits, level, force, threads, observer };
            crate::compress(input(file)?, compressed_output(output)?, format, &options)
        };
        let only_output = if let [(_, output)] = &jobs[..] { Some(output.clone()) } else { None };
        ui.track(only_output.as_deref().map_or(Scope::Whole, Scope::Wrote), || {
            run_all(jobs, ui, compress)
        })
    }

    pub fn check_level(&self) -> Result<()> {
        let format =
            self.files.format.or_else(|| FileFormat::from_path(self.files.output.as_ref()?));
        let filter = format.and_then(FileFormat::filter);
        filter.map_or(Ok(()), |filter| {
            check_level(filter.name, &filter.levels, self.level.0).map(drop)
        })
    }
}

impl DecompressArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let DecompressArgs { files, format, output: named, force, ties } = self;
        let jobs = pair_with_outputs(files, named, without_extension)?;
        let decompress = |file: &Path, path: &Path, threads, observer| {
            let max_output = ui.global.max_output;
            let options = DecompressOptions { format, ties, force, threads, max_output, observer };
            crate::decompress(compressed_input(file)?, output(path), &options)
        };
        // A progress bar or a summary would be mixed into the decompressed text on the terminal.
        if jobs.iter().any(|(_, path)| is_dash(path)) && std::io::stdout().is_terminal() {
            return run_all(jobs, ui, decompress);
        }
        ui.track(Scope::Whole, || run_all(jobs, ui, decompress))
    }
}

/// Pairs each file with its output path: `named` if `-o` was given, and otherwise `usual(file)`.
fn pair_with_outputs(
    files: Vec<PathBuf>,
    named: Option<PathBuf>,
    usual: impl Fn(&Path) -> Result<PathBuf>,
) -> Result<Vec<(PathBuf, PathBuf)>> {
    let files = typed_files(files);
    if files.len() > 1 && (named.is_some() || files.iter().any(|file| is_dash(file))) {
        return Err(Error::usage(
            "several files each get an output beside them, so -o and - take only one",
        ));
    }
    let outputs = files
        .iter()
        .map(|file| named.clone().map_or_else(|| usual(file), Ok))
        .collect::<Result<Vec<_>>>()?;
    // One job must not replace what another reads or writes.
    let mut taken: HashSet<_> = files.iter().map(|file| whole_path(file)).collect();
    match outputs.iter().find(|output| files.len() > 1 && !taken.insert(whole_path(output))) {
        Some(output) => {
            Err(Error::usage("it would be the output of two files, or is one itself")
                .in_file(output))
        }
        None => Ok(files.into_iter().zip(outputs).collect()),
    }
}

/// Runs `job` for each pair of a file and its output, in parallel if there are several. `job` also
/// takes a number of threads and an observer.
fn run_all(
    jobs: Vec<(PathBuf, PathBuf)>,
    ui: &Ui,
    job: impl Fn(&Path, &Path, usize, Option<Arc<dyn Observer>>) -> Result<Summary> + Sync,
) -> Result<Summary> {
    if let [(file, output)] = &jobs[..] {
        return job(file, output, ui.threads(), ui.observer());
    }
    let count = jobs.len();
    let run = |(file, output): (PathBuf, PathBuf)| {
        each::report(
            job(
                &file,
                &output,
                each::threads_for(&file, count, ui.threads()),
                ui.one_of_many(&file),
            ),
            ui,
        )
    };
    each::total("files", each::map(jobs, ui.threads(), run))
}

fn without_extension(file: &Path) -> Result<PathBuf> {
    let why = "its extension is not that of a compressed file; name the output with -o, or for an archive use 'stook extract'";
    match decoded_path(file) {
        Some(path) => Ok(path),
        None if is_dash(file) => Ok(file.into()),
        None => Err(Error::usage(why).in_file(file)),
    }
}
