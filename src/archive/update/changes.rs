//! Works out how a tree differs from an archive, before `add` writes anything.
//!
//! Most files are settled by their metadata. One is read only if that is the same but its change time
//! is new, or if the archive has contents of its size that it might be a copy of.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::fingerprint::{FileHasher, HashedFile, MetadataMatch, StoredFingerprints};
use crate::archive::CreateOptions;
use crate::archive::write::MemberFilter;
use crate::error::{Error, Result};
use crate::model::{Body, Member, Original, Position, Snapshot, Source, Time, name};
use crate::run::Reporter;
use crate::sys::Status;
use crate::tree::{FoundMember, Tree};

/// The clock that stamps files may be this many nanoseconds behind.
const CLOCK_LAG: u32 = 20_000_000;

/// A file system with no fractions of a second may round down by this many seconds.
const COARSE_STEP: i64 = 2;

#[derive(Default)]
pub struct Changes {
    stored: Snapshot,
    /// For each stored member, whether the tree has the same.
    is_unchanged: Vec<bool>,
    /// The files whose contents the archive holds, by their names' keys: how each looked, and where.
    copies: HashMap<u128, (Status, Position)>,
    /// The stored directory that holds the archive. It is part of any new version.
    archive_directory: Option<Position>,
    /// How many of the names that were found need adding, or at least a message.
    pending: u64,
    /// The names that have left the inputs, each before its directory.
    pub deleted: Vec<Vec<u8>>,
    /// The stored members that were to be compared with, and why they could not be read.
    pub unreadable: Vec<(Vec<u8>, Error)>,
}

impl Changes {
    /// `checked` is when the archive was last known to match the tree, if that is known.
    pub fn find(
        tree: &Tree,
        source: Arc<dyn Source>,
        options: &CreateOptions,
        checked: Option<Time>,
        keep: impl MemberFilter,
    ) -> Result<Changes> {
        let mut changes = Changes::default();
        source.replay(&mut changes.stored)?;
        changes.is_unchanged = vec![false; changes.stored.all().len()];
        let mut is_found = changes.is_unchanged.clone();
        let candidates = changes.walk(tree, options, checked, keep, &mut is_found)?;
        changes.compare(candidates, source, options)?;
        if let Some(position) = changes.archive_directory {
            changes.is_unchanged[position as usize] = false;
        }
        if options.sync {
            let (stored, mut is_absent) = (&changes.stored, tree.absence()?);
            let unfound = stored.current().filter(|&position| !is_found[position as usize]);
            let names = unfound.map(|position| name::plain(&stored.name(position)));
            changes.deleted = names.filter(|name| is_absent(name)).collect();
            changes.deleted.reverse();
        }
        Ok(changes)
    }

    pub fn is_empty(&self) -> bool {
        self.pending == 0 && self.deleted.is_empty()
    }

    /// Keeps what needs adding, and makes copies of what the archive holds.
    pub fn filter(&self, mut keep: impl MemberFilter) -> impl MemberFilter {
        let mut added = HashSet::new();
        move |found: &mut FoundMember| {
            let (member, key) = (&found.member, name::key(&found.member.name));
            // A hard link must follow its original to the new version.
            let follows = member.refers_to().is_some_and(|first| added.contains(&name::key(first)));
            let is_same = |position: Position| self.is_unchanged[position as usize];
            if (self.stored.find(&member.name).is_some_and(is_same) && !follows) || !keep(found) {
                return false;
            }
            added.extend(found.is_linked.then_some(key));
            if let (Some(&(status, position)), Body::File) =
                (self.copies.get(&key), &found.member.body)
                && crate::tree::is_unchanged(&status, &found.source.status)
            {
                found.member.body = Body::Copy(Original::Back(self.stored.all().end - position));
            }
            true
        }
    }

    /// Settles what it can by metadata, and has the workers open the rest.
    fn walk(
        &mut self,
        tree: &Tree,
        options: &CreateOptions,
        checked: Option<Time>,
        mut keep: impl MemberFilter,
        is_found: &mut [bool],
    ) -> Result<Vec<HashedFile>> {
        let (stored, quiet) = (&self.stored, Reporter::default());
        let mut hasher = FileHasher::new(tree.reader(&quiet)?, options.threads)?;
        let mut matcher = Matcher { stored, claimed: HashSet::new() };
        let mut clock = ChangeClock::default();
        let stored_sizes = LazyCell::new(|| {
            stored.all().map(|position| stored.size(position)).collect::<HashSet<_>>()
        });
        tree.walk_to_read(&quiet, &mut |mut found| {
            let (position, changed) = (stored.find(&found.member.name), clock.change_time(&found));
            if let Some(position) = position {
                is_found[position as usize] = true;
            }
            if !keep(&mut found) {
                return Ok(false);
            }
            // Replacing the archive gives its directory a new time, which alone makes no version.
            if let Some(position) =
                position.filter(|_| Some(found.source.status.id) == tree.archive_directory)
            {
                found.member.meta.modified = stored.member(position).meta.modified;
                self.archive_directory = Some(position);
            }
            let Member { size, ref body, .. } = found.member;
            let mut metadata_match = None;
            if let Some(position) = position.filter(|_| options.update)
                && let Some(inode) = matcher.matching_inode(&found.member, position)
            {
                let last_read = checked.max(stored.read_time(inode));
                if body.is_reference() || last_read.is_some_and(|last_read| changed < last_read) {
                    self.is_unchanged[position as usize] = true;
                    return Ok(false);
                }
                let xattrs = (!options.no_xattrs).then(|| stored.member(inode).meta.xattrs);
                metadata_match = Some(MetadataMatch { position, xattrs });
            }
            self.pending += 1;
            let is_opened = metadata_match.is_some()
                || (options.dedup && size > 0 && stored_sizes.contains(&size));
            if is_opened {
                hasher.push(found, metadata_match)?;
            }
            Ok(is_opened)
        })?;
        let candidates = hasher.finish()?;
        self.pending += quiet.summary().skipped;
        Ok(candidates)
    }

    /// Compares each candidate with its metadata match, and then with all stored contents of its size.
    fn compare(
        &mut self,
        mut candidates: Vec<HashedFile>,
        source: Arc<dyn Source>,
        options: &CreateOptions,
    ) -> Result<()> {
        let (snapshot, threads) = (&self.stored, options.threads);
        let mut stored = StoredFingerprints { source, snapshot, threads, known: HashMap::new() };
        stored.take(
            candidates.iter().filter_map(|file| snapshot.contents(file.metadata_match?)).collect(),
        )?;
        candidates.retain(|file| {
            let is_same = |&metadata_match: &Position| match snapshot.contents(metadata_match) {
                Some(contents) => {
                    file.fingerprint.is_some_and(|ours| stored.get(contents) == Some(ours))
                }
                None => true,
            };
            let Some(metadata_match) = file.metadata_match.filter(is_same) else { return true };
            self.is_unchanged[metadata_match as usize] = true;
            self.pending -= 1;
            false
        });
        candidates
            .retain(|file| options.dedup && file.status.size > 0 && file.fingerprint.is_some());

        let sizes: HashSet<u64> = candidates.iter().map(|file| file.status.size).collect();
        let has_size = |&position: &Position| {
            *snapshot.body(position) == Body::File && sizes.contains(&snapshot.size(position))
        };
        let originals: Vec<_> = snapshot.all().filter(has_size).collect();
        stored.take(originals.clone())?;
        // Of several with the same contents, the latest is the likeliest to be extracted as well.
        let by_contents: HashMap<_, _> =
            originals.into_iter().filter_map(|at| Some((stored.get(at)?, at))).collect();
        let copy = |file: HashedFile| {
            Some((file.key, (file.status, *by_contents.get(&file.fingerprint?)?)))
        };
        self.copies = candidates.into_iter().filter_map(copy).collect();
        let failures = stored.known.into_iter().filter_map(|(at, known)| Some((at, known.err()?)));
        self.unreadable = failures.map(|(at, why)| (snapshot.name(at), why)).collect();
        self.unreadable.sort_by(|a, b| a.0.cmp(&b.0));
        Ok(())
    }
}

/// Tells whether members are as they were stored, as far as that is known without opening them.
struct Matcher<'a> {
    stored: &'a Snapshot,
    /// The stored files that one on disk has been matched with. Another is no longer linked to that.
    claimed: HashSet<Position>,
}

impl Matcher<'_> {
    /// The stored file that the member at `position` is a name of, if that matches.
    fn matching_inode(&mut self, found: &Member, position: Position) -> Option<Position> {
        let stored = self.stored;
        let (inode, old) = (stored.inode(position)?, stored.standalone(position)?);
        if let Body::HardLink(first) = &found.body {
            return stored.inode(stored.find(first)?).filter(|&first| first == inode);
        }
        let traits = |member: &Member| {
            (member.size, member.meta.modified, member.meta.mode, member.uid(), member.gid())
        };
        let is_same = old.body == found.body && traits(&old) == traits(found);
        (is_same && self.claimed.insert(inode)).then_some(inode)
    }
}

/// Follows a walk, to know the latest time at which each name can have got other contents.
#[derive(Default)]
struct ChangeClock {
    /// The directories above that may have been moved here: each name with its slash, and the time.
    moved: Vec<(Vec<u8>, Time)>,
}

impl ChangeClock {
    fn change_time(&mut self, FoundMember { member, source, .. }: &FoundMember) -> Time {
        while self.moved.pop_if(|(above, _)| !member.name.starts_with(above)).is_some() {}
        let latest = match source.status.changed {
            Time { seconds, nanos: 0 } => {
                Time { seconds: seconds.saturating_add(COARSE_STEP), nanos: 0 }
            }
            time => time.plus_nanos(CLOCK_LAG),
        };
        let latest = self.moved.last().map_or(latest, |&(_, above)| above.max(latest));
        // A new name in a directory sets both its times. A move sets only one, and none in it.
        if member.body == Body::Directory && member.meta.modified != Some(source.status.changed) {
            self.moved.push((member.name_with_slash(), latest));
        }
        latest
    }
}
