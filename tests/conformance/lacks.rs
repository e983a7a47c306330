//! Systems that lack something: `fsync`, hard links, threads or memory. stook goes on without it if it can.

use std::os::unix::fs::MetadataExt;

use crate::common::*;

fn without(dir: &Sandbox, calls: &str, error: &str, command: &str) -> Ran {
    dir.sh(&format!(
        "strace -f -o ../log -e trace={calls} -e inject={calls}:error={error} $STOOK -q {command}"
    ))
}

#[test]
#[ignore = "needs strace"]
fn a_share_without_fsync_takes_every_output() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    for command in
        ["create a.stook file", "add a.stook file", "compact a.stook", "compress -F gz file"]
    {
        without(&dir, "fsync,fdatasync", "EOPNOTSUPP", command).ok();
    }
    assert_eq!(dir.run("cat a.stook file").ok().text(), "text");
}

#[test]
#[ignore = "needs strace and setfacl"]
fn without_hard_links_an_output_still_gets_its_name_and_permissions() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    dir.set_time("file", 1_000_000_000, 0);
    let run = |command| without(&dir, "link,linkat", "EACCES", command).ok();
    run("create a.stook file");
    assert_eq!(dir.stat("a.stook").mode() & 0o777, 0o644);
    let acl =
        dir.sh("chmod 640 a.stook && setfacl -m u:1:r a.stook && getfacl a.stook").ok().text();
    run("create -f a.stook file");
    assert_eq!(dir.sh("$STOOK test a.stook && getfacl a.stook").ok().text(), acl);
    run("compress -F gz file");
    assert_eq!(dir.stat("file.gz").mtime(), 1_000_000_000);
    assert_eq!(dir.names(""), ["a.stook", "file", "file.gz"]);
}

#[test]
#[ignore = "needs strace"]
fn without_threads_the_jobs_run_on_one() {
    let dir = Sandbox::new();
    dir.make_keys();
    dir.write("t/file", prose(1, 5 << 20));
    dir.run("create a.tar.xz t -1").ok();
    for command in [
        "create a.stook t",
        "create a.stook.age t -i one",
        "create a.tar.zst t",
        "add --sync --reread a.stook t",
        "extract a.stook -C 1",
        "extract a.tar.zst -C 2",
        "extract a.tar.xz -C 3",
    ] {
        without(&dir, "clone,clone3", "EAGAIN", &format!("{command} -j4")).ok();
    }
    ["1/t", "2/t", "3/t"].iter().for_each(|out| assert_eq!(dir.files(out), dir.files("t")));
    without(&dir, "clone,clone3", "EAGAIN", "create b.tar.xz t").fails("cannot start a thread");
}

#[test]
#[ignore = "needs Linux's limit on address space"]
fn running_out_of_memory_is_a_message_and_leaves_no_file() {
    let dir = Sandbox::new();
    dir.write("file", noise(1, 1 << 20).repeat(60));
    let mut failures = 0;
    for megabytes in (100..=1000).step_by(100) {
        let ran =
            dir.sh(&format!("ulimit -v {megabytes}000 && $STOOK create -q -j16 a.stook file"));
        if ran.code == 0 {
            dir.sh("$STOOK test a.stook && rm a.stook").ok();
        } else {
            ran.exits(1).says("out of memory");
            failures += 1;
        }
        assert_eq!(dir.names(""), ["file"]);
    }
    assert!(failures > 0);
}

#[test]
#[ignore = "needs strace"]
fn a_locked_part_costs_only_its_file_and_is_read_the_next_night() {
    let dir = Sandbox::new();
    dir.write("t/letter", "text");
    dir.write("t/mail", noise(1, 9 << 20));
    let_time_pass();
    let locked = |file: &str, fault: &str, command: &str| {
        let fault = format!("-e trace=read,pread64 -e inject=read,pread64:error=EAGAIN{fault}");
        dir.sh(&format!("strace -o ../log -P $PWD/t/{file} {fault} $STOOK -j1 {command}")).exits(3)
    };
    locked("mail", ":when=2", "add --sync a.stook t").says("t/mail: locked while it was read");
    assert_eq!(dir.run("diff a.stook").exits(3).lines(), ["changed t/mail (contents)"]);
    dir.sh("$STOOK add --sync a.stook t && $STOOK diff a.stook").ok();
    locked("letter", "", "create -f a.stook t").says("t/letter: skipped");
}
