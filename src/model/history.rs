//! What each version of an archive has brought and taken away, found by watching its snapshot.

use std::collections::HashSet;

use super::entry::Entry;
use super::member::Time;
use super::name_tree::NodeId;
use super::snapshot::{Position, Snapshot};
use super::source::{Ending, EntryListener, SegmentTime, Source};
use crate::error::Result;

/// How a version differs from the one before.
#[derive(Default)]
pub struct Version {
    pub time: Option<Time>,
    /// The members that have become current, in order.
    pub new: Vec<Position>,
    /// Those that have ceased to be, in order.
    pub gone: Vec<Position>,
}

#[derive(Default)]
pub struct History {
    /// As of the last version.
    pub snapshot: Snapshot,
    pub versions: Vec<Version>,
    /// The members of the last whole version, and where the next one's begin.
    current: Vec<Position>,
    next: Position,
    time: Option<Time>,
}

impl History {
    pub fn read(source: &dyn Source) -> Result<(History, Ending)> {
        let mut history = History::default();
        let ending = source.replay(&mut history)?;
        if history.versions.is_empty() {
            history.end_segment(None, true);
        }
        Ok((history, ending))
    }

    /// The members that are gone with none in their place.
    pub fn deleted(&self, version: &Version) -> Vec<Position> {
        let replaced = self.names(&version.new);
        let is_deleted = |&gone: &Position| !replaced.contains(&self.snapshot.node(gone));
        version.gone.iter().copied().filter(is_deleted).collect()
    }

    pub fn names(&self, members: &[Position]) -> HashSet<NodeId> {
        members.iter().map(|&member| self.snapshot.node(member)).collect()
    }
}

impl EntryListener for History {
    fn expect(&mut self, count: usize) {
        self.snapshot.expect(count);
    }

    fn start_segment(&mut self, follows_gap: bool) {
        self.snapshot.start_segment(follows_gap);
    }

    fn entry(&mut self, entry: &Entry) -> Result<()> {
        self.snapshot.entry(entry)
    }

    fn end_segment(&mut self, time: Option<SegmentTime>, ends_version: bool) {
        self.time = self.time.max(time.map(|time| time.time));
        if !ends_version {
            return;
        }
        let (snapshot, end) = (&self.snapshot, self.snapshot.all().end);
        let gone =
            self.current.extract_if(.., |&mut member| !snapshot.is_current(member)).collect();
        let new: Vec<_> = (self.next..end).filter(|&member| snapshot.is_current(member)).collect();
        self.current.extend(&new);
        self.next = end;
        self.versions.push(Version { time: self.time.take(), new, gone });
    }
}
