//! `stook merge`.

use std::path::PathBuf;

use clap::Args;

use crate::cli::args::compressed_output;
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
}

impl MergeArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let (output, options) = (
            compressed_output(&self.archive)?,
            MergeOptions { force: self.force, format: self.format, observer: ui.observer() },
        );
        ui.track(Scope::Whole, || crate::merge(output, &self.parts, &options))
    }
}
