//! Choosing members, and what the destination already holds.

use std::io::Write;
use std::os::unix::fs::{MetadataExt, symlink};

use crate::common::*;

const FORMATS: [&str; 3] = ["a.stook", "a.tar", "a.zip"];

fn small_archives() -> Sandbox {
    let dir = Sandbox::new();
    ["t/a.txt", "t/b.rs", "t/sub/c.txt", "t/[odd]"].iter().for_each(|name| dir.write(name, name));
    FORMATS.iter().for_each(|archive| drop(dir.run(&format!("create {archive} t")).ok()));
    dir
}

#[test]
fn members_are_names_directories_or_globs() {
    let dir = small_archives();
    for archive in FORMATS {
        let list = |members: &str| dir.run(&format!("list {archive} {members}")).ok().lines();
        assert_eq!(list("./t/sub/"), ["t/sub", "t/sub/c.txt"]);
        assert_eq!(list("*.txt t/[odd]"), ["t/[odd]", "t/a.txt", "t/sub/c.txt"]);
        assert_eq!(dir.run(&format!("cat {archive} t/b.rs t/a.txt")).ok().stdout, b"t/b.rst/a.txt");
        for command in ["list", "cat", "extract -C none"] {
            dir.run(&format!("{command} {archive} t/su")).fails("no member matches 't/su'");
        }
        dir.run(&format!(
            "extract {archive} *.txt --exclude sub --strip-components 1 -C o-{archive}"
        ))
        .ok();
        assert_eq!(dir.names(&format!("o-{archive}")), ["a.txt"]);
    }
}

#[test]
fn listings() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.run("create a.stook t").ok();
    let long = dir.sh("TZ=UTC $STOOK list -l a.stook t/text t/to-dir").ok().lines();
    assert!(
        long[0].starts_with("-rwxr-x--x ") && long[0].ends_with(" 30000 2020-09-13 12:26 t/text"),
        "{long:?}"
    );
    assert!(long[1].ends_with(" t/to-dir -> sub"));

    let objects = dir.run("list --json a.stook").ok().lines();
    let objects: Vec<serde_json::Value> =
        objects.iter().map(|line| serde_json::from_str(line).unwrap()).collect();
    let find = |path: &str| objects.iter().find(|object| object["path"] == path).unwrap();
    assert_eq!(
        (&find("t/sparse")["type"], &find("t/sparse")["size"]),
        (&"file".into(), &500_000.into())
    );
    assert_eq!(find("t/sub/second")["target"], "t/noise");
    if HOLDS_ANY_NAME {
        assert_eq!(find("t/caf\u{FFFD}")["path_bytes"], serde_json::json!(b"t/caf\xE9"));
    }
}

#[test]
fn files_that_exist_are_kept_unless_forced_and_directories_always() {
    let dir = small_archives();
    for archive in FORMATS {
        let out = format!("o-{archive}");
        ["other", "t/a.txt", "t/b.rs/inner"]
            .iter()
            .for_each(|name| dir.write(format!("{out}/{name}"), "mine"));
        dir.run(&format!("extract {archive} -C {out}"))
            .exits(3)
            .says("t/a.txt: skipped: it already exists");
        assert_eq!(dir.read(format!("{out}/t/a.txt")), b"mine");
        assert_eq!(dir.read(format!("{out}/t/sub/c.txt")), b"t/sub/c.txt");

        dir.run(&format!("extract -f {archive} -C {out}"))
            .exits(3)
            .says("t/b.rs: skipped: a directory has its name");
        assert_eq!(dir.read(format!("{out}/t/a.txt")), b"t/a.txt");
        assert_eq!(
            [dir.read(format!("{out}/other")), dir.read(format!("{out}/t/b.rs/inner"))],
            [b"mine"; 2]
        );
        assert_eq!(dir.names(&format!("{out}/t")), ["[odd]", "a.txt", "b.rs", "sub"]);
    }
}

#[test]
fn links_in_the_destination_are_never_followed() {
    let dir = small_archives();
    dir.write("outside/victim", "safe");
    let before = dir.snapshot("outside");
    for archive in FORMATS {
        let out = format!("o-{archive}");
        dir.write(format!("{out}/t/other"), "");
        symlink("../../outside", dir.path(format!("{out}/t/sub"))).unwrap();
        symlink("../../outside/victim", dir.path(format!("{out}/t/a.txt"))).unwrap();
        std::fs::hard_link(dir.path("outside/victim"), dir.path(format!("{out}/t/b.rs"))).unwrap();
        dir.run(&format!("extract -f {archive} t/sub/c.txt -C {out}"))
            .exits(3)
            .says("leads through a link");
        dir.run(&format!("extract {archive} -C {out}")).exits(3);
        dir.run(&format!("extract -f {archive} -C {out}")).ok();
        assert_eq!(dir.snapshot("outside"), before);
        assert_eq!(dir.read(format!("{out}/t/sub/c.txt")), b"t/sub/c.txt");
    }
}

#[test]
fn later_names_of_a_file_can_be_extracted_without_the_first() {
    let dir = Sandbox::new();
    dir.write("t/a", "shared");
    dir.sh("mkdir t/d && ln t/a t/d/b && ln t/a t/d/c && $STOOK create a.stook t && $STOOK create a.tar t").ok();
    for (out, source, piped) in
        [("1", "a.stook", "a.stook"), ("2", "-", "a.stook"), ("3", "a.tar", "a.tar")]
    {
        dir.pipe(&dir.read(piped), &format!("extract {source} t/d -C {out}")).ok();
        dir.assert_same("t/d", &format!("{out}/t/d"));
        assert_eq!(dir.names(&format!("{out}/t")), ["d"]);
        assert_eq!(
            dir.pipe(&dir.read(piped), &format!("cat {source} t/d/c")).ok().stdout,
            b"shared"
        );
    }
    dir.pipe(&dir.read("a.tar"), "extract - t/d -C 4")
        .exits(3)
        .says("t/d/b: skipped: its original is out of reach");

    // A file that was kept is not the archive's, and nothing is linked to it.
    dir.write("5/t/a", "mine");
    dir.run("extract a.stook -C 5").exits(3);
    assert_eq!((dir.read("5/t/d/b"), dir.stat("5/t/a").nlink()), (b"shared".into(), 1));
}

#[test]
fn read_only_directories_get_their_children_twice_over() {
    let mut dir = Sandbox::new();
    dir.make_tree();
    dir.drop_root();
    for archive in ["a.stook", "a.tar"] {
        dir.run(&format!("create {archive} t")).ok();
        for _ in 0..2 {
            dir.run(&format!("extract -fp {archive} -C out-{archive}")).ok();
            dir.assert_same("t", &format!("out-{archive}/t"));
        }
    }
}

#[test]
fn few_open_files_are_enough_for_many_threads() {
    let dir = Sandbox::new();
    (0..300)
        .step_by(stride(11))
        .for_each(|n| dir.write(format!("t/{n}/{}/file", "deep/".repeat(n % 90)), prose(1, 100)));
    // With 64 files, stook runs only five of the threads. All of them need 536.
    for (limit, archive) in [64, 536].into_iter().flat_map(|limit| FORMATS.map(|it| (limit, it))) {
        let out = format!("o-{limit}-{archive}");
        dir.sh(&format!("ulimit -n {limit} && $STOOK create -f -j64 {archive} t && $STOOK extract -j64 {archive} -C {out}")).ok();
        assert_eq!(dir.files("t"), dir.files(&format!("{out}/t")));
    }
    if cfg!(target_os = "linux") {
        let archive = dir.run("create - t").ok().stdout;
        let mut child = dir.shell("ulimit -n 536 && exec $STOOK extract -j64 - -C piped").start();
        child.stdin.as_mut().unwrap().write_all(&archive).unwrap();
        assert!(child.reaches_threads(64));
        assert!(child.output().status.success());
    }
}

#[test]
fn max_output_caps_every_format() {
    let dir = Sandbox::new();
    dir.write("zeros", vec![0; 3 << 20]);
    for format in ["stook", "lab-lzw", "lab-rle", "zip", "tar", "tar.gz", "tar.zst", "tar.Z"] {
        dir.run(&format!("create -f a zeros -F {format}")).ok();
        for command in ["extract a -C out", "test a", "cat a zeros"] {
            let ran = dir
                .run(&format!("{command} -F {format} --max-output 1M"))
                .fails("expands past --max-output");
            assert!(ran.stdout.len() <= 1 << 20 && dir.names("out").is_empty());
        }
        dir.run(&format!("test a -F {format} --max-output 3M")).ok();
    }
    for format in ["lz78", "z78", "lzwzip", "huf", "Z"] {
        dir.run(&format!("compress -f zeros -F {format} -o a")).ok();
        dir.run(&format!("decompress a -F {format} -o back --max-output 1M"))
            .fails("expands past --max-output");
        assert!(!dir.has("back"));
    }
}

#[test]
fn a_directory_with_no_member_is_private_until_the_end() {
    let dir = Sandbox::new();
    dir.write("t/secret", noise(1, 5000));
    let archive = dir.run("create - t/secret").ok().stdout;
    let mut child = dir.command("extract - -C out").start();
    let mut stdin = child.stdin.take().unwrap();
    let (most, footer) = archive.split_at(archive.len() - 1);
    stdin.write_all(most).unwrap();
    assert!(child.wait_until(|| dir.has("out/t/secret")));
    assert_eq!(dir.stat("out/t").mode() & 0o077, 0);
    stdin.write_all(footer).unwrap();
    drop(stdin);
    assert!(child.wait().unwrap().success());
    assert_eq!(dir.stat("out/t").mode(), dir.stat("t").mode());
}

#[test]
fn stripping_counts_as_tar_does_and_loses_nothing_silently() {
    let dir = Sandbox::new();
    dir.sh(
        "mkdir -p t/a/d t/b/d && echo A > t/a/x && echo B > t/b/x && ln t/a/x t/z && mv t/z t/b/z",
    )
    .ok();
    dir.run("create a.stook t").ok();
    dir.run("extract a.stook --strip-components 2 -C kept")
        .exits(3)
        .says("x: skipped: it already exists");
    dir.run("extract a.stook --strip-components 2 -C forced -f").ok();
    assert_eq!(
        ["kept/x", "kept/z", "forced/x", "forced/z"].map(|name| dir.read(name)),
        [b"A\n", b"A\n", b"B\n", b"A\n"]
    );

    let mut header = tar::Header::new_old();
    header.as_old_mut().name[..5].copy_from_slice(b"./a/x");
    header.set_cksum();
    dir.pipe(
        &[header.as_bytes(), &[0; 1024][..]].concat(),
        "extract - --strip-components 1 -C dot",
    )
    .ok();
    assert!(dir.has("dot/a/x"));
}

#[test]
fn a_name_that_looks_like_a_glob_can_be_meant() {
    let dir = Sandbox::new();
    ["t/[id]", "t/i"].iter().for_each(|name| dir.write(name, name));
    dir.run("create a.stook t").ok();
    assert_eq!(dir.run("cat a.stook t/[id]").ok().stdout, b"t/[id]");
    assert_eq!(dir.run("cat a.stook t/[ij]").ok().stdout, b"t/i");
    dir.run("extract a.stook --exclude [id] -C out").ok();
    assert!(!dir.has("out/t/[id]"));
}
