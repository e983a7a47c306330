//! `history`: what each version has added, changed and deleted.

use std::time::SystemTime;

use crate::archive::ReadOptions;
use crate::archive::read::{Input, ReadOrder, read_archive};
use crate::error::Result;
use crate::format::Recovery;
use crate::model::{History, Member, Position, Time};
use crate::run::Summary;

/// What a version has done to the selected members.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VersionChanges {
    /// Counted from 1.
    pub number: usize,
    /// When the version was begun, if the archive records that.
    pub time: Option<SystemTime>,
    /// The members whose names are new.
    pub added: Vec<Member>,
    /// The members that have taken the place of others.
    pub changed: Vec<Member>,
    /// The members that are gone, as they were before.
    pub deleted: Vec<Member>,
}

/// Calls `visit` with each version in turn. If members are selected, it is only those that touch any.
pub fn history(
    archive: impl Into<Input>,
    options: &ReadOptions,
    mut visit: impl FnMut(VersionChanges) -> Result<()>,
) -> Result<Summary> {
    read_archive(archive.into(), options, ReadOrder::OnePass, Recovery::None, |archive| {
        let (history, ending) = History::read(&*archive.source)?;
        let (snapshot, selection) = (&history.snapshot, &archive.selection);
        let describe = |at| snapshot.standalone(at).unwrap_or_else(|| snapshot.member(at));
        let is_selected = |at: &Position| selection.contains(&snapshot.name(*at));
        let members =
            |all: Vec<Position>| Vec::from_iter(all.into_iter().filter(is_selected).map(describe));
        for (version, number) in history.versions.iter().zip(1..) {
            let earlier = history.names(&version.gone);
            let is_changed = |position: &&Position| earlier.contains(&snapshot.node(**position));
            let (changed, added) = version.new.iter().partition(is_changed);
            let [added, changed, deleted] = [added, changed, history.deleted(version)].map(members);
            if selection.is_everything() || added.len() + changed.len() + deleted.len() > 0 {
                visit(VersionChanges {
                    number,
                    time: version.time.and_then(Time::to_system),
                    added,
                    changed,
                    deleted,
                })?;
            }
        }
        archive.report_ending(ending)
    })
}
