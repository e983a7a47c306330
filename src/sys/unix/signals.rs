//! Catches the signals that would end the process, so that it can clean up first.

use std::io;
use std::sync::Arc;

use signal_hook::consts::signal::*;
use signal_hook::iterator::Signals;
use signal_hook::low_level;

/// Starts a thread that waits for a fatal signal, and then calls `clean_up`. If that returns true,
/// the process exits with success. Otherwise it dies of the signal, as its parent expects.
pub fn on_fatal_signal(clean_up: impl FnOnce() -> bool + Send + 'static) -> io::Result<()> {
    // With `SIGXFSZ` caught, exceeding the limit on file sizes makes a write fail, like a full
    // disk.
    let _ = signal_hook::flag::register(SIGXFSZ, Arc::default());

    let mut signals = Signals::new([0; 0])?;
    let handle = signals.handle();
    std::thread::Builder::new().spawn(move || {
        let Some(signal) = signals.forever().next() else { return };
        if clean_up() {
            low_level::exit(0);
        }
        let _ = low_level::emulate_default_handler(signal);
        // `emulate_default_handler` returns for a signal that it does not know.
        low_level::exit(128 + signal);
    })?;
    fatal_signals().into_iter().for_each(|signal| _ = handle.add_signal(signal));
    Ok(())
}

/// The signals to catch: those that would end the process, except for faults such as `SIGSEGV`. A
/// signal that is ignored, as under `nohup` or in a script's background job, must stay ignored.
fn fatal_signals() -> Vec<i32> {
    let mut signals = vec![SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGABRT, SIGALRM, SIGUSR1, SIGUSR2];
    signals.extend([SIGPROF, SIGVTALRM, SIGXCPU]);
    #[cfg(target_os = "linux")]
    signals
        .extend((nix::libc::SIGRTMIN()..=nix::libc::SIGRTMAX()).chain([SIGIO, nix::libc::SIGPWR]));
    signals.retain(|&signal| !is_ignored(signal));
    signals
}

/// Whether `signal` is set to be ignored. No crate offers a safe way to ask that without changing
/// the signal's handler.
#[allow(unsafe_code)]
fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros are a valid `sigaction`. Given no new action, the call only fills in the
    // old one.
    unsafe {
        let mut action: nix::libc::sigaction = std::mem::zeroed();
        nix::libc::sigaction(signal, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == nix::libc::SIG_IGN
    }
}
