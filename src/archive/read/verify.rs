//! Verifies an archive, by loading its members into a sink that only counts them. Members that
//! later versions have replaced are checked too.

use std::collections::HashSet;
use std::path::Path;

use super::damage::{Damage, NO_ORIGINAL, OnDamage, lost_original};
use super::input::Input;
use super::load::TransferConfig;
use super::open::{OpenArchive, ReadOrder};
use super::transfer::Transfer;
use crate::archive::ReadOptions;
use crate::error::{Error, Remedy, Result};
use crate::format::bytes::SharedFile;
use crate::format::encryption::Decryption;
use crate::format::{ArchiveFormat, Recovery};
use crate::model::{
    Access, Body, Ending, Entry, Extent, History, Member, Position, Sink, Snapshot, name,
};
use crate::run::{Reporter, Severity};

/// Checks a stook archive's bytes as they are, without mending them from parity. It has no
/// observer, so the result is all that it reports.
#[derive(Clone, Copy)]
pub struct QuietCheck<'a> {
    /// The path to name in errors.
    pub path: &'a Path,
    pub threads: usize,
    pub max_output: Option<u64>,
}

impl QuietCheck<'_> {
    /// Checks every byte.
    pub fn verify(self, file: SharedFile) -> Result<()> {
        let QuietCheck { path, threads, max_output } = self;
        let format = Some(ArchiveFormat::Stook);
        let options = ReadOptions { format, threads, max_output, ..ReadOptions::default() };
        let input = Input::shared(path, file);
        OpenArchive::with(input, &options, ReadOrder::OnePass, Recovery::Search, |archive| {
            verify(&archive)
        })
    }
}

/// A sink that discards the bytes and counts the members. The loaders do all the checking.
struct Verifier(Reporter);

impl Sink for Verifier {
    /// Whether to count the member in the summary.
    type File = bool;
    type Output = ();

    fn write(&mut self, _: &bool, _: &Member, _: u64, _: &[u8]) -> Result<bool> {
        Ok(true)
    }

    fn finish(&mut self, is_counted: bool, member: &Member) -> Result<bool> {
        if is_counted {
            self.0.member(member);
        }
        Ok(true)
    }
}

pub fn verify(archive: &OpenArchive) -> Result<()> {
    let OpenArchive { selection, reporter, .. } = archive;
    let first_ending = announce_total(archive)?;
    let mut config = TransferConfig::new(archive.threads, OnDamage::Continue);
    config.checks_blocks = selection.is_everything();
    config.finds_all_damage = true;
    let mut transfer = Transfer::new(archive, config, || Verifier(reporter.clone()), Ok)?;
    let mut snapshot = Snapshot::default();
    let ending = transfer.stream(archive, &mut snapshot, |_, _, _, Entry { member, .. }| {
        Ok((member.body != Body::Deleted && selection.contains(&member.name)).then_some(true))
    });
    let ending = ending.and_then(|ending| {
        check_borrowed(archive, &snapshot, &mut transfer)?;
        Ok(ending)
    });
    let mut damage = transfer.into_damage();
    let damaged = find_damaged(archive, &snapshot, &mut damage)?;
    let is_last_version_damaged = report_versions(archive, &damaged)?;
    for position in archive.selected(&snapshot) {
        let name = snapshot.name(position);
        if snapshot.body(position).is_reference() && snapshot.standalone(position).is_none() {
            damage.lose(&name, Error::damaged(NO_ORIGINAL))?;
        }
        let through_link = snapshot.is_beneath_link(position);
        let refusal = through_link.then_some("its path leads through a link");
        if let Some(why) = name::check_safe(&name).err().or(refusal) {
            reporter.notice(Severity::Skipped, &name, format_args!("cannot be extracted: {why}"));
        }
    }
    let ended = ending.flatten().map(|ending| {
        if let Err(fault) = first_ending.check().and(ending.check()) {
            damage.ending_fault(fault);
        }
    });
    // An encrypted chunk that fails authentication reads as zeros. If it really held zeros, no
    // checksum notices, so the failure has to be reported here.
    if archive.decryption.as_ref().is_some_and(Decryption::has_failed) {
        damage.fault(Error::damaged("a chunk failed authentication; every member verified"));
    }
    damage.verdict(ended).map_err(|error| match is_last_version_damaged {
        Some(true) => error.with_remedy(Remedy::Reread),
        Some(false) => error.with_remark("the last version is whole").with_remedy(Remedy::DropLost),
        None => error,
    })
}

/// If only some members are selected, also checks the bytes that they borrow from other members, as
/// links, as copies or through references.
fn check_borrowed(
    archive: &OpenArchive,
    snapshot: &Snapshot,
    transfer: &mut Transfer<'_, Verifier>,
) -> Result<()> {
    if archive.selection.is_everything() || archive.source.access() != Access::Blocks {
        return Ok(());
    }
    for position in archive.selected(snapshot) {
        let borrows =
            |&contents: &Position| contents != position || snapshot.has_references(contents);
        if let Some((contents, member)) =
            snapshot.contents(position).filter(borrows).zip(snapshot.standalone(position))
        {
            transfer.send(snapshot, Some(contents), member, false)?;
        }
    }
    transfer.drain()
}

/// Finds the members, of all versions, that need a damaged stream, and records each as lost.
fn find_damaged(
    archive: &OpenArchive,
    snapshot: &Snapshot,
    damage: &mut Damage,
) -> Result<HashSet<Position>> {
    let mut damaged = HashSet::new();
    if damage.lost_contents.is_empty() {
        return Ok(damaged);
    }
    for position in snapshot.all() {
        let Some(contents) = snapshot.contents(position) else { continue };
        let is_lost =
            |extent: Extent| extent.len > 0 && damage.lost_locations.contains(&extent.location);
        let is_damaged =
            damage.lost_contents.contains(&contents) || snapshot.extents(contents).any(is_lost);
        if is_damaged && archive.selection.covers(&snapshot.name(position)) {
            damaged.insert(position);
            damage.lose(&snapshot.name(position), lost_original())?;
        }
    }
    Ok(damaged)
}

/// For each damaged name, reports the versions in which it is damaged. Returns whether the latest
/// version is among them, or `None` if there is only one version or nothing to report.
fn report_versions(archive: &OpenArchive, damaged: &HashSet<Position>) -> Result<Option<bool>> {
    if damaged.is_empty() || archive.source.versions() < 2 {
        return Ok(None);
    }
    let (history, _) = History::read(&*archive.source)?;
    let names = history.lifetimes_by_name(|member| damaged.contains(&member));
    for (name, versions) in &names {
        archive.reporter.notice(Severity::Damaged, name, format_args!("damaged in {versions}"));
    }
    Ok((!names.is_empty())
        .then(|| names.values().any(|versions| versions.last() == history.versions.len())))
}

/// Tells the observer the total size of the entries, if it wants a total and there is an index.
/// Returns how that scan ended, since only the first scan sees the archive's true ending.
fn announce_total(archive: &OpenArchive) -> Result<Ending> {
    if !archive.reporter.wants_total() || !archive.source.access().has_index() {
        return Ok(Ending::Whole);
    }
    let mut total = 0u64;
    let ending = archive.source.replay(&mut |entry: &Entry| {
        total = total.saturating_add(entry.extent.span());
        Ok(())
    })?;
    archive.reporter.total(total);
    Ok(ending)
}
