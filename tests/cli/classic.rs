//! The classic formats at the command line: names, detection, the originals' arguments, `explain`.

use crate::common::*;

#[test]
fn files_and_pipes_round_trip_with_no_format_given_back() {
    let dir = Sandbox::new();
    let text = prose(1, 50_000);
    for (format, extension) in
        [("lz78", "lz78"), ("z78", "z78"), ("lzwzip", "lzw"), ("huf", "huf"), ("Z", "Z")]
    {
        dir.write("a.txt", &text);
        dir.run(&format!("compress a.txt -F {format}")).ok();
        let packed = dir.read(format!("a.txt.{extension}"));
        assert!(dir.pipe(&text, &format!("compress -F {format}")).ok().stdout == packed);
        dir.run(&format!("decompress a.txt.{extension}")).fails("a.txt: already exists");
        dir.write("a.txt", "replace me");
        dir.run(&format!("compress -df a.txt.{extension}")).ok();
        assert!(dir.read("a.txt") == text);
        assert_eq!(dir.run(&format!("list a.txt.{extension}")).ok().lines(), ["a.txt"]);
        match format {
            "lzwzip" => drop(dir.pipe(&packed, "decompress").fails("-F lzwzip")),
            _ => assert!(dir.pipe(&packed, "decompress").ok().stdout == text),
        }
    }
    dir.run("compress a.txt").exits(2).says("-F");
    dir.run("compress a.txt -F Z -b 9 -o x").exits(2).says("10 to 16 bits");
    dir.run("compress a.txt -F Z -f -o a.txt").exits(2).says("would replace the input");
}

#[test]
fn lab_archives_take_directories_and_name_what_they_cannot_hold() {
    let dir = Sandbox::new();
    ["t/a", "t/sub/b"].iter().for_each(|name| dir.write(name, prose(name.len() as u64, 30_000)));
    dir.write("t/empty", "");
    let expected = dir.files("t");
    dir.sh("mkdir t/hollow && ln -s a t/link").ok();
    for (out, flags, read_flags) in
        [("1", "", ""), ("2", "-F lab-rle", ""), ("3", "--fresh-dictionary", "--fresh-dictionary")]
    {
        dir.run(&format!("create -f a.lzw t {flags}"))
            .exits(3)
            .says("t/hollow: skipped")
            .says("t/link: skipped");
        dir.run(&format!("extract a.lzw -C {out} {read_flags}")).ok();
        assert_eq!(dir.files(&format!("{out}/t")), expected);
        assert!(
            dir.run(&format!("list -l a.lzw t/a {read_flags}")).ok().text().contains(" 30000 ")
        );
        dir.run("decompress a.lzw").fails("use 'stook extract'");
    }
    dir.run("list a.lzw").fails("give --fresh-dictionary");
}

#[test]
fn a_file_that_fits_two_formats_is_never_guessed_at() {
    let dir = Sandbox::new();
    dir.write("a.lzw", b"f\n\n\x04\x10\x03\x04\x20\x01\xFF");
    dir.run("cat a.lzw f").fails("-F lab-lzw or -F lab-rle");
    assert_eq!(dir.run("cat a.lzw f -F lab-rle").ok().stdout, b"AAAB");

    // Read with one dictionary, the second member would be "cdab".
    dir.sh("printf abab > 1 && printf cdcd > 2 && $STOOK create -f a.lzw 1 2 --fresh-dictionary")
        .ok();
    dir.run("cat a.lzw 2").fails("--fresh-dictionary");

    let fifo = b"{97:1, 98:1, 99:1, 256:1}\xD8";
    assert_eq!(dir.pipe(fifo, "decompress").ok().says("--ties fifo").stdout, b"acb");
    assert_eq!(dir.pipe(fifo, "decompress --ties fifo").ok().stdout, b"abc");
}

#[test]
fn as_lzwzip() {
    let dir = Sandbox::new();
    let ran = dir.pipe(b"ABABC\n", "as lzwzip -p").ok();
    assert_eq!(
        (&ran.stdout[..], &ran.stderr[..]),
        (&b"\xE4\x12\x14\x04\x86\x0A"[..], "Achieved compression of 0.00%\n")
    );
    assert_eq!(dir.run("as lzwzip -p").ok().stderr, "Used additional inf%\n");

    dir.write("in", (0..=255).chain([9]).collect::<Vec<u8>>());
    dir.write("out", "replace me");
    let trace = "UP (in: 257 bytes, out: 2307 bits)\nCL (in: 257 bytes, out: 2307 bits)\nUsed additional 13.23%\n";
    assert_eq!(dir.sh("ln -s $STOOK lzwzip && ./lzwzip -vp -b12 -i in -o out").ok().stderr, trace);
    assert_eq!(dir.run("as lzwzip -d -i out").ok().stdout, dir.read("in"));
    for misuse in ["-d -b 12", "-d -p", "-b 8", "-q"] {
        dir.run(&format!("as lzwzip {misuse}")).exits(2);
    }
    assert!(dir.run("as lzwzip -h").ok().text().contains("-n"));
}

#[test]
fn as_lzw_and_z78() {
    let dir = Sandbox::new();
    for (pack, unpack, bytes) in [
        ("-c", "-d", &b"./f\n\n\x04\x10\x42\xFF\xF0"[..]),
        ("-RLEC", "-RLED", b"./f\n\n\x04\x10\x01\x04\x20\x01\xFF"),
    ] {
        dir.write("f", "AB");
        dir.run(&format!("as lzw {pack} a.lzw ./f")).ok();
        assert_eq!(dir.read("a.lzw"), bytes);
        dir.write("f", "replace me");
        dir.run(&format!("as lzw {unpack} a.lzw")).ok();
        assert_eq!(dir.read("f"), b"AB");
    }
    dir.run("as lzw -c a.lzw").exits(2).says("usage");

    dir.write("page.html", "a");
    dir.sh("$STOOK as z78 -c page.html && $STOOK as z78 -x page..z78 && $STOOK as z78 -c page.html -o 1 && $STOOK as z78 -x 1 2").ok();
    assert_eq!(
        (dir.read("page..z78"), dir.read("page..txt"), dir.read("2")),
        (b"\0\0\0\0a".into(), b"a".into(), b"a".into())
    );
}

#[test]
fn explain_shows_the_steps_and_the_bits() {
    let dir = Sandbox::new();
    let shows = |input: &[u8], args: &str, parts: &[&str]| {
        let text = dir.pipe(input, &format!("explain -F {args}")).ok().text();
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        parts.iter().for_each(|part| assert!(text.contains(part), "'{part}' is not in: {text}"));
    };
    shows(b"ABABC\n", "lzwzip", &["3 \"AB\" 257 9 259 = \"ABC\"", "E4 12 14 04 86 0A 11100100"]);
    shows(b"aabaacabcabcbaa", "lz78 -b 2", &["2 \"ab\" (1, 'b') 1+8 2 = \"ab\"", "reset"]);
    shows(b"wheat1:wheat2:wheat", "sheaf", &["7 back", "repeat", "07 81 02 03 04 00"]);
    shows(b"AAAB", "lab-rle", &["('A', 3)", "04 10 03 04 20 01"]);
    shows(b"ab ab cab", "huf", &["'a' 97 3", "'c' (1)", "'c' 010 EOF 011", "4D A3 36"]);
    shows(
        &noise(1, 2 << 20),
        "lzwzip",
        &["width rises to 10", "clear code", "more steps", "The input is cut"],
    );
    for format in ["sheaf", "lz78", "z78", "lzwzip", "huf", "Z", "lab-lzw", "lab-rle"] {
        shows(b"", format, &["0 bytes in"]);
    }
}

#[test]
fn explain_shows_what_comes_from_a_primer() {
    let dir = Sandbox::new();
    dir.write("primer", "#include <stdio.h>\n");
    let text = dir.pipe(b"#include <stdlib.h>", "explain -F sheaf --primer primer").ok().text();
    assert!(text.contains("a copy from byte 0 of the primer"), "{text}");
    dir.pipe(b"text", "explain -F huf --primer primer").exits(2);
}
