//! What a caller may choose. Start from `default()`, and set the fields that matter.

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
    /// `None` is `sheaf`, or for [`add`](crate::add) the archive's own. Of the other formats, zip
    /// takes `deflate` or `store` and `.tar.zst` `zstd`.
    pub codec: Option<Codec>,
    /// With no `codec`, the level of a stook archive: from 1, the fastest, to 9, the smallest. From 3 the
    /// archive is solid, so damage costs a whole bundle. `None` is 1, or for [`add`](crate::add) the
    /// archive's own.
    ///
    /// With a `codec`, it is that one's parameter. For a zip or a compressed tar, it is that format's level.
    pub level: Option<i32>,
    /// `None` goes by the archive's extension, and else is the stook format.
    pub format: Option<ArchiveFormat>,
    /// The directory that relative inputs are in.
    pub directory: Option<PathBuf>,
    /// Globs for names to leave out, with all that is beneath them.
    pub exclude: Vec<String>,
    /// Leave out what `.gitignore` files name.
    pub gitignore: bool,
    /// Leave out each directory beneath the inputs that has a valid `CACHEDIR.TAG`.
    pub exclude_caches: bool,
    /// After the inputs, store standard input under this name.
    pub(crate) stdin_name: Option<PathBuf>,
    /// Store a directory on another file system than its input's, but nothing in it.
    pub one_file_system: bool,
    /// Store a directory, but nothing in it.
    pub no_recursion: bool,
    /// Record owners by number alone.
    pub numeric_owner: bool,
    /// Record no extended attributes, and so no ACLs.
    pub no_xattrs: bool,
    /// Store what symbolic links point to, and not the links.
    pub follow_links: bool,
    /// Replace an existing archive.
    pub force: bool,
    /// Compress each bundle's files as one stream. For [`add`](crate::add), `false` is the archive's own.
    pub solid: bool,
    /// For [`add`](crate::add): stop compressing files together, if the archive does.
    pub no_solid: bool,
    /// Store the same contents once, even if they are only parts of files. For `add`, that includes all that the archive holds already.
    pub dedup: bool,
    /// The percentage of parity, up to 100, from which damage can be mended. `None` is none, or for
    /// [`add`](crate::add) the archive's own.
    pub parity: Option<u8>,
    /// Their recipients or their passphrase encrypt the archive. [`add`](crate::add) opens it with them.
    pub keys: Keys,
    /// Record no owners and no holes, and give every member the time `epoch`.
    pub reproducible: bool,
    /// Seconds since 1970, for `reproducible`.
    pub epoch: i64,
    /// Archive only this share of the inputs.
    pub shard: Option<Shard>,
    /// The archive that a shard is going to be merged into. If that exists, it is left out, and a read
    /// that fails is an error, as when it is replaced at once.
    pub part_of: Option<PathBuf>,
    /// For `add`: only what is new, or has changed in its contents or its metadata.
    pub update: bool,
    /// For `add`: both `update` and `dedup`, and what has left the inputs is recorded as deleted.
    pub sync: bool,
    /// For `add`: read every file, however unchanged it looks, and check what the archive holds. What has
    /// rotted there is stored again, and counted in [`Summary::skipped`](crate::Summary::skipped).
    pub reread: bool,
    /// For `lab-lzw`: the dialect with a fresh dictionary for each member.
    pub fresh_dictionary: bool,
    /// For `add`: fail rather than decode more bytes of the archive than this.
    pub max_output: Option<u64>,
    /// 0 is all cores, or as many as there is memory for.
    pub threads: usize,
    /// Hears of progress, and of each member that is skipped.
    pub observer: Option<Arc<dyn Observer>>,
}

/// Options for [`extract`](crate::extract), [`list`](crate::list), [`test`](crate::test) and
/// [`cat`](crate::cat).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Names, directories or globs, each of which must match something. None means all.
    pub members: Vec<PathBuf>,
    /// Globs for names to leave out, with all that is beneath them.
    pub exclude: Vec<String>,
    /// For `diff`: a file that git ignores does not count as extra.
    pub gitignore: bool,
    /// For `diff`: nor does a directory that has a valid `CACHEDIR.TAG`.
    pub exclude_caches: bool,
    /// `None` goes by the content, and then by the extension.
    pub format: Option<ArchiveFormat>,
    /// The version to read, counted from 1. `None` is the last.
    pub version: Option<usize>,
    /// Instead of `version`: read the last one that was begun by this time.
    pub as_of: Option<SystemTime>,
    /// For `extract`: replace files that exist.
    pub force: bool,
    /// For `extract`: drop this many leading parts of each name.
    pub strip_components: usize,
    /// For `extract`: whether modes are exact, or the umask applies. `None` makes them exact for root, and
    /// for a stook archive.
    pub same_permissions: Option<bool>,
    /// For `extract`: keep a file that exists, and do not count that as skipped.
    pub skip_existing: bool,
    /// For `extract`: restore no owners, even for root.
    pub no_same_owner: bool,
    /// For `extract`: go by an owner's numbers, and not by its names.
    pub numeric_owner: bool,
    /// For `extract`: restore no extended attributes, and so no ACLs.
    pub no_xattrs: bool,
    /// For `extract`: go on past damage, and restore every member that verifies.
    pub salvage: bool,
    /// For `lab-lzw`: the dialect with a fresh dictionary for each member.
    pub fresh_dictionary: bool,
    /// For zip: the encoding of names that are not marked as UTF-8, such as `shift_jis`.
    pub name_encoding: Option<String>,
    /// What opens the archive, if it is encrypted.
    pub keys: Keys,
    /// Fail rather than produce more bytes than this.
    pub max_output: Option<u64>,
    /// 0 is all cores, or as many as there is memory for.
    pub threads: usize,
    /// Hears of progress, and of each member that is skipped or damaged.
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
    /// It can only be [`ArchiveFormat::Stook`], which lets the archive have any name.
    pub format: Option<ArchiveFormat>,
    /// The percentage of parity. `None` keeps each part's own.
    pub parity: Option<u8>,
    /// They open the parts, and encrypt the archive. If a part needs the passphrase, that encrypts
    /// only an archive whose name ends in `.age`.
    pub keys: Keys,
    /// Hears of progress.
    pub observer: Option<Arc<dyn Observer>>,
}

/// One of several disjoint shares of a tree, written `K/N`. A member's share depends on its name.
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
