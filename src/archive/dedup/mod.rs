//! Stores the same bytes only once, for `--sync` and `--dedup`.
//!
//! Files are cut into chunks where their contents say, so that an insertion moves no later cut. A chunk
//! is a unit of sameness, and not of compression: new chunks in a row are compressed together, and known
//! ones in a row become one reference.
//!
//! | file | job |
//! |---|---|
//! | `chunker` | cuts bytes into chunks, and hashes them |
//! | `index` | says where the archive has a chunk |
//! | `deduplicator` | rewrites a batch so that it stores only what is new |
//! | `step` | does that as the writer's step, in the order of the batches |

pub mod chunker;
mod deduplicator;
mod index;
mod step;

pub use index::{ChunksByPlace, ContentIndex};
pub use step::{DedupStep, Ledger};
