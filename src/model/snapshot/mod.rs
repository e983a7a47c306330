//! What an archive holds, found by replaying its entries. This is the only place that decides which
//! version of a name wins.
//!
//! 1. The last entry for a name wins.
//! 2. One that is not a directory hides all that was beneath its name, for good.
//! 3. An entry beneath a name that was not a directory makes it one. The exception is a symbolic link
//!    of the same segment: an archive that was made from a real tree has nothing beneath one.
//! 4. A hard link or a copy keeps the contents that its original had when it was added.
//! 5. A deletion takes away one member. A name with no member lasts while any is beneath it.
//!
//! A pipe is extracted by acting on each entry as it is applied, so it follows the same rules.
//! `replay` applies the rules, and `query`, `links` and `pieces` answer questions.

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
    /// The last member to have had it, even if that has been hidden since.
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

/// One member. There may be millions, so the fields that few of them need are kept in [`RareFields`].
struct MemberRow {
    node: NodeId,
    first_extent: u32,
    /// Its place in [`Snapshot::permissions`].
    permissions: u32,
    size: u64,
    seconds: i64,
    /// It is [`NO_TIME`] if the member has none.
    nanos: u32,
    /// Its kind, unless it has rare fields.
    kind: PlainKind,
    /// For a hard link, the member that it is another name for. For a copy, the one with its contents.
    origin: Position,
    /// Its name is spelt with `./` before it, as most in a tar may be.
    starts_with_dot: bool,
    /// No piece of it is missing, and nothing that it refers to.
    is_whole: bool,
    /// No piece of it is missing, so others can refer to its stored bytes.
    has_own_pieces: bool,
}

const _: () = assert!(size_of::<MemberRow>() == 40);
const NO_TIME: u32 = u32::MAX;

/// The kinds that a backup has by the million.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PlainKind {
    File,
    Directory,
    /// One that counts back to its original.
    Copy,
    /// It holds a place among the members, and has no name.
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
    /// The name as it is stored, if that is not its plain spelling.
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

/// A name that has lost what it held.
pub struct Displaced {
    pub name: Vec<u8>,
    /// `None` for a directory that was only implied.
    pub position: Option<Position>,
    /// Another file takes its place, and neither is a directory.
    pub is_overwritten: bool,
}

/// The file whose next piece is due.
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
    /// In the order of their members.
    rare: Vec<RareFields>,
    /// One for each piece. For a deduplicated piece, the extent records only the leading hole.
    extents: Vec<OwnExtent>,
    /// These two are in the order of the extents.
    stored_pieces: Vec<StoredPiece>,
    references: Vec<Borrowed>,
    /// Modes and owners. Neighbours mostly share them.
    permissions: Vec<(Option<u32>, Option<Arc<Owner>>)>,
    /// The members that hard links lead back to.
    linked: HashSet<Position>,
    open: Option<UnfinishedMember>,
    /// The directory of the last entry: as it was stored, its node, and whether that was plain.
    last_directory: Option<(Vec<u8>, NodeId, bool)>,
    segment_start: Position,
    /// Entries are missing before this one, so an earlier original may be the wrong version.
    last_gap: Position,
    /// The same where the number of missing members is unknown, so that nothing can count back over it.
    last_uncounted_gap: Position,
    /// How many members there are at the end of each segment.
    segment_ends: Vec<Position>,
    /// What the last entry displaced, each with whether it is only overwritten.
    displaced: Vec<(NodeId, Option<Position>, bool)>,
    /// The members that the last entry has ended the lives of.
    ended: Vec<Position>,
}
