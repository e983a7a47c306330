//! `diff`: from an archive to the comparer.

use std::collections::HashMap;
use std::path::Path;

use super::damage::{NO_ORIGINAL, OnDamage};
use super::input::Input;
use super::load::TransferConfig;
use super::open::{Need, OpenArchive, read_archive};
use super::options::ReadOptions;
use super::transfer::Transfer;
use crate::error::{Error, Result, system_words};
use crate::format::Recovery;
use crate::format::container::Container;
use crate::model::member::Body;
use crate::model::report::Summary;
use crate::model::{Snapshot, name};
use crate::tree::FileId;
use crate::tree::compare::{Comparer, Comparison, Difference, Exactness};

/// Compares the current members with the files in `directory`, and tells `each` of the differences in
/// the order of their names. Those count as skipped.
pub fn diff(
    archive: Input,
    directory: &Path,
    options: &ReadOptions,
    each: &mut dyn FnMut(&[u8], &Difference) -> Result<()>,
) -> Result<Summary> {
    let mut found = Vec::new();
    let summary = read_archive(archive, options, Need::AnyOrder, Recovery::None, |archive| {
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
    found.iter().try_for_each(|(name, difference)| each(name, difference))?;
    summary.map(|summary| Summary { skipped: summary.skipped + found.len() as u64, ..summary })
}

fn compare_members(
    archive: &OpenArchive,
    snapshot: &Snapshot,
    comparer: &Comparer,
    found: &mut Vec<(Vec<u8>, Difference)>,
) -> Result<()> {
    let config = TransferConfig {
        threads: archive.threads_for_any_order(),
        on_damage: OnDamage::Continue,
        needs_all: false,
        checks_blocks: false,
        keeps_originals: false,
    };
    let on_output = |differences| {
        found.extend(differences);
        Ok(())
    };
    let mut transfer = Transfer::new(archive, config, || comparer.worker(), on_output)?;
    let mut positions: Vec<_> = archive.selected(snapshot).collect();
    archive.announce_total(snapshot, positions.iter().copied());
    // The archive is read best from start to end.
    positions.sort_by_key(|&position| snapshot.contents(position).unwrap_or(position));
    let mut first_names = HashMap::new();
    for position in positions {
        let Some((member, inode)) = snapshot.standalone(position).zip(snapshot.inode(position))
        else {
            transfer.damage().lose(&snapshot.name(position), Error::damaged(NO_ORIGINAL))?;
            continue;
        };
        if let Err(why) = name::check_restorable(&member.name) {
            archive.reporter.skip(&member.name, why);
            continue;
        }
        let first = match inode == position || snapshot.is_current(inode) {
            true => inode,
            false => *first_names.entry(inode).or_insert(position),
        };
        let contents = snapshot.contents(position);
        let extents = contents.map_or(&[][..], |at| snapshot.extents(at));
        let has_holes = extents.iter().any(|extent| extent.hole > 0);
        let first_name = (first != position).then(|| snapshot.name(first));
        transfer.send(snapshot, contents, member, Comparison::new(first_name, has_holes))?;
    }
    transfer.finish()
}

/// Looks through each directory that is a member. Others are not the archive's to answer for.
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
    if archive.source.facts()?.holds_root && !directories.contains(&Vec::new()) {
        directories.push(Vec::new());
    }
    let own_file = archive.file.as_ref().map(FileId::of).transpose()?;
    while let Some(directory) = directories.pop() {
        let listed = comparer.list(&directory).unwrap_or_else(|error| {
            archive.reporter.skip(&directory, system_words(&error));
            Vec::new()
        });
        for (name, is_directory, id) in listed {
            if !snapshot.has_name(&name) && Some(id) != own_file && archive.selection.covers(&name)
            {
                if is_directory {
                    directories.push(name.clone());
                }
                found.push((name, Difference::Extra));
            }
        }
    }
    Ok(())
}
