//! Any other program as a codec: two shell commands from standard input to standard output.
//!
//! The commands get the contents of a file, and never its name.

use std::io::{Read, Write};
use std::process::Stdio;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crossbeam_channel::RecvTimeoutError;

use crate::codec::{Buffer, Coder, DecodeError};
use crate::escape::Escaped;
use crate::run::Pool;
use crate::sys::shell;

/// A command is taken to hang if it runs longer than this, plus [`SECONDS_PER_BYTE`] for each byte
/// of the original.
const BASE_PATIENCE: Duration = Duration::from_secs(15);
const SECONDS_PER_BYTE: f64 = 1e-5;
/// How many bytes of a command's standard error are kept, for the error message.
const MAX_COMPLAINT: u64 = 4 << 10;

pub struct ShellCommands {
    pub encode: String,
    pub decode: String,
    /// Added to the time limit of each run of a command.
    pub extra_patience: Duration,
    /// The message for the first failure. No more commands are run after that.
    pub failure: OnceLock<String>,
}

pub struct CommandCoder {
    commands: Arc<ShellCommands>,
    /// Three threads: to write the command's input, to read its standard error, and to enforce its
    /// time limit. The pool is made on first use.
    helpers: Option<Pool>,
    decoded: Buffer,
}

impl CommandCoder {
    pub fn new(commands: &Arc<ShellCommands>) -> CommandCoder {
        CommandCoder { commands: commands.clone(), helpers: None, decoded: Buffer::default() }
    }

    /// The median time that each of the two commands takes for an empty input. `None` if either
    /// fails on such an input.
    pub fn start_times(commands: &ShellCommands) -> Option<[Duration; 2]> {
        const TRIES: usize = 5;
        let mut helpers = None;
        let mut streams = [Buffer::default(), Buffer::default()];
        let mut times = [[Duration::ZERO; TRIES]; 2];
        for turn in 0..TRIES {
            let mut input = &[][..];
            for ((line, out), times) in
                [&commands.encode, &commands.decode].into_iter().zip(&mut streams).zip(&mut times)
            {
                out.clear();
                let started = Instant::now();
                run(
                    line,
                    input,
                    Limits::new(commands, 0, usize::from(u16::MAX)),
                    &mut helpers,
                    out,
                )
                .ok()?;
                times[turn] = started.elapsed();
                input = out;
            }
        }
        Some(times.map(|mut times| *times.select_nth_unstable(TRIES / 2).1))
    }
}

impl Coder for CommandCoder {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        let commands = &*self.commands;
        let limits = Limits::new(commands, input.len(), 4 * input.len() + (1 << 20));
        if commands.failure.get().is_none()
            && let Err(why) = run(&commands.encode, input, limits, &mut self.helpers, out)
        {
            commands.failure.get_or_init(|| format!("its command to encode {why}"));
        }
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        let commands = &*self.commands;
        let limits = Limits::new(commands, out.len(), out.len());
        self.decoded.clear();
        if commands.failure.get().is_none()
            && let Err(why) =
                run(&commands.decode, stream, limits, &mut self.helpers, &mut self.decoded)
        {
            commands.failure.get_or_init(|| format!("its command to decode {why}"));
        }
        if commands.failure.get().is_some() || self.decoded.len() != out.len() {
            return Err(DecodeError::WrongSize);
        }
        out.copy_from_slice(&self.decoded);
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Limits {
    time: Duration,
    output: usize,
}

impl Limits {
    fn new(commands: &ShellCommands, original_len: usize, output: usize) -> Limits {
        let for_bytes = Duration::from_secs_f64(original_len as f64 * SECONDS_PER_BYTE);
        Limits { time: (BASE_PATIENCE + for_bytes).saturating_add(commands.extra_patience), output }
    }
}

/// Runs one shell command on `input`, and appends its output to `out`. An error is the end of a
/// sentence that starts "its command to encode" or "its command to decode".
fn run(
    line: &str,
    input: &[u8],
    limits: Limits,
    helpers: &mut Option<Pool>,
    out: &mut Buffer,
) -> Result<(), String> {
    let not_started = |error: &dyn std::fmt::Display| format!("could not be started: {error}");
    let pool = match helpers {
        Some(pool) => pool,
        none => none.insert(Pool::new(3).map_err(|error| not_started(&error))?),
    };
    let mut command = shell::command(line);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().map_err(|error| not_started(&error))?;
    let id = child.id();
    let (Some(mut stdin), Some(stdout), Some(mut stderr)) =
        (child.stdin.take(), child.stdout.take(), child.stderr.take())
    else {
        unreachable!("all three are piped");
    };

    // A command need not read all of its input. The round trip shows whether that has mattered.
    let feed = move || _ = stdin.write_all(input);
    let mut complaint = Vec::new();
    let listen = || {
        let _ = stderr.by_ref().take(MAX_COMPLAINT).read_to_end(&mut complaint);
        let _ = std::io::copy(&mut stderr, &mut std::io::sink());
    };
    // Nothing is sent: the channel closes when the command and its pipes have all ended.
    let (running, ended) = crossbeam_channel::bounded::<()>(0);
    let mut has_hung = false;
    let watch = || {
        has_hung = ended.recv_timeout(limits.time) == Err(RecvTimeoutError::Timeout);
        if has_hung {
            shell::kill_all(id);
        }
    };
    let mut is_too_long = false;
    let collect = || {
        let copied = std::io::copy(&mut stdout.take(limits.output as u64 + 1), out);
        is_too_long = copied.as_ref().is_ok_and(|&len| len > limits.output as u64);
        if is_too_long {
            shell::kill_all(id);
        }
        copied.and(child.wait())
    };
    let status = pool.join(watch, || {
        let status = pool.join(feed, || pool.join(listen, collect));
        drop(running);
        status
    });

    let last_line = complaint.trim_ascii().rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
    match status {
        _ if has_hung => Err(format!(
            "was stopped after {} s; a longer --time gives it more",
            limits.time.as_secs()
        )),
        _ if is_too_long => Err(format!("wrote over {} bytes", limits.output)),
        Ok(status) if status.success() => Ok(()),
        Ok(status) if last_line.is_empty() => Err(format!("failed ({status})")),
        Ok(status) => Err(format!("failed ({status}): {}", Escaped(last_line))),
        Err(error) => Err(format!("could not be read: {error}")),
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_command_that_hangs_is_stopped_with_all_that_it_started() {
        let limits = Limits { time: Duration::from_millis(50), output: 100 };
        for line in ["sleep 1000 | cat", "sleep 1000 & echo done"] {
            let why = run(line, &[0; 1 << 20], limits, &mut None, &mut Buffer::default());
            assert!(why.unwrap_err().starts_with("was stopped after"), "{line}");
        }
    }
}
