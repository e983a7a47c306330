//! Compressed files, 7z and zip's rarer methods, exchanged with the tools that they belong to.

use crate::common::*;

const FILTERS: [(&str, &str); 5] =
    [("gz", "gzip"), ("zst", "zstd"), ("xz", "xz"), ("bz2", "bzip2"), ("lz4", "lz4")];

/// Cut, and with a byte changed, `archive` must fail.
fn check_damage_is_found(dir: &Sandbox, archive: &str) {
    let whole = dir.read(archive);
    for share in [3, 6, 8] {
        let at = whole.len() * share / 10;
        let mut changed = whole.clone();
        changed[at] ^= 0x10;
        for damaged in [&whole[..at], &changed] {
            dir.write(format!("bad-{archive}"), damaged);
            let ran = dir.run(&format!("test bad-{archive}"));
            assert_eq!(ran.code, 1, "{archive} at {at} of {}: {}", damaged.len(), ran.stderr);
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
    let methods =
        ["LZMA", "PPMd", "BZip2", "Deflate", "Deflate64", "Copy"].map(|name| format!("-m0={name}"));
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
fn a_zip_entry_in_zstd_is_read() {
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
}

#[test]
#[ignore = "needs xz, lz4 and dpkg-deb"]
fn lzma_legacy_lz4_and_packages_give_what_their_own_tools_do() {
    let dir = Sandbox::new();
    dir.write("p/usr/noise", noise(1, 8_500_000));
    dir.write("p/usr/text", prose(2, 50_000));
    dir.sh("lz4 -l < p/usr/noise | $STOOK decompress | cmp - p/usr/noise && rm p/usr/noise").ok();
    dir.sh("lzma < p/usr/text | $STOOK decompress | cmp - p/usr/text").ok();
    dir.sh("tar c p | xz -F lzma --lzma1=lc=0 > a.tar.lzma && $STOOK diff a.tar.lzma").ok();
    dir.sh("$STOOK create b.tar.lzma p && tar df b.tar.lzma && bsdtar tf b.tar.lzma").ok();
    dir.write(
        "p/DEBIAN/control",
        "Package: p\nVersion: 1\nArchitecture: all\nMaintainer: stook\nDescription: test\n",
    );
    dir.sh("ln -s text p/usr/link && ln p/usr/text p/usr/twin").ok();
    for method in ["none", "gzip", "xz", "zstd"] {
        dir.sh(&format!(
            "rm -rf ours theirs; dpkg-deb -Z{method} -b p p.deb && dpkg-deb -x p.deb theirs"
        ))
        .ok();
        dir.run("extract p.deb -C ours").ok();
        dir.assert_same("theirs/usr", "ours/usr");
    }
}

#[test]
#[ignore = "needs 7-Zip and zip"]
fn members_may_have_different_passphrases() {
    let dir = Sandbox::new();
    (0..1500).for_each(|n| dir.write(format!("theirs/{n}"), format!("their text {n}")));
    dir.write("ours", noise(1, 2 << 20));
    dir.write("plain", "open");
    dir.write("word", "grün");
    for writer in [
        "zip -qr -P alpha a.zip theirs && zip -q -P \"$(printf 'gr\\374n')\" a.zip ours && zip -q a.zip plain",
        "export LC_ALL=C.UTF-8; 7zz a -palpha a.7z theirs && 7zz a -mx0 -pgrün a.7z ours && 7zz a a.7z plain",
    ] {
        dir.sh(&format!("rm -rf a a.* out; {writer} && mv a.* a")).ok();
        assert_eq!(dir.run("cat a plain").ok().text(), "open");
        assert_eq!(dir.pipe(b"wrong", "cat a plain --passphrase-file -").ok().text(), "open");
        dir.run("extract a -C out --passphrase-file word").exits(3).says("1500 skipped");
        assert!(dir.read("out/ours") == noise(1, 2 << 20));
    }
}

#[test]
#[ignore = "needs Python"]
fn a_deflated_entry_whose_size_has_wrapped_is_read_whole() {
    let dir = Sandbox::new();
    let make = "import struct, zlib
packer, zeros, crc = zlib.compressobj(wbits=-15), bytes(1 << 24), 0
stored = (packer.compress(zeros) + packer.flush(zlib.Z_FULL_FLUSH)) * 257 + packer.flush()
for _ in range(257): crc = zlib.crc32(zeros, crc)
fields = struct.pack('<3H4I2H', 20, 0, 8, 0x210000, crc, len(stored), len(zeros), 1, 0)
entry, record = b'PK\\3\\4' + fields + b'f' + stored, b'PK\\1\\2\\0\\0' + fields + bytes(14) + b'f'
open('a.zip', 'wb').write(entry + record + struct.pack('<4s4x2H2I2x', b'PK\\5\\6', 1, 1, len(record), len(entry)))";
    dir.write("make.py", make);
    assert!(
        dir.sh("python3 make.py && $STOOK list -l a.zip")
            .ok()
            .text()
            .contains(&(257u64 << 24).to_string())
    );
}

#[test]
#[ignore = "needs zip, 7-Zip and bsdtar"]
fn split_archives_are_joined_and_a_disc_image_is_named() {
    let dir = Sandbox::new();
    (0..9).for_each(|n| dir.write(format!("t/{n}"), noise(n, 40_000)));
    dir.sh("zip -qr -s 64k a.zip t && zip -qr -fz -s 64k wide.zip t
        for type in zip tar 7z; do 7zz a -t$type -v50000b v.$type t || exit; done
        bsdtar --format iso9660 -cf disc.iso a.zip")
        .ok();
    for name in ["a.zip", "wide.zip", "v.zip.001", "v.tar.001", "v.7z.001"] {
        dir.run(&format!("extract {name} -C out-{name}")).ok();
        assert_eq!(dir.files("t"), dir.files(&format!("out-{name}/t")), "{name}");
    }
    dir.run("list a.z01").fails("name the last part");
    dir.sh("rm a.z02 && $STOOK list a.zip").fails("a.z02 is missing");
    dir.run("list disc.iso").fails("an ISO image");
}
