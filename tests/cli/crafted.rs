//! Archives that stook would never write. They are built here from `docs/format.md` alone.

use std::os::unix::fs::{FileTypeExt, MetadataExt};

use twox_hash::XxHash3_64;

use crate::common::*;

fn varint(value: u64) -> Vec<u8> {
    match value {
        ..0x80 => vec![value as u8],
        _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
    }
}

fn counted(bytes: &[u8]) -> Vec<u8> {
    [&varint(bytes.len() as u64), bytes].concat()
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    XxHash3_64::oneshot(bytes).to_le_bytes()
}

fn frame(kind: u32, table: &[u8], payload: &[u8]) -> Vec<u8> {
    let words = [kind, 0, table.len() as u32, payload.len() as u32].map(u32::to_le_bytes);
    let head =
        [b"\xF5sheaf\xC1\x00", words.as_flattened(), &checksum(table), &checksum(payload)].concat();
    [&head[..], &checksum(&head), table, payload].concat()
}

fn archive(frames: &[Vec<u8>]) -> Vec<u8> {
    let record = |frame: &Vec<u8>| {
        frame[8..48 + usize::from(u16::from_le_bytes([frame[16], frame[17]]))].to_vec()
    };
    let body = frames.concat();
    let records = frames.iter().flat_map(record).collect::<Vec<u8>>();
    let index = frame(5, b"", &records);
    let lengths = [body.len() as u64, index.len() as u64].map(u64::to_le_bytes);
    let footer = frame(7, b"", &[lengths.as_flattened(), &checksum(&records), &[0; 20]].concat());
    [b"\x89stook\n\x01", &body[..], &index, &footer].concat()
}

const DIRECTORY: u8 = 1;
const SYMLINK: u8 = 2;
const HARD_LINK: u8 = 3;
const COPY: u8 = 4;

#[derive(Default)]
struct Bundle {
    columns: [Vec<u8>; 3],
    last_name_len: usize,
    count: u64,
    payload: Vec<u8>,
}

impl Bundle {
    fn entry(mut self, flags: u8, name: &str, text: &[u8], numbers: &[u64]) -> Bundle {
        let lengths = [self.last_name_len, 0, name.len()].map(|len| varint(len as u64));
        self.columns[0].extend([vec![flags], lengths.concat()].concat());
        self.columns[1].extend([name.as_bytes(), text].concat());
        self.columns[2].extend(numbers.iter().copied().flat_map(varint));
        (self.last_name_len, self.count) = (name.len(), self.count + 1);
        self
    }

    fn file(mut self, name: &str, contents: &str) -> Bundle {
        self.payload.extend([contents.as_bytes(), &checksum(contents.as_bytes())].concat());
        self.entry(0, name, b"", &[contents.len() as u64; 2])
    }

    fn link(self, kind: u8, name: &str, target: &str) -> Bundle {
        self.entry(kind, name, &counted(target.as_bytes()), if kind == COPY { &[4] } else { &[] })
    }

    fn frame(self) -> Vec<u8> {
        let columns =
            self.columns.map(|column| [varint(column.len() as u64), counted(&column)].concat());
        frame(1, &[vec![0, 0, 0], varint(self.count), columns.concat()].concat(), &self.payload)
    }
}

fn bundle() -> Bundle {
    Bundle::default()
}

#[test]
fn nothing_outside_the_destination_changes() {
    let dir = Sandbox::new();
    dir.write("outside/victim", "safe");
    let before = dir.snapshot("outside");
    let victim = dir.path("outside/victim").display().to_string();
    let cases = [
        (bundle().file("../outside/victim", "evil").file("a/../../outside/new", "evil"), 3),
        (bundle().file(&victim, "evil"), 0),
        (bundle().link(SYMLINK, "way", "../outside").file("way/victim", "evil"), 3),
        (bundle().link(SYMLINK, "way", "../outside").link(SYMLINK, "way/new", "evil"), 3),
        (bundle().link(SYMLINK, "way", "../outside").entry(DIRECTORY | 8, "way", b"", &[0o701]), 0),
        (bundle().link(SYMLINK, "way", &victim).file("way", "evil"), 0),
        (
            bundle()
                .link(HARD_LINK, "hard", "../outside/victim")
                .link(HARD_LINK, "harder", &victim),
            3,
        ),
        (bundle().link(SYMLINK, "way", "../outside").link(HARD_LINK, "hard", "way/victim"), 3),
        (bundle().link(COPY, "copy", "../outside/victim"), 3),
        (bundle().link(HARD_LINK, "self", "self").file("zero\0byte", "evil"), 3),
    ];
    for (number, (bundle, code)) in cases.into_iter().enumerate() {
        dir.write("a.stook", archive(&[bundle.frame()]));
        for (source, out) in [("a.stook", format!("file{number}")), ("-", format!("pipe{number}"))]
        {
            dir.pipe(&dir.read("a.stook"), &format!("extract -f {source} -C {out}")).exits(code);
            assert_eq!(
                (dir.snapshot("outside"), dir.stat("outside/victim").nlink()),
                (before.clone(), 1)
            );
            assert!(!dir.has(&format!("{out}/copy")));
        }
    }
}

#[test]
fn tars_zips_and_lab_archives_stay_inside_too() {
    let dir = Sandbox::new();
    dir.write("outside/victim", "safe");
    let before = dir.snapshot("outside");
    let mut tar = tar::Builder::new(Vec::new());
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (kind, name, target) in [
        (b'0', "../outside/victim", ""),
        (b'2', "way", "../outside"),
        (b'0', "way/victim", ""),
        (b'1', "hard", "../outside/victim"),
    ] {
        let mut header = tar::Header::new_old();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.as_old_mut().linkname[..target.len()].copy_from_slice(target.as_bytes());
        header.as_old_mut().linkflag = [kind];
        header.set_cksum();
        tar.append(&header, std::io::empty()).unwrap();
        let options = zip::write::SimpleFileOptions::default();
        if kind == b'2' {
            zip.add_symlink(name, target, options)
        } else {
            zip.start_file(name, options)
        }
        .unwrap();
    }
    dir.write("a.tar", tar.into_inner().unwrap());
    dir.write("a.zip", zip.finish().unwrap().into_inner());
    dir.write("a.lzw", b"..\\outside\\victim\nC:\\inside\n\n\x04\x1F\xFF\x04\x1F\xFF\x00");
    for name in ["a.tar", "a.zip", "a.lzw"] {
        dir.run(&format!("extract -f {name} -C out-{name}"))
            .exits(3)
            .says("leads out through '..'");
        assert_eq!(
            (dir.snapshot("outside"), dir.stat("outside/victim").nlink()),
            (before.clone(), 1)
        );
    }
    assert_eq!(dir.read("out-a.lzw/inside"), b"A");
}

#[test]
fn of_two_members_with_one_name_the_later_wins() {
    let dir = Sandbox::new();
    let mut frames: Vec<_> =
        (0..30).map(|n| bundle().file("a", "early").file("./a", &n.to_string()).frame()).collect();
    frames.insert(3, bundle().link(HARD_LINK, "link", "a").frame());
    dir.write("a.stook", archive(&frames));
    dir.run("extract -j8 a.stook -C out").ok();
    assert_eq!((dir.read("out/a"), dir.read("out/link")), (b"29".into(), b"2".into()));
    assert_eq!(dir.run("cat a.stook a link").ok().stdout, b"292");
}

#[test]
fn test_fails_if_a_member_could_not_be_extracted() {
    let dir = Sandbox::new();
    for (bundle, code, why) in [
        (bundle().link(HARD_LINK, "link", "absent"), 1, "link: damaged: its original is not in"),
        (bundle().file("a", "longer").link(COPY, "copy", "a"), 1, "copy: damaged"),
        (bundle().file("../a", "text"), 3, "../a: cannot be extracted"),
        (
            bundle().link(SYMLINK, "way", "..").file("way/a", "text"),
            3,
            "way/a: cannot be extracted",
        ),
    ] {
        dir.pipe(&archive(&[bundle.frame()]), "test -").exits(code).says(why);
    }
}

#[test]
fn a_reference_takes_a_range_of_what_an_earlier_member_has_stored() {
    let dir = Sandbox::new();
    let refer = |announces: bool, numbers: [u64; 3]| {
        let reference = [
            &[5][..],
            &counted(&numbers.map(varint).concat()),
            &[6, 0][..2 * usize::from(announces)],
            &[0],
        ]
        .concat();
        let members = bundle().file("old", "0123456789").entry(DIRECTORY, "d", b"", &[]);
        // A piece with a hole of two bytes.
        archive(&[members.entry(0x80 | 0x40, "new", &reference, &[0, 2, 0, 0]).frame()])
    };
    assert_eq!(dir.pipe(&refer(true, [2, 3, 4]), "cat - new").ok().text(), "\x00\x003456");
    dir.pipe(&refer(true, [2, 3, 4]), "extract - -C out").ok();
    assert_eq!(dir.read("out/new"), b"\x00\x003456");
    dir.write("a.stook", refer(false, [2, 3, 4]));
    for command in ["test a.stook", "test -", "extract - -C unannounced"] {
        dir.pipe(&dir.read("a.stook"), command).exits(1).says("damaged");
    }
    for numbers in [[2, 7, 4], [1, 0, 1], [0, 0, 1], [3, 0, 1], [2, u64::MAX, 2], [2, 0, u64::MAX]]
    {
        dir.write("a.stook", refer(true, numbers));
        let run = |command: &str| dir.pipe(&dir.read("a.stook"), command);
        // No file can have that size, so this is worse than a broken reference.
        if numbers[2] == u64::MAX {
            run("extract -f - -C bad").fails("new: damaged");
            continue;
        }
        for command in ["test a.stook", "test -"] {
            run(command).fails("new: damaged");
        }
        for command in ["extract -f - -C bad", "extract -f a.stook -C bad"] {
            run(command).exits(3).says("new: skipped: its original is not in the archive");
        }
        run("cat a.stook new").fails("new: its original is not in the archive");
        assert_eq!(dir.read("bad/old"), b"0123456789");
        assert!(!dir.has("bad/new"));
    }
}

#[test]
fn unknown_optional_parts_are_skipped_and_required_ones_refused() {
    let dir = Sandbox::new();
    let with_field = |tag| bundle().entry(0x80 | DIRECTORY, "d", &[tag, 1, b'?', 0], &[]).frame();
    dir.pipe(&archive(&[frame(98, b"?", b"?"), with_field(100)]), "extract - -C out").ok();
    assert!(dir.stat("out/d").is_dir());
    let mut next_version = archive(&[with_field(100)]);
    next_version[7] = 2;
    for bytes in [archive(&[frame(9, b"", b"")]), archive(&[with_field(101)]), next_version] {
        dir.write("a.stook", bytes);
        dir.run("test a.stook").fails("made by a newer stook");
    }
}

#[test]
fn claims_past_a_limit_are_refused_before_any_allocation() {
    let dir = Sandbox::new();
    let huge = varint(1 << 50);
    for frame in [
        bundle().entry(0, "file", b"", &[1 << 50, 1]).frame(),
        (0..9).fold(bundle(), |bundle, _| bundle.entry(0, "file", b"", &[30 << 20, 1])).frame(),
        frame(1, &[&[0, 0, 0], &huge[..], &[0; 6]].concat(), b""),
        frame(1, &[&[0, 0, 0, 1], &huge[..], &[0; 5]].concat(), b""),
    ] {
        dir.write("a.stook", archive(&[frame]));
        let ran = dir.run("test a.stook").fails("a.stook: ");
        assert!(
            ran.stderr.contains("than the format allows") || ran.stderr.contains("out of range")
        );
    }
}

#[test]
fn owners_set_id_bits_and_devices_are_for_root_alone() {
    let mut dir = Sandbox::new();
    let owner = |user: &str| [counted(user.as_bytes()), counted(b"")].concat();
    let by_number = bundle().entry(
        8 | 32,
        "by-number",
        &owner("no-such-user"),
        &[0o6755 + 1, 1234 + 1, 99, 0, 0],
    );
    let members = by_number.entry(32, "by-name", &owner("root"), &[1234 + 1, 99, 0, 0]).entry(
        6,
        "null",
        b"",
        &[1, 3],
    );
    dir.write("a.stook", archive(&[members.frame()]));
    if is_root() {
        dir.run("extract a.stook -C root").ok();
        let stat = dir.stat("root/by-number");
        assert_eq!(
            (stat.uid(), stat.gid(), stat.mode() & 0o7777, dir.stat("root/by-name").uid()),
            (1234, 99, 0o6755, 0)
        );
        dir.sh("$STOOK create - root | $STOOK extract - -C again").ok();
        dir.assert_same("root", "again/root");
        let device = dir.stat("again/root/null");
        assert!(
            device.file_type().is_char_device() && device.rdev() == dir.stat("/dev/null").rdev()
        );
    }
    dir.drop_root();
    dir.run("extract a.stook -C user").exits(3).says("null: skipped: only root");
    assert_eq!(dir.stat("user/by-number").mode() & 0o7777, 0o755);
}
