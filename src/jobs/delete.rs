//! `delete`: appends a version that records some members as deleted.

use std::path::{Path, PathBuf};

use super::add::Preview;
use crate::archive::CreateOptions;
use crate::archive::read::Intent;
use crate::archive::write::{Plan, Setup};
use crate::backup::{LockedArchive, NewVersion};
use crate::codec::Method;
use crate::error::{Error, InFile, Result};
use crate::format::stook::{SegmentConfig, StookSource};
use crate::model::{Body, Ending, Member, Snapshot, Source, Time};
use crate::run::{Reporter, Summary};
use crate::tree::Selection;

/// Appends a version in which `members` are deleted. They are names, directories or globs, each of
/// which must match something.
///
/// Their bytes stay in the earlier versions until [`compact`](crate::compact). Of the options,
/// `parity`, `keys` and `observer` apply. Any codec, level or solidity is only recorded as the
/// setting for later additions.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// # std::fs::create_dir("notes")?;
/// # std::fs::write("notes/monday.txt", "buy milk")?;
/// # stook::add("notes.stook", &["notes"], &Default::default())?;
/// # std::fs::write("notes/tuesday.txt", "buy bread")?;
/// # stook::add("notes.stook", &["notes/tuesday.txt"], &Default::default())?;
/// let summary = stook::delete("notes.stook", &["notes/mon*"], &Default::default())?;
/// assert_eq!(summary.deleted, 1);
/// assert!(stook::Archive::open("notes.stook")?.find("notes/monday.txt").is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn delete(
    archive: impl AsRef<Path>,
    members: &[impl AsRef<Path>],
    options: &CreateOptions,
) -> Result<Summary> {
    let members = Vec::from_iter(members.iter().map(|member| member.as_ref().into()));
    delete_or_preview(archive.as_ref(), &members, options, None)
}

/// Does the work of [`delete`]. With a `preview`, it is a dry run, and nothing is written.
pub fn delete_or_preview(
    path: &Path,
    members: &[PathBuf],
    options: &CreateOptions,
    preview: Option<Preview<'_>>,
) -> Result<Summary> {
    if members.is_empty() {
        return Err(Error::usage("name a member to delete"));
    }
    let reporter = Reporter::new(&options.observer, None);
    let selection = Selection::new(members, &[])?;
    let delete = || {
        let intent = if preview.is_some() { Intent::Copy } else { Intent::Extend };
        let mut archive = LockedArchive::open(path, &options.keys, intent)?;
        let catalog = archive.catalog(&reporter)?;
        let plan = Plan::continuing(catalog.settings()?, options)?;
        let len = catalog.len;
        let mark = catalog.next_mark();
        let mut snapshot = Snapshot::default();
        StookSource::new(archive.bytes.clone(), catalog, Ending::Whole).replay(&mut snapshot)?;

        selection.prefer_names(|name| snapshot.has_name(name));
        let is_chosen = |&position: &_| selection.contains(&snapshot.name(position));
        let chosen: Vec<_> = snapshot.current().filter(is_chosen).collect();
        selection.check_all_matched()?;
        if let Some(preview) = preview {
            return chosen.iter().map(|&position| snapshot.name(position)).try_for_each(|name| {
                preview("deleted", &name)
                    .map(|()| reporter.member(&Member::new(name, Body::Deleted)))
            });
        }
        let step =
            Some(NewVersion::after(&snapshot, <_>::default(), mark).into_step(&plan, Time::now()));
        let segment =
            SegmentConfig { is_addition: true, may_be_left_out: true, ..SegmentConfig::default() };
        archive.append(len, &reporter, |out| {
            let method = Method::plain(plan.settings.codec.fallback());
            let mut writer =
                Setup { plan, segment, step, out, reporter: reporter.clone() }.start(method)?;
            writer
                .append_deletions(chosen.iter().rev().map(|&position| snapshot.name(position)))?;
            writer.finish()
        })
    };
    delete().in_file(path).map(|()| reporter.summary())
}
