//! What the fuzz targets do. Each must never panic, and each round trip must hold.

mod mixed;
mod sheaf;

use std::io::{Cursor, sink};
use std::sync::{Arc, LazyLock};

use stook::internals::{self, Buffer, Coder, Method, TrainedDictionary};
use stook::{ArchiveFormat, Builder, CreateOptions};
use stook::{CompressOptions, DecompressOptions, FileFormat, Input, Output, ReadOptions};

pub use mixed::{filters, mixed};
pub use sheaf::sheaf;

const MAX_OUTPUT: u64 = 4 << 20;

fn input(bytes: &[u8]) -> Input {
    Input::reader(Cursor::new(bytes.to_vec()))
}

/// Decodes `data` as a stream, and then sends it through both ways. Buffers have their exact sizes,
/// so that the sanitizer sees a step past either end.
fn exercise(coder: &mut dyn Coder, len: usize, data: &[u8]) {
    let _ = coder.decode(data, &mut vec![0; len]);

    let plain = data.repeat(1 + len % 8);
    let mut stream = Buffer::default();
    coder.encode(&plain, &mut stream);
    let mut stream = stream.to_vec();
    let mut decoded = vec![0; plain.len()];
    coder.decode(&stream, &mut decoded).unwrap();
    assert!(decoded == plain);

    // Damage to a sound stream reaches further into a decoder than noise does.
    if let Some(at) = len.checked_rem(stream.len()) {
        stream[at] ^= 1 + (len >> 9) as u8;
        let _ = coder.decode(&stream, &mut decoded);
    }
}

pub fn codec(names: &[&str], data: &[u8]) {
    let [pick, low, high, data @ ..] = data else { return };
    let codec = names[usize::from(*pick) % names.len()].parse().unwrap();
    exercise(&mut *Method::plain(codec).coder(), u16::from_le_bytes([*low, *high]).into(), data);
}

pub fn trained(data: &[u8]) {
    let [pick, len, data @ ..] = data else { return };
    let coder = |dictionary| {
        Method { codec: "lzw-trained".parse().unwrap(), dictionary: Some(Arc::new(dictionary)) }
            .coder()
    };
    if *pick == 0 {
        let mut stored = Buffer::default();
        TrainedDictionary::train(&data.repeat(4)).write(&mut stored);
        exercise(&mut *coder(TrainedDictionary::read(&stored).unwrap()), (*len).into(), data);
    } else if let Some((stream, stored)) = data.split_at_checked((*pick).into())
        && let Ok(dictionary) = TrainedDictionary::read(stored)
    {
        let _ = coder(dictionary).decode(stream, &mut vec![0; (*len).into()]);
    }
}

pub fn table(data: &[u8]) {
    if let Some(written) = internals::rewrite_table(data) {
        assert!(*internals::rewrite_table(&written).unwrap() == *written);
    }
}

pub fn file(format: &str, data: &[u8]) {
    let format: FileFormat = format.parse().unwrap();
    let mut reading = DecompressOptions::default();
    (reading.format, reading.max_output) = (Some(format), Some(MAX_OUTPUT));
    let _ = stook::decompress(input(data), Output::writer(sink()), &reading);

    let mut writing = CompressOptions::default();
    let mut packed = Vec::new();
    let mut decoded = Vec::new();
    writing.bits = format.bits_range().and_then(|range| range.cycle().nth(data.len() % 30));
    stook::compress(input(data), Output::writer(&mut packed), format, &writing).unwrap();
    stook::decompress(input(&packed), Output::writer(&mut decoded), &reading).unwrap();
    assert!(decoded == data);
}

/// Reads `data` in one of the ways that there are, which its checksum chooses. Those that need a
/// directory are slow, and so are chosen less often. Nothing may appear beside the destination.
fn read_some_way(data: &[u8], mut options: ReadOptions) {
    (options.threads, options.max_output) = (1, Some(MAX_OUTPUT));
    let [way, flags, ..] = crc32fast::hash(data).to_le_bytes();
    let source = || match flags % 4 {
        0 => input(data),
        _ => Input::seekable(Cursor::new(data.to_vec())),
    };
    match way % 8 {
        0..3 => _ = stook::test(source(), &options),
        3..5 => _ = stook::list(source(), &options, |_| Ok(())),
        5..7 => _ = stook::cat(source(), Output::writer(sink()), &options),
        _ => {
            let dir = tempfile::tempdir().unwrap();
            // Some formats are known only by this name.
            let path = dir.path().join("archive.lzw");
            let out = dir.path().join("out");
            std::fs::write(&path, data).unwrap();
            (options.salvage, options.force) = (flags & 4 != 0, flags & 8 != 0);
            let source = if flags % 4 == 0 { input(data) } else { (&path).into() };
            let _ = stook::extract(source, out, &options);
            assert!(dir.path().read_dir().unwrap().count() <= 2);
        }
    }
}

pub fn archive(formats: &[&str], data: &[u8]) {
    let mut options = ReadOptions::default();
    // One turn in so many goes through detection.
    options.format =
        formats.get(data.len() / 8 % (formats.len() + 1)).map(|name| name.parse().unwrap());
    options.fresh_dictionary = options.format.is_some() && data.len() % 7 == 0;
    read_some_way(data, options);
}

/// Takes a whole archive, or else frames to be given right checksums: each is a kind, two lengths,
/// a table and a payload.
pub fn container(mut data: &[u8]) {
    if data.starts_with(b"\x89") {
        return read_some_way(data, ReadOptions::default());
    }
    let mut frames = Vec::new();
    while let [kind, table_len, payload_len, rest @ ..] = data
        && let Some((table, rest)) = rest.split_at_checked((*table_len).into())
        && let Some((payload, rest)) = rest.split_at_checked((*payload_len).into())
    {
        frames.push((u32::from(*kind), table, payload));
        data = rest;
    }
    read_some_way(&internals::seal_archive(&frames), ReadOptions::default());
}

/// Damages an archive that has parity, as `data` says, four bytes for each change. Some changes are
/// to parity frames, whose checksums are then made right. Whatever is read must still be right.
pub fn parity(data: &[u8]) {
    static TEXT: &[u8] = include_bytes!("../../LICENSE-APACHE");
    static WHOLE: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let mut options = CreateOptions::default();
        let mut archive = Vec::new();
        (options.parity, options.reproducible, options.threads) = (Some(30), true, 1);
        let mut builder = Builder::new(Output::writer(&mut archive), &options).unwrap();
        builder.append_bytes("text", TEXT).and_then(|()| builder.finish()).unwrap();
        archive
    });
    let field = |at: usize| u32::from_le_bytes(*WHOLE[at..].first_chunk().unwrap()) as usize;
    let frame_len = |start: usize| 48 + field(start + 16) + field(start + 20);
    let starts = std::iter::successors(Some(8), |&at| {
        Some(at + frame_len(at)).filter(|&at| at < WHOLE.len())
    });
    let parity_starts: Vec<usize> = starts.filter(|&start| field(start + 8) == 2).collect();

    let mut archive = WHOLE.clone();
    let mut len = WHOLE.len();
    for &[how, low, high, value] in data.as_chunks().0 {
        let at = usize::from(u16::from_le_bytes([low, high])) % WHOLE.len();
        match how % 8 {
            0 | 1 => archive[at] ^= value,
            2 => {
                archive.iter_mut().skip(at).take(4 * usize::from(value)).for_each(|byte| *byte = 0)
            }
            3 => len = len.min(WHOLE.len() - 8 * usize::from(value)),
            4 => archive[at..].rotate_left(usize::from(value).min(WHOLE.len() - at)),
            _ => {
                let chosen = usize::from(how / 8);
                for &start in parity_starts.iter().skip(chosen % 8).take(1 + chosen / 8 * 3) {
                    let frame = &mut archive[start..start + frame_len(start)];
                    let inside =
                        at % if how % 8 == 5 { frame.len() - 48 } else { field(start + 16) };
                    frame[48 + inside] = value;
                    let (table, payload) = frame[48..].split_at(field(start + 16));
                    let sealed = internals::seal_frame(2, table, payload);
                    frame.copy_from_slice(&sealed);
                }
            }
        }
    }
    let damaged = || Input::seekable(Cursor::new(archive[..len].to_vec()));
    let mut options = ReadOptions::default();
    let mut read = Vec::new();
    (options.threads, options.format) = (1, Some(ArchiveFormat::Stook));
    let _ = stook::test(damaged(), &options);
    if stook::cat(damaged(), Output::writer(&mut read), &options).is_ok() {
        assert!(read == TEXT);
    }
}

pub fn name_list(data: &[u8]) {
    for is_null_separated in [false, true] {
        let paths = internals::parse_name_list(data, is_null_separated).unwrap_or_default();
        assert!(paths.iter().all(|path| !path.as_os_str().is_empty()));
    }
}

pub fn notes(data: &[u8]) {
    let [kind, count, payload @ ..] = data else { return };
    assert_ne!(
        internals::reread_notes(kind % 2 == 1, payload, u32::from(*count) << (kind / 8)),
        Some(false)
    );
}

/// Three versions, with a reference, a copy, a deletion, hashes and settings. A larger one would only be slower.
fn small_history() -> Vec<u8> {
    let dir = tempfile::tempdir().unwrap();
    let archive = dir.path().join("a.stook");
    let tree = dir.path().join("t");
    let mut options = CreateOptions::default();
    (options.sync, options.threads, options.directory) = (true, 1, Some(dir.path().into()));
    let sync = || stook::add(&archive, &["t"], &options).unwrap();
    // Only a file of over 64 KiB is cut into chunks.
    let long = include_str!("../../LICENSE-MIT").repeat(70);
    std::fs::create_dir(&tree).unwrap();
    std::fs::write(tree.join("long"), &long).unwrap();
    std::fs::write(tree.join("old"), include_str!("../../rustfmt.toml")).unwrap();
    sync();
    std::fs::write(tree.join("long"), long + "more").unwrap();
    sync();
    std::fs::rename(tree.join("old"), tree.join("renamed")).unwrap();
    sync();
    std::fs::read(archive).unwrap()
}

/// Damages a history as `data` says, six bytes for each change, and then reads it or adds to it. Some changed frames
/// get right checksums. Unless any has, an addition that succeeds must read back right.
pub fn history(data: &[u8]) {
    static WHOLE: LazyLock<Vec<u8>> = LazyLock::new(small_history);
    let field = |at: usize| u32::from_le_bytes(*WHOLE[at..].first_chunk().unwrap()) as usize;
    let frame_at =
        |at: usize| (at < WHOLE.len()).then(|| at..at + 48 + field(at + 16) + field(at + 20));
    let frames: Vec<_> = std::iter::successors(frame_at(8), |last| frame_at(last.end)).collect();
    let mut archive = WHOLE.to_vec();
    let mut len = usize::MAX;
    let mut is_forged = false;
    for &[how, which, low, high, value, count] in data.as_chunks().0 {
        let frame = frames[usize::from(which) % frames.len()].clone();
        let at = frame.start + usize::from(u16::from_le_bytes([low, high])) % frame.len();
        let range = at..WHOLE.len().min(at + usize::from(count) * usize::from(value));
        match how % 6 {
            0 => archive[at] ^= value,
            1 => archive[range].fill(0),
            2 => archive.extend(&WHOLE[range]),
            3 => archive.extend(vec![0; range.len()]),
            4 => len = at,
            _ => {
                archive[at] = value;
                let (table, payload) =
                    archive[frame.start + 48..frame.end].split_at(field(frame.start + 16));
                let sealed = internals::seal_frame(field(frame.start + 8) as u32, table, payload);
                archive[frame].copy_from_slice(&sealed);
                is_forged = true;
            }
        }
    }
    archive.truncate(len);
    if crc32fast::hash(data) % 4 != 0 {
        return read_some_way(&archive, ReadOptions::default());
    }

    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a.stook");
    let text = include_bytes!("../../LICENSE-MIT");
    std::fs::write(&path, archive)
        .and_then(|()| std::fs::write(dir.path().join("new"), text))
        .unwrap();
    let mut adding = CreateOptions::default();
    let mut reading = ReadOptions::default();
    (adding.sync, adding.reread, adding.threads) = (true, data.len() % 2 == 0, 1);
    adding.directory = Some(dir.path().into());
    (reading.members, reading.threads) = (vec!["new".into()], 1);
    if stook::add(&path, &["new"], &adding).is_ok() && !is_forged {
        let mut read = Vec::new();
        stook::cat(&path, Output::writer(&mut read), &reading).unwrap();
        assert!(read == text);
    }
}

/// Decodes `data`, with one thread or with two.
pub fn filter(formats: &[&str], data: &[u8]) {
    for format in formats {
        let mut options = DecompressOptions::default();
        (options.format, options.max_output) = (Some(format.parse().unwrap()), Some(MAX_OUTPUT));
        options.threads = 1 + usize::from(data.len() % 8 == 0);
        let _ = stook::decompress(input(data), Output::writer(sink()), &options);
    }
}

/// The checksums of the header are made right, since it is parsed only then.
pub fn seven_zip(data: &[u8]) {
    let mut data = data.to_vec();
    if let Some((start, rest)) = data.split_first_chunk_mut::<32>() {
        let offset = usize::from(u16::from_le_bytes([start[12], start[13]])).min(rest.len());
        start[12..20].copy_from_slice(&(offset as u64).to_le_bytes());
        start[20..28].copy_from_slice(&((rest.len() - offset) as u64).to_le_bytes());
        start[28..].copy_from_slice(&crc32fast::hash(&rest[offset..]).to_le_bytes());
        let crc = crc32fast::hash(&start[12..]);
        start[8..12].copy_from_slice(&crc.to_le_bytes());
    }
    let mut options = ReadOptions::default();
    if data.len() % 16 == 0 {
        options.keys.set_passphrase("sesame").unwrap();
    }
    read_some_way(&data, options);
}

/// The seeds are encrypted for this identity, which protects nothing.
pub fn age(data: &[u8]) {
    let mut options = ReadOptions::default();
    let identity = "AGE-SECRET-KEY-14VV37ZJEG2S3DCZMK5ZEJ40SM5R3MJ2CJGDC684E3FR996UZLTDQHC503M";
    options.keys.add_identities(identity).unwrap();
    read_some_way(data, options);
}
