//! The main jobs, with nothing that needs Unix, so that they are tried on every system.

use std::fs;

use stook::{Builder, CreateOptions};

use crate::common::*;

fn with_tree() -> Sandbox {
    let dir = Sandbox::new();
    (0..30).for_each(|n| dir.write(format!("t/small/{n}"), prose(n, 2000)));
    dir.write("t/large", [prose(1, 4_500_000), noise(2, 100_000)].concat());
    dir.write("t/sub/é木", b"\r\n\x1A\n\0");
    dir.write("t/read-only", "kept");
    for entry in walk(&dir.path("t")) {
        dir.set_time(entry.path(), 1_600_000_000, 0);
        dir.chmod(
            entry.path().to_str().unwrap(),
            if entry.path().is_dir() { 0o755 } else { 0o644 },
        );
    }
    dir.chmod("t/read-only", 0o444);
    dir
}

/// An archive of files whose contents are their names.
pub fn archive_of(dir: &Sandbox, archive: &str, names: &[&str]) {
    let mut builder = Builder::new(dir.path(archive), &CreateOptions::default()).unwrap();
    names.iter().for_each(|name| builder.append_bytes(name, name.as_bytes()).unwrap());
    builder.finish().unwrap();
}

#[test]
fn each_format_goes_both_ways_by_file_and_by_pipe() {
    let dir = with_tree();
    for format in ["stook", "zip", "tar", "tar.zst"] {
        dir.run(&format!("create a.{format} t -j3")).ok();
        let piped = dir.run(&format!("create - t -F {format}")).ok().stdout;
        for source in [&format!("a.{format}"), "-"] {
            dir.pipe(&piped, &format!("extract {source} -f -j3 -C {format}")).ok();
            dir.assert_same("t", &format!("{format}/t"));
            dir.pipe(&piped, &format!("diff {source}")).ok();
        }
    }
    assert_eq!(dir.run("list a.stook t/sub").ok().lines(), ["t/sub", "t/sub/é木"]);
}

#[test]
fn hard_links_stay_one_file() {
    let dir = Sandbox::new();
    dir.write("t/a", "old");
    fs::hard_link(dir.path("t/a"), dir.path("t/b")).unwrap();
    dir.run("create t").ok();
    dir.run("extract t.stook -C out").ok();
    dir.write("out/t/a", "new");
    assert_eq!(dir.read("out/t/b"), b"new");
}

#[test]
fn a_backup_is_synced_mended_and_compacted() {
    for keys in ["", "-i one"] {
        let dir = with_tree();
        dir.make_keys();
        let run = |args: &str| dir.run(&format!("{args} {keys}")).ok();
        run("add --sync a t --parity 10");
        run("add --sync a t").says("up to date");
        // Neither the size nor the time shows this change.
        let_time_pass();
        dir.write("t/small/1", prose(99, 2000));
        dir.set_time("t/small/1", 1_600_000_000, 0);
        fs::remove_dir_all(dir.path("t/sub")).unwrap();
        run("add --sync a t").says("2 deleted");
        assert!(
            run("cat a t/small/1").stdout == prose(99, 2000)
                && run("cat a t/small/1 --at 1").stdout == prose(1, 2000)
        );

        let mut damaged = dir.read("a");
        damaged[100_000..100_500].fill(0);
        dir.write("a", damaged);
        run("repair a").says("repaired");
        dir.pipe(&dir.read("a"), &format!("extract - -C piped {keys}")).ok();
        dir.assert_same("t", "piped/t");
        run("compact a");
        run("diff a");
        assert_eq!(dir.names(""), ["a", "both", "one", "one.pub", "piped", "t", "two", "two.pub"]);
    }
}

#[test]
fn names_that_differ_by_case_or_accents_never_replace_each_other_in_silence() {
    let dir = Sandbox::new();
    let names =
        ["d/README", "d/readme", "D/Readme", "caf\u{E9}", "cafe\u{301}", "\u{C9}", "\u{E9}"];
    archive_of(&dir, "a.stook", &names);
    let archive = dir.read("a.stook");
    for (index, args) in
        ["a.stook", "a.stook -f", "- -f", "a.stook --skip-existing"].iter().enumerate()
    {
        let ran = dir.pipe(&archive, &format!("extract {args} -C {index}"));
        let lost =
            names.iter().filter(|name| dir.read(format!("{index}/{name}")) != name.as_bytes());
        let lost = Vec::from_iter(lost);
        assert!(
            lost.iter().all(|name| ran.stderr.contains(&format!("{name}: skipped"))),
            "{args}: {}",
            ran.stderr
        );
        assert_eq!(ran.code, if lost.is_empty() { 0 } else { 3 }, "{args}");
        assert!(!cfg!(windows) || lost.len() >= 3);
    }
}

/// A link whose original is not extracted is made last of all.
#[test]
fn a_late_link_does_not_replace_its_twin_in_silence() {
    let dir = Sandbox::new();
    dir.write("one/first", "linked");
    fs::hard_link(dir.path("one/first"), dir.path("one/name")).unwrap();
    dir.write("two/NAME", "later");
    dir.run("create a.stook -C one .").ok();
    dir.run("add a.stook -C two .").ok();
    let ran = dir.run("extract a.stook -f --exclude first -C out");
    assert_eq!(dir.read("out/NAME"), b"later");
    assert!(dir.read("out/name") == b"linked" || ran.exits(3).stderr.contains("name: skipped"));
}

/// With `--reproducible`, every system writes these bytes. The checksums change only when an
/// encoder does.
#[test]
fn every_system_writes_the_same_bytes() {
    let dir = with_tree();
    let expected: [(&str, u64); 8] = [
        ("sheaf", 0x04931CD1481F264C),
        ("sheaf:2", 0xF6B705387A9A3405),
        ("sheaf --solid", 0x0C4911233A60A82F),
        ("lzw", 0x4FCA471D9E8F9E5A),
        ("lz78", 0x6385524656018FFF),
        ("lzw-trained", 0x10968D0905EA3667),
        ("huffman", 0xA686E8E51AFAB01B),
        ("rle", 0x07DB9BA7456E8989),
    ];
    let found = expected.map(|(codec, _)| {
        let archive =
            dir.run(&format!("create - t --reproducible --no-xattrs -c {codec}")).ok().stdout;
        (codec, twox_hash::XxHash3_64::oneshot(&archive))
    });
    assert_eq!(found, expected);
}
