//! Directory handles. Every name here is relative to a handle, so a whole path may be of any
//! length.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::Errno;
use walkdir::cursor::CursorEntry;

use super::metadata::status_at;
use super::process::has_proc;
use crate::sys::{FileKind, Status, Symlinks, path_of_bytes};

const LIST: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);
/// The flags for a handle that serves only as the base of `*at` calls. On Linux, `O_PATH` needs no
/// permission to list the directory.
const SEARCH: OFlags = cfg_select! {
    target_os = "linux" => LIST.union(OFlags::PATH),
    _ => LIST,
};
/// The flags for reading a file. With `O_NONBLOCK`, opening cannot hang if a FIFO has replaced the
/// file.
pub(super) const READ: OFlags =
    OFlags::RDONLY.union(OFlags::CLOEXEC).union(OFlags::NOCTTY).union(OFlags::NONBLOCK);

/// Whether a symbolic link records that it leads to a directory. See [`Dir::correct_symlink_kind`].
pub const SYMLINKS_HAVE_KINDS: bool = false;

pub struct Dir(pub(super) OwnedFd);

/// The status of `leaf`, the last part of a walk's entry. It is `None` if the walk has closed the
/// entry's directory.
pub fn status_of_entry(
    entry: &CursorEntry<'_>,
    leaf: &[u8],
    links: Symlinks,
) -> Option<io::Result<Status>> {
    entry.parent().map(|dir| status_at(dir.as_fd(), leaf, links))
}

impl Dir {
    pub fn open(path: &Path) -> io::Result<Dir> {
        Ok(Dir(fs::open(path, SEARCH, Mode::empty())?))
    }

    pub fn open_dir(&self, name: &[u8], links: Symlinks) -> io::Result<Dir> {
        self.open_with(name, SEARCH, links).map(Dir)
    }

    /// Opens a directory at any depth in one call, following no link on the way. It fails on
    /// systems that have no such call.
    pub fn open_beneath(&self, path: &[u8]) -> io::Result<Dir> {
        cfg_select! {
            target_os = "linux" => {
                let confined = fs::ResolveFlags::BENEATH | fs::ResolveFlags::NO_SYMLINKS;
                Ok(Dir(fs::openat2(&self.0, path, SEARCH, Mode::empty(), confined)?))
            }
            _ => Err(io::Error::new(io::ErrorKind::Unsupported, path.escape_ascii().to_string())),
        }
    }

    /// Opens a directory so that its own metadata can be changed. A link is not followed.
    pub fn open_dir_as_file(&self, leaf: &[u8]) -> io::Result<File> {
        self.open_with(leaf, LIST, Symlinks::Stop).map(File::from)
    }

    /// Opens a file for reading.
    pub fn open_file(&self, leaf: &[u8], links: Symlinks) -> io::Result<File> {
        self.open_with(leaf, READ, links).map(File::from)
    }

    fn open_with(&self, name: &[u8], mut flags: OFlags, links: Symlinks) -> io::Result<OwnedFd> {
        flags.set(OFlags::NOFOLLOW, links == Symlinks::Stop);
        Ok(fs::openat(&self.0, name, flags, Mode::empty())?)
    }

    pub fn status(&self, leaf: &[u8], links: Symlinks) -> io::Result<Status> {
        status_at(self.0.as_fd(), leaf, links)
    }

    pub fn read_link(&self, leaf: &[u8]) -> io::Result<Vec<u8>> {
        Ok(fs::readlinkat(&self.0, leaf, Vec::new())?.into_bytes())
    }

    /// The names in this directory, without `.` and `..`.
    pub fn list(&self) -> io::Result<Vec<Vec<u8>>> {
        let entries = fs::Dir::new(self.open_with(b".", LIST, Symlinks::Follow)?)?;
        let names = entries.map(|entry| Ok(entry?.file_name().to_bytes().to_vec()));
        names.filter(|name| !matches!(name.as_deref(), Ok(b"." | b".."))).collect()
    }

    /// Creates a file that must not exist yet. As always, the umask applies to `mode`.
    pub fn create_file(&self, leaf: &[u8], mode: u32) -> io::Result<File> {
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        Ok(fs::openat(&self.0, leaf, flags, Mode::from_raw_mode(mode as _))?.into())
    }

    /// Creates a file with no name (`O_TMPFILE`), if the system and the file system can.
    pub fn create_unnamed(&self, mode: u32) -> Option<File> {
        let flags = cfg_select! {
            target_os = "linux" => Some(OFlags::RDWR | OFlags::TMPFILE | OFlags::CLOEXEC),
            _ => None,
        };
        let flags = flags.filter(|_| has_proc())?;
        fs::openat(&self.0, ".", flags, Mode::from_raw_mode(mode as _)).ok().map(File::from)
    }

    /// Gives a name to a file from [`Dir::create_unnamed`].
    pub fn link_unnamed(&self, file: &File, leaf: &[u8]) -> io::Result<()> {
        // Before Linux 6.10, only root may link a descriptor directly. Others get "not found".
        #[cfg(target_os = "linux")]
        match fs::linkat(file, "", &self.0, leaf, AtFlags::EMPTY_PATH) {
            Err(Errno::NOENT) => {}
            linked => return Ok(linked?),
        }
        let path = format!("/proc/self/fd/{}", file.as_raw_fd());
        Ok(fs::linkat(fs::CWD, path, &self.0, leaf, AtFlags::SYMLINK_FOLLOW)?)
    }

    pub fn make_dir(&self, leaf: &[u8], mode: u32) -> io::Result<()> {
        let mode = Mode::from_raw_mode(mode as _);
        fs::mkdirat(&self.0, leaf, mode)?;
        // Only Linux's `mkdirat` is known to keep the sticky bit, so set it again elsewhere. A
        // failure is ignored, since not every file system has modes.
        if !cfg!(target_os = "linux") && mode.contains(Mode::SVTX) {
            let _ = self.open_dir_as_file(leaf).map(|dir| fs::fchmod(dir, mode));
        }
        Ok(())
    }

    pub fn make_symlink(&self, leaf: &[u8], target: &[u8]) -> io::Result<()> {
        Ok(fs::symlinkat(target, &self.0, leaf)?)
    }

    /// Does nothing, and returns false. Only Windows distinguishes links to files from links to
    /// directories.
    pub fn correct_symlink_kind(&self, _leaf: &[u8]) -> io::Result<bool> {
        Ok(false)
    }

    /// Makes `leaf` another name for the file `original` in the directory `from`.
    pub fn make_hard_link(&self, leaf: &[u8], from: &Dir, original: &[u8]) -> io::Result<()> {
        Ok(fs::linkat(&from.0, original, &self.0, leaf, AtFlags::empty())?)
    }

    /// Makes a device or a FIFO that only its owner may use.
    pub fn make_special(&self, leaf: &[u8], kind: FileKind) -> io::Result<()> {
        let (kind, device) = match kind {
            FileKind::CharDevice(device) => (fs::FileType::CharacterDevice, Some(device)),
            FileKind::BlockDevice(device) => (fs::FileType::BlockDevice, Some(device)),
            _ => (fs::FileType::Fifo, None),
        };
        let device = device.map_or(0, |device| fs::makedev(device.major, device.minor));
        cfg_select! {
            // Older versions of macOS have no `mknodat` or `mkfifoat`.
            target_vendor = "apple" => {
                use nix::sys::stat::{Mode, SFlag, mknod};
                let path = self.path_of(leaf)?;
                let mode = Mode::S_IRUSR | Mode::S_IWUSR;
                Ok(match kind {
                    fs::FileType::Fifo => nix::unistd::mkfifo(&path, mode),
                    _ => mknod(&path, SFlag::from_bits_truncate(kind.as_raw_mode()), mode, device),
                }?)
            }
            _ => Ok(fs::mknodat(&self.0, leaf, kind, Mode::RUSR | Mode::WUSR, device)?),
        }
    }

    /// Opens `leaf` itself, even if it is a symbolic link. Returns `None` for a device or a FIFO,
    /// since opening those has side effects.
    #[cfg(target_vendor = "apple")]
    pub(super) fn open_itself(&self, leaf: &[u8]) -> Option<File> {
        let kind = self.status(leaf, Symlinks::Stop).ok()?.kind;
        let is_harmless = matches!(kind, FileKind::File | FileKind::Directory | FileKind::Symlink);
        let flags = is_harmless.then_some(READ | OFlags::SYMLINK)?;
        fs::openat(&self.0, leaf, flags, Mode::empty()).ok().map(File::from)
    }

    /// A path to `leaf`, for the calls that take no handle.
    pub(super) fn path_of(&self, leaf: &[u8]) -> io::Result<PathBuf> {
        let dir: PathBuf = cfg_select! {
            target_vendor = "apple" => path_of_bytes(fs::getpath(&self.0)?.as_bytes()).into(),
            _ => format!("/proc/self/fd/{}", self.0.as_raw_fd()).into(),
        };
        Ok(dir.join(path_of_bytes(leaf)))
    }

    /// Renames `from` to `to`, and fails if `to` exists. Where possible this makes a hard link, so
    /// the name `from` may remain.
    pub fn rename_to_new(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        match self.make_hard_link(to, self, from) {
            // The file system may have no hard links. Check that `to` is free, and then rename.
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {}
            linked => return linked,
        }
        match self.status(to, Symlinks::Stop) {
            Ok(_) => Err(io::ErrorKind::AlreadyExists.into()),
            Err(_) => self.rename(from, to),
        }
    }

    /// Replaces whatever is called `to`, in one step.
    pub fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        Ok(fs::renameat(&self.0, from, &self.0, to)?)
    }

    pub fn remove_file(&self, leaf: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, leaf, AtFlags::empty())?)
    }

    pub fn remove_dir(&self, leaf: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, leaf, AtFlags::REMOVEDIR)?)
    }

    /// Makes the names in this directory durable. It is no error if that is not possible.
    pub fn sync(&self) -> io::Result<()> {
        match fs::openat(&self.0, ".", LIST, Mode::empty()) {
            Err(Errno::ACCESS | Errno::PERM) => Ok(()),
            opened => super::file::sync(&opened?.into(), File::sync_all),
        }
    }
}
