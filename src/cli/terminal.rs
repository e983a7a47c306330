//! Asks for a secret on the terminal, and leaves that as it was, even after a signal.

use std::fs::File;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};

/// While a prompt waits: the terminal, and its modes from before its echo was turned off.
static SAVED: Mutex<Option<(File, Termios)>> = Mutex::new(None);

fn saved() -> MutexGuard<'static, Option<(File, Termios)>> {
    SAVED.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn ask(prompt: &str) -> io::Result<String> {
    let terminal = File::open("/dev/tty")?;
    let modes = tcgetattr(&terminal)?;
    *saved() = Some((terminal, modes));
    let answer = rpassword::prompt_password(prompt);
    *saved() = None;
    answer
}

/// Turns the echo back on, if a prompt is waiting.
pub fn restore() {
    if let Some((terminal, modes)) = saved().take() {
        let _ = tcsetattr(terminal, OptionalActions::Now, &modes);
    }
}
