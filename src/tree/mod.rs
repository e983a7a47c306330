//! The file system: walking a tree, reading it, and restoring into one safely.
//!
//! Nothing here knows of formats. Every call is relative to a directory handle, so a path may be
//! of any length.

mod ahead;
pub mod compare;
mod dirs;
mod gitignore;
mod meta;
pub mod name_list;
pub mod output;
pub mod patterns;
pub mod pending;
pub mod read;
pub mod restore;
pub mod walk;
pub mod xattr;

pub use dirs::Dirs;
pub use meta::{FileId, Stamp};
