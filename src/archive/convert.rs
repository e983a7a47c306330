//! `convert`: from an archive to a writer, with nothing unpacked on the way.
//!
//! A tar goes to a tar or to a stook archive in one pass, with every entry, since those hold links and
//! versions as it does. In all other cases the current members are looked up first.

use std::collections::{HashMap, HashSet};

use super::collect::collect;
use super::damage::NO_ORIGINAL;
use super::destination::{self, Opened};
use super::input::Input;
use super::open::{Need, OpenArchive, read_archive};
use super::options::{CreateOptions, ReadOptions};
use super::output::Output;
use super::write_config::WriteConfig;
use super::writing::Writing;
use crate::error::{Error, Result};
use crate::format::container::{Container, Holds};
use crate::format::{ArchiveFormat, Recovery};
use crate::model::member::{Body, Member, Recording};
use crate::model::report::{Reporter, Severity, Summary};
use crate::model::{Access, Cutter, Position, Snapshot, Step, name, with_contents};
use crate::tree::FileId;

/// Copies the selected members to a new archive. What that cannot hold counts as skipped.
pub fn convert(
    from: Input,
    to: Output<'_>,
    read_options: &ReadOptions,
    options: &CreateOptions,
) -> Result<Summary> {
    if options.shard.is_some() {
        return Err(Error::usage("an archive is converted whole, and not in shards"));
    }
    let written = Reporter::new(&options.observer, None);
    let mut config =
        WriteConfig::new(destination::format_for(to.name(), options.format)?, options)?;
    let holds = config.format.container().holds();
    let is_tar = |format: ArchiveFormat| format.container() == Container::Tar;
    let can_stream =
        holds.links && read_options.members.is_empty() && read_options.exclude.is_empty();
    let need = if can_stream { Need::OnePassIf(is_tar) } else { Need::AnyOrder };

    let summary = read_archive(from, read_options, need, Recovery::None, |archive| {
        archive.source.check_key()?;
        let opened = match archive.source.facts()?.is_encrypted {
            true => Opened::ByPassphrase,
            false => Opened::of(&archive.decryption),
        };
        let out = destination::open_copy(to, options.force, &options.keys, opened, &written)?;
        if let Some(file) = &archive.file
            && out.files.contains(&FileId::of(file)?)
        {
            return Err(Error::usage("the output would replace the input"));
        }
        let streams =
            can_stream && is_tar(archive.format) && archive.source.access() != Access::Headers;
        // In one pass, nobody knows which members later links will refer to.
        config.segment.is_deduplicated |= streams;
        let indexed = (!streams).then(|| archive.snapshot()).transpose()?;
        config.segment.holds_root = archive.source.facts()?.holds_root;
        let (format, recording) = (config.format, options.recording());
        let mut fitter = Fitter { archive, holds, format, recording, left_out: Vec::new() };
        // Only a writer's notices count. The members are counted as they are read.
        let mut cutter = Writing::new(config, out, &archive.reporter.notices_only()).into_cutter();
        match indexed {
            Some((snapshot, ending)) => {
                copy_current(&snapshot, &mut fitter, &mut cutter)?;
                archive.report_ending(ending)?;
            }
            None => copy_all(&mut fitter, &mut cutter)?,
        }
        archive.selection.check_all_matched()?;
        cutter.flush()?;
        fitter.report_left_out();
        cutter.out.finish()?.commit()
    })?;
    Ok(Summary { compressed_bytes: written.summary().compressed_bytes, ..summary })
}

fn copy_all(fitter: &mut Fitter<'_>, cutter: &mut Cutter<Writing<'_>>) -> Result<()> {
    let (archive, mut snapshot) = (fitter.archive, Snapshot::default());
    let (mut is_skipping, reporter) = (false, &archive.reporter);
    let ending = archive.scan(&mut |step| {
        let Some(Step::Block(block)) = step else { return Ok(()) };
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
                let member = is_wanted.then(|| fitter.fit(entry.member)).flatten();
                is_skipping = member.is_none();
                member.map(|member| cutter.begin(member, false)).transpose()?;
            }
            if !is_skipping {
                reporter.reserve(entry.extent.span())?;
                reporter.progress(entry.extent.span());
                cutter.hole(entry.extent.hole)?;
                cutter.data(contents)?;
                if !entry.piece.has_next {
                    cutter.end()?;
                }
            }
        }
        Ok(())
    })?;
    archive.report_ending(ending)
}

fn copy_current(
    snapshot: &Snapshot,
    fitter: &mut Fitter<'_>,
    cutter: &mut Cutter<Writing<'_>>,
) -> Result<()> {
    let archive = fitter.archive;
    let mut positions: Vec<Position> = archive.selected(snapshot).collect();
    archive.announce_total(snapshot, positions.iter().copied());
    if archive.source.access() == Access::Sequential {
        // Each step backwards would decode the archive from its start.
        positions.sort_by_key(|&position| snapshot.contents(position).unwrap_or(position));
    }
    let is_link = |&&position: &&Position| matches!(snapshot.body(position), Body::HardLink(_));
    let linked: HashSet<_> =
        positions.iter().filter(is_link).map(|&at| snapshot.inode(at)).collect();
    let mut first_names = HashMap::new();

    let mut transfer = collect(archive, false, cutter)?;
    for position in positions {
        let Some(member) = snapshot.standalone(position) else {
            archive.reporter.skip(&snapshot.name(position), NO_ORIGINAL);
            continue;
        };
        let Some(mut member) = fitter.fit(member) else { continue };
        let inode = snapshot.inode(position);
        let mut is_linked = linked.contains(&inode);
        let mut contents = snapshot.contents(position);
        if is_linked && !fitter.holds.links {
            fitter.leave_out("hard links, whose files it has in full");
            is_linked = false;
        } else if is_linked && let Some(first) = first_names.get(&inode) {
            (member.body, member.size) = (Body::HardLink(Vec::clone(first)), 0);
            (is_linked, contents) = (false, None);
        } else if is_linked {
            first_names.insert(inode, member.name.clone());
        }
        transfer.send(snapshot, contents, member, is_linked)?;
    }
    transfer.finish()
}

/// Fits members to the new archive's format, and says what that cannot hold.
struct Fitter<'a> {
    archive: &'a OpenArchive,
    holds: Holds,
    format: ArchiveFormat,
    recording: Recording,
    /// The kinds of metadata that nearly every member has, and that are told of only once.
    left_out: Vec<&'static str>,
}

impl Fitter<'_> {
    fn fit(&mut self, mut member: Member) -> Option<Member> {
        let reporter = &self.archive.reporter;
        if let Some(why) =
            name::check_restorable(&member.name).err().or((self.holds.refusal)(&member))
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
        if !self.holds.unix_metadata && !member.meta.xattrs.is_empty() {
            let message = format_args!("{} cannot hold its extended attributes", self.format);
            reporter.notice(Severity::Skipped, &member.name, message);
        }
        if !self.holds.unix_metadata && member.meta.owner.is_some() {
            self.leave_out("owners");
        }
        if !self.holds.modes_and_times && member.meta.modified.is_some() {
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
