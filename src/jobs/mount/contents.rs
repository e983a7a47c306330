//! Reads the contents of files for the mount's threads.
//!
//! The kernel asks for several parts of a file at once, and threads may take those in any order. In
//! a compressed stream, each step backwards would cost decoding it from its start. So a large file
//! is read by one thread at a time, in chunks that are cached.

use std::collections::HashSet;
use std::io::{self, Seek, SeekFrom};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use crate::archive::Archive;
use crate::format::bytes::{fill, overlay};
use crate::model::Position;
use crate::run::ByteCache;
use crate::sync::lock;

const CHUNK_LEN: u64 = 1 << 20;

#[derive(Default)]
pub struct Contents {
    chunks: Mutex<ByteCache>,
    /// The files that a thread is decoding.
    busy: Mutex<HashSet<Position>>,
    became_free: Condvar,
}

impl Contents {
    /// Up to `len` bytes of the file at `position`, from `offset`.
    pub fn read(
        &self,
        archive: &Archive,
        position: Position,
        offset: u64,
        len: u32,
    ) -> io::Result<Vec<u8>> {
        let size = archive.snapshot.size(position);
        let len = size.saturating_sub(offset).min(len.into());
        if size <= CHUNK_LEN || len == 0 {
            return read_range(archive, position, offset, len);
        }
        let mut bytes = vec![0; len as usize];
        for start in (offset - offset % CHUNK_LEN..offset + len).step_by(CHUNK_LEN as usize) {
            match self.chunk(archive, position, start, CHUNK_LEN.min(size - start)) {
                Ok(chunk) => overlay(&mut bytes, offset, start, &chunk),
                // The damage may be in a part of the chunk that was not asked for, so try the exact
                // range.
                Err(_) => return read_range(archive, position, offset, len),
            }
        }
        Ok(bytes)
    }

    fn chunk(
        &self,
        archive: &Archive,
        position: Position,
        start: u64,
        len: u64,
    ) -> io::Result<Arc<[u8]>> {
        let cached = || lock(&self.chunks).get((position, start));
        if let Some(chunk) = cached() {
            return Ok(chunk);
        }
        drop(
            self.became_free
                .wait_while(lock(&self.busy), |busy| !busy.insert(position))
                .unwrap_or_else(PoisonError::into_inner),
        );
        let chunk =
            cached().map_or_else(|| read_range(archive, position, start, len).map(Arc::from), Ok);
        if let Ok(chunk) = &chunk {
            lock(&self.chunks).insert((position, start), chunk.clone(), |_, _| {});
        }
        lock(&self.busy).remove(&position);
        self.became_free.notify_all();
        chunk
    }
}

fn read_range(archive: &Archive, position: Position, offset: u64, len: u64) -> io::Result<Vec<u8>> {
    let mut reader = archive.read_position(position)?;
    let mut bytes = vec![0; len as usize];
    reader.seek(SeekFrom::Start(offset))?;
    fill(&mut reader, &mut bytes).map(|_| bytes)
}
