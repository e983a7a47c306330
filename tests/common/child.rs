//! Child processes that do not depend on how the tests were started, and that cannot hang them.

use std::ops::{Deref, DerefMut};
use std::process::{Child, Command, Output};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

/// Far longer than any command here takes, even on a busy machine.
const DEADLINE: Duration = Duration::from_secs(300);

/// A child, with all that it starts. They are killed at the deadline, which fails the test, and when
/// this is dropped.
pub struct Running {
    child: Option<Child>,
    watchdog: Option<(mpsc::Sender<()>, JoinHandle<bool>)>,
}

pub trait Start {
    fn start(&mut self) -> Running;
}

impl Start for Command {
    fn start(&mut self) -> Running {
        let (child, kill) = spawn_group(self);
        let (done, is_done) = mpsc::channel();
        let watchdog = std::thread::spawn(move || {
            let is_late = is_done.recv_timeout(DEADLINE) == Err(RecvTimeoutError::Timeout);
            kill(is_late);
            is_late
        });
        Running { child: Some(child), watchdog: Some((done, watchdog)) }
    }
}

/// Also returns a function that kills the child, with all that it has started.
#[cfg(unix)]
fn spawn_group(command: &mut Command) -> (Child, impl FnOnce(bool) + use<>) {
    use rustix::process::{Pid, Signal, kill_process_group};

    reset_what_children_inherit();
    let child = std::os::unix::process::CommandExt::process_group(command, 0).spawn().unwrap();
    let group = Pid::from_child(&child);
    (child, move |_is_late| _ = kill_process_group(group, Signal::KILL))
}

/// Windows soon gives the number of a process to another, so only one that is late is killed by it.
#[cfg(windows)]
fn spawn_group(command: &mut Command) -> (Child, impl FnOnce(bool) + use<>) {
    // Now and then, Wine fails in its own start-up code, before the program has run at all.
    const INTERNAL_ERROR: i32 = 1359;
    let mut tries = (0..5).map(|_| command.spawn());
    let spawned = tries
        .find(|tried| !matches!(tried, Err(error) if error.raw_os_error() == Some(INTERNAL_ERROR)));
    let child = spawned.expect("the program cannot be started").unwrap();
    let id = child.id().to_string();
    (child, move |is_late: bool| {
        _ = is_late.then(|| Command::new("taskkill").args(["/F", "/T", "/PID", &id]).status())
    })
}

/// A child inherits the umask, blocked signals and ignored ones: `nohup` ignores SIGHUP, and a
/// background job SIGINT and SIGQUIT. A signal that is caught here has its default in the child.
#[cfg(unix)]
fn reset_what_children_inherit() {
    use std::sync::{Arc, Once};

    use nix::sys::signal::SigSet;
    use rustix::fs::Mode;
    use signal_hook::consts::signal::*;

    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        rustix::process::umask(Mode::WGRP | Mode::WOTH);
        let ignored = proc_field("self/status", "SigIgn:", 16).unwrap_or(0);
        for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGALRM, SIGUSR1] {
            let is_fatal = Arc::new((ignored >> (signal - 1) & 1 == 0).into());
            signal_hook::flag::register_conditional_default(signal, is_fatal).unwrap();
        }
    });
    SigSet::all().thread_unblock().unwrap();
}

fn proc_field(file: &str, label: &str, radix: u32) -> Option<u64> {
    let text = std::fs::read_to_string(format!("/proc/{file}")).ok()?;
    let digits = text.lines().find_map(|line| line.strip_prefix(label))?;
    u64::from_str_radix(digits.trim(), radix).ok()
}

impl Running {
    pub fn output(mut self) -> Output {
        self.child.take().unwrap().wait_with_output().unwrap()
    }

    /// Returns false if the child ends first.
    pub fn wait_until(&mut self, mut is_ready: impl FnMut() -> bool) -> bool {
        while !is_ready() {
            if self.try_wait().unwrap().is_some() {
                return false;
            }
            std::thread::yield_now();
        }
        true
    }

    /// Waits until the child has a number of threads. This needs Linux.
    pub fn reaches_threads(&mut self, count: u64) -> bool {
        let status = format!("{}/status", self.id());
        self.wait_until(|| proc_field(&status, "Threads:", 10) >= Some(count))
    }

    /// Kills the child once it has written `bytes`, and returns whether that is what ended it. This
    /// needs Linux.
    pub fn kill_after_writing(&mut self, bytes: u64) -> bool {
        let io = format!("{}/io", self.id());
        self.wait_until(|| proc_field(&io, "wchar:", 10) >= Some(bytes));
        self.kill().and_then(|()| self.wait()).unwrap().code().is_none()
    }
}

impl Deref for Running {
    type Target = Child;

    fn deref(&self) -> &Child {
        self.child.as_ref().unwrap()
    }
}

impl DerefMut for Running {
    fn deref_mut(&mut self) -> &mut Child {
        self.child.as_mut().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let (done, watchdog) = self.watchdog.take().unwrap();
        drop(done);
        let was_late = watchdog.join().unwrap();
        if let Some(child) = &mut self.child {
            let _ = child.kill().and_then(|()| child.wait());
        }
        assert!(!was_late || std::thread::panicking(), "a child process passed its deadline");
    }
}
