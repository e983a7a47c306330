//! The stook container. `docs/format.md` specifies it, with the same names for the fields.
//!
//! ```text
//! archive = signature segment+
//! segment = (bundle | dictionary | time | parity)* index* footer      each of these is a frame
//! frame   = head table payload
//! ```
//!
//! | file | job |
//! |---|---|
//! | `limits` | the signature, the limits and the checksum |
//! | `frame`, `segment`, `table`, `bundle`, `time` | the bytes of each of those |
//! | `columns`, `extras` | the entries in a table, and its optional fields |
//! | `catalog` | the frames that an archive is known to have |
//! | `locate`, `pipe` | find them: by the index or after damage by searching, or as they arrive |
//! | `source`, `loader`, `store` | read the entries and the contents, from whichever of those |
//! | `write` | writes a segment |
//! | `parity/` | protects a segment, and mends a file beneath all that reads it |

mod bundle;
pub mod catalog;
mod columns;
mod extras;
pub mod frame;
mod limits;
mod loader;
pub mod locate;
pub mod parity;
mod pipe;
pub mod segment;
mod source;
mod store;
pub mod table;
mod time;
mod write;

pub use limits::{SIGNATURE, checksum, has_signature};
pub use source::{StookSource, open};
pub use write::{SegmentConfig, StookWriter};
