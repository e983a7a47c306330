//! Changing an existing stook archive: adding a version to it, or rewriting it.
//!
//! | file | job |
//! |---|---|
//! | `locked` | the archive, locked while it is added to or replaced |
//! | `tail` | deals with whatever follows the archive's last complete version |
//! | `stored` | the archive's stamps, hashes and known damage |
//! | `loading` | decodes stored bytes on the workers |
//! | `changes` | the one walk, which finds what has changed |
//! | `compare` | compares a file with the archive's hashes |
//! | `version` | the writer's step that records stamps, hashes and the time |
//! | `retention` | which versions `compact` keeps |
//! | `rewrite/` | writes the kept versions to a new archive |
//! | `fingerprint` | checks the new archive against the old one |

mod changes;
mod compare;
mod fingerprint;
mod loading;
mod locked;
mod retention;
mod rewrite;
mod stored;
mod tail;
mod version;

pub use changes::{Changes, report_lost_directories};
pub use fingerprint::{check_rewritten, fingerprints};
pub use locked::{LockedArchive, advise, check_in_place, not_encrypted};
pub use retention::Retention;
pub use rewrite::{OldArchive, rewrite};
pub use stored::StoredContents;
pub use tail::report_dropped;
pub use version::NewVersion;
