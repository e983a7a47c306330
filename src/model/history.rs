//! Which members each version of an archive has added and removed, found by watching a snapshot
//! while the entries are replayed.

use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::ops::RangeInclusive;

use super::entry::Entry;
use super::member::Time;
use super::name_tree::NodeId;
use super::snapshot::{Position, Snapshot};
use super::source::{Ending, EntryListener, Gap, Source};
use crate::error::Result;

/// How a version differs from the one before.
#[derive(Default)]
pub struct Version {
    pub time: Option<Time>,
    /// The members that have become current, in order.
    pub new: Vec<Position>,
    /// The members that are no longer current, because they were replaced, hidden or deleted, in
    /// order.
    pub gone: Vec<Position>,
}

#[derive(Default)]
pub struct History {
    /// The snapshot as of the last version.
    pub snapshot: Snapshot,
    pub versions: Vec<Version>,
    /// The position of the first member of the version that is being replayed.
    next: Position,
    /// The members of earlier versions that this version has replaced, hidden or deleted so far.
    gone: Vec<Position>,
    time: Option<Time>,
}

/// A set of version numbers, which displays as "versions 1, 3 to 5".
#[derive(Default)]
pub struct VersionNumbers(Vec<RangeInclusive<usize>>);

impl VersionNumbers {
    fn push(&mut self, versions: RangeInclusive<usize>) {
        let earlier = self.0.pop_if(|last| last.end() + 1 == *versions.start());
        self.0.push(*earlier.as_ref().unwrap_or(&versions).start()..=*versions.end());
    }

    /// The highest number, or 0 if there are none.
    pub fn last(&self) -> usize {
        self.0.last().map_or(0, |range| *range.end())
    }
}

impl FromIterator<usize> for VersionNumbers {
    /// The numbers must rise.
    fn from_iter<I: IntoIterator<Item = usize>>(numbers: I) -> VersionNumbers {
        let mut all = VersionNumbers::default();
        numbers.into_iter().for_each(|number| all.push(number..=number));
        all
    }
}

impl fmt::Display for VersionNumbers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spell = |range: &RangeInclusive<usize>| match (range.start(), range.end()) {
            (first, last) if first == last => first.to_string(),
            (first, last) => format!("{first} to {last}"),
        };
        let is_one = self.0.first().is_some_and(|first| *first.start() == self.last());
        let ranges: Vec<_> = self.0.iter().map(spell).collect();
        write!(f, "{} {}", if is_one { "version" } else { "versions" }, ranges.join(", "))
    }
}

impl Version {
    /// Combines consecutive versions into one. A member that both comes and goes within them is
    /// left out.
    pub fn fold(versions: &[Version]) -> Version {
        let mut new: Vec<_> = versions.iter().flat_map(|version| &version.new).copied().collect();
        let mut gone: Vec<_> = versions.iter().flat_map(|version| &version.gone).copied().collect();
        gone.sort_unstable();
        let passing: Vec<_> =
            new.extract_if(.., |member| gone.binary_search(member).is_ok()).collect();
        gone.retain(|member| passing.binary_search(member).is_err());
        Version { time: versions.last().and_then(|last| last.time), new, gone }
    }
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

    /// Each member that is current in any version, with the numbers of those versions, counted from
    /// 1.
    pub fn lifetimes(&self) -> impl Iterator<Item = (Position, RangeInclusive<usize>)> {
        let mut last = vec![self.versions.len(); self.snapshot.all().len()];
        for (earlier, version) in self.versions.iter().enumerate() {
            version.gone.iter().for_each(|&member| last[member as usize] = earlier);
        }
        let firsts = self.versions.iter().zip(1..);
        let firsts = firsts
            .flat_map(|(version, first)| version.new.iter().map(move |&member| (member, first)));
        firsts.map(move |(member, first)| (member, first..=last[member as usize]))
    }

    /// For each name, the versions in which it has a member that `is_chosen` accepts.
    pub fn lifetimes_by_name(
        &self,
        is_chosen: impl Fn(Position) -> bool,
    ) -> BTreeMap<Vec<u8>, VersionNumbers> {
        let mut names = BTreeMap::<_, VersionNumbers>::new();
        for (member, versions) in self.lifetimes().filter(|&(member, _)| is_chosen(member)) {
            names.entry(self.snapshot.name(member)).or_default().push(versions);
        }
        names
    }

    /// The members that `version` removes without adding a new member of the same name.
    pub fn deleted(&self, version: &Version) -> Vec<Position> {
        let mut replaced: Vec<_> = version.new.iter().map(|&new| self.snapshot.node(new)).collect();
        replaced.sort_unstable();
        let is_deleted =
            |&gone: &Position| replaced.binary_search(&self.snapshot.node(gone)).is_err();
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

    fn start_segment(&mut self, gap: Gap) {
        self.snapshot.start_segment(gap);
    }

    fn entry(&mut self, entry: &Entry) -> Result<()> {
        self.snapshot.entry(entry)?;
        self.gone.extend(self.snapshot.ended().iter().filter(|&&member| member < self.next));
        Ok(())
    }

    fn end_segment(&mut self, time: Option<Time>, ends_version: bool) {
        self.time = self.time.max(time);
        self.snapshot.end_segment(time, ends_version);
        if !ends_version {
            return;
        }
        let snapshot = &self.snapshot;
        let end = self.snapshot.all().end;
        let mut gone = std::mem::take(&mut self.gone);
        gone.sort_unstable();
        let new: Vec<_> = (self.next..end).filter(|&member| snapshot.is_current(member)).collect();
        self.next = end;
        self.versions.push(Version { time: self.time.take(), new, gone });
    }
}
