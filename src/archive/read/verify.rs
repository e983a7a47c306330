//! From an archive to a sink that only counts. Replaced versions are checked too.

use std::path::Path;

use super::damage::{NO_ORIGINAL, OnDamage, lost_original};
use super::input::Input;
use super::load::TransferConfig;
use super::open::{OpenArchive, ReadOrder};
use super::transfer::Transfer;
use crate::archive::ReadOptions;
use crate::error::{Error, Result};
use crate::format::bytes::SharedFile;
use crate::format::encryption::Decryption;
use crate::format::{ArchiveFormat, Recovery};
use crate::model::{Body, Ending, Entry, Member, Sink, Snapshot, name};
use crate::run::{Reporter, Severity};

/// Opens a stook archive as it is, with no help from its parity and no observer.
pub fn open_unmended(file: SharedFile, path: &Path, threads: usize) -> Result<OpenArchive> {
    let options = ReadOptions { format: Some(ArchiveFormat::Stook), threads, ..<_>::default() };
    OpenArchive::with(Input::shared(path, file), &options, ReadOrder::OnePass, Recovery::Search, Ok)
}

/// Checks every byte of a stook archive, and tells nobody but the caller.
pub fn verify_quietly(file: SharedFile, path: &Path, threads: usize) -> Result<()> {
    verify(&open_unmended(file, path, threads)?)
}

/// The loaders do all the checking.
struct Verifier(Reporter);

impl Sink for Verifier {
    type File = ();
    type Output = ();

    fn write(&mut self, (): &(), _: &Member, _: u64, _: &[u8]) -> Result<bool> {
        Ok(true)
    }

    fn finish(&mut self, (): (), member: &Member) -> Result<bool> {
        self.0.member(member);
        Ok(true)
    }
}

pub fn verify(archive: &OpenArchive) -> Result<()> {
    let OpenArchive { selection, reporter, .. } = archive;
    let first_ending = announce_total(archive)?;
    let mut config = TransferConfig::new(archive.threads, OnDamage::Continue);
    config.checks_blocks = selection.is_everything();
    let mut transfer = Transfer::new(archive, config, || Verifier(reporter.clone()), Ok)?;
    let mut snapshot = Snapshot::default();
    let ending = transfer.stream(archive, &mut snapshot, |_, _, _, member| {
        Ok((member.body != Body::Deleted && selection.contains(&member.name)).then_some(()))
    });
    let mut damage = transfer.into_damage();
    for position in archive.selected(&snapshot) {
        let (name, contents) = (snapshot.name(position), snapshot.contents(position));
        if snapshot.body(position).is_reference() {
            if snapshot.standalone(position).is_none() {
                damage.lose(&name, Error::damaged(NO_ORIGINAL))?;
            } else if contents.is_some_and(|contents| damage.lost_contents.contains(&contents)) {
                damage.lose(&name, lost_original())?;
            }
        }
        let through_link = snapshot.is_beneath_link(position);
        let refusal = through_link.then_some("its path leads through a link");
        if let Some(why) = name::check_restorable(&name).err().or(refusal) {
            reporter.notice(Severity::Skipped, &name, format_args!("cannot be extracted: {why}"));
        }
    }
    let ended = ending.flatten().map(|ending| {
        if let Err(fault) = first_ending.check().and(ending.check()) {
            damage.ending_fault(fault);
        }
    });
    // A chunk that fails authentication reads as zeros, which may be just what it held.
    if archive.decryption.as_ref().is_some_and(Decryption::has_failed) {
        damage.fault(Error::damaged("a chunk failed authentication; every member verified"));
    }
    damage.verdict(ended)
}

/// Adds up an index, if there is one and the observer wants a total. Returns how that scan ended.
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
