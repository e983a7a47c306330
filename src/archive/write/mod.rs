//! Writes archives.
//!
//! ```text
//! walk ─► plan batches ─► [workers: read, hash, compress] ─► one writer, in order
//! ```

mod add;
mod create;
mod dedup;
mod foreign;
mod merge;
mod plan;
mod segment;
mod survey;

pub use add::add;
pub use create::{create, create_with_typed_names};
pub use merge::merge;
pub use plan::{BATCH_BYTES, Sizes};

use super::CreateOptions;
use crate::error::Result;
use crate::report::Reporter;
use crate::tree::read::Reader;
use crate::tree::walk::Tree;

/// A tree on its way into an archive. `segment` and `foreign` give it a method for each format.
struct Export<'a, F> {
    tree: &'a Tree,
    /// Says which members are stored.
    keep: F,
    options: &'a CreateOptions,
    /// A read that fails ends the job, instead of costing one member.
    is_strict: bool,
    reporter: &'a Reporter,
}

impl<'a, F> Export<'a, F> {
    fn reader(&self) -> Result<Reader<'a>> {
        Ok(Reader::new(self.tree, self.reporter)?.strict(self.is_strict))
    }
}
