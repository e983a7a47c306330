//! One file for each command, or pair of commands that share their arguments.

pub mod bench;
pub mod cat;
pub mod compress;
pub mod convert;
pub mod create;
pub mod diff;
pub mod docs;
pub mod explain;
pub mod extract;
pub mod history;
pub mod info;
pub mod list;
pub mod merge;
pub mod mount;
pub mod original;
pub mod prune;
pub mod repair;

use std::io::{self, Write};
use std::path::Path;

use super::summary::{self, Scope};
use super::ui::Ui;
use crate::error::{InFile, Result};
use crate::escape::Escaped;
use crate::model::{Time, name};
use crate::run::Summary;

const STDOUT: &str = "standard output";

// `--json`, for a command that prints nothing else to standard output. A doc comment here would
// become that command's help.
#[derive(clap::Args)]
struct ReportArgs {
    /// Print the summary as one JSON object, on standard output
    #[arg(long)]
    json: bool,
}

impl ReportArgs {
    /// Runs a job with [`Ui::track`], and with `--json` also prints its summary as JSON.
    fn track(
        &self,
        ui: &Ui,
        scope: Scope<'_>,
        job: impl FnOnce() -> Result<Summary>,
    ) -> Result<Summary> {
        let summary = ui.track(scope, job)?;
        if self.json {
            print(format!("{}\n", summary::json(&summary)))?;
        }
        Ok(summary)
    }
}

/// Prints a command's whole result.
fn print(bytes: impl AsRef<[u8]>) -> Result<Summary> {
    let mut out = io::stdout().lock();
    ignore_closed_pipe(out.write_all(bytes.as_ref()).and_then(|()| out.flush()))?;
    Ok(Summary::default())
}

/// Checks the result of a write to standard output, and ignores a broken pipe. The job then runs to
/// its end, so that the exit status reflects the job's own outcome.
fn ignore_closed_pipe(written: io::Result<()>) -> Result<()> {
    match written {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.in_file(STDOUT),
    }
}

/// For `--dry-run`: prints a name with its status, such as "added" or "deleted".
fn print_change(status: &str, name: &[u8]) -> Result<()> {
    print(format!("{status} {}\n", Escaped(name))).map(drop)
}

/// Sets `key` to a path. A JSON string holds only UTF-8, so a path that is not UTF-8 is converted
/// lossily, and its exact bytes are added under `KEY_bytes`.
fn put_json_name(object: &mut serde_json::Value, key: &str, path: Option<&Path>) {
    object[key] = path.map(Path::to_string_lossy).into();
    if let Some(path) = path.filter(|path| path.to_str().is_none()) {
        object[format!("{key}_bytes")] = name::bytes(path).into();
    }
}

fn timestamp(time: Option<Time>) -> Option<jiff::Timestamp> {
    time?.to_system()?.try_into().ok()
}

/// Formats a time in the system's time zone. A missing time is shown as `-`.
fn local_time(time: Option<jiff::Timestamp>, format: &str) -> String {
    let local = time.map(|time| jiff::tz::TimeZone::system().to_datetime(time));
    local.map_or("-".into(), |time| time.strftime(format).to_string())
}
