//! `stook repair`.

use std::path::PathBuf;

use clap::Args;

use crate::cli::args::{compressed_output, in_a_file};
use crate::cli::key_args::RecipientArgs;
use crate::cli::ui::Ui;
use crate::escape::Escaped;
use crate::jobs::repair::{RepairOptions, repair};
use crate::run::Reporter;
use crate::{Result, Summary};

pub const EXAMPLES: &str = "\
Undo the damage to an archive that was made with --parity. If that cannot be done, nothing changes

Examples:
  stook repair photos.stook
  stook repair /media/old/photos.stook -o photos.stook";

#[derive(Args)]
pub struct RepairArgs {
    /// The archive
    archive: PathBuf,
    /// Write to OUT, and leave the archive as it is
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Replace an existing OUT
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    keys: RecipientArgs,
}

impl RepairArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let options = RepairOptions {
            output: self.output.as_deref().map(compressed_output).transpose()?,
            force: self.force,
            keys: self.keys.keys(false)?,
            threads: ui.threads(),
        };
        let reporter = Reporter::new(&ui.observer(), None);
        let plan = repair(in_a_file(&self.archive, "repair")?, options, &reporter)?;
        let name = Escaped::path(&self.archive);
        match plan {
            Some(plan) => ui.conclude(format_args!("{name}: repaired; {plan}")),
            None => ui.conclude(format_args!("{name}: OK; there is nothing to repair")),
        }
        Ok(reporter.summary())
    }
}
