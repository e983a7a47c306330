//! Runs the real binary in a fresh directory, and compares trees.

// Each test binary uses its own part of this.
#![allow(dead_code)]

mod child;

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps};

#[allow(unused_imports)]
pub use child::{Running, Start};

pub const STOOK: &str = env!("CARGO_BIN_EXE_stook");
const NOBODY: u32 = 65534;

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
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
}

impl Sandbox {
    pub fn new() -> Sandbox {
        let temp = tempfile::tempdir().unwrap();
        fs::create_dir(temp.path().join("work")).unwrap();
        Sandbox { temp, unprivileged: None }
    }

    /// Root ignores permissions, so under root this hands all so far to another user, who runs
    /// the commands from now on.
    pub fn drop_root(&mut self) {
        if is_root() {
            self.sh(&format!("cp \"$STOOK\" ../stook && chown -hR {NOBODY}:{NOBODY} ..")).ok();
            self.unprivileged = Some(self.temp.path().join("stook"));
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

    pub fn chmod(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), Permissions::from_mode(mode)).unwrap();
    }

    pub fn set_time(&self, name: impl AsRef<Path>, seconds: i64, nanos: i64) {
        let time = Timespec { tv_sec: seconds, tv_nsec: nanos };
        let times = Timestamps { last_access: time, last_modification: time };
        rustix::fs::utimensat(CWD, self.path(name), &times, AtFlags::SYMLINK_NOFOLLOW).unwrap();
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
            .env_remove("SOURCE_DATE_EPOCH");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        if self.unprivileged.is_some() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    fn binary(&self) -> &Path {
        self.unprivileged.as_deref().unwrap_or(Path::new(STOOK))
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

    /// A shell script, in which `$STOOK` is the binary.
    pub fn shell(&self, script: &str) -> Command {
        let mut command = self.program(Path::new("sh"));
        command.args(["-c", script]);
        command
    }

    pub fn sh(&self, script: &str) -> Ran {
        finish(&mut self.shell(script), b"")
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

    /// Every kind of member but devices, under `t/`.
    pub fn make_tree(&self) {
        self.write("t/text", prose(1, 30_000));
        self.write("t/noise", noise(2, 700));
        self.write("t/empty", "");
        self.write("t/sub/deep/run", [b'x'; 5000]);
        self.write("t/sub/twin", prose(1, 30_000));
        self.write("t/read-only/child", "kept");
        for name in [
            &b"t/caf\xE9"[..],
            b"t/line\nfeed",
            b"t/back\\slash",
            b"t/-dash",
            "t/\u{6728}".as_bytes(),
        ] {
            self.write(OsStr::from_bytes(name), name);
        }
        fs::create_dir(self.path("t/hollow")).unwrap();
        fs::hard_link(self.path("t/noise"), self.path("t/sub/second")).unwrap();
        for (target, link) in
            [("sub", "t/to-dir"), ("nowhere", "t/dangling"), (&"long/".repeat(150), "t/far")]
        {
            symlink(target, self.path(link)).unwrap();
        }
        let sparse = File::create(self.path("t/sparse")).unwrap();
        sparse.write_all_at(b"middle", 200_000).and_then(|()| sparse.set_len(500_000)).unwrap();
        self.sh("mkfifo t/fifo").ok();

        for (entry, nanos) in walk(&self.path("t")).zip(100..) {
            self.set_time(entry.path(), 1_600_000_000, nanos);
            if !entry.file_type().is_symlink() {
                let mode = if entry.file_type().is_dir() { 0o755 } else { 0o644 };
                fs::set_permissions(entry.path(), Permissions::from_mode(mode)).unwrap();
            }
        }
        for (name, mode) in
            [("t/text", 0o751), ("t/empty", 0o400), ("t/read-only", 0o555), ("t/hollow", 0o1770)]
        {
            self.chmod(name, mode);
        }
        self.set_time("t/empty", -86_400, 250_000_000);
        self.set_time("t/sub/twin", 1 << 32, 1);
    }

    /// Each name beneath `dir`, with its kind, mode, time, contents, and first name if it has others.
    pub fn snapshot(&self, dir: &str) -> BTreeMap<PathBuf, String> {
        let (root, mut first_names) = (self.path(dir), BTreeMap::new());
        let describe = |entry: walkdir::DirEntry| {
            let (name, stat) = (
                entry.path().strip_prefix(&root).unwrap().to_owned(),
                entry.path().symlink_metadata().unwrap(),
            );
            let first = first_names.entry(stat.ino()).or_insert_with(|| name.clone());
            let (mode, seconds, nanos) = (stat.mode(), stat.mtime(), stat.mtime_nsec());
            let description =
                format!("{mode:o} {seconds}.{nanos} {first:?} {}", contents(entry.path()));
            (name, description)
        };
        walk(&root).map(describe).collect()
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

impl Drop for Sandbox {
    /// A read-only directory would survive the clean-up.
    fn drop(&mut self) {
        let mut chmod = Command::new("chmod");
        let _ =
            chmod.args(["-R", "u+rwX"]).arg(self.temp.path()).stderr(Stdio::null()).start().wait();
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
