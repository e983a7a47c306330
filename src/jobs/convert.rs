//! `convert`: from an archive to a writer, with nothing unpacked on the way.
//!
//! A tar is converted to a tar or a stook archive in one pass, entry by entry, since those formats
//! can also hold hard links and repeated names. In all other cases, a snapshot is made first, and
//! only the current members are copied.

use crate::archive::read::CollectedFile;
use crate::archive::read::{Input, NO_ORIGINAL, OpenArchive, ReadOrder, collect, read_archive};
use crate::archive::write::destination::{self, SourceEncryption};
use crate::archive::write::{MemoryWriter, Output, Plan, Setup};
use crate::archive::{CreateOptions, ReadOptions};
use crate::error::Remedy;
use crate::error::{Error, Result};
use crate::format::stook::SegmentConfig;
use crate::format::{ArchiveFormat, Capabilities, Container, Recovery};
use crate::model::{Access, Body, LinkGroups, Member, Position, Recording, ScanEvent, Snapshot};
use crate::model::{name, with_contents};
use crate::run::{Batcher, Reporter, Severity, Summary};

/// Copies the selected members to a new archive, in any format, with nothing unpacked on the way.
///
/// What the new format cannot hold is counted in [`Summary::skipped`].
pub fn convert<'a>(
    from: impl Into<Input>,
    to: impl Into<Output<'a>>,
    read_options: &ReadOptions,
    options: &CreateOptions,
) -> Result<Summary> {
    let from = from.into();
    let to = to.into();
    if options.shard.is_some() {
        return Err(Error::usage("an archive is converted whole, and not in shards"));
    }
    let written = Reporter::new(&options.observer, None);
    let plan = Plan::for_new(to.name(), options)?;
    let capabilities = plan.format.container().capabilities();
    let is_tar = |format: ArchiveFormat| format.container() == Container::Tar;
    let can_stream =
        capabilities.links && read_options.members.is_empty() && read_options.exclude.is_empty();
    let order = if can_stream { ReadOrder::OnePassIf(is_tar) } else { ReadOrder::AnyOrder };

    let summary = read_archive(from, read_options, order, Recovery::None, |archive| {
        archive.source.check_key()?;
        let opened = if archive.source.properties()?.is_encrypted {
            SourceEncryption::Passphrase
        } else {
            SourceEncryption::of(&archive.decryption)
        };
        let out = destination::open_copy(to, options.force, &options.keys, opened, &written)?;
        out.refuse_own_input(archive.file.as_deref())?;
        out.refuse_volumes_of(name::path(&archive.name))?;
        let streams =
            can_stream && is_tar(archive.format) && archive.source.access() != Access::Headers;
        let indexed = (!streams).then(|| archive.snapshot()).transpose()?;
        let segment = SegmentConfig {
            // In one pass, it is not known which members later hard links will refer to.
            is_deduplicated: streams,
            holds_root: archive.source.properties()?.holds_root,
            ..SegmentConfig::default()
        };
        let Plan { format, recording, .. } = plan;
        let mut adapter =
            FormatAdapter { archive, capabilities, format, recording, left_out: Vec::new() };
        let setup = Setup::new(plan, segment, out, &archive.reporter.for_second_half());
        let mut batcher = MemoryWriter::batcher(setup);
        match indexed {
            Some((snapshot, ending)) => {
                copy_current(&snapshot, &mut adapter, &mut batcher)?;
                if let count @ 2.. = archive.source.versions()
                    && !read_options.chooses_version()
                {
                    let message =
                        format_args!("only the last of its {count} versions is converted");
                    archive.reporter.notice_with_remedy(
                        Severity::Note,
                        &archive.name,
                        message,
                        Some(Remedy::CompactToCopy),
                    );
                }
                archive.report_ending(ending)?;
            }
            None => copy_all(&mut adapter, &mut batcher)?,
        }
        archive.selection.check_all_matched()?;
        batcher.flush()?;
        adapter.report_left_out();
        batcher.sink.finish()?.commit()
    })?;
    Ok(Summary { compressed_bytes: written.summary().compressed_bytes, ..summary })
}

fn copy_all(
    adapter: &mut FormatAdapter<'_>,
    batcher: &mut Batcher<MemoryWriter<'_>>,
) -> Result<()> {
    let archive = adapter.archive;
    let mut snapshot = Snapshot::default();
    let mut is_skipping = false;
    let reporter = &archive.reporter;
    let ending = archive.scan(&mut |step| {
        let Some(ScanEvent::Batch(block)) = step else { return Ok(()) };
        let bytes = block.bytes.unwrap_or_default();
        for (entry, contents) in with_contents(block.entries, &bytes) {
            let position = snapshot.apply(&entry)?.position;
            if entry.piece.number == 0 {
                let is_dangling = snapshot.inode(position).is_none();
                if is_dangling {
                    reporter.skip(&entry.member.name, NO_ORIGINAL);
                }
                // A link from a name to itself adds nothing.
                let is_wanted = !is_dangling && snapshot.is_current(position);
                let member = is_wanted.then(|| adapter.fit(entry.member)).flatten();
                is_skipping = member.is_none();
                member.map(|member| batcher.begin(member, false)).transpose()?;
            }
            if !is_skipping {
                reporter.reserve(entry.extent.span())?;
                batcher.hole(entry.extent.hole)?;
                batcher.data(contents)?;
                if !entry.piece.has_next {
                    batcher.end()?;
                }
            }
        }
        Ok(())
    })?;
    archive.report_ending(ending)
}

fn copy_current(
    snapshot: &Snapshot,
    adapter: &mut FormatAdapter<'_>,
    batcher: &mut Batcher<MemoryWriter<'_>>,
) -> Result<()> {
    let archive = adapter.archive;
    let mut positions: Vec<Position> = archive.selected(snapshot).collect();
    archive.announce_total(snapshot, positions.iter().copied());
    if archive.source.access().is_serial() {
        // Each step backwards would decode the archive from its start.
        snapshot.sort_for_reading(&mut positions);
    }
    let selected = snapshot.link_groups(positions.iter().copied());
    let mut written = LinkGroups::default();

    let mut transfer = collect(archive, false, batcher)?;
    transfer.expect_borrowing(positions.iter().copied(), snapshot, archive);
    for position in positions {
        let Some(member) = snapshot.standalone(position) else {
            archive.reporter.skip(&snapshot.name(position), NO_ORIGINAL);
            continue;
        };
        let Some(mut member) = adapter.fit(member) else { continue };
        written.add(snapshot, position);
        let is_link = |&name: &Position| matches!(snapshot.body(name), Body::HardLink(_));
        let mut is_linked = selected.names(snapshot, position).iter().any(is_link);
        let mut contents = snapshot.contents(position);
        if is_linked && !adapter.capabilities.links {
            adapter.leave_out("hard links, whose files it has in full");
            is_linked = false;
        } else if let Some(first) = written.earlier_name(snapshot, position) {
            (member.body, member.size) = (Body::HardLink(name::plain(&snapshot.name(first))), 0);
            (is_linked, contents) = (false, None);
        }
        transfer.send(snapshot, contents, member, CollectedFile::new(is_linked))?;
    }
    transfer.finish()
}

/// Adapts members to the new archive's format, and reports what that format cannot hold.
struct FormatAdapter<'a> {
    archive: &'a OpenArchive,
    capabilities: Capabilities,
    format: ArchiveFormat,
    recording: Recording,
    /// The kinds of metadata that the format has had to drop, such as owners. Nearly every member
    /// has them, so they are reported once, at the end.
    left_out: Vec<&'static str>,
}

impl FormatAdapter<'_> {
    fn fit(&mut self, mut member: Member) -> Option<Member> {
        let reporter = &self.archive.reporter;
        if let Some(why) =
            name::check_safe(&member.name).err().or((self.capabilities.refusal)(&member))
        {
            reporter.skip(&member.name, why);
            return None;
        }
        member.name = name::plain(&member.name);
        if member.name.is_empty() {
            return None;
        }
        if let Body::HardLink(target) = &mut member.body {
            *target = name::plain(target);
        }
        self.recording.apply(&mut member.meta);
        if !self.capabilities.unix_metadata && !member.meta.xattrs.is_empty() {
            let message = format_args!("{} cannot hold its extended attributes", self.format);
            reporter.notice(Severity::Skipped, &member.name, message);
        }
        if !self.capabilities.unix_metadata && member.meta.owner.is_some() {
            self.leave_out("owners");
        }
        if !self.capabilities.modes_and_times && member.meta.modified.is_some() {
            self.leave_out("modes and times");
        }
        self.archive.reporter.member(&member);
        Some(member)
    }

    fn leave_out(&mut self, what: &'static str) {
        if !self.left_out.contains(&what) {
            self.left_out.push(what);
        }
    }

    fn report_left_out(&self) {
        if !self.left_out.is_empty() {
            let message = format!("{} holds no {}", self.format, self.left_out.join(", and no "));
            self.archive.reporter.notice(Severity::Note, &self.archive.name, message);
        }
    }
}
