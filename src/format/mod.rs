//! Formats: what the bytes mean. Nothing here knows of directory trees, or runs a job's workers,
//! though a few decoders and encoders start helper threads of their own.
//!
//! | file or folder | job |
//! |---|---|
//! | `names` | the table of formats: each is a container, and perhaps a filter around it |
//! | `container`, `open` | what each container holds, and how it is opened |
//! | `detect`, `embedded` | work out which format an input is in, even behind a program |
//! | `stook/`, `tar/`, `zip/`, `sevenz/`, `deb`, `lab` | a container's reader and writer |
//! | `volumes` | an archive that is cut into several files |
//! | `single` | one compressed file, alone or as an archive of one member |
//! | `filter/` | the compressors that wrap a tar or a single file |
//! | `encryption/` | age, which wraps any of those |
//! | `classic/` | the teaching formats, and Unix compress |
//! | `sequential` | makes a source of any reader that goes from start to end |
//! | `ahead`, `bytes`, `config`, `deflate`, `read_at`, `spool_file` | what several formats need |

mod ahead;
pub mod bytes;
pub mod classic;
mod config;
mod container;
mod deb;
mod deflate;
pub mod detect;
mod embedded;
pub mod encryption;
pub mod filter;
pub mod lab;
mod names;
mod open;
mod read_at;
mod sequential;
#[cfg(feature = "sevenz")]
mod sevenz;
pub mod single;
mod spool_file;
pub mod stook;
pub mod tar;
pub mod volumes;
pub mod zip;

pub use config::{MAX_DECODER_MEMORY, ReadConfig, Recovery, needs_too_much_memory};
pub use container::{Capabilities, Container};
pub use names::{ArchiveFormat, FileFormat};
pub use open::open;
pub use sequential::{Batcher, out_of_reach};
