//! The settings and limits that the readers of all formats share.

use std::path::PathBuf;

use super::encryption::{self, Keys};
use crate::error::{Error, ErrorKind};
use crate::model::{Meta, Time, name};
use crate::run::Reporter;

/// What a container's reader needs beside the bytes.
#[derive(Clone, Default)]
pub struct ReadConfig {
    /// The archive's name, which notices about the whole archive carry.
    pub name: Vec<u8>,
    pub reporter: Reporter,
    /// How many threads a decoder may use.
    pub threads: usize,
    /// The mode and the mtime of the archive itself, if it is a file.
    pub file_meta: Meta,
    /// Whether the archive is being decrypted from an age file.
    pub is_encrypted: bool,
    pub recovery: Recovery,
    /// The version to read, if not the last.
    pub version: Option<usize>,
    /// Instead of `version`: read the last version that was made up to this time.
    pub as_of: Option<Time>,
    pub fresh_dictionary: bool,
    pub name_encoding: Option<String>,
    /// The job's keys. A reader uses only the passphrase, to open an encrypted zip or 7z.
    pub keys: Keys,
    /// Whether the job wants only some members, because they were named or because it is salvaging.
    /// Then it need not fail if the passphrase opens none of the encrypted members.
    pub wants_only_some: bool,
}

impl ReadConfig {
    /// For an archive with both plain and encrypted members: whether the job may start without
    /// checking that it has a working passphrase.
    pub fn can_do_without_passphrase(&self) -> bool {
        self.wants_only_some || !self.keys.has_passphrase()
    }

    /// The path whose extension may tell the format: the archive's name without any volume number
    /// or `.age`.
    pub fn inner_path(&self) -> PathBuf {
        encryption::inner_path(&super::volumes::whole_name(name::path(&self.name)))
    }
}

/// How hard to look for what a damaged archive holds.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Recovery {
    #[default]
    None,
    /// Search for members if the index is damaged.
    Search,
    /// Search, and also recover the complete members of an `add` that never finished.
    Salvage,
}

/// The most memory that the dictionary of an LZMA stream, or the model of a PPMd one, may take.
pub const MAX_DECODER_MEMORY: u64 = 1 << 30;

pub fn needs_too_much_memory() -> Error {
    Error::new(ErrorKind::Limit, "decoding it would take over 1 GiB of memory")
}
