//! `stook delete` and `stook compact`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;
use indicatif::DecimalBytes;

use crate::cli::args::{in_a_file, parse_percent};
use crate::cli::key_args::RecipientArgs;
use crate::cli::summary::counted;
use crate::cli::ui::Ui;
use crate::jobs::compact::{Compacted, compact};
use crate::jobs::delete::delete;
use crate::{CreateOptions, Result, Summary};

pub const DELETE_EXAMPLES: &str = "\
Remove members from the next version. Their bytes stay in the archive until 'stook compact'

Examples:
  stook delete home.stook home/cache '*.iso'";

pub const COMPACT_EXAMPLES: &str = "\
Rewrite an archive with only its last versions. It keeps its codec, parity and encryption

Examples:
  stook compact home.stook
  stook compact home.stook --keep 30";

#[derive(Args)]
struct ChangedArchive {
    /// The archive
    archive: PathBuf,
    /// Add this percentage of parity, from which damage can be mended [default: the archive's]
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    parity: Option<u8>,
    #[command(flatten)]
    keys: RecipientArgs,
}

#[derive(Args)]
pub struct DeleteArgs {
    #[command(flatten)]
    target: ChangedArchive,
    /// Names, directories or globs
    #[arg(value_name = "MEMBER", required = true)]
    members: Vec<PathBuf>,
}

#[derive(Args)]
pub struct CompactArgs {
    #[command(flatten)]
    target: ChangedArchive,
    /// Keep the last N versions, which are then numbered from 1
    #[arg(long, value_name = "N", default_value = "1")]
    keep: NonZeroUsize,
}

impl ChangedArchive {
    fn options(&self, ui: &Ui) -> Result<CreateOptions> {
        let (parity, keys) = (self.parity, self.keys.keys(false)?);
        let (threads, observer) = (ui.threads(), ui.observer());
        Ok(CreateOptions { parity, keys, threads, observer, ..CreateOptions::default() })
    }
}

impl DeleteArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let archive = in_a_file(&self.target.archive, "delete")?;
        let summary = delete(archive, &self.members, &self.target.options(ui)?)?;
        let count = counted(summary.deleted, "member");
        ui.conclude(format_args!(
            "{count} deleted; the bytes stay in earlier versions until 'stook compact'"
        ));
        Ok(summary)
    }
}

impl CompactArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let (archive, options) =
            (in_a_file(&self.target.archive, "compact")?, self.target.options(ui)?);
        ui.start_counting();
        let Compacted { old_versions, old_len, summary } =
            compact(archive, self.keep.get(), &options)?;
        ui.conclude(format_args!(
            "kept {} of {}; {}, from {}",
            old_versions.min(self.keep.get()),
            counted(old_versions as u64, "version"),
            DecimalBytes(summary.compressed_bytes),
            DecimalBytes(old_len),
        ));
        Ok(summary)
    }
}
