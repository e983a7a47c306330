//! What an archive stores, one after another: members, and the pieces of large or sparse files.

use std::borrow::Borrow;
use std::sync::Arc;

use super::member::{Body, Member};
use super::note::Stamp;
use crate::codec::Buffer;

/// A member, or one piece of a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// The member that the entry belongs to. A writer gets the file's whole size in it, but a
    /// reader may not know that size before the last piece.
    pub member: Member,
    pub piece: Piece,
    /// This entry's share of the contents. It is empty for all but a [`Body::File`].
    pub extent: Extent,
    /// Hard links to this member may follow.
    pub is_linked: bool,
    /// For a deduplicated piece: the ranges of bytes stored earlier that follow its hole. If there
    /// are any, `extent.len` is 0.
    pub references: Vec<Reference>,
    /// In a file's first piece: some of its pieces may have references.
    pub may_refer: bool,
    /// For a writer: the file's stamp when it was read, by which the next backup sees whether it
    /// has changed.
    pub stamp: Option<Stamp>,
}

/// A writer puts at most this many references in one piece, so that it fits in a table.
pub const MAX_REFERENCES: usize = 4096;

/// A range of a member's *stored bytes*: those of its own pieces, end to end, without its holes and
/// its references.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reference {
    /// How many members back the owner of the bytes is. 0 is the file that has the reference.
    pub back: u32,
    pub offset: u64,
    pub len: u64,
}

/// Which piece of its file an entry is, counted from 0. The default is a file's only piece.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Piece {
    pub number: u64,
    pub has_next: bool,
}

/// A stretch of a file's contents: `hole` zeros that are not stored, and then `len` bytes that are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    pub hole: u64,
    pub len: u64,
    pub location: Location,
    /// How many of the bytes at the location come before the extent, and how many come after it.
    /// Both are 0 unless a reference takes only part of a piece.
    pub before: u32,
    pub after: u32,
}

/// Where an extent's bytes are. Only the archive's own [`Loader`](super::Loader) can follow it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Location {
    /// The part of the archive that holds them, such as a bundle or a zip entry.
    pub block: u32,
    pub stream_len: u32,
    pub offset: u64,
}

/// Entries that go to one worker together.
pub struct Batch {
    /// The [`Location::block`] of the entries, if they are being read.
    pub block: u32,
    pub entries: Vec<Entry>,
    /// The block's bytes, if they would be hard to read again, as on a pipe.
    pub bytes: Option<Arc<Buffer>>,
}

impl Entry {
    /// An entry for the whole of a member.
    pub fn new(member: Member) -> Entry {
        let len = if member.body == Body::File { member.size } else { 0 };
        let extent = Extent { len, ..Extent::default() };
        Entry {
            member,
            piece: Piece::default(),
            extent,
            is_linked: false,
            references: Vec::new(),
            may_refer: false,
            stamp: None,
        }
    }

    /// How many bytes the entry contributes to a batch's contents. Holes and references contribute
    /// none.
    pub fn content_len(&self) -> usize {
        self.extent.len as usize
    }

    /// How many bytes of the file the entry covers: its hole, its own bytes and its references.
    pub fn span(&self) -> u64 {
        self.references
            .iter()
            .map(|reference| reference.len)
            .fold(self.extent.span(), u64::saturating_add)
    }

    /// Whether this one entry holds its whole member: there is no other piece, no hole and no
    /// reference.
    pub fn is_whole(&self) -> bool {
        self.piece == Piece::default() && self.extent.hole == 0 && self.references.is_empty()
    }
}

impl Extent {
    /// How many bytes of the file the extent covers, its hole included.
    pub fn span(&self) -> u64 {
        self.hole.saturating_add(self.len)
    }
}

/// Pairs entries with their contents, which lie end to end.
pub fn with_contents<E: Borrow<Entry>>(
    entries: impl IntoIterator<Item = E>,
    mut contents: &[u8],
) -> impl Iterator<Item = (E, &[u8])> {
    entries.into_iter().map(move |entry| {
        let these = contents.split_off(..entry.borrow().content_len()).unwrap_or_default();
        (entry, these)
    })
}
