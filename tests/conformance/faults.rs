//! System calls that fail, and rights that are missing. Each has the result in `docs/reliability.md`.

use crate::common::*;

fn inject(dir: &Sandbox, calls: &str, fault: &str, command: &str) -> Ran {
    dir.sh(&format!(
        "strace -o ../log -e trace={calls} -e inject={calls}:error={fault} $STOOK -q -j1 {command}"
    ))
}

#[test]
#[ignore = "needs strace and root"]
fn what_cannot_be_made_or_set_is_named_and_costs_no_contents() {
    let dir = Sandbox::new();
    ["t/file", "t/last"].iter().for_each(|name| dir.write(name, name));
    dir.sh("cd t && mkfifo a-fifo && ln -s file a-link && ln file hard && chown 1:1 file && chmod 4755 file
        setfattr -n user.a -v b file && $STOOK create ../a.stook .")
        .ok();
    for (calls, fault, words) in [
        ("mknodat", "EIO", "a-fifo: skipped"),
        ("symlinkat", "ENOSYS", "a-link: skipped"),
        ("linkat", "EPERM", "hard: hard link not restored"),
        ("fchown", "EPERM", "file: owner not restored"),
        ("fchmod", "EOPNOTSUPP", "file: mode not restored"),
        ("fsetxattr", "ENOSPC", "file: attribute user.a not restored"),
        ("utimensat", "EPERM", "file: time not restored"),
    ] {
        dir.sh("rm -rf out").ok();
        inject(&dir, calls, fault, "extract a.stook -C out").exits(3).says(words);
        assert_eq!(
            ["file", "hard", "last"].map(|name| dir.read(format!("out/{name}"))),
            [b"t/file", b"t/file", b"t/last"]
        );
        assert!(dir.names("out").iter().all(|name| dir.has(&format!("t/{name}"))));
    }
    inject(&dir, "pwrite64", "EFBIG:when=1", "extract a.stook file last -C small")
        .exits(3)
        .says("file: skipped: File too large");
    assert_eq!(dir.names("small"), ["last"]);
    inject(&dir, "flistxattr", "EIO", "create b.stook t")
        .exits(3)
        .says("t/file: extended attributes not stored");

    dir.sh(
        "setpriv --bounding-set=-all,+chown --inh-caps=-all $STOOK extract a.stook file -C weak",
    )
    .exits(3);
    assert_eq!(dir.read("weak/file"), b"t/file");
}

#[test]
#[ignore = "needs strace"]
fn a_failed_sync_or_close_is_an_error_and_the_old_file_stays() {
    let dir = Sandbox::new();
    dir.write("file", "new");
    dir.run("create a.stook file").ok();
    let old = dir.read("a.stook");
    inject(&dir, "fsync", "EIO", "create -f a.stook file -c store")
        .fails("a.stook: Input/output error");
    inject(&dir, "fdatasync", "EIO", "add a.stook file").fails("a.stook: Input/output error");
    assert!(dir.read("a.stook") == old);

    for (command, output, was) in [
        ("extract -f a.stook -C out", "out/file", Some("old")),
        ("extract a.stook -C out", "out/file", None),
        ("create -f out/b.stook file", "out/b.stook", Some("old")),
        ("create - file > out/b.stook", "out/b.stook", Some("")),
        ("list a.stook > out/b.stook", "out/b.stook", Some("")),
    ] {
        let prepare = || {
            dir.sh("rm -rf out; mkdir out").ok();
            was.inspect(|was| dir.write(output, was));
        };
        // Which of all the closes is the first of the output?
        prepare();
        dir.sh(&format!("strace -y -o ../log -e trace=close $STOOK -q -j1 {command}")).ok();
        let log = String::from_utf8(dir.read("../log")).unwrap();
        let nth = 1 + log.lines().position(|line| line.contains("/out/")).unwrap();
        prepare();
        inject(&dir, "close", &format!("EDQUOT:when={nth}"), command).fails("quota exceeded");
        assert!(was != Some("old") || dir.read(output) == b"old", "{command}");
        assert_eq!(dir.has(output), was.is_some(), "{command}");
    }
}

#[test]
#[ignore = "needs strace"]
fn a_read_that_fails_costs_its_file_unless_an_archive_would_be_replaced() {
    let dir = Sandbox::new();
    ["t/a", "t/b"].iter().for_each(|name| dir.write(name, name));
    let failing =
        "strace -o ../log -P $PWD/t/a -e trace=read -e inject=read:error=EIO $STOOK -q -j1";
    dir.sh(&format!("{failing} create a.stook t")).exits(3).says("t/a: skipped: Input/output");
    let old = dir.read("a.stook");
    dir.sh(&format!("{failing} create -f a.stook t")).fails("t/a: Input/output");
    dir.sh(&format!("{failing} create part t --shard 1/1 --part-of a.stook"))
        .fails("t/a: Input/output");
    assert!(dir.read("a.stook") == old && dir.run("list a.stook").lines() == ["t", "t/b"]);
}

#[test]
#[ignore = "needs strace"]
fn a_block_that_cannot_be_read_is_damage() {
    let dir = Sandbox::new();
    ["t/a", "t/b"].iter().zip(1..).for_each(|(name, seed)| dir.write(name, noise(seed, 50_000)));
    dir.run("create a.stook t").ok();
    let trace = "strace -o ../log -P $PWD/a.stook -e trace=pread64";
    dir.sh(&format!("{trace} $STOOK test -j1 a.stook")).ok();
    // The bundle is read last. That read fails, and so does the second of its blocks.
    let nth = String::from_utf8(dir.read("../log")).unwrap().matches("pread64").count();
    let fault = format!("-e inject=pread64:error=EIO:when={nth}..{}+2", nth + 2);
    dir.sh(&format!("{trace} {fault} $STOOK extract -j1 --salvage a.stook -C out"))
        .fails("t/a: damaged");
    assert_eq!(dir.names("out/t"), ["b"]);
}

#[test]
#[ignore = "needs setfacl and root"]
fn acls_are_kept_by_a_replaced_archive_and_do_not_lock_attributes_out() {
    let mut dir = Sandbox::new();
    dir.write("file", "text");
    dir.sh("setfattr -n user.a -v b file && setfacl -m u:1:r file && chmod 444 file && $STOOK create a.stook file").ok();
    let acl = dir.sh("setfacl -m u:1:rw a.stook && getfacl a.stook").ok().text();
    assert_eq!(dir.sh("$STOOK create -f a.stook file && getfacl a.stook").ok().text(), acl);
    dir.drop_root();
    dir.sh("$STOOK extract a.stook -C out && getfattr -n user.a out/file").ok();
}

#[test]
#[ignore = "needs setfattr and root"]
fn attributes_are_read_without_proc() {
    let dir = Sandbox::new();
    dir.sh(r#"mkdir -p jail/d && setfattr -n user.a -v b jail/d && cp $STOOK jail
        cp --parents -L $(ldd $STOOK | grep -o '/[^ ]*') jail && chroot jail /stook create a.stook d
        $STOOK extract jail/a.stook && getfattr -n user.a d"#)
        .ok();
}

#[test]
#[ignore = "needs Linux's limit on address space"]
fn lack_of_memory_in_a_library_is_an_error_message() {
    let dir = Sandbox::new();
    dir.write("file", prose(1, 8 << 20));
    for args in ["a.stook --solid", "a.tar.zst"] {
        dir.sh(&format!("ulimit -v 130000 && $STOOK create -j1 {args} file -c zstd:22"))
            .fails("out of memory");
    }
}

#[test]
#[ignore = "needs Dask, setpriv and root"]
fn the_cluster_script_has_the_safeguards_of_create() {
    let dir = Sandbox::new();
    ["t/a", "t/b"].iter().for_each(|name| dir.write(name, name));
    // The shards are made by another user, who shares nothing by default.
    dir.write("other-user", r#"#!/bin/sh
        case "$*" in *--shard*) umask 077; exec setpriv --reuid 1 --regid 1 --clear-groups ../stook "$@" ;; esac
        exec ../stook "$@""#);
    dir.sh("cp $STOOK .. && chmod 755 .. other-user && $STOOK create t/all.stook t").ok();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/cluster.py");
    let cluster = |args: &str| {
        dir.sh(&format!(
            "SOURCE_DATE_EPOCH=86400 python3 -B {script} --stook ./other-user --shards 2 {args}"
        ))
    };
    cluster("t/a t/b").exits(1).says("did you forget");
    cluster("a.rar t").exits(2);
    cluster("-f t/all.stook t --reproducible").ok();
    let listing = dir.sh("TZ=UTC $STOOK list -l t/all.stook").ok().text();
    assert!(
        listing.lines().count() == 3 && listing.matches("1970-01-02").count() == 3,
        "{listing}"
    );
    let old = dir.read("t/all.stook");
    dir.sh("chmod 600 t/a t/b").ok();
    cluster("-f t/all.stook t").exits(1).says("kept as it was");
    assert!(dir.read("t/all.stook") == old && dir.names("t") == ["a", "all.stook", "b"]);
}

#[test]
#[ignore = "needs strace"]
fn every_name_of_a_file_that_cannot_be_read_is_skipped() {
    let dir = Sandbox::new();
    dir.write("t/first", "an earlier file");
    dir.sh(
        "$STOOK add --sync a.stook t && rm t/first && echo new > t/first && ln t/first t/second",
    )
    .ok();
    dir.sh("strace -f -o ../log -P \"$PWD/t/first\" -P \"$PWD/t/second\" -e trace=read,pread64 \
        -e inject=read,pread64:error=EIO $STOOK add --sync a.stook t")
        .exits(3)
        .says("t/first: skipped")
        .says("t/second: skipped");
    assert_eq!(dir.run("cat a.stook t/first").ok().text(), "an earlier file");
    dir.run("cat a.stook t/second").exits(1);
}
