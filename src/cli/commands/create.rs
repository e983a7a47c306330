//! `stook create` and `stook add`.

use std::io::Read;
use std::path::PathBuf;

use clap::Args;

use crate::cli::args::{compressed_output, format_help, input, is_dash};
use crate::cli::ui::Ui;
use crate::tree::name_list;
use crate::{ArchiveFormat, Codec, CreateOptions, Error, Result, Shard, Summary};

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
    #[arg(short, long, value_name = "NAME[:PARAM]", help = codec_help(false), long_help = codec_help(true))]
    codec: Option<Codec>,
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
    /// Let create replace an existing archive
    #[arg(short, long)]
    force: bool,
    #[arg(short = 'F', long, value_name = "NAME", help = format_help("by extension, else stook"))]
    format: Option<ArchiveFormat>,
    /// Compress small files together, for a smaller archive
    #[arg(long)]
    solid: bool,
    /// Store identical files once
    #[arg(long)]
    dedup: bool,
    /// Record no owners, and SOURCE_DATE_EPOCH or else 0 as every time
    #[arg(long)]
    reproducible: bool,
    /// Archive only share K of N, for 'stook merge' to join
    #[arg(long, value_name = "K/N")]
    shard: Option<Shard>,
    /// Write the lab-lzw dialect that has a fresh dictionary for each member
    #[arg(long)]
    fresh_dictionary: bool,
}

#[derive(Args)]
pub struct AddArgs {
    #[command(flatten)]
    create: CreateArgs,
    /// Add only what is new, or has changed in size, time, mode or owner
    #[arg(short, long)]
    update: bool,
}

fn codec_help(is_long: bool) -> String {
    if !is_long {
        let names: Vec<_> = Codec::all().map(|codec| codec.name()).collect();
        return format!("The codec: {} [default: sheaf; for add, the archive's]", names.join(", "));
    }
    let line = |codec: Codec| {
        let values = codec.parameter_range().zip(codec.parameter());
        let values = values.map(|(range, default)| {
            format!(": {} to {}, default {default}", range.start(), range.end())
        });
        format!("\n  {:<12} {}{}", codec.name(), codec.about(), values.unwrap_or_default())
    };
    format!(
        "The codec [default: sheaf; for add, the archive's]{}",
        Codec::all().map(line).collect::<String>()
    )
}

fn source_date_epoch() -> Result<i64> {
    let Some(value) = std::env::var_os("SOURCE_DATE_EPOCH").filter(|value| !value.is_empty())
    else {
        return Ok(0);
    };
    let seconds = value.to_str().and_then(|value| value.parse().ok());
    seconds.ok_or_else(|| {
        Error::usage(format!("SOURCE_DATE_EPOCH must be a whole number of seconds, not {value:?}"))
    })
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
                opened.bytes.into_reader().read_to_end(&mut bytes)?;
                name_list::parse(&bytes, self.null)
            })?);
        }
        let options = CreateOptions {
            codec: self.codec,
            format: self.format,
            directory: self.directory,
            exclude: self.exclude,
            gitignore: self.gitignore,
            follow_links: self.follow_links,
            force: self.force,
            solid: self.solid,
            dedup: self.dedup,
            reproducible: self.reproducible,
            epoch: if self.reproducible { source_date_epoch()? } else { 0 },
            shard: self.shard,
            update: false,
            fresh_dictionary: self.fresh_dictionary,
            threads: ui.threads(),
            observer: ui.observer(),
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
