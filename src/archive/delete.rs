//! `delete`: appends a version that lacks some members.

use std::path::{Path, PathBuf};

use super::existing::Existing;
use super::options::CreateOptions;
use super::write_config::WriteConfig;
use super::writing::Writing;
use crate::error::{InFile, Result};
use crate::format::stook::StookSource;
use crate::model::member::Time;
use crate::model::report::{Reporter, Summary};
use crate::model::{Ending, SegmentTime, Snapshot, Source};
use crate::tree::patterns::Selection;

/// Each of `members` is a name, a directory or a glob, and must match something.
pub fn delete(path: &Path, members: &[PathBuf], options: &CreateOptions) -> Result<Summary> {
    let (reporter, selection) =
        (Reporter::new(&options.observer, None), Selection::new(members, &[])?);
    let delete = || {
        let mut archive = Existing::open_to_write(path, &options.keys)?;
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
            let mut writing = Writing::new(config, out, &reporter);
            writing
                .append_deletions(chosen.iter().rev().map(|&position| snapshot.name(position)))?;
            writing.finish()
        })
    };
    delete().in_file(path).map(|()| reporter.summary())
}
