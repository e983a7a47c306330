//! The pipelines: they join the file system to the formats, on all cores.
//!
//! | file or folder | job |
//! |---|---|
//! | `write/` | `create`, `add` and `merge` |
//! | `read` | `extract`, `list`, `test` and `cat`, for any format |
//! | `native/` | reads stook archives |
//! | `foreign/` | reads the other archive formats |
//! | `single` | `compress` and `decompress`, for the single-file formats |
//! | `pipeline` | the threads, the bounded queues between them, and stopping |

mod damage;
mod detect;
mod foreign;
pub mod input;
mod members;
mod native;
mod options;
mod output;
pub mod pipeline;
mod read;
mod receivers;
pub mod single;
mod write;

pub use input::Input;
pub use options::{CreateOptions, MergeOptions, ReadOptions, Shard};
pub use output::Output;
pub use read::{cat, extract, list, test};
pub use write::{BATCH_BYTES, Sizes, add, create, create_with_typed_names, merge};
