//! The safe restorer, through which every format extracts.
//!
//! Nothing outside the destination is created, changed or linked to, whatever the archive or the
//! destination holds:
//!
//! - [`Restorer::admit`] is the only source of a [`Target`], and refuses `..`.
//! - Directories are opened beneath the destination's handle, never through a link.
//! - A file is new, gets its metadata through its own handle, and has no name until it is whole.
//! - Only what this extraction made is linked to, copied or removed.
//!
//! | file | job |
//! |---|---|
//! | `restorer` | what the threads share: the claimed names, and which member has each |
//! | `worker` | one thread's access to the destination |
//! | `files`, `directories`, `links` | how a worker makes each kind of member |
//! | `twins` | names that the file system treats as the same |
//! | `parallel` | shares out directories and links among threads |
//! | `metadata` | owners, modes, times and attributes |

mod directories;
mod files;
mod links;
mod metadata;
mod parallel;
mod restorer;
mod twins;
mod worker;

pub use files::NewFile;
pub use metadata::MetaOptions;
pub use restorer::{RestoreOptions, Restorer, Target};
pub use twins::Twins;
pub use worker::RestoreWorker;
