//! The age format, as an outer layer around any archive. All cryptography is the `age` crate's.
//!
//! | file | job |
//! |---|---|
//! | `keys` | all the keys of one job |
//! | `identity`, `passphrase` | public and secret keys; a passphrase |
//! | `header` | finds the key to one file |
//! | `read`, `write` | decrypt a file or a stream, and encrypt a stream |
//! | `absent` | stands in for the other files in a build with no encryption |

use std::path::{Path, PathBuf};

use crate::error::{Error, ErrorKind, Result};

cfg_select! {
    feature = "encryption" => {
        mod header;
        mod identity;
        mod keys;
        mod passphrase;
        mod read;
        mod write;

        pub use keys::Keys;
        pub use read::{Decryption, decrypt};
        pub use write::Encryptor;
    }
    _ => {
        mod absent;

        pub use absent::{Decryption, Encryptor, Keys, decrypt};
    }
}

/// Shows a prompt, and gives the line that the user types.
pub type Ask = std::sync::Arc<dyn Fn(&str) -> Result<Vec<u8>> + Send + Sync>;

/// Something about the keys of a job that the user would not otherwise notice.
#[derive(Clone, Copy)]
pub enum KeyRemark {
    UnusedPassphrase,
    UnusedIdentities,
    UnusedRecipients,
    /// The archive opened only with the passphrase as an earlier release of stook misread it, such
    /// as with a byte-order mark in front.
    MisreadPassphrase,
}

/// The least loss, in bytes, that an encrypted archive's parity must be able to mend. Damage
/// destroys each 64 KiB chunk that it touches, and 128 KiB of damage can touch three.
pub const LEAST_LOSS: usize = 3 << 16;

/// Whether `start` begins an age file, in its binary or its ASCII-armored form.
pub fn has_magic(start: &[u8]) -> bool {
    start.starts_with(b"age-encryption.org/") || armor_start(start).is_some()
}

/// For a `start` that lacks age's magic number: whether it still looks like an age header, with a
/// recipient's stanza and the line that ends the header.
pub fn has_damaged_magic(start: &[u8]) -> bool {
    memchr::memmem::find(start, b"\n--- ").is_some()
        && memchr::memmem::find(start, b"\n-> ").is_some()
}

/// The offset where the ASCII armor begins, after any byte-order mark and blank lines.
fn armor_start(start: &[u8]) -> Option<usize> {
    let rest = start.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(start).trim_ascii_start();
    rest.starts_with(b"-----BEGIN AGE ENCRYPTED FILE-----").then_some(start.len() - rest.len())
}

/// The error for a file that appears to have been encrypted, but starts with neither an age header
/// nor anything else that stook knows.
pub fn lost_header() -> Error {
    Error::damaged("the header of its encryption is gone")
        .with_remark("that held its key, so only a copy of its first bytes can open it")
}

/// The error for 7z and ZipCrypto, where a wrong passphrase may show only as data that does not
/// decode.
pub fn wrong_passphrase_or_damage() -> Error {
    Error::new(ErrorKind::Key, "the passphrase is wrong, or else the contents are damaged")
}

pub fn has_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("age"))
}

/// The name that tells the format inside: `path` without any `.age`.
pub fn inner_path(path: &Path) -> PathBuf {
    if has_extension(path) { path.with_extension("") } else { path.into() }
}
