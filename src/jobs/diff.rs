//! `diff`: compares an archive's members with the files on disk.

use std::collections::HashSet;
use std::path::Path;

use crate::archive::ReadOptions;
use crate::archive::read::{Input, NO_ORIGINAL, OnDamage, OpenArchive, ReadOrder, Transfer};
use crate::archive::read::{TransferConfig, read_archive};
use crate::error::{Error, Result, system_words};
use crate::format::{Container, Recovery, volumes};
use crate::model::{Body, Position, Snapshot, name};
use crate::run::{Reporter, Summary};
use crate::sys::{self, FileKind, OpenFile, Status};
use crate::tree::{Comparer, Comparison, Difference, Exactness, OwnFile, Tree};

/// Compares the selected members with the files in `directory`, by content, and calls `visit` with
/// each difference, in the order of the names. The differences are counted in [`Summary::skipped`].
pub fn diff(
    archive: impl Into<Input>,
    directory: impl AsRef<Path>,
    options: &ReadOptions,
    mut visit: impl FnMut(&Path, &Difference) -> Result<()>,
) -> Result<Summary> {
    let archive = archive.into();
    let directory = directory.as_ref();
    let mut found = Vec::new();
    let summary = read_archive(archive, options, ReadOrder::AnyOrder, Recovery::None, |archive| {
        let (snapshot, ending) = archive.snapshot()?;
        let exactness = match archive.format.container() {
            Container::Stook => Exactness::Exact,
            // A zip's DOS times have a resolution of two seconds.
            Container::Zip => Exactness::Seconds(1),
            _ => Exactness::Seconds(0),
        };
        let mut comparer = Comparer::new(directory, exactness, &archive.reporter)?;
        let own_path = name::path(&archive.name);
        let own_status = archive.file.as_ref().map(|file| file.status()).transpose()?;
        let mut own_files = Vec::from_iter(own_status.map(|status| OwnFile::new(own_path, status)));
        for volume in volumes::paths_of(own_path) {
            own_files.extend(sys::status(&volume).map(|status| OwnFile::new(&volume, status)));
        }
        let has_rules = options.gitignore || options.exclude_caches;
        let archivable =
            has_rules.then(|| archivable_names(archive, &snapshot, directory, options));
        let archivable = archivable.transpose()?;
        let counts = |name: &[u8], status: &Status| {
            archivable.as_ref().is_none_or(|names| names.contains(&name::key(name)))
                && !own_files.iter().any(|own| own.is(status, || directory.join(name::path(name))))
        };
        find_extras(archive, &snapshot, &mut comparer, counts, &mut found)?;
        compare_members(archive, &snapshot, &comparer, &mut found)?;
        archive.report_ending(ending)
    });
    found.sort_unstable();
    found.iter().try_for_each(|(name, difference)| visit(name::path(name), difference))?;
    summary.map(|summary| Summary { skipped: summary.skipped + found.len() as u64, ..summary })
}

fn compare_members(
    archive: &OpenArchive,
    snapshot: &Snapshot,
    comparer: &Comparer,
    found: &mut Vec<(Vec<u8>, Difference)>,
) -> Result<()> {
    let config = TransferConfig::new(archive.threads_for_any_order(), OnDamage::Continue);
    let on_output = |differences| {
        found.extend(differences);
        Ok(())
    };
    let mut transfer = Transfer::new(archive, config, || comparer.worker(), on_output)?;
    let mut positions: Vec<_> = archive.selected(snapshot).collect();
    archive.announce_total(snapshot, positions.iter().copied());
    snapshot.sort_for_reading(&mut positions);
    let is_restorable = |&position: &_| {
        snapshot.is_linked(position) && name::check_restorable(&snapshot.name(position)).is_ok()
    };
    let links = snapshot.link_groups(snapshot.current().filter(is_restorable));
    for position in positions {
        let Some(member) = snapshot.standalone(position) else {
            transfer.damage().lose(&snapshot.name(position), Error::damaged(NO_ORIGINAL))?;
            continue;
        };
        if let Err(why) = name::check_restorable(&member.name) {
            archive.reporter.skip(&member.name, why);
            continue;
        }

        let contents = snapshot.contents(position);
        let has_holes =
            contents.is_some_and(|at| snapshot.extents(at).any(|extent| extent.hole > 0));
        let first_name = links.earlier_name(snapshot, position).map(|first| snapshot.name(first));
        transfer.send(snapshot, contents, member, Comparison::new(first_name, has_holes))?;
    }
    transfer.finish()
}

/// The hashes of the names that `create` would store today, with the `gitignore` and
/// `exclude_caches` of `options`.
fn archivable_names(
    archive: &OpenArchive,
    snapshot: &Snapshot,
    directory: &Path,
    options: &ReadOptions,
) -> Result<HashSet<u128>> {
    let mut directories = directories_among(snapshot.current(), archive, snapshot)?;
    directories.sort_unstable();
    let rules = Tree {
        base: directory.into(),
        gitignore: options.gitignore,
        exclude_caches: options.exclude_caches,
        ..Tree::default()
    };
    let mut names = HashSet::new();
    // A directory that the walks of its ancestors did not reach must have been a separate input.
    for directory in directories {
        if !names.contains(&name::key(&directory)) {
            let input = name::path(if directory.is_empty() { b"." } else { &directory });
            // Errors are not reported here, since `find_extras` lists the same directories.
            rules.clone().with_inputs(&[input]).walk(&Reporter::default(), &mut |found| {
                names.insert(name::key(&found.member.name));
                Ok(())
            })?;
        }
    }
    Ok(names)
}

/// The names of the directories among `positions`. If the archive was made from `.`, the empty name
/// is included, for its root.
fn directories_among(
    positions: impl Iterator<Item = Position>,
    archive: &OpenArchive,
    snapshot: &Snapshot,
) -> Result<Vec<Vec<u8>>> {
    let is_directory = |&position: &Position| *snapshot.body(position) == Body::Directory;
    let names = positions.filter(is_directory).map(|at| snapshot.name(at));
    let names = names.filter(|name| name::check_restorable(name).is_ok());
    let mut directories: Vec<_> = names.map(|name| name::plain(&name)).collect();
    if archive.source.properties()?.holds_root && !directories.contains(&Vec::new()) {
        directories.push(Vec::new());
    }
    Ok(directories)
}

/// Lists each directory that is a member, to find the files that are not members and that `counts`
/// accepts. Other directories are not searched, since the archive says nothing about them.
fn find_extras(
    archive: &OpenArchive,
    snapshot: &Snapshot,
    comparer: &mut Comparer,
    counts: impl Fn(&[u8], &Status) -> bool,
    found: &mut Vec<(Vec<u8>, Difference)>,
) -> Result<()> {
    let mut directories = directories_among(archive.selected(snapshot), archive, snapshot)?;
    while let Some(directory) = directories.pop() {
        let listed = comparer.list(&directory).unwrap_or_else(|error| {
            archive.reporter.skip(&directory, system_words(&error));
            Vec::new()
        });
        for (name, status) in listed {
            if !snapshot.has_name(&name)
                && counts(&name, &status)
                && archive.selection.covers(&name)
            {
                if status.kind == FileKind::Directory {
                    directories.push(name.clone());
                }
                found.push((name, Difference::Extra));
            }
        }
    }
    Ok(())
}
