//! `list`.

use super::input::Input;
use super::open::{Need, read_archive};
use super::options::ReadOptions;
use crate::error::Result;
use crate::format::{ArchiveFormat, Recovery};
use crate::model::member::Member;
use crate::model::report::Summary;
use crate::model::{Scan, Step};

/// Calls `visit` with each member, in order. An error from it ends the listing.
///
/// Of a stook archive, only the latest version of each name is listed. Of a tar or a zip, every entry
/// is, as their own tools do.
pub fn list(
    archive: impl Into<Input>,
    options: &ReadOptions,
    mut visit: impl FnMut(&Member) -> Result<()>,
) -> Result<Summary> {
    read_archive(archive.into(), options, Need::OnePass, Recovery::None, |archive| {
        let mut show = |member: &Member| {
            if !archive.selection.contains(&member.name) {
                return Ok(());
            }
            archive.reporter.member(member);
            archive.reporter.original(member.size);
            visit(member)
        };
        let ending = if archive.format == ArchiveFormat::Stook {
            let (snapshot, ending) = archive.snapshot()?;
            snapshot.current().try_for_each(|position| show(&snapshot.member(position)))?;
            ending
        } else {
            archive.scan(Scan::Entries, &mut |step| {
                let Some(Step::Block(block)) = step else { return Ok(()) };
                let mut last_pieces = block.entries.iter().filter(|entry| !entry.piece.has_next);
                last_pieces.try_for_each(|entry| show(&entry.member))
            })?
        };
        archive.report_ending(ending)
    })
}
