//! Files that appear under their names only once they are complete.
//!
//! Where Linux allows, a pending file has no name at all, so nothing is left behind even by
//! `SIGKILL`. Elsewhere it has a hidden one, which is removed on every other way out.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::read::next_data;

/// Held for reading while a temporary name exists that is not in [`HIDDEN`].
static GATE: RwLock<()> = RwLock::new(());
static HIDDEN: Mutex<Vec<(Arc<OwnedFd>, String)>> = Mutex::new(Vec::new());

fn hidden() -> MutexGuard<'static, Vec<(Arc<OwnedFd>, String)>> {
    HIDDEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes the temporary files of all running jobs, and blocks any that would make another.
///
/// Call it from an ordinary thread when a signal has arrived, and then end the process.
pub fn remove_temporary_files() {
    std::mem::forget(GATE.write());
    for (dir, name) in hidden().drain(..) {
        let _ = fs::unlinkat(dir, name, AtFlags::empty());
    }
}

fn temporary_name() -> String {
    format!(".stook-{:016x}.tmp", RandomState::new().hash_one(std::process::id()))
}

/// Has `make` create `name` in `dir`. If the name is taken, and `replace` is set, the new file
/// takes its place in one step. A directory is never replaced.
pub fn install(
    dir: &OwnedFd,
    name: &[u8],
    replace: bool,
    mut make: impl FnMut(&[u8]) -> rustix::io::Result<()>,
) -> io::Result<()> {
    match make(name) {
        Err(Errno::EXIST) if replace => {}
        result => return Ok(result?),
    }
    let _gate = GATE.read();
    let temporary = temporary_name();
    make(temporary.as_bytes())?;
    let renamed = fs::renameat(dir, &temporary, dir, name);
    // Renaming one link of a file over another succeeds, and leaves both.
    let _ = fs::unlinkat(dir, &temporary, AtFlags::empty());
    Ok(renamed?)
}

/// A file being written. Dropping it leaves no trace.
pub struct PendingFile {
    pub file: File,
    dir: Arc<OwnedFd>,
    hidden_name: Option<HiddenName>,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Open,
    /// It has no name, and the system has refused to give it one.
    Unlinkable,
    /// It has taken a name that was free, before it was known that it closes well.
    Named,
}

/// Dropping this removes the name.
struct HiddenName(Arc<OwnedFd>, String);

/// Closes a file. A network file system may report only now that a write was lost.
pub fn close(file: File) -> io::Result<()> {
    match nix::unistd::close(file) {
        // The descriptor is gone all the same.
        Ok(()) | Err(nix::errno::Errno::EINTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

impl PendingFile {
    /// Starts a file in `dir`, with `mode` less the umask.
    pub fn create(dir: Arc<OwnedFd>, mode: u32) -> io::Result<PendingFile> {
        PendingFile::create_with_modes(dir, mode, mode)
    }

    /// Starts a file that nobody else may open until its mode is set. If it has no name, that holds
    /// in any case, and it starts with what it can of its `final_mode`.
    pub fn create_private(dir: Arc<OwnedFd>, final_mode: u32) -> io::Result<PendingFile> {
        PendingFile::create_with_modes(dir, 0o600 | final_mode & 0o777, 0o600)
    }

    fn create_with_modes(
        dir: Arc<OwnedFd>,
        unnamed_mode: u32,
        hidden_mode: u32,
    ) -> io::Result<PendingFile> {
        #[cfg(target_os = "linux")]
        if let Some(file) = unnamed::create(&dir, Mode::from_raw_mode(unnamed_mode)) {
            return Ok(PendingFile { file, dir, hidden_name: None, state: State::Open });
        }
        let _ = unnamed_mode;
        PendingFile::create_hidden(dir, Mode::from_raw_mode(hidden_mode as _))
    }

    fn create_hidden(dir: Arc<OwnedFd>, mode: Mode) -> io::Result<PendingFile> {
        let _gate = GATE.read();
        let name = temporary_name();
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let file = fs::openat(&dir, &name, flags, mode)?.into();
        hidden().push((dir.clone(), name.clone()));
        let hidden_name = Some(HiddenName(dir.clone(), name));
        Ok(PendingFile { file, dir, hidden_name, state: State::Open })
    }

    /// Gives the file its name. Unless `replace` is set, fails if that is taken.
    pub fn commit(&mut self, name: &[u8], replace: bool) -> io::Result<()> {
        let dir = &*self.dir;
        // Each close of a file reports lost writes, and an old file must outlive that news.
        if replace || self.hidden_name.is_some() {
            close(self.file.try_clone()?)?;
        }
        let Some(HiddenName(_, hidden)) = &self.hidden_name else {
            #[cfg(target_os = "linux")]
            return install(dir, name, replace, |name| {
                let linked = unnamed::link(&self.file, dir, name);
                self.state = match linked {
                    Ok(()) if !replace => State::Named,
                    Ok(())
                    | Err(Errno::EXIST | Errno::NAMETOOLONG | Errno::NOSPC | Errno::DQUOT) => {
                        State::Open
                    }
                    Err(_) => State::Unlinkable,
                };
                linked
            });
            #[cfg(not(target_os = "linux"))]
            unreachable!("only Linux has files with no name");
        };
        if !replace {
            match fs::linkat(dir, hidden, dir, name, AtFlags::empty()) {
                result @ (Ok(()) | Err(Errno::EXIST)) => return Ok(result?),
                // This file system has no hard links, so look before renaming.
                Err(_) if fs::statat(dir, name, AtFlags::SYMLINK_NOFOLLOW).is_ok() => {
                    return Err(Errno::EXIST.into());
                }
                Err(_) => {}
            }
        }
        Ok(fs::renameat(dir, hidden, dir, name)?)
    }

    pub fn could_not_be_linked(&self) -> bool {
        self.state == State::Unlinkable
    }

    /// Starts again as a private file with the same contents and a hidden name, which can be renamed.
    pub fn copy_to_hidden_name(&mut self) -> io::Result<()> {
        let copy = PendingFile::create_hidden(self.dir.clone(), Mode::RUSR | Mode::WUSR)?;
        let (len, mut offset) = (self.file.metadata()?.len(), 0);
        while offset < len {
            let data = next_data(&self.file, offset, len);
            (&self.file).seek(SeekFrom::Start(data.start))?;
            (&copy.file).seek(SeekFrom::Start(data.start))?;
            io::copy(&mut (&self.file).take(data.end - data.start), &mut &copy.file)?;
            offset = data.end;
        }
        copy.file.set_len(len)?;
        *self = copy;
        Ok(())
    }

    /// Closes the file after its commit. If that fails, a `name` that was free is free again.
    pub fn close(self, name: &[u8]) -> io::Result<()> {
        close(self.file).inspect_err(|_| {
            if self.state == State::Named {
                let _ = fs::unlinkat(&self.dir, name, AtFlags::empty());
            }
        })
    }

    /// Makes the file's name durable, if its directory can be opened for that.
    pub fn sync_name(&self) -> io::Result<()> {
        let dir = fs::openat(&self.dir, ".", OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty());
        match dir.and_then(fs::fsync) {
            Err(Errno::ACCESS | Errno::INVAL | Errno::NOTSUP) => Ok(()),
            result => Ok(result?),
        }
    }
}

impl Drop for HiddenName {
    fn drop(&mut self) {
        let HiddenName(dir, name) = self;
        let _ = fs::unlinkat(dir, &*name, AtFlags::empty());
        hidden().retain(|(_, other)| other != name);
    }
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::fd::AsRawFd;

    use super::{AtFlags, Errno, File, Mode, OFlags, OwnedFd, fs};

    pub fn create(dir: &OwnedFd, mode: Mode) -> Option<File> {
        let flags = OFlags::RDWR | OFlags::TMPFILE | OFlags::CLOEXEC;
        crate::tree::xattr::has_proc()
            .then(|| fs::openat(dir, ".", flags, mode).ok())
            .flatten()
            .map(File::from)
    }

    /// Before Linux 6.10, the direct way is for root alone.
    pub fn link(file: &File, dir: &OwnedFd, name: &[u8]) -> rustix::io::Result<()> {
        match fs::linkat(file, "", dir, name, AtFlags::EMPTY_PATH) {
            Err(Errno::NOENT) => {
                let path = format!("/proc/self/fd/{}", file.as_raw_fd());
                fs::linkat(fs::CWD, path, dir, name, AtFlags::SYMLINK_FOLLOW)
            }
            result => result,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn the_portable_way_keeps_the_old_file_until_the_commit_and_leaves_no_trace() {
        let temp = tempfile::tempdir().unwrap();
        let dir = Arc::new(OwnedFd::from(File::open(temp.path()).unwrap()));
        let path = temp.path().join("a");
        for (text, replace, expected) in [("1", false, "1"), ("2", false, "1"), ("3", true, "3")] {
            let mut pending = PendingFile::create_hidden(dir.clone(), Mode::RWXU).unwrap();
            pending.file.write_all(text.as_bytes()).unwrap();
            assert_eq!(pending.commit(b"a", replace).is_ok(), text == expected);
            drop(pending);
            assert_eq!(std::fs::read_to_string(&path).unwrap(), expected);
            assert_eq!(temp.path().read_dir().unwrap().count(), 1);
        }
    }
}
