//! Tells whether files have the same contents and extended attributes as their stored members. It
//! compares them with the archive's chunk hashes, and so decodes only members that have no hashes
//! yet.

use std::ops::Range;

use super::stored::StoredContents;
use crate::archive::dedup::ChunksByPlace;
use crate::codec::Buffer;
use crate::error::Result;
use crate::model::{Body, Chunk, Position, Snapshot};
use crate::run::{Pool, Reporter, share_out, thread_count};
use crate::tree::{FileReader, FoundMember, LargeFile, Tree};

/// A file with the same metadata as the member at `position`.
pub struct Candidate {
    /// A copy of what the walk found. Comparing modifies it, so if the file differs, the walk's own
    /// value is stored instead.
    pub found: FoundMember,
    pub position: Position,
    pub is_same: bool,
}

/// Sets `is_same` in each candidate. A file that cannot be read counts as different.
pub fn compare(
    tree: &Tree,
    stored: &mut StoredContents<'_>,
    candidates: &mut [Candidate],
) -> Result<()> {
    if candidates.is_empty() {
        return Ok(());
    }
    let snapshot = stored.snapshot;
    let contents = candidates.iter().filter_map(|candidate| snapshot.contents(candidate.position));
    let mut owners =
        contents.flat_map(|contents| snapshot.spans(contents)).map(|span| span.owner).peekable();
    if owners.peek().is_some() {
        stored.hash(owners)?;
    }
    let chunks = stored.index.by_place();
    let reader = tree.reader(&Reporter::default())?;
    let comparer = || Comparer {
        reader: reader.clone(),
        buffer: Buffer::default(),
        snapshot,
        chunks: &chunks,
        has_xattrs: !tree.recording.no_xattrs,
    };
    let helpers = Pool::of_helpers(thread_count(stored.threads).min(candidates.len()));
    share_out(
        helpers.as_ref(),
        std::iter::repeat_with(comparer),
        candidates.iter_mut(),
        |comparer, candidate| {
            // Discard notices: the writer reports the same problems when it reads the file again.
            comparer.reader.reporter = Reporter::default();
            candidate.is_same = comparer.is_same(candidate) == Some(true)
                && comparer.reader.reporter.summary().skipped == 0;
        },
    );
    Ok(())
}

struct Comparer<'a> {
    reader: FileReader,
    buffer: Buffer,
    snapshot: &'a Snapshot,
    chunks: &'a ChunksByPlace<'a>,
    has_xattrs: bool,
}

impl Comparer<'_> {
    /// Whether the file matches its member, or `None` if that cannot be determined.
    fn is_same(&mut self, Candidate { found, position, .. }: &mut Candidate) -> Option<bool> {
        let FoundMember { member, source, .. } = found;
        if member.body == Body::File {
            let file = self.reader.open_large(member, source).ok()??;
            let contents = self.snapshot.contents(*position)?;
            if !(self.snapshot.is_whole(contents)
                && self.has_same_holes(&file, contents)
                && self.has_same_chunks(&file, contents)?)
            {
                return Some(false);
            }
        } else {
            self.reader.read(member, source, &mut self.buffer).ok()?;
        }
        Some(
            !self.has_xattrs
                || self.snapshot.standalone(*position)?.meta.xattrs == member.meta.xattrs,
        )
    }

    fn has_same_holes(&self, file: &LargeFile, contents: Position) -> bool {
        let mut stored = self.snapshot.data_ranges(contents).peekable();
        let stored = std::iter::from_fn(|| {
            let Range { start, mut end } = stored.next()?;
            while let Some(adjacent) = stored.next_if(|next| next.start == end) {
                end = adjacent.end;
            }
            Some(start..end)
        });
        let found =
            std::iter::successors(Some(file.next_data(0)), |last| Some(file.next_data(last.end)));
        file.size() == self.snapshot.size(contents)
            && stored.eq(found.take_while(|data| !data.is_empty()))
    }

    fn has_same_chunks(&mut self, file: &LargeFile, contents: Position) -> Option<bool> {
        // Where the last chunk that was compared ends: `compared` is the offset in the file, and
        // `place` is the member that stores the chunk, with the offset in its stored bytes.
        let mut compared = 0;
        let mut place = (contents, 0);
        let mut end = 0;
        for span in self.snapshot.spans(contents) {
            let start = end + span.extent.hole;
            // A chunk may run on from one piece into the next, but not across a hole or a
            // reference.
            if compared > end
                && (start > end || place != (span.owner, span.offset + (compared - start)))
            {
                return None;
            }
            (compared, end) = (compared.max(start), start + span.extent.len);
            while compared < end {
                let offset = span.offset + (compared - start);
                let chunk = self.chunks.at(span.owner, offset)?;
                self.buffer.clear();
                let len = file
                    .read(compared, chunk.len(), &mut self.buffer, &self.reader.reporter)
                    .ok()?;
                if len != chunk.len() || Chunk::of(&self.buffer) != chunk {
                    return Some(false);
                }
                (compared, place) = (compared + len as u64, (span.owner, offset + len as u64));
            }
        }
        Some(true)
    }
}
