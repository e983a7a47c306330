//! The command line: arguments, progress, messages and exit status.
//!
//! | file | job |
//! |---|---|
//! | `command`, `commands/` | the list of commands, and a file for each |
//! | `global`, `args`, `at`, `member_args`, `exclude_args`, `read_args`, `write_args`, `level_args`, `key_args` | arguments that several commands share |
//! | `help` | arranges the commands and options in groups, for `--help` |
//! | `each` | runs one command on many archives |
//! | `ui`, `summary`, `repeats` | all that goes to standard error |
//! | `hints`, `habits` | advice after an error, and after a command line meant for tar or zip |
//! | `signals`, `allocator` | clean up when the process is interrupted, or runs out of memory |

mod allocator;
mod args;
mod at;
mod command;
mod commands;
mod each;
mod exclude_args;
mod global;
mod habits;
mod help;
mod hints;
mod key_args;
mod level_args;
mod member_args;
mod read_args;
mod repeats;
mod signals;
mod summary;
mod ui;
mod write_args;

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::Ordering::Relaxed;

use clap::{FromArgMatches, ValueEnum};

use crate::error::{ErrorKind, InFile, Result, may_be_misspelt};
use crate::run::{Summary, thread_count};
use crate::sys;
pub use allocator::Allocator;
use command::{Cli, Command};
use commands::original::Program;
use ui::Ui;

const FAILED: u8 = 1;
const USAGE: u8 = 2;
const SKIPPED: u8 = 3;
/// What a shell reports for a program that `SIGPIPE` has ended.
const CLOSED_PIPE: u8 = 141;

/// With more threads than this, huge pages are turned off. They make `create` a few per cent faster,
/// but add much to each thread's memory.
const MAX_THREADS_FOR_HUGE_PAGES: usize = 8;

/// Runs the command that the process's arguments give.
pub fn main() -> ExitCode {
    let mut args: Vec<OsString> = std::env::args_os().collect();
    // If stook was started through a link named `lzwzip`, `lzw` or `z78`, it acts as that program.
    let own_name = args.first().and_then(|path| Path::new(path).file_name()?.to_str());
    let own_name =
        own_name.map(|name| name.strip_suffix(std::env::consts::EXE_SUFFIX).unwrap_or(name));
    if let Some(name) = own_name.filter(|name| Program::from_str(name, false).is_ok()) {
        args.splice(..1, ["stook", "as", name].map(OsString::from).to_vec());
    }
    let wants_short_help = args.get(1).is_none_or(|first| first == "-h");
    let definition = if wants_short_help { help::with_short_help() } else { help::definition() };
    let parsed = definition.try_get_matches_from(&args);
    let Cli { command, global } = match parsed.and_then(|found| Cli::from_arg_matches(&found)) {
        Ok(cli) => cli,
        Err(error) => {
            let advice = error.use_stderr().then(|| habits::advice(args.get(1..)?)).flatten();
            let Some(advice) = advice else { error.exit() };
            let problem = error.to_string();
            let lines =
                Vec::from_iter(problem.lines().map(str::trim).take_while(|line| !line.is_empty()));
            let problem = lines.join(" ").replacen("error: ", "", 1);
            Ui::new(<_>::default()).message(format_args!("{problem}; {advice}"));
            return ExitCode::from(USAGE);
        }
    };
    let ui = Ui::new(global);
    // Of all commands, `compact` keeps the most memory for each member, so it avoids huge pages
    // too.
    let is_compact = matches!(command, Command::Compact(_));
    if is_compact || thread_count(ui.threads()) > MAX_THREADS_FOR_HUGE_PAGES {
        sys::process::avoid_huge_pages();
    }
    allocator::catch_panics_for_memory();
    signals::watch(ui.clone());
    let on_closed_pipe = OnClosedPipe::of(&command);
    let result =
        command.run(&ui, help::definition).and_then(|summary| close_stdout().map(|()| summary));
    ExitCode::from(conclude(result, on_closed_pipe, &ui))
}

/// What it means to a command if a write fails because a pipe has been closed.
#[derive(Clone, Copy)]
enum OnClosedPipe {
    /// The reader has all that it wants, as with `head`. The exit status reflects only what went
    /// wrong before the pipe was closed.
    Stop,
    /// The output is useless unless it is complete. The command fails with no message, as if
    /// `SIGPIPE` had ended it.
    FailQuietly,
    /// The command streams nothing to a pipe, so this is an error like any other.
    Fail,
}

impl OnClosedPipe {
    fn of(command: &Command) -> OnClosedPipe {
        match command {
            Command::Compress(args) if args.decompress => OnClosedPipe::Stop,
            Command::List(_) | Command::Cat(_) | Command::Decompress(_) | Command::As(_) => {
                OnClosedPipe::Stop
            }
            Command::Create(_)
            | Command::Compress(_)
            | Command::Merge(_)
            | Command::Convert(_)
            | Command::Compact(_)
            | Command::Repair(_) => OnClosedPipe::FailQuietly,
            _ => OnClosedPipe::Fail,
        }
    }
}

/// Closes a duplicate of standard output, to catch late errors. A network file system may report a
/// failed write only when the file is closed.
fn close_stdout() -> Result<()> {
    sys::stdout().map_or(Ok(()), sys::close).in_file("standard output")
}

/// Prints any error, and gives the exit status.
fn conclude(result: Result<Summary>, on_closed_pipe: OnClosedPipe, ui: &Ui) -> u8 {
    ui.end_progress();
    if result.is_ok() {
        ui.report_keys();
    }
    let error = match result {
        Ok(Summary { skipped: 0, mended_bytes: 0, .. }) => return 0,
        Ok(_) => return SKIPPED,
        Err(error) => error,
    };
    if error.io_error().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
        match on_closed_pipe {
            OnClosedPipe::Stop if ui.has_damage.load(Relaxed) => return FAILED,
            OnClosedPipe::Stop if ui.has_skipped.load(Relaxed) => return SKIPPED,
            OnClosedPipe::Stop => return 0,
            OnClosedPipe::FailQuietly => return CLOSED_PIPE,
            OnClosedPipe::Fail => {}
        }
    }
    let is_missing = error.io_error().is_some_and(may_be_misspelt);
    match error.path().filter(|_| is_missing && ui.has_name_list.load(Relaxed)) {
        Some(path) => ui.message(hints::missing_name(path, &error.cause().to_string())),
        None => ui.message(hints::error_line(&error)),
    }
    if error.kind() == ErrorKind::Usage { USAGE } else { FAILED }
}
