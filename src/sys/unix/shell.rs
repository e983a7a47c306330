//! Runs a line of the user's in the system's shell.

use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process_group};

/// The shell and all that it starts can be ended together, with [`kill_all`].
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
