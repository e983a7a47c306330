//! `stook merge`.

use std::path::PathBuf;

use clap::Args;

use crate::cli::args::{compressed_output, parse_percent, refuse_replacing_input, typed_files};
use crate::cli::key_args::RecipientArgs;
use crate::cli::summary::Scope;
use crate::cli::ui::Ui;
use crate::{ArchiveFormat, MergeOptions, Result, Summary};

#[derive(Args)]
pub struct MergeArgs {
    /// The archive to write, or - for standard output
    archive: PathBuf,
    /// Archives, or all the shards of a tree. Where names repeat, the later part wins
    #[arg(value_name = "PART", required = true)]
    parts: Vec<PathBuf>,
    /// Replace an existing archive
    #[arg(short, long)]
    force: bool,
    /// Give stook here, for a name that looks like another format's
    #[arg(short = 'F', long, value_name = "NAME")]
    format: Option<ArchiveFormat>,
    /// Add this percentage of parity, from which damage can be mended [default: each part's own]
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    parity: Option<u8>,
    #[command(flatten)]
    keys: RecipientArgs,
}

impl MergeArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let MergeArgs { archive, parts, force, format, parity, keys } = self;
        if force {
            refuse_replacing_input(&archive, format)?;
        }
        let output = compressed_output(&archive)?;
        let keys = keys.keys(ui)?;
        let options = MergeOptions { force, format, parity, keys, observer: ui.observer() };
        ui.track(Scope::Wrote(&archive), || crate::merge(output, &typed_files(parts), &options))
    }
}
