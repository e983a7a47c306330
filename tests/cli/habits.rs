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
        ("d -7", 2, "stook create d -7"),
        ("create a.stook -T -", 2, "standard input: the list names no file"),
        ("extract d.stook -j many", 2, "give a whole number"),
        ("compress d/file -F Z -b wide", 2, "number of bits"),
        ("d.stook", 2, "stook extract d.stook"),
        ("extract d.stook e.zip", 1, "stook extract --each"),
        ("test d.stook e.zip", 2, "stook test --each"),
    ] {
        dir.run(typed).exits(code).says(hint);
    }
    dir.pipe(b"d\nd/file \n", "create - -T -").exits(3).says("'d/file '").says("with a space");
    dir.pipe(b"caf\xE9\n", "create - -T -").exits(1).says("encoding");
    dir.pipe(b"d\nd/file\n", "create - -0 -T -").exits(1).says("leave out -0");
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

#[test]
fn the_short_help_fits_a_screen_and_names_every_command() {
    let dir = Sandbox::new();
    let short = dir.run("-h").ok().lines();
    assert!(short.len() < 24, "{short:#?}");
    assert!(["create", "history", "bench"].iter().all(|name| short.concat().contains(name)));
    let long = finish(dir.command("--help").env("COLUMNS", "80"), b"").ok().lines();
    assert!(short.iter().chain(&long).all(|line| line.chars().count() <= 80), "{long:#?}");
    assert!(!dir.run("add --help").ok().text().contains("zip"));
    assert!(!dir.run("create --help").ok().text().contains("the archive's,"));
}

#[test]
fn force_replaces_an_archive_and_not_a_forgotten_input() {
    let dir = Sandbox::new();
    dir.write("a.txt", "the only copy");
    dir.write("b.txt", "other");
    dir.run("create b.stook b.txt").ok();
    dir.run("create talk.pptx b.txt -F zip").ok();
    for command in ["create -f a.txt b.txt", "create -f talk.pptx b.txt", "merge -f a.txt b.stook"]
    {
        dir.run(command).fails("did you forget");
    }
    assert_eq!(dir.read("a.txt"), b"the only copy");
    dir.write("empty.tmp", "");
    dir.write("no-extension", "junk");
    dir.write("junk.stook", "junk");
    dir.write("old.bak", [&[0; 100], &dir.read("b.stook")[100..]].concat());
    for args in ["empty.tmp", "no-extension", "junk.stook", "old.bak", "a.txt -F stook", "a.txt"] {
        dir.run(&format!("create -f {args} b.txt")).ok();
    }
}

#[test]
fn a_name_may_spell_out_its_compressor() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    for (name, magic) in [("a.tar.gzip", &b"\x1F\x8B"[..]), ("a.tar.bzip2", b"BZh")] {
        dir.run(&format!("create {name} file")).ok();
        assert!(dir.read(name).starts_with(magic));
    }
    dir.run("create a.tar.lzip file").exits(2).says("does not write");
}

#[cfg(unix)]
#[test]
fn a_closed_pipe_hides_no_failure() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    let tar = dir.run("create - file -F tar --reproducible").ok().stdout;
    dir.write("cut.tar", &tar[..1024]);
    dir.write("broken.tar", [&tar[..1024], &[7; 512]].concat());
    for (args, code) in [
        ("add --json a.stook file absent", 3),
        ("add --dry-run a.stook file absent", 3),
        ("list cut.tar", 3),
        ("list broken.tar", 1),
        ("list a.stook", 0),
        ("cat a.stook file", 0),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = dir.command(args).stdout(writer).start().output().status;
        assert_eq!(status.code(), Some(code), "{args}");
    }
}

#[cfg(unix)]
#[test]
fn skipping_what_exists_needs_no_right_to_write() {
    let mut dir = Sandbox::new();
    dir.write("cache/file", "text");
    dir.sh("ln cache/file cache/hard && ln -s file cache/soft && chmod 555 cache").ok();
    dir.run("create cache").ok();
    dir.drop_root();
    assert_eq!(dir.run("extract -q --skip-existing cache.stook").ok().stderr, "");
}
