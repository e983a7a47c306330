//! Changing a stook archive that exists: adding a version to it, and writing it again.
//!
//! | file | job |
//! |---|---|
//! | `locked` | the archive, locked while it is added to or replaced |
//! | `tail` | deals with whatever follows its last whole version |
//! | `stored`, `loading` | its stamps, hashes and damage; and decoding its bytes on the workers |
//! | `changes`, `compare` | the one walk that finds what has changed, and comparing a file by its hashes |
//! | `version` | the writer's step that notes stamps, hashes and the time |
//! | `retention` | which versions `compact` keeps |
//! | `rewrite/`, `fingerprint` | write those again, and check that nothing has changed on the way |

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
