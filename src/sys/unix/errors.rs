//! What the system's errors mean, where `io::ErrorKind` does not say.

use std::io;

use rustix::io::Errno;
use rustix::process::{Resource, getrlimit};

fn is_any(error: &io::Error, numbers: &[Errno]) -> bool {
    Errno::from_io_error(error).is_some_and(|number| numbers.contains(&number))
}

/// Whether the error means that a component of the path is a file, or a symbolic link that was not
/// to be followed.
pub fn is_blocked_path(error: &io::Error) -> bool {
    is_any(error, &[Errno::NOTDIR, Errno::LOOP])
}

/// Whether the error means that a name does not exist, as opposed to being unreachable.
pub fn is_not_there(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// Whether a read from an open file has failed because another program has locked it. An SMB share
/// reports a lock as "permission denied". That is not counted here, since NFS gives the same error
/// when a login expires.
pub fn is_locked(error: &io::Error) -> bool {
    is_any(error, &[Errno::AGAIN])
}

/// Whether the error means that the file system does not support the operation.
pub(super) fn is_unsupported(error: &io::Error) -> bool {
    is_any(error, &[Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOSYS, Errno::NOTTY, Errno::INVAL])
}

/// Whether the disk could not read or write a block (`EIO`). Some file systems also give this error
/// for an operation that they do not support.
pub fn is_device_failure(error: &io::Error) -> bool {
    is_any(error, &[Errno::IO])
}

/// Whether the process has run out of memory or of file descriptors.
pub fn is_out_of_resources(error: &io::Error) -> bool {
    is_any(error, &[Errno::MFILE, Errno::NFILE, Errno::NOMEM])
}

/// Whether a failure to write one file would recur with every other file, as with a full disk.
pub fn affects_every_file(error: &io::Error) -> bool {
    is_any(error, &[Errno::NOSPC, Errno::DQUOT, Errno::ROFS, Errno::IO, Errno::STALE, Errno::NOTCONN])
        || is_out_of_resources(error)
        // Without a process limit on file sizes, `EFBIG` means that only this file is too large.
        || (is_any(error, &[Errno::FBIG]) && getrlimit(Resource::Fsize).current.is_some())
}

/// Makes an error of this kind, with the operating system's own message where there is one.
pub fn new(kind: io::ErrorKind) -> io::Error {
    let known = [Errno::NOENT, Errno::ISDIR, Errno::NOTDIR].map(io::Error::from);
    known.into_iter().find(|error| error.kind() == kind).unwrap_or(kind.into())
}
