//! The file that an archive is written to, and what was there before.

use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::ExitStatusExt;

use rustix::process::{Pid, Signal, kill_process};

use crate::common::*;

#[test]
fn a_replaced_archive_keeps_its_owner_and_its_mode() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    dir.sh("$STOOK create a.stook file && chmod 750 a.stook && { chown 12:34 a.stook || true; }")
        .ok();
    let describe =
        || (dir.stat("a.stook").uid(), dir.stat("a.stook").gid(), dir.stat("a.stook").mode());
    let before = describe();
    for command in ["create -f a.stook file", "merge -f a.stook a.stook"] {
        dir.run(command).ok();
        assert_eq!(describe(), before);
    }
}

#[test]
fn a_name_for_an_open_descriptor_is_written_to() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    let expected = [b"kept".into(), dir.run("create - file").ok().stdout].concat();
    dir.sh("ln -s /dev/stdout link").ok();
    for output in ["/dev/stdout file >>", "link file >>", "/dev/fd/3 file 3>>"] {
        dir.write("out", "kept");
        dir.sh(&format!("$STOOK create -f {output} out")).ok();
        assert!(dir.read("out") == expected, "{output}");
    }
}

#[test]
fn an_input_in_the_place_of_the_archive_is_not_offered_for_replacing() {
    let dir = Sandbox::new();
    ["a.txt", "b.txt"].iter().for_each(|name| dir.write(name, name));
    dir.run("create part b.txt").ok();
    for command in
        ["create a.txt b.txt", "add a.txt b.txt", "merge a.txt part", "convert part a.txt"]
    {
        assert!(
            !dir.run(command).fails("did you forget the archive's name").stderr.contains("force")
        );
    }
    dir.run("create part b.txt").fails("--force");
}

#[test]
fn a_name_gets_the_format_that_it_promises_or_none() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    dir.run("create part file").ok();
    for command in
        ["create a.RAR file", "add a.7z file", "merge a.tar.lz part", "convert part a.huf"]
    {
        dir.run(command).exits(2).says("stook does not write");
    }
    assert_eq!(dir.names(""), ["file", "part"]);
    dir.sh("$STOOK create -F stook a.rar file && $STOOK add a.rar file && $STOOK test a.rar").ok();
}

#[test]
fn adds_that_run_at_once_lose_nothing() {
    let dir = Sandbox::new();
    (0..6).for_each(|n| dir.write(n.to_string(), prose(n, 2 << 20)));
    let adds: Vec<_> =
        (0..6).map(|n| dir.command(&format!("add -f a.stook {n}")).start()).collect();
    let succeeded = adds.into_iter().map(|add| add.output().status.success());
    let added: Vec<_> = (0..)
        .zip(succeeded)
        .filter(|(_, is_added)| *is_added)
        .map(|(n, _)| format!("{n}"))
        .collect();
    let mut listed = dir.run("list a.stook").ok().lines();
    listed.sort();
    assert_eq!(listed, added);
}

#[test]
#[cfg(target_os = "linux")]
fn every_fatal_signal_is_caught_unless_it_is_ignored() {
    let dir = Sandbox::new();
    let input = noise(1, 1 << 20);
    for (signal, name) in [
        (Signal::INT, "INT"),
        (Signal::HUP, "HUP"),
        (Signal::USR1, "USR1"),
        (Signal::ALARM, "ALRM"),
    ] {
        for trap in ["-", "''"] {
            let script = format!("trap {trap} {name}; exec $STOOK compress -qf -F Z -o out");
            let mut child = dir.shell(&script).start();
            // Once it has taken this much, it is at work.
            child.stdin.as_mut().unwrap().write_all(&input).unwrap();
            kill_process(Pid::from_child(&child), signal).unwrap();
            if trap == "-" {
                let mut said = String::new();
                child.stderr.take().unwrap().read_to_string(&mut said).unwrap();
                assert_eq!(said, "stook: interrupted\n");
            }
            let expected = (trap == "-").then_some(signal.as_raw());
            assert_eq!(child.wait().unwrap().signal(), expected, "{script}");
        }
    }
}
