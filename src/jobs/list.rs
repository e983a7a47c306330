//! `list`: goes through an archive's members, without their contents.

use crate::archive::ReadOptions;
use crate::archive::read::{Input, OpenArchive, ReadOrder, read_archive};
use crate::error::Result;
use crate::format::{ArchiveFormat, Recovery};
use crate::model::{Ending, Entry, Member, StoredSize, StoredSizes, WalkOrder};
use crate::run::Summary;

/// Calls `visit` with each member, in order. If `visit` returns an error, the listing ends.
///
/// For a stook archive, only the latest version of each name is listed. For a tar or a zip, every
/// entry is listed, as `tar` and `unzip` do.
pub fn list(
    archive: impl Into<Input>,
    options: &ReadOptions,
    visit: impl FnMut(&Member) -> Result<()>,
) -> Result<Summary> {
    list_with(WithSizes::IfIndexed, archive.into(), options, visit)
}

/// When a listing includes each member's stored size: its share of the archive's bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WithSizes {
    Never,
    IfIndexed,
    /// If the archive has no index, no member is then listed until all of it has been read.
    Always,
}

pub fn list_with(
    with_sizes: WithSizes,
    archive: Input,
    options: &ReadOptions,
    mut visit: impl FnMut(&Member) -> Result<()>,
) -> Result<Summary> {
    read_archive(archive, options, ReadOrder::OnePass, Recovery::None, |archive| {
        let is_everything = archive.selection.is_everything();
        let mut show = |member: &Member| {
            if !is_everything && !archive.selection.contains(&member.name) {
                return Ok(());
            }
            archive.reporter.member(member);
            archive.reporter.progress(member.size);
            visit(member)
        };
        let indexed_sizes = || match with_sizes {
            WithSizes::Never => Ok(None),
            _ => archive.source.stored_sizes(),
        };
        let mut ending = None;
        if archive.format == ArchiveFormat::Stook {
            // Entries in the order of a walk can be listed with no snapshot. An archive with
            // additions is hardly ever in that order, so it is not worth a pass to find out.
            let has_additions = archive.source.versions() > 1;
            let mut order = WalkOrder::default();
            if !has_additions {
                ending = Some(archive.source.replay(&mut order)?);
            }
            if has_additions || !order.holds() {
                let (snapshot, last_ending) = archive.snapshot()?;
                let sizes =
                    (with_sizes != WithSizes::Never).then(|| archive.stored_sizes(&snapshot));
                let sizes = sizes.transpose()?.unwrap_or_default();
                snapshot.each_current(|position, member| {
                    member.stored = sizes.get(position);
                    show(member)
                })?;
                return archive.report_ending(ending.unwrap_or(last_ending));
            }
        }
        let last_ending = match indexed_sizes()? {
            Some(StoredSizes { sizes, .. }) => {
                let mut sizes = sizes.into_iter();
                each_member(archive, |member| {
                    show(&Member { stored: StoredSize(sizes.next()), ..member.clone() })
                })
            }
            None if with_sizes == WithSizes::Always => with_divided_sizes(archive, show),
            None => each_member(archive, show),
        }?;
        archive.report_ending(ending.unwrap_or(last_ending))
    })
}

/// Goes through the entries, and joins the pieces of each member.
fn each_member(
    archive: &OpenArchive,
    mut visit: impl FnMut(&Member) -> Result<()>,
) -> Result<Ending> {
    // A file in pieces, with its size so far.
    let mut open: Option<Member> = None;
    archive.source.replay(&mut |entry: &Entry| {
        if entry.is_whole() {
            return visit(&entry.member);
        }
        let member = open.get_or_insert_with(|| Member { size: 0, ..entry.member.clone() });
        member.size = member.size.saturating_add(entry.span());
        open.take_if(|_| !entry.piece.has_next).map_or(Ok(()), |member| visit(&member))
    })
}

/// Visits the members of an archive that has no index, with stored sizes that are estimated by
/// dividing its length among them. If it cannot be read to its end, the members before the error
/// are visited with no sizes.
fn with_divided_sizes(
    archive: &OpenArchive,
    mut visit: impl FnMut(&Member) -> Result<()>,
) -> Result<Ending> {
    let mut members = Vec::new();
    let ending = each_member(archive, |member| {
        members.push(member.clone());
        Ok(())
    });
    let archive_len = archive.reporter.summary().compressed_bytes;
    let StoredSizes { sizes, .. } =
        StoredSizes::divided(archive_len, members.iter().map(Member::size));
    for (member, size) in members.into_iter().zip(sizes) {
        visit(&Member { stored: StoredSize(ending.is_ok().then_some(size)), ..member })?;
    }
    ending
}
