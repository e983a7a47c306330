//! What an archive that exists holds, by its notes. Contents that have no hashes yet are decoded once.

use std::sync::Arc;

use super::chunker;
use super::index::ContentIndex;
use crate::error::Result;
use crate::format::stook::StookSource;
use crate::format::stook::frame::FrameKind;
use crate::model::{Chunk, Loader, Note, Position, Snapshot, Source, Span, Stamp};
use crate::run::{Consume, Pipeline, Worker};

pub struct StoredContents<'a> {
    pub snapshot: &'a Snapshot,
    source: Arc<StookSource>,
    threads: usize,
    /// It is empty until [`StoredContents::load_hashes`].
    pub index: ContentIndex,
    has_loaded_hashes: bool,
    /// For each member, how many of its stored bytes the index knows about.
    hashed_lens: Vec<u64>,
    /// How many frames of notes have been found to be damaged.
    pub damaged_frames: usize,
}

impl<'a> StoredContents<'a> {
    pub fn new(
        source: Arc<StookSource>,
        snapshot: &'a Snapshot,
        threads: usize,
    ) -> StoredContents<'a> {
        let (index, hashed_lens) = (ContentIndex::default(), Vec::new());
        StoredContents {
            snapshot,
            source,
            threads,
            index,
            has_loaded_hashes: false,
            hashed_lens,
            damaged_frames: 0,
        }
    }

    /// Each member's latest stamp.
    pub fn load_stamps(&mut self) -> Result<Vec<Option<Stamp>>> {
        let mut stamps = vec![None; self.snapshot.all().len()];
        self.damaged_frames += self.source.read_notes(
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
        self.damaged_frames += self.source.read_notes(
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
                    // The bytes around damage could be hashed no better a second time.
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
                let (len, hashed_len) =
                    (snapshot.stored_len(member), &mut self.hashed_lens[member as usize]);
                std::mem::replace(hashed_len, len) < len && snapshot.is_whole(member)
            })
            .collect();
        members.sort_unstable();
        self.read(
            members
                .into_iter()
                .map(|member| Task { stretches: stretches(snapshot, member), wants_hashes: true }),
        )
    }

    /// Decodes every stream, and notes in the index those that are damaged.
    pub fn check_all(&mut self) -> Result<()> {
        let snapshot = self.snapshot;
        let spans = snapshot.all().flat_map(|member| snapshot.own_spans(member));
        self.read(spans.map(|span| Task { stretches: vec![vec![span]], wants_hashes: false }))
    }

    /// Whether a member's contents are known to be incomplete or damaged.
    pub fn is_hurt(&self, member: Position) -> bool {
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
        let mut pipeline =
            Pipeline::new(self.threads, || Ok(StreamReader(self.source.clone().loader())))?;
        let apply = &mut |notes: Vec<(Position, Note)>| {
            notes.into_iter().for_each(|(member, note)| self.index.apply(member, note));
            Ok(())
        };
        while let Some(block) = tasks.peek().map(Task::block) {
            pipeline.submit(
                std::iter::from_fn(|| tasks.next_if(|task| task.block() == block)).collect(),
                apply,
            )?;
        }
        pipeline.drain(apply)
    }
}

/// A member's own spans, parted wherever its file has a hole or a reference.
fn stretches(snapshot: &Snapshot, member: Position) -> Vec<Vec<Span>> {
    let (mut stretches, mut end, mut is_parted) = (Vec::<Vec<Span>>::new(), 0, true);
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

struct Task {
    stretches: Vec<Vec<Span>>,
    wants_hashes: bool,
}

impl Task {
    fn block(&self) -> u32 {
        self.stretches[0][0].extent.location.block
    }
}

struct StreamReader(Box<dyn Loader>);

impl Worker for StreamReader {
    type Job = Vec<Task>;
    type Output = Vec<(Position, Note)>;

    fn work(&mut self, tasks: Vec<Task>, send: &mut Consume<'_, Self::Output>) -> Result<()> {
        let (mut notes, mut uncut) = (Vec::new(), Vec::new());
        for Task { stretches, wants_hashes } in tasks {
            for (span, is_last) in stretches
                .iter()
                .flat_map(|spans| spans.iter().zip((0..spans.len()).rev().map(|left| left == 0)))
            {
                match self.0.load(&span.extent, 0) {
                    Ok(bytes) if wants_hashes => uncut.extend_from_slice(bytes),
                    Ok(_) => continue,
                    Err(error) if error.io_error().is_some() => return Err(error),
                    // What this build cannot decode gets no hashes, and so is stored again.
                    Err(error) => {
                        notes.extend(
                            error.is_damage().then(|| (span.owner, Note::Damaged(span.range()))),
                        );
                        uncut.clear();
                        continue;
                    }
                }
                let offset = span.range().end - uncut.len() as u64;
                let chunks: Vec<_> = chunker::cut(&uncut, is_last).collect();
                uncut.drain(..chunks.iter().map(Chunk::len).sum::<usize>());
                notes.push((span.owner, Note::Chunks { offset, chunks }));
            }
        }
        send(notes)
    }
}
