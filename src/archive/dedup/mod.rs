//! Stores the same bytes only once, for `--sync` and `--dedup`.
//!
//! Files are cut into content-defined chunks, so that an insertion moves only the cuts near it. A
//! chunk is the unit of deduplication, and not of compression: consecutive new chunks are
//! compressed together, and consecutive known chunks become one reference.
//!
//! | file | job |
//! |---|---|
//! | `chunker` | cuts bytes into chunks, and hashes them |
//! | `index` | finds where the archive stores a chunk |
//! | `deduplicator` | rewrites a batch so that it stores only what is new |
//! | `step` | runs the deduplicator on each batch that is written, in the order of the batches |

pub mod chunker;
mod deduplicator;
mod index;
mod step;

pub use index::{ChunksByPlace, ContentIndex};
pub use step::{DedupStep, Ledger};
