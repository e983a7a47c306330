//! Random histories of `add`, `delete`, `compact` and accidents, checked against a plain map.

use std::collections::BTreeMap;
use std::fs;
use std::io::Read;
use std::os::unix::fs::{MetadataExt, symlink};
use std::sync::LazyLock;

use fastrand::Rng;

use crate::common::*;

#[derive(Clone, Debug, PartialEq)]
enum Node {
    /// The seed and the length of its contents.
    File(u64, usize),
    Symlink,
    Directory,
    /// A directory that has no member of its own.
    Implied,
}

type Tree = BTreeMap<String, Node>;

/// Each step of this in a seed is one more edit.
const EDIT: u64 = 4;

fn contents(seed: u64, len: usize) -> Vec<u8> {
    static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| noise(0, 10 << 20));
    let mut contents = NOISE[(seed % EDIT) as usize * 100_000..][..len + 1000].to_vec();
    for mut rng in (0..seed / EDIT).map(Rng::with_seed) {
        let at = rng.usize(..=len);
        contents.splice(at..at + rng.usize(..9), noise(rng.u64(..), rng.usize(..9)));
    }
    contents[..8].copy_from_slice(&seed.to_le_bytes());
    contents.truncate(len);
    contents
}

/// The tree beneath `top`, in which `top` is called `name`. It checks each file against its seed.
fn read_tree(dir: &Sandbox, top: &str, name: &str) -> Tree {
    let describe = |entry: walkdir::DirEntry| {
        let path = entry.path();
        let node = if path.is_symlink() {
            Node::Symlink
        } else if path.is_dir() {
            Node::Directory
        } else {
            let bytes = fs::read(path).unwrap();
            let seed = bytes.first_chunk().map_or(0, |&seed| u64::from_le_bytes(seed));
            assert!(bytes == contents(seed, bytes.len()), "{path:?}");
            Node::File(seed, bytes.len())
        };
        let rest = &path.to_str().unwrap()[dir.path(top).as_os_str().len()..];
        (format!("{name}{rest}"), node)
    };
    if dir.path(top).is_symlink() {
        [(name.into(), Node::Symlink)].into()
    } else {
        walk(&dir.path(top)).map(describe).collect()
    }
}

/// The rules for versions, as plainly as they can be put.
fn apply(model: &mut Tree, name: &str, node: Node) {
    for (slash, _) in name.match_indices('/') {
        if model.get(&name[..slash]) != Some(&Node::Directory) {
            model.insert(name[..slash].into(), Node::Implied);
        }
    }
    if node != Node::Directory {
        model.retain(|other, _| !other.starts_with(&format!("{name}/")));
    }
    model.insert(name.into(), node);
}

/// Takes away one member, and the directories that were only implied by it.
fn delete(model: &mut Tree, name: &str) {
    model.insert(name.into(), Node::Implied);
    for end in name.match_indices('/').map(|(slash, _)| slash).chain([name.len()]).rev() {
        let above = &name[..end];
        let is_empty = !model.keys().any(|other| other.starts_with(&format!("{above}/")));
        if is_empty && model[above] == Node::Implied {
            model.remove(above);
        }
    }
}

/// The members at or beneath `top`, each before its directory.
fn members(model: &Tree, top: &str) -> Vec<String> {
    let is_in = |name: &str| name == top || name.starts_with(&format!("{top}/"));
    let chosen = model.iter().rev().filter(|(name, node)| is_in(name) && **node != Node::Implied);
    chosen.map(|(name, _)| name.clone()).collect()
}

fn as_on_disk(model: &Tree) -> Tree {
    let mut tree = model.clone();
    tree.values_mut()
        .filter(|node| **node == Node::Implied)
        .for_each(|node| *node = Node::Directory);
    tree
}

struct History {
    dir: Sandbox,
    rng: Rng,
    clock: i64,
    /// The tree as it was at each version.
    versions: Vec<Tree>,
}

impl History {
    fn any_name(&mut self) -> String {
        let parts = (0..self.rng.usize(1..4)).map(|_| format!("/{}", self.rng.char('a'..='c')));
        format!("t{}", parts.collect::<String>())
    }

    /// Gives a name something new, of any kind.
    fn change(&mut self) {
        let name = self.any_name();
        let path = self.dir.path(&name);
        for above in path.ancestors().skip(1).collect::<Vec<_>>().into_iter().rev() {
            if above.starts_with(self.dir.path("t")) && !above.is_dir() {
                let _ = fs::remove_file(above);
                fs::create_dir(above).unwrap();
            }
        }
        let _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
        let tree = read_tree(&self.dir, "t", "t");
        let files = tree.iter().filter(|(_, node)| matches!(node, Node::File(..)));
        let original = self.rng.choice(files.map(|(name, _)| name).collect::<Vec<_>>());
        match (self.rng.u8(..12), original) {
            (0, _) => return fs::create_dir(&path).unwrap(),
            (1, _) => symlink("nowhere", &path).unwrap(),
            (2..5, Some(original)) => return fs::hard_link(self.dir.path(original), path).unwrap(),
            (5, _) => return,
            (6, Some(original)) => return fs::rename(self.dir.path(original), path).unwrap(),
            // There are few different contents, so that many files are copies.
            _ => {
                let len = match self.rng.u8(..25) {
                    0 => 9 << 20,
                    1 | 2 => 1 << 20,
                    3..7 => 300_000,
                    _ => 3000 * self.rng.usize(..3),
                };
                self.dir.write(&name, contents(self.rng.u64(1..3), len));
            }
        }
        // Often the time does not show the change.
        self.clock += self.rng.i64(0..2);
        self.dir.set_time(&name, self.clock, 0);
    }

    /// Changes a file from inside, or swaps it with another. It keeps its size and its time.
    fn change_unseen(&mut self) {
        let tree = read_tree(&self.dir, "t", "t");
        let files = tree.iter().filter_map(|(name, node)| match *node {
            Node::File(seed, len @ 1..) => Some((len, name, seed)),
            _ => None,
        });
        let Some((len, name, seed)) = files.max() else { return };
        let stat = self.dir.stat(name);
        let is_swapped = self.rng.bool();
        self.dir.write(if is_swapped { "swap" } else { name }, contents(seed + EDIT, len));
        if is_swapped {
            fs::rename(self.dir.path("swap"), self.dir.path(name)).unwrap();
        }
        self.dir.set_time(name, stat.mtime(), stat.mtime_nsec());
    }

    /// Leaves what a crash might after the archive, and perhaps damages an index and repairs both.
    /// Returns the status of the next `add`, which cannot tell that it drops no version.
    fn accident(&mut self) -> i32 {
        let whole = self.dir.read("a.stook");
        let mut damaged = whole.clone();
        let has_bad_index = self.rng.bool();
        if has_bad_index {
            let frames = [5, 7].map(|kind| frames_of_kind(&whole, kind)).concat();
            let frame = self.rng.choice(frames).unwrap();
            damaged[self.rng.usize(frame)] ^= 1 << self.rng.u8(..8);
        }
        let len = self.rng.usize(1..3000);
        match self.rng.u8(..3) {
            0 => damaged.extend(vec![0; len]),
            1 => damaged.extend(noise(1, len)),
            _ => damaged.extend([0; 48].iter().chain(whole[8..].iter().take(len))),
        }
        self.dir.write("a.stook", damaged);
        if has_bad_index {
            self.dir.run("repair a.stook").exits(3);
            assert!(self.dir.read("a.stook") == whole);
        }
        if has_bad_index { 0 } else { 3 }
    }

    fn add(&mut self, status: i32) {
        let names: Vec<String> = read_tree(&self.dir, "t", "t").into_keys().collect();
        let input = self.rng.choice(names).filter(|_| self.rng.bool()).unwrap_or("t".into());
        let flags = ["-u", "--sync", "--dedup", "--solid", "-c zstd:1", "--parity 3"];
        let mut flags: Vec<_> = flags.into_iter().filter(|_| self.rng.bool()).collect();
        if !flags.contains(&"-c zstd:1") {
            flags.extend(["-1", "-3", "-5", "-7", "-9"].get(self.rng.usize(..8)));
        }
        if !flags.contains(&"-u") && !flags.contains(&"--sync") && self.rng.bool() {
            // Such a version has no time, so that keeping by days leaves gaps.
            flags.push("--reproducible");
        }
        let ran = self.dir.run(&format!("add a.stook {input} {}", flags.join(" "))).exits(status);
        let mut model = self.versions.last().cloned().unwrap_or_default();
        let found = read_tree(&self.dir, &input, &input);
        for (name, node) in found.clone() {
            apply(&mut model, &name, node);
        }
        for name in members(&model, &input) {
            if flags.contains(&"--sync") && !found.contains_key(&name) {
                delete(&mut model, &name);
            }
        }
        println!("add {input} {flags:?}: {}", ran.stderr);
        // After an accident, the summary is of what was dropped, even if nothing was added.
        if ran.stderr.contains("up to date") || ran.stderr.contains("compressed 0 B") {
            assert_eq!(self.versions.last(), Some(&model));
        } else {
            self.versions.push(model);
        }
    }

    fn delete(&mut self) {
        let mut model = self.versions.last().unwrap().clone();
        let Some(top) = self.rng.choice(model.keys().cloned().collect::<Vec<_>>()) else { return };
        self.dir.run(&format!("delete a.stook {top}")).ok();
        members(&model, &top).iter().for_each(|name| delete(&mut model, name));
        self.versions.push(model);
    }

    fn compact(&mut self) {
        let keep = self.rng.usize(1..4);
        let rules =
            format!("--keep {keep} {}", if self.rng.bool() { "--keep-daily 1" } else { "" });
        let history = self.dir.run("history --json a.stook").ok().lines();
        let mut is_kept: Vec<_> = history
            .iter()
            .map(|line| rules.contains("daily") && line.contains(r#""time":null"#))
            .collect();
        if let Some(last_timed) =
            is_kept.iter().rposition(|is_untimed| !is_untimed).filter(|_| rules.contains("daily"))
        {
            is_kept[last_timed] = true;
        }
        is_kept.iter_mut().rev().take(keep).for_each(|is_kept| *is_kept = true);
        let level = ["", "", "", "-2", "-7"][self.rng.usize(..5)];
        self.dir.run(&format!("compact a.stook {rules} {level}")).ok();
        let mut is_kept = is_kept.into_iter();
        self.versions.retain(|_| is_kept.next().unwrap());
    }

    fn check_versions(&self) {
        assert_eq!(self.dir.run("history --json a.stook").ok().lines().len(), self.versions.len());
        for (model, number) in self.versions.iter().zip(1..) {
            for command in ["$STOOK extract a.stook", "cat a.stook | $STOOK extract -"] {
                self.dir.sh(&format!("rm -rf out && {command} --at {number} -C out")).ok();
                assert_eq!(self.extracted(), as_on_disk(model), "version {number}");
            }
            let mut options = stook::ReadOptions::default();
            options.version = Some(number);
            let archive = stook::Archive::open_with(self.dir.path("a.stook"), &options).unwrap();
            for (name, node) in model {
                let (&Node::File(seed, len), mut read) = (node, Vec::new()) else { continue };
                archive.read(name).unwrap().read_to_end(&mut read).unwrap();
                assert!(read == contents(seed, len), "{name} in version {number}");
            }
        }
    }

    fn extracted(&self) -> Tree {
        if self.dir.has("out/t") { read_tree(&self.dir, "out/t", "t") } else { Tree::new() }
    }

    fn check_last_version(&self) {
        let dir = &self.dir;
        let model = self.versions.last().unwrap();
        let archive = dir.read("a.stook");
        let listed = model.iter().filter(|(_, node)| **node != Node::Implied).map(|(name, _)| name);
        let files = model.iter().filter_map(|(name, node)| match *node {
            Node::File(seed, len) => Some((name.as_str(), contents(seed, len))),
            _ => None,
        });
        let (file_names, all_contents): (Vec<_>, Vec<_>) = files.unzip();
        let mut links = Vec::new();
        for source in ["a.stook", "-"] {
            let run = |args: &str| dir.pipe(&archive, &args.replace("ARCHIVE", source)).ok();
            let mut names = run("list ARCHIVE").lines();
            names.sort();
            assert!(names.iter().eq(listed.clone()), "{names:?}\n{model:?}");
            run("test ARCHIVE");

            dir.sh("rm -rf out one").ok();
            run("extract ARCHIVE -C out");
            assert_eq!(self.extracted(), as_on_disk(model));
            assert_eq!(run("diff ARCHIVE -C out").text(), "");
            let link_count = |name| dir.stat(&format!("out/{name}")).nlink();
            links.push(file_names.iter().map(link_count).collect::<Vec<_>>());

            if let Some((name, last)) = file_names.last().zip(all_contents.last()) {
                let printed = run(&format!("cat ARCHIVE {}", file_names.join(" "))).stdout;
                assert!(printed == all_contents.concat());
                run(&format!("extract ARCHIVE {name} -C one"));
                assert!(dir.read(format!("one/{name}")) == *last);
            }
        }
        assert_eq!(links[0], links[1]);
    }
}

#[test]
fn every_reader_agrees_with_a_plain_map() {
    for seed in 0..seeds(2, 30) {
        println!("seed {seed}");
        let dir = Sandbox::new();
        let rng = Rng::with_seed(seed);
        let mut history = History { dir, rng, clock: 0, versions: Vec::new() };
        fs::create_dir(history.dir.path("t")).unwrap();
        for round in 1..=8 {
            (0..history.rng.usize(1..8)).for_each(|_| history.change());
            (0..history.rng.usize(..3)).for_each(|_| history.change_unseen());
            let status = if round > 1 && history.rng.u8(..4) == 0 { history.accident() } else { 0 };
            history.add(status);
            match history.rng.u8(..8) {
                0 | 1 => history.delete(),
                2 | 3 => history.compact(),
                _ => {}
            }
            if round % 4 == 0 {
                history.check_last_version();
                history.check_versions();
            }
        }
    }
}

#[test]
fn a_pipe_gets_a_copy_whose_original_was_not_restored() {
    let dir = Sandbox::new();
    ["t/first", "t/second"].iter().for_each(|name| dir.write(name, noise(1, 5000)));
    dir.write("out/t/first", "mine");
    let archive = dir.run("create - t --dedup").ok().stdout;
    dir.pipe(&archive, "extract - -C out").exits(3).says("t/first: skipped");
    assert!(dir.read("out/t/first") == b"mine" && dir.read("out/t/second") == noise(1, 5000));
}

#[test]
fn a_pipe_removes_only_what_it_made() {
    let dir = Sandbox::new();
    dir.write("d/old", "old");
    dir.write("out/d/mine", "mine");
    dir.sh("$STOOK add a.stook d && rm -r d && echo file > d && $STOOK add a.stook d").ok();
    dir.pipe(&dir.read("a.stook"), "extract -f - -C out").exits(3).says("a directory has its name");
    assert_eq!(dir.names("out/d"), ["mine"]);
}
