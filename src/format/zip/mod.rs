//! zip, from PKWARE's APPNOTE 6.3.
//!
//! The records are read here and not by a crate, because the counts and offsets in a real zip may
//! have wrapped around, and an entry that is missed for that reason is lost silently.
//!
//! | file | job |
//! |---|---|
//! | `record` | what the headers say of one entry, and the numbers in them |
//! | `directory` | finds the central directory, and reads its records |
//! | `split` | joins the parts of a split zip |
//! | `describe` | turns a record into a member: its name, kind and time |
//! | `methods` | decodes an entry |
//! | `decrypt` | decrypts an entry |
//! | `wrapped` | finds the true size of an entry that is over 4 GiB without Zip64 |
//! | `read` | the source, and its loader |
//! | `write` | the writer |

#[cfg(feature = "encryption")]
mod decrypt;
mod describe;
mod directory;
mod methods;
mod read;
mod record;
mod split;
mod wrapped;
mod write;

pub use directory::{first_offset, not_last_part};
pub use read::open;
pub use split::{is_last_part, is_named_as_part};
pub use write::{ZipWriter, refusal};

/// The longest target of a symbolic link that any system allows.
pub const MAX_LINK: u64 = 4096;

pub fn has_magic(start: &[u8]) -> bool {
    matches!(start, [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] | [b'P', b'K', 7, 8, ..])
}
