//! `info`: what an archive is, and how much it holds.

use super::sizes::{Breakdown, Tally};
use crate::archive::ReadOptions;
use crate::archive::read::{Input, ReadOrder, read_archive};
use crate::error::Remedy;
use crate::error::Result;
use crate::format::{ArchiveFormat, Recovery};
use crate::model::{Body, Properties};
use crate::run::{Reporter, Severity, Summary};

pub struct Info {
    pub format: ArchiveFormat,
    pub properties: Properties,
    pub versions: usize,
    pub directories: u64,
    /// The counts of the current members. The size of a file with several hard links counts once.
    pub summary: Summary,
    pub breakdown: Option<Breakdown>,
}

/// Describes an archive. If it has an index, only that is read.
pub fn info(archive: Input, options: &ReadOptions, wants_breakdown: bool) -> Result<Info> {
    let mut found = None;
    let mut breakdown = None;
    let summary = read_archive(archive, options, ReadOrder::OnePass, Recovery::None, |archive| {
        let (snapshot, ending) = archive.snapshot()?;
        let mut directories = 0;
        let links = snapshot.link_groups(snapshot.current());
        let stored_sizes = wants_breakdown.then(|| archive.stored_sizes(&snapshot)).transpose()?;
        let mut tally = stored_sizes.map(|sizes| Tally::new(&snapshot, sizes));
        snapshot.each_current(|position, member| {
            directories += u64::from(member.body == Body::Directory);
            let is_first = links.earlier_name(&snapshot, position).is_none();
            member.size = if is_first { snapshot.size(position) } else { 0 };
            archive.reporter.member(member);
            if let Some(tally) = &mut tally {
                tally.add(position, &member.name, member.size);
            }
            Ok(())
        })?;
        breakdown = tally.map(Tally::finish);
        let mut properties = archive.source.properties()?;
        properties.is_encrypted |= archive.decryption.is_some();
        // The format has counted only the decrypted bytes, so add the overhead of any encryption.
        if let Some((file, bytes)) = archive.file.as_ref().zip(archive.bytes.as_ref()) {
            archive.reporter.compressed(file.metadata()?.len().saturating_sub(bytes.len));
        }
        found = Some((archive.format, properties, archive.source.versions(), directories));
        archive.report_ending(ending)
    })?;
    let (format, properties, versions, directories) = found.expect("the job has run");
    Ok(Info { format, properties, versions, directories, summary, breakdown })
}

/// Reports that `len` bytes of an archive that has parity were written without it, unless `len` is
/// 0.
pub fn report_unprotected(len: u64, archive: &[u8], reporter: &Reporter) {
    if len > 0 {
        let message =
            format_args!("{len} B of it were written with no parity, and cannot be mended");
        reporter.notice_with_remedy(Severity::Note, archive, message, Some(Remedy::Compact));
    }
}
