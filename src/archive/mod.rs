//! The library's [`Archive`] and [`Builder`], and the machinery that the jobs share.
//!
//! | file or folder | job |
//! |---|---|
//! | `idle` | the loaders that an `Archive` keeps between reads |
//! | `options` | what a caller may choose |
//! | `reader`, `builder` | [`Archive`] and [`Builder`] |
//! | `read/` | opens an archive, and moves its members to a sink |
//! | `write/` | opens a destination, and writes members to it |
//! | `dedup/` | finds the chunks that an archive has already |
//! | `step` | extra work on each batch before it is compressed, such as deduplication |

mod builder;
pub mod dedup;
mod idle;
mod options;
pub mod read;
mod reader;
pub mod step;
pub mod write;

pub use builder::Builder;
pub use options::{CreateOptions, MergeOptions, ReadOptions, Shard};
pub use read::Input;
pub use reader::{Archive, MemberReader};
pub use write::{BATCH_BYTES, BATCH_ENTRIES, Output, Sizes};
