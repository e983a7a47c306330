//! One file for each thing that a user can ask for, named after its command.
//!
//! | files | job |
//! |---|---|
//! | `extract/`, `test`, `list`, `cat`, `diff`, `info`, `history`, `mount/` | read an archive |
//! | `sizes` | for `info`: which directories and extensions take the most space |
//! | `create`, `convert`, `merge` | write a new archive |
//! | `add`, `delete`, `compact`, `repair` | change an existing archive |
//! | `single` | `compress` and `decompress`, for the formats that hold one file |

pub mod add;
pub mod cat;
pub mod compact;
pub mod convert;
pub mod create;
pub mod delete;
pub mod diff;
pub mod extract;
pub mod history;
pub mod info;
pub mod list;
pub mod merge;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub mod mount;
pub mod repair;
pub mod single;
pub mod sizes;
pub mod test;
