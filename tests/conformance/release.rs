//! The released programs, which `.ci/run` builds, on today's archives.

use crate::common::*;
use crate::encryption::converse;

const FIRST: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/released/stook-24766ee");
/// The one that has brought sheaf, parity, history and encryption.
const SECOND: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/released/stook-4cb2c73");
/// The one that has brought primers and chunks.
const THIRD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/released/stook-bbf19da");

#[test]
#[ignore = "needs the released program"]
fn it_extracts_what_todays_sheaf_writes() {
    let dir = Sandbox::new();
    dir.make_tree();
    for n in 0..200 {
        dir.write(format!("t/small/{n}"), [noise(1, 800), prose(n, n as usize * 90)].concat());
    }
    dir.write("t/mixed", [prose(1, 3 << 20), noise(2, 1 << 20), prose(1, 1 << 20)].concat());
    for options in ["", "--solid", "-c sheaf:2", "-c sheaf:2 --solid"] {
        dir.sh(&format!("rm -rf out && $STOOK create -f a.stook t {options}")).ok();
        dir.sh(&format!("{THIRD} extract a.stook -C out")).ok();
        dir.assert_same("t", "out/t");
    }
}

#[test]
#[ignore = "needs the released program"]
fn it_reads_an_archive_that_has_parity() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.sh("$STOOK create a.stook t -c lzw --parity 5 && $STOOK add a.stook t/text").ok();
    dir.write("large", noise(1, 1 << 20).repeat(130));
    dir.run("create large.stook large -c store --parity 1").ok();
    dir.sh(&format!("{FIRST} test large.stook && {FIRST} test - < large.stook")).ok();
    for (out, source) in [("from-file", "a.stook"), ("from-pipe", "- < a.stook")] {
        dir.sh(&format!("{FIRST} test {source} && {FIRST} extract -C {out} {source}")).ok();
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
            dir.sh(&format!("{FIRST} {command}")).exits(1).says("newer stook");
            assert!(dir.files("out").is_empty(), "{script}: {command}");
        }
        dir.sh(&format!("{FIRST} extract - -C piped -f < a.stook")).exits(1).says("newer stook");
    }
}

#[test]
#[ignore = "needs the released program"]
fn they_read_levels_up_to_4_and_refuse_the_new_codecs_as_newer() {
    let dir = Sandbox::new();
    dir.make_kinds("t");
    for released in [FIRST, SECOND, THIRD] {
        dir.sh(&format!("$STOOK create - t -4 | {released} extract -f - -C old")).ok();
        dir.assert_same("t", "old/t");
        for flags in ["-5", "-7", "-9", "-c bwt", "-c lzma"] {
            dir.run(&format!("create -f a.stook t {flags}")).ok();
            for command in ["test a.stook", "extract a.stook -C out", "extract - -C out < a.stook"]
            {
                dir.sh(&format!("mkdir -p out && {released} {command}"))
                    .exits(1)
                    .says("newer stook");
                assert!(dir.files("out").is_empty(), "{flags}: {command}");
            }
        }
    }
}

#[test]
#[ignore = "needs the released program"]
fn their_archives_can_be_synced_and_references_are_refused_as_newer() {
    for released in [FIRST, SECOND] {
        let dir = Sandbox::new();
        let mut large = noise(1, 5 << 20);
        dir.make_tree();
        dir.write("t/large", &large);
        dir.sh(&format!(
            "{released} create a.stook t && echo new > t/new && {released} add -u a.stook t"
        ))
        .ok();
        dir.run("add --sync a.stook t").ok().says("up to date");

        // It skips stamps, hashes and marks, and can add after them.
        dir.sh("echo newer > t/new && $STOOK add --sync a.stook t && echo newest > t/new").ok();
        dir.sh(&format!("{released} add -u a.stook t && {released} test a.stook && {released} extract - -C old < a.stook")).ok();
        dir.assert_same("t", "old/t");

        let before = dir.stat("a.stook").len();
        large.insert(100, 0);
        dir.write("t/large", large);
        dir.sh("$STOOK add --sync a.stook t && $STOOK test a.stook && $STOOK diff a.stook").ok();
        assert!(dir.stat("a.stook").len() < before + 100_000);
        for command in [
            "list a.stook",
            "test a.stook",
            "extract a.stook -C out",
            "extract - -C piped < a.stook",
        ] {
            dir.sh(&format!("{released} {command}")).exits(1).says("newer stook");
        }
    }
}

#[test]
#[ignore = "needs the released program"]
fn a_primer_is_refused_as_newer_and_a_bundle_with_none_is_read() {
    let dir = Sandbox::new();
    (0..100).for_each(|n| dir.write(format!("t/{n}"), [noise(1, 800), prose(n, 300)].concat()));
    dir.sh(&format!("$STOOK create a.stook t && {SECOND} extract a.stook -C out"))
        .exits(1)
        .says("newer stook");
    assert!(!dir.has("out/t"));
    dir.sh(&format!(
        "$STOOK create - t/1 t/2 | {SECOND} test - && $STOOK create - t --solid | {SECOND} test -"
    ))
    .ok();
}

#[test]
#[ignore = "needs the released program and script"]
fn a_passphrase_that_it_misread_still_opens_its_archive() {
    let dir = Sandbox::new();
    dir.write("word", "\u{FEFF}sesame\r\n");
    dir.sh(&format!("{SECOND} create a.age word --passphrase-file word")).ok();
    dir.run("test a.age --passphrase-file word").ok().says("misread");
    let create = format!("{SECOND} create b.age word --passphrase");
    let typed = "a\tb\x1B[Dc";
    assert_eq!(converse(&dir, &create, &[("Passphrase: ", typed), ("again: ", typed)]).0, 0);
    let (code, shown) =
        converse(&dir, "$STOOK test b.age --passphrase", &[("Passphrase: ", typed)]);
    assert!(code == 0 && shown.contains("misread"), "{shown}");
}
