//! `list`.

use crate::archive::ReadOptions;
use crate::archive::read::{Input, ReadOrder, read_archive};
use crate::error::Result;
use crate::format::{ArchiveFormat, Recovery};
use crate::model::{Entry, Member, WalkOrder};
use crate::run::Summary;

/// Calls `visit` with each member, in order. An error from it ends the listing.
///
/// Of a stook archive, only the latest version of each name is listed. Of a tar or a zip, every entry
/// is, as their own tools do.
pub fn list(
    archive: impl Into<Input>,
    options: &ReadOptions,
    mut visit: impl FnMut(&Member) -> Result<()>,
) -> Result<Summary> {
    read_archive(archive.into(), options, ReadOrder::OnePass, Recovery::None, |archive| {
        let is_everything = archive.selection.is_everything();
        let mut show = |member: &Member| {
            if !is_everything && !archive.selection.contains(&member.name) {
                return Ok(());
            }
            archive.reporter.member(member);
            archive.reporter.progress(member.size);
            visit(member)
        };
        let mut ending = None;
        if archive.format == ArchiveFormat::Stook {
            // An addition is hardly ever in order, so that is not worth a pass to find out.
            let (mut order, has_additions) = (WalkOrder::default(), archive.source.versions() > 1);
            if !has_additions {
                ending = Some(archive.source.replay(&mut order)?);
            }
            if has_additions || !order.holds() {
                let (snapshot, last_ending) = archive.snapshot()?;
                snapshot.each_current(show)?;
                return archive.report_ending(ending.unwrap_or(last_ending));
            }
        }
        // A file in pieces, with its size so far.
        let mut open: Option<Member> = None;
        let last_ending = archive.source.replay(&mut |entry: &Entry| {
            if entry.is_whole() {
                return show(&entry.member);
            }
            let member = open.get_or_insert_with(|| Member { size: 0, ..entry.member.clone() });
            member.size = member.size.saturating_add(entry.span());
            open.take_if(|_| !entry.piece.has_next).map_or(Ok(()), |member| show(&member))
        })?;
        archive.report_ending(ending.unwrap_or(last_ending))
    })
}
