//! `add --sync` as a backup: that it notices every change, stores only what is new, and can be thinned.

use std::os::unix::fs::{FileExt, MetadataExt};

use crate::common::*;

fn size(dir: &Sandbox) -> u64 {
    dir.stat("a.stook").len()
}

/// Syncs `t`, checks what then comes out of a file and a pipe, and returns how much the archive has grown.
#[track_caller]
fn sync(dir: &Sandbox, flags: &str) -> u64 {
    let before = if dir.has("a.stook") { size(dir) } else { 0 };
    dir.sh(&format!("rm -rf file pipe && $STOOK add --sync a.stook t {flags}")).ok();
    dir.sh("$STOOK extract a.stook -C file && cat a.stook | $STOOK extract - -C pipe").ok();
    dir.assert_same("t", "file/t");
    dir.assert_same("t", "pipe/t");
    size(dir) - before
}

#[test]
fn another_file_under_a_name_is_noticed_though_it_looks_the_same() {
    for (inputs, change, later_inputs) in [
        ("t", "mv t/in gone && mv u/in t/in && : > t/in/new", "t"),
        ("-C t .", "mv t gone && mv u t", "-C t ."),
        ("t/in", "mv t gone && mv u t", "t/in"),
        ("-C t .", ":", "-C u ."),
        ("-L link", "ln -sfn u link", "-L link"),
        ("t", "cat u/in/file > t/in/file && touch -r u/in/file t/in/file", "t"),
    ] {
        let dir = Sandbox::new();
        for (name, text) in [("t/in/file", "old"), ("u/in/file", "new")] {
            dir.write(name, text);
            dir.set_time(name, 1000, 0);
        }
        let_time_pass();
        dir.sh(&format!("ln -s t link && $STOOK add --sync a.stook {inputs} && {change}")).ok();
        dir.run(&format!("add --sync a.stook {later_inputs}")).ok();
        assert_eq!(dir.run("cat a.stook *file").ok().text(), "new", "{change}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_stamp_stands_only_for_what_was_read() {
    let dir = Sandbox::new();
    dir.write("t/file", "text");
    rustix::fs::setxattr(dir.path("t/file"), "user.a", b"b", rustix::fs::XattrFlags::empty())
        .unwrap();
    let_time_pass();
    dir.run("add --sync a.stook t --no-xattrs").ok();
    dir.run("add --sync a.stook t").ok().says("1 file");
    dir.run("diff a.stook").ok();
}

#[test]
#[cfg(target_os = "linux")]
fn a_sync_reads_neither_unchanged_files_nor_stored_contents() {
    let dir = Sandbox::new();
    let bytes_read = || {
        let text = dir.sh("$STOOK add --sync a.stook t && grep rchar /proc/$$/io").ok().text();
        text.split_whitespace().last().unwrap().parse::<u64>().unwrap() / 1_000_000
    };
    dir.write("t/still", noise(1, 3_000_000));
    let_time_pass();
    // With no stamps and no hashes, both sides are read.
    dir.run("create a.stook t").ok();
    assert_eq!(bytes_read(), 6);
    for night in 0..3 {
        dir.write("t/busy", noise(10 + night, 1_000_000));
        let_time_pass();
        assert_eq!(bytes_read(), if night == 0 { 7 } else { 1 });
        assert_eq!(bytes_read(), 0);
    }
    dir.run("compact a.stook --keep 2").ok();
    assert_eq!(bytes_read(), 0);
    // A new ctime costs one reading of the file alone.
    dir.sh("ln t/still link && rm link").ok();
    assert_eq!(bytes_read(), 3);
}

#[test]
fn an_input_that_is_no_directory_any_more_is_named() {
    let dir = Sandbox::new();
    dir.write("t/sub/file", "text");
    dir.sh("$STOOK add a.stook t && mv t elsewhere && ln -s elsewhere t").ok();
    dir.run("add --sync -L a.stook t").ok().says("up to date");
    dir.run("add --sync a.stook t").ok().says("t: was a directory").says("deleted: 2");
}

#[test]
fn a_changed_file_costs_only_its_new_parts() {
    let cases = [
        ("add --sync", ""),
        ("add --sync", "--solid -j1"),
        ("create", "-j7"),
        ("create --solid", "-c lz4"),
    ];
    for (start, flags) in cases.into_iter().step_by(stride(3)) {
        let dir = Sandbox::new();
        let mut bytes = noise(1, 10 << 20);
        dir.write("t/file", &bytes);
        dir.run(&format!("{start} a.stook t {flags}")).ok();
        let mut step = |name: &str, edit: &dyn Fn(&mut Vec<u8>)| {
            edit(&mut bytes);
            dir.sh("rm t/*").ok();
            dir.write(name, &bytes);
            let growth = sync(&dir, flags);
            assert!(growth < 260_000, "{start} {flags}: {growth}");
        };
        step("t/file", &|bytes| bytes.insert(5, 1));
        step("t/file", &|bytes| bytes.extend(noise(2, 20_000)));
        step("t/tomorrow", &|bytes| bytes[4 << 20] ^= 1);
        step("t/file", &|bytes| drop(bytes.drain(3_000_000..7_000_000)));
        step("t/file", &|bytes| bytes.rotate_left(1_000_000));
        dir.sh("$STOOK test a.stook && $STOOK test - < a.stook && $STOOK diff a.stook").ok();
        dir.run("add --sync --reread a.stook t").ok().says("up to date");
        assert!(dir.run("cat a.stook t/file").ok().stdout == bytes);
        assert!(dir.run("list -l a.stook t/file").ok().text().contains(&bytes.len().to_string()));
    }
}

#[test]
#[cfg_attr(target_vendor = "apple", ignore = "holes are not looked for on macOS")]
fn holes_stay_holes_in_a_file_that_changes() {
    let dir = Sandbox::new();
    dir.write("t/disk", noise(1, 1 << 20));
    let file = std::fs::File::options().write(true).open(dir.path("t/disk")).unwrap();
    file.set_len(40 << 20).unwrap();
    for (seed, offset, len) in
        [(2, 9 << 20, 5 << 20), (3, 30 << 20, 4096), (4, 10 << 20, 1), (2, 20 << 20, 1 << 20)]
    {
        file.write_all_at(&noise(seed, len), offset).unwrap();
        let growth = sync(&dir, "");
        assert!(offset == 9 << 20 || growth < 150_000, "{growth}");
    }
    dir.sh("$STOOK compact a.stook --keep 2 && $STOOK extract a.stook -C compacted").ok();
    for out in ["file", "pipe", "compacted"] {
        assert!(dir.stat(&format!("{out}/t/disk")).blocks() * 512 < 8 << 20);
        dir.assert_same("t", &format!("{out}/t"));
    }
}

#[test]
fn every_writer_finds_shared_parts_and_gives_the_same_bytes_on_any_threads() {
    let dir = Sandbox::new();
    let shared = noise(1, 5 << 20);
    dir.write("t/a", &shared);
    dir.write("t/b", [b"a new start", &shared[..], &shared[..]].concat());
    let archive = dir.run("create - t --dedup -j1").ok().stdout;
    assert!(archive == dir.run("create - t --dedup -j9").ok().stdout);
    for script in [
        "create a.stook t --dedup",
        "create a.stook t/a && $STOOK add --dedup a.stook t",
        "create - t -F tar.zst | $STOOK convert - a.stook --dedup",
        "create a.stook t && $STOOK compact a.stook --dedup",
        "create 1 t/a && $STOOK create 2 t --dedup && $STOOK merge a.stook 1 2 && $STOOK compact a.stook",
    ] {
        dir.sh(&format!("rm -rf a.stook out && $STOOK {script} && $STOOK diff a.stook")).ok();
        assert!(size(&dir) < 5_600_000, "{script}");
        dir.sh("cat a.stook | $STOOK extract - t/b -C out && cmp t/b out/t/b").ok();
    }
}

#[test]
fn rot_is_traced_to_its_versions_and_healed_by_rereading() {
    let dir = Sandbox::new();
    let mut bytes = noise(1, 3 << 20);
    dir.write("t/other", "other");
    sync(&dir, "");
    for night in 0..2 {
        bytes[0] = night;
        dir.write("t/file", &bytes);
        dir.write("t/cut", &bytes[..2 << 20]);
        let_time_pass();
        sync(&dir, "");
    }
    let mut archive = dir.read("a.stook");
    archive[2_600_000] ^= 1;
    dir.write("a.stook", archive);
    for source in ["a.stook", "- < a.stook"] {
        let ran = dir.sh(&format!("$STOOK test {source}")).exits(1).says("--reread");
        assert!(!ran.says("t/file: damaged in versions 2 to 3").stderr.contains("t/cut"));
    }
    dir.run("add --sync a.stook t").ok().says("up to date");
    let before = size(&dir);
    dir.run("add --sync --reread a.stook t")
        .exits(3)
        .says("t/file: what the archive has of it is damaged");
    assert!(size(&dir) < before + 1_200_000);
    dir.run("extract a.stook -C healed").ok();
    dir.assert_same("t", "healed/t");
    dir.run("test a.stook").exits(1).says("versions 2 to 3").says("the last version is whole");
    dir.run("compact a.stook --keep 2").fails("repair --salvage");
    dir.sh("$STOOK compact a.stook && $STOOK test a.stook && $STOOK diff a.stook").ok();
}

#[test]
fn rot_in_what_is_no_input_is_healed_by_a_later_sync() {
    let dir = Sandbox::new();
    dir.write("t/file", noise(1, 5000));
    dir.write("u/file", "text");
    let_time_pass();
    dir.run("add --sync a.stook t").ok();
    dir.sh("printf X | dd of=a.stook bs=1 seek=2000 conv=notrunc").ok();
    dir.run("add --sync --reread a.stook u").exits(3).says("t/file");
    dir.run("add --sync a.stook t").exits(3).says("1 file");
    dir.run("diff a.stook").ok();
}

/// An archive with a version at noon on each of these days, in which `t/day` names the day.
fn dated_history(days: &[&str]) -> Sandbox {
    let dir = Sandbox::new();
    for day in days {
        dir.write("t/day", day);
        dir.write(format!("t/{day}.log"), day);
        dir.run("add --sync a.stook t").ok();
    }
    let mut archive = dir.read("a.stook");
    for (frame, day) in frames_of_kind(&archive, 4).into_iter().zip(days) {
        let noon: jiff::Timestamp = format!("{day}T12:00Z").parse().unwrap();
        let frame = &mut archive[frame];
        frame[48..56].copy_from_slice(&noon.as_second().to_le_bytes());
        let sum = |bytes: &[u8]| twox_hash::XxHash3_64::oneshot(bytes).to_le_bytes();
        let table_sum = sum(&frame[48..]);
        frame[24..32].copy_from_slice(&table_sum);
        let head_sum = sum(&frame[..40]);
        frame[40..48].copy_from_slice(&head_sum);
    }
    // The indexes still have the old times.
    dir.write("a.stook", archive);
    dir.run("repair a.stook").ok();
    dir
}

#[test]
fn a_date_chooses_the_last_version_up_to_the_end_of_that_local_day() {
    let dir = dated_history(&["2026-12-14", "2026-12-15", "2026-12-18"]);
    let day =
        |zone: &str, at: &str| dir.sh(&format!("TZ={zone} $STOOK cat a.stook t/day --at '{at}'"));
    assert_eq!(day("UTC0", "2026-12-15").ok().text(), "2026-12-15");
    assert_eq!(day("UTC0", "2026-12-17").ok().text(), "2026-12-15");
    assert_eq!(day("UTC0", "2026-12-15 11:59").ok().text(), "2026-12-14");
    assert_eq!(day("UTC0", "2026-12-15 12:00:00").ok().text(), "2026-12-15");
    assert_eq!(day("EAST-13", "2026-12-15").ok().text(), "2026-12-14");
    day("UTC0", "2026-12-13").fails("no version from that time");
    day("UTC0", "tuesday").exits(2).says("such as 2026-12-15");
    dir.sh("$STOOK create b.stook t && $STOOK list b.stook --at 2099-01-01")
        .exits(1)
        .says("records no time");
}

#[test]
fn compact_keeps_what_its_rules_say_and_drops_names_from_every_version() {
    let days = ["2025-07-01", "2026-11-03", "2026-11-20", "2026-12-14", "2026-12-15", "2026-12-18"];
    let dir = dated_history(&days);
    let before = dir.read("a.stook");
    let compact = |flags: &str| dir.sh(&format!("TZ=UTC0 $STOOK compact a.stook {flags}"));
    let rules = "--keep-daily 2 --keep-monthly 2 --keep-yearly 5";
    let fates: Vec<_> = compact(&format!("{rules} --dry-run"))
        .ok()
        .lines()
        .iter()
        .map(|line| line[..4].to_owned())
        .collect();
    assert_eq!(fates, ["keep", "drop", "keep", "drop", "keep", "keep"]);
    compact(&format!("{rules} -o b.stook")).ok().says("kept 4 of 6 versions, and dropped 2");
    compact("-o b.stook").fails("already exists");
    compact("-o a.stook -f").exits(2);
    assert!(dir.read("a.stook") == before);
    for (number, kept) in (1..).zip([0, 2, 4, 5]) {
        assert_eq!(dir.run(&format!("cat b.stook t/day --at {number}")).ok().text(), days[kept]);
        assert_eq!(
            dir.run(&format!("list b.stook --at {number} *.log")).ok().lines().len(),
            kept + 1
        );
    }
    compact("--exclude '2026-11*'").ok().says("kept 6 of 6").says("2 names excluded");
    assert!(memchr::memmem::find(&dir.read("a.stook"), b"2026-11-20.log").is_none());
    dir.run("history a.stook *-11-*").fails("no member matches");
    assert_eq!(dir.run("cat a.stook t/day --at 3").ok().text(), days[2]);
}

#[test]
fn a_dry_run_changes_nothing() {
    let dir = Sandbox::new();
    ["t/same", "t/edited", "t/gone"].iter().for_each(|name| dir.write(name, name));
    assert_eq!(dir.run("add --sync --dry-run a.stook t").ok().lines().len(), 4);
    assert!(!dir.has("a.stook"));
    dir.sh("$STOOK add --sync a.stook t && rm t/gone && echo more >> t/edited && : > t/new && touch -t 200101010000 t").ok();
    // This ends as if an `add` had been killed.
    let before = [&dir.read("a.stook")[..], &dir.read("a.stook")[8..70]].concat();
    dir.write("a.stook", &before);
    let expected = ["changed t", "changed t/edited", "added t/new", "deleted t/gone"];
    assert_eq!(
        dir.run("add --sync --dry-run a.stook t").ok().says("would add 2 files").lines(),
        expected
    );
    assert_eq!(dir.run("delete --dry-run a.stook t/s*").ok().lines(), ["deleted t/same"]);
    dir.run("compact --dry-run a.stook").ok().says("would keep 1 of 1");
    assert!(dir.read("a.stook") == before);
}

#[test]
fn compact_keeps_the_last_codec_and_convert_says_what_it_leaves_behind() {
    let dir = Sandbox::new();
    dir.write("small", "text");
    dir.write("video", noise(1, 2 << 20));
    dir.write("later", prose(1, 100_000));
    dir.sh("$STOOK create a.stook small -c lzw --solid && $STOOK add a.stook video -c store && $STOOK delete a.stook small").ok();
    dir.run("convert a.stook b.stook").ok().says("only the last of its 3 versions");
    for source in ["extract a.stook", "cat a.stook", "list a.stook", "extract - < a.stook -C out"] {
        dir.sh(&format!("$STOOK {source} small"))
            .fails("version 2 is the last that has a match")
            .says("--at 2");
    }
    dir.run("compact a.stook").ok();
    let before = size(&dir);
    dir.run("add a.stook later").ok();
    assert!(size(&dir) > before + 100_000, "the last codec was `store`");
    assert!(dir.run("info --json a.stook").ok().text().contains(r#""codecs":["store"]"#));
}

#[test]
fn a_wrong_clock_costs_no_version_and_chooses_no_wrong_one() {
    let dir =
        dated_history(&["2999-01-01", "2020-03-01", "2020-03-02", "1970-01-01", "2020-03-05"]);
    let day_at = |time: &str| dir.sh(&format!("TZ=UTC $STOOK cat a.stook t/day --at '{time}'"));
    assert_eq!(day_at("2020-03-01").ok().text(), "2020-03-01");
    assert_eq!(day_at("2020-03-04").exits(3).says("version 4").text(), "2020-03-02");

    let lines = dir.sh("TZ=UTC $STOOK history a.stook").ok().lines();
    assert_eq!(lines.len(), 6);
    for line in &lines[1..] {
        let words: Vec<_> = line.split_whitespace().collect();
        assert_eq!(day_at(&words[1..3].join(" ")).text(), words[1]);
    }

    dir.sh("TZ=UTC $STOOK compact a.stook --keep-daily 2").ok().says("versions 1, 4");
    let days = (1..=4).map(|n| dir.run(&format!("cat a.stook t/day --at {n}")).ok().text());
    assert_eq!(Vec::from_iter(days), ["2999-01-01", "2020-03-02", "1970-01-01", "2020-03-05"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_hard_link_in_another_case_is_no_new_spelling() {
    let dir = Sandbox::new();
    dir.write("Readme", "text");
    dir.sh(
        "ln Readme README && $STOOK add --sync a.stook Readme && $STOOK add --sync a.stook README",
    )
    .ok();
    assert_eq!(dir.run("list a.stook").ok().lines().len(), 2);
}
