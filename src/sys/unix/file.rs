//! Open files.

use std::fs::{File, TryLockError};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rustix::fs::{self, Mode, OFlags};
use rustix::io::retry_on_intr;

use super::errors::is_unsupported;
use crate::sys::{OpenFile, Status};

impl OpenFile for File {
    fn try_advisory_lock(&self, is_exclusive: bool) -> Result<(), TryLockError> {
        if is_exclusive { self.try_lock() } else { self.try_lock_shared() }
    }

    fn status(&self) -> io::Result<Status> {
        Ok(fs::fstat(self)?.into())
    }

    fn fill_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut len = 0;
        while len < buffer.len() {
            match retry_on_intr(|| {
                rustix::io::pread(self, &mut buffer[len..], offset + len as u64)
            })? {
                0 => break,
                count => len += count,
            }
        }
        Ok(len)
    }

    fn write_at_offset(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn next_data(&self, offset: u64, size: u64) -> Range<u64> {
        // macOS has `SEEK_DATA` and `SEEK_HOLE` too, but APFS can report a hole where there is
        // data.
        #[cfg(any(target_os = "linux", target_os = "freebsd"))]
        match fs::seek(self, fs::SeekFrom::Data(offset)) {
            Ok(start) if (offset..size).contains(&start) => {
                let end = fs::seek(self, fs::SeekFrom::Hole(start)).ok();
                return start..end.filter(|&end| end > start).map_or(size, |end| end.min(size));
            }
            Ok(_) | Err(rustix::io::Errno::NXIO) => return size..size,
            Err(_) => {}
        }
        offset..size
    }
}

/// Makes a file durable with `how`, which is `File::sync_all` or `File::sync_data`. It is no error
/// if the file system cannot do that, as some network shares cannot.
pub fn sync(file: &File, how: fn(&File) -> io::Result<()>) -> io::Result<()> {
    let mut synced = how(file);
    // On macOS, `std` asks for `F_FULLFSYNC`, which most SMB shares lack. They do have `fsync`.
    if synced.as_ref().is_err_and(is_unsupported) {
        synced = retry_on_intr(|| fs::fsync(file)).map_err(io::Error::from);
    }
    synced.or_else(|error| if is_unsupported(&error) { Ok(()) } else { Err(error) })
}

/// Whether a file may have been written to without its mtime and ctime changing. On Unix, a write
/// updates them, so this is always false.
pub fn may_have_unseen_writes(_path: impl FnOnce() -> std::path::PathBuf) -> bool {
    false
}

/// Closes a file. A network file system may report only now that a write was lost.
pub fn close(file: File) -> io::Result<()> {
    match nix::unistd::close(file) {
        // The descriptor is gone even if the call was interrupted.
        Ok(()) | Err(nix::errno::Errno::EINTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// Asks the system to start reading the first `len` bytes of a file into its cache.
pub fn prefetch(path: &Path, len: u64) {
    let Ok(file) = fs::open(path, super::dir::READ | OFlags::NOFOLLOW, Mode::empty()) else {
        return;
    };
    cfg_select! {
        any(target_os = "linux", target_os = "freebsd") => {
            let _ = fs::fadvise(file, 0, std::num::NonZero::new(len), fs::Advice::WillNeed);
        }
        // Reading one byte makes the system read ahead.
        _ => {
            let _ = (rustix::io::pread(file, &mut [0], 0), len);
        }
    }
}

#[cfg(test)]
mod tests {
    use rustix::io::Errno;

    use super::*;

    #[test]
    fn a_sync_that_is_unsupported_is_no_failure_but_a_lost_write_is() {
        let file = tempfile::tempfile().unwrap();
        assert!(sync(&file, |_| Err(Errno::NOTSUP.into())).is_ok());
        assert!(sync(&file, |_| Err(Errno::NOTTY.into())).is_ok());
        assert!(sync(&file, |_| Err(Errno::IO.into())).is_err());
        assert!(sync(&file, |_| Err(Errno::NOSPC.into())).is_err());
    }
}
