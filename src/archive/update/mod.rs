//! Changing a stook archive that exists.
//!
//! | file | job |
//! |---|---|
//! | `locked` | the archive, locked while it is added to or replaced |
//! | `changes` | how a tree differs from the archive |
//! | `checkpoint` | when the two were last known to match |
//! | `fingerprint` | hashes of files, on disk and in the archive |

mod changes;
mod checkpoint;
mod fingerprint;
mod locked;

pub use changes::Changes;
pub use checkpoint::Checkpoint;
pub use locked::{LockedArchive, advise, check_in_place};
