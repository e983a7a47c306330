//! `delete`: appends a version that lacks some members.

use super::add::Preview;
use std::path::{Path, PathBuf};

use crate::archive::CreateOptions;
use crate::archive::read::Intent;
use crate::archive::update::LockedArchive;
use crate::archive::write::{ArchiveWriter, Ledger, WriteConfig};
use crate::error::{InFile, Result};
use crate::format::stook::StookSource;
use crate::model::{Body, Ending, Member, Snapshot, Source};
use crate::run::{Reporter, Summary};
use crate::tree::Selection;

/// Each of `members` is a name, a directory or a glob, and must match something. With a `preview`,
/// nothing is written.
pub fn delete(
    path: &Path,
    members: &[PathBuf],
    options: &CreateOptions,
    preview: Option<Preview<'_>>,
) -> Result<Summary> {
    let (reporter, selection) =
        (Reporter::new(&options.observer, None), Selection::new(members, &[])?);
    let delete = || {
        let intent = if preview.is_some() { Intent::Copy } else { Intent::Extend };
        let mut archive = LockedArchive::open(path, &options.keys, intent)?;
        let catalog = archive.catalog(&reporter)?;
        let (len, mut config) = (catalog.len, WriteConfig::continuing(&catalog, options)?);
        config.record_time(catalog.next_mark());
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
        let ledger = Ledger { member_count: snapshot.all().end, ..Ledger::default() };
        archive.append(len, &reporter, |out| {
            let mut writer = ArchiveWriter::new(config, out, &reporter).with_ledger(ledger);
            writer
                .append_deletions(chosen.iter().rev().map(|&position| snapshot.name(position)))?;
            writer.finish()
        })
    };
    delete().in_file(path).map(|()| reporter.summary())
}
