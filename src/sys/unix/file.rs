//! Open files.

use std::fs::{File, TryLockError};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rustix::fs::{self, Mode, OFlags};
use rustix::io::{Errno, retry_on_intr};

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
        #[cfg(any(target_os = "linux", target_os = "macos", target_os = "freebsd"))]
        match fs::seek(self, fs::SeekFrom::Data(offset)) {
            Ok(start) if (offset..size).contains(&start) => {
                let end = fs::seek(self, fs::SeekFrom::Hole(start)).ok();
                return start..end.filter(|&end| end > start).map_or(size, |end| end.min(size));
            }
            Ok(_) | Err(Errno::NXIO) => return size..size,
            Err(_) => {}
        }
        offset..size
    }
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
