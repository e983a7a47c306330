//! A parallel batch archiver, with very fast codecs of its own: sheaf, bwt, LZW, LZ78, Huffman and
//! RLE.
//!
//! [`create`] archives directory trees, and [`extract`], [`list`], [`test()`] and [`cat`] read them
//! back, in any [`ArchiveFormat`]. [`compress`] and [`decompress`] handle the formats that
//! hold one file. Each takes paths or streams, and a struct of options.
//!
//! [`diff`] compares an archive with a directory, and [`convert`] copies it to another format. A
//! backup is kept with [`add`], [`history`], [`delete`], [`compact`] and [`repair`].
//!
//! A program that works a member at a time opens an [`Archive`], or writes one with a [`Builder`].
//! A program that only wants a codec for its own buffers makes a [`SliceCoder`].
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let dir = tempfile::tempdir()?;
//! # std::env::set_current_dir(&dir)?;
//! std::fs::create_dir("notes")?;
//! std::fs::write("notes/monday.txt", "abababab")?;
//!
//! let mut options = stook::CreateOptions::default();
//! options.codec = Some("lz78".parse()?);
//! let summary = stook::create("notes.stook", &["notes"], &options)?;
//! assert_eq!((summary.files, summary.skipped), (1, 0));
//!
//! stook::extract("notes.stook", "copy", &stook::ReadOptions::default())?;
//! assert_eq!(std::fs::read("copy/notes/monday.txt")?, b"abababab");
//! # Ok(()) }
//! ```
//!
//! A job that returns `Ok` may still have left members out. Check [`Summary::skipped`], and pass an
//! [`Observer`] to learn which members, and why.
//!
//! # Features
//!
//! | feature | default | what it adds |
//! |---|---|---|
//! | `cli` | yes | the `stook` command, and its dependencies |
//! | `mount` | yes | `stook mount`, on Linux |
//! | `c-codecs` | yes | the codecs `zstd` and `deflate`, and the format `zst`, which need a C compiler |
//! | `bwt` | yes | the encoder of `bwt`, whose suffix sort needs a C compiler. Every build has the decoder. |
//! | `xz` | yes | the codec `lzma`, and the formats xz and lzma, which need a C compiler |
//! | `encryption` | yes | the age format, and reading encrypted zip and 7z; see [`Keys`] |
//! | `bzip2`, `sevenz`, `zip-methods` | yes | respectively: the format bz2; reading 7z; reading zip's Deflate64, LZMA and PPMd |
//!
//! Levels from 3 need `c-codecs`, those from 7 also `bwt`, and level 9 also `xz`.

#![cfg_attr(not(feature = "unstable-internals"), warn(missing_docs))]
// Some private items serve only the command, or only an optional format.
#![cfg_attr(
    not(all(
        feature = "mount",
        feature = "sevenz",
        feature = "zip-methods",
        feature = "encryption",
        target_os = "linux"
    )),
    allow(dead_code, unused_imports)
)]

mod archive;
mod backup;
#[cfg(feature = "cli")]
mod bench;
#[cfg(feature = "cli")]
mod cli;
mod codec;
mod error;
mod escape;
mod format;
mod glob;
#[cfg(feature = "unstable-internals")]
#[doc(hidden)]
pub mod internals;
mod jobs;
mod model;
mod run;
mod sync;
mod sys;
mod text;
mod time;
mod tree;
mod windows_records;

pub use archive::{Archive, Builder, MemberReader};
pub use archive::{CreateOptions, Input, MergeOptions, Output, ReadOptions, Shard};
pub use backup::Retention;
/// The allocator and the entry point of the `stook` binary. They are not part of the library's API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::{Allocator as __Allocator, main as __main};
pub use codec::{Codec, SliceCoder};
pub use error::{Error, ErrorKind, Result};
pub use format::classic::Ties;
pub use format::encryption::Keys;
pub use format::{ArchiveFormat, FileFormat};
pub use jobs::compact::{CompactOptions, compact};
pub use jobs::history::{VersionChanges, history};
pub use jobs::repair::{RepairOptions, repair};
pub use jobs::single::{CompressOptions, DecompressOptions, compress, decompress};
pub use jobs::{add::add, cat::cat, create::create, extract::extract};
pub use jobs::{
    convert::convert, delete::delete, diff::diff, list::list, merge::merge, test::test,
};
pub use model::{Member, MemberKind};
pub use run::{Notice, Observer, Severity, Summary};
pub use tree::{Difference, remove_temporary_files};
