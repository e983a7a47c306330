//! `stook repair`.

use std::path::PathBuf;

use clap::Args;

use crate::archive::update::Retention;
use crate::cli::args::{compressed_output, in_a_file};
use crate::cli::key_args::RecipientArgs;
use crate::cli::summary::counted;
use crate::cli::ui::Ui;
use crate::error::Recourse;
use crate::escape::Escaped;
use crate::jobs::compact::{CompactOptions, Compacted, compact};
use crate::jobs::repair::{RepairOptions, repair};
use crate::run::Reporter;
use crate::{CreateOptions, Result, Summary};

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
        let (archive, keys, force) =
            (in_a_file(&self.archive, "repair")?, self.keys.keys(false)?, self.force);
        let (threads, observer) = (ui.threads(), ui.observer());
        let output = || self.output.as_deref().map(compressed_output).transpose();
        let options = RepairOptions { output: output()?, force, keys: keys.clone(), threads };
        let reporter = Reporter::new(&observer, None);
        let plan = match repair(archive, options, &reporter) {
            Err(error) if self.salvage && error.remedy() == Some(Recourse::DropLost) => {
                let write =
                    CreateOptions { force, keys, threads, observer, ..CreateOptions::default() };
                let options = CompactOptions {
                    retention: Retention::ALL,
                    output: output()?,
                    is_dry_run: false,
                    salvage: true,
                    write,
                };
                ui.start_counting();
                let Compacted { versions, summary, .. } = compact(archive, options)?;
                let versions = counted(versions.len() as u64, "version");
                ui.conclude(format_args!(
                    "{}: kept what is intact of {versions}",
                    Escaped::path(archive)
                ));
                return Ok(summary);
            }
            plan => plan?,
        };
        let name = Escaped::path(&self.archive);
        match plan {
            Some(plan) => ui.conclude(format_args!("{name}: repaired; {plan}")),
            None => ui.conclude(format_args!("{name}: OK; there is nothing to repair")),
        }
        Ok(reporter.summary())
    }
}
