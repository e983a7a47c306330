//! What an existing archive holds, according to its notes: stamps, chunk hashes and known damage.
//! Contents that have no hashes yet are decoded once, to hash them.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::loading::Loading;
use crate::archive::dedup::{ContentIndex, chunker};
use crate::error::{Remedy, Result};
use crate::format::stook::StookSource;
use crate::format::stook::frame::FrameKind;
use crate::model::{
    Chunk, Extent, Loader, Location, Note, Position, Snapshot, Source, Span, Stamp,
};
use crate::run::{Reporter, Severity};

pub struct StoredContents<'a> {
    pub snapshot: &'a Snapshot,
    source: Arc<StookSource>,
    pub threads: usize,
    /// Counts what is decoded against the limit on output.
    budget: Reporter,
    /// The archive's chunks. The index is empty until [`StoredContents::load_hashes`] is called.
    pub index: ContentIndex,
    has_loaded_hashes: bool,
    /// For each member, how many of its stored bytes the index knows about.
    hashed_lens: Vec<u64>,
    /// How many frames of notes have been found to be damaged.
    damaged_notes: usize,
    /// How many frames have failed their checks as a whole, though every stream in them is sound.
    damaged_frames: usize,
    /// The members whose own bytes have failed their checks in this job.
    damaged_members: BTreeSet<Position>,
}

impl<'a> StoredContents<'a> {
    pub fn new(
        source: Arc<StookSource>,
        snapshot: &'a Snapshot,
        threads: usize,
        reporter: &Reporter,
    ) -> StoredContents<'a> {
        StoredContents {
            snapshot,
            source,
            threads,
            budget: reporter.quiet(),
            index: ContentIndex::default(),
            has_loaded_hashes: false,
            hashed_lens: Vec::new(),
            damaged_notes: 0,
            damaged_frames: 0,
            damaged_members: BTreeSet::new(),
        }
    }

    /// Ignores the hashes that the archive has recorded. If damage has destroyed some members, the
    /// hashes could be attributed to the wrong ones.
    pub fn distrust_hashes(&mut self) {
        self.has_loaded_hashes = true;
        self.hashed_lens = vec![0; self.snapshot.all().len()];
    }

    pub fn into_index(self) -> ContentIndex {
        self.index
    }

    /// Each member's latest stamp.
    pub fn load_stamps(&mut self) -> Result<Vec<Option<Stamp>>> {
        let mut stamps = vec![None; self.snapshot.all().len()];
        self.damaged_notes += self.source.read_notes(
            FrameKind::STAMPS,
            self.snapshot.segment_ends(),
            &mut |member, note| {
                if let Note::Stamp(stamp) = note {
                    stamps[member as usize] = Some(stamp);
                }
            },
        )?;
        Ok(stamps)
    }

    /// Fills the index from the archive's notes, unless that has been done.
    pub fn load_hashes(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.has_loaded_hashes, true) {
            return Ok(());
        }
        let snapshot = self.snapshot;
        self.index.reserve(self.source.payload_len(FrameKind::HASHES) / size_of::<Chunk>());
        self.hashed_lens = vec![0; snapshot.all().len()];
        self.damaged_notes += self.source.read_notes(
            FrameKind::HASHES,
            snapshot.segment_ends(),
            &mut |member, note| {
                let (offset, len) = match &note {
                    Note::Chunks { offset, chunks } => {
                        (*offset, chunks.iter().map(|chunk| chunk.len() as u64).sum())
                    }
                    Note::Damaged(range) => (range.start, range.end - range.start),
                    Note::Stamp(_) => return,
                };
                if snapshot.is_whole(member) && offset + len <= snapshot.stored_len(member) {
                    let hashed_len = &mut self.hashed_lens[member as usize];
                    // Count a damaged member as fully hashed, since trying again would hash no more
                    // of it.
                    *hashed_len = if let Note::Damaged(_) = note {
                        u64::MAX
                    } else {
                        hashed_len.saturating_add(len)
                    };
                    self.index.apply(member, note);
                }
            },
        )?;
        self.index.mark_saved();
        Ok(())
    }

    /// Hashes the stored bytes of those `members` that have no hashes yet.
    pub fn hash(&mut self, members: impl Iterator<Item = Position>) -> Result<()> {
        self.load_hashes()?;
        let snapshot = self.snapshot;
        let mut members: Vec<_> = members
            .filter(|&member| {
                let len = snapshot.stored_len(member);
                let hashed_len = &mut self.hashed_lens[member as usize];
                std::mem::replace(hashed_len, len) < len && snapshot.is_whole(member)
            })
            .collect();
        members.sort_unstable();
        self.read(members.into_iter().map(|member| Task::Hash(stretches(snapshot, member))))
    }

    /// Checks every frame and decodes every stream. Those that are damaged are noted in the index.
    pub fn check_all(&mut self) -> Result<()> {
        let snapshot = self.snapshot;
        let mut spans = snapshot.all().flat_map(|member| snapshot.own_spans(member)).peekable();
        let blocks = 0..self.source.properties()?.checked_blocks;
        self.read(blocks.map(|block| {
            let in_block = || spans.next_if(|span| span.extent.location.block == block);
            Task::Check(block, std::iter::from_fn(in_block).collect())
        }))
    }

    /// Reports all the damage that has been found, and returns the current members that it affects.
    /// `is_stored_again` says whether this run will store such a member again, provided that it is
    /// among the inputs.
    pub fn report_damage(
        &self,
        archive: &[u8],
        is_stored_again: impl Fn(Position) -> bool,
        reporter: &Reporter,
    ) -> Vec<Position> {
        let snapshot = self.snapshot;
        let is_damaged = |&member: &Position| self.index.has_damage() && self.is_damaged(member);
        let current: Vec<Position> = snapshot.current().filter(is_damaged).collect();
        for &member in &current {
            let when = if is_stored_again(member) {
                "it is stored again"
            } else {
                "the next run stores it again"
            };
            let message = format_args!(
                "what the archive has of it is damaged; if it is among the inputs, {when}"
            );
            reporter.notice(Severity::Skipped, &snapshot.name(member), message);
        }
        for &member in self.damaged_members.iter().filter(|&&member| !snapshot.is_current(member)) {
            let message =
                "an earlier version of it is damaged, and nothing new will refer to those bytes";
            reporter.notice_with_remedy(
                Severity::Skipped,
                &snapshot.name(member),
                message,
                Some(Remedy::DropLost),
            );
        }
        if self.damaged_frames > 0 {
            let message = "it is damaged in places that have cost no member";
            reporter.notice_with_remedy(
                Severity::Skipped,
                archive,
                message,
                Some(Remedy::RepairLater),
            );
        } else if self.damaged_notes > 0 {
            let message = "some of its stamps or hashes are damaged, so more has been read";
            reporter.notice_with_remedy(
                Severity::Note,
                archive,
                message,
                Some(Remedy::RepairLater),
            );
        }
        current
    }

    /// Whether a member's contents are known to be incomplete or damaged.
    pub fn is_damaged(&self, member: Position) -> bool {
        let Some(contents) = self.snapshot.contents(member) else { return false };
        let is_damaged = |span: Span| self.index.is_damaged(span.owner, span.range());
        !self.snapshot.is_whole(contents)
            || (self.index.has_damage() && self.snapshot.spans(contents).any(is_damaged))
    }

    fn read(&mut self, tasks: impl Iterator<Item = Task>) -> Result<()> {
        let mut tasks = tasks.peekable();
        if tasks.peek().is_none() {
            return Ok(());
        }
        let mut loading = Loading::new(self.source.clone(), self.threads, do_tasks)?;
        let budget = self.budget.clone();
        let apply = &mut |found: Findings| {
            self.damaged_frames += found.damaged_frames;
            for (member, note) in found.notes {
                self.damaged_members.extend(matches!(note, Note::Damaged(_)).then_some(member));
                self.index.apply(member, note);
            }
            Ok(())
        };
        for task in tasks {
            let extent = task.extent();
            budget.reserve(extent.len)?;
            loading.push(task, Some(extent), apply)?;
        }
        loading.drain(apply)
    }
}

/// Groups the spans of a member's own stored bytes into *stretches*: runs that are contiguous in
/// the file. A hole or a reference ends a stretch.
fn stretches(snapshot: &Snapshot, member: Position) -> Vec<Vec<Span>> {
    let mut stretches = Vec::<Vec<Span>>::new();
    let mut end = 0;
    let mut is_parted = true;
    for span in snapshot.spans(member) {
        let is_own = (span.owner, span.offset) == (member, end) && span.extent.len > 0;
        match stretches.last_mut() {
            _ if !is_own => {}
            Some(last) if !is_parted && span.extent.hole == 0 => last.push(span),
            _ => stretches.push(vec![span]),
        }
        (end, is_parted) = (if is_own { span.range().end } else { end }, !is_own);
    }
    stretches
}

enum Task {
    /// Cut these stretches of one member into chunks, and hash the chunks.
    Hash(Vec<Vec<Span>>),
    /// Check the frame that has this number, and decode these spans in it.
    Check(u32, Vec<Span>),
}

impl Task {
    /// An extent that stands for the task when it is queued: it has only the bundle that the task
    /// starts in, and the number of bytes that it decodes.
    fn extent(&self) -> Extent {
        let total = |spans: &[Span]| spans.iter().map(|span| span.extent.len).sum::<u64>();
        let (block, len) = match self {
            Task::Hash(stretches) => (
                stretches[0][0].extent.location.block,
                stretches.iter().map(|spans| total(spans)).sum(),
            ),
            Task::Check(block, spans) => (*block, total(spans)),
        };
        Extent { len, location: Location { block, ..Location::default() }, ..Extent::default() }
    }
}

#[derive(Default)]
struct Findings {
    notes: Vec<(Position, Note)>,
    /// How many frames fail their checks, though all their streams are sound.
    damaged_frames: usize,
}

fn do_tasks(loader: &mut dyn Loader, tasks: Vec<Task>) -> Result<Findings> {
    let mut found = Findings::default();
    for task in tasks {
        match task {
            Task::Hash(stretches) => {
                for spans in stretches {
                    hash_stretch(loader, &spans, &mut found.notes)?;
                }
            }
            Task::Check(block, spans) => {
                let is_frame_damaged = loader.check_block(block)?.is_some();
                let notes_before = found.notes.len();
                for span in &spans {
                    load(loader, span, &mut found.notes)?;
                }
                found.damaged_frames +=
                    usize::from(is_frame_damaged && found.notes.len() == notes_before);
            }
        }
    }
    Ok(found)
}

fn hash_stretch(
    loader: &mut dyn Loader,
    spans: &[Span],
    notes: &mut Vec<(Position, Note)>,
) -> Result<()> {
    let mut uncut = Vec::new();
    for (index, span) in spans.iter().enumerate() {
        let Some(bytes) = load(loader, span, notes)? else {
            uncut.clear();
            continue;
        };
        uncut.extend_from_slice(bytes);
        let offset = span.range().end - uncut.len() as u64;
        let chunks: Vec<_> = chunker::cut(&uncut, index + 1 == spans.len()).collect();
        uncut.drain(..chunks.iter().map(Chunk::len).sum::<usize>());
        notes.push((span.owner, Note::Chunks { offset, chunks }));
    }
    Ok(())
}

/// Decodes a span's bytes. If they are damaged, adds a note to `notes` and returns `None`. Bytes
/// that this build has no codec for give `None` with no note. They get no hashes, and so their file
/// is stored again.
fn load<'a>(
    loader: &'a mut dyn Loader,
    span: &Span,
    notes: &mut Vec<(Position, Note)>,
) -> Result<Option<&'a [u8]>> {
    match loader.load(&span.extent, 0) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if error.io_error().is_some() => Err(error),
        Err(error) => {
            notes.extend(error.is_damage().then(|| (span.owner, Note::Damaged(span.range()))));
            Ok(None)
        }
    }
}
