//! The age format, as an outer layer around any archive. All cryptography is the `age` crate's.
//!
//! | file | job |
//! |---|---|
//! | `keys` | recipients, identities and a passphrase |
//! | `header` | finds the key to one file |
//! | `read`, `write` | decrypt a file or a stream, and encrypt a stream |
//! | `absent` | stands in for the other files in a build with no encryption |

use std::path::{Path, PathBuf};

use crate::error::{Error, ErrorKind, Result};

cfg_select! {
    feature = "encryption" => {
        mod header;
        mod keys;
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

/// Asks the user for a passphrase, with a prompt.
type Ask = fn(&str) -> Result<String>;

/// A few damaged bytes can cost two chunks of 64 KiB.
pub const LEAST_LOSS: usize = 2 << 16;

/// Whether `start` begins an age file, in its binary or its text form.
pub fn has_magic(start: &[u8]) -> bool {
    start.starts_with(b"age-encryption.org/")
        || start.starts_with(b"-----BEGIN AGE ENCRYPTED FILE-----")
}

/// For 7z and ZipCrypto, where a wrong passphrase may show only as data that does not decode.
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
