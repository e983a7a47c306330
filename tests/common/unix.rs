//! The parts of a sandbox that need Unix: users, modes, links and a shell.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps};

use super::*;

const NOBODY: u32 = 65534;

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

impl Sandbox {
    /// Root ignores permissions, so under root this hands all so far to another user, who runs
    /// the commands from now on.
    pub fn drop_root(&mut self) {
        if is_root() {
            self.sh(&format!("cp \"$STOOK\" ../stook && chown -hR {NOBODY}:{NOBODY} ..")).ok();
            self.unprivileged = Some(self.temp.path().join("stook"));
        }
    }

    pub(super) fn choose_user(&self, command: &mut Command) {
        if self.unprivileged.is_some() {
            command.uid(NOBODY).gid(NOBODY);
        }
    }

    pub fn chmod(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), Permissions::from_mode(mode)).unwrap();
    }

    pub fn set_time(&self, name: impl AsRef<Path>, seconds: i64, nanos: i64) {
        let time = Timespec { tv_sec: seconds, tv_nsec: nanos };
        let times = Timestamps { last_access: time, last_modification: time };
        rustix::fs::utimensat(CWD, self.path(name), &times, AtFlags::SYMLINK_NOFOLLOW).unwrap();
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
            if HOLDS_ANY_NAME || str::from_utf8(name).is_ok() {
                self.write(OsStr::from_bytes(name), name);
            }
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
        let root = self.path(dir);
        let mut first_names = BTreeMap::new();
        let describe = |entry: walkdir::DirEntry| {
            let name = entry.path().strip_prefix(&root).unwrap().to_owned();
            let stat = entry.path().symlink_metadata().unwrap();
            let first = first_names.entry(stat.ino()).or_insert_with(|| name.clone());
            let mode = stat.mode();
            let seconds = stat.mtime();
            let nanos = stat.mtime_nsec();
            let description =
                format!("{mode:o} {seconds}.{nanos} {first:?} {}", contents(entry.path()));
            (name, description)
        };
        walk(&root).map(describe).collect()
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
