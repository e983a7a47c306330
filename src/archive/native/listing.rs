//! A catalog seen as members: pieces joined, and replaced versions known.

use std::collections::HashMap;
use std::ops::Range;

use super::catalog::Catalog;
use super::decode::{Bundle, Decoder};
use crate::archive::members::{Members, Position};
use crate::archive::pipeline::{Feed, Pipeline};
use crate::error::{Error, Result};
use crate::format::stook::MAX_ENTRIES;
use crate::format::stook::frame::Kind;
use crate::format::stook::table::Entry;
use crate::member::{Body, Member, Receiver};
use crate::name;

pub fn position(record: usize, entry: usize) -> Position {
    record as u64 * MAX_ENTRIES as u64 + entry as u64
}

/// Follows the pieces of one file through the entries after its first.
pub struct Pieces {
    pub member: Member,
    next: u64,
}

impl Pieces {
    /// Starts before the first piece, with a size of 0.
    pub fn new(first: &Entry) -> Pieces {
        Pieces { member: Member { size: 0, ..first.member.clone() }, next: 0 }
    }

    /// If `entry` is the next piece, adds it to the size and returns where its bytes go.
    pub fn add(&mut self, entry: &Entry) -> Option<u64> {
        let is_next = entry.piece.number == self.next && entry.member.name == self.member.name;
        let offset = self.member.size.checked_add(entry.piece.hole).filter(|_| is_next)?;
        self.member.size = i64::try_from(offset.checked_add(entry.member.size)?).ok()? as u64;
        self.next += 1;
        Some(offset)
    }
}

pub fn missing_piece() -> Error {
    Error::damaged("a piece of it is missing")
}

pub struct Listing<'a> {
    catalog: &'a Catalog,
    threads: usize,
    /// For each name after the first segment: its last record, and whether it is a directory.
    latest: HashMap<u128, (u32, bool)>,
}

impl<'a> Listing<'a> {
    /// A listing in which nothing counts as replaced.
    pub fn of_all_versions(catalog: &'a Catalog, threads: usize) -> Listing<'a> {
        Listing { catalog, threads, latest: HashMap::new() }
    }

    pub fn new(catalog: &'a Catalog, threads: usize) -> Result<Listing<'a>> {
        let mut listing = Listing::of_all_versions(catalog, threads);
        let first_later = catalog.segments.first().map_or(0, |segment| segment.records.end);
        for (record, entries) in tables(catalog, first_later..catalog.records.len()) {
            for Entry { member, .. } in entries?.iter().filter(|entry| entry.piece.number == 0) {
                listing.latest.insert(
                    name::key(&member.name),
                    (record as u32, member.body == Body::Directory),
                );
            }
        }
        Ok(listing)
    }

    /// Queues the entries of the members at `positions`, one job for each visit to a bundle.
    fn plan(
        &self,
        positions: &[Position],
        feed: &mut Feed<'_, (Bundle, Vec<usize>)>,
    ) -> Result<()> {
        let mut job: Option<(Bundle, Vec<usize>)> = None;
        for &position in positions {
            let (mut record, mut index) =
                ((position / MAX_ENTRIES as u64) as usize, position as usize % MAX_ENTRIES);
            while record < self.catalog.records.len() {
                let has_moved = |(bundle, indexes): &mut (Bundle, Vec<usize>)| {
                    bundle.record != record || indexes.last().is_some_and(|&last| last >= index)
                };
                job.take_if(has_moved).map(|job| feed.submit(job)).transpose()?;
                let (bundle, indexes) = match &mut job {
                    Some(job) => job,
                    none => none.insert((self.catalog.bundle(record)?, Vec::new())),
                };
                let Some(entry) = bundle.table.entries.get(index) else {
                    (record, index) = (record + 1, 0);
                    continue;
                };
                indexes.push(index);
                if !entry.piece.has_next {
                    break;
                }
                index += 1;
            }
        }
        job.map_or(Ok(()), |job| feed.submit(job))
    }
}

fn tables(
    catalog: &Catalog,
    records: Range<usize>,
) -> impl Iterator<Item = (usize, Result<Vec<Entry>>)> {
    let bundles = records.filter(|&record| catalog.records[record].head.kind == Kind::BUNDLE);
    bundles.map(|record| (record, catalog.records[record].table().map(|table| table.entries)))
}

impl Members for Listing<'_> {
    /// A file with a piece missing has the size of those before it.
    fn each(&self, visit: &mut dyn FnMut(Position, Member) -> Result<()>) -> Result<()> {
        let mut open: Option<(Position, Pieces)> = None;
        for (record, entries) in tables(self.catalog, 0..self.catalog.records.len()) {
            for (index, entry) in entries?.into_iter().enumerate() {
                if entry.piece.number == 0 {
                    open.take().map(|(at, pieces)| visit(at, pieces.member)).transpose()?;
                    if entry.piece == Default::default() {
                        visit(position(record, index), entry.member)?;
                        continue;
                    }
                    open = Some((position(record, index), Pieces::new(&entry)));
                }
                open.iter_mut().for_each(|(_, pieces)| _ = pieces.add(&entry));
            }
        }
        open.map_or(Ok(()), |(at, pieces)| visit(at, pieces.member))
    }

    fn send(&self, positions: &[Position], receiver: &mut dyn Receiver) -> Result<()> {
        let mut open: Option<Pieces> = None;
        Pipeline::new(self.threads, || Ok(Decoder::default()))?.run(
            |feed| self.plan(positions, feed),
            |decoder, (bundle, indexes): (Bundle, Vec<usize>)| {
                let mut decoded = Vec::new();
                decoder.decode(
                    &bundle,
                    |index| indexes.binary_search(&index).is_ok(),
                    |index, contents| {
                        decoded.push((
                            bundle.table.entries[index].clone(),
                            contents.map(<[u8]>::to_vec),
                        ));
                        Ok(())
                    },
                )?;
                Ok(decoded)
            },
            |decoded| {
                decoded.into_iter().try_for_each(|(entry, contents)| {
                    let pieces = match &mut open {
                        Some(pieces) => pieces,
                        none => {
                            receiver.begin(entry.member.clone())?;
                            none.insert(Pieces::new(&entry))
                        }
                    };
                    let contents = pieces.add(&entry).ok_or_else(missing_piece).and(contents);
                    let contents =
                        contents.map_err(|error| error.in_member(&pieces.member.name))?;
                    receiver.hole(entry.piece.hole)?;
                    receiver.data(&contents)?;
                    open.take_if(|_| !entry.piece.has_next).map_or(Ok(()), |_| receiver.end())
                })
            },
        )?;
        open.map_or(Ok(()), |pieces| Err(missing_piece().in_member(&pieces.member.name)))
    }

    /// A member also goes when something other than a directory has taken a name above it.
    fn is_replaced(&self, position: Position, name: &[u8]) -> bool {
        let record = (position / MAX_ENTRIES as u64) as u32;
        let later = |name| self.latest.get(&name::key(name)).filter(|(latest, _)| *latest > record);
        !self.latest.is_empty()
            && (later(name).is_some()
                || name::ancestors(name).filter_map(later).any(|(_, is_dir)| !is_dir))
    }
}
