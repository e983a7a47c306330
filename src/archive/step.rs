//! Steps: extra work that a job does on each batch, after it is read and before it is compressed.

use std::ops::Range;

use crate::error::Result;
use crate::format::stook::frame::Frame;
use crate::model::{Entry, MAX_CHUNK};
use crate::run::Turn;

/// A batch's contents start this far into their buffer, so that a step can put bytes before them.
pub const HEADROOM: usize = MAX_CHUNK;

/// Extra work on each batch. Deduplication is a step, and a backup's step also records stamps and
/// hashes. All the workers share one instance.
pub trait BatchStep: Send + Sync {
    /// Processes a batch whose contents are in `buffer`, after [`HEADROOM`]. Work that must be done
    /// in the order of the batches is done in `turn`. Returns the entries to store, and the range
    /// of `buffer` that holds their contents.
    fn apply(
        &self,
        entries: Vec<Entry>,
        buffer: &mut [u8],
        turn: Turn,
    ) -> Result<(Vec<Entry>, Range<usize>)>;

    /// After the last batch, calls `write` with the frames that follow the segment's bundles.
    fn close(&self, write: &mut WriteFrames<'_>) -> Result<()>;
}

pub type WriteFrames<'a> = dyn FnMut(&mut dyn Iterator<Item = Frame>) -> Result<()> + 'a;
