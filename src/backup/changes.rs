//! The one walk of an update. It finds how a tree differs from an archive, and what it finds is what
//! is written.
//!
//! A file has changed if its metadata has. It has not if its stamp is the one that the archive has. Any
//! other is read, and compared by its hashes.

use std::collections::HashSet;

use super::compare::{Candidate, compare};
use super::stored::StoredContents;
use crate::error::{Remedy, Result};
use crate::model::{Body, Member, Position, Snapshot, Stamp, name};
use crate::run::{Reporter, Severity};
use crate::sys::{FileId, FileKind};
use crate::tree::{AbsenceTest, FoundMember, MemberSource, Tree};

/// Up to this many names wait until the files among them have been compared.
const MAX_WAITING: usize = 16_384;

pub struct Changes<'a> {
    tree: &'a Tree,
    /// What is to be stored, in the order of the walk.
    changed: Vec<FoundMember>,
    /// Whether any of that calls for a new version.
    has_news: bool,
    /// For each stored member, whether the tree has its name, and whether that is unchanged.
    is_found: Vec<bool>,
    is_unchanged: Vec<bool>,
    /// The new stamps of stored members.
    pub stamps: Vec<(Position, Stamp)>,
}

/// What the walk has made of a name, before any file is read.
enum Verdict {
    Changed,
    /// It has the metadata of the member at this position. Its contents and attributes will decide.
    Compare(Position),
    /// It is still a hard link to the same file, so it is stored only if its original is.
    SameLink(Position),
}

struct Waiting {
    found: FoundMember,
    verdict: Verdict,
    /// It is the directory that holds the archive. Writing that gives it a new time, which alone calls
    /// for no version, but is part of any.
    holds_archive: bool,
}

impl<'a> Changes<'a> {
    /// Walks `tree`. Unless it `trusts_stamps`, every file is read.
    pub fn find(
        tree: &'a Tree,
        stored: &mut StoredContents<'_>,
        trusts_stamps: bool,
        archive_directory: Option<FileId>,
        reporter: &Reporter,
    ) -> Result<Changes<'a>> {
        let snapshot = stored.snapshot;
        let count = snapshot.all().len();
        let stamps = if trusts_stamps { stored.load_stamps()? } else { Vec::new() };
        let mut changes = Changes {
            tree,
            changed: Vec::new(),
            has_news: false,
            is_found: vec![false; count],
            is_unchanged: vec![false; count],
            stamps: Vec::new(),
        };
        let mut matcher = Matcher { snapshot, is_claimed: vec![false; count] };
        let mut waiting = Vec::new();
        let mut changed_originals = HashSet::new();
        tree.take_each(reporter, &mut |found| {
            let position = snapshot.find(&found.member.name);
            if let Some(position) = position {
                changes.is_found[position as usize] = true;
            }
            let holds_archive = Some(found.source.status.id) == archive_directory;
            let is_alike =
                |&position: &Position| matcher.matches(&found.member, position, holds_archive);
            let has_stamp = |position| {
                found.source.stamp.is_some()
                    && stamps.get(position as usize) == Some(&found.source.stamp)
            };
            let verdict = match position.filter(is_alike) {
                None => Verdict::Changed,
                Some(position) if found.member.body.is_reference() => Verdict::SameLink(position),
                Some(position) if has_stamp(position) && !holds_archive => {
                    changes.is_unchanged[position as usize] = true;
                    return Ok(false);
                }
                Some(position) => Verdict::Compare(position),
            };
            waiting.push(Waiting { found, verdict, holds_archive });
            if waiting.len() == MAX_WAITING {
                changes.settle(&mut waiting, stored, &mut changed_originals)?;
            }
            Ok(true)
        })?;
        changes.settle(&mut waiting, stored, &mut changed_originals)?;
        Ok(changes)
    }

    /// Whether nothing has been found that calls for a new version.
    pub fn is_empty(&self) -> bool {
        !self.has_news
    }

    /// Whether the tree has a stored member just as it was, so that it is not stored again.
    pub fn is_unchanged(&self, position: Position) -> bool {
        self.is_unchanged[position as usize]
    }

    /// The names that have left the inputs, each before its directory.
    pub fn deleted(&self, snapshot: &Snapshot) -> Result<Vec<Vec<u8>>> {
        let mut test = AbsenceTest::new(self.tree)?;
        let unfound = snapshot.current().filter(|&position| !self.is_found[position as usize]);
        let names = unfound.map(|position| name::plain(&snapshot.name(position)));
        let mut deleted: Vec<_> = names.filter(|name| test.is_absent(name)).collect();
        deleted.reverse();
        Ok(deleted)
    }

    /// Compares the files among `waiting`, and keeps all that has changed.
    fn settle(
        &mut self,
        waiting: &mut Vec<Waiting>,
        stored: &mut StoredContents<'_>,
        changed_originals: &mut HashSet<u128>,
    ) -> Result<()> {
        let candidate = |waiting: &Waiting| match waiting.verdict {
            Verdict::Compare(position) => {
                Some(Candidate { found: waiting.found.clone(), position, is_same: false })
            }
            _ => None,
        };
        let mut candidates: Vec<Candidate> = waiting.iter().filter_map(candidate).collect();
        compare(self.tree, stored, &mut candidates)?;
        let mut candidates = candidates.into_iter();
        for Waiting { found, verdict, holds_archive } in waiting.drain(..) {
            let unchanged = match verdict {
                Verdict::Changed => None,
                Verdict::Compare(position) => {
                    candidates.next().filter(|compared| compared.is_same).map(|compared| {
                        self.stamps
                            .extend(compared.found.source.stamp.map(|stamp| (position, stamp)));
                        position
                    })
                }
                // A hard link must follow its original to the new version.
                Verdict::SameLink(position) => {
                    let original = found.member.refers_to().map(name::key);
                    original.is_none_or(|key| !changed_originals.contains(&key)).then_some(position)
                }
            };
            match unchanged {
                Some(position) => self.is_unchanged[position as usize] = true,
                None => self.has_news = true,
            }
            if unchanged.is_none() || holds_archive {
                changed_originals.extend(found.is_linked.then(|| name::key(&found.member.name)));
                self.changed.push(found);
            }
        }
        Ok(())
    }
}

impl MemberSource for Changes<'_> {
    fn tree(&self) -> &Tree {
        self.tree
    }

    fn look_at_each(&self, visit: &mut dyn FnMut(&FoundMember) -> Result<()>) -> Result<()> {
        self.changed.iter().try_for_each(visit)
    }

    fn take_each(
        &self,
        reporter: &Reporter,
        visit: &mut dyn FnMut(FoundMember) -> Result<bool>,
    ) -> Result<()> {
        let mut reader = self.tree.reader(reporter)?;
        for mut found in self.changed.iter().cloned() {
            if found.member.body == Body::File {
                reader.look_again(&mut found.member, &mut found.source);
            }
            visit(found)?;
        }
        Ok(())
    }
}

/// Names each input that was a directory, and is now something that hides all that it held.
pub fn report_lost_directories(
    tree: &Tree,
    snapshot: &Snapshot,
    reporter: &Reporter,
) -> Result<()> {
    for (input, status) in tree.present_inputs()? {
        let kind = match status.kind {
            FileKind::Directory | FileKind::Socket => continue,
            FileKind::Symlink => "a symbolic link, which is not followed",
            _ => "a file",
        };
        let input = name::bytes(input);
        if let count @ 1.. = snapshot.count_beneath(&name::for_storing(input)) {
            let message = format_args!(
                "was a directory, and is now {kind}; members beneath it that count as deleted: {count}"
            );
            let remedy = (status.kind == FileKind::Symlink).then_some(Remedy::FollowLinks);
            reporter.notice_with_remedy(Severity::Note, input, message, remedy);
        }
    }
    Ok(())
}

/// Tells whether members are as they were stored, as far as that is known without opening them.
struct Matcher<'a> {
    snapshot: &'a Snapshot,
    /// The stored files that a file on disk has been matched with. A second file that matches one of
    /// them means that a hard link has been broken.
    is_claimed: Vec<bool>,
}

impl Matcher<'_> {
    fn matches(&mut self, found: &Member, position: Position, ignores_time: bool) -> bool {
        let snapshot = self.snapshot;
        let Some((inode, old)) = snapshot.inode(position).zip(snapshot.standalone(position)) else {
            return false;
        };
        if let Body::HardLink(first) = &found.body {
            return snapshot.find(first).and_then(|first| snapshot.inode(first)) == Some(inode);
        }
        let traits = |member: &Member| (member.size, member.meta.mode, member.uid(), member.gid());
        let is_same = old.body == found.body
            && traits(&old) == traits(found)
            && (ignores_time || old.meta.modified == found.meta.modified);
        is_same && !std::mem::replace(&mut self.is_claimed[inode as usize], true)
    }
}
