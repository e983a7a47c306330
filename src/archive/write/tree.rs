//! Turns the options into a walk, and writes what that finds.

use std::path::Path;

use super::config::WriteConfig;
use super::ledger::Ledger;
use super::output::OpenOutput;
use super::sizing::{MemberFilter, with_total};
use super::writer::ArchiveWriter;
use crate::archive::CreateOptions;
use crate::error::Result;
use crate::format::stook::{ShardMark, checksum};
use crate::model::name;
use crate::run::{Reporter, read_ahead_threads};
use crate::sys::{self, Symlinks};
use crate::tree::{Excludes, FoundMember, Tree};

/// What an addition has that a new archive has not.
pub struct Addition {
    pub ledger: Ledger,
    /// The names to delete, each before its directory.
    pub deleted: Vec<Vec<u8>>,
}

/// Writes what `keep` accepts of a tree, and then deletions, as a whole archive or a whole addition.
pub fn write_tree<'a>(
    mut config: WriteConfig,
    out: OpenOutput<'a>,
    mut tree: Tree,
    keep: &impl MemberFilter,
    addition: Option<Addition>,
    reporter: &Reporter,
) -> Result<OpenOutput<'a>> {
    let whole = config.options.part_of.as_ref().and_then(|path| sys::status(path).ok());
    tree.left_out.extend(whole.map(|status| status.id));
    tree.is_strict = whole.is_some();
    config.segment.shard = shard_mark(&tree, &config.options);
    config.segment.holds_root = tree.holds_root();
    tree.takes_stamps = config.segment.time.is_some();
    let (mut writer, mut deleted) = (ArchiveWriter::new(config, out, reporter), Vec::new());
    if let Some(addition) = addition {
        (writer, deleted) = (writer.with_ledger(addition.ledger), addition.deleted);
    }
    writer.adapt(&mut tree);
    tree.check()?;
    with_total(&tree, keep, reporter, || {
        writer.append_tree(&tree, keep)?;
        writer.append_deletions(deleted.into_iter())?;
        writer.finish()
    })
}

pub fn tree(inputs: &[impl AsRef<Path>], options: &CreateOptions) -> Result<Tree> {
    let tree = Tree {
        base: options.directory.clone().unwrap_or_default(),
        inputs: inputs
            .iter()
            .map(|input| name::path(&name::with_slashes(input.as_ref())).into())
            .collect(),
        excludes: Excludes::new(&options.exclude)?,
        links: if options.follow_links { Symlinks::Follow } else { Symlinks::Stop },
        gitignore: options.gitignore,
        one_file_system: options.one_file_system,
        no_recursion: options.no_recursion,
        recording: options.recording(),
        read_ahead_threads: read_ahead_threads(options.threads),
        ..Tree::default()
    };
    tree.check().map(|()| tree)
}

/// A hard link goes with its original, so that each shard can be extracted alone.
pub fn shard_filter(options: &CreateOptions) -> impl MemberFilter + use<> {
    let shard = options.shard;
    move |FoundMember { member, .. }: &mut FoundMember| {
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
