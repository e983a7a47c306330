//! tar and zip, written and read by stook. `tests/conformance` exchanges them with other tools.

use std::os::unix::fs::MetadataExt;

use crate::common::*;

#[test]
fn tars_round_trip_every_kind_of_member() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.write("t/large", prose(1, 5 << 20));
    dir.write(format!("t/{}", "n".repeat(200)), "long name");
    for extension in ["tar", "tar.gz", "tar.zst", "tar.Z", "tar.xz", "tar.bz2", "tar.lz4"] {
        let level = if extension == "tar.xz" { "-1" } else { "" };
        dir.run(&format!("create a.{extension} t {level}")).ok();
        dir.pipe(&dir.read(format!("a.{extension}")), &format!("extract -p - -C {extension}")).ok();
        dir.assert_same("t", &format!("{extension}/t"));

        let archive = dir.read(format!("a.{extension}"));
        dir.pipe(&archive[..archive.len() / 3], "extract - -C cut").fails("truncated");
        assert!(!dir.has("cut/t/large"));
        dir.sh("chmod -R u+w cut && rm -r cut").ok();
    }
}

#[test]
fn zips_round_trip_all_that_they_can_hold() {
    let dir = Sandbox::new();
    dir.make_tree();
    dir.write("t/large", prose(1, 5 << 20));
    let archive = dir.run("create - t -F zip").exits(3).says("t/fifo: skipped").stdout;
    dir.pipe(&archive, "extract -p - -C out").ok();
    assert_eq!(dir.files("t"), dir.files("out/t"));
    for name in ["t/text", "t/empty", "t/hollow", "t/sub/twin", "t/to-dir"] {
        let [ours, theirs] = [name, &format!("out/{name}")]
            .map(|name| (dir.stat(name).mode(), dir.stat(name).mtime()));
        assert_eq!(ours, theirs, "{name}");
    }
}

/// Changes a field in the local and the central header of the first entry.
fn patch_first_entry(zip: &mut [u8], local_offset: usize, value: u8) {
    let central = memchr::memmem::find(zip, b"PK\x01\x02").unwrap();
    zip[local_offset] = value;
    zip[central + local_offset + 2] = value;
}

#[test]
fn a_zip_entry_that_cannot_be_read_is_refused_by_name() {
    let dir = Sandbox::new();
    dir.write("first", "first");
    dir.write("second", "second");
    let zip = dir.run("create - first second -F zip").ok().stdout;
    for (offset, value, code, why) in [
        (6, 1, 3, "first: skipped: it is encrypted"),
        (8, 6, 3, "first: skipped: stook does not read its compression method, implode"),
        (14, 0, 1, "first: damaged"),
    ] {
        let mut zip = zip.clone();
        patch_first_entry(&mut zip, offset, value);
        dir.pipe(&zip, &format!("extract --salvage - -C {offset}")).exits(code).says(why);
        assert_eq!(dir.names(&offset.to_string()), ["second"]);
    }
}

#[test]
fn legacy_zip_names_are_cp437_unless_told_otherwise() {
    let dir = Sandbox::new();
    dir.write("Q", "");
    let mut zip = dir.run("create - Q -F zip --reproducible").ok().stdout;
    zip.iter_mut().filter(|byte| **byte == b'Q').for_each(|byte| *byte = 0x82);
    assert_eq!(dir.pipe(&zip, "list -").ok().text(), "é\n");
    assert_eq!(dir.pipe(&zip, "list - --name-encoding cp866").ok().text(), "\u{412}\n");
    assert_eq!(dir.pipe(&zip, "list - --name-encoding raw").ok().stdout, b"\x82\n");
    dir.pipe(&zip, "list - --name-encoding morse").exits(2).says("unknown encoding");
}

#[test]
fn options_that_a_format_would_ignore_are_refused() {
    let dir = Sandbox::new();
    dir.write("file", "");
    for args in [
        "a.zip --solid",
        "a.tar --dedup",
        "a.zip -c lzw",
        "a.tar.gz -c zstd",
        "a.lzw -c rle",
        "a.tar --shard 1/2",
    ] {
        dir.run(&format!("create {args} file")).exits(2);
    }
    assert_eq!(dir.names(""), ["file"]);
}
