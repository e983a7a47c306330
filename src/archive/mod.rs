//! The jobs. Each joins a source to a sink, on all cores.
//!
//! | files | job |
//! |---|---|
//! | `extract`, `test`, `list`, `cat`, `diff`, `info`, `history`, `mount/` | each reads an archive |
//! | `create`, `convert`, `merge` | each writes one |
//! | `add`, `delete`, `compact`, `repair` | each changes one, which `existing` opens and locks |
//! | `single` | `compress` and `decompress`, for the formats that hold one file |
//! | `reader`, `builder` | the library's [`Archive`] and [`Builder`] |
//! | `input`, `open`, `transfer`, `load`, `collect`, `verify`, `damage` | what the reading jobs share |
//! | `links`, `stash` | the last part of `extract` |
//! | `output`, `destination`, `write_config`, `writing`, `plan`, `survey`, `dedup` | what the writing jobs share |
//! | `changes`, `fingerprint`, `checkpoint` | how `add` knows what the archive has already |
//! | `pipeline` | the workers, and the bounded queues that keep their order |

mod add;
mod builder;
mod cat;
mod changes;
mod checkpoint;
mod collect;
mod compact;
mod convert;
mod create;
mod damage;
mod dedup;
mod delete;
pub mod destination;
mod diff;
mod existing;
mod extract;
mod fingerprint;
mod history;
mod info;
mod input;
mod links;
mod list;
mod load;
mod merge;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub mod mount;
mod open;
mod options;
mod output;
pub mod pipeline;
mod plan;
mod reader;
pub mod repair;
pub mod single;
mod stash;
mod survey;
mod test;
mod transfer;
mod verify;
mod write_config;
mod writing;

pub use add::add;
pub use builder::Builder;
pub use cat::cat;
pub use compact::{Compacted, compact};
pub use convert::convert;
pub use create::{create, create_with_typed_names};
pub use delete::delete;
pub use diff::diff;
pub use extract::extract;
pub use history::{VersionChanges, history};
pub use info::{Info, info};
pub use input::Input;
pub use list::list;
pub use merge::merge;
pub use options::{CreateOptions, MergeOptions, ReadOptions, Shard};
pub use output::Output;
pub use plan::{BATCH_BYTES, Sizes};
pub use reader::{Archive, MemberReader};
pub use test::test;
