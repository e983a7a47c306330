//! Tests that need system tools: injected faults, ACLs, a terminal, and a cluster.

use crate::common::*;
use crate::with_samples;

/// Makes each call of each kind fail in turn, and also kills the process at each.
#[test]
#[ignore = "needs strace"]
fn a_fault_at_any_system_call_leaves_the_old_file_or_the_new() {
    let dir = Sandbox::new();
    dir.write("t/a", prose(1, 300_000));
    dir.write("t/b", vec![7; 5 << 20]);
    dir.run("create new.stook t").ok();
    for (command, outputs) in [
        ("create -j1 --reproducible -f out/a t", &["a"][..]),
        ("compress -F Z -f t/a -o out/a", &["a"]),
        ("extract -j1 -f new.stook --strip-components 1 -C out", &["a", "b"]),
    ] {
        dir.sh(&format!("rm -rf out && mkdir out && $STOOK {command}")).ok();
        let new: Vec<_> = outputs.iter().map(|name| dir.read(format!("out/{name}"))).collect();
        let mut injected = 0;
        for call in
            ["write", "pwrite64", "read", "pread64", "fsync", "ftruncate", "linkat", "renameat"]
        {
            for fault in ["error=EIO", "signal=KILL", "signal=TERM"] {
                for nth in 1.. {
                    dir.sh("rm -rf out").ok();
                    outputs.iter().for_each(|name| dir.write(format!("out/{name}"), "old"));
                    let ran = dir.sh(&format!("strace -o log -e trace={call} -e inject={call}:{fault}:when={nth} $STOOK -q {command}"));
                    let log = String::from_utf8(dir.read("log")).unwrap();
                    for (name, new) in outputs.iter().zip(&new) {
                        let found = dir.read(format!("out/{name}"));
                        assert!(
                            found == *new || (found == b"old" && ran.code != 0),
                            "{command}: {call} {fault} {nth}"
                        );
                    }
                    assert!(
                        fault == "signal=KILL" || dir.names("out") == outputs,
                        "{command}: {call} {fault} {nth}"
                    );
                    if log.lines().filter(|line| line.starts_with(call)).count() < nth {
                        break;
                    }
                    injected += 1;
                }
            }
        }
        assert!(injected > 20, "{command}");
    }
}

#[test]
#[ignore = "needs setfacl"]
fn acls_round_trip() {
    let dir = Sandbox::new();
    dir.write("t/file", "text");
    dir.sh("setfacl -m u:1234:rw t/file && setfacl -d -m g:99:rx t && $STOOK create - t | $STOOK extract - -C out").ok();
    let acls = dir.sh("getfacl -R t").ok().text();
    assert!(acls.contains("user:1234:rw-") && acls == dir.sh("cd out && getfacl -R t").ok().text());
}

#[test]
#[ignore = "needs script, from util-linux"]
fn a_terminal_gets_no_raw_bytes() {
    let dir = Sandbox::new();
    dir.write("t/\x1B[31m", "");
    dir.run("create a.stook t").ok();
    let on_terminal =
        |command: &str| dir.sh(&format!("TERM=xterm script -qec \"{command}\" /dev/null"));
    assert!(on_terminal("$STOOK list a.stook").ok().text().contains(r"t/\u{1b}[31m"));
    assert!(on_terminal("$STOOK create - t").exits(2).text().contains("not written to a terminal"));
    let has_colour = |env: &str| {
        on_terminal(&format!("env -u NO_COLOR {env} $STOOK --help")).ok().stdout.contains(&0x1B)
    };
    assert!(has_colour("") && !has_colour("NO_COLOR=1"));
}

#[test]
#[ignore = "needs the samples"]
fn the_corpora_round_trip_with_every_codec() {
    let dir = with_samples();
    for codec in codecs() {
        dir.sh(&format!("$STOOK create - -C s corpora -c {codec} | $STOOK extract - -C {codec}"))
            .ok();
        dir.assert_same("s/corpora", &format!("{codec}/corpora"));
    }
}

#[test]
#[ignore = "needs the samples and Dask"]
fn shards_survive_a_killed_worker() {
    let dir = with_samples();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/conformance/cluster.sh");
    dir.sh(&format!("bash {script} $STOOK s/corpora")).ok();
    assert_eq!(dir.files("s/corpora"), dir.files("out"));
}
