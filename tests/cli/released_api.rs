//! A program that uses every public item of the first release. It may be added to, and never changed.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io::Cursor;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use stook::*;

use crate::common::Sandbox;

#[derive(Default)]
struct Log(Mutex<Vec<String>>);

impl Observer for Log {
    fn notice(&self, notice: &Notice) {
        let (_, severity): (&Path, Severity) = (notice.path(), notice.severity());
        assert!([Severity::Note, Severity::Skipped, Severity::Damaged].contains(&severity));
        self.0.lock().unwrap().push(notice.clone().to_string());
    }
    fn member(&self, _: &Member) {}
    fn progress(&self, _: u64) {}
    fn wants_total(&self) -> bool {
        true
    }
    fn total(&self, _: u64) {}
}

fn is_value<T: Clone + Debug + Send + Sync + 'static>() {}
fn is_options<T: Clone + Debug + Default + Send + Sync>() {}
fn is_plain<T: Copy + Debug + Eq + Send + Sync>() {}
fn is_named<T: Copy + Debug + Display + Eq + Hash + std::str::FromStr<Err = Error>>() {}
fn is_error<T: std::error::Error + Send + Sync + From<std::io::Error> + Into<std::io::Error>>() {}
fn is_send<T: Send>() {}

const _: [fn(); 18] = [
    is_value::<Member>,
    is_value::<Notice>,
    is_options::<CreateOptions>,
    is_options::<ReadOptions>,
    is_options::<MergeOptions>,
    is_options::<CompressOptions>,
    is_options::<DecompressOptions>,
    is_plain::<Summary>,
    is_plain::<Shard>,
    is_plain::<MemberKind>,
    is_plain::<ErrorKind>,
    is_plain::<Ties>,
    is_named::<Codec>,
    is_named::<ArchiveFormat>,
    is_named::<FileFormat>,
    is_error::<Error>,
    is_send::<Input>,
    remove_temporary_files,
];
const _: fn() -> Input = Input::stdin;
const _: fn() -> Output<'static> = Output::stdout;
const _: [MemberKind; 7] = {
    use MemberKind::*;
    [File, Directory, Symlink, HardLink, Fifo, CharDevice, BlockDevice]
};
const _: [ErrorKind; 9] = {
    use ErrorKind::*;
    [Io, Usage, Exists, NotFound, UnknownFormat, Unsupported, Truncated, Damaged, Limit]
};

#[test]
fn formats_and_codecs_keep_their_names_and_their_order() {
    use {ArchiveFormat::*, FileFormat::*};
    let archives = [Stook, LabLzw, LabRle, Zip, Tar, TarGz, TarZst, TarZ];
    assert!(ArchiveFormat::all().take(8).eq(archives));
    assert!(FileFormat::all().take(5).eq([Lz78, Z78, Lzwzip, Huf, Z]));
    assert_eq!((TarGz.name(), TarGz.extension()), ("tar.gz", ".tar.gz"));
    assert_eq!((Z.name(), Z.extension(), Z.bits_range()), ("Z", ".Z", Some(10..=16)));
    let lzw = Codec::all().find(|codec| codec.name() == "lzw").unwrap();
    let range: Option<RangeInclusive<i32>> = lzw.parameter_range();
    assert_eq!((lzw.parameter(), range), (Some(16), Some(9..=16)));
    assert!(!Codec::default().about().is_empty());
}

#[test]
fn archives() -> Result<()> {
    let dir = Sandbox::new();
    let log = Arc::new(Log::default());
    dir.write("t/a", "text");
    let mut options = CreateOptions::default();
    (options.codec, options.format) = (Some("lzw:12".parse()?), Some(ArchiveFormat::Stook));
    (options.directory, options.exclude) = (Some(dir.path("")), vec![String::from("*.o")]);
    (options.gitignore, options.follow_links, options.force) = (true, true, true);
    (options.solid, options.dedup, options.reproducible, options.epoch) = (true, true, true, 7i64);
    (options.shard, options.update, options.fresh_dictionary) =
        (Some("1/1".parse()?), false, false);
    options.threads = 2usize;
    options.observer = Some(log.clone());
    let Summary { files, original_bytes, compressed_bytes, skipped, .. } =
        create(dir.path("part"), &["t", "absent"], &options)?;
    assert_eq!(
        [files, original_bytes, compressed_bytes, skipped],
        [1, 4, dir.stat("part").len(), 1]
    );
    assert!(log.0.lock().unwrap()[0].starts_with("absent: "));

    let mut merging = MergeOptions::default();
    (merging.force, merging.observer, options.shard) = (true, None, None);
    merge(dir.path("all"), &[dir.path("part")], &merging)?;
    add(dir.path("all"), &["t"], &options)?;

    let mut reading = ReadOptions::default();
    (reading.members, reading.exclude) = (vec![PathBuf::from("t/a")], Vec::<String>::new());
    (reading.format, reading.force, reading.strip_components) = (None, true, 1usize);
    (reading.salvage, reading.fresh_dictionary) = (false, false);
    (reading.name_encoding, reading.max_output) = (None::<String>, Some(99u64));
    reading.threads = 0;
    reading.observer = Some(log);
    list(dir.path("all"), &reading, |member: &Member| {
        let time: Option<SystemTime> = member.modified();
        let numbers: [Option<u32>; 2] = [member.uid(), member.gid()];
        let names: [Option<&str>; 2] = [member.user(), member.group()];
        assert!(time.is_some() && member.mode().is_some() && member.link_target().is_none());
        assert_eq!((numbers, names, member == member), ([None; 2], [None; 2], true));
        assert_eq!(
            (member.path(), member.kind(), member.size()),
            (Path::new("t/a"), MemberKind::File, 4)
        );
        Ok(())
    })?;
    assert_eq!(stook::test(Input::reader(Cursor::new(dir.read("part"))), &reading)?.files, 1);
    extract(dir.path("all"), dir.path("out"), &reading)?;
    let mut printed = Vec::new();
    cat(dir.path("all"), Output::writer(&mut printed), &reading)?;
    assert_eq!([printed, dir.read("out/a")], [b"text"; 2]);

    let error = stook::test(dir.path("absent"), &reading).unwrap_err();
    assert_eq!((error.kind(), error.path()), (ErrorKind::Io, Some(&*dir.path("absent"))));
    assert_eq!(error.io_error().map(std::io::Error::kind), Some(std::io::ErrorKind::NotFound));
    Ok(())
}

#[test]
fn single_files() -> Result<()> {
    let mut packed = Vec::new();
    let mut unpacked = Vec::new();
    let mut options = CompressOptions::default();
    (options.bits, options.force, options.observer) = (Some(12u8), false, None);
    compress(
        Input::reader(&b"abababab"[..]),
        Output::writer(&mut packed),
        FileFormat::Z,
        &options,
    )?;
    let mut options = DecompressOptions::default();
    (options.format, options.ties) =
        (None, [Ties::Heap, Ties::Fifo, Ties::default()].last().copied());
    (options.force, options.max_output, options.observer) = (false, Some(8), None);
    decompress(Input::reader(Cursor::new(packed)), Output::writer(&mut unpacked), &options)?;
    assert_eq!(unpacked, b"abababab");
    Ok(())
}

// What later releases have added.

fn is_shared<T: Send + Sync + 'static>() {}

const _: [fn(); 8] = [
    is_shared::<Archive>,
    is_options::<Keys>,
    is_options::<CompactOptions>,
    is_options::<RepairOptions>,
    is_plain::<Retention>,
    is_value::<VersionChanges>,
    is_send::<MemberReader<'static>>,
    is_send::<SliceCoder>,
];

#[test]
fn builders_archives_and_keys() -> Result<()> {
    use std::io::{Read, Seek, SeekFrom};

    let dir = Sandbox::new();
    dir.make_keys();
    dir.write("from-disk", "on the disk");
    let text_of = |name| String::from_utf8(dir.read(name)).unwrap();
    let mut options = CreateOptions::default();
    options.directory = Some(dir.path(""));
    options.keys.add_recipient(&text_of("one.pub"))?;
    let mut builder: Builder<'_> = Builder::new(dir.path("a.age"), &options)?;
    builder.append(&Member::directory("d").with_mode(0o700), std::io::empty())?;
    builder
        .append(&Member::file("d/file").with_modified(SystemTime::UNIX_EPOCH), &b"contents"[..])?;
    builder.append(&Member::symlink("d/link", "file"), std::io::empty())?;
    builder.append_bytes("bytes", b"abc")?;
    builder.append_path("from-disk")?;
    assert_eq!(builder.finish()?.files, 4);

    assert_eq!(
        Archive::open(dir.path("a.age")).err().map(|error| error.kind()),
        Some(ErrorKind::Key)
    );
    let mut reading = ReadOptions::default();
    reading.keys.add_identities(&text_of("one"))?;
    let archive = Archive::open_with(dir.path("a.age"), &reading)?;
    assert_eq!((archive.format(), archive.members().count()), (ArchiveFormat::Stook, 5));
    assert_eq!(archive.find("bytes").map(|member| member.size()), Some(3));
    let mut reader: MemberReader<'_> = archive.read("d/file")?;
    let mut rest = String::new();
    reader.seek(SeekFrom::Start(3))?;
    reader.read_to_string(&mut rest)?;
    assert_eq!(rest, "tents");

    Keys::default().set_passphrase("sesame")?;
    assert!(Archive::from_reader(Cursor::new(b"no archive")).is_err());
    Ok(())
}
