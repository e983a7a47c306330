//! Ends the process cleanly on a signal, whatever its other threads are waiting for.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use signal_hook::consts::signal::*;
use signal_hook::iterator::Signals;

use super::ui::Ui;

type Finish = Box<dyn FnOnce() -> crate::Result<()> + Send>;

/// For a command that is meant to be ended by a signal: what to do then. If that works, it has succeeded.
pub fn usual_end() -> MutexGuard<'static, Option<Finish>> {
    static FINISH: Mutex<Option<Finish>> = Mutex::new(None);
    FINISH.lock().unwrap_or_else(PoisonError::into_inner)
}

/// If this cannot be set up, signals keep their default of ending the process at once.
pub fn watch(ui: Ui) {
    // A file size limit then shows as a failed write, like a full disk.
    let _ = signal_hook::flag::register(SIGXFSZ, Arc::default());

    let Ok(mut signals) = Signals::new([0; 0]) else { return };
    let handle = signals.handle();
    let watcher = std::thread::Builder::new().spawn(move || {
        let Some(signal) = signals.forever().next() else { return };
        crate::remove_temporary_files();
        super::terminal::restore();
        ui.end_progress();
        match usual_end().take().map(|finish| finish()) {
            Some(Ok(())) => signal_hook::low_level::exit(0),
            Some(Err(error)) => ui.message(error),
            None => ui.message("interrupted"),
        }
        let _ = signal_hook::low_level::emulate_default_handler(signal);
        // That does not know every signal.
        signal_hook::low_level::exit(128 + signal);
    });
    if watcher.is_ok() {
        for signal in fatal_signals() {
            let _ = handle.add_signal(signal);
        }
    }
}

/// The signals that would end the process, and that do not come from a fault in it. One that is
/// ignored, as under `nohup` or in a script's background job, must stay so. Only Linux tells which are.
fn fatal_signals() -> Vec<i32> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let digits = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let Some(ignored) = digits.and_then(|digits| u128::from_str_radix(digits.trim(), 16).ok())
    else {
        return vec![SIGINT, SIGTERM];
    };
    let mut signals = vec![SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGABRT, SIGALRM, SIGUSR1, SIGUSR2];
    signals.extend([SIGIO, SIGPROF, SIGVTALRM, SIGXCPU]);
    #[cfg(target_os = "linux")]
    signals.extend(
        [nix::libc::SIGPWR].into_iter().chain(nix::libc::SIGRTMIN()..=nix::libc::SIGRTMAX()),
    );
    signals.retain(|signal| ignored & 1 << (signal - 1) == 0);
    signals
}
