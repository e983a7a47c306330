//! `add`: appends a segment. No byte of the earlier ones is touched, so a crash cannot hurt them.

use std::collections::{HashMap, HashSet};
use std::fs::{File, TryLockError};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Seek};
use std::path::Path;

use super::Export;
use super::create::{check_options, create_tree, shard_filter, shard_mark, tree};
use super::survey::with_total;
use crate::archive::CreateOptions;
use crate::archive::damage::SALVAGE_HINT;
use crate::archive::input::SharedFile;
use crate::archive::members::Members;
use crate::archive::native::{Catalog, Ending, Listing};
use crate::error::{Error, ErrorKind, InFile, Result};
use crate::format::ArchiveFormat;
use crate::format::stook::frame::Kind;
use crate::format::stook::segment::SegmentWriter;
use crate::member::{Member, MemberKind};
use crate::name;
use crate::report::{Reporter, Severity, Summary};
use crate::tree::FileId;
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
    let is_foreign =
        |format: Option<ArchiveFormat>| format.is_some_and(|format| format != ArchiveFormat::Stook);
    if is_foreign(options.format.or(ArchiveFormat::from_path(path))) {
        return Err(Error::usage("only a stook archive can be added to").in_file(path));
    }
    if options.update && options.reproducible {
        return Err(Error::usage("--update compares the times that --reproducible leaves out"));
    }
    check_options(ArchiveFormat::Stook, options)?;
    let tree = tree(inputs, options)?;
    match File::options().read(true).write(true).open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            create_tree(path.into(), tree, options)
        }
        opened => append(opened.in_file(path)?, path, tree, options).in_file(path),
    }
}

fn append(file: File, path: &Path, mut tree: Tree, options: &CreateOptions) -> Result<Summary> {
    // A file system with no locks is no reason to refuse.
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        return Err(Error::new(ErrorKind::Io, "another stook is adding to it"));
    }
    tree.left_out = vec![FileId::of(&file)?];
    let reporter = Reporter::new(&options.observer, None);
    let shared = SharedFile::new(file)?;
    let mut file = &*shared.file;
    let mut catalog = Catalog::open(&shared)?;
    match std::mem::take(&mut catalog.ending) {
        Ending::Nothing => {}
        Ending::Damaged(_) => {
            return Err(Error::damaged("its last part fails a check").with_hint(SALVAGE_HINT));
        }
        Ending::Unfinished => {
            let message = format_args!(
                "dropped {} bytes of an unfinished addition",
                shared.len - catalog.len
            );
            file.set_len(catalog.len)?;
            reporter.notice(Severity::Note, name::bytes(path), message);
        }
    }

    let options = &keeping_method(options, &catalog)?;
    let stored = if options.update { fingerprints(&catalog)? } else { HashMap::new() };
    let (mut is_in_shard, mut added, stored) = (shard_filter(options), HashSet::new(), &stored);
    let keep = move |member: &Member| {
        let key = name::key(&member.name);
        // A hard link must follow its original to the new version.
        let is_unchanged = stored.get(&key) == Some(&fingerprint(member))
            && member.refers_to().is_none_or(|original| !added.contains(&name::key(original)));
        let is_kept = !is_unchanged && is_in_shard(member);
        if is_kept && !stored.is_empty() {
            added.insert(key);
        }
        is_kept
    };

    file.seek(io::SeekFrom::Start(catalog.len))?;
    let written = with_total(&tree, &keep, &reporter, || -> Result<()> {
        let mut writer = SegmentWriter::new(file);
        Export { tree: &tree, keep: keep.clone(), options, is_strict: false, reporter: &reporter }
            .segment_body(&mut writer)?;
        if !writer.is_empty() || options.shard.is_some() {
            // The footer vouches for all before it, so that must be on the disk first.
            writer.finish(shard_mark(&tree, options), false, |file| file.sync_data())?;
        }
        Ok(file.sync_data()?)
    });
    if written.is_err() {
        let _ = file.set_len(catalog.len);
    }
    written?;
    reporter.compressed(file.stream_position()? - catalog.len);
    Ok(reporter.summary())
}

/// Unless they name a codec, the options take it and its solidity from the archive's first bundle.
fn keeping_method(options: &CreateOptions, catalog: &Catalog) -> Result<CreateOptions> {
    let mut options = options.clone();
    let first = catalog.records.iter().find(|record| record.head.kind == Kind::BUNDLE);
    if let (None, Some(first)) = (options.codec, first) {
        let table = first.table()?;
        options.codec = table.chosen_codec();
        options.solid |= table.is_solid;
    }
    Ok(options)
}

/// The fingerprint of the latest version of each name.
fn fingerprints(catalog: &Catalog) -> Result<HashMap<u128, u64>> {
    let (listing, mut latest) = (Listing::new(catalog, 1)?, HashMap::new());
    listing.each(&mut |position, member| {
        if !listing.is_replaced(position, &member.name) {
            latest.insert(name::key(&member.name), fingerprint(&member));
        }
        Ok(())
    })?;
    Ok(latest)
}

/// All that a walk learns of a member without opening it.
fn fingerprint(member: &Member) -> u64 {
    let mut hasher = DefaultHasher::new();
    (member.kind() != MemberKind::File).then_some(&member.body).hash(&mut hasher);
    (member.size, member.meta.modified, member.meta.mode, member.uid(), member.gid())
        .hash(&mut hasher);
    hasher.finish()
}
