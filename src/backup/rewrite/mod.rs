//! Writes some versions of an archive as a new one.
//!
//! The first version is written whole, and each later one as its difference from the one before. In
//! each version, the bundles that can be copied unchanged come first. For the other members, bytes
//! that the new archive lacks are compressed again, and bytes that it has become references. So the
//! work is proportional to the bytes stored, however many versions a large file has.

mod layout;
mod parts;

use std::ops::Range;
use std::sync::Arc;

use super::loading::Loading;
use super::stored::StoredContents;
use super::version::closing_frames;
use crate::archive::dedup::ContentIndex;
use crate::archive::read::NO_ORIGINAL;
use crate::archive::write::{ArchiveWriter, BATCH_BYTES, OpenOutput, Setup};
use crate::codec::{Codec, Method};
use crate::error::{Error, Result};
use crate::format::bytes::SharedFile;
use crate::format::stook::{BundleRun, Catalog, StookSource, VersionMark};
use crate::model::{Body, History, LinkGroups, Member, Original, Position};
use crate::model::{Snapshot, Source, Stamp, Version};
use crate::run::{Batcher, Reporter};
use layout::Layout;
use parts::{Loaded, Part, PartWriter};

/// A run of bundles is copied only if its contents have at least this many bytes. Smaller ones
/// compress better if they are packed again together.
const MIN_COPIED: u64 = 1 << 20;

pub struct OldArchive<'a> {
    pub source: Arc<StookSource>,
    pub catalog: &'a Catalog,
    pub file: &'a SharedFile,
    pub history: &'a History,
    /// Whether the old stamps are carried over. They are not after damage, when a stamp could be
    /// attributed to the wrong member.
    pub keeps_stamps: bool,
    /// Whether bundles are copied where they can be.
    pub copies_bundles: bool,
}

/// Writes `versions` of `old` as a whole archive.
pub fn rewrite<'o>(
    old: &OldArchive<'_>,
    mut stored: StoredContents<'_>,
    versions: &[Version],
    setup: Setup<'o>,
) -> Result<OpenOutput<'o>> {
    let snapshot = &old.history.snapshot;
    let members = || versions.iter().flat_map(|version| &version.new).copied();
    let stamps = if old.keeps_stamps { stored.load_stamps()? } else { Vec::new() };
    // Without hashes, bytes that were deduplicated stay so, but no new duplicates are found.
    let uses_hashes = setup.plan.dedup || (setup.plan.stores_once() && !old.copies_bundles);
    if uses_hashes {
        let mut is_needed = vec![false; snapshot.all().len()];
        for contents in members().filter_map(|member| snapshot.contents(member)) {
            snapshot.ranges(contents).iter().for_each(|part| is_needed[part.owner as usize] = true);
        }
        stored.hash(snapshot.all().filter(|&member| is_needed[member as usize]))?;
    }
    let mut old_index = stored.into_index();
    old_index.drop_lookup();

    let method = method_for(setup.plan.settings.codec, old, members())?;
    let first_bundle = setup.first_bundle();
    let parts = Loading::new(old.source.clone(), setup.plan.threads, parts::load)?;
    let mut rewriter = Rewriter {
        runs: copyable_runs(old)?,
        layout: Layout::new(snapshot, uses_hashes.then(|| old_index.by_place())),
        saves_hashes: setup.plan.dedup,
        is_current: vec![false; snapshot.all().len()],
        written_links: LinkGroups::default(),
        count: 0,
        stamps: Vec::new(),
        old_stamps: stamps,
        reporter: setup.reporter.clone(),
        writer: PartWriter {
            sizes: setup.plan.sizes(),
            batcher: setup.start(method)?.into_batcher(),
        },
        parts,
        snapshot,
        old,
    };
    rewriter.batcher().sink.append_frame(&first_bundle)?;
    let first_mark = VersionMark::first();
    for (version, number) in versions.iter().zip(1..) {
        rewriter.write_version(version, VersionMark { number, ..first_mark })?;
    }
    Ok(rewriter.writer.batcher.sink.into_output())
}

/// The method for the new archive. A codec that needs a dictionary is trained on about the first
/// [`BATCH_BYTES`] of the members' contents.
fn method_for(
    codec: Codec,
    old: &OldArchive<'_>,
    members: impl Iterator<Item = Position>,
) -> Result<Method> {
    let snapshot = &old.history.snapshot;
    let contents =
        members.filter(|_| codec.is_trained()).filter_map(|member| snapshot.contents(member));
    let mut loader = old.source.clone().loader();
    let mut sample: Vec<Vec<u8>> = Vec::new();
    let mut len = 0;
    for extent in contents.flat_map(|contents| snapshot.extents(contents)) {
        if len >= BATCH_BYTES {
            break;
        }
        len += sample.push_mut(loader.load(&extent, 0)?.into()).len();
    }
    Ok(Method::for_files(codec, &Vec::from_iter(sample.iter().map(Vec::as_slice))))
}

/// The runs of bundles that are worth copying, in order.
fn copyable_runs(old: &OldArchive<'_>) -> Result<Vec<BundleRun>> {
    let snapshot = &old.history.snapshot;
    let is_well_formed = snapshot.all().all(|position| snapshot.is_whole(position));
    let mut runs = if old.copies_bundles && is_well_formed {
        BundleRun::find_all(old.catalog)?
    } else {
        Vec::new()
    };
    runs.retain(|run| run.content_len >= MIN_COPIED && !run.needs_dictionary);
    Ok(runs)
}

struct Rewriter<'a, 'o> {
    old: &'a OldArchive<'a>,
    snapshot: &'a Snapshot,
    reporter: Reporter,
    runs: Vec<BundleRun>,
    layout: Layout<'a>,
    saves_hashes: bool,
    parts: Loading<Part, Loaded>,
    writer: PartWriter<'o>,
    /// For each old member, whether it has been written and is still current.
    is_current: Vec<bool>,
    /// The hard-linked members that have been written, grouped by the file that they are names of.
    written_links: LinkGroups,
    /// How many members the new archive has so far.
    count: Position,
    /// The stamp of each old member. It is empty if stamps are not kept.
    old_stamps: Vec<Option<Stamp>>,
    /// The stamp of each member written so far in the current version.
    stamps: Vec<Option<Stamp>>,
}

impl<'o> Rewriter<'_, 'o> {
    fn batcher(&mut self) -> &mut Batcher<ArchiveWriter<'o>> {
        &mut self.writer.batcher
    }

    fn write_version(&mut self, version: &Version, mark: VersionMark) -> Result<()> {
        let snapshot = self.snapshot;
        let first = self.count;
        self.stamps.reserve_exact(version.new.len());
        version.gone.iter().for_each(|&gone| self.is_current[gone as usize] = false);
        self.copy_bundles(version)?;
        for &position in &version.new {
            if !self.is_current[position as usize] {
                self.write_member(position)?;
            }
        }
        self.parts.drain(&mut |loaded| self.writer.write(loaded))?;
        self.batcher().flush()?;

        let deleted = self.old.history.deleted(version);
        self.count += deleted.len() as Position;
        let writer = &mut self.writer.batcher.sink;
        writer.append_deletions(deleted.iter().rev().map(|&gone| snapshot.name(gone)))?;
        let mark = VersionMark { members: self.count, ..mark };
        let stamps = (first..).zip(self.stamps.drain(..));
        let stamps = stamps.filter_map(|(member, stamp)| Some((member, stamp?)));
        let no_index = ContentIndex::default();
        let index = if self.saves_hashes { &self.layout.index } else { &no_index };
        writer.end_segment(&mut closing_frames(version.time, mark, stamps, index))?;
        self.layout.index.mark_saved();
        Ok(())
    }

    /// Writes one member. It becomes a hard link if the new archive has a current name for the same
    /// file, or a copy if the new archive has the same contents.
    fn write_member(&mut self, position: Position) -> Result<()> {
        let snapshot = self.snapshot;
        let contents = snapshot.contents(position);
        let is_whole = contents.is_none_or(|contents| snapshot.is_whole(contents));
        let mut member: Member = match snapshot.standalone(position) {
            Some(member) if is_whole => member,
            Some(member) => {
                return Err(Error::damaged("a piece of it is missing").in_member(&member.name));
            }
            None => return Err(Error::damaged(NO_ORIGINAL).in_member(&snapshot.name(position))),
        };
        let mut other_names = self.written_links.names(snapshot, position).iter().rev();
        let mut is_linked = snapshot.is_linked(position);
        let mut stretches = Vec::new();
        if let Some(&other) = other_names.find(|&&other| self.is_current[other as usize]) {
            member.body = Body::HardLink(snapshot.name(other));
            member.size = 0;
            member.meta.xattrs.clear();
            is_linked = false;
        } else if let Some(contents) = contents {
            self.reporter.reserve(member.size)?;
            match self.layout.place(contents, self.count) {
                layout::Placed::CopyOf(original) => {
                    member.body = Body::Copy(Original::Back(self.count - original))
                }
                layout::Placed::Stretches(placed) => stretches = placed,
            }
        }
        for part in parts::of_member(snapshot, member, is_linked, &stretches) {
            let extent = part.extent();
            self.parts.push(part, extent, &mut |loaded| self.writer.write(loaded))?;
        }
        self.note(position);
        Ok(())
    }

    fn copy_bundles(&mut self, version: &Version) -> Result<()> {
        let (Some(&first), Some(&last)) = (version.new.first(), version.new.last()) else {
            return Ok(());
        };
        let runs = std::mem::take(&mut self.runs);
        let from_first = &runs[runs.partition_point(|run| run.members.start < first)..];
        for run in from_first.iter().take_while(|run| run.members.start <= last) {
            let is_copyable = |position| {
                version.new.binary_search(&position).is_ok()
                    && self.can_stay(position, &run.members)
            };
            if !run.members.clone().all(is_copyable) {
                continue;
            }
            self.reporter.reserve(run.content_len)?;
            for frame in run.frames(self.old.catalog, self.old.file) {
                self.batcher().sink.append_frame(&frame?)?;
            }
            self.reporter.progress(run.content_len);
            for position in run.members.clone() {
                self.layout.note_copied(position, self.count);
                self.note(position);
            }
        }
        self.runs = runs;
        Ok(())
    }

    /// Whether a member's entry would mean the same in the new archive, if its whole `run` is
    /// copied.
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

    /// Notes that a member has been written.
    fn note(&mut self, position: Position) {
        self.is_current[position as usize] = true;
        self.written_links.add(self.snapshot, position);
        let stamp = self.old_stamps.get(position as usize).copied().flatten();
        self.stamps.push(stamp);
        self.count += 1;
    }
}
