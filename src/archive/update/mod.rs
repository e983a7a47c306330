//! Changing a stook archive that exists.
//!
//! | file | job |
//! |---|---|
//! | `locked` | the archive, locked while it is added to or replaced |
//! | `changes` | how a tree differs from the archive |
//! | `compare` | whether a file has the contents that the archive has for it |
//! | `retention` | which versions `compact` keeps |
//! | `rewrite`, `recheck` | write those again, and check that nothing has changed on the way |

mod changes;
mod compare;
mod locked;
mod recheck;
mod retention;
mod rewrite;

pub use changes::Changes;
pub use locked::{LockedArchive, advise, check_in_place, not_encrypted};
pub use recheck::recheck;
pub use retention::Retention;
pub use rewrite::Rewriter;
