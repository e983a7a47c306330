//! Works out how a tree differs from an archive, before `add` writes anything.
//!
//! A file has changed if its metadata has. It has not if its stamp is the one that the archive has. Any
//! other is read, and compared by its hashes.

use std::collections::HashSet;
use std::sync::Arc;

use super::compare::{Candidate, compare};
use crate::archive::CreateOptions;
use crate::archive::dedup::StoredContents;
use crate::archive::write::{Addition, Ledger, MemberFilter};
use crate::error::Result;
use crate::format::stook::StookSource;
use crate::model::{Body, Member, Position, Snapshot, Stamp, name};
use crate::run::{Remedy, Reporter, Severity};
use crate::sys::FileKind;
use crate::tree::{FoundMember, Tree};

/// This many files wait to be compared together.
const CANDIDATES: usize = 16_384;
/// A stamp that no file has, which takes the place of one that must not be trusted any more.
const REVOKED: Stamp = Stamp::MIN;

pub struct Changes<'a> {
    stored: StoredContents<'a>,
    options: &'a CreateOptions,
    /// For each stored member, whether the tree has the same.
    is_unchanged: Vec<bool>,
    /// The new stamps of stored members.
    stamps: Vec<(Position, Stamp)>,
    /// How many of the names that were found need adding, or at least a message.
    pending: u64,
    /// The names that have left the inputs, each before its directory.
    pub deleted: Vec<Vec<u8>>,
}

impl<'a> Changes<'a> {
    pub fn find(
        tree: &Tree,
        (source, snapshot): (Arc<StookSource>, &'a Snapshot),
        options: &'a CreateOptions,
        keep: impl MemberFilter,
    ) -> Result<Changes<'a>> {
        let stored = StoredContents::new(source, snapshot, options.threads);
        let is_unchanged = vec![false; snapshot.all().len()];
        let mut changes = Changes {
            stored,
            options,
            is_unchanged,
            stamps: Vec::new(),
            pending: 0,
            deleted: Vec::new(),
        };
        if options.reread {
            changes.stored.load_hashes()?;
            changes.stored.check_all()?;
        }
        if options.update {
            let is_found = changes.walk(tree, keep)?;
            if options.sync {
                let mut is_absent = tree.absence()?;
                let unfound = snapshot.current().filter(|&position| !is_found[position as usize]);
                let names = unfound.map(|position| name::plain(&snapshot.name(position)));
                changes.deleted = names.filter(|name| is_absent(name)).collect();
                changes.deleted.reverse();
            }
        }
        if options.dedup && !changes.is_empty() {
            changes.stored.hash(snapshot.all())?;
        }
        Ok(changes)
    }

    /// Whether there is no call for a new version.
    pub fn is_empty(&self) -> bool {
        self.options.update
            && self.pending == 0
            && self.deleted.is_empty()
            && self.options.shard.is_none()
    }

    /// Names the current members that have been found to be damaged, and has them stored again.
    pub fn heal(&mut self, archive: &[u8], reporter: &Reporter) {
        let snapshot = self.stored.snapshot;
        let may_be_hurt = self.stored.index.has_damage();
        for position in
            snapshot.current().filter(|&position| may_be_hurt && self.stored.is_hurt(position))
        {
            let message = "what the archive has of it is damaged; if it is among the inputs, it is stored again";
            reporter.notice(Severity::Skipped, &snapshot.name(position), message);
            self.is_unchanged[position as usize] = false;
            self.stamps.push((position, REVOKED));
        }
        if self.stored.damaged_frames > 0 {
            let message = "some of its stamps or hashes are damaged, so more has been read";
            reporter.notice_with_remedy(Severity::Note, archive, message, Some(Remedy::Repair));
        }
    }

    /// Names each input that was a directory, and is now something that hides all that it held.
    pub fn report_lost_directories(&self, tree: &Tree, reporter: &Reporter) -> Result<()> {
        for (input, status) in tree.present_inputs()? {
            let kind = match status.kind {
                FileKind::Directory | FileKind::Socket => continue,
                FileKind::Symlink => "a symbolic link, which is not followed",
                _ => "a file",
            };
            let input = name::bytes(input);
            if let count @ 1.. = self.stored.snapshot.count_beneath(&name::for_storing(input)) {
                let message = format_args!(
                    "was a directory, and is now {kind}; members beneath it that count as deleted: {count}"
                );
                let remedy = (status.kind == FileKind::Symlink).then_some(Remedy::FollowLinks);
                reporter.notice_with_remedy(Severity::Note, input, message, remedy);
            }
        }
        Ok(())
    }

    /// What the writer needs, and a filter that keeps the members that need adding.
    pub fn into_addition(self, mut keep: impl MemberFilter) -> (Addition, impl MemberFilter) {
        let (snapshot, is_unchanged) = (self.stored.snapshot, Arc::new(self.is_unchanged));
        let ledger = Ledger { stamps: self.stamps, ..Ledger::after(snapshot, self.stored.index) };
        let mut added = HashSet::new();
        let filter = move |found: &mut FoundMember| {
            // A hard link must follow its original to the new version.
            let follows =
                found.member.refers_to().is_some_and(|first| added.contains(&name::key(first)));
            let is_same = snapshot
                .find(&found.member.name)
                .is_some_and(|position| is_unchanged[position as usize]);
            if (is_same && !follows) || !keep(found) {
                return false;
            }
            added.extend(found.is_linked.then(|| name::key(&found.member.name)));
            true
        };
        (Addition { ledger, deleted: self.deleted }, filter)
    }

    /// Finds what is unchanged. Returns, for each stored member, whether the tree has its name.
    fn walk(&mut self, tree: &Tree, mut keep: impl MemberFilter) -> Result<Vec<bool>> {
        let (snapshot, quiet) = (self.stored.snapshot, Reporter::default());
        let stamps = if self.options.reread { Vec::new() } else { self.stored.load_stamps()? };
        let mut matcher = Matcher { snapshot, is_claimed: vec![false; snapshot.all().len()] };
        let (mut is_found, mut candidates) = (matcher.is_claimed.clone(), Vec::new());
        let mut archive_directory = None;
        tree.walk_to_read(&quiet, &mut |mut found| {
            let position = snapshot.find(&found.member.name);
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
                found.member.meta.modified = snapshot.member(position).meta.modified;
                archive_directory = Some(position);
            }
            let Some(position) =
                position.filter(|&position| matcher.matches(&found.member, position))
            else {
                self.pending += 1;
                return Ok(false);
            };
            let stamp = found.source.stamp;
            if found.member.body.is_reference()
                || (stamp.is_some() && stamps.get(position as usize) == Some(&stamp))
            {
                self.is_unchanged[position as usize] = true;
                return Ok(false);
            }
            candidates.push(Candidate { found, position, is_same: false });
            if candidates.len() == CANDIDATES {
                self.settle(tree, &mut candidates)?;
            }
            Ok(true)
        })?;
        self.settle(tree, &mut candidates)?;
        self.pending += quiet.summary().skipped;
        if let Some(position) = archive_directory {
            // It is part of any new version.
            self.is_unchanged[position as usize] = false;
        }
        Ok(is_found)
    }

    fn settle(&mut self, tree: &Tree, candidates: &mut Vec<Candidate>) -> Result<()> {
        compare(tree, &mut self.stored, candidates, self.options.threads)?;
        for Candidate { found, position, is_same } in candidates.drain(..) {
            self.is_unchanged[position as usize] = is_same;
            self.pending += u64::from(!is_same);
            self.stamps
                .extend(found.source.stamp.filter(|_| is_same).map(|stamp| (position, stamp)));
        }
        Ok(())
    }
}

/// Tells whether members are as they were stored, as far as that is known without opening them.
struct Matcher<'a> {
    snapshot: &'a Snapshot,
    /// The stored files that one on disk has been matched with. Another is no longer linked to that.
    is_claimed: Vec<bool>,
}

impl Matcher<'_> {
    fn matches(&mut self, found: &Member, position: Position) -> bool {
        let snapshot = self.snapshot;
        let Some((inode, old)) = snapshot.inode(position).zip(snapshot.standalone(position)) else {
            return false;
        };
        if let Body::HardLink(first) = &found.body {
            return snapshot.find(first).and_then(|first| snapshot.inode(first)) == Some(inode);
        }
        let traits = |member: &Member| {
            (member.size, member.meta.modified, member.meta.mode, member.uid(), member.gid())
        };
        let is_same = old.body == found.body && traits(&old) == traits(found);
        is_same && !std::mem::replace(&mut self.is_claimed[inode as usize], true)
    }
}
