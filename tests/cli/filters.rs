//! gz, zst, xz, bz2 and lz4, as single files. `tests/conformance` exchanges them with their tools.

use crate::common::*;

const FORMATS: [&str; 5] = ["gz", "zst", "xz", "bz2", "lz4"];

#[test]
fn threads_do_not_change_the_bytes_and_extract_does_the_obvious_thing() {
    let dir = Sandbox::new();
    dir.write("text", prose(1, 5 << 20));
    for format in FORMATS {
        let level = if format == "lz4" { "" } else { "--level 1" };
        dir.run(&format!("compress -j2 -F {format} text {level}")).ok();
        let alone = dir.run(&format!("compress -j1 -F {format} text -o - {level}")).ok().stdout;
        assert!(alone == dir.read(format!("text.{format}")), "{format}");
        assert_eq!(dir.run(&format!("list text.{format}")).ok().lines(), ["text"]);
        dir.run(&format!("extract text.{format} -C {format}")).ok();
        assert!(dir.read(format!("{format}/text")) == dir.read("text"));
        dir.run(&format!("extract text.{format} -C out --max-output 1M")).fails("--max-output");
        assert!(!dir.has("out/text"));
    }
}

#[test]
fn a_cut_anywhere_is_an_error_and_what_follows_the_end_is_named() {
    let dir = Sandbox::new();
    for format in FORMATS {
        let whole = dir.pipe(&prose(1, 150), &format!("compress -F {format}")).ok().stdout;
        for len in (1..whole.len()).step_by(3).chain([whole.len() - 1]) {
            dir.pipe(&whole[..len], &format!("decompress -F {format} -o out")).exits(1);
            assert!(!dir.has("out"), "{format} at {len}");
        }
        let joined = dir.pipe(&[&whole[..], &[0; 8], &whole].concat(), "decompress").ok();
        assert_eq!(joined.stdout, prose(1, 150).repeat(2));
        dir.pipe(&[&whole[..], b"junk"].concat(), "decompress").exits(3).says("4 bytes after");
    }
}

#[test]
fn skippable_frames_are_skipped() {
    let dir = Sandbox::new();
    let skippable = b"\x50\x2A\x4D\x18\x03\0\0\0abc";
    for format in ["zst", "lz4"] {
        let frame = dir.pipe(b"text", &format!("compress -F {format}")).ok().stdout;
        let stream = [skippable, &frame[..], skippable, &frame].concat();
        assert_eq!(dir.pipe(&stream, "decompress").ok().text(), "texttext");
    }
}

#[test]
fn a_format_that_is_not_read_is_refused_by_its_name() {
    let dir = Sandbox::new();
    for (start, name) in
        [(&b"Rar!\x1A\x07\x01\0"[..], "RAR"), (b"070701000", "cpio"), (b"LZIP\x01", "lzip")]
    {
        dir.write("download", start);
        dir.run("extract download").fails(name);
        dir.run("decompress download -o out").fails(name);
    }
}

#[test]
fn a_level_that_a_format_cannot_use_is_refused() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    for (args, why) in [
        ("create a.tar file --level 1", "tar has no levels"),
        ("create a.tar.gz file --level 10", "from 1 to 9"),
        ("create a.zip file -c deflate --level 12", "from 1 to 9"),
        ("create a.stook file -c sheaf --level 3", "from 1 to 2"),
        ("compress -F lz4 file --level 2", "no levels"),
    ] {
        dir.run(args).exits(2).says(why);
    }
    assert_eq!(dir.names(""), ["file"]);
    let by_level = dir.run("create - file -c zstd --level 19").ok().stdout;
    assert_eq!(by_level, dir.run("create - file -c zstd:19").ok().stdout);
}

#[test]
fn zstd_frames_give_the_same_on_any_threads_whatever_is_among_them() {
    let dir = Sandbox::new();
    let frame = |bytes: &[u8]| dir.pipe(bytes, "compress -F zst").ok().stdout;
    let text = prose(1, 9 << 20);
    let tiny = prose(2, 300);
    // A frame that does not give its length, a skippable one, and padding.
    let unsized_frame = b"\x28\xB5\x2F\xFD\x00\x00\x19\x00\x00abc".to_vec();
    let parts = [
        frame(&text),
        unsized_frame,
        b"\x50\x2A\x4D\x18\x02\0\0\0??".to_vec(),
        frame(&tiny).repeat(5000),
        vec![0; 9],
        frame(b""),
        frame(&text),
    ];
    let whole = parts.concat();
    let plain = [&text[..], b"abc", &tiny.repeat(5000), &text].concat();
    let mut damaged = whole.clone();
    damaged[whole.len() - 9999] ^= 1;
    for threads in [1, 2, 7] {
        let decompress = |bytes: &[u8]| dir.pipe(bytes, &format!("decompress -j{threads}"));
        assert!(decompress(&whole).ok().stdout == plain);
        for (bytes, why) in [(&whole[..whole.len() - 9999], "truncated"), (&damaged, "damaged")] {
            assert!(
                decompress(bytes).fails(why).stdout.starts_with(&plain[..plain.len() - (2 << 20)])
            );
        }
    }
}
