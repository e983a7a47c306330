//! `create`: from trees to a new archive.

use std::path::Path;

use super::checkpoint::Checkpoint;
use super::destination;
use super::options::CreateOptions;
use super::output::{OpenOutput, Output};
use super::pipeline;
use super::survey::{Filter, with_total};
use super::write_config::WriteConfig;
use super::writing::Writing;
use crate::error::{Error, ErrorKind, InFile, Result};
use crate::format::ArchiveFormat;
use crate::format::stook::checksum;
use crate::format::stook::segment::ShardMark;
use crate::model::name;
use crate::model::report::{Reporter, Summary};
use crate::tree::FileId;
use crate::tree::patterns::Excludes;
use crate::tree::walk::{Found, Tree};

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
    create_tree(
        archive.into(),
        Tree { keeps_typed_names: true, ..tree(inputs, options)? },
        options,
        false,
    )
}

/// Checks the options for a new archive, and opens it.
pub(super) fn open_new<'a>(
    archive: Output<'a>,
    options: &CreateOptions,
    reporter: &Reporter,
) -> Result<(WriteConfig, OpenOutput<'a>)> {
    let config =
        WriteConfig::new(destination::format_for(archive.name(), options.format)?, options)?;
    Ok((config, destination::open(archive, options.force, &options.keys, reporter)?))
}

/// Unless it `records_time`, the same tree gives the same bytes.
pub(super) fn create_tree(
    archive: Output<'_>,
    tree: Tree,
    options: &CreateOptions,
    records_time: bool,
) -> Result<Summary> {
    let (reporter, checkpoint) =
        (Reporter::new(&options.observer, None), Checkpoint::now(&tree, options)?);
    let (mut config, out) = open_new(archive, options, &reporter)?;
    config.segment.time = checkpoint.segment_time().filter(|_| records_time);
    let (path, format, new_file) = (out.name().to_owned(), config.format, out.new_file());
    let keep = shard_filter(options);
    let out = write_tree(config, out, tree, &keep, Vec::new(), &reporter).in_file(&path)?;
    if let (true, Summary { files: 0, skipped: 1.., .. }) = (out.replaces, reporter.summary()) {
        let why = "kept as it was, since no file could be read";
        return Err(Error::new(ErrorKind::NotFound, why).in_file(path));
    }
    out.commit()?;
    if let (ArchiveFormat::Stook, Some(id)) = (format, new_file) {
        checkpoint.save(&path, id);
    }
    Ok(reporter.summary())
}

/// Writes what `keep` accepts of a tree, and then deletions, as a whole archive or a whole addition.
pub(super) fn write_tree<'a>(
    mut config: WriteConfig,
    out: OpenOutput<'a>,
    mut tree: Tree,
    keep: &impl Filter,
    deleted: Vec<Vec<u8>>,
    reporter: &Reporter,
) -> Result<OpenOutput<'a>> {
    tree.splits_links = !config.format.container().holds().links;
    tree.left_out.extend(&out.files);
    let whole = config.options.part_of.as_ref().and_then(|path| rustix::fs::stat(path).ok());
    tree.left_out.extend(whole.as_ref().map(FileId::new));
    // A read that fails must not put a lesser archive in the place of a whole one.
    tree.is_strict = (out.replaces && !config.segment.is_addition) || whole.is_some();
    tree.check()?;
    config.segment.shard = shard_mark(&tree, &config.options);
    config.segment.holds_root = tree.holds_root();
    let mut writing = Writing::new(config, out, reporter);
    with_total(&tree, keep, reporter, || {
        writing.append_tree(&tree, keep)?;
        writing.append_deletions(deleted.into_iter())?;
        writing.finish()
    })
}

pub(super) fn tree(inputs: &[impl AsRef<Path>], options: &CreateOptions) -> Result<Tree> {
    let tree = Tree {
        base: options.directory.clone().unwrap_or_default(),
        inputs: inputs.iter().map(|input| input.as_ref().into()).collect(),
        excludes: Excludes::new(&options.exclude)?,
        follow_links: options.follow_links,
        gitignore: options.gitignore,
        one_file_system: options.one_file_system,
        no_recursion: options.no_recursion,
        recording: options.recording(),
        read_ahead_threads: pipeline::read_ahead_threads(options.threads),
        ..Tree::default()
    };
    tree.check().map(|()| tree)
}

/// A hard link goes with its original, so that each shard can be extracted alone.
pub(super) fn shard_filter(options: &CreateOptions) -> impl Filter + use<> {
    let shard = options.shard;
    move |Found { member, .. }: &mut Found| {
        shard.is_none_or(|shard| {
            let hash = checksum(member.refers_to().unwrap_or(&member.name));
            hash % u64::from(shard.count) + 1 == u64::from(shard.index)
        })
    }
}

fn shard_mark(tree: &Tree, options: &CreateOptions) -> ShardMark {
    options.shard.map_or(ShardMark::default(), |shard| {
        let names = tree.inputs.iter().map(|input| name::for_storing(name::bytes(input)));
        let set = names.map(|name| checksum(&name)).fold(0, u64::wrapping_add);
        ShardMark { index: shard.index, count: shard.count, set }
    })
}
