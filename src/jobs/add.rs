//! `add`: appends a segment. No byte of the earlier ones is touched, so a crash cannot damage them.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::create::{Creation, create_as};
use super::info::report_unprotected;
use crate::archive::CreateOptions;
use crate::archive::read::Intent;
use crate::archive::write::{Plan, Setup, WalkTarget, destination};
use crate::backup::{Changes, LockedArchive, NewVersion, StoredContents};
use crate::backup::{not_encrypted, report_lost_directories};
use crate::error::{Cause, Error, ErrorKind, InFile, Result};
use crate::format::stook::{SegmentConfig, StookSource};
use crate::format::{ArchiveFormat, encryption};
use crate::model::{Body, Ending, Member, Snapshot, Source, Stamp, Time, name};
use crate::run::{Reporter, Summary};
use crate::sys::OpenFile;
use crate::tree::{MemberSource, OwnFile};

/// A stamp that matches no file. It replaces the stamp of a damaged member, so that the next backup
/// reads the file again.
const REVOKED: Stamp = Stamp::MIN;

/// Appends `inputs` to a stook archive, or creates it. The latest version of a name wins.
///
/// The existing contents are neither rewritten nor recompressed, and stay readable whatever
/// happens. An encrypted archive cannot be appended to in place, so it is copied to a new file that
/// replaces it. The codec, the level, solidity and parity stay as they were last set, unless
/// `options` change them.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// # std::fs::create_dir("notes")?;
/// # std::fs::write("notes/monday.txt", "buy milk")?;
/// let mut options = stook::CreateOptions::default();
/// options.sync = true;
/// stook::add("notes.stook", &["notes"], &options)?;
///
/// std::fs::write("notes/tuesday.txt", "buy bread")?;
/// let second_night = stook::add("notes.stook", &["notes"], &options)?;
/// assert_eq!(second_night.files, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn add(
    archive: impl AsRef<Path>,
    inputs: &[impl AsRef<Path>],
    options: &CreateOptions,
) -> Result<Summary> {
    add_or_preview(archive.as_ref(), inputs, options, None)
}

/// For a dry run: called with the status (`added`, `changed` or `deleted`) and the name of each
/// member that would be affected.
pub type Preview<'a> = &'a mut dyn FnMut(&'static str, &[u8]) -> Result<()>;

/// Does the work of [`add`]. With a `preview`, it is a dry run, and nothing is written.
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
    let update = options.update || options.sync;
    let dedup = options.dedup || options.sync;
    let options = &CreateOptions { update, dedup, ..options.clone() };
    if options.update && options.reproducible {
        return Err(Error::usage("an update compares times, and a reproducible archive has none"));
    }
    Plan::check_inputs(inputs, options)?;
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
            let plan = Plan::for_new(path, options)?;
            let tree = plan.tree(inputs, WalkTarget::default())?;
            show(&tree, &plan, &Snapshot::default(), &[], preview, &reporter)?;
            return Ok(reporter.summary());
        }
        // Another `add` may create the archive first. In that case, append to its archive.
        let options = &CreateOptions { force: false, ..options.clone() };
        match create_as(Creation::FirstVersion, path.into(), inputs, options) {
            Err(error) if error.kind() == ErrorKind::Exists && path.exists() => opened = open(),
            created => return created,
        }
    }
    opened.and_then(|archive| append(archive, inputs, options, preview)).in_file(path).map_err(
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
    inputs: &[impl AsRef<Path>],
    options: &CreateOptions,
    preview: Option<Preview<'_>>,
) -> Result<Summary> {
    let reporter = Reporter::new(&options.observer, options.max_output);
    let begun = Time::now();
    // Refuse keys for a plain archive: the user expects encryption, and would not get it.
    if options.keys.has_identities() && !archive.is_encrypted() {
        return Err(not_encrypted());
    }
    let catalog = archive.catalog(&reporter)?;
    let archive_name = name::bytes(&archive.path);
    let earlier = catalog.settings()?;
    let plan = Plan::continuing(earlier, options)?;
    if earlier.parity == 0 && plan.settings.parity > 0 {
        report_unprotected(catalog.unprotected_len(), archive_name, &reporter);
    }
    let own_files = vec![OwnFile::new(&archive.path, archive.file.status()?)];
    let takes_stamps = !plan.is_reproducible();
    let tree =
        plan.tree(inputs, WalkTarget { own_files, takes_stamps, ..WalkTarget::default() })?;

    let len = catalog.len;
    let mark = catalog.next_mark();
    let source = Arc::new(StookSource::new(archive.bytes.clone(), catalog, Ending::Whole));
    let mut snapshot = Snapshot::default();
    source.replay(&mut snapshot)?;
    let mut stored = StoredContents::new(source, &snapshot, plan.threads, &reporter);
    if options.reread {
        stored.load_hashes()?;
        stored.check_all()?;
    }
    let find =
        || Changes::find(&tree, &mut stored, !options.reread, archive.directory(), &reporter);
    let changes = options.update.then(find).transpose()?;
    let mut deleted = match &changes {
        Some(changes) if options.sync => changes.deleted(&snapshot)?,
        _ => Vec::new(),
    };
    deleted.retain(|name| plan.stdin.as_ref().is_none_or(|member| member.name != *name));
    let has_members = changes.as_ref().is_none_or(|changes| !changes.is_empty())
        || !deleted.is_empty()
        || plan.stdin.is_some();
    if plan.dedup && has_members {
        stored.hash(snapshot.all())?;
    }
    let is_stored_again =
        |member| changes.as_ref().is_none_or(|changes| !changes.is_unchanged(member));
    let damaged = stored.report_damage(archive_name, is_stored_again, &reporter);
    // Even a version with no members is worth writing if it records new settings, newly found
    // damage, or a shard.
    let has_news =
        plan.settings != earlier || stored.index.has_unsaved_damage() || tree.share.is_some();
    if !has_members && !has_news {
        // Called for its side effect: if the given recipients are the archive's own, they count as
        // used, though nothing is written.
        archive.has_named_recipients();
        return Ok(reporter.summary());
    }
    report_lost_directories(&tree, &snapshot, &reporter)?;
    let members = changes.as_ref().map_or(&tree as &dyn MemberSource, |changes| changes);
    if let Some(preview) = preview {
        show(members, &plan, &snapshot, &deleted, preview, &reporter)?;
        return Ok(reporter.summary());
    }

    let mut version = NewVersion::after(&snapshot, stored.into_index(), mark);
    drop(snapshot);
    version.stamps.extend(changes.iter().flat_map(|changes| &changes.stamps));
    version.stamps.extend(damaged.into_iter().map(|member| (member, REVOKED)));
    archive.append(len, &reporter, |out| {
        let segment = SegmentConfig {
            is_addition: true,
            may_be_left_out: !has_news,
            ..plan.segment_for(&tree)
        };
        let step = Some(version.into_step(&plan, begun));
        Setup { plan: plan.clone(), segment, step, out, reporter: reporter.clone() }
            .write_all(members, deleted)
    })?;
    Ok(reporter.summary())
}

fn show(
    members: &dyn MemberSource,
    plan: &Plan,
    stored: &Snapshot,
    deleted: &[Vec<u8>],
    preview: Preview<'_>,
    reporter: &Reporter,
) -> Result<()> {
    let mut show_member = |member: &Member| {
        reporter.member(member);
        preview(if stored.find(&member.name).is_some() { "changed" } else { "added" }, &member.name)
    };
    members.take_each(reporter, &mut |found| show_member(&found.member).map(|()| false))?;
    plan.stdin.iter().try_for_each(show_member)?;
    deleted.iter().rev().try_for_each(|name| {
        reporter.member(&Member::new(name.clone(), Body::Deleted));
        preview("deleted", name)
    })
}
