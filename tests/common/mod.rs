//! Runs the real binary in a fresh directory, and compares trees.

// Each test binary uses its own part of this.
#![allow(dead_code)]

mod child;
mod kinds;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

#[allow(unused_imports)]
pub use child::{Running, Start};
#[cfg(unix)]
#[allow(unused_imports)]
pub use unix::is_root;

pub const STOOK: &str = env!("CARGO_BIN_EXE_stook");

/// macOS refuses a name that is not UTF-8.
pub const HOLDS_ANY_NAME: bool = !cfg!(target_vendor = "apple");

/// `STOOK_SEEDS`, which makes the slow sweeps run in full. CI sets it.
pub fn asked_seeds() -> Option<u64> {
    std::env::var("STOOK_SEEDS").ok().map(|count| count.parse().unwrap())
}

/// How many seeds a random sweep gets: `quick`, or with `STOOK_SEEDS` that many and at least `full`.
pub fn seeds(quick: u64, full: u64) -> u64 {
    asked_seeds().map_or(quick, |asked| asked.max(full))
}

/// A sweep over many cases takes every `quick`th, or all of them with `STOOK_SEEDS`.
pub fn stride(quick: usize) -> usize {
    if asked_seeds().is_some() { 1 } else { quick }
}

pub fn codecs() -> Vec<&'static str> {
    stook::Codec::all().map(|codec| codec.name()).collect()
}

/// Pseudo-random numbers. The golden archives depend on this exact sequence.
fn numbers(seed: u64) -> impl Iterator<Item = u64> {
    let next = |state: &u64| {
        Some(state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407))
    };
    std::iter::successors(Some(seed), next).skip(2).map(|state| state >> 33)
}

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    numbers(seed).map(|number| number as u8).take(len).collect()
}

/// Made-up words from a small vocabulary.
pub fn prose(seed: u64, len: usize) -> Vec<u8> {
    let word = |number: u64| {
        numbers(number % 60)
            .take(2 + number as usize % 60 % 8)
            .map(|letter| b'a' + (letter % 26) as u8)
            .chain([b' '])
    };
    numbers(seed).flat_map(word).take(len).collect()
}

/// Lets the file system's clock pass the ctimes of all files so far, so that they get stamps.
pub fn let_time_pass() {
    std::thread::sleep(std::time::Duration::from_millis(60));
}

/// Where the frames of one kind are in a sound stook archive.
pub fn frames_of_kind(archive: &[u8], kind: usize) -> Vec<std::ops::Range<usize>> {
    let field = |at: usize| u32::from_le_bytes(*archive[at..].first_chunk().unwrap()) as usize;
    let frame_at =
        |at: usize| (at < archive.len()).then(|| at..at + 48 + field(at + 16) + field(at + 20));
    let frames = std::iter::successors(frame_at(8), |last| frame_at(last.end));
    frames.filter(|frame| field(frame.start + 8) == kind).collect()
}

/// What a command did.
pub struct Ran {
    pub code: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Ran {
        assert_eq!(self.code, code, "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn ok(self) -> Ran {
        self.exits(0)
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Ran {
        assert!(self.stderr.contains(words), "'{words}' is not in: {}", self.stderr);
        self
    }

    /// Exit 1, with one line that holds `words`.
    #[track_caller]
    pub fn fails(self, words: &str) -> Ran {
        assert_eq!(self.stderr.lines().count(), 1, "{}", self.stderr);
        self.exits(1).says(words)
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into()
    }

    pub fn lines(&self) -> Vec<String> {
        self.text().lines().map(String::from).collect()
    }
}

pub struct Sandbox {
    temp: tempfile::TempDir,
    /// The binary, if commands must not run as root.
    unprivileged: Option<PathBuf>,
    /// A script that runs the binary in an emulator, which `scripts/cross.sh` names in `STOOK_STAND_IN`.
    stand_in: Option<PathBuf>,
}

impl Sandbox {
    pub fn new() -> Sandbox {
        let temp = tempfile::tempdir().unwrap();
        fs::create_dir(temp.path().join("work")).unwrap();
        Sandbox {
            temp,
            unprivileged: None,
            stand_in: std::env::var_os("STOOK_STAND_IN").map(PathBuf::from),
        }
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.temp.path().join("work").join(name)
    }

    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(&name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn has(&self, name: &str) -> bool {
        self.path(name).symlink_metadata().is_ok()
    }

    #[track_caller]
    pub fn stat(&self, name: &str) -> fs::Metadata {
        self.path(name).symlink_metadata().unwrap()
    }

    /// The sorted names in a directory.
    pub fn names(&self, dir: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(dir)).unwrap();
        let mut names: Vec<String> =
            entries.map(|entry| entry.unwrap().file_name().to_string_lossy().into()).collect();
        names.sort();
        names
    }

    fn program(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.path(""))
            .env("STOOK", self.binary())
            .env("STOOK_BINARY", STOOK)
            .env_remove("SOURCE_DATE_EPOCH");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        #[cfg(unix)]
        self.choose_user(&mut command);
        command
    }

    fn binary(&self) -> &Path {
        self.unprivileged.as_deref().or(self.stand_in.as_deref()).unwrap_or(Path::new(STOOK))
    }

    /// The binary, with `args` split at spaces.
    pub fn command(&self, args: &str) -> Command {
        let mut command = self.program(self.binary());
        command.args(args.split_whitespace());
        command
    }

    pub fn run(&self, args: &str) -> Ran {
        self.pipe(b"", args)
    }

    pub fn pipe(&self, input: &[u8], args: &str) -> Ran {
        finish(&mut self.command(args), input)
    }

    /// The identities `one` and `two`, their recipients `one.pub` and `two.pub`, and `both` of those.
    /// They were made for these tests, and protect nothing.
    pub fn make_keys(&self) {
        let secret = [
            "AGE-SECRET-KEY-14VV37ZJEG2S3DCZMK5ZEJ40SM5R3MJ2CJGDC684E3FR996UZLTDQHC503M",
            "AGE-SECRET-KEY-1F5WCRPLA37QJQ6K2XUFSEYGJCZQHMA6GXDS9Q37ZAD9WSWVMU99Q66HHVJ",
        ];
        let public = [
            "age1w2jjg9h2gskhhcm9ckq2s8y6acpjespp765ml80h5v652nv0wvqsk72khe",
            "age1k7v8gmu9glmsymcu94cteg69rmauj9fhjflzlxmvyzugqxv7hftscy84zr",
        ];
        for (index, name) in ["one", "two"].into_iter().enumerate() {
            self.write(name, format!("# a comment\n{}\n", secret[index]));
            self.write(format!("{name}.pub"), public[index]);
        }
        self.write("both", public.join("\n\n"));
    }

    /// A file of each kind of data that levels tell apart, and a copy. It must not change.
    pub fn make_kinds(&self, dir: &str) {
        for (name, contents) in [
            ("arm64", kinds::arm64_code(1500)),
            ("copy", prose(1, 30_000)),
            ("noise", noise(1, 2000)),
            ("samples", kinds::series(3000, 2, 2)),
            ("text", prose(1, 30_000)),
            ("ticks", kinds::series(3000, 1, 8)),
            ("x86", kinds::x86_code(1500)),
        ] {
            self.write(format!("{dir}/{name}"), contents);
        }
    }

    /// The contents of each regular file and link beneath `dir`.
    pub fn files(&self, dir: &str) -> BTreeMap<PathBuf, String> {
        let root = self.path(dir);
        let files = walk(&root)
            .filter(|entry| entry.file_type().is_file() || entry.file_type().is_symlink());
        files
            .map(|entry| (entry.path().strip_prefix(&root).unwrap().into(), contents(entry.path())))
            .collect()
    }

    #[track_caller]
    pub fn assert_same(&self, a: &str, b: &str) {
        assert_eq!(self.snapshot(a), self.snapshot(b), "{a} and {b}");
    }
}

pub fn walk(root: &Path) -> impl Iterator<Item = walkdir::DirEntry> + use<> {
    walkdir::WalkDir::new(root).sort_by_file_name().into_iter().map(Result::unwrap)
}

fn contents(path: &Path) -> String {
    match (path.read_link(), path.is_file()) {
        (Ok(target), _) => format!("-> {target:?}"),
        (_, true) => format!("{:x}", twox_hash::XxHash3_64::oneshot(&fs::read(path).unwrap())),
        _ => String::new(),
    }
}

pub fn finish(command: &mut Command, input: &[u8]) -> Ran {
    let mut child = command.start();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // The command need not read it all.
        scope.spawn(move || stdin.write_all(input));
        child.output()
    });
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(!stderr.contains("panicked"), "{stderr}");
    Ran { code: output.status.code().unwrap_or(-1), stdout: output.stdout, stderr }
}
