//! `delete`: appends a version that lacks some members.

use std::path::{Path, PathBuf};

use crate::archive::CreateOptions;
use crate::archive::read::Intent;
use crate::archive::update::LockedArchive;
use crate::archive::write::{ArchiveWriter, WriteConfig};
use crate::error::{InFile, Result};
use crate::format::stook::StookSource;
use crate::model::{Ending, SegmentTime, Snapshot, Source, Time};
use crate::run::{Reporter, Summary};
use crate::tree::Selection;

/// Each of `members` is a name, a directory or a glob, and must match something.
pub fn delete(path: &Path, members: &[PathBuf], options: &CreateOptions) -> Result<Summary> {
    let (reporter, selection) =
        (Reporter::new(&options.observer, None), Selection::new(members, &[])?);
    let delete = || {
        let mut archive = LockedArchive::open(path, &options.keys, Intent::Extend)?;
        let catalog = archive.catalog(&reporter)?;
        let (len, mut config) = (catalog.len, WriteConfig::continuing(&catalog, options)?);
        config.segment.time = Some(SegmentTime { time: Time::now(), precedes_reading: false });
        let mut snapshot = Snapshot::default();
        StookSource::new(archive.bytes.clone(), catalog, Ending::Whole).replay(&mut snapshot)?;

        selection.prefer_names(|name| snapshot.has_name(name));
        let is_chosen = |&position: &_| selection.contains(&snapshot.name(position));
        let chosen: Vec<_> = snapshot.current().filter(is_chosen).collect();
        selection.check_all_matched()?;
        archive.append(len, &reporter, |out| {
            let mut writer = ArchiveWriter::new(config, out, &reporter);
            writer
                .append_deletions(chosen.iter().rev().map(|&position| snapshot.name(position)))?;
            writer.finish()
        })
    };
    delete().in_file(path).map(|()| reporter.summary())
}
