//! Ends the process cleanly on a signal, whatever its other threads are waiting for.

use std::sync::{Mutex, MutexGuard};

use super::ui::Ui;
use crate::sync::lock;
use crate::sys;

type Hook = Box<dyn FnOnce() -> crate::Result<()> + Send>;

/// What to do on a signal, for a command that normally ends with one, such as `mount`. If the hook
/// succeeds, so has the command.
pub fn shutdown_hook() -> MutexGuard<'static, Option<Hook>> {
    static HOOK: Mutex<Option<Hook>> = Mutex::new(None);
    lock(&HOOK)
}

/// If this cannot be set up, signals keep their default of ending the process at once.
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
