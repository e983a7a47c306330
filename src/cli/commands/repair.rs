//! `stook repair`.

use std::path::PathBuf;

use clap::Args;

use crate::cli::args::{compressed_output, in_a_file};
use crate::cli::key_args::RecipientArgs;
use crate::cli::summary::counted;
use crate::cli::ui::Ui;
use crate::escape::Escaped;
use crate::jobs::repair::{Repaired, run_repair};
use crate::{RepairOptions, Result, Summary};

pub const EXAMPLES: &str = "\
Undo the damage to an archive: any within its parity, and any to its indexes. If that cannot be done, nothing changes

Examples:
  stook repair photos.stook
  stook repair /media/old/photos.stook -o photos.stook
  stook repair --salvage home.stook      keep a history without the files that are lost";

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
    /// If contents are lost, keep every version without the members that need them
    #[arg(long)]
    salvage: bool,
    #[command(flatten)]
    keys: RecipientArgs,
}

impl RepairArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let archive = in_a_file(&self.archive, "repair")?;
        let keys = self.keys.keys(ui)?;
        let salvage = self.salvage;
        let force = self.force;
        let threads = ui.threads();
        let observer = ui.observer();
        let max_output = ui.global.max_output;
        let options =
            RepairOptions { salvage, output: None, force, keys, max_output, threads, observer };
        let output = || self.output.as_deref().map(compressed_output).transpose();
        let (repaired, summary) = run_repair(archive, output, &options)?;
        let outcome = match repaired {
            Repaired::Nothing => "OK; there is nothing to repair".into(),
            Repaired::All(plan) => format!("repaired; {plan}"),
            Repaired::Part(versions) => {
                format!("kept what is intact of {}", counted(versions as u64, "version"))
            }
        };
        ui.conclude(format_args!("{}: {outcome}", Escaped::path(archive)));
        Ok(summary)
    }
}
