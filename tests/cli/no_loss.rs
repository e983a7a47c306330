//! Damages every region of small archives, and checks that no command then loses anything in silence.

use std::ops::Range;

use crate::common::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Damage {
    /// Zeros from a place on, to the end of its region.
    Zeros,
    /// Zeros from a place on, to the end of the archive.
    ZeroedEnd,
    FlippedBit,
    Cut,
}

/// Makes `a` with `script`, from the trees `old` and `new`.
fn make(script: &str) -> Sandbox {
    let dir = Sandbox::new();
    dir.make_keys();
    for (seed, name) in (0..).zip(["old/1", "old/2", "new/1", "new/2", "later"]) {
        dir.write(name, noise(seed, 3000));
    }
    let_time_pass();
    dir.sh(script).ok();
    dir
}

/// The signature, and each frame's head and what follows that. Of the parity frames, which are many and
/// alike, every fourth is taken.
fn regions_of(archive: &[u8]) -> Vec<Range<usize>> {
    let frames = (1..=12).flat_map(|kind| {
        frames_of_kind(archive, kind).into_iter().step_by(if kind == 2 { 4 } else { 1 })
    });
    let halves =
        frames.flat_map(|frame| [frame.start..frame.start + 48, frame.start + 48..frame.end]);
    halves.chain(std::iter::once(0..8)).filter(|region| !region.is_empty()).collect()
}

fn damage_each(dir: &Sandbox, regions: &[Range<usize>], key: &str) {
    let whole = dir.read("a");
    let salvage = || {
        dir.sh(&format!("rm -rf out; mkdir out; $STOOK extract --salvage a -C out {key}"));
        dir.files("out")
    };
    let all_files = salvage();
    assert!(all_files.len() >= 4);
    // One pass over the regions takes about as long as 30 seeds of other sweeps.
    let passes = seeds(30, 30) as usize / 30;
    let kinds = [Damage::Zeros, Damage::ZeroedEnd, Damage::FlippedBit, Damage::Cut];
    for (seed, region) in
        (0..).zip(regions.iter().cycle().take(regions.len() * passes)).step_by(stride(11))
    {
        for (damage, &[low, high, bit]) in kinds.into_iter().zip(noise(seed, 12).as_chunks().0) {
            let at = region.start + usize::from(u16::from_le_bytes([low, high])) % region.len();
            let mut damaged = whole.clone();
            match damage {
                Damage::Zeros => damaged[at..region.end].fill(0),
                Damage::ZeroedEnd => damaged[at..].fill(0),
                Damage::FlippedBit => damaged[at] ^= 1 << (bit % 8),
                Damage::Cut => damaged.truncate(at),
            }
            dir.write("a", &damaged);
            let before = salvage();

            for command in ["repair a", "repair --salvage a", "add a later"] {
                dir.write("a", &damaged);
                let ran = dir.run(&format!("{command} {key}"));
                let case =
                    format!("{damage:?} at {at} of {}, {command}: {}", whole.len(), ran.stderr);
                if ran.code == 1 {
                    assert!(dir.read("a") == damaged, "{case}");
                    continue;
                }
                let after = salvage();
                let has_all =
                    |files: &Files| files.iter().all(|(name, sum)| after.get(name) == Some(sum));
                // Only this cannot be told from an `add` that was killed.
                let is_like_a_kill = damage == Damage::Cut && key.is_empty();
                let may_drop = is_like_a_kill && !command.contains("salvage");
                assert!(has_all(&before) || (may_drop && ran.stderr.contains("drop")), "{case}");
                // `add` does not read what it leaves in place.
                let has_read_all =
                    command.starts_with("repair") || dir.read("a").len() < whole.len();
                if ran.code == 0 && has_read_all && !is_like_a_kill {
                    assert!(has_all(&all_files), "{case}");
                }
            }
        }
    }
}

type Files = std::collections::BTreeMap<std::path::PathBuf, String>;

#[test]
fn plain() {
    let dir = make("$STOOK add --sync a old && $STOOK add --sync a new");
    damage_each(&dir, &regions_of(&dir.read("a")), "");
}

#[test]
fn with_parity() {
    let dir = make("$STOOK add --sync a old --parity 5 && $STOOK add --sync a new");
    damage_each(&dir, &regions_of(&dir.read("a")), "");
}

#[test]
fn merged() {
    let dir = make("$STOOK create 1 old && $STOOK create 2 new && $STOOK merge a 1 2");
    damage_each(&dir, &regions_of(&dir.read("a")), "");
}

#[test]
fn encrypted() {
    let dir = make("true");
    (0..6).for_each(|seed| dir.write(format!("new/large{seed}"), noise(10 + seed, 30_000)));
    dir.sh("$STOOK add --sync a old -i one && $STOOK add --sync a new -i one").ok();
    // The header, each of age's blocks, and the last bytes.
    let len = dir.read("a").len();
    let blocks = (200..len).step_by(64 << 10).map(|start| start..len.min(start + (64 << 10)));
    let regions: Vec<_> = blocks.chain([0..20, 20..200, len - 1000..len, len - 16..len]).collect();
    damage_each(&dir, &regions, "-i one");
}
