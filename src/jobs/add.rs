//! `add`: appends a segment. No byte of the earlier ones is touched, so a crash cannot damage them.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::create::create_tree;
use super::info::report_unprotected;
use crate::archive::CreateOptions;
use crate::archive::read::Intent;
use crate::archive::update::{Changes, LockedArchive, not_encrypted};
use crate::archive::write::{
    MemberFilter, WriteConfig, destination, shard_filter, tree, write_tree,
};
use crate::error::{Cause, Error, ErrorKind, InFile, Result};
use crate::format::stook::StookSource;
use crate::format::{ArchiveFormat, encryption};
use crate::model::{Body, Ending, Member, Snapshot, Source, name};
use crate::run::{Reporter, Summary};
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
    add_or_preview(archive.as_ref(), inputs, options, None)
}

/// Hears what would become of each name: `added`, `changed` or `deleted`.
pub type Preview<'a> = &'a mut dyn FnMut(&'static str, &[u8]) -> Result<()>;

/// With a `preview`, nothing is written.
pub fn add_or_preview(
    path: &Path,
    inputs: &[impl AsRef<Path>],
    options: &CreateOptions,
    preview: Option<Preview<'_>>,
) -> Result<Summary> {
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
    let intent = if preview.is_some() { Intent::Copy } else { Intent::Extend };
    let open = || LockedArchive::open(path, &options.keys, intent);
    let mut opened = open();
    if opened.as_ref().is_err_and(|error| {
        error.io_error().is_some_and(|error| error.kind() == io::ErrorKind::NotFound)
    }) {
        if destination::format_for(path, options.format)? != ArchiveFormat::Stook {
            return Err(only_ours());
        }
        if let Some(preview) = preview {
            let reporter = Reporter::new(&options.observer, None);
            show(&tree, &Snapshot::default(), shard_filter(options), &[], preview, &reporter)?;
            return Ok(reporter.summary());
        }
        // Another `add` may make the archive meanwhile. Then this one goes after it.
        let options = &CreateOptions { force: false, ..options.clone() };
        match create_tree(path.into(), tree.clone(), options, true) {
            Err(error) if error.kind() == ErrorKind::Exists && path.exists() => opened = open(),
            created => return created,
        }
    }
    opened.and_then(|archive| append(archive, tree, options, preview)).in_file(path).map_err(
        |error| match error.kind() {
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
        },
    )
}

fn append(
    mut archive: LockedArchive,
    mut tree: Tree,
    options: &CreateOptions,
    preview: Option<Preview<'_>>,
) -> Result<Summary> {
    let reporter = Reporter::new(&options.observer, None);
    let path = &archive.path.clone();
    // The same keys would have encrypted a new archive.
    if options.keys.has_identities() && !archive.is_encrypted() {
        return Err(not_encrypted());
    }
    let catalog = archive.catalog(&reporter)?;
    let (len, mut config) = (catalog.len, WriteConfig::continuing(&catalog, options)?);
    config.record_time(catalog.next_mark());
    if options.parity.is_some_and(|percent| percent > 0) {
        report_unprotected(catalog.unprotected_len(), name::bytes(path), &reporter);
    }
    tree.left_out.push(archive.file.status()?.id);
    let directory = sys::status(path.canonicalize()?.parent().unwrap_or(path));
    tree.archive_directory = directory.ok().map(|status| status.id);
    tree.takes_stamps = options.update;
    tree.check()?;

    let source = Arc::new(StookSource::new(archive.bytes.clone(), catalog, Ending::Whole));
    let mut snapshot = Snapshot::default();
    source.replay(&mut snapshot)?;
    let mut changes = Changes::find(&tree, (source, &snapshot), options, shard_filter(options))?;
    changes.heal(name::bytes(path), &reporter);
    if changes.is_empty() {
        return Ok(reporter.summary());
    }
    changes.report_lost_directories(&tree, &reporter)?;
    let (addition, keep) = changes.into_addition(shard_filter(options));
    match preview {
        Some(preview) => show(&tree, &snapshot, keep, &addition.deleted, preview, &reporter)?,
        None => archive.append(len, &reporter, |out| {
            write_tree(config, out, tree, &keep, Some(addition), &reporter)
        })?,
    }
    Ok(reporter.summary())
}

fn show(
    tree: &Tree,
    stored: &Snapshot,
    mut keep: impl MemberFilter,
    deleted: &[Vec<u8>],
    preview: Preview<'_>,
    reporter: &Reporter,
) -> Result<()> {
    tree.walk(reporter, &mut |mut found| {
        if !keep(&mut found) {
            return Ok(());
        }
        reporter.member(&found.member);
        preview(
            if stored.find(&found.member.name).is_some() { "changed" } else { "added" },
            &found.member.name,
        )
    })?;
    deleted.iter().rev().try_for_each(|name| {
        reporter.member(&Member::new(name.clone(), Body::Deleted));
        preview("deleted", name)
    })
}
