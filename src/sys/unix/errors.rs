//! What the system's errors mean, where `io::ErrorKind` does not say.

use std::io;

use rustix::io::Errno;
use rustix::process::{Resource, getrlimit};

fn is_any(error: &io::Error, numbers: &[Errno]) -> bool {
    Errno::from_io_error(error).is_some_and(|number| numbers.contains(&number))
}

/// A part of the path is a file, or a link that was not to be followed.
pub fn is_blocked_path(error: &io::Error) -> bool {
    is_any(error, &[Errno::NOTDIR, Errno::LOOP])
}

/// The system says that a name does not exist, and not only that it cannot be reached.
pub fn is_not_there(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// Whether a read from an open file has failed because another program has locked it. An SMB share
/// says "permission denied" for that, but so does NFS when a login expires, which must not pass for a lock.
pub fn is_locked(error: &io::Error) -> bool {
    is_any(error, &[Errno::AGAIN])
}

/// The file system lacks the call that was made.
pub(super) fn is_unsupported(error: &io::Error) -> bool {
    is_any(error, &[Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOSYS, Errno::NOTTY, Errno::INVAL])
}

/// The disk could not read or write a block. Some file systems also say this of what they lack.
pub fn is_device_failure(error: &io::Error) -> bool {
    is_any(error, &[Errno::IO])
}

/// The process has run out of memory or of open files.
pub fn is_out_of_resources(error: &io::Error) -> bool {
    is_any(error, &[Errno::MFILE, Errno::NFILE, Errno::NOMEM])
}

/// Whether a failure to write one file says nothing about that file, and would recur with every other.
pub fn affects_every_file(error: &io::Error) -> bool {
    is_any(error, &[Errno::NOSPC, Errno::DQUOT, Errno::ROFS, Errno::IO, Errno::STALE, Errno::NOTCONN])
        || is_out_of_resources(error)
        // If the process has no limit on sizes, it is this one file that is too large.
        || (is_any(error, &[Errno::FBIG]) && getrlimit(Resource::Fsize).current.is_some())
}

/// An error of this kind, in the system's own words.
pub fn new(kind: io::ErrorKind) -> io::Error {
    let known = [Errno::NOENT, Errno::ISDIR, Errno::NOTDIR].map(io::Error::from);
    known.into_iter().find(|error| error.kind() == kind).unwrap_or(kind.into())
}
