//! `compact`: writes an archive again, with only its last versions.
//!
//! The first that is kept is written whole, and each later one as its difference from the one before.
//! In each, the bundles that can be copied as they are come first. The rest is compressed again.

use std::io::Write;
use std::ops::Range;
use std::path::Path;

use crate::archive::CreateOptions;
use crate::archive::read::{Intent, NO_ORIGINAL, OpenArchive, collect, open_unmended, verify};
use crate::archive::update::{LockedArchive, advise};
use crate::archive::write::{ArchiveWriter, OpenOutput, WriteConfig};
use crate::error::{Error, InFile, Result};
use crate::format::bytes::SharedFile;
use crate::format::stook::{BundleRun, Catalog, FrameWriter, SIGNATURE};
use crate::model::Version;
use crate::model::{Body, History, LinkGroups, Member, Original, Position, SegmentTime, Snapshot};
use crate::run::{Reporter, Summary};

/// Bundles with less in them gain from being joined.
const MIN_COPIED: u64 = 1 << 20;

pub struct Compacted {
    pub old_versions: usize,
    pub old_len: u64,
    /// Its compressed bytes are the new length.
    pub summary: Summary,
}

/// Keeps the last `keep` versions. The old file is replaced only by a new one that has been verified.
pub fn compact(path: &Path, keep: usize, options: &CreateOptions) -> Result<Compacted> {
    let mut locked = LockedArchive::open(path, &options.keys, Intent::Extend).in_file(path)?;
    let reporter = Reporter::new(&options.observer, None);
    let catalog = locked.catalog(&reporter).in_file(path)?;
    let old_len = locked.file.metadata().in_file(path)?.len();
    let old_versions = catalog.versions();
    rewrite(&locked, &catalog, keep, options, &reporter)
        .map_err(|error| advise(&locked.bytes, error).in_file(path))?;
    Ok(Compacted { old_versions, old_len, summary: reporter.summary() })
}

fn rewrite(
    locked: &LockedArchive,
    catalog: &Catalog,
    keep: usize,
    options: &CreateOptions,
    reporter: &Reporter,
) -> Result<()> {
    let (path, threads) = (&locked.path, options.threads);
    let archive = open_unmended(locked.bytes.clone(), path, threads)?;
    let (history, _) = History::read(&*archive.source)?;
    let (snapshot, versions) = (&history.snapshot, &history.versions);
    let mut config = WriteConfig::continuing(catalog, options)?;
    config.segment.holds_root = archive.source.properties()?.holds_root;
    config.segment.is_deduplicated = snapshot.all().any(|at| snapshot.body(at).is_reference());

    let mut out = locked.replacement(reporter)?;
    config.fit_to(&out);
    out.write_all(&SIGNATURE)?;
    let mut compactor = Compactor::new(&archive, &history, catalog, &locked.bytes, reporter)?;
    let (folded, later) = versions.split_at(versions.len().saturating_sub(keep) + 1);
    for version in [&fold(folded)].into_iter().chain(later) {
        out = compactor.write(version, config.clone(), out)?;
    }
    out.commit_if(|new| {
        let new = open_unmended(new, path, threads)?;
        verify(&new)?;
        check_same_members(snapshot, &new.snapshot()?.0)?;
        locked.check_in_place()
    })
}

/// The last of `versions`, as if it had been the first.
fn fold(versions: &[Version]) -> Version {
    let mut gone: Vec<_> = versions.iter().flat_map(|version| &version.gone).collect();
    gone.sort_unstable();
    let all = versions.iter().flat_map(|version| &version.new);
    let new = all.filter(|position| gone.binary_search(position).is_err()).copied().collect();
    Version { time: versions.last().and_then(|last| last.time), new, gone: Vec::new() }
}

fn check_same_members(old: &Snapshot, new: &Snapshot) -> Result<()> {
    let is_kept = |position| {
        new.find(&old.name(position)).and_then(|found| new.standalone(found))
            == old.standalone(position)
    };
    match old.current().all(is_kept) && old.current().count() == new.current().count() {
        true => Ok(()),
        false => Err(Error::damaged("it would not hold the same members when compacted")),
    }
}

struct Compactor<'a> {
    archive: &'a OpenArchive,
    history: &'a History,
    snapshot: &'a Snapshot,
    catalog: &'a Catalog,
    file: &'a SharedFile,
    reporter: &'a Reporter,
    /// Those that are worth copying.
    runs: Vec<BundleRun>,
    /// How many members the new archive has so far.
    count: Position,
    /// For each old member, whether it has been written and is still current.
    is_current: Vec<bool>,
    /// For each old member with contents, the new one that has them.
    new_places: Vec<Option<Position>>,
    /// The names of files with hard links that have been written.
    written_links: LinkGroups,
}

impl<'a> Compactor<'a> {
    fn new(
        archive: &'a OpenArchive,
        history: &'a History,
        catalog: &'a Catalog,
        file: &'a SharedFile,
        reporter: &'a Reporter,
    ) -> Result<Compactor<'a>> {
        let (snapshot, mut runs) = (&history.snapshot, BundleRun::find_all(catalog)?);
        let is_well_formed = snapshot.all().all(|position| snapshot.is_whole(position));
        runs.retain(|run| is_well_formed && run.content_len >= MIN_COPIED && !run.needs_dictionary);

        Ok(Compactor {
            runs,
            count: 0,
            is_current: vec![false; snapshot.all().len()],
            new_places: vec![None; snapshot.all().len()],
            written_links: LinkGroups::default(),
            archive,
            history,
            snapshot,
            catalog,
            file,
            reporter,
        })
    }

    fn write<'o>(
        &mut self,
        version: &Version,
        mut config: WriteConfig,
        mut out: OpenOutput<'o>,
    ) -> Result<OpenOutput<'o>> {
        for &gone in &version.gone {
            self.is_current[gone as usize] = false;
        }
        let mut segment = FrameWriter::new(config.segment.parity);
        self.copy_bundles(version, &mut segment, &mut out)?;

        config.segment.time =
            version.time.map(|time| SegmentTime { time, precedes_reading: false });
        let mut batcher =
            ArchiveWriter::new(config, out, self.reporter).resuming(segment).into_batcher();
        let mut transfer = collect(self.archive, true, &mut batcher)?;
        for &position in &version.new {
            if !self.is_current[position as usize] {
                let member = self.new_member(position)?;
                let contents =
                    self.snapshot.contents(position).filter(|_| member.body == Body::File);
                let is_first_name = !matches!(member.body, Body::HardLink(_));
                let has_links = self.snapshot.is_linked(position);
                transfer.send(self.snapshot, contents, member, is_first_name && has_links)?;
                self.note(position);
            }
        }
        transfer.finish()?;
        batcher.flush()?;

        let deleted = self.history.deleted(version);
        self.count += deleted.len() as Position;
        batcher
            .sink
            .append_deletions(deleted.iter().rev().map(|&gone| self.snapshot.name(gone)))?;
        batcher.sink.finish()
    }

    fn copy_bundles(
        &mut self,
        version: &Version,
        segment: &mut FrameWriter,
        out: &mut OpenOutput<'_>,
    ) -> Result<()> {
        for index in 0..self.runs.len() {
            let run = &self.runs[index];
            let is_copyable = |position| {
                version.new.binary_search(&position).is_ok()
                    && self.can_stay(position, &run.members)
            };
            if run.members.clone().all(is_copyable) {
                run.copy((self.catalog, self.file), segment, out)?;
                self.reporter.progress(run.content_len);
                run.members.clone().for_each(|position| self.note(position));
            }
        }
        Ok(())
    }

    /// Whether a member's entry would mean the same in the new archive, if its whole `run` is copied.
    fn can_stay(&self, position: Position, run: &Range<Position>) -> bool {
        let snapshot = self.snapshot;
        let (target, original) = match snapshot.body(position) {
            Body::HardLink(target) => (target, snapshot.inode(position)),
            Body::Copy(Original::Name(target)) => (target, snapshot.contents(position)),
            body => return !body.is_reference(),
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
    fn note(&mut self, position: Position) {
        self.is_current[position as usize] = true;
        if let Some(contents) = self.snapshot.contents(position) {
            self.new_places[contents as usize].get_or_insert(self.count);
        }
        self.written_links.add(self.snapshot, position);
        self.count += 1;
    }
}
