//! Finds where in the archive a file's contents are. A reference is resolved to extents only on
//! demand, since most references belong to versions that nobody reads.

use std::ops::Range;

use super::{Position, Snapshot};
use crate::model::entry::{Entry, Extent, Location, Reference};
use crate::model::member::Body;

/// The [`Extent`] of an entry, in compact form. An entry's extent covers all the bytes at its
/// location, so it needs no `before` and `after`.
#[derive(Clone, Copy)]
pub(super) struct OwnExtent {
    hole: u64,
    len: u64,
    location: Location,
}

impl From<OwnExtent> for Extent {
    fn from(OwnExtent { hole, len, location }: OwnExtent) -> Extent {
        Extent { hole, len, location, before: 0, after: 0 }
    }
}

/// A piece that has bytes of its own, in a file that has other pieces or a hole.
pub(super) struct StoredPiece {
    extent: u32,
    /// Where the piece ends in its member's stored bytes.
    end: u64,
}

/// A reference, which has been checked to lie within its owner's stored bytes.
pub(super) struct Borrowed {
    extent: u32,
    owner: Position,
    range: Range<u64>,
}

/// An extent of a file, and which member has stored its bytes.
#[derive(Clone, Copy)]
pub struct Span {
    pub extent: Extent,
    pub owner: Position,
    /// Where the extent's bytes start in the owner's stored bytes.
    pub offset: u64,
}

/// A stretch of a file: a hole, and then a range of some member's stored bytes. Either may be
/// empty.
pub struct StoredRange {
    pub hole: u64,
    pub owner: Position,
    pub range: Range<u64>,
}

impl Span {
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + self.extent.len
    }
}

impl Snapshot {
    /// Adds a piece to the last member. Returns false if the piece refers to bytes that the archive
    /// lacks.
    pub(super) fn add_piece(&mut self, entry: &Entry) -> bool {
        let position = self.all().end - 1;
        let extent = self.extents.len() as u32;
        if !entry.is_whole() && entry.extent.len > 0 {
            let end = self.stored_len(position).saturating_add(entry.extent.len);
            self.stored_pieces.push(StoredPiece { extent, end });
        }
        let Extent { hole, len, location, .. } = entry.extent;
        self.extents.push(OwnExtent { hole, len, location });
        entry.references.iter().all(|&reference| {
            let followed = self.follow(position, reference);
            followed
                .map(|(owner, range)| self.references.push(Borrowed { extent, owner, range }))
                .is_some()
        })
    }

    fn follow(&self, from: Position, reference: Reference) -> Option<(Position, Range<u64>)> {
        let owner = from.checked_sub(reference.back)?;
        let end = reference.offset.checked_add(reference.len)?;
        // A file that lacks a piece has its later bytes at the wrong offsets.
        let is_sound =
            owner >= self.last_uncounted_gap && (owner == from || self.row(owner).has_own_pieces);
        (is_sound && end <= self.stored_len(owner)).then_some((owner, reference.offset..end))
    }

    /// The extents that make up a member's contents, in order.
    pub fn extents(&self, position: Position) -> impl Iterator<Item = Extent> {
        self.spans(position).map(|span| span.extent)
    }

    /// Like [`Snapshot::extents`], but each extent comes with the member that stores its bytes.
    pub fn spans(&self, position: Position) -> impl Iterator<Item = Span> {
        let mut references = self.references_of(position);
        let mut offset = 0;
        self.extent_range(position).flat_map(move |index| {
            let own = Span { extent: self.extents[index as usize].into(), owner: position, offset };
            offset += own.extent.len;
            let count = references.iter().take_while(|borrowed| borrowed.extent == index).count();
            let these = references.split_off(..count).unwrap_or_default();
            let own = (these.is_empty() || own.extent.hole > 0).then_some(own);
            own.into_iter()
                .chain(these.iter().flat_map(|it| self.stored_spans(it.owner, it.range.clone())))
        })
    }

    /// A member's contents, with adjacent ranges merged. Unlike [`Snapshot::spans`], the ranges are
    /// not cut at piece boundaries.
    pub fn ranges(&self, position: Position) -> Vec<StoredRange> {
        let mut ranges: Vec<StoredRange> = Vec::new();
        let mut push = |hole: u64, owner: Position, range: Range<u64>| match ranges.last_mut() {
            _ if hole == 0 && range.is_empty() => {}
            Some(last) if hole == 0 && (last.owner, last.range.end) == (owner, range.start) => {
                last.range.end = range.end
            }
            _ => ranges.push(StoredRange { hole, owner, range }),
        };
        let mut references = self.references_of(position).iter().peekable();
        let mut offset = 0;
        for index in self.extent_range(position) {
            let OwnExtent { hole, len, .. } = self.extents[index as usize];
            push(hole, position, offset..offset + len);
            offset += len;
            while let Some(borrowed) = references.next_if(|borrowed| borrowed.extent == index) {
                push(0, borrowed.owner, borrowed.range.clone());
            }
        }
        ranges
    }

    /// The extents that a member takes from bytes stored earlier: all the extents of a copy, or
    /// those that a file's references lead to.
    pub fn borrowed_extents(&self, position: Position) -> impl Iterator<Item = Extent> {
        let is_copy = matches!(self.body(position), Body::Copy(_));
        let copied = self
            .contents(position)
            .filter(|_| is_copy)
            .into_iter()
            .flat_map(|original| self.spans(original));
        let references = self.references_of(position).iter();
        let referenced = references.flat_map(|it| self.stored_spans(it.owner, it.range.clone()));
        copied.chain(referenced).map(|span| span.extent)
    }

    /// The member that each reference takes bytes from. A member is yielded once for every
    /// reference to it.
    pub fn referenced_members(&self) -> impl Iterator<Item = Position> {
        self.references.iter().map(|borrowed| borrowed.owner)
    }

    /// The spans of a member's own stored bytes, leaving out its holes and references.
    pub fn own_spans(&self, position: Position) -> impl Iterator<Item = Span> {
        let extents = self.extent_range(position).map(|index| self.extents[index as usize]);
        extents.filter(|extent| extent.len > 0).scan(0, move |end, extent| {
            *end += extent.len;
            Some(Span { extent: extent.into(), owner: position, offset: *end - extent.len })
        })
    }

    /// The extents that hold a range of a member's stored bytes.
    pub fn stored_spans(&self, owner: Position, range: Range<u64>) -> impl Iterator<Item = Span> {
        let pieces = self.stored_pieces_of(owner);
        let only =
            pieces.is_empty().then(|| (self.extent_range(owner).start, self.stored_len(owner)));
        let pieces = &pieces[pieces.partition_point(|piece| piece.end <= range.start)..];
        let pieces = only.into_iter().chain(pieces.iter().map(|piece| (piece.extent, piece.end)));
        pieces.map_while(move |(index, end)| {
            let whole = *self.extents.get(index as usize)?;
            let start = end.checked_sub(whole.len)?;
            let from = start.max(range.start);
            let to = end.min(range.end);
            let extent = Extent {
                hole: 0,
                len: to.checked_sub(from).filter(|&len| len > 0)?,
                location: whole.location,
                before: (from - start) as u32,
                after: (end - to) as u32,
            };
            Some(Span { extent, owner, offset: from })
        })
    }

    /// How many bytes a member has stored itself.
    pub fn stored_len(&self, position: Position) -> u64 {
        match self.stored_pieces_of(position).last() {
            Some(last) => last.end,
            None => {
                self.extent_range(position).next().map_or(0, |only| self.extents[only as usize].len)
            }
        }
    }

    /// Whether a member is a complete, non-empty file that stores all its contents itself, with no
    /// holes and no references.
    pub fn is_plain(&self, position: Position) -> bool {
        let row = self.row(position);
        row.is_whole && row.size > 0 && row.size == self.stored_len(position)
    }

    pub fn has_references(&self, position: Position) -> bool {
        !self.references_of(position).is_empty()
    }

    fn extent_range(&self, position: Position) -> Range<u32> {
        let next = self.rows.get(position as usize + 1);
        self.row(position).first_extent
            ..next.map_or(self.extents.len() as u32, |next| next.first_extent)
    }

    fn stored_pieces_of(&self, position: Position) -> &[StoredPiece] {
        within(&self.stored_pieces, self.extent_range(position), |piece| piece.extent)
    }

    fn references_of(&self, position: Position) -> &[Borrowed] {
        within(&self.references, self.extent_range(position), |borrowed| borrowed.extent)
    }
}

/// The items whose keys are in `range`. `items` must be sorted by key.
fn within<T>(items: &[T], range: Range<u32>, key: impl Fn(&T) -> u32) -> &[T] {
    let items = &items[items.partition_point(|item| key(item) < range.start)..];
    &items[..items.partition_point(|item| key(item) < range.end)]
}
