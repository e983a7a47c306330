//! Linux and macOS, with portable fallbacks for other Unix systems. The parent module lists these
//! files.

// The widths of the system's integer types differ between platforms.
#![allow(clippy::unnecessary_cast, clippy::useless_conversion)]

mod cgroup;
pub mod clock;
pub mod dir;
pub mod errors;
pub mod file;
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
