//! Extracts an archive in one pass. A stream cannot look ahead, so each member is restored as it
//! comes, and is removed again if a later one displaces it.

use super::Restoring;
use super::placer::{Placement, Placer};
use crate::error::Result;
use crate::format::ArchiveFormat;
use crate::model::{Ending, Position, Snapshot};

pub fn restore(placer: &mut Placer<'_>, transfer: &mut Restoring<'_>) -> Result<Ending> {
    let archive = placer.archive;
    let mut snapshot = Snapshot::default();
    // The earlier member, if any, that the most recent member has overwritten.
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
            let overwrites = remove_displaced(placer, transfer, snapshot, position)?;
            if !is_wanted {
                return Ok(None);
            }
            placer.begin(
                transfer,
                snapshot,
                position,
                member,
                Placement { overwrites, waits: entry.may_refer },
            )
        })?;
    // If an unfinished addition ends in the middle of a file, that file does not count, and the
    // member that it would have overwritten is still wanted.
    let is_unfinished = matches!(ending, Ok(Ending::Unfinished));
    let cut = snapshot.all().last().filter(|&last| is_unfinished && !snapshot.is_whole(last));
    let is_wanted = |position| match cut {
        Some(cut) => {
            position != cut && (snapshot.is_current(position) || Some(position) == overwritten)
        }
        None => snapshot.is_current(position),
    };
    transfer.damage().decide(is_wanted);
    // Make the links even if the archive ended in damage, since those before it are intact.
    let linked = placer.links.finish(transfer, &snapshot, is_wanted);
    if archive.source.versions() > 1 {
        archive.selection.forget_matches();
        archive.selected(&snapshot).for_each(drop);
    }
    ending.and_then(|ending| linked.map(|()| ending))
}

/// Removes from the destination what the member at `position` has displaced. An earlier version
/// that can be overwritten in one step is left in place, and the result is then true.
fn remove_displaced(
    placer: &mut Placer<'_>,
    transfer: &mut Restoring<'_>,
    snapshot: &Snapshot,
    position: Position,
) -> Result<bool> {
    let mut overwrites = false;
    for displaced in snapshot.displaced() {
        let may_be_unfinished = displaced.position.is_none_or(|at| at >= placer.finished_before);
        if may_be_unfinished || !displaced.is_overwritten || placer.links.are_waiting() {
            placer.finish_earlier(transfer, snapshot, position)?;
        }
        let is_version = |holder| {
            displaced.position.is_some_and(|at| snapshot.node(at) == snapshot.node(holder))
        };
        if placer.archive.format == ArchiveFormat::Stook {
            placer.links.keep_contents_of(&displaced.name, snapshot);
        }
        if displaced.is_overwritten {
            overwrites = placer.restorer.holder(&displaced.name).is_some_and(is_version);
        } else {
            placer.worker.remove(&displaced.name, is_version)?;
        }
    }
    Ok(overwrites)
}
