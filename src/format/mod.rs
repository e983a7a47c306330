//! Formats: what the bytes mean. Nothing here knows of directory trees, or starts workers.
//!
//! | file or folder | job |
//! |---|---|
//! | `names` | the table of formats: each is a container, and perhaps a filter around it |
//! | `container` | what each container holds, and how it is opened |
//! | `detect` | works out which format an input is in |
//! | `stook/`, `tar/`, `zip/`, `lab` | a container's reader and writer |
//! | `filter/` | the compressors that wrap a tar |
//! | `classic/` | the teaching formats, and Unix compress |
//! | `sequential` | makes a source of any reader that goes from start to end |
//! | `bytes`, `deflate` | what several formats need |

pub mod bytes;
pub mod classic;
pub mod container;
mod deflate;
pub mod detect;
pub mod filter;
pub mod lab;
mod names;
mod sequential;
pub mod stook;
pub mod tar;
pub mod zip;

pub use names::{ArchiveFormat, FileFormat};

use crate::model::report::Reporter;

/// What a container's reader needs beside the bytes.
#[derive(Clone, Default)]
pub struct ReadConfig {
    /// Notices about the whole archive go under this name.
    pub name: Vec<u8>,
    pub reporter: Reporter,
    pub recovery: Recovery,
    pub fresh_dictionary: bool,
    pub name_encoding: Option<String>,
}

/// How hard to look for what a damaged archive holds.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Recovery {
    #[default]
    None,
    /// Search for members if the index is damaged.
    Search,
    /// Also take what is whole in an unfinished addition.
    Salvage,
}
