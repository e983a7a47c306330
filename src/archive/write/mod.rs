//! Writing an archive in any format.
//!
//! | file | job |
//! |---|---|
//! | `plan` | checks the options against the format, and settles what they mean |
//! | `destination` | checks a new archive's name, and opens it with any encryption |
//! | `output` | a file that gets its name only when it is complete, or a stream |
//! | `batches` | groups what a walk finds into batches, and reads them |
//! | `jar` | puts the manifest of a jar first |
//! | `links` | leaves out the hard links to a file that could not be stored |
//! | `sizing` | extra walks, for a progress bar's total and a training sample |
//! | `worker` | reads and compresses one batch |
//! | `writer` | gives batches to the workers, and their results to the format's writer |
//! | `from_memory` | a writer for members that do not come from a walk |

mod batches;
pub mod destination;
mod from_memory;
mod jar;
mod links;
mod output;
mod plan;
mod sizing;
mod worker;
mod writer;

pub use batches::{BATCH_BYTES, BATCH_ENTRIES, Sizes, count};
pub use from_memory::{MemoryWriter, append_member, complete};
pub use jar::ManifestFirst;
pub use output::{OpenOutput, Output};
pub use plan::{ParityTarget, Plan, WalkTarget, check_level, check_parity};
pub use writer::{ArchiveWriter, Setup};
