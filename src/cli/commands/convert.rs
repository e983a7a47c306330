//! `stook convert`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;

use crate::cli::args::{EXCLUDE_HELP, compressed_input, compressed_output};
use crate::cli::key_args::is_new_passphrase;
use crate::cli::summary::Scope;
use crate::cli::ui::Ui;
use crate::cli::write_args::WriteArgs;
use crate::{ArchiveFormat, ReadOptions, Result, Summary};

pub const EXAMPLES: &str = "\
Copy an archive to another format, without unpacking it. What that cannot hold is named

Examples:
  stook convert release.tar.gz release.stook
  stook convert site.stook site.zip --exclude '*.log'
  stook convert fast.stook small.stook -c zstd:19 --solid";

#[derive(Args)]
pub struct ConvertArgs {
    /// The archive to read, or - for standard input
    from: PathBuf,
    /// The archive to write, or - for standard output
    to: PathBuf,
    #[arg(long, value_name = "GLOB", help = EXCLUDE_HELP)]
    exclude: Vec<String>,
    #[command(flatten)]
    write: WriteArgs,
    /// Read VERSION of FROM, as 'stook history' numbers it [default: the last]
    #[arg(long, value_name = "VERSION")]
    at: Option<NonZeroUsize>,
    /// The format of FROM [default: by content, then by extension]
    #[arg(long, value_name = "NAME")]
    from_format: Option<ArchiveFormat>,
    /// Read zip names that are not UTF-8 as NAME, such as cp866, shift_jis or raw [default: cp437]
    #[arg(long, value_name = "NAME")]
    name_encoding: Option<String>,
}

impl ConvertArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let ConvertArgs { from, to, exclude, write, at, from_format: format, name_encoding } = self;
        let keys = write.keys.keys(is_new_passphrase(&[&from], &to))?;
        let writing = write.options(keys.clone(), ui)?;
        let version = at.map(usize::from);
        let reading =
            ReadOptions { exclude, format, version, name_encoding, keys, ..ui.read_options() };
        let (from, to) = (compressed_input(&from)?, compressed_output(&to)?);
        ui.track(Scope::Whole, || crate::jobs::convert::convert(from, to, &reading, &writing))
    }
}
