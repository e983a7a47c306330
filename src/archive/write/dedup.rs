//! Replaces each file whose contents are in the archive already by a reference to the first.
//!
//! Which file is first must not depend on timing, and a reference must be to the bytes that were
//! stored, not to what the file held a moment earlier. So here the planner's thread reads and
//! hashes the batches, in order, and the workers only compress.

use std::collections::{HashMap, HashSet};

use super::plan::{BATCH_BYTES, Batch, Origin, load};
use crate::codec::Buffer;
use crate::error::Result;
use crate::format::stook::table::{Entry, Piece};
use crate::member::Body;
use crate::tree::read::Reader;

pub struct Deduplicator<'a> {
    reader: Reader<'a>,
    first_names: HashMap<blake3::Hash, Box<[u8]>>,
    /// The sizes of the large files so far. Another is hashed ahead only if it has one of them.
    large_sizes: HashSet<u64>,
    /// The hash and size so far of the large file being stored, unless it has holes.
    large: Option<(blake3::Hasher, u64)>,
    /// The large file being planned has become a reference, so its other pieces are dropped.
    is_dropping: bool,
}

impl<'a> Deduplicator<'a> {
    pub fn new(reader: Reader<'a>) -> Deduplicator<'a> {
        let (first_names, large_sizes) = Default::default();
        Deduplicator { reader, first_names, large_sizes, large: None, is_dropping: false }
    }

    /// Like [`load`], with no contents for the files that have become references.
    pub fn load(&mut self, batch: Batch, contents: &mut Buffer) -> Result<Vec<Entry>> {
        match batch.first() {
            Some((entry, _)) if entry.piece.number > 0 && self.is_dropping => return Ok(Vec::new()),
            Some((entry, _)) if entry.piece.number > 0 => {}
            _ => {
                let reference = self.large_reference(&batch, contents)?;
                contents.clear();
                self.is_dropping = reference.is_some();
                if let Some(reference) = reference {
                    return Ok(vec![reference]);
                }
            }
        }
        let mut entries = load(&mut self.reader, batch, contents)?;
        let (mut read, mut kept) = (0, 0);
        for entry in &mut entries {
            let range = read..read + entry.content_len();
            read = range.end;
            self.note(entry, &contents[range.clone()]);
            if entry.content_len() > 0 {
                contents.copy_within(range, kept);
                kept += entry.content_len();
            }
        }
        contents.truncate(kept);
        Ok(entries)
    }

    /// Remembers an entry's contents, or makes it a reference if they are known.
    fn note(&mut self, entry: &mut Entry, contents: &[u8]) {
        let name = &entry.member.name;
        if entry.piece != Piece::default() {
            if entry.piece.number == 0 {
                self.large = Some(Default::default());
            }
            self.large.take_if(|_| entry.piece.hole > 0);
            if let Some((hasher, size)) = &mut self.large {
                hasher.update(contents);
                *size += contents.len() as u64;
            }
            if let Some((hasher, size)) = self.large.take_if(|_| !entry.piece.has_next) {
                self.large_sizes.insert(size);
                self.first_names.entry(hasher.finalize()).or_insert_with(|| name[..].into());
            }
        } else if !contents.is_empty() {
            let first =
                self.first_names.entry(blake3::hash(contents)).or_insert_with(|| name[..].into());
            // A hard link must find contents under the name that it refers to.
            if **first != **name && !entry.is_linked {
                entry.member.body = Body::Copy(first.to_vec());
            }
        }
    }

    /// If `batch` starts a large file that is stored already, the entry to stand for all of it.
    fn large_reference(&mut self, batch: &Batch, scratch: &mut Buffer) -> Result<Option<Entry>> {
        let Some((entry, Origin::Piece { file, .. })) = batch.first() else { return Ok(None) };
        let size = file.size();
        if entry.is_linked || !self.large_sizes.contains(&size) || file.next_data(0) != (0..size) {
            return Ok(None);
        }
        let mut hasher = blake3::Hasher::new();
        for offset in (0..size).step_by(BATCH_BYTES) {
            scratch.clear();
            file.read(
                offset,
                (size - offset).min(BATCH_BYTES as u64) as usize,
                scratch,
                self.reader.reporter,
            )?;
            hasher.update(scratch);
        }
        Ok(self.first_names.get(&hasher.finalize()).map(|first| {
            let mut member = entry.member.clone();
            (member.body, member.size) = (Body::Copy(first.to_vec()), hasher.count());
            Entry::new(member)
        }))
    }
}
