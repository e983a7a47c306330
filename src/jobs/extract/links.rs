//! The last part of an extraction: symbolic links, hard links, copies, and the files from a pipe
//! that have references.
//!
//! These wait until the files before them are finished. A hard link is made to whichever name of
//! its file was restored. If none was, the link is an *orphan*, and takes the contents from the
//! archive itself.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::Restoring;
use super::pipe::{PipeOriginals, restored_name};
use crate::archive::read::{NO_ORIGINAL, OpenArchive, lost_original};
use crate::error::{Cause, Result};
use crate::model::{Access, Body, LinkGroups, Position, Snapshot};
use crate::run::Reporter;
use crate::tree::{NewFile, RestoreWorker, Restorer, Target};

pub struct Links {
    restorer: Arc<Restorer>,
    worker: RestoreWorker,
    reporter: Reporter,
    /// The source of contents for copies, if the archive is on a pipe. `None` if it can be read
    /// again.
    pipe: Option<PipeOriginals>,
    /// Several members may be stripped to one name, so their order matters.
    names_may_clash: bool,
    /// For each member that has twins (names that the file system may treat as the same, such as
    /// `README` and `readme`): its name in the destination, and the twins' names.
    twins: HashMap<Position, (Vec<u8>, Vec<Vec<u8>>)>,
    waiting: Vec<Target>,
    orphans: Vec<Target>,
    /// The hard links that the file system has refused, which become separate files.
    unlinkable: HashSet<Position>,
    /// The names of each hard-linked file that may have been restored, for later links to point at.
    other_names: LinkGroups,
}

enum Outcome {
    Untried,
    /// The link was made, or else skipped with a message.
    Made,
    /// The file system refused the hard link.
    Refused,
}

/// Makes a link if it depends on no other link: a symbolic link, or a hard link to a file that has
/// been restored. Such links can be made in parallel.
fn make_if_independent(
    worker: &mut RestoreWorker,
    restorer: &Restorer,
    target: &Target,
    snapshot: &Snapshot,
) -> Result<Outcome> {
    let position = target.position;
    if !snapshot.is_current(position) || snapshot.is_beneath_link(position) {
        return Ok(Outcome::Untried);
    }
    let member = snapshot.member(position);
    if let Body::Symlink(_) = member.body {
        return worker.make_special(target, &member).map(|()| Outcome::Made);
    }
    let file = snapshot.inode(position).filter(|&inode| {
        inode != position && snapshot.is_current(inode) && *snapshot.body(inode) == Body::File
    });
    match file.map(|file| snapshot.name(file)).filter(|name| restorer.holder(name) == file) {
        Some(original) => Ok(if worker.make_hard_link(target, &member, &original)? {
            Outcome::Made
        } else {
            Outcome::Refused
        }),
        None => Ok(Outcome::Untried),
    }
}

impl Links {
    pub fn new(restorer: &Arc<Restorer>, archive: &OpenArchive, names_may_clash: bool) -> Links {
        Links {
            names_may_clash,
            restorer: restorer.clone(),
            worker: RestoreWorker::new(restorer),
            reporter: archive.reporter.clone(),
            pipe: (archive.source.access() == Access::Pipe)
                .then(|| PipeOriginals::new(restorer, archive)),
            twins: HashMap::new(),
            waiting: Vec::new(),
            orphans: Vec::new(),
            unlinkable: HashSet::new(),
            other_names: LinkGroups::default(),
        }
    }

    pub fn defer(&mut self, target: Target) {
        self.waiting.push(target);
    }

    /// Called before the file that was restored from `name` is replaced or removed. On a pipe, it
    /// stashes the file's contents, since a later copy may need them.
    pub fn keep_contents_of(&mut self, name: &[u8], snapshot: &Snapshot) {
        if let Some(pipe) = &mut self.pipe {
            pipe.keep_contents_of(name, snapshot);
        }
    }

    /// Records that two members are twins. Either may be an orphan that is made only at the end,
    /// and must then be checked against the other.
    pub fn note_twins(&mut self, [a, b]: [(Position, &[u8]); 2]) {
        for ((position, name), (_, twin)) in [(a, b), (b, a)] {
            self.twins
                .entry(position)
                .or_insert_with(|| (name.into(), Vec::new()))
                .1
                .push(twin.into());
        }
    }

    pub fn are_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Makes the waiting members that need no contents from the archive. The others become orphans.
    /// Every file before them must be finished.
    pub fn make_waiting(&mut self, snapshot: &Snapshot) -> Result<()> {
        let mut waiting: Vec<_> =
            self.waiting.drain(..).map(|target| (target, Outcome::Untried)).collect();
        if !self.names_may_clash {
            let restorer = &*self.restorer;
            self.worker.in_parallel(&mut waiting, |worker, (target, outcome)| {
                make_if_independent(worker, restorer, target, snapshot)
                    .map(|found| *outcome = found)
            })?;
        }
        for (target, outcome) in waiting {
            if let Outcome::Refused = outcome {
                self.unlinkable.insert(target.position);
            }
            if let Outcome::Made = outcome {
                self.note(target.position, snapshot);
            } else if !self.make(&target, snapshot)? {
                self.orphans.push(target);
            }
        }
        Ok(())
    }

    /// Makes all the remaining members that pass `is_wanted`. This goes in rounds: in each, one
    /// orphan of each file gets its contents from the archive, and the next round links the file's
    /// other names to it.
    pub fn finish(
        &mut self,
        transfer: &mut Restoring<'_>,
        snapshot: &Snapshot,
        is_wanted: impl Fn(Position) -> bool,
    ) -> Result<()> {
        transfer.drain()?;
        transfer.config.checks_blocks = false;
        self.make_waiting(snapshot)?;
        self.orphans.retain(|target| is_wanted(target.position));
        while !self.orphans.is_empty() {
            let mut orphans = std::mem::take(&mut self.orphans);
            let mut started = HashSet::new();
            // Reading the archive from start to end is fastest.
            orphans.sort_by_key(|target| snapshot.contents(target.position));
            for target in orphans {
                let position = target.position;
                if let Some((name, twins)) = self.twins.get(&position) {
                    transfer.drain()?;
                    if self.worker.collides_with_earlier_name(name, twins) {
                        continue;
                    }
                }
                let Some(member) = snapshot.standalone(position) else {
                    self.reporter.skip(&snapshot.name(position), NO_ORIGINAL);
                    continue;
                };
                let contents = snapshot.contents(position);
                if contents.is_some_and(|at| transfer.damage().lost_contents.contains(&at)) {
                    transfer.damage().lose(&member.name, lost_original())?;
                } else if started.contains(&snapshot.inode(position))
                    && !self.unlinkable.contains(&position)
                {
                    self.orphans.push(target);
                } else if !self.make(&target, snapshot)? {
                    started.insert(snapshot.inode(position));
                    self.note(position, snapshot);
                    let with_references =
                        contents.filter(|&at| snapshot.has_references(at) && snapshot.is_whole(at));
                    let Some((pipe, contents)) = self.pipe.as_mut().zip(with_references) else {
                        transfer.send(snapshot, contents, member, NewFile::new(target))?;
                        continue;
                    };
                    match pipe.assemble(&target, &member, contents, snapshot)? {
                        Some(why) if matches!(why.cause(), Cause::Unreadable(_)) => {
                            self.reporter.skip(&member.name, why)
                        }
                        Some(why) => transfer.damage().lose(&member.name, why)?,
                        None => {}
                    }
                }
            }
            transfer.drain()?;
        }
        Ok(())
    }

    /// Makes a member from what is already on disk, or one that has no contents. Returns false if
    /// it needs contents from the archive.
    fn make(&mut self, target: &Target, snapshot: &Snapshot) -> Result<bool> {
        let position = target.position;
        let Some((inode, member)) = snapshot.inode(position).zip(snapshot.standalone(position))
        else {
            return Ok(false);
        };
        let original = restored_name(
            &self.restorer,
            snapshot,
            inode,
            self.other_names.names(snapshot, position),
        )
        .filter(|_| !self.unlinkable.contains(&position));
        if let Some(original) = original {
            if !self.worker.make_hard_link(target, &snapshot.member(position), &original)? {
                self.unlinkable.insert(position);
                return self.make(target, snapshot);
            }
        } else if member.body != Body::File {
            self.worker.make_special(target, &member)?;
        } else {
            let Some(pipe) = &mut self.pipe else { return Ok(false) };
            if !pipe.copy_from_disk(target, &member, snapshot)? {
                return Ok(false);
            }
        }
        self.note(position, snapshot);
        Ok(true)
    }

    /// Remembers that a member may have been restored, for later links to its file.
    fn note(&mut self, position: Position, snapshot: &Snapshot) {
        self.other_names.add(snapshot, position);
        if let Some(pipe) = &mut self.pipe {
            pipe.note(position, snapshot);
        }
    }
}
