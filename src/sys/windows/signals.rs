//! Catches Ctrl-C, Ctrl-Break and the closing of the console, so that the process can clean up first.

use std::io;

use windows_sys::Win32::Foundation::STATUS_CONTROL_C_EXIT;

/// Calls `clean_up` on another thread. If that returns true, the process exits with success. Otherwise it
/// has the status that Ctrl-C gives.
pub fn on_fatal_signal(clean_up: impl FnOnce() -> bool + Send + 'static) -> io::Result<()> {
    let mut clean_up = Some(clean_up);
    let handler = move || {
        let has_succeeded = clean_up.take().is_some_and(|clean_up| clean_up());
        std::process::exit(if has_succeeded { 0 } else { STATUS_CONTROL_C_EXIT })
    };
    ctrlc::set_handler(handler).map_err(io::Error::other)
}
