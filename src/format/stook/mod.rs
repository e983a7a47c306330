//! The stook container. `docs/format.md` specifies it, with the same names for the fields.
//!
//! ```text
//! archive = signature segment+
//! segment = (bundle | dictionary)* index* footer        each of these is a frame
//! frame   = head table payload
//! ```

pub mod bundle;
pub mod frame;
pub mod segment;
pub mod table;

use crate::codec::DecodeError;
use crate::error::{Error, ErrorKind, Result};

/// The first bytes of an archive. The last of them is the version of the format.
pub const SIGNATURE: [u8; 8] = *b"\x89stook\n\x01";

/// The most entries in one bundle.
pub const MAX_ENTRIES: usize = 1 << 16;
/// The most bytes in a table, stored or decoded.
pub const MAX_TABLE: usize = 16 << 20;
/// The most bytes that one bundle's streams decode to.
pub const MAX_CONTENT: usize = crate::codec::MAX_INPUT;
/// The most bytes in a payload: stored contents, and a checksum for each entry.
pub const MAX_PAYLOAD: usize = MAX_CONTENT + 8 * MAX_ENTRIES;

/// Whether `start` could begin an archive of any version.
pub fn has_signature(start: &[u8]) -> bool {
    start.starts_with(&SIGNATURE[..7])
}

pub fn check_signature(start: &[u8]) -> Result<()> {
    match start.get(..SIGNATURE.len()) {
        Some(signature) if signature == SIGNATURE => Ok(()),
        Some(&[.., version @ 2..=255]) if has_signature(start) => {
            Err(too_new(format_args!("format version {version}")))
        }
        None if SIGNATURE.starts_with(start) => {
            Err(Error::truncated("the signature is incomplete"))
        }
        _ => Err(Error::new(ErrorKind::UnknownFormat, "not a stook archive")),
    }
}

fn too_new(feature: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unsupported, format_args!("made by a newer stook: it uses {feature}"))
}

/// XXH3-64, with no seed.
pub fn checksum(bytes: &[u8]) -> u64 {
    twox_hash::XxHash3_64::oneshot(bytes)
}

impl From<DecodeError> for Error {
    fn from(error: DecodeError) -> Error {
        Error::damaged(error)
    }
}
