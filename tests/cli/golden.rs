//! Archives that every later version must open. A file in `tests/golden` is never made again.
//!
//! To add one, add a row below and run this test with `STOOK_NEW_GOLDEN=1`. The trees that the
//! rows are made from must not change either: a new feature gets a new tree.

use std::io::{Seek, SeekFrom, Write};
use std::path::Path;

use crate::common::*;

/// A name, the tree, and a script that writes `a.stook` from it.
const GOLDEN: &[(&str, &str, &str)] = &[
    ("lzw", "t", "$STOOK create a.stook t -c lzw"),
    ("lzw-9", "t", "$STOOK create a.stook t -c lzw:9 --dedup"),
    ("lz78", "t", "$STOOK create a.stook t -c lz78 --dedup"),
    ("lz78-20-solid", "t", "$STOOK create a.stook t -c lz78:20 --solid"),
    ("huffman", "t", "$STOOK create a.stook t -c huffman --dedup"),
    ("rle", "t", "$STOOK create a.stook t -c rle --dedup"),
    ("store", "t", "$STOOK create a.stook t -c store --dedup"),
    ("zstd", "t", "$STOOK create a.stook t -c zstd"),
    ("lz4", "t", "$STOOK create a.stook t -c lz4 --dedup"),
    ("deflate-solid", "t", "$STOOK create a.stook t -c deflate --solid --dedup"),
    ("lzw-trained", "small", "$STOOK create a.stook small -c lzw-trained"),
    ("lzw-pieces", "large", "$STOOK create a.stook large -c lzw"),
    ("sheaf", "t", "$STOOK create a.stook t -c sheaf --dedup"),
    ("sheaf-2-solid", "t", "$STOOK create a.stook t -c sheaf:2 --solid"),
    ("sheaf-shared", "small", "$STOOK create a.stook small -c sheaf"),
    ("sheaf-pieces", "large", "$STOOK create a.stook large -c sheaf"),
    ("sheaf-sections", "large", "$STOOK create a.stook large -c sheaf:2 --solid"),
    ("masked-xattr", "nested", "$STOOK create a.stook nested -c store"),
    (
        "added",
        "t",
        "mkdir -p o/t && echo old > o/t/text && $STOOK add a.stook -C o t && $STOOK add -u a.stook t -c zstd",
    ),
    (
        "merged",
        "t",
        "for k in 1 2; do $STOOK create $k t -c zstd --shard $k/2; done && $STOOK merge a.stook 1 2",
    ),
    ("parity", "t", "$STOOK create a.stook t --parity 20 --dedup"),
    // It has deletions, times, and copies of what was deleted.
    (
        "synced",
        "t",
        "mv t old && $STOOK add --sync a.stook old && mv old t && $STOOK delete a.stook old && $STOOK add --sync a.stook t",
    ),
    // It has references, with and without holes, and stamps, hashes and marks.
    (
        "chunks",
        "edited",
        "mkdir -p o/edited && head -c 250000 edited/file | tail -c 200000 > o/edited/old && $STOOK add --sync a.stook -C o edited && $STOOK add --sync a.stook edited",
    ),
    ("sheaf-primer", "licensed", "$STOOK create a.stook licensed"),
    ("sheaf-2-primer", "licensed", "$STOOK create a.stook licensed -c sheaf:2"),
    // Each version records its settings.
    (
        "settings",
        "small",
        "$STOOK create a.stook small/1 -c lzw:12 && $STOOK add --sync a.stook small --solid",
    ),
    ("bwt", "kinds", "$STOOK create a.stook kinds -c bwt"),
    // It has two lanes, many chains, and repeats.
    ("bwt-lanes", "counter", "$STOOK create a.stook counter -c bwt"),
    ("lzma", "kinds", "$STOOK create a.stook kinds -c lzma --solid"),
    ("level-3", "small", "$STOOK create a.stook small -3"),
    // Each has all three filters.
    ("level-5", "kinds", "$STOOK create a.stook kinds -5"),
    ("level-7", "kinds", "$STOOK create a.stook kinds -7"),
    ("level-9", "kinds", "$STOOK create a.stook kinds -9"),
];

fn make(dir: &Sandbox, tree: &str) {
    match tree {
        #[cfg(unix)]
        "t" => return dir.make_tree(),
        "small" => (0..100).for_each(|n| dir.write(format!("small/{n}"), prose(n, 400))),
        "large" => dir.write("large/file", [vec![0; 4 << 20], prose(1, 1000)].concat()),
        "kinds" => dir.make_kinds("kinds"),
        "counter" => {
            let lines = String::from_iter((0..60_000).map(|n| format!("this is line {n:05}\n")));
            dir.write("counter/file", [lines.as_bytes(), &prose(1, 500).repeat(9)].concat());
        }
        "licensed" => {
            for (n, len) in (0..40).map(|n| n * n).chain([5000, 30_000]).enumerate() {
                dir.write(format!("licensed/{n}"), [prose(99, 700), prose(n as u64, len)].concat());
            }
            dir.write("licensed/large", prose(1, 1000).repeat(300));
        }
        "edited" => {
            dir.write("edited/file", [prose(1, 300_000), prose(1, 200_000)].concat());
            let mut sparse = std::fs::File::create(dir.path("edited/sparse")).unwrap();
            sparse
                .seek(SeekFrom::Start(1 << 20))
                .and_then(|_| sparse.write_all(&dir.read("edited/file")))
                .unwrap();
        }
        _ => dir.write("nested/file", b"a marker: \xF5sheaf\xC1\x00"),
    }
    #[cfg(target_os = "linux")]
    if tree == "nested" {
        rustix::fs::setxattr(
            dir.path("nested/file"),
            "user.note",
            b"kept",
            rustix::fs::XattrFlags::empty(),
        )
        .unwrap();
    }
    for name in dir.snapshot(tree).keys().map(|name| Path::new(tree).join(name)) {
        dir.chmod(name.to_str().unwrap(), 0o755);
        dir.set_time(name, 1_600_000_000, 0);
    }
}

#[test]
fn golden_archives_restore_their_trees() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden");
    for (name, tree, _script) in GOLDEN.iter().filter(|(_, tree, _)| cfg!(unix) || *tree != "t") {
        let dir = Sandbox::new();
        let path = folder.join(format!("v1-{name}.stook"));
        make(&dir, tree);
        #[cfg(unix)]
        if std::env::var_os("STOOK_NEW_GOLDEN").is_some() && !path.exists() {
            dir.sh(_script).ok();
            std::fs::write(&path, dir.read("a.stook")).unwrap();
        }
        let archive = std::fs::read(&path).unwrap();
        dir.write("golden.stook", &archive);
        for (out, source) in [("from-file", "golden.stook"), ("from-pipe", "-")] {
            dir.pipe(&archive, &format!("test {source}")).ok();
            let exclude = if HOLDS_ANY_NAME { "" } else { "--exclude caf?" };
            dir.pipe(&archive, &format!("extract {source} -C {out} {exclude}")).ok();
            dir.assert_same(tree, &format!("{out}/{tree}"));
        }
        #[cfg(target_os = "linux")]
        if *tree == "nested" {
            assert_eq!(
                rustix::fs::getxattr(dir.path("from-file/nested/file"), "user.note", &mut [0; 9]),
                Ok(4)
            );
        }
    }
    assert_eq!(folder.read_dir().unwrap().count(), GOLDEN.len() + 1);
}

fn golden(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden").join(name)).unwrap()
}

#[test]
fn golden_parity_still_mends() {
    let dir = Sandbox::new();
    let whole = golden("v1-parity.stook");
    dir.write("a.stook", [&[0; 1000], &whole[1000..]].concat());
    dir.run("repair a.stook").ok();
    assert!(dir.read("a.stook") == whole);
}

#[test]
fn a_golden_encrypted_archive_opens() {
    let dir = Sandbox::new();
    dir.make_keys();
    dir.write("a.age", golden("v1-encrypted.stook.age"));
    assert_eq!(dir.run("cat a.age note -i one").ok().text(), "for one only\n");
}

#[cfg(unix)]
#[test]
fn golden_archives_can_be_synced_and_compacted() {
    for (name, tree, _) in GOLDEN.iter().step_by(stride(3)) {
        let dir = Sandbox::new();
        make(&dir, tree);
        dir.write("a.stook", golden(&format!("v1-{name}.stook")));
        let before = dir.stat("a.stook").len();
        dir.sh(&format!("mv {tree} moved && $STOOK add --sync a.stook moved --parity 0")).ok();
        let dictionaries = frames_of_kind(&dir.read("a.stook")[..], 3)
            .into_iter()
            .filter(|frame| frame.start as u64 >= before);
        let growth = dir.stat("a.stook").len()
            - before
            - dictionaries.map(|frame| frame.len() as u64).sum::<u64>();
        assert!(growth < 8000, "{name}: {growth}");
        dir.sh("$STOOK diff a.stook moved && $STOOK compact a.stook --keep 2 && $STOOK diff a.stook moved").ok();
    }
}

#[test]
fn a_released_archive_has_its_versions() {
    let dir = Sandbox::new();
    dir.write("a.stook", golden("v1-added.stook"));
    assert_eq!(dir.run("history --json a.stook").ok().lines().len(), 2);
    assert_eq!(dir.run("cat a.stook t/text --at 1").ok().text(), "old\n");
}

/// The tree `t` has names, links and a FIFO that Windows cannot hold.
#[cfg(windows)]
#[test]
fn golden_archives_from_unix_give_all_that_windows_can_hold() {
    for (name, ..) in GOLDEN.iter().filter(|(_, tree, _)| *tree == "t") {
        let dir = Sandbox::new();
        let archive = golden(&format!("v1-{name}.stook"));
        dir.write("a.stook", &archive);
        dir.run("test a.stook").ok();
        for (source, out) in [("a.stook", "from-file"), ("-", "from-pipe")] {
            let ran = dir.pipe(&archive, &format!("extract {source} -C {out}")).exits(3);
            ran.says(r"t/caf\xe9").says(r"t/line\nfeed").says(r"t/back\slash").says("t/fifo");
            let read = |name: &str| dir.read(format!("{out}/t/{name}"));
            assert!(read("text") == prose(1, 30_000) && read("sub/twin") == prose(1, 30_000));
            assert!(
                read("sub/second") == noise(2, 700) && read("\u{6728}") == "t/\u{6728}".as_bytes()
            );
            assert!(read("sparse") == [&[0; 200_000][..], b"middle", &[0; 299_994]].concat());
            assert!(dir.stat(&format!("{out}/t/empty")).permissions().readonly());
        }
    }
}
