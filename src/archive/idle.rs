//! A pool of the loaders that no reader of an [`Archive`](super::Archive) is using. They are kept
//! because each has decoded bytes, and a position in its stream, that a later read may reuse.

use crate::model::{Access, Loader, Location};

/// The most memory, in bytes, that the idle loaders may hold together.
const CAPACITY: usize = 256 << 20;

pub struct UsedLoader {
    pub loader: Box<dyn Loader>,
    /// The location that the loader read from last.
    pub location: Location,
    /// The loader has returned the last byte of that extent.
    pub has_finished: bool,
}

/// The idle loaders, from the least recently used to the most.
#[derive(Default)]
pub struct IdleLoaders(Vec<UsedLoader>);

impl IdleLoaders {
    /// Takes the loader that is best placed to read `location`. Returns `None` if none is suitable:
    /// a loader that is partway through other data is usually left for the reader that will resume
    /// there.
    pub fn take(&mut self, location: Location, access: Access) -> Option<Box<dyn Loader>> {
        let in_block = |used: &UsedLoader| used.location.block == location.block;
        let is_usable = |used: &UsedLoader| match access {
            // An extent with no stream of its own is decoded with the rest of its block.
            Access::Blocks => in_block(used) && (used.has_finished || location.stream_len == 0),
            Access::Streams => in_block(used),
            Access::Entries | Access::Headers => used.has_finished,
            Access::Sequential | Access::Pipe => true,
        };
        let exact = self.0.iter().rposition(|used| used.location == location);
        Some(self.0.remove(exact.or_else(|| self.0.iter().rposition(is_usable))?).loader)
    }

    pub fn put(&mut self, used: UsedLoader) {
        self.0.push(used);
        let mut held: usize = self.0.iter().map(|used| used.loader.held_bytes()).sum();
        while held > CAPACITY && self.0.len() > 1 {
            held -= self.0.remove(0).loader.held_bytes();
        }
    }
}
