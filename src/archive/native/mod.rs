//! Reads stook archives: from a file by their index, from a pipe as they come, and after damage by
//! searching for frames.

mod catalog;
mod decode;
mod listing;
mod locate;
mod pipe;
mod unpack;

pub use catalog::{Catalog, Ending};
pub use listing::Listing;
pub use pipe::Pipe;
pub use unpack::{Frames, unpack};
