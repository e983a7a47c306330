//! What an archive holds, found by replaying its entries. This is the only place that decides which
//! version of a name wins.
//!
//! 1. The last entry for a name wins.
//! 2. An entry that is not a directory permanently hides all that was beneath its name.
//! 3. An entry beneath a name that was not a directory turns that name into a directory. The
//!    exception is a symbolic link of the same segment: an archive that was made from a real tree
//!    has nothing beneath a link.
//! 4. A hard link or a copy keeps the contents that its original had when it was added.
//! 5. A deletion removes one member. A name with no member stays, as an implied directory, while
//!    any member is beneath it.
//!
//! An archive on a pipe is extracted by acting on each entry as it is applied, so it follows the
//! same rules. `replay` applies the rules, and `query`, `links` and `pieces` answer questions.

mod links;
mod pieces;
mod query;
mod replay;

use std::collections::HashSet;
use std::sync::Arc;

pub use links::LinkGroups;
use pieces::{Borrowed, OwnExtent, StoredPiece};
pub use pieces::{Span, StoredRange};

use crate::model::member::{Body, Owner, Xattr};
use crate::model::name_tree::{NameTree, NodeId};

/// A member's number among all that an archive has ever held, in the order of their entries.
pub type Position = u32;

const NOWHERE: Position = Position::MAX;

/// What is known of a name.
struct Slot {
    /// The last member to have had this name, even if that member has been hidden since.
    last: Position,
    state: NameState,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum NameState {
    Absent,
    /// A directory with no member of its own.
    Implied,
    Member,
}

impl Default for Slot {
    fn default() -> Slot {
        Slot { last: NOWHERE, state: NameState::Absent }
    }
}

/// One member. There may be millions, so the fields that few of them need are kept in
/// [`RareFields`].
struct MemberRow {
    node: NodeId,
    first_extent: u32,
    /// The index of its mode and owner in [`Snapshot::permissions`].
    permissions: u32,
    size: u64,
    seconds: i64,
    /// The nanoseconds of the modification time, or [`NO_TIME`] if the member has no time.
    nanos: u32,
    /// The member's kind, if it is a common one. Any other kind is recorded here as `File`, and its
    /// real body is in [`RareFields`].
    kind: PlainKind,
    /// For a hard link, the member that it is another name for. For a copy, the member that stores
    /// its contents. Otherwise, or if that member is missing, [`NOWHERE`].
    origin: Position,
    /// The stored name starts with `./`, as all the names in a tar may.
    starts_with_dot: bool,
    /// The member has all its pieces, and the archive has all the bytes that they refer to.
    is_whole: bool,
    /// The member has all its pieces, so other files can refer to its stored bytes.
    has_own_pieces: bool,
}

const _: () = assert!(size_of::<MemberRow>() == 40);
const NO_TIME: u32 = u32::MAX;

/// The common kinds of member, which need no [`RareFields`]. A backup may have millions of each.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PlainKind {
    File,
    Directory,
    /// A copy that names its original by how many members back it is.
    Copy,
    /// A deletion takes up a position, but has no name in the snapshot.
    Deletion,
}

impl MemberRow {
    fn is_directory(&self) -> bool {
        self.kind == PlainKind::Directory
    }

    fn origin(&self) -> Option<Position> {
        Some(self.origin).filter(|&origin| origin != NOWHERE)
    }
}

struct RareFields {
    position: Position,
    body: Body,
    xattrs: Vec<Xattr>,
    /// The name as it is stored, if that has empty or `.` parts, as in `a//b`. A leading `./` alone
    /// does not need this.
    spelling: Option<Vec<u8>>,
}

/// Where an entry has ended up in the snapshot.
pub struct Applied {
    pub position: Position,
    /// Where in the file the entry's extent begins.
    pub offset: u64,
    /// The entry starts a member, and is not a later piece of one.
    pub is_first: bool,
}

/// A name whose member or implied directory an entry has replaced, hidden or deleted.
pub struct Displaced {
    pub name: Vec<u8>,
    /// `None` for a directory that was only implied.
    pub position: Option<Position>,
    /// A new member takes the name, and neither it nor the old member is a directory.
    pub is_overwritten: bool,
}

/// A file whose last entry said that another piece follows.
struct UnfinishedMember {
    name: Vec<u8>,
    next_piece: u64,
    has_all_so_far: bool,
    has_broken_reference: bool,
}

#[derive(Default)]
pub struct Snapshot {
    names: NameTree<Slot>,
    rows: Vec<MemberRow>,
    /// The rare fields of the members that have any, sorted by position.
    rare: Vec<RareFields>,
    /// One extent for each piece. For a deduplicated piece, the extent records only the leading
    /// hole.
    extents: Vec<OwnExtent>,
    /// This and `references` are sorted by their index into `extents`.
    stored_pieces: Vec<StoredPiece>,
    references: Vec<Borrowed>,
    /// Pairs of mode and owner, which the rows refer to by index. Neighbouring members mostly share
    /// a pair.
    permissions: Vec<(Option<u32>, Option<Arc<Owner>>)>,
    /// The members that hard links lead back to.
    linked: HashSet<Position>,
    open: Option<UnfinishedMember>,
    /// Caches the last entry's parent directory: its name as stored, its node, and whether that
    /// name had no empty or `.` parts.
    last_directory: Option<(Vec<u8>, NodeId, bool)>,
    segment_start: Position,
    /// The position after the last gap that damage has left. A link or copy that names a member
    /// before it is not followed, since a newer member of that name may have been lost.
    last_gap: Position,
    /// Like `last_gap`, but for the last gap that lost an unknown number of members. No copy or
    /// reference can count back across it.
    last_uncounted_gap: Position,
    /// How many members there are at the end of each segment.
    segment_ends: Vec<Position>,
    /// What the last entry displaced: each name's node, its old member, and
    /// [`Displaced::is_overwritten`].
    displaced: Vec<(NodeId, Option<Position>, bool)>,
    /// The members that were current until the last entry replaced, hid or deleted them.
    ended: Vec<Position>,
}
