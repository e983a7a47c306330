//! Writes some versions of an archive as a new one.
//!
//! The first is written whole, and each later one as its difference from the one before. In each, the
//! bundles that can be copied as they are come first. The rest is compressed again.

use std::io::Write;
use std::ops::Range;

use super::recheck::Rewritten;
use crate::archive::dedup::{ChunksByPlace, StoredContents};
use crate::archive::read::{NO_ORIGINAL, OpenArchive, collect};
use crate::archive::write::{ArchiveWriter, Ledger, OpenOutput, WriteConfig};
use crate::error::{Error, Result};
use crate::format::bytes::SharedFile;
use crate::format::stook::{BundleRun, Catalog, FrameWriter, SIGNATURE, VersionMark};
use crate::model::{
    Body, History, LinkGroups, Member, Note, Original, Position, Snapshot, Stamp, Version,
};
use crate::run::Reporter;

/// Bundles with less in them gain from being joined.
const MIN_COPIED: u64 = 1 << 20;

pub struct Rewriter<'a> {
    archive: &'a OpenArchive,
    history: &'a History,
    snapshot: &'a Snapshot,
    reporter: &'a Reporter,
    /// `None` unless the old archive's frames and notes can be taken over.
    reusable: Option<Reusable<'a>>,
    /// For each old member, whether it has been written and is still current.
    is_current: Vec<bool>,
    /// For each old member with contents, the new one that has them.
    new_places: Vec<Option<Position>>,
    /// The names of files with hard links that have been written.
    written_links: LinkGroups,
    /// How many members the new archive has so far.
    count: Position,
    written: Vec<Rewritten>,
}

struct Reusable<'a> {
    frames: (&'a Catalog, &'a SharedFile),
    /// Those that are worth copying.
    runs: Vec<BundleRun>,
    stamps: Vec<Option<Stamp>>,
    chunks: ChunksByPlace<'a>,
}

impl<'a> Rewriter<'a> {
    pub fn new(
        archive: &'a OpenArchive,
        history: &'a History,
        reporter: &'a Reporter,
    ) -> Rewriter<'a> {
        let snapshot = &history.snapshot;
        Rewriter {
            reusable: None,
            is_current: vec![false; snapshot.all().len()],
            new_places: vec![None; snapshot.all().len()],
            written_links: LinkGroups::default(),
            count: 0,
            written: Vec::new(),
            archive,
            history,
            snapshot,
            reporter,
        }
    }

    /// Keeps the members' stamps and, if it `copies_bundles`, does that where it can.
    pub fn reuse(
        &mut self,
        frames: (&'a Catalog, &'a SharedFile),
        stored: &'a mut StoredContents<'_>,
        copies_bundles: bool,
    ) -> Result<()> {
        let stamps = stored.load_stamps()?;
        stored.load_hashes()?;
        let is_well_formed = self.snapshot.all().all(|position| self.snapshot.is_whole(position));
        let mut runs = if copies_bundles && is_well_formed {
            BundleRun::find_all(frames.0)?
        } else {
            Vec::new()
        };
        runs.retain(|run| run.content_len >= MIN_COPIED && !run.needs_dictionary);
        self.reusable = Some(Reusable { frames, runs, stamps, chunks: stored.index.by_place() });
        Ok(())
    }

    /// Writes a whole archive. Returns what has become of each member.
    pub fn write<'o>(
        mut self,
        versions: &[Version],
        mut config: WriteConfig,
        mut out: OpenOutput<'o>,
    ) -> Result<(OpenOutput<'o>, Vec<Rewritten>)> {
        config.fit_to(&out);
        out.write_all(&SIGNATURE)?;
        let (mut ledger, first_mark) = (Ledger::default(), VersionMark::first());
        for (version, number) in versions.iter().zip(1..) {
            (config.segment.time, config.segment.mark) =
                (version.time, Some(VersionMark { number, ..first_mark }));
            let mut segment = FrameWriter::new(config.segment.parity);
            if number == 1 {
                segment.frame(&config.segment.settings_bundle(config.codec), &mut out)?;
            }
            version.gone.iter().for_each(|&gone| self.is_current[gone as usize] = false);
            let first_written = self.written.len();
            self.copy_bundles(
                version,
                config.options.dedup.then_some(&mut ledger),
                &mut segment,
                &mut out,
            )?;
            ledger.member_count = self.count;
            let writer = ArchiveWriter::new(config.clone(), out, self.reporter)
                .resuming(segment)
                .with_ledger(ledger);
            let writer = self.write_rest(version, writer)?;
            let stamp = |member: &Rewritten| {
                Some((member.new, self.reusable.as_ref()?.stamps[member.old as usize]?))
            };
            (out, ledger) = writer
                .finish_version(self.written[first_written..].iter().filter_map(stamp).collect())?;
        }
        Ok((out, self.written))
    }

    /// Writes the members that have not been copied, and the deletions.
    fn write_rest<'o>(
        &mut self,
        version: &Version,
        writer: ArchiveWriter<'o>,
    ) -> Result<ArchiveWriter<'o>> {
        let mut batcher = writer.into_batcher();
        let mut transfer = collect(self.archive, true, &mut batcher)?;
        for &position in &version.new {
            if !self.is_current[position as usize] {
                let member = self.new_member(position)?;
                let contents =
                    self.snapshot.contents(position).filter(|_| member.body == Body::File);
                let is_first_name = !matches!(member.body, Body::HardLink(_));
                let has_links = self.snapshot.is_linked(position);
                transfer.send(self.snapshot, contents, member, is_first_name && has_links)?;
                self.note(position, false);
            }
        }
        transfer.finish()?;
        batcher.flush()?;
        let deleted = self.history.deleted(version);
        self.count += deleted.len() as Position;
        batcher
            .sink
            .append_deletions(deleted.iter().rev().map(|&gone| self.snapshot.name(gone)))?;
        Ok(batcher.sink)
    }

    /// If there is a `ledger`, it learns the chunks of what is copied.
    fn copy_bundles(
        &mut self,
        version: &Version,
        mut ledger: Option<&mut Ledger>,
        segment: &mut FrameWriter,
        out: &mut OpenOutput<'_>,
    ) -> Result<()> {
        let (snapshot, Some(reusable)) = (self.snapshot, self.reusable.take()) else {
            return Ok(());
        };
        for run in &reusable.runs {
            let is_copyable = |position| {
                version.new.binary_search(&position).is_ok()
                    && self.can_stay(position, &run.members)
            };
            if !run.members.clone().all(is_copyable) {
                continue;
            }
            if let Some(ledger) = &mut ledger {
                let chunks_of =
                    |member| reusable.chunks.all_of(member, snapshot.stored_len(member));
                let Some(all_chunks) =
                    run.members.clone().map(chunks_of).collect::<Option<Vec<_>>>()
                else {
                    continue;
                };
                for ((old, chunks), new) in run.members.clone().zip(all_chunks).zip(self.count..) {
                    ledger.index.apply(new, Note::Chunks { offset: 0, chunks });
                    if snapshot.is_plain(old) {
                        ledger.deduplicator.note_plain(new, snapshot.size(old));
                    }
                }
            }
            run.copy(reusable.frames, segment, out)?;
            self.reporter.progress(run.content_len);
            run.members.clone().for_each(|position| self.note(position, true));
        }
        self.reusable = Some(reusable);
        Ok(())
    }

    /// Whether a member's entry would mean the same in the new archive, if its whole `run` is copied.
    fn can_stay(&self, position: Position, run: &Range<Position>) -> bool {
        let snapshot = self.snapshot;
        let (target, original) = match snapshot.body(position) {
            Body::HardLink(target) => (target, snapshot.inode(position)),
            Body::Copy(Original::Name(target)) => (target, snapshot.contents(position)),
            body => return !body.is_reference() && !snapshot.has_references(position),
        };
        original.is_some_and(|original| {
            (self.is_current[original as usize] || run.contains(&original))
                && snapshot.name(original) == *target
        })
    }

    /// A member as a hard link or a copy, if the new archive has its file or its contents already.
    fn new_member(&self, position: Position) -> Result<Member> {
        let snapshot = self.snapshot;
        let Some(mut member) = snapshot.standalone(position) else {
            return Err(Error::damaged(NO_ORIGINAL).in_member(&snapshot.name(position)));
        };
        let mut names = self.written_links.names(snapshot, position).iter();
        let place =
            snapshot.contents(position).and_then(|contents| self.new_places[contents as usize]);
        if let Some(&other) = names.find(|&&other| self.is_current[other as usize]) {
            (member.body, member.size) = (Body::HardLink(snapshot.name(other)), 0);
            member.meta.xattrs.clear();
        } else if let Some(place) = place {
            member.body = Body::Copy(Original::Back(self.count - place));
        }
        Ok(member)
    }

    /// Notes that a member has been written.
    fn note(&mut self, position: Position, is_copied: bool) {
        self.written.push(Rewritten { old: position, new: self.count, is_copied });
        self.is_current[position as usize] = true;
        if let Some(contents) = self.snapshot.contents(position) {
            self.new_places[contents as usize].get_or_insert(self.count);
        }
        self.written_links.add(self.snapshot, position);
        self.count += 1;
    }
}
