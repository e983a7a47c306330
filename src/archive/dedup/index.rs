//! Finds where an archive stores a chunk, given its hash. The whole index is in memory, at 28 to 34
//! bytes for each chunk.

use std::collections::BTreeMap;
use std::ops::Range;

use hashbrown::HashTable;

use crate::model::{Chunk, Note, Position};

// The chunks are kept in pages, and the hash table is split into several, so that growing either
// never needs much extra memory.
const PAGE_LEN: usize = 4096;
const TABLES: usize = 64;
/// The most chunks in a [`Run`]. Finding a chunk's offset adds up the lengths of those before it in
/// its run.
const MAX_RUN: usize = 64;

#[derive(Default)]
pub struct ContentIndex {
    /// The chunks, numbered in the order in which they came.
    pages: Vec<Vec<Chunk>>,
    runs: Vec<Run>,
    /// Where the last run ends, in its member's stored bytes.
    last_end: u64,
    /// For each hash, the number of the latest chunk that has it.
    tables: Vec<HashTable<u32>>,
    /// The damaged ranges of stored bytes, as a map from member and start to end.
    damaged: BTreeMap<(Position, u64), u64>,
    /// How many of the runs the archive has notes of already.
    saved_runs: usize,
    /// The damaged ranges that the archive has no note of yet.
    unsaved_damage: Vec<(Position, Range<u64>)>,
}

/// Chunks that follow each other in one member's stored bytes.
#[derive(Clone, Copy)]
struct Run {
    first_chunk: u32,
    member: Position,
    offset: u64,
}

fn table_of(chunk: &Chunk) -> usize {
    usize::from(chunk.hash[8]) % TABLES
}

fn short_hash(chunk: &Chunk) -> u64 {
    u64::from_le_bytes(*chunk.hash.first_chunk().expect("a hash has 20 bytes"))
}

fn numbered(pages: &[Vec<Chunk>], number: u32) -> &Chunk {
    &pages[number as usize / PAGE_LEN][number as usize % PAGE_LEN]
}

impl ContentIndex {
    /// Makes room for about `count` chunks.
    pub fn reserve(&mut self, count: usize) {
        if self.tables.is_empty() {
            self.tables.resize_with(TABLES, || HashTable::with_capacity(count / TABLES));
        }
    }

    /// The member that has a sound copy of a chunk, and the offset in its stored bytes.
    pub fn find(&self, chunk: &Chunk) -> Option<(Position, u64)> {
        let is_it = |&number: &u32| numbered(&self.pages, number) == chunk;
        let number = *self.tables.get(table_of(chunk))?.find(short_hash(chunk), is_it)?;
        let run = self.runs[self.runs.partition_point(|run| run.first_chunk <= number) - 1];
        let earlier =
            (run.first_chunk..number).map(|earlier| numbered(&self.pages, earlier).len() as u64);
        let offset = run.offset + earlier.sum::<u64>();
        (!self.is_damaged(run.member, offset..offset + chunk.len() as u64))
            .then_some((run.member, offset))
    }

    pub fn insert(&mut self, member: Position, offset: u64, chunk: Chunk) {
        // Chunk numbers run out after some 80 TB. Later chunks are stored, but not indexed.
        let Ok(count) = u32::try_from(self.len() + 1) else { return };
        let number = count - 1;
        let extends_run = self.runs[self.saved_runs..].last().is_some_and(|run| {
            (run.member, self.last_end) == (member, offset)
                && ((number - run.first_chunk) as usize) < MAX_RUN
        });
        if !extends_run {
            self.runs.push(Run { first_chunk: number, member, offset });
        }
        self.last_end = offset + chunk.len() as u64;
        match self.pages.last_mut().filter(|page| page.len() < PAGE_LEN) {
            Some(page) => page.push(chunk),
            None => self.pages.push_mut(Vec::with_capacity(PAGE_LEN)).push(chunk),
        }
        self.reserve(0);
        let is_it = |&other: &u32| *numbered(&self.pages, other) == chunk;
        let rehash = |&other: &u32| short_hash(numbered(&self.pages, other));
        self.tables[table_of(&chunk)].entry(short_hash(&chunk), is_it, rehash).insert(number);
    }

    /// Adds a note's chunks or its damaged range to the index. A stamp is ignored.
    pub fn apply(&mut self, member: Position, note: Note) {
        match note {
            Note::Chunks { mut offset, chunks } => {
                for chunk in chunks {
                    self.insert(member, offset, chunk);
                    offset += chunk.len() as u64;
                }
            }
            Note::Damaged(range) => {
                if self.damaged.insert((member, range.start), range.end).is_none() {
                    self.unsaved_damage.push((member, range));
                }
            }
            Note::Stamp(_) => {}
        }
    }

    /// Whether damage has been found that the archive has no note of.
    pub fn has_unsaved_damage(&self) -> bool {
        !self.unsaved_damage.is_empty()
    }

    pub fn has_damage(&self) -> bool {
        !self.damaged.is_empty()
    }

    pub fn is_damaged(&self, member: Position, range: Range<u64>) -> bool {
        let last = self.damaged.range((member, 0)..(member, range.end)).next_back();
        !range.is_empty() && last.is_some_and(|(_, &end)| end > range.start)
    }

    /// The notes that the archive lacks.
    pub fn unsaved_notes(&self) -> impl Iterator<Item = (Position, Note)> {
        let chunks = (self.saved_runs..self.runs.len()).map(|place| {
            let Run { member, offset, .. } = self.runs[place];
            (
                member,
                Note::Chunks {
                    offset,
                    chunks: self.chunks_of_run(place).map(|(_, chunk)| chunk).collect(),
                },
            )
        });
        chunks.chain(
            self.unsaved_damage
                .iter()
                .map(|(member, range)| (*member, Note::Damaged(range.clone()))),
        )
    }

    pub fn mark_saved(&mut self) {
        self.saved_runs = self.runs.len();
        self.unsaved_damage.clear();
    }

    /// Frees the hash tables. After this, [`ContentIndex::find`] finds nothing.
    pub fn drop_lookup(&mut self) {
        self.tables = Vec::new();
    }

    /// Makes a view that finds a chunk by its member and offset, instead of by its hash.
    pub fn by_place(&self) -> ChunksByPlace<'_> {
        let mut order: Vec<u32> = (0..self.runs.len() as u32).collect();
        order.sort_by_key(|&place| {
            (self.runs[place as usize].member, self.runs[place as usize].offset)
        });
        ChunksByPlace { index: self, order }
    }

    fn len(&self) -> usize {
        self.pages.last().map_or(0, |last| (self.pages.len() - 1) * PAGE_LEN + last.len())
    }

    /// The chunks of the run with this index, each with its offset in its member's stored bytes.
    fn chunks_of_run(&self, place: usize) -> impl Iterator<Item = (u64, Chunk)> {
        let end = self.runs.get(place + 1).map_or(self.len() as u32, |next| next.first_chunk);
        (self.runs[place].first_chunk..end).scan(self.runs[place].offset, |offset, number| {
            let chunk = *numbered(&self.pages, number);
            *offset += chunk.len() as u64;
            Some((*offset - chunk.len() as u64, chunk))
        })
    }
}

pub struct ChunksByPlace<'a> {
    index: &'a ContentIndex,
    /// The indexes of the runs, sorted by member and offset.
    order: Vec<u32>,
}

impl ChunksByPlace<'_> {
    /// The sound chunk that starts at `offset` in a member's stored bytes.
    pub fn at(&self, member: Position, offset: u64) -> Option<Chunk> {
        let key = |place: u32| {
            (self.index.runs[place as usize].member, self.index.runs[place as usize].offset)
        };
        let after = self.order.partition_point(|&place| key(place) <= (member, offset));
        let place = self.order[..after].last().filter(|&&place| key(place).0 == member)?;
        let (_, chunk) =
            self.index.chunks_of_run(*place as usize).find(|&(start, _)| start == offset)?;
        (!self.index.is_damaged(member, offset..offset + chunk.len() as u64)).then_some(chunk)
    }

    /// A member's chunks in order, if they cover its `len` stored bytes.
    pub fn all_of(&self, member: Position, len: u64) -> Option<Vec<Chunk>> {
        let mut chunks = Vec::new();
        let mut offset = 0;
        while offset < len {
            offset += chunks.push_mut(self.at(member, offset)?).len() as u64;
        }
        Some(chunks)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_are_found_both_ways_unless_they_are_damaged() {
        let mut index = ContentIndex::default();
        let chunk = |n: u32| Chunk::of(&n.to_le_bytes());
        let place = |n: u32| (9 - n / 1000, u64::from(n % 1000 * 4));
        (0..10_000).for_each(|n| index.insert(place(n).0, place(n).1, chunk(n)));
        index.apply(9, Note::Damaged(6..9));
        let by_place = index.by_place();
        for n in 0..10_000 {
            let is_sound = !(1..3).contains(&n);
            assert_eq!(index.find(&chunk(n)), is_sound.then(|| place(n)));
            assert_eq!(by_place.at(place(n).0, place(n).1), is_sound.then(|| chunk(n)));
        }
        assert!(by_place.at(3, 2).is_none() && by_place.at(10, 0).is_none());
        index.mark_saved();
        index.insert(10, 0, chunk(1));
        assert_eq!((index.find(&chunk(1)), index.unsaved_notes().count()), (Some((10, 0)), 1));
    }
}
