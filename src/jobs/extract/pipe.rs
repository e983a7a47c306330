//! Finds the contents of copies and references for an extraction from a pipe. The archive cannot be
//! read again, so they come from files that have been restored, or from frames that have been kept.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, Read, Seek};
use std::sync::Arc;

use super::stash::Stash;
use crate::archive::read::OpenArchive;
use crate::error::{Error, Result};
use crate::format::bytes::SharedFile;
use crate::model::{Loader, Member, Position, Snapshot};
use crate::tree::{RestoreWorker, Restorer, Target};

pub struct PipeOriginals {
    restorer: Arc<Restorer>,
    worker: RestoreWorker,
    stash: Stash,
    /// Loads from the frames that were kept as the pipe went by.
    loader: Box<dyn Loader>,
    /// For each member that stores contents: the members with those contents that may have been
    /// restored.
    copies: HashMap<Position, Vec<Position>>,
}

/// Finds a restored file: returns the name of `first`, or of one of `others`, under which the
/// destination still holds that very member.
pub fn restored_name(
    restorer: &Restorer,
    snapshot: &Snapshot,
    first: Position,
    others: &[Position],
) -> Option<Vec<u8>> {
    [&first].into_iter().chain(others.iter().rev()).find_map(|&candidate| {
        let name = snapshot.name(candidate);
        (restorer.holder(&name) == Some(candidate)).then_some(name)
    })
}

impl PipeOriginals {
    pub fn new(restorer: &Arc<Restorer>, archive: &OpenArchive) -> PipeOriginals {
        let mut loader = archive.source.clone().loader();
        loader.allow_spilling();
        PipeOriginals {
            restorer: restorer.clone(),
            worker: RestoreWorker::new(restorer),
            stash: Stash::default(),
            loader,
            copies: HashMap::new(),
        }
    }

    /// Remembers that a member may have been restored, for later copies of its contents.
    pub fn note(&mut self, position: Position, snapshot: &Snapshot) {
        if let Some(contents) = snapshot.contents(position) {
            self.copies.entry(contents).or_default().push(position);
        }
    }

    /// Puts the file that was restored from `name` in the stash.
    pub fn keep_contents_of(&mut self, name: &[u8], snapshot: &Snapshot) {
        if let Some(contents) = self.restorer.holder(name).and_then(|at| snapshot.contents(at))
            && self.stash.find(contents).is_none()
            && let Some(file) = self.worker.open_restored(name, snapshot.size(contents))
        {
            self.stash.keep(contents, &file, snapshot.data_ranges(contents));
        }
    }

    /// Makes a regular file by copying a stashed or restored file that has the same contents.
    /// Returns false if there is none, or if it cannot be read.
    pub fn copy_from_disk(
        &mut self,
        target: &Target,
        member: &Member,
        snapshot: &Snapshot,
    ) -> Result<bool> {
        let Some(contents) = snapshot.contents(target.position) else { return Ok(false) };
        let ranges = snapshot.data_ranges(contents);
        if let Some(mut stashed) = self.stash.find(contents) {
            return self
                .worker
                .make_copy(target, member, ranges, |bytes, _| stashed.read_exact(bytes));
        }
        let copies = self.copies.get(&contents).map_or(&[][..], Vec::as_slice);
        let original = restored_name(&self.restorer, snapshot, contents, copies);
        let Some(file) = original.and_then(|name| self.worker.open_restored(&name, member.size))
        else {
            return Ok(false);
        };
        let file = SharedFile::new(Arc::new(file), member.size);
        self.worker.make_copy(target, member, ranges, |bytes, at| file.at(at).read_exact(bytes))
    }

    /// Makes a file that has references, after the pipe has ended. The bytes that they refer to
    /// come from a file that was restored, or else from the frames that were kept. If those bytes
    /// cannot be read, returns the reason as `Some`.
    pub fn assemble(
        &mut self,
        target: &Target,
        member: &Member,
        contents: Position,
        snapshot: &Snapshot,
    ) -> Result<Option<Error>> {
        let spans = || snapshot.spans(contents).filter(|span| span.extent.len > 0);
        // A restored file can stand in for its member's stored bytes only if it has no references.
        let is_stashable = |owner: Position| !snapshot.has_references(owner);
        for owner in spans()
            .map(|span| span.owner)
            .filter(|&owner| is_stashable(owner))
            .collect::<BTreeSet<_>>()
        {
            self.keep_contents_of(&snapshot.name(owner), snapshot);
        }
        let mut spans = spans();
        let mut failure = None;
        self.worker.make_copy(target, member, snapshot.data_ranges(contents), |bytes, _| {
            let span = spans.next().expect("each range of data is a span");
            match self.stash.find(span.owner).filter(|_| is_stashable(span.owner)) {
                Some(mut stashed) => stashed
                    .seek_relative(span.offset as i64)
                    .and_then(|()| stashed.read_exact(bytes)),
                None => self
                    .loader
                    .load(&span.extent, 0)
                    .map(|loaded| bytes.copy_from_slice(loaded))
                    .map_err(io::Error::from),
            }
            .map_err(|error| {
                failure = Some(Error::from(error));
                io::ErrorKind::Other.into()
            })
        })?;
        Ok(failure)
    }
}
