//! `extract`: from an archive to the restorer.
//!
//! With an index, only the snapshot's current members are restored. A stream cannot look ahead, so each
//! member is restored as it comes, and is removed again if a later one displaces it.

use std::path::Path;
use std::sync::Arc;

use crate::archive::ReadOptions;
use crate::archive::read::{Input, Links, OnDamage, OpenArchive, ReadOrder, Transfer};
use crate::archive::read::{TransferConfig, read_archive};
use crate::error::Result;
use crate::format::{ArchiveFormat, Container, Recovery};
use crate::model::{Access, Body, Ending, Member, Position, Snapshot, name};
use crate::run::{Severity, Summary};
use crate::tree::{MetaOptions, NewFile, RestoreOptions, RestoreWorker, Restorer, Twins};

type Restoring<'a> = Transfer<'a, RestoreWorker>;

/// Restores members into `destination`, which is created if need be. Nothing outside it changes.
///
/// A file gets its name only when it is whole and verified. One that exists, or has an unsafe
/// name, is counted in [`Summary::skipped`]. Damage is an error, even with
/// [`ReadOptions::salvage`], which first restores all that it can.
pub fn extract(
    archive: impl Into<Input>,
    destination: impl AsRef<Path>,
    options: &ReadOptions,
) -> Result<Summary> {
    let is_foreign = |format: ArchiveFormat| format.container() != Container::Stook;
    let (order, recovery) = match options.salvage {
        true => (ReadOrder::OnePassIf(is_foreign), Recovery::Salvage),
        false => (ReadOrder::OnePass, Recovery::None),
    };
    read_archive(archive.into(), options, order, recovery, |archive| {
        restore(archive, destination.as_ref(), options).map_err(|error| match options.salvage {
            true if error.is_damage() => {
                let count = archive.reporter.summary().files;
                error.with_remark(format_args!("files restored: {count}"))
            }
            _ => archive.mark_salvageable(error),
        })
    })
}

fn restore(archive: &OpenArchive, destination: &Path, options: &ReadOptions) -> Result<()> {
    // Not even the destination is made if the key is wrong.
    archive.source.check_key()?;
    let access = archive.source.access();
    let outline = archive.outline()?;
    let lacks_targets =
        outline.as_ref().is_some_and(|(outline, _)| archive.selects_symlinks(outline));
    let indexed = match outline {
        None if access.has_index() => Some(archive.snapshot()?),
        outline => outline,
    };
    let is_exact = archive.format == ArchiveFormat::Stook || crate::sys::process::is_root();
    let restore_options = RestoreOptions {
        force: options.force,
        skips_existing: options.skip_existing,
        strip_components: options.strip_components,
        meta: MetaOptions {
            has_exact_modes: options.same_permissions.unwrap_or(is_exact),
            has_owners: !options.no_same_owner,
            numeric_owner: options.numeric_owner,
            has_xattrs: !options.no_xattrs,
        },
        clears_inherited_bit: options.same_permissions == Some(true),
        threads: archive.threads,
        tracks_names: indexed.as_ref().is_none_or(|(snapshot, _)| snapshot.has_hard_links()),
    };
    let restorer = Restorer::new(destination, restore_options, &archive.reporter)?;
    let on_damage = if options.salvage { OnDamage::Continue } else { OnDamage::Stop };
    let mut config = TransferConfig::new(archive.threads, on_damage);
    config.checks_blocks = archive.selection.is_everything();
    config.keeps_originals = access == Access::Pipe;
    let mut transfer = Transfer::new(archive, config, || RestoreWorker::new(&restorer), Ok)?;
    let names_may_clash = options.strip_components > 0;
    let mut extraction = Extraction {
        archive,
        worker: RestoreWorker::new(&restorer),
        links: Links::new(&restorer, archive, names_may_clash),
        restorer,
        finished_before: 0,
        twins: (options.force || options.skip_existing).then(Twins::default),
        strip_components: options.strip_components,
    };
    let ending = match indexed {
        Some((snapshot, ending)) => {
            extraction.by_index(&mut transfer, &snapshot, lacks_targets).map(|()| ending)
        }
        None => extraction.as_stream(&mut transfer),
    };

    let mut damage = transfer.into_damage();
    // A bundle of a history may have rotted in a place that only other versions need.
    if !options.salvage
        && archive.source.versions() > 1
        && let Some(fault) = damage.take_fault()
    {
        archive.reporter.notice(
            Severity::Note,
            &archive.name,
            format_args!("{fault}; all that was extracted has verified"),
        );
    }
    let ended = ending.and_then(|ending| match ending {
        Ending::Damaged(fault) => {
            damage.ending_fault(fault);
            Ok(())
        }
        ending => archive.report_ending(ending),
    });
    extraction.restorer.report_notes();
    let finished = extraction.worker.finish_directories();
    damage.verdict(ended.and(finished))
}

struct Extraction<'a> {
    archive: &'a OpenArchive,
    restorer: Arc<Restorer>,
    /// This thread's own, for all but regular files.
    worker: RestoreWorker,
    links: Links,
    /// Every member before this one has been finished by the workers.
    finished_before: Position,
    /// `None` if a name that is taken is reported anyway.
    twins: Option<Twins>,
    /// Unless it is 0, several members may be stripped to one name, so their order matters.
    strip_components: usize,
}

impl Extraction<'_> {
    /// If the snapshot `lacks_targets`, its links come last, when loading the files has shown those.
    fn by_index(
        &mut self,
        transfer: &mut Restoring<'_>,
        snapshot: &Snapshot,
        lacks_targets: bool,
    ) -> Result<()> {
        let archive = self.archive;
        archive.announce_total(snapshot, archive.selected(snapshot));
        transfer
            .spread(archive.selected(snapshot).map(|position| snapshot.size(position)), archive)?;
        // All directories come first then, since the threads can share them.
        let has_free_order = self.strip_components == 0;
        let is_early =
            |&position: &Position| has_free_order && *snapshot.body(position) == Body::Directory;
        let targets = archive
            .selected(snapshot)
            .filter(is_early)
            .filter_map(|position| self.restorer.admit(&snapshot.name(position), position));
        self.worker.make_directories(targets, |target| snapshot.member(target.position))?;
        let is_late = |&position: &Position| {
            lacks_targets && matches!(snapshot.body(position), Body::Symlink(_))
        };
        self.send_all(
            transfer,
            snapshot,
            archive.selected(snapshot).filter(|at| !is_early(at) && !is_late(at)),
        )?;
        let whole = lacks_targets
            .then(|| transfer.drain().and_then(|()| archive.snapshot()))
            .transpose()?;
        let late = archive.selected(snapshot).filter(is_late);
        let snapshot = whole.as_ref().map_or(snapshot, |(whole, _)| whole);
        if lacks_targets {
            self.send_all(transfer, snapshot, late)?;
        }
        if transfer.config.checks_blocks && transfer.config.on_damage == OnDamage::Continue {
            transfer.check_other_blocks(archive.source.properties()?.checked_blocks)?;
        }
        self.links.finish(transfer, snapshot, |position| snapshot.is_current(position))
    }

    fn send_all(
        &mut self,
        transfer: &mut Restoring<'_>,
        snapshot: &Snapshot,
        positions: impl Iterator<Item = Position>,
    ) -> Result<()> {
        for position in positions {
            let member = snapshot.member(position);
            if let Some(file) = self.begin(transfer, snapshot, position, &member, false, false)? {
                transfer.send(snapshot, Some(position), member, file)?;
            }
        }
        Ok(())
    }

    fn as_stream(&mut self, transfer: &mut Restoring<'_>) -> Result<Ending> {
        let (archive, mut snapshot) = (self.archive, Snapshot::default());
        // The member that the last one has taken the place of.
        let mut overwritten = None;
        let ending =
            transfer.stream(archive, &mut snapshot, |transfer, snapshot, position, entry| {
                let member = &entry.member;
                overwritten = snapshot
                    .displaced()
                    .find(|displaced| displaced.is_overwritten)
                    .and_then(|displaced| displaced.position);
                let is_wanted =
                    snapshot.is_current(position) && archive.selection.contains(&member.name);
                let overwrites = self.remove_displaced(transfer, snapshot, position)?;
                if !is_wanted {
                    return Ok(None);
                }
                self.begin(transfer, snapshot, position, member, overwrites, entry.may_refer)
            })?;
        // A file that an unfinished addition ends in does not count, so the one before it does.
        let is_unfinished = matches!(ending, Ok(Ending::Unfinished));
        let cut = snapshot.all().last().filter(|&last| is_unfinished && !snapshot.is_whole(last));
        let is_wanted = |position| match cut {
            Some(cut) => {
                position != cut && (snapshot.is_current(position) || Some(position) == overwritten)
            }
            None => snapshot.is_current(position),
        };
        // The links that came before any damage are as sound as the files.
        let linked = self.links.finish(transfer, &snapshot, is_wanted);
        if archive.source.versions() > 1 {
            archive.selection.forget_matches();
            archive.selected(&snapshot).for_each(drop);
        }
        ending.and_then(|ending| linked.map(|()| ending))
    }

    /// Removes what the member at `position` has displaced. Returns whether it is to overwrite an
    /// earlier version, which can be done in one step.
    fn remove_displaced(
        &mut self,
        transfer: &mut Restoring<'_>,
        snapshot: &Snapshot,
        position: Position,
    ) -> Result<bool> {
        let mut overwrites = false;
        for displaced in snapshot.displaced() {
            let may_be_unfinished = displaced.position.is_none_or(|at| at >= self.finished_before);
            if may_be_unfinished || !displaced.is_overwritten || self.links.are_waiting() {
                self.finish_earlier(transfer, snapshot, position)?;
            }
            let is_version = |holder| {
                displaced.position.is_some_and(|at| snapshot.node(at) == snapshot.node(holder))
            };
            if self.archive.format == ArchiveFormat::Stook {
                self.links.stash(&displaced.name, snapshot);
            }
            if displaced.is_overwritten {
                overwrites = self.restorer.holder(&displaced.name).is_some_and(is_version);
            } else {
                self.worker.remove(&displaced.name, is_version)?;
            }
        }
        Ok(overwrites)
    }

    /// Finishes every member before `position`, and makes the links among them.
    fn finish_earlier(
        &mut self,
        transfer: &mut Restoring<'_>,
        snapshot: &Snapshot,
        position: Position,
    ) -> Result<()> {
        transfer.drain()?;
        self.finished_before = position;
        self.links.make_waiting(snapshot)
    }

    /// Whether an earlier member is in this one's place, though it is spelt otherwise.
    fn yields_to_twin(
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
        Ok(self
            .worker
            .yields_to_twin(&name, &Vec::from_iter(earlier.into_iter().map(|(_, other)| other))))
    }

    /// Claims a member's name, and deals with it unless it is a file that has contents to come.
    fn begin(
        &mut self,
        transfer: &mut Restoring<'_>,
        snapshot: &Snapshot,
        position: Position,
        member: &Member,
        overwrites: bool,
        may_refer: bool,
    ) -> Result<Option<NewFile>> {
        if self.restorer.is_claimed(&member.name) {
            self.finish_earlier(transfer, snapshot, position)?;
        }
        let Some(mut target) = self.restorer.admit(&member.name, position) else { return Ok(None) };
        if self.yields_to_twin(transfer, snapshot, position, member)? {
            return Ok(None);
        }
        target.replace |= overwrites;
        match member.body {
            Body::File if may_refer => self.links.defer(target),
            Body::File => return Ok(Some(NewFile::new(target))),
            Body::Directory => self.worker.make_directory(&target, member)?,
            Body::Symlink(_) | Body::HardLink(_) | Body::Copy(_) => self.links.defer(target),
            _ => self.worker.make_special(&target, member)?,
        }
        Ok(None)
    }
}
