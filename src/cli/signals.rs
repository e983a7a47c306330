//! Ends the process cleanly on a signal, whatever its other threads are waiting for.

use std::sync::{Mutex, MutexGuard};

use super::ui::Ui;
use crate::sync::lock;
use crate::sys;

type Hook = Box<dyn FnOnce() -> crate::Result<()> + Send>;

/// Locks the hook that runs on a fatal signal. A command that normally ends by a signal, such as
/// `mount`, sets one. If the hook succeeds, the command exits with success.
pub fn shutdown_hook() -> MutexGuard<'static, Option<Hook>> {
    static HOOK: Mutex<Option<Hook>> = Mutex::new(None);
    lock(&HOOK)
}

/// Installs the handler that cleans up after a fatal signal. If that fails, signals keep their
/// default action of ending the process at once.
pub fn watch(ui: Ui) {
    let _ = sys::signals::on_fatal_signal(move || {
        crate::remove_temporary_files();
        sys::terminal::restore();
        ui.end_progress();
        match shutdown_hook().take().map(|hook| hook()) {
            Some(Ok(())) => return true,
            Some(Err(error)) => ui.message(error),
            None => ui.message("interrupted"),
        }
        false
    });
}
