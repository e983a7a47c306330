//! Runs a command line from the user in the system's shell.

use std::os::windows::process::CommandExt;
use std::process::Command;

pub fn command(line: &str) -> Command {
    let mut command = Command::new("cmd");
    // With /S, cmd takes off the outer quotes and leaves the rest as it is.
    command.args(["/D", "/S", "/C"]).raw_arg(format!("\"{line}\""));
    command
}

/// Ends a shell that is still running, and all that it has started.
pub fn kill_all(shell_id: u32) {
    let _ = Command::new("taskkill").args(["/F", "/T", "/PID", &shell_id.to_string()]).output();
}
