//! `diff`: from an archive to the comparer.

use std::path::Path;

use crate::archive::ReadOptions;
use crate::archive::read::{Input, NO_ORIGINAL, OnDamage, OpenArchive, ReadOrder, Transfer};
use crate::archive::read::{TransferConfig, read_archive};
use crate::error::{Error, Result, system_words};
use crate::format::{Container, Recovery};
use crate::model::{Body, Snapshot, name};
use crate::run::Summary;
use crate::sys::{FileKind, OpenFile};
use crate::tree::{Comparer, Comparison, Difference, Exactness};

/// Compares the selected members with the files in `directory`, by content, and calls `visit` with each
/// difference, in the order of the names. Those are counted in [`Summary::skipped`].
pub fn diff(
    archive: impl Into<Input>,
    directory: impl AsRef<Path>,
    options: &ReadOptions,
    mut visit: impl FnMut(&Path, &Difference) -> Result<()>,
) -> Result<Summary> {
    let (archive, directory) = (archive.into(), directory.as_ref());
    let mut found = Vec::new();
    let summary = read_archive(archive, options, ReadOrder::AnyOrder, Recovery::None, |archive| {
        let (snapshot, ending) = archive.snapshot()?;
        let exactness = match archive.format.container() {
            Container::Stook => Exactness::Exact,
            // A DOS time counts in twos.
            Container::Zip => Exactness::Seconds(1),
            _ => Exactness::Seconds(0),
        };
        let mut comparer = Comparer::new(directory, exactness, &archive.reporter)?;
        find_extras(archive, &snapshot, &mut comparer, &mut found)?;
        compare_members(archive, &snapshot, &comparer, &mut found)?;
        archive.report_ending(ending)
    });
    found.sort();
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
    // The archive is read best from start to end.
    positions.sort_by_key(|&position| snapshot.contents(position).unwrap_or(position));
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

/// Looks through each directory that is a member. The archive says nothing about other directories.
fn find_extras(
    archive: &OpenArchive,
    snapshot: &Snapshot,
    comparer: &mut Comparer,
    found: &mut Vec<(Vec<u8>, Difference)>,
) -> Result<()> {
    let is_directory = |&position: &_| *snapshot.body(position) == Body::Directory;
    let names = archive.selected(snapshot).filter(is_directory).map(|at| snapshot.name(at));
    let names = names.filter(|name| name::check_restorable(name).is_ok());
    let mut directories: Vec<_> = names.map(|name| name::plain(&name)).collect();
    if archive.source.properties()?.holds_root && !directories.contains(&Vec::new()) {
        directories.push(Vec::new());
    }
    let own_file =
        archive.file.as_ref().map(|file| file.status()).transpose()?.map(|status| status.id);
    while let Some(directory) = directories.pop() {
        let listed = comparer.list(&directory).unwrap_or_else(|error| {
            archive.reporter.skip(&directory, system_words(&error));
            Vec::new()
        });
        for (name, status) in listed {
            if !snapshot.has_name(&name)
                && Some(status.id) != own_file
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
