//! The parts of a sandbox that Windows does in its own way.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use windows_sys::Win32::Storage::FileSystem::{FILE_FLAG_BACKUP_SEMANTICS, FILE_WRITE_ATTRIBUTES};

use super::*;

impl Sandbox {
    /// Of a mode, there is only a file's read-only flag.
    pub fn chmod(&self, name: &str, mode: u32) {
        let mut permissions = self.stat(name).permissions();
        permissions.set_readonly(mode & 0o200 == 0 && self.stat(name).is_file());
        fs::set_permissions(self.path(name), permissions).unwrap();
    }

    pub fn set_time(&self, name: impl AsRef<Path>, seconds: i64, nanos: i64) {
        let file = File::options()
            .access_mode(FILE_WRITE_ATTRIBUTES)
            .custom_flags(FILE_FLAG_BACKUP_SEMANTICS)
            .open(self.path(name));
        file.unwrap()
            .set_modified(UNIX_EPOCH + Duration::new(seconds as u64, nanos as u32))
            .unwrap();
    }

    /// Each name beneath `dir`, with its read-only flag, its time and its contents.
    pub fn snapshot(&self, dir: &str) -> BTreeMap<PathBuf, String> {
        let root = self.path(dir);
        let describe = |entry: walkdir::DirEntry| {
            let stat = entry.path().symlink_metadata().unwrap();
            let description = format!(
                "{} {:?} {}",
                stat.permissions().readonly(),
                stat.modified(),
                contents(entry.path())
            );
            (entry.path().strip_prefix(&root).unwrap().into(), description)
        };
        walk(&root).map(describe).collect()
    }
}
