//! `extract`: restores an archive's members as files.
//!
//! | file | job |
//! |---|---|
//! | `by_index`, `as_stream` | the two ways through an archive: with its index, and in one pass |
//! | `placer` | gives each member its place in the destination, for both ways |
//! | `links` | the links and copies, which are made last |
//! | `pipe`, `stash` | what only a pipe needs, since it cannot be read again |

mod as_stream;
mod by_index;
mod links;
mod pipe;
mod placer;
mod stash;

use std::path::Path;

use crate::archive::ReadOptions;
use crate::archive::read::{Input, OnDamage, OpenArchive, ReadOrder, Transfer};
use crate::archive::read::{TransferConfig, read_archive};
use crate::error::Result;
use crate::format::{ArchiveFormat, Container, Recovery};
use crate::model::{Access, Ending};
use crate::run::{Severity, Summary};
use crate::tree::{MetaOptions, RestoreOptions, RestoreWorker, Restorer, Twins};
use links::Links;
use placer::Placer;

type Restoring<'a> = Transfer<'a, RestoreWorker>;

/// Restores members into `destination`, which is created if need be. Nothing outside it changes.
///
/// A file gets its name only when it is complete and verified. A member whose name is taken or
/// unsafe is skipped, and counted in [`Summary::skipped`]. Damage is an error even with
/// [`ReadOptions::salvage`], which first restores all that it can.
pub fn extract(
    archive: impl Into<Input>,
    destination: impl AsRef<Path>,
    options: &ReadOptions,
) -> Result<Summary> {
    let is_foreign = |format: ArchiveFormat| format.container() != Container::Stook;
    let (order, recovery) = if options.salvage {
        (ReadOrder::OnePassIf(is_foreign), Recovery::Salvage)
    } else {
        (ReadOrder::OnePass, Recovery::None)
    };
    read_archive(archive.into(), options, order, recovery, |archive| {
        restore(archive, destination.as_ref(), options).map_err(|error| {
            if options.salvage && error.is_damage() {
                let count = archive.reporter.summary().files;
                error.with_remark(format_args!("files restored: {count}"))
            } else {
                archive.mark_salvageable(error)
            }
        })
    })
}

fn restore(archive: &OpenArchive, destination: &Path, options: &ReadOptions) -> Result<()> {
    // Check the key first, so that a wrong one does not even create the destination.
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
    let on_damage = match (archive.format, access) {
        _ if options.salvage => OnDamage::Continue,
        (ArchiveFormat::Stook, Access::Pipe) => OnDamage::DecideAtEnd,
        (ArchiveFormat::Stook, _) => OnDamage::StopAtFailedCheck,
        _ => OnDamage::Stop,
    };
    let mut config = TransferConfig::new(archive.threads, on_damage);
    config.checks_blocks = archive.selection.is_everything();
    config.keeps_originals = access == Access::Pipe;
    let mut transfer = Transfer::new(archive, config, || RestoreWorker::new(&restorer), Ok)?;
    let names_may_clash = options.strip_components > 0;
    let mut placer = Placer {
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
            by_index::restore(&mut placer, &mut transfer, &snapshot, lacks_targets).map(|()| ending)
        }
        None => as_stream::restore(&mut placer, &mut transfer),
    };

    let mut damage = transfer.into_damage();
    // In an archive with several versions, a bundle may be damaged in a part that only other
    // versions need. That is worth a note, and is no error.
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
    placer.restorer.report_notes();
    let finished = placer.worker.finish_directories();
    damage.verdict(ended.and(finished))
}
