//! `create`: checks the options, and picks the writer for the format.

use std::io::Write;
use std::path::Path;

use super::Export;
use super::survey::{Filter, with_total};
use crate::archive::{CreateOptions, Output, pipeline};
use crate::error::{Error, ErrorKind, Result};
use crate::format::ArchiveFormat;
use crate::format::classic::lab::Dialect;
use crate::format::stook::segment::{SegmentWriter, ShardMark};
use crate::format::stook::{SIGNATURE, checksum};
use crate::member::{Member, Time};
use crate::name;
use crate::report::{Reporter, Severity, Summary};
use crate::tree::patterns::Excludes;
use crate::tree::walk::Tree;

const FOREIGN_EXTENSIONS: [&str; 9] = ["7z", "bz2", "gz", "jar", "rar", "tbz2", "txz", "xz", "zst"];

/// Archives `inputs`, and all that is beneath those that are directories.
///
/// A member that cannot be read is left out and counted in [`Summary::skipped`]. After an error, a
/// file named as `archive` is as it was before.
pub fn create<'a>(
    archive: impl Into<Output<'a>>,
    inputs: &[impl AsRef<Path>],
    options: &CreateOptions,
) -> Result<Summary> {
    create_tree(archive.into(), tree(inputs, options)?, options)
}

/// Like [`create`], but names keep any leading `/`, `./` or `../`, as the lab's program keeps them.
pub fn create_with_typed_names(
    archive: &Path,
    inputs: &[impl AsRef<Path>],
    options: &CreateOptions,
) -> Result<Summary> {
    create_tree(archive.into(), Tree { keeps_typed_names: true, ..tree(inputs, options)? }, options)
}

/// Refuses what the format would have to ignore.
pub(super) fn check_options(format: ArchiveFormat, options: &CreateOptions) -> Result<()> {
    let (is_ours, is_lab) = (
        format == ArchiveFormat::Stook,
        matches!(format, ArchiveFormat::LabLzw | ArchiveFormat::LabRle),
    );
    let misfits = [
        ("--solid", options.solid && !is_ours),
        ("--dedup", options.dedup && !is_ours),
        ("--shard", options.shard.is_some() && !is_ours),
        ("--codec", options.codec.is_some() && is_lab),
        ("--fresh-dictionary", options.fresh_dictionary && format != ArchiveFormat::LabLzw),
    ];
    match misfits.iter().find(|(_, is_given)| *is_given) {
        Some((flag, _)) => {
            Err(Error::usage(format!("{flag} does not apply to the {format} format")))
        }
        None => Ok(()),
    }
}

pub(super) fn create_tree(
    archive: Output<'_>,
    mut tree: Tree,
    options: &CreateOptions,
) -> Result<Summary> {
    let format =
        options.format.or(ArchiveFormat::from_path(archive.name())).unwrap_or(ArchiveFormat::Stook);
    check_options(format, options)?;
    tree.splits_links =
        matches!(format, ArchiveFormat::Zip | ArchiveFormat::LabLzw | ArchiveFormat::LabRle);
    let reporter = Reporter::new(&options.observer, None);
    let path = archive.name().to_owned();
    let looks_foreign =
        path.extension().is_some_and(|end| FOREIGN_EXTENSIONS.iter().any(|other| end == *other));
    if looks_foreign && options.format.is_none() && format == ArchiveFormat::Stook {
        reporter.notice(
            Severity::Note,
            name::bytes(&path),
            "stook does not write that format; this is a stook archive",
        );
    }
    let mut sink = archive.open(options.force, 0o666, &reporter)?;
    tree.left_out = sink.files.clone();
    tree.check()?;
    // A read that fails must not put a lesser archive in the place of a whole one.
    let is_strict = sink.replaces;
    let keep = shard_filter(options);
    let export =
        Export { tree: &tree, keep: keep.clone(), options, is_strict, reporter: &reporter };
    with_total(&tree, &keep, &reporter, || match format {
        ArchiveFormat::Stook => {
            sink.write_all(&SIGNATURE)?;
            let mut writer = SegmentWriter::new(&mut sink);
            export.segment_body(&mut writer)?;
            Ok(writer.finish(shard_mark(&tree, options), false, |_| Ok(()))?)
        }
        ArchiveFormat::LabLzw if options.fresh_dictionary => {
            export.lab(Dialect::FreshLzw, &mut sink)
        }
        ArchiveFormat::LabLzw => export.lab(Dialect::Lzw, &mut sink),
        ArchiveFormat::LabRle => export.lab(Dialect::Rle, &mut sink),
        ArchiveFormat::Zip => export.zip(&mut sink),
        ArchiveFormat::Tar | ArchiveFormat::TarGz | ArchiveFormat::TarZst | ArchiveFormat::TarZ => {
            export.tar(format, &mut sink)
        }
    })?;
    if let (true, Summary { files: 0, skipped: 1.., .. }) = (sink.replaces, reporter.summary()) {
        return Err(Error::new(ErrorKind::NotFound, "kept as it was, since no file could be read")
            .in_file(path));
    }
    sink.commit()?;
    Ok(reporter.summary())
}

pub(super) fn tree(inputs: &[impl AsRef<Path>], options: &CreateOptions) -> Result<Tree> {
    let tree = Tree {
        base: options.directory.clone().unwrap_or_default(),
        inputs: inputs.iter().map(|input| input.as_ref().into()).collect(),
        excludes: Excludes::new(&options.exclude)?,
        follow_links: options.follow_links,
        gitignore: options.gitignore,
        fixed_time: options.reproducible.then_some(Time { seconds: options.epoch, nanos: 0 }),
        read_ahead_threads: pipeline::read_ahead_threads(options.threads),
        ..Tree::default()
    };
    tree.check().map(|()| tree)
}

/// A hard link goes with its original, so that each shard can be extracted alone.
pub(super) fn shard_filter(options: &CreateOptions) -> impl Filter + use<> {
    let shard = options.shard;
    move |member: &Member| {
        shard.is_none_or(|shard| {
            let hash = checksum(member.refers_to().unwrap_or(&member.name));
            hash % u64::from(shard.count) + 1 == u64::from(shard.index)
        })
    }
}

pub(super) fn shard_mark(tree: &Tree, options: &CreateOptions) -> ShardMark {
    options.shard.map_or(ShardMark::default(), |shard| {
        let names = tree.inputs.iter().map(|input| name::for_storing(name::bytes(input)));
        let set = names.map(|name| checksum(&name)).fold(0, u64::wrapping_add);
        ShardMark { index: shard.index, count: shard.count, set }
    })
}
