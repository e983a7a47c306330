//! Decides which bytes of a file the new archive must store, and which it has already and can refer
//! to. This needs no decoding: it uses the old archive's references and hashes.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::archive::dedup::{ChunksByPlace, ContentIndex};
use crate::model::{Note, Position, Reference, Snapshot, StoredRange};

/// How a file's contents are written.
pub enum Placed {
    /// As a copy of this member of the new archive, which has identical contents.
    CopyOf(Position),
    Stretches(Vec<Stretch>),
}

pub enum Stretch {
    Hole(u64),
    /// Stored bytes of an old member, which the file now stores itself.
    Stored(Position, Range<u64>),
    Reference(Reference),
}

/// Where a range of an old member's stored bytes is in the new archive.
#[derive(Clone, Copy)]
struct Moved {
    len: u64,
    owner: Position,
    offset: u64,
}

pub struct Layout<'a> {
    snapshot: &'a Snapshot,
    /// The old archive's chunks, or `None` if hashes are not used to find duplicates.
    chunks: Option<ChunksByPlace<'a>>,
    /// The new archive's chunks.
    pub index: ContentIndex,
    /// For each old member with contents, 1 + the position of the new member that has those
    /// contents, or 0 if they have not been written yet.
    new_places: Vec<Position>,
    /// For each new member, its size if it has no holes and no references, and else 0.
    plain_sizes: Vec<u64>,
    /// Where stored bytes have moved to, by their old member and offset. Only members that the old
    /// archive has references to are tracked.
    moved: BTreeMap<(Position, u64), Moved>,
    is_referenced: Vec<bool>,
}

impl<'a> Layout<'a> {
    pub fn new(snapshot: &'a Snapshot, chunks: Option<ChunksByPlace<'a>>) -> Layout<'a> {
        let mut is_referenced = vec![false; snapshot.all().len()];
        snapshot.referenced_members().for_each(|member| is_referenced[member as usize] = true);
        Layout {
            snapshot,
            chunks,
            index: ContentIndex::default(),
            new_places: vec![0; snapshot.all().len()],
            plain_sizes: Vec::with_capacity(snapshot.all().len()),
            moved: BTreeMap::new(),
            is_referenced,
        }
    }

    /// Notes that the `old` member has been copied with its bundles, and is now at `new`.
    pub fn note_copied(&mut self, old: Position, new: Position) {
        if self.snapshot.contents(old) != Some(old) {
            return;
        }
        let len = self.snapshot.stored_len(old);
        self.new_places[old as usize] = new + 1;
        self.note_moved(old, 0, Moved { len, owner: new, offset: 0 });
        if self.snapshot.is_plain(old) {
            self.note_plain(new, len);
        }
        if let Some(chunks) = self.chunks.as_ref().and_then(|chunks| chunks.all_of(old, len)) {
            self.index.apply(new, Note::Chunks { offset: 0, chunks });
        }
    }

    /// Lays out the contents of the old member `contents`, for the new member at `position`.
    pub fn place(&mut self, contents: Position, position: Position) -> Placed {
        if let Some(original) = self.new_places[contents as usize].checked_sub(1) {
            return Placed::CopyOf(original);
        }
        let mut file = NewFile { position, stretches: Vec::new(), stored_len: 0 };
        for StoredRange { hole, owner, range } in self.snapshot.ranges(contents) {
            file.stretches.extend((hole > 0).then_some(Stretch::Hole(hole)));
            let mut at = range.start;
            while at < range.end {
                at += self.place_start_of(owner, at..range.end, &mut file);
            }
        }
        let mut original = position;
        match file.stretches[..] {
            [Stretch::Reference(Reference { back, offset: 0, len })]
                if self.plain_sizes.get((position - back) as usize) == Some(&len) =>
            {
                original = position - back;
            }
            _ if file.stored_len == self.snapshot.size(contents) => {
                self.note_plain(position, file.stored_len)
            }
            _ => {}
        }
        // An empty file is no cheaper as a copy.
        if !file.stretches.is_empty() {
            self.new_places[contents as usize] = original + 1;
        }
        if original == position {
            Placed::Stretches(file.stretches)
        } else {
            Placed::CopyOf(original)
        }
    }

    /// Adds some bytes from the start of `range` to `file`, and returns how many.
    fn place_start_of(&mut self, owner: Position, range: Range<u64>, file: &mut NewFile) -> u64 {
        let Range { start, mut end } = range;
        if let Some((&(_, from), moved)) = self.moved.range((owner, 0)..=(owner, start)).next_back()
            && start < from + moved.len
        {
            let len = end.min(from + moved.len) - start;
            file.refer(Moved { len, owner: moved.owner, offset: moved.offset + (start - from) });
            return len;
        }
        if let Some((&(_, next), _)) = self.moved.range((owner, start)..(owner, end)).next() {
            end = next;
        }
        let chunk = self.chunks.as_ref().and_then(|chunks| chunks.at(owner, start));
        let chunk = chunk.filter(|chunk| chunk.len() as u64 <= end - start);
        let len = chunk.map_or(end - start, |chunk| chunk.len() as u64);
        let moved = match chunk.and_then(|chunk| self.index.find(&chunk)) {
            Some((owner, offset)) => file.refer(Moved { len, owner, offset }),
            None => {
                if let Some(chunk) = chunk {
                    self.index.insert(file.position, file.stored_len, chunk);
                }
                file.store(owner, start..start + len)
            }
        };
        self.note_moved(owner, start, moved);
        len
    }

    fn note_moved(&mut self, owner: Position, start: u64, moved: Moved) {
        if !self.is_referenced[owner as usize] || moved.len == 0 {
            return;
        }
        match self.moved.range_mut((owner, 0)..(owner, start)).next_back() {
            Some((&(_, from), last))
                if from + last.len == start
                    && (last.owner, last.offset + last.len) == (moved.owner, moved.offset) =>
            {
                last.len += moved.len;
            }
            _ => _ = self.moved.insert((owner, start), moved),
        }
    }

    fn note_plain(&mut self, new: Position, size: u64) {
        self.plain_sizes.resize(self.plain_sizes.len().max(new as usize + 1), 0);
        self.plain_sizes[new as usize] = size;
    }
}

/// A file that is being laid out. Its methods extend the last stretch where they can, instead of
/// adding another.
struct NewFile {
    position: Position,
    stretches: Vec<Stretch>,
    stored_len: u64,
}

impl NewFile {
    fn refer(&mut self, target: Moved) -> Moved {
        let Moved { len, owner, offset } = target;
        let back = self.position - owner;
        match self.stretches.last_mut() {
            Some(Stretch::Reference(last))
                if (last.back, last.offset + last.len) == (back, offset) =>
            {
                last.len += len
            }
            _ => self.stretches.push(Stretch::Reference(Reference { back, offset, len })),
        }
        target
    }

    fn store(&mut self, owner: Position, range: Range<u64>) -> Moved {
        let moved =
            Moved { len: range.end - range.start, owner: self.position, offset: self.stored_len };
        self.stored_len += moved.len;
        match self.stretches.last_mut() {
            Some(Stretch::Stored(last_owner, last))
                if (*last_owner, last.end) == (owner, range.start) =>
            {
                last.end = range.end
            }
            _ => self.stretches.push(Stretch::Stored(owner, range)),
        }
        moved
    }
}
