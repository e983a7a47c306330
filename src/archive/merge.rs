//! `merge`: joins archives by copying their frames, and checks each one on the way.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use super::destination;
use super::options::MergeOptions;
use super::output::{OpenOutput, Output};
use super::plan::report;
use crate::error::{Error, ErrorKind, InFile, Result};
use crate::escape::Escaped;
use crate::format::bytes::SharedFile;
use crate::format::stook::SIGNATURE;
use crate::format::stook::catalog::Catalog;
use crate::format::stook::locate::locate;
use crate::format::stook::segment::{SegmentWriter, ShardMark};
use crate::format::{ArchiveFormat, Recovery};
use crate::model::report::{Reporter, Summary};

/// Joins stook archives into one, without recompressing. Where names repeat, the later part wins.
///
/// Parts made with [`CreateOptions::shard`](crate::CreateOptions::shard) must each be there once.
pub fn merge<'a>(
    archive: impl Into<Output<'a>>,
    parts: &[impl AsRef<Path>],
    options: &MergeOptions,
) -> Result<Summary> {
    let (archive, parts) =
        (archive.into(), parts.iter().map(AsRef::as_ref).collect::<Vec<&Path>>());
    if parts.is_empty()
        || destination::format_for(archive.name(), options.format)? != ArchiveFormat::Stook
    {
        return Err(Error::usage("merge joins one or more stook archives into another"));
    }
    check_shards(&parts)?;
    let reporter = Reporter::new(&options.observer, None);
    let mut out = destination::open(archive, options.force, &reporter)?;
    out.write_all(&SIGNATURE)?;
    for (index, part) in parts.iter().enumerate() {
        copy(&open(part)?, index + 1 < parts.len(), &mut out, &reporter).in_file(part)?;
    }
    out.commit()?;
    Ok(reporter.summary())
}

fn open(part: &Path) -> Result<(SharedFile, Catalog)> {
    let open = || {
        let file = File::open(part)?;
        let len = file.metadata()?.len();
        let file = SharedFile::new(Arc::new(file), len);
        let (catalog, ending) = locate(&file, Recovery::None)?;
        ending.check().map(|()| (file, catalog))
    };
    open().in_file(part)
}

fn check_shards(parts: &[&Path]) -> Result<()> {
    let mut sets = BTreeMap::<_, BTreeMap<u32, &Path>>::new();
    for &part in parts {
        for ShardMark { index, count, set } in
            open(part)?.1.segments.iter().map(|segment| segment.shard)
        {
            if count > 0
                && let Some(other) = sets.entry((set, count)).or_default().insert(index, part)
            {
                let why = format!(
                    "shard {index}/{count} is repeated: {} has it too",
                    Escaped::path(other)
                );
                return Err(Error::new(ErrorKind::Exists, why).in_file(part));
            }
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

/// All the parts together make one version.
fn copy(
    (file, catalog): &(SharedFile, Catalog),
    more_follow: bool,
    out: &mut OpenOutput<'_>,
    reporter: &Reporter,
) -> Result<()> {
    for (index, segment) in catalog.segments.iter().enumerate() {
        // The size so far of a file in pieces.
        let (mut writer, mut size) = (SegmentWriter::default(), 0);
        for block in segment.records.clone() {
            let record = &catalog.records[block];
            writer.frame(&record.stored_frame(file)?, out)?;
            let mut entries = record.table(block)?.entries;
            for entry in entries.iter_mut().filter(|entry| !entry.is_whole()) {
                size = entry.extent.span().saturating_add(if entry.piece.number > 0 {
                    size
                } else {
                    0
                });
                entry.member.size = size;
            }
            report(&entries, reporter);
        }
        let continues = more_follow || index + 1 < catalog.segments.len();
        writer.finish(ShardMark::default(), continues, out)?;
    }
    Ok(())
}
