//! `stook create` and `stook add`.

use std::io::Read;
use std::path::PathBuf;

use clap::Args;

use crate::cli::args::{compressed_output, input, is_dash};
use crate::cli::ui::Ui;
use crate::cli::write_args::WriteArgs;
use crate::tree::name_list;
use crate::{CreateOptions, Error, Result, Shard, Summary};

pub const CREATE_EXAMPLES: &str = "\
Archive files and directories

Examples:
  stook create site.stook www/ --exclude '*.log'
  stook create src.stook -C ~/code . --gitignore --solid
  stook create docs.zip docs/
  find . -name '*.txt' -print0 | stook create - -0 -T - > texts.stook";

pub const ADD_EXAMPLES: &str = "\
Append to an archive, without recompressing it. The latest version of a name wins

Examples:
  stook add notes.stook today.txt
  stook add --update site.stook www/";

#[derive(Args)]
pub struct CreateArgs {
    /// The archive. For create, - is standard output
    archive: PathBuf,
    /// Files and directories
    #[arg(value_name = "PATH", required_unless_present = "files_from")]
    paths: Vec<PathBuf>,
    /// Find each PATH in DIR
    #[arg(short = 'C', long, value_name = "DIR")]
    directory: Option<PathBuf>,
    /// Leave out names that match GLOB: at any depth, or with a leading ./ only at the top
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Leave out what .gitignore files name
    #[arg(long)]
    gitignore: bool,
    /// Take more paths from FILE, one a line, or - for standard input
    #[arg(short = 'T', long, value_name = "FILE")]
    files_from: Option<PathBuf>,
    /// The paths in that file end in zero bytes
    #[arg(short = '0', long, requires = "files_from")]
    null: bool,
    /// Store what symbolic links point to
    #[arg(short = 'L', long)]
    follow_links: bool,
    /// Archive only share K of N, for 'stook merge' to join
    #[arg(long, value_name = "K/N")]
    shard: Option<Shard>,
    /// The archive that this shard will replace: leave it out, and let a failed read be an error
    #[arg(long, value_name = "ARCHIVE", requires = "shard")]
    part_of: Option<PathBuf>,
    #[command(flatten)]
    write: WriteArgs,
}

#[derive(Args)]
pub struct AddArgs {
    #[command(flatten)]
    create: CreateArgs,
    /// Add only what is new, or has changed in size, time, mode or owner
    #[arg(short, long)]
    update: bool,
}

impl CreateArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let output = compressed_output(&self.archive)?;
        let (paths, options) = self.prepare(ui)?;
        ui.track(|| crate::create(output, &paths, &options))
    }

    fn prepare(mut self, ui: &Ui) -> Result<(Vec<PathBuf>, CreateOptions)> {
        if let Some(list) = &self.files_from {
            self.paths.extend(input(list).with(|opened| {
                let mut bytes = Vec::new();
                opened.bytes.into_stream().read_to_end(&mut bytes)?;
                name_list::parse(&bytes, self.null)
            })?);
        }
        let options = CreateOptions {
            directory: self.directory,
            exclude: self.exclude,
            gitignore: self.gitignore,
            follow_links: self.follow_links,
            shard: self.shard,
            part_of: self.part_of,
            ..self.write.options(ui)?
        };
        Ok((self.paths, options))
    }
}

impl AddArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let archive = self.create.archive.clone();
        if is_dash(&archive) {
            return Err(Error::usage("add needs an archive in a file"));
        }
        let (paths, options) = self.create.prepare(ui)?;
        ui.track(|| crate::add(archive, &paths, &CreateOptions { update: self.update, ..options }))
    }
}
