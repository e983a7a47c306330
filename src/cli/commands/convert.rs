//! `stook convert`.

use std::path::PathBuf;

use clap::Args;

use crate::cli::args::{compressed_input, compressed_output};
use crate::cli::at::{At, parse_at};
use crate::cli::exclude_args::ExcludeGlobs;
use crate::cli::summary::Scope;
use crate::cli::ui::Ui;
use crate::cli::write_args::WriteArgs;
use crate::{ArchiveFormat, ReadOptions, Result, Summary};

pub const EXAMPLES: &str = "\
Copy an archive to another format, without unpacking it. What that cannot hold is named

Examples:
  stook convert release.tar.gz release.stook
  stook convert site.stook site.zip --exclude '*.log'
  stook convert fast.stook small.stook -9";

#[derive(Args)]
pub struct ConvertArgs {
    /// The archive to read, or - for standard input
    from: PathBuf,
    /// The archive to write, or - for standard output
    to: PathBuf,
    #[command(flatten)]
    exclude: ExcludeGlobs,
    #[command(flatten)]
    write: WriteArgs,
    /// Read a version of FROM, by its number in 'stook history', or the last one up to a DATE [default: the last]
    #[arg(long, value_name = "VERSION|DATE", value_parser = parse_at)]
    at: Option<At>,
    /// The format of FROM [default: by content, then by extension]
    #[arg(long, value_name = "NAME")]
    from_format: Option<ArchiveFormat>,
    /// Read zip names that are not UTF-8 as NAME, such as cp866, shift_jis or raw [default: cp437]
    #[arg(long, value_name = "NAME")]
    name_encoding: Option<String>,
}

impl ConvertArgs {
    pub fn check_level(&self) -> Result<()> {
        self.write.check_level(&self.to)
    }

    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let ConvertArgs { from, to, exclude, write, at, from_format: format, name_encoding } = self;
        let input = compressed_input(&from)?;
        let exclude = exclude.checked(None, ui);
        let keys = write.keys.keys(ui)?;
        let writing = write.options(keys.clone(), ui)?;
        let (version, as_of) = At::split(at);
        let reading = ReadOptions {
            exclude,
            format,
            version,
            as_of,
            name_encoding,
            keys,
            ..ui.read_options()
        };
        let output = compressed_output(&to)?;
        ui.track(Scope::Wrote(&to), || crate::convert(input, output, &reading, &writing))
    }
}
