//! What an archive holds, in words that every format and every job share.
//!
//! | file | job |
//! |---|---|
//! | `name`, `member` | a name, and what is recorded about it |
//! | `entry` | a member or a piece of one as it is stored, and batches of those |
//! | `snapshot/`, `name_tree` | replays entries, and so knows which version of each name wins |
//! | `note` | stamps and hashes, which let a backup skip unchanged files and known chunks |
//! | `history` | which members each version of an archive has added and removed |
//! | `clock` | which of the versions' times can be trusted |
//! | `walk_order` | tells when no entry replaces another, so that no snapshot is needed |
//! | `stored` | how many of an archive's bytes each member accounts for |
//! | `source` | the trait of an archive that is being read |
//! | `sink` | the traits of where members go: a sink, or an archive's writer |

mod clock;
mod entry;
mod history;
mod member;
pub mod name;
mod name_tree;

mod note;
mod sink;
mod snapshot;
mod source;
mod stored;
mod walk_order;

pub use clock::VersionTimes;
pub use entry::{Batch, Entry, Extent, Location, MAX_REFERENCES, Piece, Reference, with_contents};
pub use history::{History, Version, VersionNumbers};
pub use member::zeros;
pub use member::{Body, Device, Member, MemberKind, Meta, Original, Owner, Recording, Time, Xattr};
pub use name_tree::NodeId;
pub use note::{Chunk, MAX_CHUNK, Note, Stamp};
pub use sink::{Destination, Packer, Sink, Writer};
pub use snapshot::{LinkGroups, Position, Snapshot, Span, StoredRange};
pub use source::Source;
pub use source::{Access, Ending, EntryListener, Gap, Loader, Properties, ScanEvent};
pub use stored::{StoredSize, StoredSizes, divide};
pub use walk_order::WalkOrder;
