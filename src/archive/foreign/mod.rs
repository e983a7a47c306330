//! Reads tar, zip and the lab's formats, into the same receivers and restorer as our own.

mod sequential;
mod zip;

pub use sequential::{Rereadable, Sequential};
pub use zip::Zip;
