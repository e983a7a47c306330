//! `stook cat`.

use std::path::PathBuf;

use clap::Args;

use crate::cli::read_args::ArchiveArgs;
use crate::cli::ui::Ui;
use crate::{Output, Result, Summary};

#[derive(Args)]
pub struct CatArgs {
    #[command(flatten)]
    source: ArchiveArgs,
    /// Names, directories or globs
    #[arg(value_name = "MEMBER", required = true)]
    members: Vec<PathBuf>,
}

impl CatArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let (input, options) = self.source.open(self.members, ui)?;
        crate::cat(input, Output::stdout(), &options)
    }
}
