//! Directories. Windows has few calls that work relative to a directory handle, so a `Dir` keeps
//! its whole path.
//!
//! A directory that must not be reached through a link is held open. Other programs then cannot
//! rename or remove it, or any directory above it, to put a link in its place. This is no defence
//! against a hostile program on the same machine, which can turn an empty directory into a junction
//! without renaming it.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::windows::fs::{FileTypeExt, MetadataExt, OpenOptionsExt, symlink_dir, symlink_file};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

use walkdir::cursor::CursorEntry;
use windows_sys::Win32::Storage::FileSystem::*;

use super::links::{is_local_directory, read_target};
use super::metadata::status_on_disk;
use super::names::{bytes_of_path, check_name, join_exactly, verbatim, with_backslashes};
use super::{api, errors};
use crate::sync::lock;
use crate::sys::{FileKind, OpenFile, Status, Symlinks};

/// Whether a symbolic link records that it leads to a directory. See [`Dir::correct_symlink_kind`].
pub const SYMLINKS_HAVE_KINDS: bool = true;

/// The attributes which mean that a file's contents may be elsewhere: in the cloud, or
/// deduplicated. The reparse attribute is not enough, since Windows hides it on a cloud file from
/// ordinary programs.
pub(super) const MAY_BE_ELSEWHERE: u32 = FILE_ATTRIBUTE_REPARSE_POINT
    | FILE_ATTRIBUTE_RECALL_ON_DATA_ACCESS
    | FILE_ATTRIBUTE_RECALL_ON_OPEN
    | FILE_ATTRIBUTE_OFFLINE;

pub struct Dir {
    path: PathBuf,
    _held: Option<Arc<Held>>,
}

type Held = Mutex<Option<File>>;

/// Every directory that is held open, so that `remove_dir` can close the handles that would block
/// it.
static HELD: Mutex<Vec<(PathBuf, Weak<Held>)>> = Mutex::new(Vec::new());

/// Always `None`, since the walk's directory handles cannot be used for this on Windows. The caller
/// then gets the status by path.
pub fn status_of_entry(_: &CursorEntry<'_>, _: &[u8], _: Symlinks) -> Option<io::Result<Status>> {
    None
}

fn options(access: u32, links: Symlinks) -> fs::OpenOptions {
    let stop = if links == Symlinks::Stop { FILE_FLAG_OPEN_REPARSE_POINT } else { 0 };
    let mut options = File::options();
    options
        .access_mode(access | FILE_READ_ATTRIBUTES)
        .custom_flags(FILE_FLAG_BACKUP_SEMANTICS | stop);
    options
}

/// Opens a file or a directory for its metadata alone, which no other program's lock prevents.
pub(super) fn open_metadata(path: &Path, access: u32, links: Symlinks) -> io::Result<File> {
    options(access, links).open(path)
}

pub(super) fn set_read_only(file: &File, is_read_only: bool) -> io::Result<()> {
    let others =
        file.metadata()?.file_attributes() & !(FILE_ATTRIBUTE_READONLY | FILE_ATTRIBUTE_NORMAL);
    api::set_attributes(file, if is_read_only { others | FILE_ATTRIBUTE_READONLY } else { others })
}

/// Runs `change`, which removes or replaces the file at `path`. Windows refuses that for a
/// read-only file, so this clears the flag and tries again. The flag is set again if the file
/// survives, because `change` failed or because the file has other hard links.
fn despite_read_only(path: &Path, change: impl Fn() -> io::Result<()>) -> io::Result<()> {
    change().or_else(|error| match open_metadata(path, FILE_WRITE_ATTRIBUTES, Symlinks::Stop) {
        Ok(file) if file.metadata()?.permissions().readonly() => {
            let has_other_names = file.status()?.has_other_names;
            set_read_only(&file, false)?;
            // Not every file system can replace an open file, so keep the handle only if needed.
            let file = has_other_names.then_some(file);
            let changed = change();
            let reopen = || {
                changed
                    .is_err()
                    .then(|| open_metadata(path, FILE_WRITE_ATTRIBUTES, Symlinks::Stop).ok())?
            };
            let _ = file.or_else(reopen).map(|file| set_read_only(&file, true));
            changed
        }
        _ => Err(error),
    })
}

impl Dir {
    pub fn open(path: &Path) -> io::Result<Dir> {
        let path = verbatim(path)?;
        if path.metadata()?.is_dir() {
            Ok(Dir { path, _held: None })
        } else {
            Err(errors::new(ErrorKind::NotADirectory))
        }
    }

    /// The path of `leaf` in this directory. It fails if `leaf` has a `:`, a `\` or a zero byte, so
    /// that no name can refer to an alternate data stream.
    pub(super) fn path_of(&self, leaf: &[u8]) -> io::Result<PathBuf> {
        if leaf.iter().any(|byte| b":\\\0".contains(byte)) {
            Err(errors::new(ErrorKind::InvalidFilename))
        } else {
            Ok(self.path.join(with_backslashes(leaf)))
        }
    }

    fn path_of_new(&self, leaf: &[u8]) -> io::Result<PathBuf> {
        check_name(leaf).map_err(|why| io::Error::new(ErrorKind::InvalidFilename, why))?;
        self.path_of(leaf)
    }

    pub fn open_dir(&self, name: &[u8], links: Symlinks) -> io::Result<Dir> {
        if links == Symlinks::Follow {
            return Dir::open(&join_exactly(&self.path, name));
        }
        let path = self.path_of(name)?;
        let dir = options(FILE_TRAVERSE, links)
            .share_mode(FILE_SHARE_READ | FILE_SHARE_WRITE)
            .open(&path)?;
        // A junction counts as a link, and not as a directory.
        if !dir.metadata()?.is_dir() {
            return Err(errors::new(ErrorKind::NotADirectory));
        }
        let held = Arc::new(Mutex::new(Some(dir)));
        let mut all = lock(&HELD);
        all.retain(|(_, held)| held.strong_count() > 0);
        all.push((path.clone(), Arc::downgrade(&held)));
        Ok(Dir { path, _held: Some(held) })
    }

    /// Always fails, since Windows has no call like Linux's `openat2`.
    pub fn open_beneath(&self, _path: &[u8]) -> io::Result<Dir> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn open_dir_as_file(&self, leaf: &[u8]) -> io::Result<File> {
        let dir = open_metadata(&self.path_of(leaf)?, FILE_WRITE_ATTRIBUTES, Symlinks::Stop)?;
        if dir.metadata()?.is_dir() { Ok(dir) } else { Err(errors::new(ErrorKind::NotADirectory)) }
    }

    pub fn open_file(&self, leaf: &[u8], links: Symlinks) -> io::Result<File> {
        let path = self.path_of(leaf)?;
        let file = options(FILE_GENERIC_READ, links).open(&path)?;
        match file.metadata()? {
            found if found.is_symlink() => Err(io::Error::other("it has become a link")),
            // Contents that are elsewhere can be read only by following the reparse point.
            found if found.file_attributes() & MAY_BE_ELSEWHERE != 0 => File::open(path),
            _ => Ok(file),
        }
    }

    pub fn status(&self, leaf: &[u8], links: Symlinks) -> io::Result<Status> {
        status_on_disk(&open_metadata(&self.path_of(leaf)?, 0, links)?)
    }

    pub fn read_link(&self, leaf: &[u8]) -> io::Result<Vec<u8>> {
        read_target(&self.path_of(leaf)?)
    }

    pub fn list(&self) -> io::Result<Vec<Vec<u8>>> {
        self.path
            .read_dir()?
            .map(|entry| Ok(bytes_of_path(entry?.file_name().as_ref()).into()))
            .collect()
    }

    /// Creates a file that must not exist yet. The mode is ignored: the file inherits the
    /// directory's ACL.
    pub fn create_file(&self, leaf: &[u8], _mode: u32) -> io::Result<File> {
        File::options().read(true).write(true).create_new(true).open(self.path_of_new(leaf)?)
    }

    /// Always `None`, since Windows has no files without a name.
    pub fn create_unnamed(&self, _mode: u32) -> Option<File> {
        None
    }

    pub fn link_unnamed(&self, _: &File, _leaf: &[u8]) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn make_dir(&self, leaf: &[u8], _mode: u32) -> io::Result<()> {
        fs::create_dir(self.path_of_new(leaf)?)
    }

    /// Makes a symbolic link, which needs an administrator's rights or developer mode.
    pub fn make_symlink(&self, leaf: &[u8], target: &[u8]) -> io::Result<()> {
        let path = self.path_of_new(leaf)?;
        let target = with_backslashes(target);
        let is_to_dir = is_local_directory(&self.path, &target);
        if is_to_dir { symlink_dir(target, &path) } else { symlink_file(target, &path) }?;
        // Wine reports success without making a link, so check that there is one.
        match path.symlink_metadata() {
            Ok(found) if found.is_symlink() => Ok(()),
            Ok(_) => Err(ErrorKind::AlreadyExists.into()),
            Err(_) => {
                Err(io::Error::new(ErrorKind::Unsupported, "this system makes no symbolic links"))
            }
        }
    }

    /// A link that was made before its target existed is marked as a link to a file, and cannot be
    /// entered. If the target has turned out to be a directory, this remakes the link as a link to
    /// a directory, and returns true.
    pub fn correct_symlink_kind(&self, leaf: &[u8]) -> io::Result<bool> {
        let path = self.path_of(leaf)?;
        if !path.symlink_metadata().is_ok_and(|found| found.file_type().is_symlink_file()) {
            return Ok(false);
        }
        let target = path.read_link()?;
        if !is_local_directory(&self.path, &target) {
            return Ok(false);
        }
        fs::remove_file(&path)?;
        symlink_dir(target, path).map(|()| true)
    }

    pub fn make_hard_link(&self, leaf: &[u8], from: &Dir, original: &[u8]) -> io::Result<()> {
        fs::hard_link(from.path_of(original)?, self.path_of_new(leaf)?)
    }

    pub fn make_special(&self, _leaf: &[u8], _: FileKind) -> io::Result<()> {
        Err(io::Error::new(ErrorKind::Unsupported, "Windows has no FIFOs or device files"))
    }

    pub fn rename_to_new(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        api::rename_to_new(&self.path_of(from)?, &self.path_of_new(to)?)
    }

    /// Replaces whatever is called `to`. On NTFS that is one step. Where a file that is open cannot
    /// be replaced, the old one is moved aside first, and is removed last.
    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        let source = self.path_of(from)?;
        let target = self.path_of_new(to)?;
        if target.symlink_metadata().is_ok_and(|found| found.is_dir()) {
            return Err(errors::new(ErrorKind::IsADirectory));
        }
        if to.contains(&b'~')
            && target.exists()
            && !self.list()?.iter().any(|name| name.eq_ignore_ascii_case(to))
        {
            return Err(io::Error::other("its name is the short name of another file"));
        }
        despite_read_only(&target, || fs::rename(&source, &target)).or_else(|error| {
            let aside = [from, b".old"].concat();
            api::rename_to_new(&target, &self.path_of(&aside)?).map_err(|_| error)?;
            match api::rename_to_new(&source, &target) {
                Ok(()) => self.remove_file(&aside).or(Ok(())),
                Err(error) => self.rename_to_new(&aside, to).and(Err(error)),
            }
        })
    }

    pub fn remove_file(&self, leaf: &[u8]) -> io::Result<()> {
        let path = self.path_of(leaf)?;
        if path.symlink_metadata()?.file_type().is_symlink_dir() {
            fs::remove_dir(path)
        } else {
            despite_read_only(&path, || fs::remove_file(&path))
        }
    }

    pub fn remove_dir(&self, leaf: &[u8]) -> io::Result<()> {
        let path = self.path_of(leaf)?;
        let all = lock(&HELD);
        all.iter()
            .filter(|(other, _)| *other == path)
            .filter_map(|(_, held)| held.upgrade())
            .for_each(|held| *lock(&held) = None);
        fs::remove_dir(path)
    }

    /// Makes the names in this directory durable. It is no error if that is not possible.
    pub fn sync(&self) -> io::Result<()> {
        let _ = options(FILE_GENERIC_WRITE, Symlinks::Follow)
            .open(&self.path)
            .and_then(|dir| dir.sync_all());
        Ok(())
    }
}
