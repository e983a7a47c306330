//! Extended attributes, which on Linux include ACLs. Elsewhere none are read, and none can be set.

use std::io;
use std::os::fd::BorrowedFd;

use crate::model::member::Xattr;

/// Setting this attribute also sets the mode.
pub const ACCESS_ACL: &[u8] = b"system.posix_acl_access";

/// Our own note on an archive's file. It is no part of that file's metadata, and is never archived.
const NOTE: &[u8] = b"user.stook.checked";

/// Whether an attribute's name is one that Linux could have, and not one of another system's.
pub fn is_native(name: &[u8]) -> bool {
    let spaces = ["user.", "system.", "security.", "trusted.", "btrfs.", "bcachefs."];
    cfg!(target_os = "linux") && spaces.iter().any(|space| name.starts_with(space.as_bytes()))
}

/// A file to read or change: one that is open, or one that cannot be, such as a link or a device.
#[derive(Clone, Copy)]
pub enum Handle<'a> {
    Open(BorrowedFd<'a>),
    /// A name in a directory. It is not followed if it is a link.
    Named(BorrowedFd<'a>, &'a [u8]),
}

#[cfg(target_os = "linux")]
mod linux {
    use std::os::fd::AsRawFd;
    use std::path::PathBuf;
    use std::sync::LazyLock;

    use rustix::fs::{self, XattrFlags};
    use rustix::io::Errno;

    use super::{BorrowedFd, Handle, NOTE, Xattr, io};

    /// The kernel's limit on a list of names, and on a value.
    const MAX_LEN: usize = 64 << 10;
    /// A file's attributes must fit one table with room to spare.
    const MAX_TOTAL: usize = 8 << 20;

    /// These calls have no form that takes a directory handle.
    fn path(dir: BorrowedFd<'_>, name: &[u8]) -> Vec<u8> {
        [format!("/proc/self/fd/{}/", dir.as_raw_fd()).as_bytes(), name].concat()
    }

    pub fn has_proc() -> bool {
        static HAS_PROC: LazyLock<bool> = LazyLock::new(|| fs::stat("/proc/self/fd").is_ok());
        *HAS_PROC
    }

    /// The attributes of a file, sorted by name. Without `/proc`, one that is not open is found by
    /// its `whole_path`.
    pub fn read(file: Handle<'_>, whole_path: impl FnOnce() -> PathBuf) -> io::Result<Vec<Xattr>> {
        let path = match file {
            Handle::Open(_) => PathBuf::new(),
            Handle::Named(dir, name) if has_proc() => {
                crate::model::name::path(&path(dir, name)).into()
            }
            Handle::Named(..) => whole_path(),
        };
        let list = |names: &mut [u8]| match file {
            Handle::Open(fd) => fs::flistxattr(fd, names),
            Handle::Named(..) => fs::llistxattr(&path, names),
        };
        // Most files have none, and any name overflows one byte.
        if matches!(list(&mut [0]), Ok(0) | Err(Errno::NOTSUP | Errno::NOSYS)) {
            return Ok(Vec::new());
        }
        let (mut names, mut value) = (vec![0; MAX_LEN], vec![0; MAX_LEN]);
        let len = list(&mut names)?;
        let (mut xattrs, mut total) = (Vec::new(), 0);
        for key in names[..len].split(|&byte| byte == 0).filter(|key| ![b"", NOTE].contains(key)) {
            let len = match file {
                Handle::Open(fd) => fs::fgetxattr(fd, key, &mut value[..]),
                Handle::Named(..) => fs::lgetxattr(&path, key, &mut value[..]),
            };
            match len {
                Ok(len) if total + len > MAX_TOTAL => {
                    return Err(io::Error::other("they exceed 8 MiB"));
                }
                Ok(len) => {
                    total += len;
                    xattrs.push(Xattr { name: key.into(), value: value[..len].into() });
                }
                Err(Errno::NODATA) => {}
                Err(error) => return Err(error.into()),
            }
        }
        xattrs.sort();
        Ok(xattrs)
    }

    pub fn write(file: Handle<'_>, Xattr { name: key, value }: &Xattr) -> io::Result<()> {
        let (key, flags) = (key.as_slice(), XattrFlags::empty());
        Ok(match file {
            Handle::Open(fd) => fs::fsetxattr(fd, key, value, flags),
            Handle::Named(dir, name) => fs::lsetxattr(path(dir, name), key, value, flags),
        }?)
    }

    pub fn read_note(file: BorrowedFd<'_>) -> Option<Vec<u8>> {
        let mut value = [0; 64];
        fs::fgetxattr(file, NOTE, &mut value).ok().map(|len| value[..len].into())
    }

    /// Gives a new file the ACL of an old one, in place of any that it has inherited.
    pub fn copy_acl(old: &std::path::Path, new: BorrowedFd<'_>) -> io::Result<()> {
        let mut acl = vec![0; MAX_LEN];
        let done = match fs::getxattr(old, super::ACCESS_ACL, &mut acl[..]) {
            Ok(len) => fs::fsetxattr(new, super::ACCESS_ACL, &acl[..len], XattrFlags::empty()),
            Err(Errno::NODATA) => fs::fremovexattr(new, super::ACCESS_ACL),
            Err(error) => Err(error),
        };
        match done {
            Err(Errno::NODATA | Errno::NOTSUP | Errno::NOSYS) => Ok(()),
            done => Ok(done?),
        }
    }
}

#[cfg(target_os = "linux")]
pub use linux::{copy_acl, has_proc, read, read_note, write};

pub fn write_note(file: BorrowedFd<'_>, value: Vec<u8>) -> io::Result<()> {
    write(Handle::Open(file), &Xattr { name: NOTE.into(), value })
}

#[cfg(not(target_os = "linux"))]
pub fn read_note(_: BorrowedFd<'_>) -> Option<Vec<u8>> {
    None
}

#[cfg(not(target_os = "linux"))]
pub fn read(_: Handle<'_>, _: impl FnOnce() -> std::path::PathBuf) -> io::Result<Vec<Xattr>> {
    Ok(Vec::new())
}

#[cfg(not(target_os = "linux"))]
pub fn write(_: Handle<'_>, _: &Xattr) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(not(target_os = "linux"))]
pub fn copy_acl(_: &std::path::Path, _: BorrowedFd<'_>) -> io::Result<()> {
    Ok(())
}
