//! Open files.

use std::fs::{File, TryLockError};
use std::io;
use std::ops::Range;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use windows_sys::Win32::Foundation::ERROR_LOCK_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::*;

use super::{api, errors, metadata};
use crate::sys::{OpenFile, Status};

/// The offset of the byte that an advisory lock covers. A Windows lock blocks reads of the bytes
/// that it covers, so this is beyond the end of any file.
const LOCKED_BYTE: u64 = 1 << 62;

impl OpenFile for File {
    fn status(&self) -> io::Result<Status> {
        metadata::status_of(self)
    }

    fn fill_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut len = 0;
        while len < buffer.len()
            && let count @ 1.. = self.seek_read(&mut buffer[len..], offset + len as u64)?
        {
            len += count;
        }
        Ok(len)
    }

    fn write_at_offset(&self, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
        while !bytes.is_empty() {
            match self.seek_write(bytes, offset)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                count => (bytes, offset) = (&bytes[count..], offset + count as u64),
            }
        }
        Ok(())
    }

    fn next_data(&self, offset: u64, size: u64) -> Range<u64> {
        match api::first_allocated(self, offset.min(size)..size) {
            Ok(None) => size..size,
            Ok(Some(data)) if data.start < size && data.end > offset => {
                data.start.max(offset)..data.end.min(size)
            }
            _ => offset..size,
        }
    }

    /// Ignores a failure, since not every file system has sparse files.
    fn allow_holes(&self, are_allowed: bool) {
        let _ = api::set_sparse(self, are_allowed);
    }

    fn check_unlocked(&self, len: u64) -> io::Result<()> {
        match api::lock(self, 0, len, false) {
            Ok(()) => api::unlock(self, 0, len),
            Err(error) if errors::is_locked(&error) => Err(error),
            // The file system has no locks.
            Err(_) => Ok(()),
        }
    }

    fn try_advisory_lock(&self, is_exclusive: bool) -> Result<(), TryLockError> {
        api::lock(self, LOCKED_BYTE, 1, is_exclusive).map_err(|error| match error.raw_os_error() {
            Some(code) if code == ERROR_LOCK_VIOLATION as i32 => TryLockError::WouldBlock,
            _ => TryLockError::Error(error),
        })
    }
}

/// Makes a file durable with `how`, which is `File::sync_all` or `File::sync_data`. It is no error
/// if the file system cannot do that.
pub fn sync(file: &File, how: fn(&File) -> io::Result<()>) -> io::Result<()> {
    how(file).or_else(|error| if errors::is_unsupported(&error) { Ok(()) } else { Err(error) })
}

/// Whether a file may have been written to without its times changing, because a program has it
/// open for writing. Windows guarantees new times only once the writer has closed the file, which a
/// database may not do for weeks.
pub fn may_have_unseen_writes(path: impl FnOnce() -> PathBuf) -> bool {
    // Without `FILE_SHARE_WRITE`, there is a sharing violation if the file is open for writing.
    let opened = File::options()
        .access_mode(FILE_READ_DATA)
        .share_mode(FILE_SHARE_READ | FILE_SHARE_DELETE)
        .custom_flags(FILE_FLAG_OPEN_NO_RECALL)
        .open(path());
    opened.is_err_and(|error| errors::is_locked(&error))
}

/// Closes a file. On Windows, only syncing reports a lost write, so this cannot fail.
pub fn close(file: File) -> io::Result<()> {
    drop(file);
    Ok(())
}

/// Does nothing, since Windows reads ahead by itself.
pub fn prefetch(_: &Path, _len: u64) {}
