//! The list of commands.

use clap::{Parser, Subcommand};

use super::commands::{bench, cat, compress, convert, create, diff, docs, explain, extract};
use super::commands::{history, info, list, merge, mount, original, prune, repair};
use super::global::Global;
use super::ui::Ui;
use crate::{Result, Summary};

const EXAMPLES: &str = "\
A parallel batch archiver, with very fast codecs of its own.

Examples:
  stook create photos                      archive a directory as photos.stook
  stook extract photos.stook -C restored   and get it back
  stook create logs -7                     about as small as xz, and faster
  stook extract download.tar.xz            or a zip, a 7z, a .gz and more
  stook list -l src.stook '*.rs'
  stook add --sync home.stook home/        keep a history of it
  stook compress -F zst notes.txt          write notes.txt.zst
  stook bench corpus/ -c sheaf,lzw,zstd:1  compare codecs";

const EXIT_STATUS: &str = "\
Exit status: 0 done; 1 failed, or data is damaged; 2 wrong usage; 3 finished, but members were \
skipped or changed while being read, or parity had to mend the archive.";

#[derive(Parser)]
#[command(name = "stook", version, about = EXAMPLES, after_help = EXIT_STATUS, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub global: Global,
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
    /// Describe an archive: its format, codecs, counts and sizes
    Info(info::InfoArgs),
    /// Compare an archive with a directory, by content
    #[command(long_about = diff::EXAMPLES)]
    Diff(diff::DiffArgs),
    /// Browse an archive as a read-only directory
    #[command(long_about = mount::EXAMPLES)]
    Mount(mount::MountArgs),
    /// Copy an archive to another format, without unpacking it
    #[command(long_about = convert::EXAMPLES)]
    Convert(convert::ConvertArgs),
    /// Append to an archive, without recompressing it
    #[command(long_about = create::ADD_EXAMPLES)]
    Add(create::AddArgs),
    /// List an archive's versions, or those of one member
    #[command(long_about = history::EXAMPLES)]
    History(history::HistoryArgs),
    /// Remove members from the next version
    #[command(long_about = prune::DELETE_EXAMPLES)]
    Delete(prune::DeleteArgs),
    /// Rewrite an archive with only its last versions
    #[command(long_about = prune::COMPACT_EXAMPLES)]
    Compact(prune::CompactArgs),
    /// Join archives or shards, without recompressing them
    Merge(merge::MergeArgs),
    /// Undo the damage to an archive that has parity
    #[command(long_about = repair::EXAMPLES)]
    Repair(repair::RepairArgs),
    /// Compress single files: gz, zst, xz, bz2, lz4, or a classic format
    #[command(long_about = compress::EXAMPLES)]
    Compress(compress::CompressArgs),
    /// Decompress single files
    Decompress(compress::DecompressArgs),
    /// Show step by step how a codec encodes an input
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
    /// Fails if the command was given a level that its format or its codec does not have.
    pub fn check_level(&self) -> Result<()> {
        match self {
            Command::Create(args) => args.check_level(),
            Command::Add(args) => args.check_level(),
            Command::Convert(args) => args.check_level(),
            Command::Compress(args) => args.check_level(),
            _ => Ok(()),
        }
    }

    /// Runs the command. `definition` builds clap's description of the whole command line, which
    /// `completions` and `man` need.
    pub fn run(self, ui: &Ui, definition: fn() -> clap::Command) -> Result<Summary> {
        match self {
            Command::Create(args) => args.run(ui),
            Command::Extract(args) => args.run(ui),
            Command::List(args) => args.run(ui),
            Command::Test(args) => args.run(ui),
            Command::Cat(args) => args.run(ui),
            Command::Info(args) => args.run(ui),
            Command::Diff(args) => args.run(ui),
            Command::Convert(args) => args.run(ui),
            Command::Add(args) => args.run(ui),
            Command::History(args) => args.run(ui),
            Command::Delete(args) => args.run(ui),
            Command::Compact(args) => args.run(ui),
            Command::Mount(args) => args.run(ui),
            Command::Merge(args) => args.run(ui),
            Command::Repair(args) => args.run(ui),
            Command::Compress(args) => args.run(ui),
            Command::Decompress(args) => args.run(ui),
            Command::Explain(args) => args.run(),
            Command::Bench(args) => args.run(ui),
            Command::As(args) => args.run(ui),
            Command::Completions(args) => args.run(definition()),
            Command::Man => docs::man(definition()),
        }
    }
}
