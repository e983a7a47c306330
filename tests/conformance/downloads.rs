//! Compressed files, 7z and zip's rarer methods, exchanged with the tools that they belong to.

use crate::common::*;

const FILTERS: [(&str, &str); 5] =
    [("gz", "gzip"), ("zst", "zstd"), ("xz", "xz"), ("bz2", "bzip2"), ("lz4", "lz4")];

/// Cut, and with a byte changed, `archive` must fail.
fn check_damage_is_found(dir: &Sandbox, archive: &str) {
    let whole = dir.read(archive);
    for share in [3, 6, 8] {
        let (at, mut changed) = (whole.len() * share / 10, whole.clone());
        changed[at] ^= 0x10;
        for hurt in [&whole[..at], &changed] {
            dir.write(format!("hurt-{archive}"), hurt);
            let ran = dir.run(&format!("test hurt-{archive}"));
            assert_eq!(ran.code, 1, "{archive} at {at} of {}: {}", hurt.len(), ran.stderr);
        }
    }
}

#[test]
#[ignore = "needs gzip, zstd, xz, bzip2 and lz4"]
fn single_files_are_exchanged_with_their_own_tools() {
    let dir = Sandbox::new();
    dir.write("large", [prose(1, 5 << 20), vec![0; 1 << 20], noise(2, 100_000)].concat());
    dir.write("small", prose(3, 50_000));
    dir.write("empty", "");
    for (format, tool) in FILTERS {
        for file in ["large", "small", "empty"] {
            dir.sh(&format!("$STOOK compress -F {format} < {file} | {tool} -d | cmp - {file}"))
                .ok();
            dir.sh(&format!("{tool} -1 < {file} | $STOOK decompress | cmp - {file}")).ok();
        }
        let joined = format!("for f in small empty small; do {tool} < $f; done > joined.{format}");
        dir.sh(&format!("{joined} && $STOOK extract -f joined.{format}")).ok();
        assert!(dir.read("joined") == dir.read("small").repeat(2), "{format}");
        dir.sh(&format!("{tool} < small > one.{format}")).ok();
        check_damage_is_found(&dir, &format!("one.{format}"));
    }
    for writer in [
        "xz -0 -T2 --block-size=100000",
        "xz --x86 --lzma2=preset=0 --check=sha256",
        "lz4 -l",
        "lz4 -BD -B4 -BX",
        "pzstd -p2",
        "zstd --long=27",
    ] {
        dir.sh(&format!("{writer} < large | $STOOK decompress | cmp - large")).ok();
    }
}

#[test]
#[ignore = "needs 7-Zip"]
fn what_7_zip_writes_is_read_with_every_method() {
    let dir = Sandbox::new();
    (0..30).for_each(|n| dir.write(format!("t/text/{n}"), prose(n, 20_000)));
    dir.write("t/empty", "");
    dir.write("t/é木", "not ASCII");
    dir.sh("mkdir t/hollow && cp /bin/ls t/program && ln -s empty t/link").ok();
    let zips =
        ["Deflate64", "BZip2", "LZMA", "PPMd", "xz"].map(|name| ("zip", format!("-mm={name}")));
    let methods = ["LZMA", "PPMd", "BZip2", "Deflate", "Copy"].map(|name| format!("-m0={name}"));
    let filters = ["BCJ", "BCJ2", "ARM", "Delta:4"].map(|name| format!("-mf={name}"));
    let others = ["", "-ms=off", "-ms=100k", "-mhc=off", "-mx=9"].map(String::from);
    let sevens = methods.into_iter().chain(filters).chain(others).map(|flags| ("7z", flags));
    for (format, flags) in zips.into_iter().chain(sevens) {
        dir.sh(&format!("rm -rf a.* out; LC_ALL=C.UTF-8 7zz a -snl {flags} a.{format} t")).ok();
        dir.run(&format!("extract a.{format} -C out")).ok();
        assert_eq!(dir.files("t"), dir.files("out/t"), "{format} {flags}");
        assert!(dir.stat("out/t/hollow").is_dir());
        assert!(dir.run(&format!("cat a.{format} t/text/7")).ok().stdout == prose(7, 20_000));
        // A zip's headers between its entries are not all checked, so there the damage goes in one.
        dir.sh(&format!("7zz a {flags} a.one.{format} t/program")).ok();
        check_damage_is_found(&dir, &format!("a.one.{format}"));
    }
}

#[test]
#[ignore = "needs zstd, zip and Python"]
fn a_zip_entry_in_zstd_is_read_and_a_split_zip_is_named() {
    let dir = Sandbox::new();
    dir.write("text", prose(1, 50_000));
    // Python writes the headers around what the zstd program has made.
    let wrap = "import zipfile as z, subprocess as s, types
z._check_compression = lambda method: None
z._get_compressor = lambda *_: types.SimpleNamespace(compress=lambda data: s.check_output('zstd', input=data), flush=bytes)
with z.ZipFile('a.zip', 'w', 93) as out: out.writestr('text', open('text', 'rb').read())";
    dir.write("wrap.py", wrap);
    dir.sh("python3 wrap.py && $STOOK cat a.zip text | cmp - text").ok();
    assert!(dir.run("info a.zip").ok().text().contains("zstd"));
    check_damage_is_found(&dir, "a.zip");

    dir.write("noise", noise(1, 200_000));
    dir.sh("zip -s 64k split.zip noise").ok();
    dir.run("extract split.zip -C out").fails("split into several files");
    dir.run("extract split.z01 -C out").fails("split into several files");
}
