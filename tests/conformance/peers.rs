//! Every reader reads what stook writes, and stook reads what every writer writes.

use std::os::unix::fs::FileExt;

use crate::common::*;

/// Over 10 MiB, with every size and name that has tripped some reader.
fn awkward_tree() -> Sandbox {
    let dir = Sandbox::new();
    dir.write("t/large", prose(1, 9 << 20));
    dir.write("t/noise", noise(2, 5 << 20));
    for (name, len) in [("empty", 0), ("tiny", 1), ("block", 512), ("with space", 3), ("é木", 700)]
    {
        dir.write(format!("t/{name}"), noise(3, len));
    }
    dir.write(format!("t/{0}/{0}", "n".repeat(120)), "long name");
    (0..2000).for_each(|n| dir.write(format!("t/many/{n}"), prose(n, 100)));
    let sparse = std::fs::File::create(dir.path("t/sparse")).unwrap();
    sparse.write_all_at(b"middle", 200_000).and_then(|()| sparse.set_len(500_000)).unwrap();
    dir.sh("mkdir t/hollow && ln t/tiny t/tiny-too && setfattr -n user.a=b -v c t/block").ok();
    dir.set_time("t/tiny", 1_600_000_000, 5);
    dir
}

/// Runs each of `readers` in an empty directory, with the archive as `$A`.
fn check_readers(dir: &Sandbox, archive: &str, readers: &[&str]) {
    let expected = dir.files("t");
    for reader in readers {
        let script = format!(
            "rm -rf out; mkdir out && cd out && export LC_ALL=C.UTF-8 A=../{archive} && {reader}"
        );
        let ran = dir.sh(&script);
        assert!(
            ran.code == 0 && dir.files("out/t") == expected,
            "{archive}: {reader}: {}",
            ran.stderr
        );
        assert!(
            dir.names("out") == ["t"] && dir.stat("out/t/hollow").is_dir(),
            "{archive}: {reader}"
        );
    }
}

#[test]
#[ignore = "needs GNU tar, bsdtar, BusyBox, 7-Zip, Python and the compressors"]
fn everyone_reads_our_tars() {
    let dir = awkward_tree();
    let python = |mode| {
        format!(
            "python3 -c 'import sys, tarfile; tarfile.open(sys.argv[1], \"{mode}\").extractall()' $A"
        )
    };
    let seeking = python("r:*");
    let streaming = python("r|*");
    for (extension, unpack, python_knows_it) in [
        ("tar", "cat", true),
        ("tar.gz", "busybox gzip -d", true),
        ("tar.zst", "zstd -d", false),
        ("tar.Z", "gzip -d", false),
        ("tar.xz", "busybox xz -d", true),
        ("tar.bz2", "busybox bzip2 -d", true),
        ("tar.lz4", "lz4 -d", false),
    ] {
        let archive = format!("a.{extension}");
        let level = if extension == "tar.xz" { "--level 0" } else { "" };
        dir.run(&format!("create {archive} t {level}")).ok();
        let busybox = format!("{unpack} < $A | busybox tar x");
        let gnu_tar = if extension == "tar.lz4" { "tar xf $A -I lz4" } else { "tar xf $A" };
        let seven_zip = format!("{unpack} < $A | 7zz x -si -ttar");
        check_readers(&dir, &archive, &[gnu_tar, "bsdtar xf $A", &busybox, &seven_zip]);
        if python_knows_it {
            check_readers(&dir, &archive, &[&seeking, &streaming, "7zz t $A && tar xf $A"]);
        }
    }
    dir.sh("rm -rf out; mkdir out && tar --xattrs -xf a.tar -C out && getfattr -n user.a=b out/t/block").ok();
}

#[test]
#[ignore = "needs unzip, bsdtar, BusyBox, 7-Zip, Python and Java"]
fn everyone_reads_our_zips() {
    let dir = awkward_tree();
    let java =
        concat!("java ", env!("CARGO_MANIFEST_DIR"), "/tests/conformance/ZipStream.java < $A");
    let readers = [
        "unzip -q $A",
        "bsdtar xf - < $A",
        "busybox unzip -q $A",
        "7zz x $A",
        "python3 -m zipfile -e $A .",
        java,
    ];
    for output in
        ["-f a.zip", "-f a.zip -c deflate:1", "-f a.zip -c store", "- -F zip -c store > a.zip"]
    {
        dir.sh(&format!("$STOOK create {output} t")).ok();
        check_readers(&dir, "a.zip", &readers);
    }
}

#[test]
#[ignore = "needs all those tools"]
fn we_read_everyones_archives() {
    let dir = awkward_tree();
    for writer in [
        "tar cf a t",
        "tar czf a --format=posix --sparse --xattrs t",
        "bsdtar cf a --format=pax t",
        "bsdtar cf - --format=zip t > a",
        "busybox tar cf a t",
        "7zz a -ttar a.tar t && mv a.tar a",
        "7zz a -tzip a.zip t && mv a.zip a",
        "python3 -m tarfile -c a.tar.gz t && mv a.tar.gz a",
        "python3 -m zipfile -c a t",
        "zip -qr - t | cat > a",
        "zip -qr -fz a.zip t && mv a.zip a",
        "jar cMf a.jar t && mv a.jar a",
        "tar cf - t | xz -0 -T2 > a",
        "tar cf - t | bzip2 -1 > a",
        "tar cf - t | lz4 > a",
        "bsdtar cf a --format=7zip --options compression-level=1 t",
        "zip -qr a.zip t && cat /bin/true a.zip > a && rm a.zip",
    ] {
        dir.sh(&format!("rm -f a; export LC_ALL=C.UTF-8; {writer}")).ok();
        let readers =
            ["$STOOK extract $A", "$STOOK extract - < $A"].map(|ours| format!("{ours} # {writer}"));
        check_readers(&dir, "a", &[&readers[0], &readers[1]]);
    }
}

#[test]
#[ignore = "needs unzip and Java, and compresses 4 GiB"]
fn a_file_of_over_4_gib_gets_zip64() {
    let dir = Sandbox::new();
    dir.sh(
        "truncate -s 4100M large && echo end >> large && $STOOK create a.zip large -c deflate:1",
    )
    .ok();
    assert!(
        dir.sh("unzip -l a.zip && jar tv < a.zip").ok().text().matches("4299161604").count() == 3
    );
    dir.run("diff a.zip").ok();
}
