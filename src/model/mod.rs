//! What an archive holds, in words that every format and every job share.
//!
//! | file | job |
//! |---|---|
//! | `name`, `member` | a name, and what is recorded about it |
//! | `entry` | a member or a piece of one as it is stored, and blocks of those |
//! | `cutter` | makes blocks of members that come one after another |
//! | `snapshot/`, `name_tree` | replays entries, and so knows which version of each name wins |
//! | `history` | what each version of an archive has brought and taken away |
//! | `walk_order` | tells when no entry replaces another, so that no snapshot is needed |
//! | `source` | the trait of an archive that is being read |
//! | `sink` | the traits of where members go: a sink, or an archive's writer |
//! | `report` | how a job tells its caller what is happening |
//! | `background` | a reader on a thread of its own |

pub mod background;
mod cutter;
mod entry;
mod history;
pub mod member;
pub mod name;
mod name_tree;
pub mod report;
mod sink;
mod snapshot;
mod source;
mod walk_order;

pub use cutter::{Cutter, CutterConfig, TakeBlock};
pub use entry::{Block, Entry, Extent, Piece, Place, with_contents};
pub use history::{History, Version};
pub use name_tree::NodeId;
pub use sink::{Destination, Packer, Sink, Writer};
pub use snapshot::{Position, Snapshot};
pub use source::{Access, Ending, Facts, Loader, Replay, SegmentTime, Source, Step};
pub use walk_order::WalkOrder;
