//! Levels 1 to 9, alone and together with the other features.

use std::sync::{Arc, Mutex};

use serde_json::Value;

use crate::common::*;

fn info(dir: &Sandbox, archive: &str) -> Value {
    dir.run(&format!("info --json {archive}")).ok().text().parse().unwrap()
}

/// The level, and whether there are hashes of chunks.
fn level_and_hashes(dir: &Sandbox, archive: &str) -> (Value, bool) {
    (info(dir, archive)["level"].clone(), !frames_of_kind(&dir.read(archive), HASHES).is_empty())
}

const HASHES: usize = 8;

#[test]
fn every_level_restores_the_tree_and_gives_the_same_bytes_on_any_threads() {
    let dir = Sandbox::new();
    dir.make_kinds("t");
    let mut sizes = Vec::new();
    for level in 1..=9 {
        let archive = dir.run(&format!("create - t -{level} -j1")).ok().stdout;
        assert!(archive == dir.run(&format!("create - t --level {level} -j3")).ok().stdout);
        dir.write("a.stook", &archive);
        assert_eq!(level_and_hashes(&dir, "a.stook"), (level.into(), false));
        assert_eq!(info(&dir, "a.stook")["solid"], level >= 3);
        for (source, out) in [("a.stook", "file"), ("-", "pipe")] {
            dir.pipe(&archive, &format!("extract {source} -C {out}{level}")).ok();
            dir.assert_same("t", &format!("{out}{level}/t"));
        }
        sizes.push(archive.len());
    }
    assert!(
        sizes[4] < sizes[2] * 2 / 3 && sizes[6] < sizes[4] && sizes[8] <= sizes[6],
        "{sizes:?}"
    );
}

#[test]
fn short_forms_and_what_is_refused() {
    let dir = Sandbox::new();
    dir.write("t/a", prose(1, 50_000));
    for (short, long) in [
        ("create - t --fast", "create - t"),
        ("create - t -2", "create - t -c sheaf:2"),
        ("create - t --best", "create - t --level 9"),
        ("create - t -c zstd -7", "create - t -c zstd:7"),
        ("create - t -F zip -9", "create - t -F zip --level 9"),
        ("create - t -F tar.gz -1", "create - t -F tar.gz --level 1"),
        ("compress t/a -o - -F gz -1", "compress t/a -o - -F gz --level 1"),
    ] {
        assert!(dir.run(short).ok().stdout == dir.run(long).ok().stdout, "{short}");
    }
    dir.run("create a.stook t --level 10").exits(2).says("a level from 1 to 9, not 10");
    dir.run("create a.stook t --level best").exits(2).says("give a number");
    dir.run("create a.stook t -3 --best").exits(2).says("cannot be used with");
    dir.run("create a.tar.zst t -19").exits(2).says("try: stook create a.tar.zst t --level 19");
    dir.run("create a.stook t -c mixed").exits(2).says("unknown codec");
    dir.run("add a.stook t -5 --no-solid").exits(2).says("level 5 is solid");
    dir.run("create a.stook t -7").ok().says("wrote a.stook: 1 file, ");
    dir.run("compact a.stook --level 0").exits(2).says("a level from 1 to 9, not 0");
    assert!(dir.run("create --help").ok().text().contains("From level 3 an archive is solid"));
}

#[test]
fn a_backup_remembers_its_level_until_another_or_a_codec_is_given() {
    let dir = Sandbox::new();
    for (night, (flags, level)) in [
        ("-7", Some(7)),
        ("", Some(7)),
        ("--parity 5", Some(7)),
        ("-3", Some(3)),
        ("-9", Some(9)),
        ("-1", Some(1)),
        ("-5", Some(5)),
        ("-c zstd", None),
        // It is now the codec's level, as it has always been.
        ("--level 12", None),
    ]
    .into_iter()
    .enumerate()
    {
        dir.write(format!("t/{night}"), prose(night as u64, 5000));
        dir.run(&format!("add --sync a.stook t {flags}")).ok();
        assert_eq!(level_and_hashes(&dir, "a.stook"), (level.into(), true), "{flags}");
    }
    dir.run("compact a.stook -7").ok().says("kept 9 of 9 versions");
    let info = info(&dir, "a.stook");
    assert!(info["level"] == 7 && info["codecs"] == serde_json::json!(["mixed:7"]));
    assert_eq!(info["parity_percent"], 5);
    dir.run("diff a.stook").ok();
    assert!(dir.run("cat a.stook t/0 --at 1").ok().stdout == prose(0, 5000));
}

#[test]
fn shared_contents_are_stored_once_with_no_hashes_by_every_command() {
    let dir = Sandbox::new();
    // They are in different bundles, so no codec could find them.
    let shared = noise(1, 300_000);
    dir.write("t/1", &shared);
    dir.write("t/2", vec![b'.'; 17 << 20]);
    dir.write("t/3", &shared);
    dir.write("t/4", [b"a new start", &shared[..], b"and end"].concat());
    dir.run("create fast.stook t").ok();
    for (command, archive) in [
        ("create a.stook t -5", "a.stook"),
        ("add b.stook t -5", "b.stook"),
        ("convert fast.stook c.stook -5", "c.stook"),
        ("compact fast.stook -5 -o d.stook", "d.stook"),
        ("compact d.stook", "d.stook"),
    ] {
        dir.run(command).ok();
        assert!(dir.stat(archive).len() < 450_000, "{command}: {}", dir.stat(archive).len());
        assert_eq!(level_and_hashes(&dir, archive), (5.into(), false), "{command}");
        dir.run(&format!("extract -f -j3 {archive} -C out")).ok();
        assert_eq!(dir.files("t"), dir.files("out/t"));
    }
    dir.run("compact d.stook -1").ok();
    assert_eq!(info(&dir, "d.stook")["solid"], false);
    dir.pipe(&dir.read("d.stook"), "diff -").ok();
}

#[test]
fn with_parity_encryption_and_shards() {
    let dir = Sandbox::new();
    dir.make_keys();
    dir.make_kinds("t");
    for shard in 1..=2 {
        dir.run(&format!("create {shard}.stook t -7 --shard {shard}/2")).ok();
    }
    dir.run("merge a.stook 1.stook 2.stook --parity 20").ok();
    assert_eq!(info(&dir, "a.stook")["level"], 7);
    let whole = dir.read("a.stook");
    dir.write("a.stook", [&whole[..2000], &[0; 100], &whole[2100..]].concat());
    dir.run("repair a.stook").ok();
    assert!(dir.read("a.stook") == whole);
    dir.run("convert a.stook a.stook.age -9 -R both").ok();
    dir.run("extract a.stook.age -i two -C out").ok();
    dir.assert_same("t", "out/t");
}

#[test]
fn the_new_codecs_work_by_themselves() {
    let dir = Sandbox::new();
    dir.make_kinds("t");
    for flags in ["-c bwt", "-c bwt --solid", "-c lzma:1", "-c lzma --solid"] {
        dir.pipe(&dir.run(&format!("create - t {flags}")).ok().stdout, "diff -").ok();
    }
    let text = dir.pipe(b"banana", "explain -F bwt").ok().text();
    for line in ["    3  'b'   anana␄b\n", "without the end: \"annbaa\"", "  'a'       2       2\n"]
    {
        assert!(text.contains(line), "{text}");
    }
}

/// Notes how much had been written whenever there was progress.
#[derive(Default)]
struct Watcher {
    written: Mutex<usize>,
    events: Mutex<Vec<(u64, usize)>>,
}

impl stook::Observer for Watcher {
    fn progress(&self, bytes: u64) {
        self.events.lock().unwrap().push((bytes, *self.written.lock().unwrap()));
    }
}

impl std::io::Write for &Watcher {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        *self.written.lock().unwrap() += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn progress_comes_when_the_work_is_done() {
    let dir = Sandbox::new();
    dir.write("file", noise(1, 600_000));
    dir.run("create a.stook file").ok();
    for job in ["stook", "tar.xz", "convert", "compress"] {
        let watcher = Arc::new(Watcher::default());
        let output = stook::Output::writer(&*watcher);
        let mut options = stook::CreateOptions::default();
        options.observer = Some(watcher.clone());
        options.level = Some(5);
        options.format = job.parse().ok();
        let mut reading = stook::ReadOptions::default();
        reading.observer = options.observer.clone();
        let mut single = stook::CompressOptions::default();
        single.observer = options.observer.clone();
        match job {
            "convert" => stook::convert(dir.path("a.stook"), output, &reading, &options),
            "compress" => stook::compress(dir.path("file"), output, "xz".parse().unwrap(), &single),
            _ => stook::create(output, &[dir.path("file")], &options),
        }
        .unwrap();
        let events = watcher.events.lock().unwrap();
        assert_eq!(events.iter().map(|(bytes, _)| bytes).sum::<u64>(), 600_000, "{job}");
        assert!(events.iter().all(|&(_, written)| written > 400_000), "{job}: {events:?}");
    }
}
