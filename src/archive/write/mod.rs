//! Writing an archive in any format.
//!
//! | file | job |
//! |---|---|
//! | `destination` | checks a new archive's name, and opens it with any encryption |
//! | `output` | a file that gets its name only when it is complete, or a stream |
//! | `config` | checks the options against the format |
//! | `tree` | turns the options into a walk, and writes that |
//! | `batches` | groups what a walk finds into batches, and reads them |
//! | `sizing` | extra walks, for a progress bar's total and a training sample |
//! | `ledger` | what the workers must do in order: numbers members, and looks up chunks |
//! | `writer` | compresses batches on the workers, and hands them to the format's writer |

mod batches;
mod config;

pub mod destination;
mod ledger;
mod output;
mod sizing;
mod tree;
mod writer;

pub use batches::{BATCH_BYTES, BATCH_ENTRIES, Sizes, report};
pub use config::{WriteConfig, check_level, check_parity, fit_parity, parity_of};
pub use ledger::Ledger;
pub use output::{OpenOutput, Output};
pub use sizing::MemberFilter;
pub use tree::{Addition, shard_filter, tree, write_tree};
pub use writer::ArchiveWriter;
