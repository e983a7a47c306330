//! `stook delete` and `stook compact`.

use std::path::PathBuf;

use clap::Args;
use indicatif::DecimalBytes;

use super::{local_time, print, print_change, timestamp};
use crate::cli::args::{compressed_output, in_a_file, parse_percent};
use crate::cli::exclude_args::ExcludeGlobs;
use crate::cli::key_args::RecipientArgs;
use crate::cli::level_args::LevelArgs;
use crate::cli::member_args::MemberArgs;
use crate::cli::summary::counted;
use crate::cli::ui::Ui;
use crate::jobs::compact::{Compacted, Mode, run_compaction};
use crate::jobs::delete::delete_or_preview;
use crate::{CompactOptions, CreateOptions, Result, Retention, Summary};

pub const DELETE_EXAMPLES: &str = "\
Remove members from the next version. Their bytes stay in the earlier versions

Examples:
  stook delete home.stook home/cache '*.iso'
  stook compact home.stook --keep all --exclude '*.iso'      drop them from every version instead";

pub const COMPACT_EXAMPLES: &str = "\
With no --keep, drop all versions but the last. It rewrites the archive, with its own codec, parity and encryption

Examples:
  stook compact home.stook --keep 1
  stook compact home.stook --keep 30
  stook compact home.stook --keep-daily 7 --keep-weekly 5 --keep-monthly 12 --dry-run
  stook compact home.stook --keep all --exclude '*.iso' -o smaller.stook
  stook compact home.stook -7      keep every version, and compress it all again";

#[derive(Args)]
struct ChangedArchive {
    /// The archive
    archive: PathBuf,
    /// Add this percentage of parity, from which damage can be mended [default: the archive's]
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    parity: Option<u8>,
    /// Print what would change, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    keys: RecipientArgs,
}

#[derive(Args)]
pub struct DeleteArgs {
    #[command(flatten)]
    target: ChangedArchive,
    #[command(flatten)]
    members: MemberArgs,
}

const LEVEL_HELP: &str = "Compress everything again, from 1, the fastest, to 9, the smallest; also -1 to -9. From 3 it is solid";

#[derive(Args)]
#[command(mut_arg("level", |level| level.help(LEVEL_HELP).long_help(None)))]
pub struct CompactArgs {
    #[command(flatten)]
    target: ChangedArchive,
    /// Keep the last N versions, or all. Those that stay are numbered from 1 [default: 1; with only --exclude or a level, all]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keep: Option<usize>,
    /// Keep the last version of each of the last N days that have one. Rules add up
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keep_daily: Option<usize>,
    /// The same for weeks, which begin on Monday
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keep_weekly: Option<usize>,
    /// The same for months
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keep_monthly: Option<usize>,
    /// The same for years
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keep_yearly: Option<usize>,
    #[command(flatten)]
    exclude: ExcludeGlobs,
    /// Compress everything again, and store the same contents once
    #[arg(long)]
    dedup: bool,
    #[command(flatten)]
    level: LevelArgs,
    /// Write to OUT, and leave the archive as it is
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Replace an existing OUT
    #[arg(short, long, requires = "output")]
    force: bool,
}

fn parse_count(text: &str) -> Result<usize, &'static str> {
    let count = if text == "all" { Some(usize::MAX) } else { text.parse().ok() };
    count.filter(|&count| count > 0).ok_or("give a number from 1 up, or 'all'")
}

impl ChangedArchive {
    fn options(&self, ui: &Ui) -> Result<CreateOptions> {
        let parity = self.parity;
        let keys = self.keys.keys(ui)?;
        let threads = ui.threads();
        let observer = ui.observer();
        Ok(CreateOptions { parity, keys, threads, observer, ..CreateOptions::default() })
    }
}

impl DeleteArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let archive = in_a_file(&self.target.archive, "delete")?;
        let mut print = print_change;
        let preview = self.target.dry_run.then_some(&mut print as _);
        let summary = delete_or_preview(
            archive,
            &self.members.read_some()?,
            &self.target.options(ui)?,
            preview,
        )?;
        let count = counted(summary.deleted, "member");
        if self.target.dry_run {
            ui.conclude(format_args!("dry run: would delete {count}"));
            return Ok(summary);
        }
        ui.conclude(format_args!(
            "{count} deleted; the bytes stay in earlier versions until 'stook compact --keep N' drops those"
        ));
        Ok(summary)
    }
}

impl CompactArgs {
    fn retention(&self) -> Retention {
        let rules =
            [self.keep, self.keep_daily, self.keep_weekly, self.keep_monthly, self.keep_yearly];
        match rules.map(Option::unwrap_or_default) {
            [0, 0, 0, 0, 0] if !self.exclude.is_empty() || self.level.0.is_some() => Retention::ALL,
            [last, daily, weekly, monthly, yearly] => {
                Retention { last, daily, weekly, monthly, yearly }
            }
        }
    }

    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let archive = in_a_file(&self.target.archive, "compact")?;
        let is_dry_run = self.target.dry_run;
        let output = self.output.as_deref().map(compressed_output).transpose()?;
        let mode = if is_dry_run { Mode::DryRun } else { Mode::Write(output) };
        let options = CompactOptions {
            keep: self.retention(),
            exclude: self.exclude.checked(None, ui),
            dedup: self.dedup,
            level: self.level.0,
            parity: self.target.parity,
            output: None,
            force: self.force,
            keys: self.target.keys.keys(ui)?,
            max_output: ui.global.max_output,
            threads: ui.threads(),
            observer: ui.observer(),
        };
        let has_excludes = !options.exclude.is_empty();
        ui.start_counting();
        let Compacted { versions, excluded, old_len, summary } =
            run_compaction(archive, &options, mode)?;
        let kept = versions.iter().filter(|(_, is_kept)| *is_kept).count();
        let all = counted(versions.len() as u64, "version");
        let dropped = versions.len() - kept;
        let names = if has_excludes {
            format!("; {} excluded", counted(excluded.len() as u64, "name"))
        } else {
            String::new()
        };
        if is_dry_run {
            ui.end_progress();
            for ((time, is_kept), number) in versions.into_iter().zip(1..) {
                let fate = if is_kept { "keep" } else { "drop" };
                let time = local_time(timestamp(time), "%F %T");
                print(format!("{fate} version {number}  {time}\n"))?;
            }
            excluded.iter().try_for_each(|name| print_change("exclude", name))?;
            ui.conclude(format_args!(
                "dry run: would keep {kept} of {all}, and drop {dropped}{names}"
            ));
        } else {
            let [new_len, old_len] = [summary.compressed_bytes, old_len].map(DecimalBytes);
            ui.conclude(format_args!(
                "kept {kept} of {all}, and dropped {dropped}{names}; {new_len}, from {old_len}"
            ));
        }
        Ok(summary)
    }
}
