//! The commands, and the arguments that several of them share.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand};

use super::commands::{
    bench, cat, compress, create, docs, explain, extract, list, merge, original,
};
use super::ui::Ui;
use crate::{ArchiveFormat, Error, Input, Output, ReadOptions, Result, Summary};

const EXAMPLES: &str = "\
A parallel batch archiver, with very fast codecs of its own.

Examples:
  stook create photos.stook photos/        archive a directory
  stook extract photos.stook -C restored   and get it back
  stook create src.stook src/ -c sheaf:2 --solid
  stook list -l src.stook '*.rs'
  stook compress -F Z notes.txt            write notes.txt.Z
  stook bench corpus/ -c sheaf,lzw,zstd:1  compare codecs";

const EXIT_STATUS: &str = "\
Exit status: 0 done; 1 failed, or data is damaged; 2 wrong usage; 3 finished, but members were \
skipped or changed while being read.";

#[derive(Parser)]
#[command(name = "stook", version, about = EXAMPLES, after_help = EXIT_STATUS, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub global: Global,
}

#[derive(Args, Clone, Copy, Default)]
#[command(next_help_heading = "Common options")]
pub struct Global {
    /// Use N threads [default: all cores; for bench, 1]
    #[arg(short = 'j', long, value_name = "N", global = true)]
    pub threads: Option<usize>,
    /// Show no progress and no summary
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// Name each member as it is done
    #[arg(short, long, global = true, conflicts_with = "quiet")]
    pub verbose: bool,
    /// Fail rather than expand to more than SIZE, such as 500M or 2G
    #[arg(long, value_name = "SIZE", global = true, value_parser = parse_size)]
    pub max_output: Option<u64>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Archive files and directories
    #[command(visible_alias = "c", long_about = create::CREATE_EXAMPLES)]
    Create(create::CreateArgs),
    /// Restore members of an archive
    #[command(visible_alias = "x", long_about = extract::EXAMPLES)]
    Extract(extract::ExtractArgs),
    /// Print the names in an archive
    #[command(visible_alias = "l", long_about = list::EXAMPLES)]
    List(list::ListArgs),
    /// Verify every byte of an archive
    #[command(visible_alias = "t")]
    Test(extract::TestArgs),
    /// Write the contents of members to standard output
    Cat(cat::CatArgs),
    /// Append to an archive, without recompressing it
    #[command(long_about = create::ADD_EXAMPLES)]
    Add(create::AddArgs),
    /// Join archives or shards, without recompressing them
    Merge(merge::MergeArgs),
    /// Compress one file to a classic format
    #[command(long_about = compress::EXAMPLES)]
    Compress(compress::CompressArgs),
    /// Decompress one file from a classic format
    Decompress(compress::DecompressArgs),
    /// Show, step by step, how sheaf or a classic format encodes an input
    #[command(long_about = explain::EXAMPLES)]
    Explain(explain::ExplainArgs),
    /// Compare codecs on your own files
    #[command(long_about = bench::EXAMPLES)]
    Bench(bench::BenchArgs),
    /// Act as lzwzip, lzw or z78, with that program's own arguments
    #[command(disable_help_flag = true)]
    As(original::AsArgs),
    /// Print a completion script for a shell
    Completions(docs::CompletionsArgs),
    /// Print the manual page
    Man,
}

impl Command {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        match self {
            Command::Create(args) => args.run(ui),
            Command::Extract(args) => args.run(ui),
            Command::List(args) => args.run(ui),
            Command::Test(args) => args.run(ui),
            Command::Cat(args) => args.run(ui),
            Command::Add(args) => args.run(ui),
            Command::Merge(args) => args.run(ui),
            Command::Compress(args) => args.run(ui),
            Command::Decompress(args) => args.run(ui),
            Command::Explain(args) => args.run(),
            Command::Bench(args) => args.run(ui),
            Command::As(args) => args.run(ui),
            Command::Completions(args) => args.run(),
            Command::Man => docs::man(),
        }
    }
}

/// An archive to read.
#[derive(Args)]
pub struct Source {
    /// The archive, or - for standard input
    archive: PathBuf,
    #[arg(short = 'F', long, value_name = "NAME", help = format_help("by content, then by extension"))]
    format: Option<ArchiveFormat>,
    /// Read the lab-lzw dialect that has a fresh dictionary for each member
    #[arg(long)]
    fresh_dictionary: bool,
    /// Read zip names that are not UTF-8 as NAME, such as cp866, shift_jis or raw [default: cp437]
    #[arg(long, value_name = "NAME")]
    name_encoding: Option<String>,
}

impl Source {
    /// The input, and the options that every way of reading it has.
    pub fn open(self, members: Vec<PathBuf>, ui: &Ui) -> Result<(Input, ReadOptions)> {
        let options = ReadOptions {
            members,
            format: self.format,
            fresh_dictionary: self.fresh_dictionary,
            name_encoding: self.name_encoding,
            max_output: ui.global.max_output,
            threads: ui.threads(),
            observer: ui.observer(),
            ..ReadOptions::default()
        };
        Ok((compressed_input(&self.archive)?, options))
    }
}

pub fn format_help(default: &str) -> String {
    let names: Vec<_> = ArchiveFormat::all().map(ArchiveFormat::name).collect();
    format!("The format: {} [default: {default}]", names.join(", "))
}

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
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

/// `K`, `M`, `G` and `T` count in 1024s, with or without `iB`. With a plain `B` they count in 1000s.
pub fn parse_size(text: &str) -> Result<u64, &'static str> {
    const HINT: &str = "give a number of bytes, or one with K, M, G or T after it";
    let (number, unit) =
        text.split_at(text.find(|c: char| c.is_alphabetic()).unwrap_or(text.len()));
    let scale: u64 = match unit.to_ascii_uppercase().as_bytes() {
        [] | [b'B'] => 1,
        [prefix, rest @ ..] => {
            let power = b"KMGT".iter().position(|known| known == prefix).ok_or(HINT)? as u32 + 1;
            match rest {
                b"" | b"IB" => 1024u64.pow(power),
                b"B" => 1000u64.pow(power),
                _ => return Err(HINT),
            }
        }
    };
    match (number.trim().parse::<u64>(), number.trim().parse::<f64>()) {
        (Ok(whole), _) => Ok(whole.saturating_mul(scale)),
        (_, Ok(fraction @ 0.0..)) => Ok((fraction * scale as f64) as u64),
        _ => Err(HINT),
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_definitions_are_consistent() {
        Cli::command().debug_assert();
    }

    #[test]
    fn sizes() {
        for (text, size) in [("7", 7), ("2k", 2048), ("1.5MiB", 3 << 19), ("3 MB", 3_000_000)] {
            assert_eq!(parse_size(text), Ok(size));
        }
        assert!(["", "M", "-1", "1X", "1KX"].iter().all(|text| parse_size(text).is_err()));
    }
}
