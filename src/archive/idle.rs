//! The loaders that no reader of an [`Archive`](super::Archive) is using. They are kept for what they have
//! decoded, and for how far they have come.

use crate::model::{Access, Loader, Location};

/// The most memory that they may hold together.
const CAPACITY: usize = 256 << 20;

pub struct UsedLoader {
    pub loader: Box<dyn Loader>,
    /// What it has decoded last, and whether it has given out all of that.
    pub location: Location,
    pub has_finished: bool,
}

/// The one that was used last comes last.
#[derive(Default)]
pub struct IdleLoaders(Vec<UsedLoader>);

impl IdleLoaders {
    /// The one that is best placed for `location`, unless another reader is likely to come back for each.
    pub fn take(&mut self, location: Location, access: Access) -> Option<Box<dyn Loader>> {
        let in_block = |used: &UsedLoader| used.location.block == location.block;
        let is_usable = |used: &UsedLoader| match access {
            // What has no stream of its own is decoded with the rest of its block.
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
