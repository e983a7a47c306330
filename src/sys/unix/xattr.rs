//! Extended attributes, which on Linux include ACLs. Elsewhere none are read, and none can be set.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use crate::sys::{FileRef, Xattr};

/// Whether this system could have an attribute of this name. An archive may hold another system's.
pub fn is_native_xattr(name: &[u8]) -> bool {
    let spaces = ["user.", "system.", "security.", "trusted.", "btrfs.", "bcachefs."];
    cfg!(target_os = "linux") && spaces.iter().any(|space| name.starts_with(space.as_bytes()))
}

#[cfg(target_os = "linux")]
mod linux {
    use std::os::fd::AsRawFd;

    use rustix::fs::{self, XattrFlags};
    use rustix::io::Errno;

    use super::{File, FileRef, Path, PathBuf, Xattr, io};
    use crate::sys::{Dir, path_of_bytes, process};

    /// The kernel's limit on a list of names, and on a value.
    const MAX_LEN: usize = 64 << 10;
    /// A file's attributes must fit one table with room to spare.
    const MAX_TOTAL: usize = 8 << 20;
    const ACCESS_ACL: &str = "system.posix_acl_access";

    /// The attribute calls have no form that takes a directory handle.
    fn proc_path(dir: &Dir, leaf: &[u8]) -> PathBuf {
        Path::new(&format!("/proc/self/fd/{}", dir.0.as_raw_fd())).join(path_of_bytes(leaf))
    }

    impl FileRef<'_> {
        /// The attributes, sorted by name. Without `/proc`, a file that is not open is found by its
        /// `whole_path`.
        pub fn xattrs(self, whole_path: impl FnOnce() -> PathBuf) -> io::Result<Vec<Xattr>> {
            let path = match self {
                FileRef::Open(_) => PathBuf::new(),
                FileRef::Named(dir, leaf) if process::has_proc() => proc_path(dir, leaf),
                FileRef::Named(..) => whole_path(),
            };
            let list = |names: &mut [u8]| match self {
                FileRef::Open(file) => fs::flistxattr(file, names),
                FileRef::Named(..) => fs::llistxattr(&path, names),
            };
            // Most files have none. Any name would overflow a buffer of one byte.
            if matches!(list(&mut [0]), Ok(0) | Err(Errno::NOTSUP | Errno::NOSYS)) {
                return Ok(Vec::new());
            }
            let (mut names, mut value) = (vec![0; MAX_LEN], vec![0; MAX_LEN]);
            let len = list(&mut names)?;
            let (mut xattrs, mut total) = (Vec::new(), 0);
            for name in names[..len].split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
                let len = match self {
                    FileRef::Open(file) => fs::fgetxattr(file, name, &mut value[..]),
                    FileRef::Named(..) => fs::lgetxattr(&path, name, &mut value[..]),
                };
                match len {
                    Ok(len) if total + len > MAX_TOTAL => {
                        return Err(io::Error::other("they exceed 8 MiB"));
                    }
                    Ok(len) => {
                        total += len;
                        xattrs.push(Xattr { name: name.into(), value: value[..len].into() });
                    }
                    Err(Errno::NODATA) => {}
                    Err(error) => return Err(error.into()),
                }
            }
            xattrs.sort();
            Ok(xattrs)
        }

        pub fn set_xattr(self, Xattr { name, value }: &Xattr) -> io::Result<()> {
            let (name, flags) = (name.as_slice(), XattrFlags::empty());
            Ok(match self {
                FileRef::Open(file) => fs::fsetxattr(file, name, value, flags),
                FileRef::Named(dir, leaf) => {
                    fs::lsetxattr(proc_path(dir, leaf), name, value, flags)
                }
            }?)
        }
    }

    /// Gives a new file the ACL of an old one, in place of any that it has inherited.
    pub fn copy_acl(old: &Path, new: &File) -> io::Result<()> {
        let mut acl = vec![0; MAX_LEN];
        let copied = match fs::getxattr(old, ACCESS_ACL, &mut acl[..]) {
            Ok(len) => fs::fsetxattr(new, ACCESS_ACL, &acl[..len], XattrFlags::empty()),
            Err(Errno::NODATA) => fs::fremovexattr(new, ACCESS_ACL),
            Err(error) => Err(error),
        };
        match copied {
            Err(Errno::NODATA | Errno::NOTSUP | Errno::NOSYS) => Ok(()),
            copied => Ok(copied?),
        }
    }
}

#[cfg(target_os = "linux")]
pub(super) use linux::copy_acl;

#[cfg(not(target_os = "linux"))]
impl FileRef<'_> {
    pub fn xattrs(self, _: impl FnOnce() -> PathBuf) -> io::Result<Vec<Xattr>> {
        Ok(Vec::new())
    }

    pub fn set_xattr(self, _: &Xattr) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn copy_acl(_: &Path, _: &File) -> io::Result<()> {
    Ok(())
}
