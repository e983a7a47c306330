//! Finds how a tree differs from an archive. An update walks the tree only here, and then writes
//! the changes that were found.
//!
//! A file whose metadata differs from its member's has changed. A file whose stamp matches the one
//! in the archive is unchanged. Any other file is read, and compared with the archive's hashes.

use std::collections::HashSet;

use super::compare::{Candidate, compare};
use super::stored::StoredContents;
use crate::error::{Remedy, Result};
use crate::model::{Body, Member, Position, Snapshot, Stamp, name};
use crate::run::{Reporter, Severity};
use crate::sys::{FileId, FileKind};
use crate::tree::{AbsenceTest, FoundMember, MemberSource, Tree};

/// The most names that are queued before the files among them are compared, in parallel.
const MAX_WAITING: usize = 16_384;

pub struct Changes<'a> {
    tree: &'a Tree,
    /// The members to store, in the order of the walk.
    changed: Vec<FoundMember>,
    /// Whether any of those members justifies a new version. See [`Waiting::holds_archive`].
    has_news: bool,
    /// For each stored member, by position: whether the walk found its name.
    is_found: Vec<bool>,
    /// For each stored member, by position: whether the walk found it unchanged.
    is_unchanged: Vec<bool>,
    /// New stamps for the stored members whose files were read and proved unchanged.
    pub stamps: Vec<(Position, Stamp)>,
}

/// What is known about a name from its metadata alone, before any file is read.
enum Verdict {
    Changed,
    /// The metadata matches the member at this position. The contents and the extended attributes
    /// must still be compared.
    Compare(Position),
    /// The name is still a hard link to the same file, so it is stored again only if its original
    /// is.
    SameLink(Position),
}

struct Waiting {
    found: FoundMember,
    verdict: Verdict,
    /// This is the directory that holds the archive. Writing the archive changes its time, so a new
    /// time alone does not justify a version. But the directory is stored in any version that is
    /// written.
    holds_archive: bool,
}

impl<'a> Changes<'a> {
    /// Walks `tree`, and compares it with `stored`. If `trusts_stamps` is false, every file is
    /// read.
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

    /// Whether the member at `position` is unchanged in the tree, and so is not stored again.
    pub fn is_unchanged(&self, position: Position) -> bool {
        self.is_unchanged[position as usize]
    }

    /// The names of the members that are no longer in the inputs. Each comes before the directory
    /// that held it.
    pub fn deleted(&self, snapshot: &Snapshot) -> Result<Vec<Vec<u8>>> {
        let mut test = AbsenceTest::new(self.tree)?;
        let unfound = snapshot.current().filter(|&position| !self.is_found[position as usize]);
        let names = unfound.map(|position| name::plain(&snapshot.name(position)));
        let mut deleted: Vec<_> = names.filter(|name| test.is_absent(name)).collect();
        deleted.reverse();
        Ok(deleted)
    }

    /// Empties `waiting`: compares the files that need it, and adds those that differ to `changed`.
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
                // If a hard link's original is stored again, the link must be too.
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

/// Reports each input that used to be a directory, and is now a file or a link. All the members
/// beneath it then count as deleted.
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

/// Compares what the walk finds with the stored members, by metadata alone and without opening
/// files.
struct Matcher<'a> {
    snapshot: &'a Snapshot,
    /// The stored files that a file on disk has been matched with. A second file that matches one
    /// of them means that a hard link has been broken.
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
