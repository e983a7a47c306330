//! `--stdin`, which stores standard input as a member.

use crate::common::*;

#[test]
fn a_stream_of_any_length_is_stored_in_every_format() {
    let dir = Sandbox::new();
    dir.write("d/file", "text");
    for dump in [Vec::new(), prose(1, 9000), prose(1, 9000).repeat(1000)] {
        for args in ["a.stook", "b.stook d -3", "c.stook -c lzw-trained", "a.tar.zst d", "a.zip"] {
            dir.pipe(&dump, &format!("create -f {args} --stdin db/shop.sql")).ok();
            let archive = args.split(' ').next().unwrap();
            assert!(dir.run(&format!("cat {archive} db/shop.sql")).ok().stdout == dump, "{args}");
        }
    }
    assert_eq!(dir.run("list b.stook").ok().lines(), ["d", "d/file", "db/shop.sql"]);
}

#[test]
fn a_nightly_dump_is_stored_once_and_never_taken_for_deleted() {
    let dir = Sandbox::new();
    dir.write("d/file", "text");
    dir.write("d/gone", "text");
    let dump = noise(1, 1 << 20);
    let add = "add --sync a.stook d --stdin d/dump";
    dir.pipe(&dump, add).ok();
    std::fs::remove_file(dir.path("d/gone")).unwrap();
    let longer = [&dump[..], b"one more row"].concat();
    let preview = dir.run(&format!("{add} --dry-run")).ok().lines();
    assert!(preview.ends_with(&["changed d/dump".into(), "deleted d/gone".into()]), "{preview:?}");
    dir.pipe(&longer, add).ok().says("1 deleted");
    assert!(dir.stat("a.stook").len() < 1_300_000);
    assert!(dir.run("cat a.stook d/dump").ok().stdout == longer);
    assert!(dir.run("cat a.stook d/dump --at 1").ok().stdout == dump);
}

#[test]
fn what_would_lose_the_stream_or_a_file_is_refused() {
    let dir = Sandbox::new();
    dir.write("d/file", "text");
    for (args, words) in [
        ("d --stdin d/file", "would displace an input"),
        ("d/file --stdin d", "would displace an input"),
        ("d --stdin d/file/below", "would displace an input"),
        ("--stdin .", "the name of a file"),
        ("--stdin dump --shard 1/2", "cannot be used"),
    ] {
        dir.pipe(b"d\n", &format!("create a.stook {args}")).exits(2).says(words);
    }
    assert!(!dir.has("a.stook"));
    dir.run("create a.stook -").exits(1).says("--stdin NAME");
    #[cfg(unix)]
    {
        dir.run("create a.stook /dev/stdin").ok().says("--stdin NAME");
        dir.pipe(b"d\n", "create b.stook --stdin dump -T /dev/stdin").exits(2);
        dir.sh("$STOOK add a.stook --stdin dump < a.stook").exits(2);
    }
}

#[test]
fn only_one_argument_may_read_standard_input() {
    let dir = Sandbox::new();
    dir.write("d/file", "text");
    for args in [
        "create a.stook --stdin dump -T -",
        "create a.stook --stdin dump --passphrase-file -",
        "create a.stook -T - -X -",
        "list - -T -",
        "extract - -i -",
        "test - --passphrase-file -",
        "diff - -X -",
        "convert - a.stook -R -",
        "explain -F sheaf - --primer -",
    ] {
        dir.pipe(b"d\n", args).exits(2).says("only one argument can read standard input");
    }
    assert!(!dir.has("a.stook"));
}
