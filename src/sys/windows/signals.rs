//! Catches Ctrl-C, Ctrl-Break and the closing of the console, so that the process can clean up
//! first.

use std::io;
use std::sync::Mutex;

use windows_sys::Win32::Foundation::STATUS_CONTROL_C_EXIT;

use super::api::console;
use crate::sync::lock;

static CLEAN_UP: Mutex<Option<Box<dyn FnOnce() -> bool + Send>>> = Mutex::new(None);

/// Arranges for `clean_up` to run on another thread at one of those events. If it returns true, the
/// process exits with success. Otherwise it exits with the status that Ctrl-C gives.
pub fn on_fatal_signal(clean_up: impl FnOnce() -> bool + Send + 'static) -> io::Result<()> {
    *lock(&CLEAN_UP) = Some(Box::new(clean_up));
    console::set_handler(handle)
}

/// The console's event handler. When the console closes, the process ends as soon as this returns,
/// so the clean-up must be done in here.
extern "system" fn handle(_event: u32) -> i32 {
    // The lock is held to the end, so that a second Ctrl-C cannot cut the cleaning short.
    let mut clean_up = lock(&CLEAN_UP);
    let has_succeeded = clean_up.take().is_some_and(|clean_up| clean_up());
    std::process::exit(if has_succeeded { 0 } else { STATUS_CONTROL_C_EXIT })
}
