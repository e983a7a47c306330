//! Extended attributes, which on Linux include ACLs. stook supports them only on Linux and macOS.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use crate::sys::{FileRef, Xattr};

/// Whether this system could have an attribute of this name. An archive may hold another system's.
pub fn is_native_xattr(name: &[u8]) -> bool {
    let spaces = ["system.", "security.", "trusted.", "btrfs.", "bcachefs."];
    let is_linux_only = spaces.iter().any(|space| name.starts_with(space.as_bytes()));
    cfg_select! {
        target_os = "linux" => is_linux_only || name.starts_with(b"user."),
        _ => cfg!(target_vendor = "apple") && !is_linux_only,
    }
}

#[cfg(any(target_os = "linux", target_vendor = "apple"))]
mod supported {
    use rustix::fs::{self, XattrFlags};
    use rustix::io::Errno;

    use super::{FileRef, PathBuf, Xattr, io};
    use crate::sys::process;

    /// Linux's limit on a list of names, and on a value. On macOS, a resource fork may be longer.
    pub const USUAL_LEN: usize = 64 << 10;
    /// The limit on the total size of a file's attributes, which must fit one table of a stook
    /// archive with room to spare.
    const MAX_TOTAL: usize = 8 << 20;
    const ABSENT: Errno = cfg_select! { target_os = "linux" => Errno::NODATA, _ => Errno::NOATTR };

    impl FileRef<'_> {
        /// The attributes, sorted by name. On Linux without `/proc`, a file that is not open is
        /// found by its `whole_path`.
        pub fn xattrs(self, whole_path: impl FnOnce() -> PathBuf) -> io::Result<Vec<Xattr>> {
            #[cfg(target_vendor = "apple")]
            if let Some(file) = self.open_if_named() {
                return FileRef::Open(&file).xattrs(PathBuf::new as fn() -> PathBuf);
            }
            let path = match self {
                FileRef::Open(_) => PathBuf::new(),
                FileRef::Named(..) if cfg!(target_os = "linux") && !process::has_proc() => {
                    whole_path()
                }
                FileRef::Named(dir, leaf) => dir.path_of(leaf)?,
            };
            let list = |names: &mut [u8]| match self {
                FileRef::Open(file) => fs::flistxattr(file, names),
                FileRef::Named(..) => fs::llistxattr(&path, names),
            };
            // Most files have no attributes, so probe with a one-byte buffer, which no name fits.
            match list(&mut [0]) {
                Ok(0) | Err(Errno::NOTSUP | Errno::NOSYS) => return Ok(Vec::new()),
                // macOS gives this error for a device, which can have no attributes.
                Err(Errno::PERM) if cfg!(target_vendor = "apple") => return Ok(Vec::new()),
                _ => {}
            }
            let mut names = vec![0; USUAL_LEN];
            let mut value = vec![0; USUAL_LEN];
            let len = list(&mut names)?;
            let mut xattrs = Vec::new();
            let mut total = 0;
            for name in names[..len].split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
                let get = |value: &mut [u8]| match self {
                    FileRef::Open(file) => fs::fgetxattr(file, name, value),
                    FileRef::Named(..) => fs::lgetxattr(&path, name, value),
                };
                let mut len = get(&mut value);
                // macOS truncates a resource fork to fit the buffer, with no error.
                if len == Ok(USUAL_LEN) || len == Err(Errno::RANGE) {
                    value.resize(MAX_TOTAL + 1, 0);
                    len = get(&mut value);
                }
                match len {
                    Ok(len) if total + len > MAX_TOTAL => {
                        return Err(io::Error::other("they exceed 8 MiB"));
                    }
                    Ok(len) => {
                        total += len;
                        xattrs.push(Xattr { name: name.into(), value: value[..len].into() });
                    }
                    Err(ABSENT) => {}
                    Err(error) => return Err(error.into()),
                }
            }
            xattrs.sort_unstable();
            Ok(xattrs)
        }

        /// Opens the file, if it is given by name. macOS can give a directory handle's path only up
        /// to 1024 bytes, so using a handle to the file is more reliable.
        #[cfg(target_vendor = "apple")]
        fn open_if_named(self) -> Option<std::fs::File> {
            let FileRef::Named(dir, leaf) = self else { return None };
            dir.open_itself(leaf)
        }

        pub fn set_xattr(self, xattr: &Xattr) -> io::Result<()> {
            #[cfg(target_vendor = "apple")]
            if let Some(file) = self.open_if_named() {
                return FileRef::Open(&file).set_xattr(xattr);
            }
            let name = xattr.name.as_slice();
            let value = &xattr.value;
            let flags = XattrFlags::empty();
            Ok(match self {
                FileRef::Open(file) => fs::fsetxattr(file, name, value, flags),
                FileRef::Named(dir, leaf) => fs::lsetxattr(dir.path_of(leaf)?, name, value, flags),
            }?)
        }
    }
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
impl FileRef<'_> {
    pub fn xattrs(self, _: impl FnOnce() -> PathBuf) -> io::Result<Vec<Xattr>> {
        Ok(Vec::new())
    }

    pub fn set_xattr(self, _: &Xattr) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// Gives a new file the ACL of an old one, in place of any that it inherited from its directory.
#[cfg(target_os = "linux")]
pub(super) fn copy_acl(old: &Path, new: &File) -> io::Result<()> {
    use rustix::fs::{self, XattrFlags};
    use rustix::io::Errno;

    const ACCESS_ACL: &str = "system.posix_acl_access";
    let mut acl = vec![0; supported::USUAL_LEN];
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

#[cfg(not(target_os = "linux"))]
pub(super) fn copy_acl(_: &Path, _: &File) -> io::Result<()> {
    Ok(())
}
