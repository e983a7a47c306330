//! Directories. Windows has few calls that take a handle, so each is known by its whole path.
//!
//! One that must not be reached through a link is held open, which keeps other programs from putting a
//! link in its place, or in that of any directory above it.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::windows::fs::{FileTypeExt, MetadataExt, OpenOptionsExt, symlink_dir, symlink_file};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

use walkdir::cursor::CursorEntry;
use windows_sys::Win32::Storage::FileSystem::*;

use super::names::{bytes_of_path, check_name, verbatim, with_backslashes, with_slashes};
use super::{api, errors};
use crate::sync::lock;
use crate::sys::{FileKind, OpenFile, Status, Symlinks};

pub struct Dir {
    path: PathBuf,
    _held: Option<Arc<Held>>,
}

type Held = Mutex<Option<File>>;

/// Every directory that is held open, so that this process can still remove one.
static HELD: Mutex<Vec<(PathBuf, Weak<Held>)>> = Mutex::new(Vec::new());

/// A walk's handles are of no use here.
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
    let mut permissions = file.metadata()?.permissions();
    permissions.set_readonly(is_read_only);
    file.set_permissions(permissions)
}

/// Windows neither removes nor replaces a read-only file. Any other name of it keeps the flag.
fn despite_read_only(path: &Path, change: impl Fn() -> io::Result<()>) -> io::Result<()> {
    change().or_else(|error| match open_metadata(path, FILE_WRITE_ATTRIBUTES, Symlinks::Stop) {
        Ok(file) if file.metadata()?.permissions().readonly() => {
            let has_other_names = file.status()?.has_other_names;
            set_read_only(&file, false)?;
            // A file that is open cannot be replaced everywhere.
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
        match path.metadata()?.is_dir() {
            true => Ok(Dir { path, _held: None }),
            false => Err(errors::new(ErrorKind::NotADirectory)),
        }
    }

    /// The path of one name in this directory, which no name can turn into that of a hidden stream.
    pub(super) fn path_of(&self, leaf: &[u8]) -> io::Result<PathBuf> {
        match leaf.iter().any(|byte| b":\\\0".contains(byte)) {
            true => Err(errors::new(ErrorKind::InvalidFilename)),
            false => Ok(self.path.join(with_backslashes(leaf))),
        }
    }

    fn path_of_new(&self, leaf: &[u8]) -> io::Result<PathBuf> {
        check_name(leaf).map_err(|why| io::Error::new(ErrorKind::InvalidFilename, why))?;
        self.path_of(leaf)
    }

    pub fn open_dir(&self, name: &[u8], links: Symlinks) -> io::Result<Dir> {
        if links == Symlinks::Follow {
            return Dir::open(&self.path.join(with_backslashes(name)));
        }
        let path = self.path_of(name)?;
        let dir = options(FILE_TRAVERSE, links)
            .share_mode(FILE_SHARE_READ | FILE_SHARE_WRITE)
            .open(&path)?;
        // A junction counts as a link, and not as a directory.
        if !dir.metadata()?.is_dir() {
            return Err(errors::new(ErrorKind::NotADirectory));
        }
        let (held, mut all) = (Arc::new(Mutex::new(Some(dir))), lock(&HELD));
        all.retain(|(_, held)| held.strong_count() > 0);
        all.push((path.clone(), Arc::downgrade(&held)));
        Ok(Dir { path, _held: Some(held) })
    }

    /// Windows has no such call.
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
            // The contents of a file that is in the cloud, or deduplicated, come only if that is followed.
            found if found.file_attributes() & FILE_ATTRIBUTE_REPARSE_POINT != 0 => {
                File::open(path)
            }
            _ => Ok(file),
        }
    }

    pub fn status(&self, leaf: &[u8], links: Symlinks) -> io::Result<Status> {
        open_metadata(&self.path_of(leaf)?, 0, links)?.status()
    }

    pub fn read_link(&self, leaf: &[u8]) -> io::Result<Vec<u8>> {
        Ok(with_slashes(&self.path_of(leaf)?.read_link()?).into())
    }

    pub fn list(&self) -> io::Result<Vec<Vec<u8>>> {
        self.path
            .read_dir()?
            .map(|entry| Ok(bytes_of_path(entry?.file_name().as_ref()).into()))
            .collect()
    }

    /// Who may read it is up to the directory's ACL.
    pub fn create_file(&self, leaf: &[u8], _mode: u32) -> io::Result<File> {
        File::options().read(true).write(true).create_new(true).open(self.path_of_new(leaf)?)
    }

    /// Every file has a name here.
    pub fn create_unnamed(&self, _mode: u32) -> Option<File> {
        None
    }

    pub fn link_unnamed(&self, _: &File, _leaf: &[u8]) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn make_dir(&self, leaf: &[u8], _mode: u32) -> io::Result<()> {
        fs::create_dir(self.path_of_new(leaf)?)
    }

    /// That takes an administrator, or developer mode.
    pub fn make_symlink(&self, leaf: &[u8], target: &[u8]) -> io::Result<()> {
        let (path, target) = (self.path_of_new(leaf)?, with_backslashes(target));
        // A link must say whether it is to a directory. Looking at another host would log in to that.
        let is_to_dir = !target.has_root()
            && self
                .path
                .join(&target)
                .symlink_metadata()
                .is_ok_and(|found| found.file_attributes() & FILE_ATTRIBUTE_DIRECTORY != 0);
        if is_to_dir { symlink_dir(target, &path) } else { symlink_file(target, &path) }?;
        // Wine reports success, and makes none.
        match path.symlink_metadata() {
            Ok(found) if found.is_symlink() => Ok(()),
            Ok(_) => Err(ErrorKind::AlreadyExists.into()),
            Err(_) => {
                Err(io::Error::new(ErrorKind::Unsupported, "this system makes no symbolic links"))
            }
        }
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

    /// Replaces whatever is called `to`. On NTFS that is one step. Where a file that is open cannot be
    /// replaced, the old one is moved aside first, and is removed last.
    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        let (source, target) = (self.path_of(from)?, self.path_of_new(to)?);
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
        match path.symlink_metadata()?.file_type().is_symlink_dir() {
            true => fs::remove_dir(path),
            false => despite_read_only(&path, || fs::remove_file(&path)),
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
