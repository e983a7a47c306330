//! The list of commands.

use clap::{CommandFactory, Parser, Subcommand};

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
  stook create src.stook src/ -c sheaf:2 --solid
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
    /// Compress one file: gz, zst, xz, bz2, lz4, or a classic format
    #[command(long_about = compress::EXAMPLES)]
    Compress(compress::CompressArgs),
    /// Decompress one file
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

/// The options that some commands accept to no effect, each with those whose help leaves it out.
const NO_EFFECT: [(&str, &str); 6] = [
    ("threads", "list info history delete mount merge explain as completions man"),
    ("quiet", "list info history cat explain as completions man"),
    ("verbose", "info repair delete compact mount compress decompress explain as completions man"),
    ("max_output", "create add merge repair delete compact explain bench completions man"),
    ("force", "add"),
    ("fresh_dictionary", "add"),
];

pub fn definition() -> clap::Command {
    let mut top = Cli::command();
    let order: Vec<_> =
        top.get_subcommands().map(|command| command.get_name().to_owned()).collect();
    for (id, commands) in NO_EFFECT {
        // A command's own argument takes the place of a global one.
        let global = top.get_arguments().find(|arg| arg.get_id() == id).cloned();
        for name in commands.split(' ') {
            top = top.mut_subcommand(name, |command| match &global {
                Some(global) => command.arg(global.clone().hide(true)),
                None => command.mut_arg(id, |arg| arg.hide(true)),
            });
        }
    }
    // That has moved them, so they get their places back.
    top.mut_subcommands(|command| {
        let place = order.iter().position(|name| name == command.get_name());
        command.display_order(place.unwrap_or(0))
    })
}

impl Command {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_definitions_are_consistent() {
        definition().debug_assert();
    }
}
