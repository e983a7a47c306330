//! Replaces each file whose contents are in the archive already by a reference to the first.
//!
//! Which file is first must not depend on timing, and a reference must be to the bytes that were
//! stored, not to what the file held a moment earlier. So here one thread reads and hashes the
//! batches, in order, and the workers only compress.

use std::collections::{HashMap, HashSet};

use super::batches::{BATCH_BYTES, BatchFiles, TreeBatch, load};
use crate::codec::Buffer;
use crate::error::Result;
use crate::model::{Body, Entry, Extent, Original, name, with_contents};
use crate::tree::FileReader;

#[derive(Default)]
pub struct Deduplicator {
    first_names: HashMap<blake3::Hash, Box<[u8]>>,
    /// The other way round. A name that is stored again no longer leads to its first contents.
    hashes: HashMap<u128, blake3::Hash>,
    /// The sizes of the large files so far. Another is hashed ahead only if it has one of them.
    large_sizes: HashSet<u64>,
    /// The hash so far of the large file being stored, unless it has holes.
    large: Option<blake3::Hasher>,
    /// The large file being planned has become a reference, so its other pieces are dropped.
    is_dropping: bool,
    /// How many members there have been.
    count: u32,
}

impl Deduplicator {
    /// Like [`load`], but a large file that is stored already becomes a reference.
    pub fn load(
        &mut self,
        reader: &mut FileReader,
        batch: TreeBatch,
        contents: &mut Buffer,
    ) -> Result<Vec<Entry>> {
        if batch.entries[0].piece.number == 0 {
            let reference = self.large_reference(reader, &batch, contents)?;
            self.is_dropping = reference.is_some();
            if let Some(reference) = reference {
                return Ok(vec![reference]);
            }
        }
        if self.is_dropping { Ok(Vec::new()) } else { load(reader, batch, false, contents) }
    }

    /// Makes references of the small files that are known, and appends the others' contents to `kept`.
    pub fn filter(
        &mut self,
        entries: Vec<Entry>,
        contents: &[u8],
        kept: &mut Buffer,
    ) -> Vec<Entry> {
        let filter = |(mut entry, contents): (Entry, &[u8])| {
            self.note(&mut entry, contents);
            kept.extend(&contents[..entry.content_len()]);
            entry
        };
        with_contents(entries, contents).map(filter).collect()
    }

    /// Remembers an entry's contents, or makes it a reference if they are known.
    fn note(&mut self, entry: &mut Entry, contents: &[u8]) {
        // So far, a copy of what earlier segments hold has counted back from the start of this one.
        if let Body::Copy(Original::Back(count)) = &mut entry.member.body {
            *count = count.saturating_add(self.count);
        }
        let name = &entry.member.name;
        if entry.piece.number == 0 {
            self.count = self.count.saturating_add(1);
            let replaced = self.hashes.remove(&name::key(&name::plain(name)));
            replaced.and_then(|hash| self.first_names.remove(&hash));
            self.large = (!entry.is_whole()).then(blake3::Hasher::new);
        }
        if !entry.is_whole() {
            self.large.take_if(|_| entry.extent.hole > 0);
            if let Some(hasher) = &mut self.large {
                hasher.update(contents);
            }
            if let Some(hasher) = self.large.take_if(|_| !entry.piece.has_next) {
                self.large_sizes.insert(hasher.count());
                self.remember(hasher.finalize(), name);
            }
        } else if !contents.is_empty() {
            // The released readers find a hard link's contents only under the name that it refers to.
            let first = self.remember(blake3::hash(contents), name).filter(|_| !entry.is_linked);
            if let Some(first) = first {
                (entry.member.body, entry.extent) =
                    (Body::Copy(Original::Name(first)), Extent::default());
            }
        }
    }

    /// Returns the first name of these contents, if this is not it.
    fn remember(&mut self, hash: blake3::Hash, name: &[u8]) -> Option<Vec<u8>> {
        let first = self.first_names.get(&hash).map(|first| first.to_vec());
        if first.is_none() {
            self.first_names.insert(hash, name.into());
            self.hashes.insert(name::key(&name::plain(name)), hash);
        }
        first
    }

    /// If `batch` starts a large file that is stored already, the entry to stand for all of it.
    fn large_reference(
        &self,
        reader: &FileReader,
        batch: &TreeBatch,
        scratch: &mut Buffer,
    ) -> Result<Option<Entry>> {
        let (entry, BatchFiles::Large(file)) = (&batch.entries[0], &batch.files) else {
            return Ok(None);
        };
        let size = file.size();
        if entry.is_linked || !self.large_sizes.contains(&size) || file.next_data(0) != (0..size) {
            return Ok(None);
        }
        let mut hasher = blake3::Hasher::new();
        for offset in (0..size).step_by(BATCH_BYTES) {
            scratch.clear();
            let len = (size - offset).min(BATCH_BYTES as u64) as usize;
            file.read(offset, len, scratch, &reader.reporter)?;
            hasher.update(scratch);
        }
        Ok(self.first_names.get(&hasher.finalize()).map(|first| {
            let mut member = entry.member.clone();
            (member.body, member.size) =
                (Body::Copy(Original::Name(first.to_vec())), hasher.count());
            Entry::new(member)
        }))
    }
}
