//! Odd tars and zips, built here field by field. All of one is read, or stook says what was not.

use std::os::unix::fs::{FileExt, MetadataExt};

use crate::common::*;

fn header(kind: u8, name: &str, size: u64, link: &str) -> Vec<u8> {
    let mut header = tar::Header::new_ustar();
    header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
    header.as_old_mut().linkname[..link.len()].copy_from_slice(link.as_bytes());
    header.as_old_mut().linkflag = [kind];
    header.set_mode(0o755);
    header.set_size(size);
    header.set_cksum();
    header.as_bytes().into()
}

fn with_data(kind: u8, name: &str, data: &str) -> Vec<u8> {
    let padded = format!("{data:\0<512}");
    [header(kind, name, data.len() as u64, ""), padded.into()].concat()
}

fn tar(parts: &[Vec<u8>]) -> Vec<u8> {
    [parts.concat(), vec![0; 1024]].concat()
}

/// Extracts from a file into `out` and from a pipe into `piped`, which must agree.
#[track_caller]
fn extract(archive: &[u8], code: i32, words: &str) -> Sandbox {
    let dir = Sandbox::new();
    dir.write("archive", archive);
    for args in ["archive -C out", "- -C piped"] {
        dir.pipe(archive, &format!("extract {args}")).exits(code).says(words);
    }
    assert_eq!(dir.files("out"), dir.files("piped"));
    dir
}

#[test]
fn a_member_that_has_no_data_swallows_nothing() {
    for (kind, name) in [(b'0', "old/"), (b'1', "a"), (b'2', "a"), (b'5', "a"), (b'6', "a")] {
        let odd = header(kind, name, 1000, "first");
        // Some programs do write so much after it.
        for data in [vec![], vec![b'?'; 1024]] {
            let parts =
                [with_data(b'0', "first", "1"), odd.clone(), data, with_data(b'0', "last", "2")];
            assert_eq!(extract(&tar(&parts), 0, "").read("out/last"), b"2");
        }
    }
}

#[test]
fn repeated_names_in_a_tar() {
    let dir = extract(
        &tar(&[
            with_data(b'0', "a", "old"),
            header(b'1', "b", 0, "a"),
            header(b'1', "a", 0, "a"),
            header(b'1', "./b", 0, "a"),
            header(b'1', "c", 0, "b"),
            with_data(b'0', "a", "new"),
            with_data(b'0', "d/hidden", "x"),
            with_data(b'0', "d", "file"),
        ]),
        0,
        "",
    );
    assert_eq!(
        ["a", "b", "c"].map(|name| dir.read(format!("piped/{name}"))),
        [b"new", b"old", b"old"]
    );
    assert_eq!((dir.stat("piped/b").nlink(), dir.read("piped/d")), (2, b"file".into()));
    assert_eq!(dir.run("list archive").ok().lines().len(), 8);
}

#[test]
fn a_file_from_another_volume_is_skipped_by_name() {
    let global = with_data(b'g', "g", "27 GNU.volume.filename=big\n");
    for start in
        [with_data(b'M', "big", "end"), [global, with_data(b'0', "parts/big.2", "end")].concat()]
    {
        let dir =
            extract(&tar(&[start, with_data(b'0', "next", "1")]), 3, "big: skipped: it continues");
        assert_eq!(dir.names("out"), ["next"]);
    }
}

#[test]
fn what_follows_the_end_is_named_unless_it_is_padding() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    for format in ["tar.gz", "tar.zst"] {
        let archive = dir.run(&format!("create - file -F {format}")).ok().stdout;
        extract(&[&archive[..], &[0; 999]].concat(), 0, "");
        for junk in [&b"\n"[..], b"\0\0\0junk"] {
            let dir = extract(&[&archive[..], junk].concat(), 3, "after its compressed stream");
            assert_eq!(dir.read("out/file"), b"text");
        }
    }
    let whole = tar(&[with_data(b'0', "a", "1")]);
    extract(&whole.repeat(2), 3, "has data after its end marker");
    extract(&whole[..1024], 3, "has no end marker");
}

#[test]
fn a_tar_past_a_limit_or_in_stars_sparse_format_is_refused() {
    extract(&tar(&[header(b'x', "x", 17 << 20, "")]), 1, "an extended header has more bytes");
    extract(&tar(&[header(b'S', "a", 0, "")]), 1, "star's format");
}

#[derive(Clone, Default)]
struct ZipEntry {
    name: Vec<u8>,
    data: &'static [u8],
    crc_error: u32,
    attributes: u32,
    local_extra: Vec<u8>,
    extra: Vec<u8>,
    /// So many bytes of nothing come before it.
    gap: u64,
}

fn entry(name: &[u8]) -> ZipEntry {
    ZipEntry { name: name.into(), ..ZipEntry::default() }
}

/// A zip from DOS, with no Zip64, so that its counts and offsets wrap.
fn write_zip(dir: &Sandbox, entries: &[ZipEntry]) {
    let file = std::fs::File::create(dir.path("a.zip")).unwrap();
    let mut offset = 0;
    let mut directory = Vec::new();
    for entry in entries {
        offset += entry.gap;
        let len = entry.data.len() as u32;
        let crc = crc32fast::hash(entry.data) ^ entry.crc_error;
        let common = |extra: &[u8]| {
            let lengths = entry.name.len() as u32 | (extra.len() as u32) << 16;
            let numbers = [0x5021_0000, crc, len, len, lengths].map(u32::to_le_bytes);
            [&[20, 0, 0, 0, 0, 0], numbers.as_flattened()].concat()
        };
        let place = [entry.attributes, offset as u32].map(u32::to_le_bytes);
        let ZipEntry { name, extra, local_extra, data, .. } = entry;
        directory.extend(
            [b"PK\x01\x02\x14\0", &common(extra)[..], &[0; 6], place.as_flattened(), name, extra]
                .concat(),
        );
        let local = [b"PK\x03\x04", &common(local_extra)[..], name, local_extra, data].concat();
        file.write_all_at(&local, offset).unwrap();
        offset += local.len() as u64;
    }
    let count = u32::from(entries.len() as u16) * 0x1_0001;
    let end = [0, count, directory.len() as u32, offset as u32].map(u32::to_le_bytes);
    file.write_all_at(
        &[&directory[..], b"PK\x05\x06", end.as_flattened(), &[0; 2]].concat(),
        offset,
    )
    .unwrap();
}

#[test]
fn counts_and_offsets_that_have_wrapped() {
    let dir = Sandbox::new();
    write_zip(&dir, &(0..65_536 + 7).map(|n| entry(format!("{n}").as_bytes())).collect::<Vec<_>>());
    assert_eq!(dir.run("list a.zip").ok().lines().len(), 65_536 + 7);

    let file = |name, data, gap| ZipEntry { data, gap, ..entry(name) };
    write_zip(&dir, &[file(b"a", b"1", 0), file(b"b", b"2", 3 << 30), file(b"c", b"3", 3 << 30)]);
    assert_eq!(dir.run("cat a.zip c a b").ok().text(), "312");
}

#[test]
fn every_entry_is_seen_and_tested() {
    let dir = Sandbox::new();
    let first = ZipEntry { data: b"old", crc_error: 1, ..entry(b"a") };
    write_zip(&dir, &[first, ZipEntry { data: b"new", ..entry(b"a") }]);
    assert_eq!(dir.run("list a.zip").ok().lines(), ["a", "a"]);
    assert_eq!(dir.run("cat a.zip a").ok().text(), "new");
    dir.run("test a.zip").fails("a: damaged");

    let mut zip = dir.read("a.zip");
    let count = zip.len() - 12;
    zip[count] = 3;
    dir.pipe(&zip, "list -").fails("has 2 entries, and claims 3");
}

#[test]
fn a_cut_zip_does_not_pass_for_one_that_it_stores() {
    let dir = Sandbox::new();
    dir.write("b", noise(1, 9000));
    let zip =
        dir.sh("$STOOK create a.zip b && $STOOK create - -F zip -c store a.zip b").ok().stdout;
    for len in [dir.read("a.zip").len() + 200, zip.len() - 1] {
        dir.pipe(&zip[..len], "list -").fails("truncated");
    }
    let with_program = [&b"#!/bin/sh\n"[..], &zip].concat();
    assert_eq!(dir.pipe(&with_program, "list - -F zip").ok().lines(), ["a.zip", "b"]);
}

#[test]
fn each_time_field_is_read_as_its_specification_says() {
    let field = |tag: &[u8], start: &[u8], time: &[u8]| {
        [tag, &[(start.len() + time.len()) as u8, 0], start, time].concat()
    };
    let unix = |seconds: i32| field(b"UT", &[1], &seconds.to_le_bytes());
    let unset_ntfs = field(b"\x0A\0", &[0, 0, 0, 0, 1, 0, 24, 0], &[0; 24]);
    let cases = [
        (unix(1000), vec![], 1000),
        (unix(-1000), vec![], -1000),
        (vec![], unix(2000), 2000),
        (field(b"UX", &[9; 4], &3000i32.to_le_bytes()), vec![], 3000),
        ([unset_ntfs, unix(4000)].concat(), vec![], 4000),
        // Only the time of access, so the DOS date stands: 1 January 2020.
        (field(b"UT", &[2], &[9; 4]), vec![], 1_577_836_800),
    ];
    for (extra, local_extra, seconds) in cases {
        let dir = Sandbox::new();
        write_zip(&dir, &[ZipEntry { extra, local_extra, ..entry(b"a") }]);
        dir.sh("TZ=UTC $STOOK extract a.zip").ok();
        assert_eq!(dir.stat("a").mtime(), seconds);
    }
}

#[test]
fn names_and_directories_from_dos() {
    let dir = Sandbox::new();
    // The second is 表 in Shift JIS, which ends in the byte of a backslash.
    let names = [&b"d\\a"[..], b"d\\\x95\\", b"\x82"].map(entry);
    write_zip(&dir, &[&[ZipEntry { attributes: 0x10, ..entry(b"d") }][..], &names].concat());
    let ran = dir.run("extract -q a.zip -C guessed").ok().says("--name-encoding");
    assert_eq!((ran.stderr.lines().count(), dir.names("guessed/d").join(" ")), (1, "a ò\\".into()));
    dir.run("extract a.zip -C told --name-encoding shift_jis").ok();
    assert_eq!(dir.names("told/d"), ["a", "表"]);
}

#[test]
fn stale_bytes_in_the_last_record_are_no_fault_but_a_second_tar_is() {
    let first = tar(&[with_data(b'0', "a", "text")]);
    let stale = [&first[..], &b"old buffer".repeat(2000)].concat();
    assert_eq!(extract(&stale[..10_240], 0, "1 file").read("out/a"), b"text");
    extract(&stale[..20_480], 3, "data after its end marker");
    extract(&stale[..5120], 3, "data after its end marker");
    let mut two = [first, tar(&[with_data(b'0', "b", "more")])].concat();
    two.resize(10_240, 0);
    extract(&two, 3, "data after its end marker");
}

#[test]
fn only_as_many_zeros_as_an_empty_tar_has_are_one() {
    let dir = Sandbox::new();
    let disc = [&[0; 32 << 10][..], b"\x01CD001\x01", &[0; 5000]].concat();
    for source in ["file", "-"] {
        let list = |bytes: &[u8]| {
            dir.write("file", bytes);
            dir.pipe(bytes, &format!("list {source}"))
        };
        list(&[0; 1024]).ok();
        list(&[0; 10_240]).ok();
        list(&[0; 100_000]).fails("not an archive");
        list(&disc).fails("an ISO image");
    }
}

#[test]
fn a_zip_name_loses_its_padding() {
    let dir = Sandbox::new();
    dir.write("note.txt____", "text");
    let mut zip = dir.run("create - note.txt____ -F zip").ok().stdout;
    while let Some(at) = memchr::memmem::find(&zip, b"t____") {
        zip[at + 1..at + 5].fill(0);
    }
    assert_eq!(extract(&zip, 0, "1 file").read("out/note.txt"), b"text");
}
