//! The options of the library's jobs. Start from `default()`, and set the fields that matter.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::SystemTime;

use crate::codec::Codec;
use crate::error::{Error, Result};
use crate::format::ArchiveFormat;
use crate::format::encryption::Keys;
use crate::run::Observer;

/// Options for [`create`](crate::create) and [`add`](crate::add).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CreateOptions {
    /// The codec. `None` means `sheaf`, or for [`add`](crate::add) the codec that the archive
    /// already uses. A zip takes only `deflate` or `store`, and a `.tar.zst` only `zstd`.
    pub codec: Option<Codec>,
    /// The compression level. For a stook archive with no `codec`, it goes from 1, the fastest, to
    /// 9, the smallest. From level 3 the archive is solid, so damage costs a whole bundle. `None`
    /// means 1, or for [`add`](crate::add) the level that the archive already uses.
    ///
    /// With a `codec`, this is the codec's parameter. For a zip or a compressed tar, it is that
    /// format's level.
    pub level: Option<i32>,
    /// The archive's format. `None` chooses by the archive's extension, and defaults to the stook
    /// format.
    pub format: Option<ArchiveFormat>,
    /// The directory that relative inputs are in.
    pub directory: Option<PathBuf>,
    /// Globs for names to leave out. A directory that matches is left out with all that is in it.
    pub exclude: Vec<String>,
    /// Leave out the files that `.gitignore` rules match.
    pub gitignore: bool,
    /// Leave out each directory beneath the inputs that has a valid `CACHEDIR.TAG`.
    pub exclude_caches: bool,
    /// After the inputs, store standard input under this name.
    pub(crate) stdin_name: Option<PathBuf>,
    /// Do not cross mount points: store a directory that is on a different file system from its
    /// input, but nothing in it.
    pub one_file_system: bool,
    /// Do not descend into directories: store each one, but nothing in it.
    pub no_recursion: bool,
    /// Record owners by number alone.
    pub numeric_owner: bool,
    /// Record no extended attributes, and so no ACLs.
    pub no_xattrs: bool,
    /// Store what symbolic links point to, and not the links.
    pub follow_links: bool,
    /// Replace an existing archive.
    pub force: bool,
    /// Compress each bundle's files as one stream. For [`add`](crate::add), `false` keeps the
    /// archive's current setting.
    pub solid: bool,
    /// For [`add`](crate::add): if the archive is solid, make this and later additions not solid.
    pub no_solid: bool,
    /// Deduplicate: store repeated contents once, even if they are only parts of files. For `add`,
    /// contents that the archive already holds count too.
    pub dedup: bool,
    /// How much parity to write for repairing damage, as a percentage up to 100. `None` means no
    /// parity, or for [`add`](crate::add) the percentage that the archive already uses.
    pub parity: Option<u8>,
    /// If these keys have recipients or a passphrase, the archive is encrypted for them.
    /// [`add`](crate::add) also uses the keys to open an encrypted archive.
    pub keys: Keys,
    /// Record no owners and no holes, and give every member the time `epoch`.
    pub reproducible: bool,
    /// For `reproducible`: the time that every member gets, in seconds since 1970.
    pub epoch: i64,
    /// Archive only this share of the inputs.
    pub shard: Option<Shard>,
    /// The archive that this shard is going to be merged into. If that file exists, it is left out
    /// of the walk, and a read that fails is an error, just as if this job were replacing it.
    pub part_of: Option<PathBuf>,
    /// For `add`: store only the files that are new, or whose contents or metadata have changed.
    pub update: bool,
    /// For `add`: implies `update` and `dedup`, and also records as deleted the members that are no
    /// longer in the inputs.
    pub sync: bool,
    /// For `add`: read every file, even if it looks unchanged, and verify what the archive holds. A
    /// file whose stored copy is damaged is stored again, and counted in
    /// [`Summary::skipped`](crate::Summary::skipped).
    pub reread: bool,
    /// For `lab-lzw`: the dialect with a fresh dictionary for each member.
    pub fresh_dictionary: bool,
    /// For `add`: fail rather than decode more bytes of the archive than this.
    pub max_output: Option<u64>,
    /// The number of worker threads. 0 means one for each core, or fewer if memory is short.
    pub threads: usize,
    /// Receives progress, and a notice for each member that is skipped.
    pub observer: Option<Arc<dyn Observer>>,
}

/// Options for [`extract`](crate::extract), [`list`](crate::list), [`test`](crate::test) and
/// [`cat`](crate::cat).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The members to read: names, directories or globs, each of which must match something. An
    /// empty list selects all members.
    pub members: Vec<PathBuf>,
    /// Globs for names to leave out. A directory that matches is left out with all that is in it.
    pub exclude: Vec<String>,
    /// For `diff`: a file that git ignores does not count as extra.
    pub gitignore: bool,
    /// For `diff`: a directory that has a valid `CACHEDIR.TAG` does not count as extra.
    pub exclude_caches: bool,
    /// The archive's format. `None` detects it from the contents, or else from the extension.
    pub format: Option<ArchiveFormat>,
    /// The version to read, counted from 1. `None` means the latest.
    pub version: Option<usize>,
    /// Instead of `version`: read the last version that was begun by this time.
    pub as_of: Option<SystemTime>,
    /// For `extract`: replace files that exist.
    pub force: bool,
    /// For `extract`: drop this many leading parts of each name.
    pub strip_components: usize,
    /// For `extract`: `Some(true)` restores modes exactly, and `Some(false)` applies the umask.
    /// With `None`, modes are exact if the user is root, or if the archive is a stook archive.
    pub same_permissions: Option<bool>,
    /// For `extract`: keep a file that exists, and do not count that as skipped.
    pub skip_existing: bool,
    /// For `extract`: restore no owners, even for root.
    pub no_same_owner: bool,
    /// For `extract`: restore owners by their numeric ids, and not by their names.
    pub numeric_owner: bool,
    /// For `extract`: restore no extended attributes, and so no ACLs.
    pub no_xattrs: bool,
    /// For `extract`: go on past damage, and restore every member that verifies.
    pub salvage: bool,
    /// For `lab-lzw`: the dialect with a fresh dictionary for each member.
    pub fresh_dictionary: bool,
    /// For zip: the encoding of names that are not marked as UTF-8, such as `shift_jis`.
    pub name_encoding: Option<String>,
    /// The keys that decrypt the archive, if it is encrypted.
    pub keys: Keys,
    /// Fail rather than produce more bytes than this.
    pub max_output: Option<u64>,
    /// The number of worker threads. 0 means one for each core, or fewer if memory is short.
    pub threads: usize,
    /// Receives progress, and a notice for each member that is skipped or damaged.
    pub observer: Option<Arc<dyn Observer>>,
}

impl ReadOptions {
    pub(crate) fn chooses_version(&self) -> bool {
        self.version.is_some() || self.as_of.is_some()
    }
}

/// Options for [`merge`](crate::merge).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MergeOptions {
    /// Replace an existing archive.
    pub force: bool,
    /// The new archive's format, which can only be [`ArchiveFormat::Stook`]. Setting it allows a
    /// name whose extension suggests another format.
    pub format: Option<ArchiveFormat>,
    /// The percentage of parity. With `None`, each part keeps the percentage that it has.
    pub parity: Option<u8>,
    /// The keys that decrypt the parts, and encrypt the new archive. A passphrase that was needed
    /// to open a part encrypts the new archive only if its name ends in `.age`.
    pub keys: Keys,
    /// Receives progress.
    pub observer: Option<Arc<dyn Observer>>,
}

/// One of several disjoint shares of a tree, written `K/N`: `2/8` is the second share of eight. A
/// hash of a member's name decides which share it is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    pub(crate) index: u32,
    pub(crate) count: u32,
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Shard> {
        let numbers = text.split_once('/').and_then(|(k, n)| k.parse().ok().zip(n.parse().ok()));
        match numbers {
            Some((index, count)) if (1..=count).contains(&index) => Ok(Shard { index, count }),
            _ => Err(Error::usage(format!("a shard is K/N with K from 1 to N, not '{text}'"))),
        }
    }
}
