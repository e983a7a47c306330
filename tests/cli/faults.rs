//! Full disks, closed pipes and signals leave the old file or the whole new one.

use std::io::{self, Read, Write};
use std::os::unix::process::ExitStatusExt;

use rustix::process::{Pid, Signal, kill_process};

use crate::common::*;

/// Takes so many writes, and fails the rest.
struct FailsAfter<'a>(&'a mut usize);

impl Write for FailsAfter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        *self.0 = self.0.checked_sub(1).ok_or(io::ErrorKind::StorageFull)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_failure_at_any_write_is_the_error() {
    let dir = Sandbox::new();
    dir.write("t/a", noise(1, 300_000));
    dir.write("t/b", vec![0; 5 << 20]);
    for format in stook::ArchiveFormat::all() {
        let mut options = stook::CreateOptions::default();
        (options.format, options.directory) = (Some(format), Some(dir.path("")));
        let create = |allowed: &mut usize| {
            stook::create(stook::Output::writer(FailsAfter(allowed)), &["t"], &options)
        };
        let mut left = usize::MAX;
        create(&mut left).unwrap();
        for mut allowed in (0..usize::MAX - left).step_by(stride(3)) {
            let error = create(&mut allowed).unwrap_err();
            assert_eq!(
                error.io_error().map(io::Error::kind),
                Some(io::ErrorKind::StorageFull),
                "{format}: {error}"
            );
        }
    }
}

#[test]
fn a_full_disk_leaves_the_old_file_and_no_other() {
    let dir = Sandbox::new();
    dir.write("new/small", noise(1, 200_000));
    dir.write("new/large", noise(2, 5 << 20));
    dir.write("old/first", "old");
    dir.sh("$STOOK create new.stook -C new . && $STOOK create new.zip -C new . && $STOOK create old/a.stook old").ok();
    ["old/small", "old/large", "old/a.zip", "old/a.tar.gz", "old/a.Z"]
        .iter()
        .for_each(|name| dir.write(name, "old"));
    let before = dir.files("old");
    for blocks in [1, 20, 150] {
        for command in [
            "create -f old/a.stook new",
            "create -f old/a.zip new",
            "create -f old/a.tar.gz new",
            "add old/a.stook new",
            "merge -f old/a.stook new.stook",
            "compress -f new/small -o old/a.Z",
            "extract -f new.stook -C old",
            "extract -f new.stook small -C old",
            "extract -f new.zip -C old",
        ] {
            dir.sh(&format!("ulimit -f {blocks} && exec $STOOK {command}"))
                .fails("File too large")
                .says("old/");
            assert_eq!(dir.files("old"), before, "{command}");
        }
    }
}

#[test]
fn a_signal_leaves_the_old_file() {
    let dir = Sandbox::new();
    dir.write("large", noise(1, 9 << 20));
    let archive = dir.run("create - large").ok().stdout;
    dir.write("old/large", "old");
    for signal in [Signal::INT, Signal::TERM, Signal::KILL] {
        for command in ["compress -f -F Z -o old/large", "extract -f - -C old", "test -"] {
            let mut child = dir.command(command).start();
            // Once it has taken this much it is at work, and it cannot finish.
            let mut stdin = child.stdin.take().unwrap();
            stdin.write_all(&archive[..archive.len() - 100_000]).unwrap();
            kill_process(Pid::from_child(&child), signal).unwrap();
            let output = child.output();
            assert_eq!(output.status.signal(), Some(signal.as_raw()));
            assert_eq!(dir.read("old/large"), b"old");
            if signal != Signal::KILL {
                assert_eq!(String::from_utf8_lossy(&output.stderr), "stook: interrupted\n");
                assert!(dir.names("old").iter().all(|name| name == "large"));
            }
        }
    }
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let dir = Sandbox::new();
    (0..2000).for_each(|n| dir.write(format!("t/{n:0100}"), noise(n, 200)));
    dir.run("create a.stook t").ok();
    for (command, code) in
        [("list a.stook", 0), ("cat a.stook t", 0), ("create - t", 141), ("create - t -F zip", 141)]
    {
        let mut child = dir.command(command).start();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        let output = child.output();
        assert_eq!(
            (output.status.code(), String::from_utf8_lossy(&output.stderr)),
            (Some(code), "".into())
        );
    }
}

#[test]
fn a_failed_job_does_not_wait_for_a_silent_pipe() {
    let dir = Sandbox::new();
    dir.write("file", noise(1, 10_000));
    let mut archive = dir.run("create - file").ok().stdout;
    archive.truncate(archive.len() - 50);
    let mut child = dir.command("extract -j2 - -C out --max-output 1K").start();
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(&archive).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(1));
}
