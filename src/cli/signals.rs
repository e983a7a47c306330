//! Ends the process cleanly on a signal, whatever its other threads are waiting for.

use std::sync::Arc;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::ui::Ui;

/// If this cannot be set up, signals keep their default of ending the process at once.
pub fn watch(ui: Ui) {
    // A file size limit then shows as a failed write, like a full disk.
    let _ = signal_hook::flag::register(SIGXFSZ, Arc::default());

    let Ok(mut signals) = Signals::new([0; 0]) else { return };
    let handle = signals.handle();
    let watcher = std::thread::Builder::new().spawn(move || {
        let Some(signal) = signals.forever().next() else { return };
        crate::remove_temporary_files();
        ui.end_progress();
        ui.message("interrupted");
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    });
    if watcher.is_ok() {
        for signal in [SIGINT, SIGTERM].into_iter().chain(hangup_is_fatal().then_some(SIGHUP)) {
            let _ = handle.add_signal(signal);
        }
    }
}

/// Under `nohup` it is ignored, and must stay so. Only Linux says whether it is.
fn hangup_is_fatal() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|ignored| ignored & 1 << (SIGHUP - 1) == 0)
}
