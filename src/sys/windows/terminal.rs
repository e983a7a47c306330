//! Asks for a secret on the console, and then restores the console's mode, even after Ctrl-C.

use std::fs::File;
use std::io;
use std::sync::Mutex;
use std::time::Duration;

use windows_sys::Win32::System::Console::{ENABLE_LINE_INPUT, ENABLE_PROCESSED_INPUT};

use super::api::console;
use crate::sync::lock;

/// While a prompt waits: the keyboard, and its mode from before its echo was turned off.
static SAVED: Mutex<Option<(File, u32)>> = Mutex::new(None);

/// Shows `prompt`, and returns the line that is typed, with echo off. The line is in UTF-8,
/// whatever the code page is.
pub fn ask(prompt: &str) -> io::Result<Vec<u8>> {
    let open = |name| File::options().read(true).write(true).open(name);
    let keyboard = open("CONIN$")?;
    let screen = open("CONOUT$")?;
    *lock(&SAVED) = Some((keyboard.try_clone()?, console::mode(&keyboard)?));
    let line = (console::set_mode(&keyboard, ENABLE_LINE_INPUT | ENABLE_PROCESSED_INPUT))
        .and_then(|()| console::write(&screen, prompt))
        .and_then(|()| read_line(&keyboard));
    restore();
    console::write(&screen, "\r\n").and(line)
}

fn read_line(keyboard: &File) -> io::Result<Vec<u8>> {
    let mut units = Vec::new();
    while units.last() != Some(&b'\n'.into()) {
        let more = console::read(keyboard).unwrap_or_default();
        if more.is_empty() {
            // Ctrl-C ends the read before its handler runs. Give the handler time to end the
            // process.
            std::thread::sleep(Duration::from_secs(1));
            return Err(io::Error::other("the input has ended"));
        }
        units.extend(more);
    }
    let line = String::from_utf16(&units)
        .map_err(|_| io::Error::other("what was typed is not Unicode"))?;
    Ok(line.trim_end_matches(['\r', '\n']).into())
}

/// Turns the echo back on, if a prompt is waiting.
pub fn restore() {
    if let Some((keyboard, mode)) = lock(&SAVED).take() {
        let _ = console::set_mode(&keyboard, mode);
    }
}

/// Always true, since a Windows console has no background jobs.
pub fn is_in_foreground() -> bool {
    true
}
