//! `history`: what each version has added, changed and deleted.

use std::time::SystemTime;

use crate::archive::ReadOptions;
use crate::archive::read::{Input, ReadOrder, read_archive};
use crate::error::Result;
use crate::format::Recovery;
use crate::model::{History, Member, Position, Snapshot, Time};
use crate::run::Summary;

/// How one version changed the selected members.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VersionChanges {
    /// The version's number, counted from 1.
    pub number: usize,
    /// When the version was begun, if the archive records that.
    pub time: Option<SystemTime>,
    /// The members whose names are new.
    pub added: Vec<Member>,
    /// The members that have replaced earlier members of the same name.
    pub changed: Vec<Member>,
    /// The members that are gone, as they were before.
    pub deleted: Vec<Member>,
    /// How many bytes the version added to the archive. If members are selected, this is only their
    /// share.
    pub stored_bytes: u64,
}

/// Calls `visit` with each version in turn. If members are selected, only the versions that add,
/// change or delete one of them are visited.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// # std::fs::create_dir("notes")?;
/// # std::fs::write("notes/monday.txt", "buy milk")?;
/// # stook::add("notes.stook", &["notes"], &Default::default())?;
/// # std::fs::write("notes/tuesday.txt", "buy bread")?;
/// # stook::add("notes.stook", &["notes/tuesday.txt"], &Default::default())?;
/// let mut costs = Vec::new();
/// stook::history("notes.stook", &Default::default(), |version| {
///     println!("version {}: {} new members", version.number, version.added.len());
///     costs.push(version.stored_bytes);
///     Ok(())
/// })?;
/// assert_eq!(costs.iter().sum::<u64>(), std::fs::metadata("notes.stook")?.len());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn history(
    archive: impl Into<Input>,
    options: &ReadOptions,
    mut visit: impl FnMut(VersionChanges) -> Result<()>,
) -> Result<Summary> {
    each_version(archive.into(), options, |version| {
        let members =
            |positions: &[Position]| positions.iter().map(|&at| version.member(at)).collect();
        visit(VersionChanges {
            number: version.number,
            time: version.time.and_then(Time::to_system),
            added: members(&version.added),
            changed: members(&version.changed),
            deleted: members(&version.deleted),
            stored_bytes: version.stored_bytes,
        })
    })
}

/// Like [`VersionChanges`], but with positions in place of members, to save memory: a version may
/// have millions.
pub struct VersionView<'a> {
    pub number: usize,
    pub time: Option<Time>,
    /// Another version was begun later in the same second.
    pub shares_second: bool,
    pub added: Vec<Position>,
    pub changed: Vec<Position>,
    pub deleted: Vec<Position>,
    pub stored_bytes: u64,
    pub snapshot: &'a Snapshot,
}

impl VersionView<'_> {
    pub fn member(&self, position: Position) -> Member {
        self.snapshot.standalone(position).unwrap_or_else(|| self.snapshot.member(position))
    }
}

pub fn each_version(
    archive: Input,
    options: &ReadOptions,
    mut visit: impl FnMut(&VersionView<'_>) -> Result<()>,
) -> Result<Summary> {
    read_archive(archive, options, ReadOrder::OnePass, Recovery::None, |archive| {
        let (history, ending) = History::read(&*archive.source)?;
        let snapshot = &history.snapshot;
        let selection = &archive.selection;
        let selected = |mut members: Vec<Position>| {
            members
                .retain(|&at| selection.is_everything() || selection.contains(&snapshot.name(at)));
            members
        };
        let mut times: Vec<Time> =
            history.versions.iter().filter_map(|version| version.time).collect();
        times.sort_unstable();
        let shares_second = |time: Time| {
            let next = times.get(times.partition_point(|&other| other <= time));
            next.is_some_and(|next| next.seconds == time.seconds)
        };
        let version_lens = archive.source.version_lens();
        let version_lens =
            version_lens.unwrap_or_else(|| vec![archive.reporter.summary().compressed_bytes]);
        let member_sizes =
            (!selection.is_everything()).then(|| archive.stored_sizes(snapshot)).transpose()?;
        for (version, number) in history.versions.iter().zip(1..) {
            let earlier = history.names(&version.gone);
            let is_changed = |position: &&Position| earlier.contains(&snapshot.node(**position));
            let (changed, added) = version.new.iter().partition(is_changed);
            let [added, changed, deleted] =
                [added, changed, history.deleted(version)].map(selected);
            if selection.is_everything() || added.len() + changed.len() + deleted.len() > 0 {
                let time = version.time;
                let shares_second = time.is_some_and(shares_second);
                let stored_bytes = match &member_sizes {
                    Some(sizes) => sizes.sum(added.iter().chain(&changed).copied()),
                    None => version_lens.get(number - 1).copied().unwrap_or(0),
                };
                visit(&VersionView {
                    number,
                    time,
                    shares_second,
                    added,
                    changed,
                    deleted,
                    stored_bytes,
                    snapshot,
                })?;
            }
        }
        archive.report_ending(ending)
    })
}
