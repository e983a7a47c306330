//! The file system as a source and as a sink. Nothing here knows about formats.
//!
//! | file | job |
//! |---|---|
//! | `walk` | enumerates trees in sorted order |
//! | `patterns`, `name_list` | which names are chosen or excluded |
//! | `gitignore`, `cache_tag`, `own_file` | other reasons to leave a name out |
//! | `absence` | tells a backup whether a name has left the tree |
//! | `ahead` | warms the cache ahead of a walk |
//! | `read`, `meta` | reads the contents and the metadata of what the walk found |
//! | `stamp` | tells a backup whether a file has been touched since it was read |
//! | `compare` | compares members with files, for `diff` |
//! | `restore/` | creates members' files, and nothing outside the destination |
//! | `dirs` | opens the directories that the other files work in |
//! | `pending` | files that get their names only when they are complete |

mod absence;
mod ahead;
mod cache_tag;
mod compare;
mod dirs;
mod gitignore;
mod meta;
pub mod name_list;
mod own_file;
mod patterns;
mod pending;
mod read;
mod restore;
mod stamp;
mod walk;

pub use absence::AbsenceTest;
pub use compare::{Comparer, Comparison, Difference, Exactness};
pub use dirs::Dirs;
pub use own_file::{OwnFile, whole_path};
pub use patterns::{Excludes, Selection};
pub use pending::{PendingFile, remove_temporary_files, remove_temporary_files_at_once};
pub use read::{FileReader, LargeFile, SourceFile};
pub use restore::{MetaOptions, NewFile, RestoreOptions, RestoreWorker, Restorer, Target, Twins};
pub use walk::{FoundMember, MemberSource, Share, Tree};
