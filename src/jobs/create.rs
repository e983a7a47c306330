//! `create`: from trees to a new archive.

use std::path::Path;

use crate::archive::write::destination::open_new;
use crate::archive::write::{shard_filter, tree, write_tree};
use crate::archive::{CreateOptions, Output};
use crate::error::{Error, ErrorKind, InFile, Result};
use crate::format::stook::VersionMark;
use crate::run::{Reporter, Summary};
use crate::tree::Tree;

/// Archives `inputs`, and all that is beneath those that are directories.
///
/// A member that cannot be read is left out and counted in [`Summary::skipped`]. After an error, a
/// file named as `archive` is as it was before.
pub fn create<'a>(
    archive: impl Into<Output<'a>>,
    inputs: &[impl AsRef<Path>],
    options: &CreateOptions,
) -> Result<Summary> {
    create_tree(archive.into(), tree(inputs, options)?, options, false)
}

/// Like [`create`], but names keep any leading `/`, `./` or `../`, as the lab's program keeps them.
pub fn create_with_typed_names(
    archive: &Path,
    inputs: &[impl AsRef<Path>],
    options: &CreateOptions,
) -> Result<Summary> {
    let tree = Tree { keeps_typed_names: true, ..tree(inputs, options)? };
    create_tree(archive.into(), tree, options, false)
}

/// Unless it `records_time`, the same tree gives the same bytes.
pub(super) fn create_tree(
    archive: Output<'_>,
    tree: Tree,
    options: &CreateOptions,
    records_time: bool,
) -> Result<Summary> {
    let reporter = Reporter::new(&options.observer, None);
    let (mut config, out) = open_new(archive, options, &reporter)?;
    if records_time {
        config.record_time(VersionMark::first());
    }
    let path = out.name().to_owned();
    let keep = shard_filter(options);
    let out = write_tree(config, out, tree, &keep, None, &reporter).in_file(&path)?;
    if let (true, Summary { files: 0, skipped: 1.., .. }) = (out.replaces, reporter.summary()) {
        let why = "kept as it was, since no file could be read";
        return Err(Error::new(ErrorKind::NotFound, why).in_file(path));
    }
    out.commit()?;

    Ok(reporter.summary())
}
