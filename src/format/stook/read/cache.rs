//! Keeps decoded streams that are likely to be needed again. A file that has changed many times takes
//! its chunks from many streams in turn, and so do the copies in a solid archive.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

/// The most bytes that are kept.
const CAPACITY: usize = 128 << 20;

/// A bundle's number, and the stream's offset in its payload.
pub type StreamId = (u32, u64);

/// The stream that was used longest ago goes first.
#[derive(Default)]
pub struct StreamCache {
    streams: HashMap<StreamId, (u64, Arc<[u8]>)>,
    by_last_use: BTreeMap<u64, StreamId>,
    clock: u64,
    len: usize,
}

impl StreamCache {
    pub fn get(&mut self, id: StreamId) -> Option<Arc<[u8]>> {
        let (last_use, contents) = self.streams.get_mut(&id)?;
        self.clock += 1;
        self.by_last_use.remove(&std::mem::replace(last_use, self.clock));
        self.by_last_use.insert(self.clock, id);
        Some(contents.clone())
    }

    pub fn insert(&mut self, id: StreamId, contents: Arc<[u8]>) {
        if self.get(id).is_some() {
            return;
        }
        self.len += contents.len();
        while self.len > CAPACITY
            && let Some((_, oldest)) = self.by_last_use.pop_first()
        {
            self.len -= self.streams.remove(&oldest).map_or(0, |(_, contents)| contents.len());
        }
        self.clock += 1;
        self.by_last_use.insert(self.clock, id);
        self.streams.insert(id, (self.clock, contents));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_that_was_used_longest_ago_goes_first() {
        let (mut cache, third): (_, Arc<[u8]>) =
            (StreamCache::default(), vec![0; CAPACITY / 3].into());
        (0..3).for_each(|block| cache.insert((block, 0), third.clone()));
        cache.get((0, 0));
        cache.insert((3, 0), third);
        assert_eq!(
            [0, 1, 2, 3].map(|block| cache.get((block, 0)).is_some()),
            [true, false, true, true]
        );
    }
}
