//! A history after a crash or damage: what is dropped, what is made again, and what goes on.

use crate::common::*;

/// Four versions in which `t/night` has the number, and `t/large` refers to the first. Also returns
/// where each ends.
fn four_nights(flags: &str) -> (Sandbox, Vec<u8>, Vec<usize>) {
    let dir = Sandbox::new();
    let mut large = prose(1, 150_000);
    let mut ends = vec![8];
    for night in 1..=4 {
        large[night] = b'!';
        dir.write("t/large", &large);
        dir.write("t/night", night.to_string());
        dir.run(&format!("add --sync a.stook t {flags}")).ok();
        ends.push(dir.stat("a.stook").len() as usize);
    }
    let archive = dir.read("a.stook");
    (dir, archive, ends)
}

fn nights(dir: &Sandbox) -> String {
    let count = dir.run("history --json a.stook").ok().lines().len();
    (1..=count)
        .map(|number| dir.run(&format!("cat a.stook t/night --at {number}")).ok().text())
        .collect()
}

fn zeroed(archive: &[u8], range: std::ops::Range<usize>) -> Vec<u8> {
    [&archive[..range.start], &vec![0; range.len()], &archive[range.end..]].concat()
}

#[test]
fn whatever_a_power_cut_leaves_is_dropped_with_a_warning() {
    for flags in ["", "--parity 5"] {
        let (dir, archive, ends) = four_nights(flags);
        let (_, other, other_ends) = four_nights(flags);
        let created = dir.run("create - t").ok().stdout;
        let whole = &archive[..ends[3]];
        let begun = &archive[ends[3]..ends[3] + 300];
        let first_len = frames_of_kind(&archive, 1)[3].len();
        let tails: [&[&[u8]]; 9] = [
            &[&[0; 5]],
            &[&[0; 8192]],
            &[&noise(1, 5000)],
            &[begun, &[0; 70_000]],
            &[&[0; 300], &archive[ends[3] + 300..ends[3] + 900]],
            &[begun, &archive[ends[1] - 200..ends[3]]],
            &[begun, &archive[ends[2] - 100..ends[2]]],
            &[&[0; 100], &other[other_ends[3]..]],
            &[&created],
        ];
        for (number, tail) in tails.iter().enumerate().step_by(stride(2)) {
            println!("{flags} tail {number}");
            dir.write("a.stook", [whole, &tail.concat()].concat());
            assert_eq!(
                dir.run("cat a.stook t/night").exits(3).says("unfinished addition").text(),
                "3"
            );
            // These end inside the frame that was begun, as if the `add` had been killed.
            let status = if tail[0] == begun && tail.concat().len() < first_len { 0 } else { 3 };
            dir.run("repair a.stook -f -o repaired").exits(status).says("drops them");
            assert!(dir.read("repaired") == whole);
            dir.run("add --sync a.stook t").exits(status).says("dropped");
            assert_eq!(nights(&dir), "1234");
            dir.run("test a.stook").ok();
        }
    }
}

#[test]
fn a_version_that_may_have_been_finished_is_never_dropped() {
    for flags in ["", "--parity 5"] {
        let (dir, archive, ends) = four_nights(flags);
        let len = archive.len();
        let first_footer =
            frames_of_kind(&archive, 7).into_iter().find(|footer| footer.start > ends[3]).unwrap();
        dir.write("t/night", "5");
        for lost in [
            len - 92..len,
            len - 30..len,
            len - 150..len,
            first_footer.start..first_footer.end,
            first_footer.end..len,
        ] {
            dir.write(
                "a.stook",
                [&zeroed(&archive, lost.clone())[..], &[0; 3][..lost.len() % 2 * 3]].concat(),
            );
            if dir.run("add --sync a.stook t").code != 0 {
                dir.sh("$STOOK repair a.stook && $STOOK add --sync a.stook t").ok();
            }
            assert_eq!(nights(&dir), "12345", "{flags} {lost:?}");
            dir.run("test a.stook").ok();
        }
        // Damage further back hides finished versions behind a torn end.
        let damaged = [&zeroed(&archive, ends[2]..ends[2] + 10)[..], &[0; 500]].concat();
        dir.write("a.stook", &damaged);
        dir.run("add --sync a.stook t").fails("stook repair");
        assert!(dir.read("a.stook") == damaged);
        dir.run("repair a.stook").exits(3).says("its last 500 bytes");
        assert!(dir.read("a.stook") == archive);
    }
}

#[test]
fn repair_makes_again_all_that_the_format_repeats() {
    let (dir, archive, ends) = four_nights("");
    let mut hurts = vec![zeroed(&archive, 0..8), archive[..archive.len() - 92].to_vec()];
    for frame in [1, 4, 5, 6, 7, 8].into_iter().flat_map(|kind| frames_of_kind(&archive, kind)) {
        hurts.push(zeroed(&archive, frame.start..frame.start + 48));
    }
    for (index, footer) in frames_of_kind(&archive, 5).into_iter().zip(frames_of_kind(&archive, 7))
    {
        hurts.push(zeroed(&archive, index.start..footer.end));
        hurts.push(
            [&zeroed(&archive, index.end - 9..index.end)[..], &archive[ends[1]..ends[1] + 70]]
                .concat(),
        );
    }
    for (number, damaged) in hurts.iter().enumerate() {
        dir.write("a.stook", damaged);
        dir.run("test a.stook").exits(1).says("'stook repair' will mend it");
        dir.run("repair a.stook").ok();
        assert!(dir.read("a.stook") == archive, "{number}");
    }
}

#[test]
fn damaged_stamps_and_hashes_cost_only_time() {
    let (dir, mut archive, _) = four_nights("");
    for frame in
        [6, 8].into_iter().flat_map(|kind| frames_of_kind(&archive, kind)).collect::<Vec<_>>()
    {
        archive[frame.end - 1] ^= 1;
    }
    dir.write("a.stook", &archive);
    dir.sh("echo 5 > t/night && mv t/large t/renamed").ok();
    dir.run("add --sync a.stook t").ok().says("stamps or hashes are damaged");
    dir.run("test a.stook").exits(1);
    dir.sh("$STOOK repair a.stook && $STOOK test a.stook && $STOOK diff a.stook").ok();
    assert_eq!(nights(&dir), "12345\n");
}

#[test]
fn versions_keep_their_numbers_or_the_doubt_is_told() {
    let (dir, archive, ends) = four_nights("");
    for lost in
        [ends[2] - 92..ends[2], ends[2] - 400..ends[2], ends[1]..ends[2], ends[1] - 50..ends[2]]
    {
        dir.write("a.stook", zeroed(&archive, lost.clone()));
        for night in ["3", "4"] {
            dir.run(&format!("extract --salvage -f --at {night} a.stook -C out"));
            assert_eq!(dir.read("out/t/night"), night.as_bytes(), "{lost:?}");
        }
        // The references count back over the gap.
        assert!(dir.read("out/t/large") == dir.read("t/large"));
    }
    // A reproducible version has no mark.
    let dir = Sandbox::new();
    let archive = &mut Vec::new();
    let ends = &mut Vec::new();
    for night in 1..=4 {
        dir.write("night", night.to_string());
        dir.run("add --reproducible a.stook night").ok();
        *archive = dir.read("a.stook");
        ends.push(archive.len());
    }
    dir.write("a.stook", zeroed(archive, ends[0]..ends[1]));
    dir.run("extract --salvage --at 3 a.stook -C out")
        .exits(1)
        .says("numbers from there on may have moved");
}

#[test]
fn a_history_goes_on_without_what_is_lost() {
    let (dir, archive, ends) = four_nights("");
    dir.write("a.stook", zeroed(&zeroed(&archive, 5000..5010), ends[1]..ends[2]));
    dir.run("repair a.stook").fails("repair --salvage");
    let ran = dir
        .run("repair --salvage a.stook")
        .exits(3)
        .says("t/large: lost, and left out of versions 1 to 4");
    ran.says("version 2 may have lost entries");
    assert_eq!(nights(&dir), "1134");
    assert_eq!(dir.run("list a.stook").ok().lines(), ["t", "t/night"]);
    dir.run("add --sync a.stook t").ok().says("1 file");
    dir.sh("$STOOK test a.stook && $STOOK diff a.stook").ok();
}

#[test]
fn how_much_parity_covers_is_told() {
    let (dir, ..) = four_nights("");
    dir.write("t/night", "5");
    dir.run("add --sync a.stook t --parity 10").ok().says("written with no parity");
    dir.run("test a.stook").ok().says("written with no parity");
    assert!(dir.run("info a.stook").ok().text().contains("10%, but none for"));
    dir.run("compact a.stook --keep all").ok();
    assert!(dir.run("info --json a.stook").ok().text().contains(r#""unprotected_bytes":0"#));
    assert_eq!(nights(&dir), "12345");
}

#[test]
fn a_primer_is_mended_from_its_other_copy() {
    let dir = Sandbox::new();
    (0..60).for_each(|n| dir.write(format!("t/{n}"), [noise(99, 900), prose(n, 300)].concat()));
    dir.run("create a.stook t").ok();
    let archive = dir.read("a.stook");
    let bundle = frames_of_kind(&archive, 1).remove(0);
    let table_len = u32::from_le_bytes(*archive[bundle.start + 16..].first_chunk().unwrap());
    for start in [bundle.start + 48 + table_len as usize + 100, bundle.end - 100] {
        dir.write("a.stook", zeroed(&archive, start..start + 20));
        dir.run("repair a.stook").ok();
        assert!(dir.read("a.stook") == archive);
    }
}

#[test]
fn a_damaged_start_is_called_damage() {
    let (dir, archive, _) = four_nights("");
    dir.write("a.stook", zeroed(&archive, 0..1));
    for command in ["extract a.stook -C out", "list a.stook", "add a.stook t"] {
        dir.run(command).fails("damaged").says("repair");
    }
    dir.make_keys();
    dir.run("create a.stook.age t --parity 5 -i one").ok();
    dir.write("a.stook.age", zeroed(&dir.read("a.stook.age"), 0..512));
    for command in ["repair", "test", "compact"] {
        dir.run(&format!("{command} a.stook.age -i one")).fails("damaged");
    }
}

#[test]
fn an_archive_that_is_only_a_descriptor_is_not_replaced() {
    let (dir, archive, _) = four_nights("");
    dir.sh("$STOOK compact /dev/fd/3 --keep 1 3<a.stook").exits(2).says("/dev/fd/3");
    assert!(dir.read("a.stook") == archive);
}

#[test]
fn rewriting_obeys_max_output() {
    let (dir, archive, _) = four_nights("");
    dir.run("compact a.stook --keep all --max-output 100K").fails("--max-output");
    assert!(dir.read("a.stook") == archive);
    dir.write("a.stook", zeroed(&archive, 0..8));
    dir.run("repair a.stook --max-output 100K").fails("--max-output");
}

#[test]
fn damage_that_only_an_earlier_version_has_is_remembered_and_stops_no_pipe() {
    let dir = Sandbox::new();
    dir.write("t/gone", noise(1, 200_000));
    dir.sh(
        "$STOOK add --sync a.stook t && mv t/gone . && echo x > t/x && $STOOK add --sync a.stook t",
    )
    .ok();
    dir.write("a.stook", zeroed(&dir.read("a.stook"), 100_000..100_010));
    dir.pipe(&dir.read("a.stook"), "extract - -C piped").ok();
    assert_eq!(dir.files("piped/t"), dir.files("t"));

    dir.run("add --sync --reread a.stook t").exits(3).says("t/gone");
    dir.sh("mv gone t/back && $STOOK add --sync a.stook t").ok();
    assert!(dir.run("cat a.stook t/back").ok().stdout == noise(1, 200_000));
}
