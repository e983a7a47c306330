//! Asks for a secret on the terminal, and then restores the terminal's modes, even after a signal.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::sync::Mutex;

use rustix::termios::{InputModes, LocalModes, OptionalActions, Termios, tcgetattr, tcsetattr};

use crate::sync::lock;

/// A terminal silently drops what is typed after this many bytes of a line.
const MAX_LINE: usize = if cfg!(target_os = "linux") { 4095 } else { 1023 };

/// While a prompt waits: the terminal, and its modes from before its echo was turned off.
static SAVED: Mutex<Option<(File, Termios)>> = Mutex::new(None);

/// Shows `prompt`, and returns the exact bytes of the line that is typed, with echo off. The
/// terminal does any line editing, and turns Ctrl-C into a signal.
pub fn ask(prompt: &str) -> io::Result<Vec<u8>> {
    let mut terminal = File::options().read(true).write(true).open("/dev/tty")?;
    let mut modes = tcgetattr(&terminal)?;
    *lock(&SAVED) = Some((terminal.try_clone()?, modes.clone()));
    modes.local_modes.remove(LocalModes::ECHO);
    modes.local_modes.insert(LocalModes::ICANON | LocalModes::ISIG | LocalModes::ECHONL);
    modes.input_modes.insert(InputModes::ICRNL);
    let mut line = Vec::new();
    let read = (tcsetattr(&terminal, OptionalActions::Now, &modes).map_err(io::Error::from))
        .and_then(|()| terminal.write_all(prompt.as_bytes()))
        .and_then(|()| BufReader::new(&terminal).read_until(b'\n', &mut line));
    restore();
    match read.map(|_| line.pop())? {
        Some(b'\n') if line.len() < MAX_LINE => Ok(line),
        Some(b'\n') => Err(io::Error::other("the line is longer than the terminal takes")),
        _ => Err(io::Error::other("the input has ended")),
    }
}

/// Turns the echo back on, if a prompt is waiting.
pub fn restore() {
    if let Some((terminal, modes)) = lock(&SAVED).take() {
        let _ = tcsetattr(terminal, OptionalActions::Now, &modes);
    }
}

/// Whether this process may read from the terminal that is its standard input.
pub fn is_in_foreground() -> bool {
    rustix::termios::tcgetpgrp(io::stdin()).is_ok_and(|group| group == rustix::process::getpgrp())
}
