//! `info` and `diff`.

use std::os::unix::fs::FileExt;

use serde_json::{Value, json};

use crate::common::*;

#[test]
fn info_counts_the_current_members() {
    let dir = Sandbox::new();
    dir.write("t/a", prose(1, 3000));
    dir.sh("ln t/a t/b && $STOOK add a.stook t --solid && echo new > t/c").ok();
    dir.sh("$STOOK add a.stook t -c zstd:9 && $STOOK create a.zip t && $STOOK create a.tgz t").ok();
    for (name, expected) in [
        ("a.stook", json!(["stook", ["sheaf", "zstd:9"], true, 2, 3, 1, 3004])),
        ("a.zip", json!(["zip", ["deflate", "store"], false, 1, 3, 1, 6004])),
        ("a.tgz", json!(["tar.gz", ["deflate"], true, 1, 3, 1, 3004])),
    ] {
        for source in [name, "-"] {
            let ran = dir.pipe(&dir.read(name), &format!("info --json {source}")).ok();
            let info: Value = serde_json::from_slice(&ran.stdout).unwrap();
            let keys =
                ["format", "codecs", "solid", "versions", "files", "directories", "original_bytes"];
            assert_eq!(json!(keys.map(|key| &info[key])), expected);
            assert_eq!(info["archive_bytes"], dir.stat(name).len());
        }
    }
    assert!(dir.run("info a.stook").ok().lines().contains(&"versions     2".into()));
}

#[test]
fn diff_finds_nothing_in_the_tree_that_an_archive_was_made_from() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.write("t/large", prose(1, 5 << 20));
    for args in ["a.stook", "b.stook --dedup --solid --reproducible", "a.tar", "a.tgz"] {
        dir.run(&format!("create {args} t")).ok();
        let archive = args.split(' ').next().unwrap();
        assert_eq!(dir.run(&format!("diff {archive}")).ok().text(), "");
        assert_eq!(dir.pipe(&dir.read(archive), "diff -").ok().text(), "");
    }
    dir.run("create a.zip t").exits(3);
    assert_eq!(dir.run("diff a.zip").exits(3).lines(), ["extra t/fifo"]);
}

#[test]
fn diff_names_every_kind_of_difference() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.write("t/large", prose(1, 5 << 20));
    dir.run("create a.stook t").ok();
    // One byte each, with the size and the time as they were. The second is in a hole.
    for (name, offset) in [("t/large", 3 << 20), ("t/sparse", 400_000)] {
        let file = std::fs::File::options().write(true).open(dir.path(name)).unwrap();
        let time = file.metadata().unwrap().modified().unwrap();
        file.write_all_at(b"!", offset).and_then(|()| file.set_modified(time)).unwrap();
    }
    dir.sh("rm t/fifo t/dangling && ln -s other t/dangling && rmdir t/hollow && touch t/hollow
        mkdir t/new && touch t/new/file && chmod 600 t/text && echo more >> t/sub/twin
        cp -p t/noise copy && mv copy t/sub/second")
        .ok();
    let expected = [
        "changed t/dangling (target, time)",
        "missing t/fifo",
        "changed t/hollow (type)",
        "changed t/large (contents)",
        "extra t/new",
        "extra t/new/file",
        "changed t/sparse (contents)",
        "changed t/sub/second (hard link)",
        "changed t/sub/twin (size, time)",
        "changed t/text (mode)",
    ];
    assert_eq!(dir.run("diff a.stook").exits(3).lines(), expected);
    assert_eq!(dir.run("diff a.stook t/sub").exits(3).lines(), expected[7..9]);
    let object: Value =
        serde_json::from_slice(&dir.run("diff --json a.stook t/text").exits(3).stdout).unwrap();
    assert_eq!(object, json!({"path": "t/text", "status": "changed", "differences": ["mode"]}));
}

#[test]
fn names_beside_the_members_are_extra_only_if_the_whole_directory_was_archived() {
    let dir = Sandbox::new();
    dir.write("t/a", "a");
    dir.sh("$STOOK create t/whole.stook -C t . && $STOOK create part.stook -C t a").ok();
    dir.write("t/b", "b");
    assert_eq!(dir.run("diff t/whole.stook -C t").exits(3).lines(), ["extra b"]);
    dir.run("diff part.stook -C t").ok();
}

#[test]
fn a_damaged_archive_never_passes_for_the_tree() {
    let dir = Sandbox::new();
    dir.write("file", noise(1, 5000));
    let mut archive = dir.run("create - file").ok().stdout;
    archive[2000] ^= 1;
    dir.pipe(&archive, "diff -").fails("file: damaged");
}
