//! What goes into an archive, and that it comes out the same.

use std::os::unix::fs::{FileExt, MetadataExt, symlink};

use crate::common::*;

#[test]
fn every_codec_round_trips_every_kind_of_member() {
    let dir = Sandbox::new();
    dir.make_tree();
    for codec in codecs() {
        for (number, flags) in ["", "--solid --dedup"].iter().enumerate() {
            dir.run(&format!("create -f a.stook t -c {codec} {flags}")).ok().says("ratio");
            dir.run(&format!("extract a.stook -C {codec}{number}")).ok();
            dir.assert_same("t", &format!("{codec}{number}/t"));
        }
    }
}

#[test]
fn the_bytes_do_not_depend_on_threads_or_on_a_pipe() {
    let dir = Sandbox::new();
    dir.write("t/large", prose(1, 9 << 20));
    dir.write("t/large-twin", prose(1, 9 << 20));
    (0..40).for_each(|n| dir.write(format!("t/small/{n}"), prose(n % 30, 200_000)));
    for flags in ["", "-c lzw-trained", "--dedup --solid -c lz4"].iter().step_by(stride(2)) {
        dir.run(&format!("create -f -j1 a.stook t {flags}")).ok();
        for threads in [2, 8] {
            let piped = dir.run(&format!("create -j{threads} - t {flags}")).ok().stdout;
            assert!(piped == dir.read("a.stook"), "{flags}");
        }
        dir.pipe(&dir.read("a.stook"), "extract -f - -C out").ok();
        dir.assert_same("t", "out/t");
    }
}

#[test]
fn random_data_grows_by_less_than_a_thousandth() {
    let dir = Sandbox::new();
    dir.write("random", noise(1, 3 << 20));
    for codec in codecs() {
        let len = dir.run(&format!("create - random -c {codec}")).ok().stdout.len();
        assert!(len < (3 << 20) + 3000, "{codec}: {len}");
    }
}

#[test]
fn a_dictionary_is_stored_only_where_it_pays() {
    let dir = Sandbox::new();
    (0..300).for_each(|n| dir.write(format!("t/{n}"), prose(n, 1000)));
    let archive = |input, codec| dir.run(&format!("create - {input} -c {codec}")).ok().stdout;
    let bundle = |archive: Vec<u8>| archive[..frames_of_kind(&archive, 1)[0].end].to_vec();
    assert_eq!(bundle(archive("t/0", "lzw-trained")), bundle(archive("t/0", "lzw")));
    assert!(archive("t", "lzw-trained").len() < archive("t", "lzw").len() * 2 / 3);
}

#[test]
fn names_are_as_typed_and_nothing_is_stored_twice() {
    let dir = Sandbox::new();
    ["a/x", "a/z", "b/y"].iter().for_each(|name| dir.write(name, name));
    let names = |args: &str| {
        dir.pipe(&dir.run(&format!("create - {args}")).ok().stdout, "list -").ok().lines()
    };
    assert_eq!(names("a/x b/y"), ["a/x", "b/y"]);
    assert_eq!(names("a a/x ./a/"), ["a", "a/x", "a/z"]);
    assert_eq!(names("a/z a"), ["a/z", "a", "a/x"]);
    assert_eq!(names("-C a . ../b"), ["x", "z", "b", "b/y"]);
    let absolute = dir.path("b/y").display().to_string();
    assert_eq!(names(&absolute), [&absolute[1..]]);
    symlink("a", dir.path("link")).unwrap();
    for inputs in ["link link/", "link link/x", "link/x link"] {
        let archive = dir.run(&format!("create - {inputs}")).exits(3).says("another input").stdout;
        dir.pipe(&archive, &format!("extract - -C out{}", inputs.replace([' ', '/'], "-"))).ok();
    }
    dir.write("b/a/x", "another");
    dir.run("create - -C b a/x ../a/x")
        .exits(3)
        .says("../a/x: skipped: another input has the same name");
}

#[test]
fn exclusions_and_lists() {
    let dir = Sandbox::new();
    ["t/a.o", "t/a.c", "t/build/x", "t/sub/build/y", "t/sub/b.o", "t/builder"]
        .iter()
        .for_each(|name| dir.write(name, ""));
    let names = |input: &[u8], args: &str| {
        dir.pipe(&dir.pipe(input, &format!("create - {args}")).ok().stdout, "list -").ok().lines()
    };
    assert_eq!(
        names(b"", "t --exclude *.o --exclude build/"),
        ["t", "t/a.c", "t/builder", "t/sub"]
    );
    assert_eq!(names(b"\xEF\xBB\xBFt/a.c\r\n\r\nt/a.o\r\n", "-T -"), ["t/a.c", "t/a.o"]);
    assert_eq!(names(b"a.c\0a.o\0", "-0 -T - -C t"), ["a.c", "a.o"]);
    assert_eq!(names(b"", "-C t build sub/build --exclude ./build"), ["sub/build", "sub/build/y"]);
    dir.run("create - t --exclude [").exits(2).says("--exclude '['");
}

#[test]
fn gitignore_rules_apply_from_the_top_of_the_repository() {
    let dir = Sandbox::new();
    dir.write("r/.gitignore", "*.log\n/top\nlogs/\n");
    dir.write("r/a/.gitignore", "!keep.log\nlocal\n");
    for name in [
        ".git/logs/HEAD",
        "top",
        "a/top",
        "a/keep.log",
        "a/x.log",
        "a/local",
        "b/local",
        "b/logs/y",
    ] {
        dir.write(format!("r/{name}"), "");
    }
    dir.run("create --gitignore all.stook -C r .").ok();
    let expected =
        ".git .git/logs .git/logs/HEAD .gitignore a a/.gitignore a/keep.log a/top b b/local";
    assert_eq!(dir.run("list all.stook").ok().lines().join(" "), expected);
    dir.run("create --gitignore part.stook r/b").ok();
    assert_eq!(dir.run("list part.stook").ok().lines(), ["r/b", "r/b/local"]);
}

#[test]
fn an_archive_inside_the_tree_is_left_out() {
    let dir = Sandbox::new();
    dir.write("t/file", "text");
    for archive in ["t/a.stook", "t/a.tar", "t/a.zip"] {
        for _ in 0..2 {
            dir.run(&format!("create -f {archive} t")).ok();
            assert_eq!(dir.run(&format!("list {archive}")).ok().lines(), ["t", "t/file"]);
        }
        std::fs::remove_file(dir.path(archive)).unwrap();
    }
    dir.sh("$STOOK create - t > t/piped && $STOOK add t/piped t").ok();
    assert_eq!(dir.run("list t/piped").ok().lines(), ["t", "t/file"]);
}

#[test]
fn following_links_reports_loops_and_dangling_ones() {
    let dir = Sandbox::new();
    dir.write("elsewhere/file", "text");
    dir.write("t/plain", "");
    for (target, link) in [("../elsewhere", "t/dir"), (".", "t/loop"), ("nowhere", "t/dangling")] {
        symlink(target, dir.path(link)).unwrap();
    }
    dir.run("create -L a.stook t")
        .exits(3)
        .says("t/loop: skipped: its links form a loop")
        .says("t/dangling: skipped");
    assert_eq!(dir.run("cat a.stook t/dir/file").ok().stdout, b"text");
}

#[test]
fn what_cannot_be_read_is_named_and_the_rest_is_archived() {
    let mut dir = Sandbox::new();
    ["t/open", "t/secret", "t/closed/inner"].iter().for_each(|name| dir.write(name, name));
    std::fs::hard_link(dir.path("t/secret"), dir.path("t/secret-too")).unwrap();
    dir.chmod("t/secret", 0);
    dir.chmod("t/closed", 0);
    dir.drop_root();
    for archive in ["a.stook", "a.tar", "a.zip"] {
        let ran = dir
            .run(&format!("create {archive} t missing"))
            .exits(3)
            .says("missing: skipped: No such file");
        ran.says("t/secret: skipped: Permission denied")
            .says("t/secret-too: skipped")
            .says("t/closed: skipped");
        assert_eq!(dir.run(&format!("list {archive}")).ok().lines(), ["t", "t/closed", "t/open"]);
    }
    dir.run("create -f a.stook t/secret").exits(1).says("kept as it was");
    dir.run("create -f t/open t/open").exits(2).says("would replace its own input");
    assert_eq!(dir.run("cat a.stook t/open").ok().stdout, dir.read("t/open"));
    dir.run("create b.stook missing").fails("missing: No such file");
    assert!(!dir.has("b.stook"));
}

#[test]
fn a_socket_is_skipped_with_a_note() {
    let dir = Sandbox::new();
    dir.write("t/file", "");
    let _socket = std::os::unix::net::UnixListener::bind(dir.path("t/socket")).unwrap();
    dir.run("create a.stook t").ok().says("t/socket: a socket cannot be archived");
    assert_eq!(dir.run("list a.stook").ok().lines(), ["t", "t/file"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_claims_to_be_empty_is_read_all_the_same() {
    let dir = Sandbox::new();
    for archive in ["a.stook", "a.tar", "a.zip", "a.lzw"] {
        dir.run(&format!("create {archive} /proc/version"))
            .exits(3)
            .says("/proc/version: changed while it was read");
        assert_eq!(
            dir.run(&format!("cat {archive} proc/version")).ok().stdout,
            dir.read("/proc/version")
        );
    }
}

/// With one thread, and its output unread, stook has planned the second batch and not read it.
#[test]
fn files_that_change_after_the_walk_are_named_in_a_sound_archive() {
    let dir = Sandbox::new();
    dir.write("t/a", noise(1, 3 << 20));
    dir.write("t/b-grows", noise(2, 2 << 20));
    dir.write("u/large", noise(3, 9 << 20));
    let grown = [noise(2, 2 << 20), b"more".into()].concat();
    let changes: [(&str, &str, Option<&[u8]>); 4] = [
        ("t", "t/b-grows", Some(&grown)),
        ("t", "t/b-grows", Some(&grown[..3 << 19])),
        ("t", "t/b-grows", None),
        ("u", "u/large", Some(&noise(3, 5 << 20))),
    ];
    for (tree, name, contents) in changes {
        let mut child = dir.command(&format!("create -j1 - {tree}")).start();
        let mut start = [0; 100];
        std::io::Read::read_exact(child.stdout.as_mut().unwrap(), &mut start).unwrap();
        match contents {
            Some(contents) => dir.write(name, contents),
            None => std::fs::remove_file(dir.path(name)).unwrap(),
        }
        let output = child.output();
        assert_eq!(output.status.code(), Some(3));
        assert!(String::from_utf8_lossy(&output.stderr).contains(name));
        dir.write("a.stook", [&start[..], &output.stdout].concat());
        dir.run("test a.stook").ok();
        assert!(dir.run(&format!("cat a.stook {name}")).stdout == contents.unwrap_or_default());
    }
}

#[test]
fn paths_may_be_longer_than_the_system_allows() {
    let dir = Sandbox::new();
    let part = "d".repeat(200);
    let depth = 25;
    let descend =
        format!("for i in $(seq {depth}); do mkdir -p {part} && cd -P {part} || exit; done");
    dir.sh(&format!("mkdir t && cd t && {descend} && echo deep > file && ln -s file link")).ok();
    for archive in ["a.stook", "a.tar", "a.zip"] {
        dir.run(&format!("create {archive} t")).ok();
        dir.run(&format!("extract {archive} -C out-{archive}")).ok();
        assert_eq!(
            dir.sh(&format!("cd out-{archive}/t && {descend} && cat link")).ok().stdout,
            b"deep\n"
        );
    }
}

#[test]
#[cfg_attr(target_vendor = "apple", ignore = "holes are not looked for on macOS")]
fn holes_are_neither_stored_nor_written() {
    let dir = Sandbox::new();
    let file = std::fs::File::create(dir.path("sparse")).unwrap();
    let data = noise(1, 4096);
    for offset in [0, 5 << 30, 7 << 30] {
        file.write_all_at(&data, offset).unwrap();
    }
    file.set_len(100 << 30).unwrap();
    dir.run("create a.stook sparse").ok();
    assert!(dir.stat("a.stook").len() < 1 << 20);
    dir.run("extract a.stook -C out").ok();
    let stat = dir.stat("out/sparse");
    let mut read = vec![0; 4096];
    assert!(stat.len() == 100 << 30 && stat.blocks() < 10_000);
    std::fs::File::open(dir.path("out/sparse")).unwrap().read_exact_at(&mut read, 5 << 30).unwrap();
    assert_eq!(read, data);
}

#[test]
#[cfg(target_os = "linux")]
fn extended_attributes_round_trip() {
    let mut dir = Sandbox::new();
    dir.write("t/file", "text");
    for name in ["t", "t/file"] {
        rustix::fs::setxattr(
            dir.path(name),
            "user.note",
            b"a\n\0b",
            rustix::fs::XattrFlags::empty(),
        )
        .unwrap();
        dir.chmod(name, 0o555);
    }
    dir.drop_root();
    for archive in ["a.stook", "a.tar"] {
        dir.run(&format!("create {archive} t")).ok();
        dir.run(&format!("extract {archive} -C out-{archive}")).ok();
        for name in ["t", "t/file"] {
            let mut value = [0; 9];
            let len = rustix::fs::getxattr(
                dir.path(format!("out-{archive}/{name}")),
                "user.note",
                &mut value,
            )
            .unwrap();
            assert_eq!(&value[..len], b"a\n\0b");
        }
    }
}

#[test]
fn nothing_is_replaced_or_made_more_readable_unasked() {
    let dir = Sandbox::new();
    dir.write("private", "text");
    dir.write("a.stook", "old");
    dir.chmod("private", 0o600);
    dir.chmod("a.stook", 0o640);
    dir.run("create a.stook private").fails("a.stook: already exists; --force");
    assert_eq!(dir.read("a.stook"), b"old");
    dir.run("create --force a.stook private").ok();
    dir.run("compress -F Z private").ok();
    assert_eq!(["a.stook", "private.Z"].map(|name| dir.stat(name).mode() & 0o777), [0o640, 0o600]);
}

#[test]
fn reproducible_archives_ignore_times() {
    let dir = Sandbox::new();
    dir.make_tree();
    for format in ["stook", "tar.gz", "zip"] {
        let script = format!(
            "SOURCE_DATE_EPOCH=1700000000 $STOOK create - t --exclude fifo --reproducible -F {format}"
        );
        let first = dir.sh(&script).ok().stdout;
        dir.set_time("t/text", first.len() as i64, 5);
        assert!(dir.sh(&format!("TZ=Asia/Tokyo {script}")).ok().stdout == first);
        dir.pipe(&first, "extract -f - -C out").ok();
        assert_eq!(dir.stat("out/t/text").mtime(), 1_700_000_000);
    }
    dir.sh("SOURCE_DATE_EPOCH=soon $STOOK create - t --reproducible")
        .exits(2)
        .says("SOURCE_DATE_EPOCH");
}

#[test]
fn identical_files_are_stored_once_and_restored_apart() {
    let dir = Sandbox::new();
    for copy in ["t/a", "t/b"] {
        dir.write(format!("{copy}/small"), noise(1, 100_000));
        dir.write(format!("{copy}/large"), noise(2, 5 << 20));
    }
    dir.write(
        "t/c/large",
        [noise(2, (5 << 20) - 1), vec![!noise(2, 5 << 20)[(5 << 20) - 1]]].concat(),
    );
    dir.chmod("t/b/small", 0o600);
    dir.run("create a.stook t --dedup -c store").ok();
    assert!(dir.stat("a.stook").len() < (10 << 20) + 110_000);
    dir.run("extract a.stook -C all").ok();
    dir.assert_same("t", "all/t");
    for (out, source) in [("from-file", "a.stook"), ("from-pipe", "-")] {
        dir.pipe(&dir.read("a.stook"), &format!("extract {source} t/b -C {out}")).ok();
        dir.assert_same("t/b", &format!("{out}/t/b"));
        assert!(
            dir.pipe(&dir.read("a.stook"), &format!("cat {source} t/b/large")).ok().stdout
                == dir.read("t/a/large")
        );
    }
}

#[test]
fn solid_is_no_larger_where_small_files_are_compressed_already() {
    let dir = Sandbox::new();
    for n in 0..300 {
        let body = noise(n + 10, 500 + 20 * n as usize);
        dir.write(format!("images/{n}"), [noise(1, 600), body.clone()].concat());
        let digits = body.iter().map(|byte| b'0' + byte % 10).collect();
        dir.write(format!("mixed/{n}"), if n % 2 == 0 { body } else { digits });
    }
    for input in ["images", "mixed"] {
        dir.run(&format!("create -f plain.stook {input}")).ok();
        dir.run(&format!("create -f solid.stook {input} --solid")).ok();
        let bundles_end = |name: &str| frames_of_kind(&dir.read(name), 1).pop().unwrap().end;
        assert!(bundles_end("solid.stook") <= bundles_end("plain.stook"), "{input}");
        dir.run("extract solid.stook -C out").ok();
        dir.assert_same(input, &format!("out/{input}"));
    }
}
