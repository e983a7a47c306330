//! zip, on the `zip` crate. Entries are stored or deflated.

mod read;
mod write;

pub use read::{NameEncoding, ZipReader};
pub use write::{Method, Prepared, ZipWriter};

use zip::result::ZipError;

use crate::error::{Error, ErrorKind};

/// An empty extra field of our own: the name is the bytes of a Unix file name, in no encoding.
const RAW_NAME: u16 = u16::from_le_bytes(*b"sk");

// The file type in a Unix mode, which is in the top half of an entry's external attributes.
const TYPE_MASK: u32 = 0o170_000;
const DIRECTORY: u32 = 0o040_000;
const REGULAR: u32 = 0o100_000;
const SYMLINK: u32 = 0o120_000;
/// The bottom half has the attributes of DOS.
const DOS_DIRECTORY: u32 = 0x10;

/// NTFS counts tenths of a microsecond from the year 1601.
const NTFS_TICKS: u64 = 10_000_000;
const NTFS_EPOCH: i64 = -11_644_473_600;

pub fn has_magic(start: &[u8]) -> bool {
    matches!(start, [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] | [b'P', b'K', 7, 8, ..])
}

fn convert(error: ZipError) -> Error {
    match error {
        ZipError::Io(error) => super::as_damage(error),
        ZipError::InvalidArchive(why) if why.contains("EOCD") => {
            Error::truncated("the directory at the end of the zip is missing")
        }
        ZipError::InvalidArchive(why) => Error::damaged(why),
        ZipError::CompressionMethodNotSupported(method) => Error::new(
            ErrorKind::Unsupported,
            format_args!("compression method {method} is not supported"),
        ),
        error => Error::new(ErrorKind::Unsupported, error),
    }
}
