//! Runs a command line from the user in the system's shell.

use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process_group};

/// A command that runs `line` in `sh`. The shell gets its own process group, so that [`kill_all`]
/// can end it together with all that it starts.
pub fn command(line: &str) -> Command {
    let mut command = Command::new("sh");
    command.arg("-c").arg(line).process_group(0);
    command
}

pub fn kill_all(shell_id: u32) {
    if let Some(group) = Pid::from_raw(shell_id as i32) {
        let _ = kill_process_group(group, Signal::KILL);
    }
}
