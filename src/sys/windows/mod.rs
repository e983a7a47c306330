//! Windows. The parent module lists these files.

mod api;
pub mod clock;
pub mod dir;
pub mod errors;
pub mod file;
mod links;
pub mod metadata;
pub mod names;
pub mod output;
pub mod process;
#[cfg(feature = "cli")]
pub mod shell;
#[cfg(feature = "cli")]
pub mod signals;
#[cfg(feature = "cli")]
pub mod terminal;
pub mod xattr;
