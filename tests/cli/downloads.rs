//! 7z, deb, lzma and LZ4, from the small files in `tests/foreign` and from ones that are made here.

use std::path::{Path, PathBuf};

use stook::ReadOptions;

use crate::common::*;

const SEVEN_ZIPS: [&str; 8] =
    ["usual", "lzma2", "lzma-bcj2", "ppmd", "deflate64", "bzip2", "stored", "encrypted"];

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/foreign").join(name)).unwrap()
}

fn numbers(range: std::ops::RangeInclusive<u32>) -> String {
    range.map(|number| format!("{number}\n")).collect()
}

/// A 7z of stored bytes and a header that is not compressed, with the right checksums.
fn seal(stored: &[u8], header: &[u8]) -> Vec<u8> {
    let lens = [stored.len() as u64, header.len() as u64].map(u64::to_le_bytes);
    let start = [lens.as_flattened(), &crc32fast::hash(header).to_le_bytes()].concat();
    [
        b"7z\xBC\xAF\x27\x1C\0\x04",
        &crc32fast::hash(&start).to_le_bytes()[..],
        &start,
        stored,
        header,
    ]
    .concat()
}

/// A 7z of one stored block. Each file has a name, contents and attributes. All is under 128 bytes.
fn seven_zip(files: &[(&[u16], &[u8], u32)]) -> Vec<u8> {
    let stored = Vec::from_iter(files.iter().flat_map(|file| file.1).copied());
    let len = stored.len() as u8;
    let count = files.len() as u8;
    // The first record holds a property of the archive, which readers pass over.
    let mut header =
        vec![1, 2, 0x19, 1, 0, 0, 4, 6, 0, 1, 9, len, 0, 7, 11, 1, 0, 1, 1, 0, 12, len, 0];
    if count > 1 {
        header.extend([8, 13, count, 9]);
        header.extend(files[..files.len() - 1].iter().map(|file| file.1.len() as u8).chain([0]));
    }
    let names =
        files.iter().flat_map(|file| file.0.iter().chain(&[0])).flat_map(|unit| unit.to_le_bytes());
    let names = Vec::from_iter(names);
    header.extend([0, 5, count, 0x11, names.len() as u8 + 1, 0].into_iter().chain(names));
    header.extend(
        [0x15, 2 + 4 * count, 1, 0]
            .into_iter()
            .chain(files.iter().flat_map(|file| file.2.to_le_bytes())),
    );
    header.extend([0, 0]);
    seal(&stored, &header)
}

fn wide(text: &str) -> Vec<u16> {
    text.encode_utf16().collect()
}

#[test]
fn every_sample_gives_its_files() {
    let dir = Sandbox::new();
    dir.write("word", "sesame");
    for name in
        SEVEN_ZIPS.map(|name| format!("{name}.7z")).into_iter().chain(["package.deb".into()])
    {
        dir.write(&name, sample(&name));
        dir.run(&format!("extract {name} -C out-{name} --exclude link --passphrase-file word"))
            .ok();
        assert_eq!(dir.names(&format!("out-{name}/t")), ["a", "b", "empty", "hollow"]);
        assert_eq!(dir.read(format!("out-{name}/t/a")), numbers(1..=400).as_bytes());
        let run = |args: &str| {
            dir.pipe(&sample(&name), &format!("{args} --passphrase-file word")).ok().text()
        };
        assert_eq!(run("cat - t/b"), numbers(200..=700));
        assert!(run("list -l -").contains("t/link -> a"), "{name}");
    }
}

#[test]
fn a_7z_is_found_behind_a_program_and_across_volumes() {
    let dir = Sandbox::new();
    dir.write("inner", "");
    let zip = dir.run("create - inner -F zip --reproducible").ok().stdout;
    let seven = sample("usual.7z");
    let program = [&b"MZ7z\xBC\xAF\x27\x1C"[..], &[0; 3000]].concat();
    dir.write("outer-7z.exe", [&program[..], &seven, &zip].concat());
    assert!(dir.run("list outer-7z.exe").ok().text().contains("t/a"));
    dir.write("a.7z", &seven);
    dir.write(
        "outer-zip.exe",
        [program, dir.run("create - a.7z -F zip -c store").ok().stdout].concat(),
    );
    assert_eq!(dir.run("list outer-zip.exe").ok().lines(), ["a.7z"]);

    seven
        .chunks(200)
        .zip(1..)
        .for_each(|(volume, number)| dir.write(format!("v.7z.{number:03}"), volume));
    assert_eq!(dir.run("cat v.7z.001 t/a").ok().text(), numbers(1..=400));
    dir.run("list v.7z.002").fails("name the first");
    std::fs::remove_file(dir.path("v.7z.003")).unwrap();
    dir.run("list v.7z.001").exits(1).says("v.7z.003 is missing");
}

#[test]
fn odd_members_of_a_7z_keep_their_contents() {
    let dir = Sandbox::new();
    assert_eq!(dir.pipe(&seal(b"", b""), "list -").ok().text(), "");
    assert_eq!(
        dir.pipe(&seven_zip(&[(&wide("only"), b"one", 0)]), "cat - only").ok().text(),
        "one"
    );
    let link =
        [&[12, 0, 0, 0xA0, 18, 0, 0, 0, 0, 0, 6, 0, 0, 0, 6, 0, 1, 0, 0, 0][..], b"d\0\\\0f\0"]
            .concat();
    let archive = seven_zip(&[
        (&[], b"1", 0),
        (&wide("data"), b"2", 0),
        (&[], b"3", 0),
        (&[0x78, 0xD83D], b"4", 0),
        (&wide("cloud"), b"5", 0x400),
        (&wide("link"), &link, 0x400),
    ]);
    dir.pipe(&archive, "extract - -C out data* cloud").ok();
    assert_eq!(dir.pipe(&archive, "list - x*").ok().stdout, b"x\xED\xA0\xBD\n");
    assert_eq!(
        ["data.2", "data", "data.3", "cloud"].map(|name| dir.read(format!("out/{name}"))),
        [b"1", b"2", b"3", b"5"]
    );
    assert!(dir.pipe(&archive, "list -l -").ok().text().contains("link -> d/f"));
    #[cfg(unix)]
    assert_eq!(
        dir.pipe(&seven_zip(&[(&[0x63, 0xEFE9], b"x", 0x81A4_8000)]), "list -").ok().stdout,
        b"c\xE9\n"
    );
}

#[test]
fn damage_to_one_block_of_a_7z_costs_no_other() {
    let dir = Sandbox::new();
    let mut archive = sample("ppmd.7z");
    archive[60] ^= 1;
    dir.write("a.7z", archive);
    dir.run("test a.7z").exits(1).says("t/a");
    dir.run("extract a.7z t/b -C one").ok();
    dir.run("extract a.7z --salvage --exclude link -C all").exits(1);
    assert_eq!(dir.names("all/t"), ["b", "empty", "hollow"]);
}

#[test]
fn lz4_has_empty_blocks_and_legacy_frames() {
    let dir = Sandbox::new();
    let frame = b"\x04\x22\x4D\x18\x60\x40\x82\x01\0\0\x80a\0\0\0\x80\x01\0\0\x80b\0\0\0\0";
    let legacy = b"\x02\x21\x4C\x18\x03\0\0\0\x20cd";
    assert_eq!(
        dir.pipe(&[&frame[..], legacy, frame, legacy, b"\x02\0\0\0"].concat(), "decompress")
            .ok()
            .text(),
        "abcdabcd"
    );
    dir.pipe(&frame[..frame.len() - 4], "decompress").exits(1).says("truncated");
    dir.pipe(&legacy[..legacy.len() - 1], "decompress").exits(1).says("truncated");
}

/// The contents of every member, if the archive passes its test.
fn read_if_sound(path: PathBuf, options: &ReadOptions) -> Option<Vec<u8>> {
    let _ = stook::list(&path, options, |_| Ok(()));
    stook::test(&path, options).ok().filter(|summary| summary.skipped == 0)?;
    let mut contents = Vec::new();
    stook::cat(&path, stook::Output::writer(&mut contents), options).ok().map(|_| contents)
}

#[test]
fn mutated_downloads_never_panic_or_give_other_contents() {
    let dir = Sandbox::new();
    dir.make_keys();
    dir.write("text", prose(1, 9000));
    let mut rng = fastrand::Rng::with_seed(22);
    let mut options = ReadOptions::default();
    (options.threads, options.max_output) = (1, Some(10 << 20));
    options.keys.add_identities(&String::from_utf8(dir.read("one")).unwrap()).unwrap();
    let made = ["compress -F xz", "compress -F bz2", "compress -F lz4", "create - text -R one.pub"];
    let made = made.map(|command| dir.pipe(&prose(1, 9000), command).ok().stdout);
    let seven_zips = SEVEN_ZIPS[..7].iter().map(|name| sample(&format!("{name}.7z")));
    for archive in made.into_iter().chain(seven_zips).chain([sample("package.deb")]) {
        let read = |bytes: &[u8]| {
            dir.write("bad", bytes);
            read_if_sound(dir.path("bad"), &options)
        };
        let right = read(&archive).unwrap();
        for _ in 0..seeds(30, 100) {
            let mut damaged = archive.clone();
            (0..rng.usize(1..4)).for_each(|_| damaged[rng.usize(..archive.len())] = rng.u8(..));
            assert!(read(&damaged).is_none_or(|contents| contents == right));
            // A 7z's header is parsed only if its checksums are right.
            if archive.starts_with(b"7z") {
                let header =
                    32 + u64::from_le_bytes(*archive[12..].first_chunk().unwrap()) as usize;
                damaged[rng.usize(header..archive.len())] = rng.u8(..40);
                read(&seal(&damaged[32..header], &damaged[header..]));
            }
        }
    }
}

#[test]
fn a_method_with_an_empty_id_is_copy() {
    let streams = [1, 4, 6, 0, 1, 9, 4, 0, 7, 11, 1, 0, 1, 0, 12, 4, 0, 0];
    let files = [5, 1, 0x11, 5, 0, b'a', 0, 0, 0, 0, 0];
    let archive = seal(b"text", &[&streams[..], &files].concat());
    assert_eq!(Sandbox::new().pipe(&archive, "cat - a").ok().text(), "text");
}

#[test]
fn a_package_that_is_cut_in_the_padding_of_its_tar_fails() {
    let dir = Sandbox::new();
    dir.write("file", "text");
    let tar = [dir.run("create - file -F tar").ok().stdout, vec![0; 1024]].concat();
    let member = |name: &str, bytes: &[u8]| {
        [format!("{name:<48}{:<10}`\n", bytes.len()).as_bytes(), bytes].concat()
    };
    let deb =
        [b"!<arch>\n".into(), member("debian-binary", b"2.0\n"), member("data.tar", &tar)].concat();
    dir.pipe(&deb, "test -").ok();
    dir.pipe(&deb[..deb.len() - 512], "test -").fails("ends inside its data.tar");
    dir.pipe(&deb[..deb.len() - 512], "extract --salvage - -C out").exits(3);
    assert_eq!(dir.read("out/file"), b"text");
}

#[test]
fn a_jar_starts_with_its_manifest() {
    let dir = Sandbox::new();
    ["app/LICENSE", "app/META-INF/A.SF", "app/META-INF/MANIFEST.MF"]
        .iter()
        .for_each(|name| dir.write(name, name));
    dir.run("create app.jar -C app .").ok();
    let mut jar = zip::ZipArchive::new(std::io::Cursor::new(dir.read("app.jar"))).unwrap();
    let mut start_of = |name| {
        jar.index_for_name(name).map(|index| jar.by_index_raw(index).unwrap().header_start())
    };
    let starts =
        ["META-INF/", "META-INF/MANIFEST.MF", "LICENSE", "META-INF/A.SF"].map(&mut start_of);
    assert!(starts[0] == Some(0) && starts.is_sorted() && jar.len() == 4, "{starts:?}");
}
