//! Asks for a secret on the terminal, and leaves that as it was, even after a signal.

use std::fs::File;
use std::io;
use std::sync::Mutex;

use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};

use crate::sync::lock;

/// While a prompt waits: the terminal, and its modes from before its echo was turned off.
static SAVED: Mutex<Option<(File, Termios)>> = Mutex::new(None);

pub fn ask(prompt: &str) -> io::Result<String> {
    let terminal = File::open("/dev/tty")?;
    let modes = tcgetattr(&terminal)?;
    *lock(&SAVED) = Some((terminal, modes));
    let answer = rpassword::prompt_password(prompt);
    *lock(&SAVED) = None;
    answer
}

/// Turns the echo back on, if a prompt is waiting.
pub fn restore() {
    if let Some((terminal, modes)) = lock(&SAVED).take() {
        let _ = tcsetattr(terminal, OptionalActions::Now, &modes);
    }
}
