//! Extracts an archive that has an index. Only the members that are current at its end are
//! restored.

use super::Restoring;
use super::placer::{Placement, Placer};
use crate::archive::read::OnDamage;
use crate::error::Result;
use crate::model::{Body, Position, Snapshot};

/// Restores the selected members. If `lacks_targets` is set, `snapshot` is an outline without the
/// targets of symbolic links. Those links are then made last, from a full snapshot, which is cheap
/// once loading the files has decoded the targets.
pub fn restore(
    placer: &mut Placer<'_>,
    transfer: &mut Restoring<'_>,
    snapshot: &Snapshot,
    lacks_targets: bool,
) -> Result<()> {
    let archive = placer.archive;
    archive.announce_total(snapshot, archive.selected(snapshot));
    transfer.spread(archive.selected(snapshot).map(|position| snapshot.size(position)), archive)?;
    transfer.expect_borrowing(archive.selected(snapshot), snapshot, archive);
    // Unless names are stripped, order does not matter. All directories are then made first, so
    // that the work can be shared among threads.
    let has_free_order = placer.strip_components == 0;
    let is_early =
        |&position: &Position| has_free_order && *snapshot.body(position) == Body::Directory;
    let targets = archive
        .selected(snapshot)
        .filter(is_early)
        .filter_map(|position| placer.restorer.admit(&snapshot.name(position), position));
    placer.worker.make_directories(targets, |target| snapshot.member(target.position))?;
    let is_late =
        |&position: &Position| lacks_targets && matches!(snapshot.body(position), Body::Symlink(_));
    send_all(
        placer,
        transfer,
        snapshot,
        archive.selected(snapshot).filter(|at| !is_early(at) && !is_late(at)),
    )?;
    let whole =
        lacks_targets.then(|| transfer.drain().and_then(|()| archive.snapshot())).transpose()?;
    let late = archive.selected(snapshot).filter(is_late);
    let snapshot = whole.as_ref().map_or(snapshot, |(whole, _)| whole);
    if lacks_targets {
        send_all(placer, transfer, snapshot, late)?;
    }
    if transfer.config.checks_blocks && transfer.config.on_damage == OnDamage::Continue {
        transfer.check_other_blocks(archive.source.properties()?.checked_blocks)?;
    }
    placer.links.finish(transfer, snapshot, |position| snapshot.is_current(position))
}

fn send_all(
    placer: &mut Placer<'_>,
    transfer: &mut Restoring<'_>,
    snapshot: &Snapshot,
    positions: impl Iterator<Item = Position>,
) -> Result<()> {
    for position in positions {
        let member = snapshot.member(position);
        if let Some(file) =
            placer.begin(transfer, snapshot, position, &member, Placement::default())?
        {
            transfer.send(snapshot, Some(position), member, file)?;
        }
    }
    Ok(())
}
