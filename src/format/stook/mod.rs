//! The stook container. `docs/format.md` specifies it, with the same names for the fields.
//!
//! ```text
//! archive = signature segment+
//! segment = body index* footer
//! body    = (bundle | dictionary | stamps | hashes | time | settings | parity | padding)*
//! frame   = head table payload
//! ```
//!
//! | file | job |
//! |---|---|
//! | `limits` | the signature, the limits and the checksum |
//! | `frame`, `segment`, `table`, `bundle` | the byte layout of each of those parts |
//! | `notes`, `time`, `settings` | the frames of stamps and hashes, of a time, and of settings |
//! | `columns`, `extras` | the entries in a table, and its optional fields |
//! | `stored` | how many bytes each member takes |
//! | `record`, `catalog` | one frame as an index describes it, and all the known frames |
//! | `read/` | finds the frames, and reads the entries and the contents |
//! | `recovery/` | finds the frames after damage or a crash, and rebuilds what the format repeats |
//! | `write`, `frame_writer` | write a segment's bundles and other frames, with or without parity |
//! | `copy` | copies frames from one archive to another |
//! | `parity/` | protects a segment, and mends damaged bytes before any reader sees them |

mod bundle;
mod catalog;
mod columns;
mod copy;
mod extras;
pub mod frame;
mod frame_writer;
mod limits;
pub mod notes;
pub mod parity;
mod read;
mod record;
mod recovery;
pub mod segment;
mod settings;
mod stored;
pub mod table;
pub mod time;
mod write;

pub use catalog::Catalog;
pub use copy::{BundleRun, copy_segments};
pub use limits::{SIGNATURE, checksum, has_signature};
pub use read::locate;
pub use read::source::{StookSource, open};
pub use record::read_exactly;
pub use recovery::{Leftover, LeftoverKind, Rebuilt, Tail, examine_tail, rebuild};
pub use segment::ShardMark;
pub use settings::Settings;
pub use time::VersionMark;
pub use write::{SegmentConfig, StookWriter};
