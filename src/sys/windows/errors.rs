//! What the system's errors mean, where `io::ErrorKind` does not say.

use std::io::{self, ErrorKind};

use windows_sys::Win32::Foundation::*;

fn is_any(error: &io::Error, codes: &[WIN32_ERROR]) -> bool {
    error.raw_os_error().is_some_and(|code| codes.contains(&(code as u32)))
}

/// Whether the error means that a component of the path is a file, or a symbolic link that was not
/// to be followed.
pub fn is_blocked_path(error: &io::Error) -> bool {
    error.kind() == ErrorKind::NotADirectory || is_any(error, &[ERROR_CANT_RESOLVE_FILENAME])
}

/// Whether the error means that a name does not exist, as opposed to its host or its drive being
/// unreachable.
pub fn is_not_there(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
        && !is_any(error, &[ERROR_BAD_NETPATH, ERROR_BAD_NET_NAME, ERROR_INVALID_DRIVE])
}

/// Whether another program has locked the file, or a part of it, as Outlook does with its mail
/// files.
pub fn is_locked(error: &io::Error) -> bool {
    is_any(error, &[ERROR_LOCK_VIOLATION, ERROR_SHARING_VIOLATION])
}

/// Whether the error means that the file system does not support the operation.
pub(super) fn is_unsupported(error: &io::Error) -> bool {
    is_any(error, &[ERROR_NOT_SUPPORTED, ERROR_INVALID_FUNCTION, ERROR_CALL_NOT_IMPLEMENTED])
}

/// Whether the disk could not read or write a block.
pub fn is_device_failure(error: &io::Error) -> bool {
    is_any(
        error,
        &[ERROR_CRC, ERROR_IO_DEVICE, ERROR_READ_FAULT, ERROR_WRITE_FAULT, ERROR_SECTOR_NOT_FOUND],
    )
}

/// Whether the process has run out of memory or of handles.
pub fn is_out_of_resources(error: &io::Error) -> bool {
    error.kind() == ErrorKind::OutOfMemory
        || is_any(error, &[ERROR_TOO_MANY_OPEN_FILES, ERROR_NO_SYSTEM_RESOURCES])
}

/// Whether a failure to write one file would recur with every other file, as with a full disk.
pub fn affects_every_file(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::ReadOnlyFilesystem
    ) || is_any(error, &[ERROR_NETNAME_DELETED, ERROR_NOT_READY, ERROR_DEV_NOT_EXIST])
        || is_device_failure(error)
        || is_out_of_resources(error)
}

/// Makes an error of this kind, with Rust's message, which is clearer than that of Windows.
pub fn new(kind: ErrorKind) -> io::Error {
    kind.into()
}
