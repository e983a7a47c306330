//! What the readers of all formats are given, and held to.

use std::path::PathBuf;

use super::encryption::{self, Keys};
use crate::error::{Error, ErrorKind};
use crate::model::{Meta, Time, name};
use crate::run::Reporter;

/// What a container's reader needs beside the bytes.
#[derive(Clone, Default)]
pub struct ReadConfig {
    /// Notices about the whole archive go under this name.
    pub name: Vec<u8>,
    pub reporter: Reporter,
    /// How many a decoder may use.
    pub threads: usize,
    /// The mode and the time of the archive's own file, if it is one.
    pub file_meta: Meta,
    /// Its bytes come out of an age file.
    pub is_encrypted: bool,
    pub recovery: Recovery,
    /// The version to read, if not the last.
    pub version: Option<usize>,
    /// Or the last version up to this time.
    pub as_of: Option<Time>,
    pub fresh_dictionary: bool,
    pub name_encoding: Option<String>,
    /// Their passphrase opens a zip or a 7z.
    pub keys: Keys,
    /// The job can do with some members, so it is no failure if the passphrase opens none of the others.
    pub wants_only_some: bool,
}

impl ReadConfig {
    /// Whether a job goes on without a passphrase that works, in an archive that has some plain members.
    pub fn can_do_without_passphrase(&self) -> bool {
        self.wants_only_some || !self.keys.has_passphrase()
    }

    /// The name whose extension may tell the format.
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
    /// Also take what is whole in an unfinished addition.
    Salvage,
}

/// The most that the dictionary or the model of an LZMA or PPMd stream may take.
pub const MAX_DECODER_MEMORY: u64 = 1 << 30;

pub fn needs_too_much_memory() -> Error {
    Error::new(ErrorKind::Limit, "decoding it would take over 1 GiB of memory")
}
