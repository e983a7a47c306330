//! `--parity`, reading through it, and `repair`.

use fastrand::Rng;

use crate::common::*;

/// A tree `t` of about `len` bytes that do not compress, and its archive.
fn protected(len: usize, flags: &str) -> (Sandbox, Vec<u8>) {
    let dir = Sandbox::new();
    (0..20).for_each(|n| dir.write(format!("t/{n}"), noise(n, len / 20)));
    let archive = dir.run(&format!("create - t {flags}")).ok().stdout;
    (dir, archive)
}

fn zeroed(whole: &[u8], start: usize, len: usize) -> Vec<u8> {
    let mut damaged = whole.to_vec();
    damaged.iter_mut().skip(start).take(len).for_each(|byte| *byte = 0);
    damaged
}

#[track_caller]
fn assert_is_undone(dir: &Sandbox, damaged: &[u8], whole: &[u8]) {
    dir.write("a.stook", damaged);
    dir.run("test a.stook").exits(1).says("'stook repair' will mend it").says("margin of");
    dir.run("repair a.stook").ok().says("repaired");
    assert!(dir.read("a.stook") == whole);
}

#[test]
fn any_one_changed_byte_is_undone() {
    let dir = Sandbox::new();
    dir.write("t/text", prose(1, 2500));
    dir.write("t/other", b"a marker: \xF5sheaf\xC1\0");
    let whole = dir.run("create - t --parity 5").ok().stdout;
    for at in (0..whole.len()).rev().step_by(stride(47)).chain([0, 7]) {
        let mut damaged = whole.clone();
        damaged[at] ^= 1 << (at % 8);
        dir.write("a.stook", &damaged);
        dir.run("repair -j1 a.stook").ok().says("(1 B)");
        assert!(dir.read("a.stook") == whole, "byte {at}");
    }
}

#[test]
fn a_stretch_anywhere_is_mended_as_it_is_read_and_then_repaired() {
    let (dir, whole) = protected(3_000_000, "--parity 5");
    let len = whole.len();
    let part = whole.len() / 50;
    assert!(len < 3_000_000 * 106 / 100);
    let scattered = (1..11).fold(whole.clone(), |damaged, n| zeroed(&damaged, n * 271_828, 4096));
    let cut = whole[..len - len / 100].to_vec();
    let stretches = [0, len / 2, 3_000_000 - part / 2, len - part];
    for damaged in stretches.map(|at| zeroed(&whole, at, part)).into_iter().chain([scattered, cut])
    {
        // Its name does not tell its format.
        let name = if damaged.starts_with(&[0]) { "old.bak" } else { "a.stook" };
        dir.write(name, &damaged);
        dir.run(&format!("extract -f {name} -C out")).exits(3).says("mended");
        dir.assert_same("t", "out/t");
        assert!(dir.run(&format!("cat {name} t")).exits(3).stdout.len() == 3_000_000);
        assert_is_undone(&dir, &damaged, &whole);
    }
    dir.run("repair a.stook").ok().says("nothing to repair");
}

#[test]
fn past_the_margin_nothing_changes_and_salvage_uses_what_is_left() {
    let (dir, first) = protected(1_000_000, "--parity 3");
    dir.write("a.stook", &first);
    dir.write("late", noise(99, 1_000_000));
    dir.run("add a.stook late").ok();
    assert!(dir.run("info a.stook").ok().text().contains("3%"));
    let damaged = zeroed(&zeroed(&dir.read("a.stook"), 110_000, 70_000), 1_500_000, 10_000);
    dir.write("a.stook", &damaged);
    dir.run("test a.stook").exits(1).says("past the margin");
    dir.run("repair a.stook").fails("past the margin");
    dir.run("repair a.stook -o b.stook").fails("past the margin");
    assert!(dir.read("a.stook") == damaged && !dir.has("b.stook"));
    dir.run("extract --salvage a.stook -C out").exits(1).says("mended");
    assert!(dir.read("out/late") == dir.read("late") && dir.names("out/t").len() == 18);

    let plain = dir.run("create - t").ok().stdout;
    dir.write("a.stook", zeroed(&plain, 5000, 1));
    dir.run("repair a.stook").fails("no parity");
}

#[test]
fn a_large_archive_has_several_groups_whatever_the_threads() {
    let dir = Sandbox::new();
    dir.write("large", noise(1, 1 << 20).repeat(140));
    dir.run("create a.stook large -c store --parity 2 -j1").ok();
    let whole = dir.read("a.stook");
    assert!(dir.run("create - large -c store --parity 2 -j3").ok().stdout == whole);
    // Each is nearly 2% of its group.
    let damaged = zeroed(&zeroed(&whole, 10 << 20, 900 << 10), 100 << 20, 1700 << 10);
    dir.pipe(&whole, "test -").ok();
    assert_is_undone(&dir, &damaged, &whole);
}

#[test]
fn merge_keeps_parity_and_convert_adds_it() {
    let (dir, plain) = protected(1_000_000, "");
    dir.write("plain.stook", plain);
    dir.sh("for k in 1 2; do $STOOK create $k t --parity 10 --shard $k/2 || exit; done").ok();
    for command in ["merge - 1 2", "convert plain.stook - --parity 10"] {
        let whole = dir.run(command).ok().stdout;
        assert!(dir.pipe(&whole, "info --json -").ok().text().contains(r#""versions":1"#));
        let damaged = zeroed(&zeroed(&whole, 100_000, 9000), 900_000, 9000);
        assert_is_undone(&dir, &damaged, &whole);
    }
    dir.run("create a.zip t --parity 5").exits(2).says("--parity");
    dir.run("create b.stook t --parity 101").exits(2);
}

#[test]
fn add_never_drops_a_version_that_parity_can_complete() {
    let (dir, first) = protected(100_000, "--parity 10");
    dir.write("a.stook", first);
    dir.write("second", noise(1, 100_000));
    dir.write("third", "");
    dir.run("add a.stook second").ok();
    let whole = dir.read("a.stook");
    dir.write("a.stook", &whole[..whole.len() - 3000]);
    dir.run("add a.stook third").ok().says("finished the parity");
    assert!(dir.read("a.stook").starts_with(&whole));
    dir.run("test a.stook").ok();
}

#[test]
fn random_damage_never_gives_a_wrong_file() {
    let (dir, whole) = protected(400_000, "--parity 10");
    let right = dir.files("t");
    let mut repaired = 0;
    let rounds = seeds(32, 80);
    for seed in 0..rounds {
        let mut rng = Rng::with_seed(seed);
        let mut damaged = whole.clone();
        for _ in 0..rng.usize(1..8) {
            let at = rng.usize(..damaged.len());
            let end = damaged.len().min(at + rng.usize(1..12_000));
            match rng.u8(..12) {
                0 => damaged.truncate(damaged.len() - (end - at) + 1),
                1 => drop(damaged.drain(at + 1..end)),
                2 | 3 => damaged.copy_within(at..end, rng.usize(..=at)),
                4..8 => rng.fill(&mut damaged[at..end]),
                _ => damaged[at..end].fill(0),
            }
        }
        dir.write("a.stook", &damaged);
        dir.sh("rm -rf out; mkdir -p out/t").ok();
        let salvage = if rng.bool() { "--salvage" } else { "" };
        let code = dir.run(&format!("extract a.stook -C out {salvage}")).code;
        let found = dir.files("out/t");
        assert!(found.iter().all(|(name, sum)| right[name] == *sum), "seed {seed}");
        assert!(code == 1 || found == right, "seed {seed}");

        let is_promised = dir.run("test a.stook").exits(1).stderr.contains("will mend it");
        dir.run("repair a.stook").exits(if is_promised { 0 } else { 1 });
        assert!(dir.read("a.stook") == *if is_promised { &whole } else { &damaged }, "seed {seed}");
        repaired += u64::from(is_promised);
    }
    assert!((15..65).contains(&(repaired * 80 / rounds)), "{repaired} of {rounds}");
}

#[test]
#[cfg(target_os = "linux")]
fn a_kill_during_repair_loses_nothing() {
    let (dir, whole) = protected(8_000_000, "--parity 5");
    let damaged = zeroed(&whole, 1_000_000, 100_000);
    assert_is_undone(&dir, &damaged, &whole);
    let mut landed = 0;
    for step in (0..20).step_by(stride(2)) {
        dir.write("a.stook", &damaged);
        let was_killed =
            dir.command("repair -q a.stook").start().kill_after_writing(1 + step * 400_000);
        assert!([&damaged, &whole].contains(&&dir.read("a.stook")));
        landed += u32::from(was_killed && dir.read("a.stook") == damaged);
    }
    assert!(landed > 0, "no kill landed while the new file was being written");
}
