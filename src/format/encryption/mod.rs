//! The age format, as an outer layer round any archive. All cryptography is the `age` crate's.
//!
//! | file | job |
//! |---|---|
//! | `keys` | recipients, identities and a passphrase |
//! | `header` | finds the key to one file |
//! | `read`, `write` | decrypt a file or a stream, and encrypt a stream |
//! | `absent` | stands in for all those in a build with no encryption |

use std::path::Path;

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

/// A few damaged bytes can cost two chunks of 64 KiB.
pub const LEAST_LOSS: usize = 2 << 16;

/// Whether an age file starts so, in its binary or its text form.
pub fn has_magic(start: &[u8]) -> bool {
    start.starts_with(b"age-encryption.org/")
        || start.starts_with(b"-----BEGIN AGE ENCRYPTED FILE-----")
}

pub fn has_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("age"))
}

/// The name that tells the format inside: `path` less any `.age`.
pub fn inner_path(path: &Path) -> std::path::PathBuf {
    if has_extension(path) { path.with_extension("") } else { path.into() }
}
