//! What an archive records about its members so that the next backup is quick. Extraction needs
//! none of it.

use std::num::NonZeroU64;
use std::ops::Range;

/// A hash of a file's inode number and ctime, among other things, taken when it was read. While the
/// stamp stays the same, the file is taken to be unchanged.
pub type Stamp = NonZeroU64;

/// The most bytes in a chunk.
pub const MAX_CHUNK: usize = 64 << 10;

/// The unit of deduplication: a part of a file that is recognised by its hash wherever it occurs
/// again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chunk {
    /// The first 160 bits of its BLAKE3 hash.
    pub hash: [u8; 20],
    /// The chunk's length less one, so that 64 KiB fits a `u16`. There may be millions of chunks,
    /// so each byte counts.
    pub last: u16,
}

/// One note about a member. Offsets are in the member's stored bytes, as in a
/// [`Reference`](super::Reference).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Note {
    Stamp(Stamp),
    /// The chunks that follow each other from `offset` on.
    Chunks {
        offset: u64,
        chunks: Vec<Chunk>,
    },
    /// These bytes have failed their check, so nothing new may refer to them.
    Damaged(Range<u64>),
}

impl Chunk {
    /// Hashes a chunk, which must have from 1 to [`MAX_CHUNK`] bytes.
    pub fn of(bytes: &[u8]) -> Chunk {
        let hash = *blake3::hash(bytes).as_bytes().first_chunk().expect("a hash has 32 bytes");
        Chunk { hash, last: (bytes.len() - 1).try_into().expect("a chunk is not that long") }
    }

    pub fn len(&self) -> usize {
        usize::from(self.last) + 1
    }
}
