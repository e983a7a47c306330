//! `merge`: joins archives by copying their frames, and checks each one on the way.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use crate::archive::input::SharedFile;
use crate::archive::native::Catalog;
use crate::archive::output::Sink;
use crate::archive::{MergeOptions, Output};
use crate::error::{Error, ErrorKind, InFile, Result};
use crate::format::ArchiveFormat;
use crate::format::stook::SIGNATURE;
use crate::format::stook::frame::Kind;
use crate::format::stook::segment::{SegmentWriter, ShardMark};
use crate::name::Escaped;
use crate::report::{Reporter, Summary};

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
        || ArchiveFormat::from_path(archive.name()).is_some_and(|f| f != ArchiveFormat::Stook)
    {
        return Err(Error::usage("merge joins one or more stook archives into another"));
    }
    check_shards(&parts)?;
    let reporter = Reporter::new(&options.observer, None);
    let mut sink = archive.open(options.force, 0o666, &reporter)?;
    sink.write_all(&SIGNATURE)?;
    for (index, part) in parts.iter().enumerate() {
        copy(&open(part)?, index + 1 < parts.len(), &mut sink, &reporter).in_file(part)?;
    }
    sink.commit()?;
    Ok(reporter.summary())
}

fn open(part: &Path) -> Result<Catalog> {
    let mut catalog =
        Catalog::open(&File::open(part).and_then(SharedFile::new).in_file(part)?).in_file(part)?;
    std::mem::take(&mut catalog.ending).check().in_file(part)?;
    Ok(catalog)
}

fn check_shards(parts: &[&Path]) -> Result<()> {
    let mut sets = BTreeMap::<_, BTreeMap<u32, &Path>>::new();
    for &part in parts {
        for ShardMark { index, count, set } in
            open(part)?.segments.iter().map(|segment| segment.shard)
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

fn copy(
    catalog: &Catalog,
    more_follow: bool,
    sink: &mut Sink<'_>,
    reporter: &Reporter,
) -> Result<()> {
    for (index, segment) in catalog.segments.iter().enumerate() {
        let mut writer = SegmentWriter::new(&mut *sink);
        for record in &catalog.records[segment.records.clone()] {
            writer.frame(&catalog.stored_frame(record)?)?;
            if record.head.kind == Kind::BUNDLE {
                super::plan::report(&record.table()?.entries, reporter);
            }
        }
        writer.finish(
            ShardMark::default(),
            more_follow || index + 1 < catalog.segments.len(),
            |_| Ok(()),
        )?;
    }
    Ok(())
}
