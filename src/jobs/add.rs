//! `add`: appends a segment. No byte of the earlier ones is touched, so a crash cannot damage them.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::create::create_tree;
use crate::archive::CreateOptions;
use crate::archive::read::Intent;
use crate::archive::update::{Changes, Checkpoint, LockedArchive};
use crate::archive::write::{WriteConfig, destination, shard_filter, tree, write_tree};
use crate::error::{Cause, Error, ErrorKind, InFile, Result};
use crate::format::stook::StookSource;
use crate::format::{ArchiveFormat, encryption};
use crate::model::Ending;
use crate::run::{Reporter, Severity, Summary};
use crate::sys::{self, OpenFile};
use crate::tree::Tree;

/// Appends `inputs` to a stook archive, or creates it. The latest version of a name wins.
///
/// What is there is neither rewritten nor recompressed, and stays readable whatever happens.
/// An encrypted archive is written again, as a new file that takes its place.
/// With no [`CreateOptions::codec`], the archive keeps the codec and the solidity that it began with.
pub fn add(
    archive: impl AsRef<Path>,
    inputs: &[impl AsRef<Path>],
    options: &CreateOptions,
) -> Result<Summary> {
    let path = archive.as_ref();
    let only_ours = || Error::usage("only a stook archive can be added to").in_file(path);
    if options.format.is_some_and(|format| format != ArchiveFormat::Stook) {
        return Err(only_ours());
    }
    let (update, dedup) = (options.update || options.sync, options.dedup || options.sync);
    let options = &CreateOptions { update, dedup, ..options.clone() };
    if options.update && options.reproducible {
        return Err(Error::usage("an update compares times, and a reproducible archive has none"));
    }
    let tree = tree(inputs, options)?;
    let open = || LockedArchive::open(path, &options.keys, Intent::Extend);
    let mut opened = open();
    if opened.as_ref().is_err_and(|error| {
        error.io_error().is_some_and(|error| error.kind() == io::ErrorKind::NotFound)
    }) {
        if destination::format_for(path, options.format)? != ArchiveFormat::Stook {
            return Err(only_ours());
        }
        // Another `add` may make the archive meanwhile. Then this one goes after it.
        let options = &CreateOptions { force: false, ..options.clone() };
        match create_tree(path.into(), tree.clone(), options, true) {
            Err(error) if error.kind() == ErrorKind::Exists && path.exists() => opened = open(),
            created => return created,
        }
    }
    opened.and_then(|archive| append(archive, tree, options)).in_file(path).map_err(|error| {
        match error.kind() {
            _ if error.remedy().is_some() => error,
            ErrorKind::UnknownFormat if destination::is_other_file(path) => {
                Error::from(Cause::ExistsAsOtherFile).in_file(path)
            }
            ErrorKind::UnknownFormat
                if ArchiveFormat::from_path(&encryption::inner_path(path))
                    .is_some_and(|format| format != ArchiveFormat::Stook) =>
            {
                only_ours()
            }
            _ => error,
        }
    })
}

fn append(mut archive: LockedArchive, mut tree: Tree, options: &CreateOptions) -> Result<Summary> {
    let reporter = Reporter::new(&options.observer, None);
    let path = &archive.path.clone();
    let (catalog, checkpoint) = (archive.catalog(&reporter)?, Checkpoint::now(&tree, options)?);
    let (len, mut id) = (catalog.len, archive.file.status()?.id);
    let mut config = WriteConfig::continuing(&catalog, options)?;
    config.segment.time = checkpoint.segment_time();
    tree.left_out.push(id);
    let directory = sys::status(path.canonicalize()?.parent().unwrap_or(path));
    tree.archive_directory = directory.ok().map(|status| status.id);
    tree.check()?;

    let mut changes = Changes::default();
    if options.update || options.dedup {
        let source = Arc::new(StookSource::new(archive.bytes.clone(), catalog, Ending::Whole));
        let checked = checkpoint.load(&archive.file);
        changes = Changes::find(&tree, source, options, checked, shard_filter(options))?;
    }
    for (name, why) in &changes.unreadable {
        let message = format_args!("what the archive has of it cannot be used: {why}");
        reporter.notice(Severity::Skipped, name, message);
    }
    if !(options.update && changes.is_empty() && options.shard.is_none()) {
        let deleted = std::mem::take(&mut changes.deleted);
        let keep = changes.filter(shard_filter(options));
        archive.append(len, &reporter, |out| {
            let out = write_tree(config, out, tree, &keep, deleted, &reporter)?;
            id = out.new_file().unwrap_or(id);
            Ok(out)
        })?;
    }
    if options.update && reporter.summary().skipped == 0 {
        checkpoint.save(path, id);
    }
    Ok(reporter.summary())
}
