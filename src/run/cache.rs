//! Keeps decoded bytes that are likely to be needed again, up to a limit.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

/// The most bytes that are kept.
const CAPACITY: usize = 128 << 20;

/// The number of a bundle or a file, and an offset in it.
pub type CacheKey = (u32, u64);

/// A cache of byte strings that evicts the least recently used.
#[derive(Default)]
pub struct ByteCache {
    kept: HashMap<CacheKey, (u64, Arc<[u8]>)>,
    by_last_use: BTreeMap<u64, CacheKey>,
    clock: u64,
    len: usize,
}

impl ByteCache {
    pub fn get(&mut self, id: CacheKey) -> Option<Arc<[u8]>> {
        let (last_use, contents) = self.kept.get_mut(&id)?;
        self.clock += 1;
        self.by_last_use.remove(&std::mem::replace(last_use, self.clock));
        self.by_last_use.insert(self.clock, id);
        Some(contents.clone())
    }

    /// Adds `contents` under `id`, and calls `evicted` with each entry that is dropped to make
    /// room.
    pub fn insert(
        &mut self,
        id: CacheKey,
        contents: Arc<[u8]>,
        mut evicted: impl FnMut(CacheKey, &[u8]),
    ) {
        if self.get(id).is_some() {
            return;
        }
        self.len += contents.len();
        while self.len > CAPACITY
            && let Some((_, oldest)) = self.by_last_use.pop_first()
        {
            if let Some((_, contents)) = self.kept.remove(&oldest) {
                self.len -= contents.len();
                evicted(oldest, &contents);
            }
        }
        self.clock += 1;
        self.by_last_use.insert(self.clock, id);
        self.kept.insert(id, (self.clock, contents));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_used_longest_ago_goes_first() {
        let (mut cache, third): (_, Arc<[u8]>) =
            (ByteCache::default(), vec![0; CAPACITY / 3].into());
        (0..3).for_each(|block| {
            cache.insert((block, 0), third.clone(), |_, _| panic!("there is room"))
        });
        cache.get((0, 0));
        cache.insert((3, 0), third, |id, _| assert_eq!(id, (1, 0)));
        assert_eq!(
            [0, 1, 2, 3].map(|block| cache.get((block, 0)).is_some()),
            [true, false, true, true]
        );
    }
}
