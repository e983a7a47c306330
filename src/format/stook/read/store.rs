//! The frames of an archive that is being read, which its scan and all its loaders share.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard};

use super::excerpts::Excerpts;
use super::spill::Spill;
use crate::codec::trained::Dictionary;
use crate::error::Result;
use crate::format::bytes::{SharedFile, Spool};
use crate::format::stook::catalog::Catalog;
use crate::format::stook::frame::FrameKind;
use crate::format::stook::parity::ParityReader;
use crate::format::stook::record::{FrameRecord, read_payload};
use crate::run::ByteCache;
use crate::sync::lock;

/// On a pipe, frames that no later entry is known to need are kept anyway, until the spool has this
/// many bytes. That is because a later addition can link to a file that had no other name when it
/// was stored.
const SPARE_SPOOL: u64 = 256 << 20;

#[derive(Default)]
pub struct FrameStore {
    pub catalog: Catalog,
    /// The archive. It is `None` on a pipe, where the frames that are kept are in the spool
    /// instead.
    pub file: Option<SharedFile>,
    /// The archive's parity, if it has any. At the first sign of damage, its mended view replaces
    /// `file`.
    pub parity: Option<ParityReader>,
    is_mending: bool,
    spool: Spool,
    /// Decoded streams. A file that has changed many times takes its chunks from many of them in
    /// turn.
    pub cache: ByteCache,
    pub spill: Spill,
    pub excerpts: Excerpts,
    /// The solid bundles that have been decoded. A bundle goes in the cache when it is decoded a
    /// second time.
    pub decoded_solid: HashSet<u32>,
    /// The checksum of the last dictionary that was used, and that dictionary, which is `None` if
    /// every copy of it is damaged.
    dictionary: Option<(u64, Option<Arc<Dictionary>>)>,
}

#[derive(Clone, Default)]
pub struct SharedStore(Arc<Mutex<FrameStore>>);

impl SharedStore {
    pub fn new(catalog: Catalog, file: Option<SharedFile>) -> SharedStore {
        SharedStore(Arc::new(Mutex::new(FrameStore { catalog, file, ..FrameStore::default() })))
    }

    pub fn lock(&self) -> MutexGuard<'_, FrameStore> {
        lock(&self.0)
    }
}

impl FrameStore {
    /// Mends all reads with the parity from now on. Returns whether there is any parity, and so
    /// whether a read that found damage is worth retrying.
    pub fn start_mending(&mut self) -> Result<bool> {
        if let Some(parity) = self.parity.take() {
            (self.file, self.is_mending, self.dictionary) = (Some(parity.into_file()?), true, None);
        }
        Ok(self.is_mending)
    }

    /// The file that holds a frame, and the frame's offset in it. `None` if the frame came on a
    /// pipe and was not kept.
    pub fn find(&self, record: &FrameRecord) -> Option<(SharedFile, u64)> {
        Some((self.file.clone().unwrap_or_else(|| self.spool.contents()), record.offset?))
    }

    /// Copies a piped frame to the spool, if a later entry may refer to it or the spool is still
    /// under [`SPARE_SPOOL`].
    pub fn keep(&mut self, block: usize, frame: &[u8]) -> Result<()> {
        let record = &mut self.catalog.records[block];
        if record.offset.is_some() {
            return Ok(());
        }
        let table = record.table(block)?;
        if record.head.kind == FrameKind::DICTIONARY
            || table.header.is_deduplicated
            || table.entries.iter().any(|entry| entry.is_linked)
        {
            record.offset = Some(self.spool.append(frame)?);
        } else if self.spool.len() < SPARE_SPOOL {
            record.offset = self.spool.append(frame).ok();
        }
        Ok(())
    }

    /// The first sound copy of a dictionary.
    pub fn dictionary(&mut self, sum: u64) -> Result<Option<Arc<Dictionary>>> {
        if let Some((_, dictionary)) = self.dictionary.as_ref().filter(|(last, _)| *last == sum) {
            return Ok(dictionary.clone());
        }
        let is_it = |record: &&FrameRecord| {
            record.head.kind == FrameKind::DICTIONARY && record.head.payload_sum == sum
        };
        let payload = self.catalog.records.iter().filter(is_it).find_map(|record| {
            let (file, offset) = self.find(record)?;
            read_payload(&file, offset, &record.head).ok()
        });
        let found = payload.map(|payload| Dictionary::read(&payload)).transpose()?.map(Arc::new);
        self.dictionary = Some((sum, found.clone()));
        Ok(found)
    }
}
