//! Files that appear under their names only once they are complete.
//!
//! Where Linux allows, a pending file has no name at all (`O_TMPFILE`), so nothing is left behind
//! even by `SIGKILL`. Elsewhere it has a hidden temporary name, which is removed on every other
//! kind of exit.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::ErrorKind::{AlreadyExists, InvalidFilename, QuotaExceeded, StorageFull};
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, RwLock};

use crate::sync::lock;
use crate::sys::{self, Dir, OpenFile};

/// Read-locked while a temporary name exists that is not in [`HIDDEN`]. [`remove_temporary_files`]
/// takes the write lock, and so misses none.
static GATE: RwLock<()> = RwLock::new(());
/// The directory and the hidden name of each pending file that has one.
static HIDDEN: Mutex<Vec<(Arc<Dir>, Vec<u8>)>> = Mutex::new(Vec::new());

/// Removes the temporary files of all running jobs, and blocks any that would make another.
///
/// Call it from an ordinary thread when a signal has arrived, and then end the process.
pub fn remove_temporary_files() {
    std::mem::forget(GATE.write());
    for (dir, name) in lock(&HIDDEN).drain(..) {
        let _ = dir.remove_file(&name);
    }
}

/// Like [`remove_temporary_files`], for a thread that may itself hold the locks. It waits for
/// nothing.
pub fn remove_temporary_files_at_once() {
    if let Ok(hidden) = HIDDEN.try_lock() {
        hidden.iter().for_each(|(dir, name)| _ = dir.remove_file(name));
        std::mem::forget(hidden);
    }
}

/// Whether `leaf` is the hidden name of a file that this process is writing. Such a file is known
/// by its name, since on some file systems its id changes as it grows.
pub fn is_pending(leaf: &[u8]) -> bool {
    leaf.starts_with(b".stook-") && lock(&HIDDEN).iter().any(|(_, name)| name == leaf)
}

fn temporary_name() -> Vec<u8> {
    format!(".stook-{:016x}.tmp", RandomState::new().hash_one(std::process::id())).into()
}

/// Calls `make` to create `name` in `dir`. If the name is taken and `replace` is set, the file is
/// made under a temporary name, and renamed over the old one atomically. A directory is never
/// replaced.
pub fn install(
    dir: &Dir,
    name: &[u8],
    replace: bool,
    mut make: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    match make(name) {
        Err(error) if replace && error.kind() == AlreadyExists => {}
        result => return result,
    }
    let _gate = GATE.read();
    let temporary = temporary_name();
    make(&temporary)?;
    let renamed = dir.rename(&temporary, name);
    // Renaming one link of a file over another succeeds, and leaves both.
    let _ = dir.remove_file(&temporary);
    renamed
}

/// A file being written. Dropping it leaves no trace.
pub struct PendingFile {
    pub file: File,
    dir: Arc<Dir>,
    hidden_name: Option<HiddenName>,
    state: LinkState,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LinkState {
    Open,
    /// The file has no name, and the system has refused to link it to one.
    Unlinkable,
    /// The file has been linked to a name that was free, but closing it may still report a failed
    /// write. The name is then removed again.
    Named,
}

/// Dropping this removes the name.
struct HiddenName(Arc<Dir>, Vec<u8>);

impl PendingFile {
    /// Starts a file in `dir`. The umask applies to `mode`.
    pub fn create(dir: Arc<Dir>, mode: u32) -> io::Result<PendingFile> {
        PendingFile::create_with_modes(dir, mode, mode)
    }

    /// Starts a file that no other user may open until its mode is set. A file with no name cannot
    /// be opened anyway, so it starts with its `final_mode`, which usually saves a `chmod`.
    pub fn create_private(dir: Arc<Dir>, final_mode: u32) -> io::Result<PendingFile> {
        PendingFile::create_with_modes(dir, 0o600 | final_mode & 0o777, 0o600)
    }

    fn create_with_modes(dir: Arc<Dir>, unnamed: u32, hidden: u32) -> io::Result<PendingFile> {
        match dir.create_unnamed(unnamed) {
            Some(file) => Ok(PendingFile { file, dir, hidden_name: None, state: LinkState::Open }),
            None => PendingFile::create_hidden(dir, hidden),
        }
    }

    fn create_hidden(dir: Arc<Dir>, mode: u32) -> io::Result<PendingFile> {
        let _gate = GATE.read();
        let name = temporary_name();
        let file = dir.create_file(&name, mode)?;
        lock(&HIDDEN).push((dir.clone(), name.clone()));
        let hidden_name = Some(HiddenName(dir.clone(), name));
        Ok(PendingFile { file, dir, hidden_name, state: LinkState::Open })
    }

    /// Gives the file its name. Unless `replace` is set, fails if the name is taken.
    ///
    /// A file with no name cannot always be linked to one. Linux lets only its owner do that, and
    /// Android and some sandboxes refuse every hard link. It is then copied to a hidden name, and
    /// the copy is renamed. Before that, `finish_copy` must give the copy the file's metadata.
    pub fn commit(
        &mut self,
        name: &[u8],
        replace: bool,
        finish_copy: impl FnOnce(&File) -> io::Result<()>,
    ) -> io::Result<()> {
        match self.give_name(name, replace) {
            Err(_) if self.state == LinkState::Unlinkable => {
                self.copy_to_hidden_name()?;
                finish_copy(&self.file)?;
                self.give_name(name, replace)
            }
            named => named,
        }
    }

    fn give_name(&mut self, name: &[u8], replace: bool) -> io::Result<()> {
        let dir = &*self.dir;
        // Closing a duplicate handle reports any failed write now, while the old file can still be
        // kept.
        if replace || self.hidden_name.is_some() {
            sys::close(self.file.try_clone()?)?;
        }
        let Some(HiddenName(_, hidden)) = &self.hidden_name else {
            return install(dir, name, replace, |name| {
                let linked = dir.link_unnamed(&self.file, name);
                self.state = match linked.as_ref().map_err(io::Error::kind) {
                    Ok(()) if !replace => LinkState::Named,
                    Ok(()) | Err(AlreadyExists | InvalidFilename | StorageFull | QuotaExceeded) => {
                        LinkState::Open
                    }
                    Err(_) => LinkState::Unlinkable,
                };
                linked
            });
        };
        // On Windows, replacing can take two steps, and a signal must not come between them.
        let _gate = GATE.read();
        if replace { dir.rename(hidden, name) } else { dir.rename_to_new(hidden, name) }
    }

    /// Replaces this file with a private copy that has a hidden name.
    fn copy_to_hidden_name(&mut self) -> io::Result<()> {
        let copy = PendingFile::create_hidden(self.dir.clone(), 0o600)?;
        let len = self.file.metadata()?.len();
        let mut offset = 0;
        while offset < len {
            let data = self.file.next_data(offset, len);
            (&self.file).seek(SeekFrom::Start(data.start))?;
            (&copy.file).seek(SeekFrom::Start(data.start))?;
            io::copy(&mut (&self.file).take(data.end - data.start), &mut &copy.file)?;
            offset = data.end;
        }
        copy.file.set_len(len)?;
        *self = copy;
        Ok(())
    }

    /// Closes the file after its commit. If closing fails, and the commit linked the file to a free
    /// `name`, the name is removed again.
    pub fn close(self, name: &[u8]) -> io::Result<()> {
        sys::close(self.file).inspect_err(|_| {
            if self.state == LinkState::Named {
                let _ = self.dir.remove_file(name);
            }
        })
    }

    /// Makes the file's name durable, if its directory can be opened for that.
    pub fn sync_name(&self) -> io::Result<()> {
        self.dir.sync()
    }
}

impl Drop for HiddenName {
    fn drop(&mut self) {
        let HiddenName(dir, name) = self;
        let _ = dir.remove_file(name);
        lock(&HIDDEN).retain(|(_, other)| other != name);
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn the_portable_way_keeps_the_old_file_until_the_commit_and_leaves_no_trace() {
        let temp = tempfile::tempdir().unwrap();
        let dir = Arc::new(Dir::open(temp.path()).unwrap());
        let path = temp.path().join("a");
        for (text, replace, expected) in [("1", false, "1"), ("2", false, "1"), ("3", true, "3")] {
            let mut pending = PendingFile::create_hidden(dir.clone(), 0o700).unwrap();
            pending.file.write_all(text.as_bytes()).unwrap();
            assert_eq!(pending.commit(b"a", replace, |_| Ok(())).is_ok(), text == expected);
            drop(pending);
            assert_eq!(std::fs::read_to_string(&path).unwrap(), expected);
            assert_eq!(temp.path().read_dir().unwrap().count(), 1);
        }
    }
}
