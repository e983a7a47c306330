//! `add`: appends a segment. No byte of the earlier ones is touched, so a crash cannot hurt them.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::path::Path;

use super::create::{create_tree, shard_filter, tree, write_tree};
use super::destination;
use super::existing::Existing;
use super::options::CreateOptions;
use super::write_config::WriteConfig;
use crate::error::{Cause, Error, ErrorKind, InFile, Result};
use crate::format::stook::catalog::Catalog;
use crate::format::stook::{StookSource, parity};
use crate::format::{ArchiveFormat, encryption};
use crate::model::member::{Body, Member};
use crate::model::report::{Reporter, Summary};
use crate::model::{Ending, Snapshot, Source, name};
use crate::tree::walk::Tree;

/// Appends `inputs` to a stook archive, or creates it. The latest version of a name wins.
///
/// What is there is neither rewritten nor recompressed, and stays readable whatever happens.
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
    if options.update && options.reproducible {
        return Err(Error::usage("an update compares times, and a reproducible archive has none"));
    }
    let open = || File::options().read(true).write(true).open(path);
    let file = match open() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            if destination::format_for(path, options.format)? != ArchiveFormat::Stook {
                return Err(only_ours());
            }
            // Another `add` may make the archive meanwhile. Then this one goes after it.
            let options = &CreateOptions { force: false, ..options.clone() };
            match create_tree(path.into(), tree(inputs, options)?, options) {
                Err(error) if error.kind() == ErrorKind::Exists => open().map_err(|_| error)?,
                created => return created,
            }
        }
        opened => opened.in_file(path)?,
    };
    append(file, path, tree(inputs, options)?, options).in_file(path).map_err(|error| {
        match error.kind() {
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

fn append(file: File, path: &Path, tree: Tree, options: &CreateOptions) -> Result<Summary> {
    let reporter = Reporter::new(&options.observer, None);
    let mut archive = Existing::new(file, path, &options.keys, true)?;
    let catalog = archive.catalog(&reporter)?;
    let (len, shared) = (catalog.len, archive.bytes.clone());
    let mut config = WriteConfig::new(ArchiveFormat::Stook, &keeping_method(options, &catalog)?)?;
    config.segment.is_addition = true;
    let mut stored = Snapshot::default();
    if options.update {
        let source = StookSource::new(shared, catalog, Ending::Whole);
        source.replay(&mut stored)?;
    }
    let (mut is_in_shard, mut added, stored) = (shard_filter(options), HashSet::new(), &stored);
    let keep = move |member: &Member| {
        // A hard link must follow its original to the new version.
        let follows =
            member.refers_to().is_some_and(|original| added.contains(&name::key(original)));
        let is_kept = (follows || !is_unchanged(member, stored)) && is_in_shard(member);
        if is_kept && options.update {
            added.insert(name::key(&member.name));
        }
        is_kept
    };

    archive.append(len, &reporter, |out| write_tree(config, out, tree, &keep, &reporter))?;
    Ok(reporter.summary())
}

/// Unless they name a codec, the options take it and its solidity from the archive's first bundle.
fn keeping_method(options: &CreateOptions, catalog: &Catalog) -> Result<CreateOptions> {
    let mut options = options.clone();
    options.parity = options.parity.or(catalog.records.iter().rev().find_map(parity::percent));
    if let (None, Some(header)) = (options.codec, catalog.first_header()?) {
        options.codec = header.chosen_codec();
        options.solid |= header.is_solid;
    }
    Ok(options)
}

/// Whether a member that a walk has found is stored, as far as can be told without opening it.
fn is_unchanged(found: &Member, stored: &Snapshot) -> bool {
    let Some(position) = stored.find(&found.name) else { return false };
    if let Body::HardLink(first) = &found.body {
        let first = stored.find(first).and_then(|first| stored.inode(first));
        return first.is_some() && first == stored.inode(position);
    }
    stored.standalone(position).is_some_and(|old| {
        let traits = |member: &Member| {
            (member.size, member.meta.modified, member.meta.mode, member.uid(), member.gid())
        };
        old.body == found.body && traits(&old) == traits(found)
    })
}
