//! `--each`.

use crate::common::*;

#[test]
fn each_input_gets_an_archive_and_one_failure_stops_no_other() {
    let dir = Sandbox::new();
    ["a/1", "b/1", "c/1"].iter().for_each(|name| dir.write(name, name));
    dir.write("b.zip", "in the way");
    dir.run("create --each -F zip a b c").exits(1).says("b.zip: already").says("1 of 3");
    assert_eq!(dir.run("list c.zip").ok().lines(), ["c", "c/1"]);
    dir.run("test --each a.zip b.zip c.zip").exits(1).says("a.zip: OK").says("c.zip: OK");
    dir.run("extract --each a.zip b.zip c.zip -C out").exits(1).says("b.zip: ");
    assert_eq!(dir.names("out"), ["a", "c"]);
}

#[test]
fn an_archive_with_several_names_at_its_top_gets_a_directory() {
    let dir = Sandbox::new();
    ["one/file", "x", "y"].iter().for_each(|name| dir.write(name, name));
    dir.sh(
        "$STOOK create tidy.tgz one && $STOOK create loose.tar.gz x y && $STOOK compress -F xz x",
    )
    .ok();
    dir.run("extract --each tidy.tgz loose.tar.gz x.xz -C out").ok().says("4 files");
    assert_eq!(dir.names("out"), ["loose", "one", "x"]);
    assert_eq!(dir.names("out/loose"), ["x", "y"]);
}

#[test]
fn archives_with_the_same_top_are_kept_apart_and_messages_name_them() {
    let dir = Sandbox::new();
    for side in ["left", "right"] {
        dir.write("package/file", side);
        dir.run(&format!("create {side}.tgz package")).ok();
    }
    dir.run("extract --each left.tgz right.tgz -C out").ok();
    assert_eq!(
        [dir.read("out/left/package/file"), dir.read("out/right/package/file")],
        [&b"left"[..], b"right"]
    );
    dir.run("extract --each left.tgz right.tgz -C out")
        .exits(3)
        .says("right.tgz: package/file: skipped");
    dir.sh("mkdir outside again && ln -s ../outside again/left").ok();
    dir.run("extract --each left.tgz right.tgz -C again").exits(1).says("left.tgz: its directory");
    assert!(dir.names("outside").is_empty() && dir.has("again/right/package/file"));
}

#[test]
fn random_batches_stay_inside_and_lose_no_file() {
    for seed in 0..seeds(15, 60) {
        let dir = Sandbox::new();
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut archives = Vec::new();
        let mut expected = Vec::new();
        dir.write("outside/victim", "safe");
        let before = dir.snapshot("outside");
        for number in 0..rng.usize(2..6) {
            let archive = format!(
                "{number}/{}.{}",
                rng.char('a'..='c'),
                ["tar", "zip", "stook"][rng.usize(..3)]
            );
            let tops: Vec<_> = ["a", "b", "c", "a.2"]
                .into_iter()
                .filter(|_| rng.u8(..3) == 0)
                .chain(["a"])
                .collect();
            for top in &tops[..tops.len().min(rng.usize(1..3))] {
                let path = format!("{number}/t/{top}");
                let text = format!("{archive} {top}");
                dir.sh(&format!("mkdir -p {number}/t")).ok();
                match rng.u8(..3) {
                    _ if dir.has(&path) => {}
                    0 => std::os::unix::fs::symlink(dir.path("outside"), dir.path(&path)).unwrap(),
                    kind => dir.write(
                        path + ["", "/victim"][usize::from(kind - 1)],
                        expected.push_mut(text),
                    ),
                }
            }
            dir.run(&format!("create {archive} -C {number}/t .")).ok();
            archives.push(archive);
        }
        dir.run(&format!("extract --each -f -C out {}", archives.join(" "))).ok();
        let files = walk(&dir.path("out")).filter(|entry| entry.file_type().is_file());
        let mut found: Vec<_> =
            files.map(|entry| std::fs::read_to_string(entry.path()).unwrap()).collect();
        found.sort();
        expected.sort();
        assert_eq!((found, dir.snapshot("outside")), (expected, before), "seed {seed}");
    }
}
