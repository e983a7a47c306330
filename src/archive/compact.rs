//! `compact`: writes an archive again, with only its last versions.
//!
//! The first that is kept is written whole, and each later one as its difference from the one before.
//! In each, the bundles that can be copied as they are come first. The rest is compressed again.

use std::collections::HashMap;
use std::io::Write;
use std::ops::Range;
use std::path::Path;

use super::collect::collect;
use super::damage::NO_ORIGINAL;
use super::existing::{Existing, advise};
use super::open::OpenArchive;
use super::options::CreateOptions;
use super::output::OpenOutput;
use super::verify::{open_unmended, verify};
use super::write_config::WriteConfig;
use super::writing::Writing;
use crate::error::{Error, InFile, Result};
use crate::format::bytes::SharedFile;
use crate::format::stook::SIGNATURE;
use crate::format::stook::catalog::Catalog;
use crate::format::stook::parity::FrameWriter;
use crate::model::member::{Body, Member, Original};
use crate::model::report::{Reporter, Summary};
use crate::model::{History, Position, SegmentTime, Snapshot, Version};

/// Bundles with less in them gain from being joined.
const LEAST_COPIED: u64 = 1 << 20;

pub struct Compacted {
    pub old_versions: usize,
    pub old_len: u64,
    /// Its compressed bytes are the new length.
    pub summary: Summary,
}

/// Keeps the last `keep` versions. The old file is replaced only by a new one that has been verified.
pub fn compact(path: &Path, keep: usize, options: &CreateOptions) -> Result<Compacted> {
    let mut existing = Existing::open_to_write(path, &options.keys).in_file(path)?;
    let reporter = Reporter::new(&options.observer, None);
    let catalog = existing.catalog(&reporter).in_file(path)?;
    let old_len = existing.file.metadata().in_file(path)?.len();
    let old_versions = catalog.versions();
    rewrite(&existing, &catalog, keep, options, &reporter)
        .map_err(|error| advise(&existing.bytes, error).in_file(path))?;
    Ok(Compacted { old_versions, old_len, summary: reporter.summary() })
}

fn rewrite(
    existing: &Existing,
    catalog: &Catalog,
    keep: usize,
    options: &CreateOptions,
    reporter: &Reporter,
) -> Result<()> {
    let (path, threads) = (&existing.path, options.threads);
    let archive = open_unmended(existing.bytes.clone(), path, threads)?;
    let (history, _) = History::read(&*archive.source)?;
    let (snapshot, versions) = (&history.snapshot, &history.versions);
    let mut config = WriteConfig::continuing(catalog, options)?;
    config.segment.holds_root = archive.source.facts()?.holds_root;
    config.segment.is_deduplicated = snapshot.all().any(|at| snapshot.body(at).is_reference());

    let mut out = existing.replacement(reporter)?;
    config.fit_to(&out);
    out.write_all(&SIGNATURE)?;
    let mut compactor = Compactor::new(&archive, &history, catalog, &existing.bytes, reporter)?;
    let (folded, later) = versions.split_at(versions.len().saturating_sub(keep) + 1);
    for version in [&fold(folded)].into_iter().chain(later) {
        out = compactor.write(version, config.clone(), out)?;
    }
    out.commit_if(|new| {
        let new = open_unmended(new, path, threads)?;
        verify(&new)?;
        check_same_members(snapshot, &new.snapshot()?.0)?;
        existing.check_in_place()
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

/// Bundles that can be copied only together, since a file in pieces runs from each into the next.
#[derive(Default)]
struct Run {
    records: Range<usize>,
    members: Range<Position>,
    content_len: u64,
    needs_dictionary: bool,
}

fn runs(catalog: &Catalog) -> Result<Vec<Run>> {
    let (mut runs, mut run, mut is_open) = (Vec::new(), Run::default(), false);
    for (block, record) in catalog.records.iter().enumerate() {
        record.each_entry(block, |entry| {
            run.members.end += Position::from(entry.piece.number == 0);
            run.content_len += entry.extent.len;
            is_open = entry.piece.has_next;
            Ok(())
        })?;
        run.needs_dictionary |= record.header()?.is_some_and(|header| header.dictionary.is_some());
        run.records.end = block + 1;
        if !is_open {
            let (records, members) = (block + 1..block + 1, run.members.end..run.members.end);
            runs.push(std::mem::replace(&mut run, Run { records, members, ..Run::default() }));
        }
    }
    Ok(runs)
}

struct Compactor<'a> {
    archive: &'a OpenArchive,
    history: &'a History,
    snapshot: &'a Snapshot,
    catalog: &'a Catalog,
    file: &'a SharedFile,
    reporter: &'a Reporter,
    /// Those that are worth copying.
    runs: Vec<Run>,
    /// How many members the new archive has so far.
    count: Position,
    /// For each old member, whether it has been written and is still current.
    is_current: Vec<bool>,
    /// For each old member with contents, the new one that has them.
    new_places: Vec<Option<Position>>,
    /// For each file that has hard links, those of its names that have been written.
    linked: HashMap<Position, Vec<Position>>,
}

impl<'a> Compactor<'a> {
    fn new(
        archive: &'a OpenArchive,
        history: &'a History,
        catalog: &'a Catalog,
        file: &'a SharedFile,
        reporter: &'a Reporter,
    ) -> Result<Compactor<'a>> {
        let (snapshot, mut runs) = (&history.snapshot, runs(catalog)?);
        let is_well_formed = snapshot.all().all(|position| snapshot.is_whole(position));
        runs.retain(|run| {
            is_well_formed && run.content_len >= LEAST_COPIED && !run.needs_dictionary
        });
        let links = snapshot.all().filter_map(|at| snapshot.inode(at).filter(|&inode| inode != at));
        Ok(Compactor {
            runs,
            count: 0,
            is_current: vec![false; snapshot.all().len()],
            new_places: vec![None; snapshot.all().len()],
            linked: links.map(|inode| (inode, Vec::new())).collect(),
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
        let mut cutter = Writing::new(config, out, self.reporter).resuming(segment).into_cutter();
        let mut transfer = collect(self.archive, true, &mut cutter)?;
        for &position in &version.new {
            if !self.is_current[position as usize] {
                let member = self.new_member(position)?;
                let contents =
                    self.snapshot.contents(position).filter(|_| member.body == Body::File);
                let is_first_name = !matches!(member.body, Body::HardLink(_));
                let has_links =
                    self.snapshot.inode(position).is_some_and(|at| self.linked.contains_key(&at));
                transfer.send(self.snapshot, contents, member, is_first_name && has_links)?;
                self.note(position);
            }
        }
        transfer.finish()?;
        cutter.flush()?;

        let deleted = self.history.deleted(version);
        self.count += deleted.len() as Position;
        cutter.out.append_deletions(deleted.iter().rev().map(|&gone| self.snapshot.name(gone)))?;
        cutter.out.finish()
    }

    fn copy_bundles(
        &mut self,
        version: &Version,
        segment: &mut FrameWriter,
        out: &mut OpenOutput<'_>,
    ) -> Result<()> {
        for index in 0..self.runs.len() {
            let Run { records, members, content_len, .. } = &self.runs[index];
            let is_new = |position: &Position| version.new.binary_search(position).is_ok();
            if !members
                .clone()
                .all(|position| is_new(&position) && self.can_stay(position, members))
            {
                continue;
            }
            for record in &self.catalog.records[records.clone()] {
                if record.header()?.is_some() {
                    segment.frame(&record.stored_frame(self.file)?, out)?;
                }
            }
            self.reporter.progress(*content_len);
            members.clone().for_each(|position| self.note(position));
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
        let Some((inode, mut member)) = snapshot.inode(position).zip(snapshot.standalone(position))
        else {
            return Err(Error::damaged(NO_ORIGINAL).in_member(&snapshot.name(position)));
        };
        let mut names = self.linked.get(&inode).into_iter().flatten();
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
        if let Some(names) =
            self.snapshot.inode(position).and_then(|inode| self.linked.get_mut(&inode))
        {
            names.push(position);
        }
        self.count += 1;
    }
}
