//! `stook cat`.

use clap::Args;

use crate::cli::member_args::MemberArgs;
use crate::cli::read_args::ArchiveArgs;
use crate::cli::ui::Ui;
use crate::{Output, Result, Summary};

#[derive(Args)]
pub struct CatArgs {
    #[command(flatten)]
    source: ArchiveArgs,
    #[command(flatten)]
    members: MemberArgs,
}

impl CatArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let input = self.source.input()?;
        let members = self.members.read_some()?;
        let options = self.source.options(members, ui)?;
        crate::cat(input, Output::stdout(), &options)
    }
}
