//! `merge`: joins archives by copying their frames, and checks each one on the way.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use crate::archive::MergeOptions;
use crate::archive::read::{Input, Intent};
use crate::archive::write::destination::{self, SourceEncryption};
use crate::archive::write::{OpenOutput, Output, ParityTarget, check_parity, count};
use crate::backup::{advise, check_in_place};
use crate::error::{Cause, Error, ErrorKind, InFile, Result};
use crate::escape::Escaped;
use crate::format::bytes::SharedFile;
use crate::format::encryption::Keys;
use crate::format::stook::locate::locate;
use crate::format::stook::{Catalog, SIGNATURE, ShardMark, copy_segments};
use crate::format::{ArchiveFormat, Recovery};
use crate::model::{Body, Entry};
use crate::run::{Reporter, Summary};
use crate::sys;

/// Joins stook archives into one, without recompressing. Where names repeat, the later part wins.
///
/// If the parts were made with [`CreateOptions::shard`](crate::CreateOptions::shard), every shard
/// must be given, exactly once.
pub fn merge<'a>(
    archive: impl Into<Output<'a>>,
    parts: &[impl AsRef<Path>],
    options: &MergeOptions,
) -> Result<Summary> {
    let archive = archive.into();
    let parts = parts.iter().map(AsRef::as_ref).collect::<Vec<&Path>>();
    if parts.is_empty()
        || destination::format_for(archive.name(), options.format)? != ArchiveFormat::Stook
    {
        return Err(Error::usage("merge joins one or more stook archives into another"));
    }
    let replaced = sys::status(archive.name()).ok();
    let mut marks = Vec::new();
    let mut opened = SourceEncryption::None;
    // Parts are opened again to be copied, since there may be too many to keep open. The exceptions
    // are a pipe, and the part that is going to be replaced, which stays locked.
    let mut kept = HashMap::new();
    let mut locked = None;
    for (index, &path) in parts.iter().enumerate() {
        let is_replaced = locked.is_none()
            && sys::status(path).ok().zip(replaced).is_some_and(|(a, b)| a.may_be_same_file(&b));
        let intent = if is_replaced { Intent::Replace } else { Intent::Read };
        let part = MergeInput::open(path, &options.keys, intent).in_file(path)?;
        if index > 0 {
            part.check_no_deletions().in_file(path)?;
        }
        marks.extend(part.catalog.segments.iter().map(|segment| (path, segment.shard)));
        opened = opened.max(part.opened);
        if is_replaced {
            locked = part.handle.clone().map(|file| (path, file));
        }
        if is_replaced || part.handle.is_none() {
            kept.insert(index, part);
        }
    }
    check_shards(marks)?;
    if let Some((_, file)) = &locked {
        archive.refuse_writing_into(file)?;
    }
    check_parity(options.parity)?;
    let reporter = Reporter::new(&options.observer, None);
    let mut out = destination::open_copy(archive, options.force, &options.keys, opened, &reporter)?;
    parts.iter().try_for_each(|part| out.refuse_volumes_of(part))?;
    out.write_all(&SIGNATURE)?;
    for (index, path) in parts.iter().enumerate() {
        let open = || MergeInput::open(path, &options.keys, Intent::Read).in_file(path);
        let part = kept.remove(&index).map_or_else(open, Ok)?;
        let copied = part.copy(options.parity, index + 1 < parts.len(), &mut out, &reporter);
        copied.map_err(|error| advise(&part.file, error).in_file(path))?;
    }
    if let Some((path, file)) = &locked {
        check_in_place(path, file).in_file(path)?;
    }
    out.commit()?;
    Ok(reporter.summary())
}

fn check_shards(marks: Vec<(&Path, ShardMark)>) -> Result<()> {
    let mut sets = BTreeMap::<_, BTreeMap<u32, &Path>>::new();
    for (part, ShardMark { index, count, set }) in marks {
        if count > 0
            && let Some(other) = sets.entry((set, count)).or_default().insert(index, part)
        {
            let other = Escaped::path(other);
            let why = format!("shard {index}/{count} is repeated: {other} has it too");
            return Err(Error::new(ErrorKind::Exists, why).in_file(part));
        }
    }
    for ((_, count), shards) in &sets {
        let missing = (1..=*count).filter(|index| !shards.contains_key(index));
        let missing: Vec<_> = missing.take(20).map(|index| format!("{index}/{count}")).collect();
        if let (false, Some(part)) = (missing.is_empty(), shards.values().next()) {
            let why =
                format!("of the shards of its tree, these are missing: {}", missing.join(", "));
            return Err(Error::new(ErrorKind::NotFound, why).in_file(part));
        }
    }
    Ok(())
}

struct MergeInput {
    /// The part's open file, or `None` for a pipe.
    handle: Option<Arc<File>>,
    file: SharedFile,
    catalog: Catalog,
    opened: SourceEncryption,
}

impl MergeInput {
    fn open(path: &Path, keys: &Keys, intent: Intent) -> Result<MergeInput> {
        let input = Input::from(path).open(intent)?;
        let use_of_volumes = if intent == Intent::Read { Intent::Copy } else { intent };
        let mut input = input.join_volumes(use_of_volumes, &Reporter::default())?.decrypt(keys)?;
        let file = input.bytes.make_file()?;
        let found = locate(&file, Recovery::None)
            .and_then(|(catalog, ending)| ending.check().map(|()| catalog));
        let catalog = found.map_err(|error| advise(&file, error))?;
        Ok(MergeInput {
            handle: input.file,
            file,
            catalog,
            opened: SourceEncryption::of(&input.decryption),
        })
    }

    fn check_no_deletions(&self) -> Result<()> {
        let check = |entry: &Entry| match entry.member.body {
            Body::Deleted => Err(Cause::PartHasDeletions.into()),
            _ => Ok(()),
        };
        (0..)
            .zip(&self.catalog.records)
            .try_for_each(|(block, record)| record.each_entry(block, check))
    }

    /// Copies this part's frames to `out`. All the parts together make one version, so
    /// `more_follow` says that the version does not end with this part.
    fn copy(
        &self,
        percent: Option<u8>,
        more_follow: bool,
        out: &mut OpenOutput<'_>,
        reporter: &Reporter,
    ) -> Result<()> {
        let target = ParityTarget { is_encrypted: out.is_encrypted(), is_addition: false };
        let parity = |own| target.parity(percent.or(own)?, 1);
        // The size so far of a file in pieces.
        let mut size = 0;
        copy_segments((&self.catalog, &self.file), parity, more_follow, out, |mut entries| {
            for entry in entries.iter_mut().filter(|entry| !entry.is_whole()) {
                let before = if entry.piece.number > 0 { size } else { 0 };
                size = entry.span().saturating_add(before);
                entry.member.size = size;
            }
            reporter.progress(count(&entries, reporter));
        })
    }
}
