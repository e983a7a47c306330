//! The released program, which `.ci/run` builds, on today's archives.

use crate::common::*;

const RELEASED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/released/target/debug/stook");

#[test]
#[ignore = "needs the released program"]
fn it_reads_an_archive_that_has_parity() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.sh("$STOOK create a.stook t -c lzw --parity 5 && $STOOK add a.stook t/text").ok();
    dir.write("large", noise(1, 1 << 20).repeat(130));
    dir.run("create large.stook large -c store --parity 1").ok();
    dir.sh(&format!("{RELEASED} test large.stook && {RELEASED} test - < large.stook")).ok();
    for (out, source) in [("from-file", "a.stook"), ("from-pipe", "- < a.stook")] {
        dir.sh(&format!("{RELEASED} test {source} && {RELEASED} extract -C {out} {source}")).ok();
        dir.assert_same("t", &format!("{out}/t"));
    }
}

#[test]
#[ignore = "needs the released program"]
fn it_refuses_what_it_cannot_read_as_newer() {
    let dir = Sandbox::new();
    dir.write("t/kept", prose(1, 5000));
    dir.write("t/gone", prose(2, 5000));
    for script in [
        "$STOOK create a.stook t",
        "$STOOK create a.stook t -c lzw && $STOOK delete a.stook t/gone",
        "$STOOK create a.stook t -c lzw && cp t/kept copy && $STOOK add --dedup a.stook copy",
    ] {
        dir.sh(&format!("rm -rf a.stook out; mkdir out; {script}")).ok();
        for command in
            ["test a.stook", "extract a.stook -C out", "extract --salvage a.stook -C out"]
        {
            dir.sh(&format!("{RELEASED} {command}")).exits(1).says("newer stook");
            assert!(dir.files("out").is_empty(), "{script}: {command}");
        }
        dir.sh(&format!("{RELEASED} extract - -C piped -f < a.stook")).exits(1).says("newer stook");
    }
}
