//! What people bring with them from tar and zip, and what stook tells them.

use crate::common::*;

#[test]
fn a_habit_gets_the_right_command() {
    let dir = Sandbox::new();
    dir.write("d/file", "text");
    dir.run("create d").ok();
    dir.run("create e.zip d").ok();
    for (typed, code, hint) in [
        ("czf a.tgz d", 2, "stook create a.tgz d"),
        ("-xf d.stook", 2, "stook extract d.stook"),
        ("create a.tar.zst d -19", 2, "stook create a.tar.zst d --level 19"),
        ("extract d.stook -o out", 2, "stook extract d.stook -C out"),
        ("extract d.stook -d out", 2, "stook extract d.stook -C out"),
        ("d.stook", 2, "stook extract d.stook"),
        ("extract d.stook e.zip", 1, "stook extract --each"),
        ("test d.stook e.zip", 2, "stook test --each"),
    ] {
        dir.run(typed).exits(code).says(hint);
    }
    dir.pipe(b"d\nd/file \n", "create - -T -").exits(3).says("'d/file '").says("with a space");
    dir.pipe(b"caf\xE9\n", "create - -T -").exits(1).says("encoding");
}

#[test]
fn the_options_of_tar_work() {
    let dir = Sandbox::new();
    ["d/keep", "d/drop.o", "d/sub/deep"].iter().for_each(|name| dir.write(name, name));
    dir.write("globs", "*.o\nsub\n");
    let listed = |args: &str| dir.pipe(&dir.run(args).ok().stdout, "list -").ok().lines();
    assert_eq!(listed("create - d --exclude-from globs"), ["d", "d/keep"]);
    assert_eq!(listed("create - d d/sub --no-recursion"), ["d", "d/sub"]);
    #[cfg(target_os = "linux")]
    {
        dir.sh("mkdir m && ln -s /proc/sys/kernel/random m/other").ok();
        assert_eq!(listed("create - m -L --one-file-system"), ["m", "m/other"]);
    }
    dir.run("create a.jar d").ok();
    assert!(dir.read("a.jar").starts_with(b"PK"));
    assert_eq!(dir.run("list a.jar --exclude sub --exclude *.o").ok().lines(), ["d", "d/keep"]);

    dir.run("create a.tar d --numeric-owner").ok();
    assert!(dir.run("list --json a.tar").ok().text().contains(r#""user":null"#));
    dir.write("out/d/keep", "mine");
    dir.run("extract a.tar -C out --skip-existing").ok().says("2 files");
    assert_eq!(dir.read("out/d/keep"), b"mine");
}

#[test]
fn the_summary_counts_only_what_was_done() {
    let dir = Sandbox::new();
    (0..200).for_each(|n| dir.write(format!("d/{n}"), "0123456789"));
    dir.run("create d").ok().says("200 files, 2.00 kB").says("ratio");
    dir.run("add -u d.stook d").ok().says("up to date");
    dir.run("test d.stook").ok().says("; OK");
    let part = dir.run("extract d.stook d/7 -C out").ok().says("1 file, 10 B");
    assert!(!part.stderr.contains("ratio"));

    let again =
        dir.run("extract d.stook").exits(3).says("0 files, 0 B").says("195 more like these");
    assert_eq!(again.stderr.lines().count(), 7);
    assert_eq!(dir.run("extract -v d.stook").exits(3).stderr.matches("skipped: ").count(), 200);
}

#[test]
fn help_and_tables_show_what_applies_and_fit() {
    let dir = Sandbox::new();
    assert!(!dir.run("list --help").ok().text().contains("--threads"));
    assert!(!dir.run("create --help").ok().text().contains("--max-output"));
    assert!(dir.run("man").ok().text().contains(r"\-\-strip\-components\fR \fI<N>"));
    dir.write("text", prose(1, 50_000));
    let table = dir.run("bench text --time 0").ok().lines();
    assert!(table.iter().all(|line| line.chars().count() <= 80), "{table:#?}");
    dir.run("bench text --plot plot.png").exits(2).says(".svg");
}

#[test]
fn a_hint_is_a_command_that_works() {
    let dir = Sandbox::new();
    dir.write("d/file", "text");
    dir.run("create d").ok();
    dir.run("list -0 d.stook").exits(2).says("try: stook list --print0 d.stook");
    for typed in ["cat --at -1 d.stook d/file", "create b.stook d -10", "test d.stook -3"] {
        assert!(!dir.run(typed).exits(2).stderr.contains("try: stook"), "{typed}");
    }
    dir.run("create b.stook d -0").exits(2).says("--files-from");
    dir.run("compress -F zip d").exits(2).says("stook create -F zip");
    dir.run("explain -F huffman d/file").exits(2).says("-F huf");
    for archive in ["a.zip", "a.tar.gz"] {
        dir.run(&format!("create {archive} d -c deflate:12")).ok().says("levels end at 9");
    }
}

#[test]
fn members_come_from_a_list_and_go_to_one() {
    let dir = Sandbox::new();
    ["d/a", "d/b", "d/c"].iter().for_each(|name| dir.write(name, name));
    let created = dir.run("create d --json").ok().text();
    assert!(
        created.starts_with(r#"{"files":3,"original_bytes":9,"#)
            && created.contains(r#""skipped":0"#)
    );
    dir.run("create - d --json").exits(2);
    let names = dir.run("list d.stook d/a d/c --print0").ok().stdout;
    assert_eq!(names, b"d/a\0d/c\0");
    assert!(
        dir.pipe(&names, "extract d.stook -0 -T - -C out --json")
            .ok()
            .text()
            .contains(r#""files":2"#)
    );
    assert_eq!(dir.names("out/d"), ["a", "c"]);
    assert_eq!(dir.pipe(b"d/b\r\n", "cat d.stook d/a -T -").ok().text(), "d/ad/b");
    for command in ["extract", "delete"] {
        dir.pipe(b"\n", &format!("{command} d.stook -T -")).exits(2).says("names no member");
    }
    dir.pipe(b"d/b\n", "delete d.stook -T -").ok().says("1 member deleted");
    dir.write("globs", "a \t\n");
    assert_eq!(
        dir.pipe(&dir.run("create - d -X globs").ok().stdout, "list -").ok().lines(),
        ["d", "d/b", "d/c"]
    );
}

#[test]
fn several_files_are_compressed_and_keep_their_times() {
    let dir = Sandbox::new();
    for (name, seconds) in [("a", 1_000_000_000), ("b", 1_200_000_000)] {
        dir.write(name, prose(1, 1000));
        dir.set_time(name, seconds, 0);
    }
    let times = |names: [&str; 2]| names.map(|name| dir.stat(name).modified().unwrap());
    let first = times(["a", "b"]);
    dir.run("compress -F gzip a missing b").exits(1).says("1 of 3 files failed");
    dir.run("compress -F zstd a b -o c").exits(2);
    dir.run("compress -f -F gz a a.gz").exits(2).says("is one itself");
    ["a", "b"].iter().for_each(|name| dir.write(name, "changed"));
    dir.run("decompress -f a.gz b.gz").ok().says("2 files");
    assert!(
        times(["a.gz", "b.gz"]) == first
            && times(["a", "b"]) == first
            && dir.read("b") == prose(1, 1000)
    );
}

#[test]
fn the_first_screen_of_help_has_the_everyday_commands() {
    let dir = Sandbox::new();
    let screen = dir.run("--help").ok().lines()[..23].join("\n");
    assert!(
        ["create, c", "extract, x", "list, l", "Examples"]
            .iter()
            .all(|words| screen.contains(words))
    );
    assert!(dir.run("create -h").ok().text().contains("\nCompression:\n"));
}
