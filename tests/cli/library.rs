//! `Archive` and `Builder`.

use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::time::{Duration, SystemTime};

use stook::{
    Archive, ArchiveFormat, Builder, CreateOptions, ErrorKind, Member, MemberKind, Output,
};

use crate::common::*;

fn read(archive: &Archive, name: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    archive.read(name).unwrap().read_to_end(&mut bytes).unwrap();
    bytes
}

#[test]
fn every_format_is_built_and_then_read_from_several_threads() {
    let dir = Sandbox::new();
    dir.write("t/on-disk", "from a path");
    let large = prose(1, 5 << 20);
    for format in ArchiveFormat::all().step_by(stride(2)) {
        let mut options = CreateOptions::default();
        let path = dir.path(format!("{format}{}", format.extension()));
        (options.format, options.directory) = (Some(format), Some(dir.path("")));
        options.level =
            matches!(format, ArchiveFormat::TarXz | ArchiveFormat::TarLzma).then_some(1);
        let mut builder = Builder::new(&path, &options).unwrap();
        (0..50).for_each(|n| builder.append_bytes(format!("small/{n}"), &prose(n, 2000)).unwrap());
        builder.append_path("t").unwrap();
        builder.append(&Member::file("large"), &large[..]).unwrap();
        builder.append_bytes("empty", b"").unwrap();
        assert!(!path.exists());
        assert_eq!(builder.finish().unwrap().files, 53);

        let archive = Archive::open(&path).unwrap();
        assert_eq!(archive.format(), format);
        assert_eq!(
            archive.members().filter(|member| member.kind() == MemberKind::File).count(),
            53
        );
        assert_eq!(archive.find("./large").unwrap().size(), large.len() as u64);
        std::thread::scope(|scope| {
            for first in 0..3 {
                let archive = &archive;
                let large = &large;
                scope.spawn(move || {
                    for n in (first..50).step_by(3).chain([0]) {
                        assert!(read(archive, &format!("small/{n}")) == prose(n, 2000));
                    }
                    assert!(read(archive, "large") == *large && read(archive, "empty").is_empty());
                });
            }
        });
        assert_eq!(read(&archive, "t/on-disk"), b"from a path");

        let mut reader = archive.read("large").unwrap();
        let mut part = [0; 100];
        for offset in [(4 << 20) - 50, 7] {
            reader
                .seek(SeekFrom::Start(offset as u64))
                .and_then(|_| reader.read_exact(&mut part))
                .unwrap();
            assert_eq!(part, large[offset..][..100], "{format}");
        }
    }
}

#[cfg(unix)]
#[test]
fn links_copies_and_holes_are_read_as_files() {
    let dir = Sandbox::new();
    dir.make_tree();
    let archive =
        Archive::from_reader(Cursor::new(dir.run("create - t --dedup").ok().stdout)).unwrap();
    for name in ["t/sub/second", "t/text", "t/sparse"] {
        assert!(read(&archive, name) == dir.read(name), "{name}");
    }
    assert_eq!(archive.read("t/absent").unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(
        archive.read("t/sub").unwrap_err().to_string(),
        "input: t/sub: it is not a regular file"
    );
}

#[test]
fn metadata_is_kept_and_a_name_given_twice_has_its_last_contents() {
    let mut bytes = Vec::new();
    let mut options = CreateOptions::default();
    options.dedup = true;
    let time = SystemTime::UNIX_EPOCH - Duration::from_millis(1500);
    let mut builder = Builder::new(Output::writer(&mut bytes), &options).unwrap();
    builder
        .append(&Member::directory("d").with_mode(0o700).with_modified(time), io::empty())
        .unwrap();
    builder.append(&Member::symlink("link", "d"), io::empty()).unwrap();
    for (name, contents) in [("a", b"one"), ("a", b"two"), ("b", b"one")] {
        builder.append_bytes(name, contents).unwrap();
    }
    builder.finish().unwrap();

    let archive = Archive::from_reader(Cursor::new(bytes)).unwrap();
    let directory = archive.find("d").unwrap();
    assert_eq!((directory.mode(), directory.modified()), (Some(0o700), Some(time)));
    assert_eq!(archive.find("link").unwrap().link_target().unwrap(), "d");
    assert_eq!([read(&archive, "a"), read(&archive, "b")], [b"two", b"one"]);
}

#[test]
fn after_an_error_a_builder_makes_no_archive() {
    let dir = Sandbox::new();
    let mut builder = Builder::new(dir.path("a.stook"), &CreateOptions::default()).unwrap();
    builder.append_bytes("fine", b"text").unwrap();
    assert_eq!(builder.append_bytes("../out", b"").unwrap_err().kind(), ErrorKind::Usage);
    assert!(builder.finish().is_err() && dir.names("").is_empty());
}

#[test]
fn damage_is_an_error_of_the_read() {
    let dir = Sandbox::new();
    dir.write("file", noise(1, 5000));
    for format in ["stook", "zip"] {
        let mut bytes = dir.run(&format!("create - file -F {format}")).ok().stdout;
        bytes[2000] ^= 1;
        let archive = Archive::from_reader(Cursor::new(bytes)).unwrap();
        let error = archive.read("file").unwrap().read(&mut [0; 9]).unwrap_err();
        assert_eq!(stook::Error::from(error).kind(), ErrorKind::Damaged);
    }
}

#[test]
fn a_backup_is_kept_from_the_library() {
    let dir = Sandbox::new();
    let archive = dir.path("a.stook");
    let reading = stook::ReadOptions::default();
    let mut writing = stook::CreateOptions::default();
    (writing.directory, writing.parity) = (Some(dir.path("")), Some(20));
    dir.write("t/kept", noise(1, 50_000));
    dir.write("t/gone", "2");
    stook::add(&archive, &["t"], &writing).unwrap();
    let nothing: [&str; 0] = [];
    assert!(stook::delete(&archive, &nothing, &writing).is_err());
    assert_eq!(stook::delete(&archive, &["t/gone"], &writing).unwrap().deleted, 1);
    let deletions = || {
        let mut counts = Vec::new();
        stook::history(&archive, &reading, |version| {
            counts.push(version.deleted.len());
            Ok(())
        })
        .unwrap();
        counts
    };
    assert_eq!(deletions(), [0, 1]);
    stook::compact(&archive, &Default::default()).unwrap();
    assert_eq!(deletions(), [0]);

    let whole = dir.read("a.stook");
    dir.write("a.stook", [&whole[..9000], b"rot", &whole[9003..]].concat());
    stook::repair(&archive, &Default::default()).unwrap();
    assert!(dir.read("a.stook") == whole);

    stook::convert(&archive, dir.path("a.tar"), &reading, &Default::default()).unwrap();
    let mut found = Vec::new();
    stook::diff(dir.path("a.tar"), dir.path(""), &reading, |path, difference| {
        found.push((path.to_owned(), difference.clone()));
        Ok(())
    })
    .unwrap();
    assert_eq!(found, [("t/gone".into(), stook::Difference::Extra)]);

    let error = stook::test(dir.path("t/gone"), &reading).unwrap_err();
    assert_eq!(format!("{error:?}"), format!("{error} (UnknownFormat)"));
}

#[test]
fn a_slice_coder_makes_the_streams_of_an_archive_and_refuses_wrong_input() {
    use stook::{Codec, ErrorKind, SliceCoder};

    let dir = Sandbox::new();
    let text = prose(1, 20_000);
    dir.write("text", &text);
    for codec in Codec::all() {
        let Ok(mut coder) = codec.slice_coder() else {
            assert_eq!(codec.name(), "lzw-trained");
            continue;
        };
        for input in [&[][..], &noise(1, 999), &text] {
            let stream = coder.encode(input).unwrap().to_vec();
            let mut out = vec![0; input.len()];
            coder.decode(&stream, &mut out).unwrap();
            assert!(out == input, "{codec}");
        }
        let stream = coder.encode(&text).unwrap().to_vec();
        let archive = dir.run(&format!("create - text -c {codec}")).ok().stdout;
        let stored = if stream.len() < text.len() { &stream } else { &text };
        assert!(memchr::memmem::find(&archive, stored).is_some(), "{codec}");
        for (stream, len) in
            [(&stream[..stream.len() / 2], 20_000), (&stream, 10_000), (&stream, 40_000)]
        {
            let error = coder.decode(stream, &mut vec![0; len]).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Damaged, "{codec}");
        }
        let mut too_long = vec![0; SliceCoder::MAX_LEN + 1];
        assert_eq!(coder.encode(&too_long).unwrap_err().kind(), ErrorKind::Limit);
        assert_eq!(coder.decode(&stream, &mut too_long).unwrap_err().kind(), ErrorKind::Limit);
    }
}

#[test]
fn errors_have_their_source_and_their_kind_of_io_error() {
    use std::error::Error;
    use std::io::ErrorKind::*;

    let dir = Sandbox::new();
    dir.write("text", prose(1, 5000));
    let archive = dir.run("create - text").ok().stdout;
    dir.write("cut.stook", &archive[..500]);
    dir.write("bad.stook", [&archive[..500], &[0; 9], &archive[509..]].concat());
    for (name, kind) in
        [("absent", NotFound), ("cut.stook", UnexpectedEof), ("bad.stook", InvalidData)]
    {
        let error = stook::test(dir.path(name), &<_>::default()).unwrap_err();
        assert_eq!(
            error.source().is_some_and(|source| source.is::<std::io::Error>()),
            name == "absent"
        );
        assert_eq!(std::io::Error::from(error).kind(), kind, "{name}");
    }
    assert_eq!(
        std::io::Error::from("nothing".parse::<stook::Codec>().unwrap_err()).kind(),
        InvalidInput
    );
}
