//! The signature, the limits and the checksum, which all parts of the format use.

use crate::codec::{Codec, DecodeError};
use crate::error::{Cause, Error, ErrorKind, Remedy, Result};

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

/// The error for a file that has an archive's frames, but not its signature.
pub fn wrong_signature() -> Error {
    Error::damaged("the signature is wrong").with_remedy(Remedy::MaybeRebuild)
}

pub fn too_new(feature: impl std::fmt::Display) -> Error {
    Cause::Newer(feature.to_string()).into()
}

/// XXH3-64, with no seed.
pub fn checksum(bytes: &[u8]) -> u64 {
    twox_hash::XxHash3_64::oneshot(bytes)
}

pub fn verify(what: &'static str, bytes: &[u8], expected: u64) -> Result<()> {
    match checksum(bytes) {
        found if found == expected => Ok(()),
        found => Err(Cause::Checksum { what, expected, found }.into()),
    }
}

pub fn check_limit(
    what: &'static str,
    unit: &'static str,
    found: usize,
    limit: usize,
) -> Result<()> {
    Error::check_limit(what, unit, found as u64, limit as u64)
}

impl From<DecodeError> for Error {
    fn from(error: DecodeError) -> Error {
        match error {
            DecodeError::OutOfMemory => Error::out_of_memory(),
            DecodeError::UnknownCodec { number } => Codec::missing(number),
            error => Error::damaged(error),
        }
    }
}
