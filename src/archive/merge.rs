//! `merge`: joins archives by copying their frames, and checks each one on the way.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use super::destination::{self, Opened};
use super::existing::advise;
use super::input::Input;
use super::options::MergeOptions;
use super::output::{OpenOutput, Output};
use super::plan::report;
use super::write_config::{check_parity, fit_parity};
use crate::error::{Cause, Error, ErrorKind, InFile, Result};
use crate::escape::Escaped;
use crate::format::bytes::SharedFile;
use crate::format::encryption::Keys;
use crate::format::stook::SIGNATURE;
use crate::format::stook::catalog::{Catalog, Segment};
use crate::format::stook::frame::Kind;
use crate::format::stook::locate::locate;
use crate::format::stook::parity::{self, FrameWriter};
use crate::format::stook::segment::ShardMark;
use crate::format::{ArchiveFormat, Recovery};
use crate::model::Entry;
use crate::model::member::Body;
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
    let (mut marks, mut opened) = (Vec::new(), Opened::Plainly);
    for &path in &parts {
        let part = Part::open(path, &options.keys)?;
        if !marks.is_empty() {
            part.check_no_deletions().in_file(path)?;
        }
        marks.extend(part.catalog.segments.iter().map(|segment| (path, segment.shard)));
        opened = opened.max(part.opened);
    }
    check_shards(marks)?;
    check_parity(options.parity, 1)?;
    let reporter = Reporter::new(&options.observer, None);
    let mut out = destination::open_copy(archive, options.force, &options.keys, opened, &reporter)?;
    out.write_all(&SIGNATURE)?;
    for (index, path) in parts.iter().enumerate() {
        let (part, more_follow) = (Part::open(path, &options.keys)?, index + 1 < parts.len());
        let copied = part.copy(options.parity, more_follow, &mut out, &reporter);
        copied.map_err(|error| advise(&part.file, error).in_file(path))?;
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

struct Part {
    file: SharedFile,
    catalog: Catalog,
    opened: Opened,
}

impl Part {
    fn open(path: &Path, keys: &Keys) -> Result<Part> {
        Input::from(path).with(|input| {
            let (mut input, decryption) = input.decrypt(keys)?;
            let file = input.bytes.make_file()?;
            let advise = |error| advise(&file, error);
            let (catalog, ending) = locate(&file, Recovery::None).map_err(advise)?;
            ending.check().map_err(advise)?;
            Ok(Part { file, catalog, opened: Opened::of(&decryption) })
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

    /// All the parts together make one version. Parity is made anew, since it covers the footers.
    fn copy(
        &self,
        percent: Option<u8>,
        more_follow: bool,
        out: &mut OpenOutput<'_>,
        reporter: &Reporter,
    ) -> Result<()> {
        let Catalog { records, segments, .. } = &self.catalog;
        // The percentage of a segment that has nothing but the parity of the one before.
        let parity_in = |segment: &Segment| {
            let percents = records[segment.records.clone()].iter().map(parity::percent);
            percents.min().flatten()
        };
        let mut segments = segments.iter().peekable();
        while let Some(segment) = segments.next() {
            let own = segments.next_if(|next| parity_in(next).is_some()).and_then(parity_in);
            let mut writer =
                FrameWriter::new(fit_parity(check_parity(percent.or(own), 1)?, out, false));
            // The size so far of a file in pieces.
            let mut size = 0;
            for block in segment.records.clone() {
                let record = &records[block];
                if record.head.kind != Kind::PARITY {
                    writer.frame(&record.stored_frame(&self.file)?, out)?;
                }
                let mut entries = record.table(block)?.entries;
                for entry in entries.iter_mut().filter(|entry| !entry.is_whole()) {
                    let before = if entry.piece.number > 0 { size } else { 0 };
                    size = entry.extent.span().saturating_add(before);
                    entry.member.size = size;
                }
                report(&entries, reporter);
            }
            writer.finish(ShardMark::default(), more_follow || segments.peek().is_some(), out)?;
        }
        Ok(())
    }
}
