//! Gives each member its place in the destination, for both ways of extracting.

use std::sync::Arc;

use super::Restoring;
use super::links::Links;
use crate::archive::read::{NO_ORIGINAL, OpenArchive};
use crate::error::Result;
use crate::model::{Body, Member, Position, Snapshot, name};
use crate::tree::{NewFile, RestoreWorker, Restorer, Twins};

/// Extra facts about a member that only an extraction in one pass needs.
#[derive(Clone, Copy, Default)]
pub struct Placement {
    /// The member replaces an earlier version that has been restored.
    pub overwrites: bool,
    /// The member is a file that may have references, and so is made last.
    pub waits: bool,
}

pub struct Placer<'a> {
    pub archive: &'a OpenArchive,
    pub restorer: Arc<Restorer>,
    /// This thread's own worker, which makes everything but regular files.
    pub worker: RestoreWorker,
    pub links: Links,
    /// Every member before this one has been finished by the workers.
    pub finished_before: Position,
    /// Detects names that the file system treats as the same. It is needed only when existing files
    /// are replaced or silently kept. Otherwise it is `None`, since the second name is reported as
    /// already existing.
    pub twins: Option<Twins>,
    /// How many leading parts are dropped from each name. Unless it is 0, several members may be
    /// stripped to one name, so their order matters.
    pub strip_components: usize,
}

impl Placer<'_> {
    /// Claims a member's name. For a regular file whose contents are to be loaded now, returns the
    /// file to write them to. Any other member is made, deferred or skipped here.
    pub fn begin(
        &mut self,
        transfer: &mut Restoring<'_>,
        snapshot: &Snapshot,
        position: Position,
        member: &Member,
        placement: Placement,
    ) -> Result<Option<NewFile>> {
        if self.restorer.is_claimed(&member.name) {
            self.finish_earlier(transfer, snapshot, position)?;
        }
        let Some(mut target) = self.restorer.admit(&member.name, position) else { return Ok(None) };
        if self.collides_with_earlier_name(transfer, snapshot, position, member)? {
            return Ok(None);
        }
        target.replace |= placement.overwrites;
        match member.body {
            Body::File if placement.waits => self.links.defer(target),
            Body::File if snapshot.has_broken_reference(position) => {
                self.archive.reporter.skip(&member.name, NO_ORIGINAL)
            }
            Body::File => return Ok(Some(NewFile::new(target))),
            Body::Directory => self.worker.make_directory(&target, member)?,
            Body::Symlink(_) | Body::HardLink(_) | Body::Copy(_) => self.links.defer(target),
            _ => self.worker.make_special(&target, member)?,
        }
        Ok(None)
    }

    /// Finishes every member before `position`, and makes the links among them.
    pub fn finish_earlier(
        &mut self,
        transfer: &mut Restoring<'_>,
        snapshot: &Snapshot,
        position: Position,
    ) -> Result<()> {
        transfer.drain()?;
        self.finished_before = position;
        self.links.make_waiting(snapshot)
    }

    /// Whether an earlier member with a different spelling already occupies this member's place, as
    /// `README` does for `readme` where case is ignored. If so, this member is reported as skipped.
    fn collides_with_earlier_name(
        &mut self,
        transfer: &mut Restoring<'_>,
        snapshot: &Snapshot,
        position: Position,
        member: &Member,
    ) -> Result<bool> {
        let Some(twins) = &mut self.twins else { return Ok(false) };
        let plain = |stored: &[u8]| name::strip(stored, self.strip_components);
        let name = plain(&member.name);
        let earlier =
            twins.add(&name, position).into_iter().map(|at| (at, plain(&snapshot.name(at))));
        let mut earlier = Vec::from_iter(earlier);
        if earlier.iter().any(|(_, other)| *other == name) {
            twins.forget_last(&name);
        }
        // Two directories can share a name without loss.
        let are_directories =
            |at: Position| *snapshot.body(at) == Body::Directory && member.body == Body::Directory;
        earlier.retain(|(at, other)| *other != name && !are_directories(*at));
        if earlier.is_empty() {
            return Ok(false);
        }
        self.finish_earlier(transfer, snapshot, position)?;
        for (at, other) in &earlier {
            self.links.note_twins([(*at, other), (position, &name)]);
        }
        Ok(self.worker.collides_with_earlier_name(
            &name,
            &Vec::from_iter(earlier.into_iter().map(|(_, other)| other)),
        ))
    }
}
