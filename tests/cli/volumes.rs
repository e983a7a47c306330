//! Archives that are cut into numbered files.

use crate::common::*;

fn split(dir: &Sandbox, name: &str, len: usize) -> usize {
    let whole = dir.read(name);
    std::fs::remove_file(dir.path(name)).unwrap();
    for (volume, number) in whole.chunks(len).zip(1..) {
        dir.write(format!("{name}.{number:03}"), volume);
    }
    whole.len().div_ceil(len)
}

fn with_tree() -> Sandbox {
    let dir = Sandbox::new();
    dir.write("t/a", noise(1, 9 * 512));
    dir.write("t/b", prose(2, 30_000));
    dir
}

#[test]
fn every_format_is_read_from_its_first_volume() {
    let dir = with_tree();
    dir.make_keys();
    for name in ["a.stook", "a.zip", "a.tar", "a.tar.zst", "a.tar.xz", "b.stook.age"] {
        let key = if name.ends_with("age") { "-i one" } else { "" };
        dir.run(&format!("create {name} t {key}")).ok();
        // In the tar, a volume then starts with a member's header.
        let count = split(&dir, name, 512);
        dir.run(&format!("extract {name}.001 -C out-{name} {key}")).ok();
        assert_eq!(dir.files("t"), dir.files(&format!("out-{name}/t")), "{name}");
        dir.run(&format!("list {name}.002 {key}")).fails("name the first");
        std::fs::remove_file(dir.path(format!("{name}.{:03}", count / 2))).unwrap();
        assert_ne!(dir.run(&format!("test {name}.001 {key}")).says("is missing").code, 0, "{name}");
    }
}

#[test]
fn a_compressed_file_is_joined_and_a_plain_one_is_not() {
    let dir = with_tree();
    dir.run("compress t/b -o b.gz").ok();
    split(&dir, "b.gz", 1000);
    dir.run("decompress b.gz.001").ok();
    assert!(dir.read("b") == dir.read("t/b"));
    let packed = dir.run("compress -F gz b.gz.001 -o -").ok().stdout;
    assert!(dir.pipe(&packed, "decompress").ok().stdout == dir.read("b.gz.001"));
}

#[test]
fn numbered_archives_that_are_each_whole_stay_apart() {
    let dir = with_tree();
    for format in ["stook", "zip", "tar", "tar.gz"] {
        dir.run(&format!("create -F {format} {format}.001 t/a")).ok();
        dir.run(&format!("create -F {format} {format}.002 t/b")).ok();
        assert_eq!(dir.run(&format!("list {format}.001")).ok().says("by itself").lines(), ["t/a"]);
        assert_eq!(dir.run(&format!("list {format}.002")).ok().lines(), ["t/b"]);
    }
    dir.run("add stook.001 t/b").ok();
    for neighbour in [dir.read("tar.gz.002"), Vec::new(), noise(1, 100)] {
        for format in ["stook", "zip"] {
            dir.write(format!("{format}.002"), &neighbour);
            dir.run(&format!("test {format}.001")).ok();
        }
    }
}

#[test]
fn volumes_are_copied_but_never_changed() {
    let dir = with_tree();
    dir.run("create a.stook t/a").ok();
    let first_version = dir.read("a.stook");
    dir.run("add a.stook t/b").ok();
    // The first volume alone would pass for a whole archive.
    split(&dir, "a.stook", first_version.len());
    for command in ["add a.stook.001 t", "repair --salvage a.stook.001", "compact a.stook.001"] {
        dir.run(command).fails("join them first");
    }
    assert!(dir.read("a.stook.001") == first_version);
    for command in
        ["repair -f a.stook.001 -o a.stook.001", "convert -f a.stook.001 a.stook.002 -F stook"]
    {
        dir.run(command).exits(2).says("would replace the input");
    }
    dir.run("compact a.stook.001 -o whole.stook").ok();
    assert_eq!(dir.run("list whole.stook").ok().lines(), ["t/a", "t/b"]);
}

#[test]
fn a_gap_is_never_taken_for_the_end() {
    let dir = with_tree();
    dir.run("compress -F Z t/b -o b.Z").ok();
    dir.run("create a.stook t/a").ok();
    let first_len = dir.read("a.stook").len();
    dir.run("add a.stook t/b -c store").ok();
    for (name, len) in [("b.Z", 1000), ("a.stook", first_len + 100)] {
        split(&dir, name, len);
        std::fs::remove_file(dir.path(format!("{name}.002"))).unwrap();
    }
    dir.run("decompress b.Z.001").exits(3).says("b.Z.002 is missing");
    dir.run("repair a.stook.001").fails("several volumes");
    dir.run("compact a.stook.001 -o c.stook").fails("a.stook.002 is missing");
}

#[test]
fn volumes_may_be_counted_from_zero() {
    let dir = with_tree();
    let whole = dir.run("create - .").ok().stdout;
    whole.chunks(3000).zip(0..).for_each(|(volume, n)| dir.write(format!("a.{n:03}"), volume));
    dir.run("diff a.000").ok();
    dir.run("list a.001").fails("name the first, a.000");
}
