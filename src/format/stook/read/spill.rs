//! Keeps decoded streams in a temporary file, when they are needed again and the cache is too small.
//!
//! A file whose chunks lie scattered over an archive needs a little of each stream, many times over. Without
//! this, each of those would decode a whole stream. Nothing is written until that is seen to happen.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use crate::codec::Buffer;
use crate::format::bytes::Spool;
use crate::run::CacheKey;

#[derive(Default)]
pub struct Spill {
    spool: Spool,
    /// Where each stream is in the spool.
    places: HashMap<CacheKey, Range<u64>>,
    /// The streams that have left the cache without being kept.
    dropped: HashSet<CacheKey>,
    /// One of those has been decoded again, so all that leave the cache from now on are kept.
    is_thrashing: bool,
    /// The temporary file cannot be written, which costs only time.
    has_failed: bool,
}

impl Spill {
    /// Notes that a stream has been decoded.
    pub fn decoded(&mut self, id: CacheKey) {
        self.is_thrashing |= self.dropped.remove(&id);
    }

    /// Takes a stream that leaves the cache.
    pub fn evicted(&mut self, id: CacheKey, contents: &[u8]) {
        if !self.is_thrashing || self.has_failed {
            self.dropped.insert(id);
            return;
        }
        match self.spool.append(contents) {
            Ok(start) => _ = self.places.insert(id, start..start + contents.len() as u64),
            Err(_) => self.has_failed = true,
        }
    }

    /// Puts `range` of a stream in `out`, and returns true, if it has been kept.
    pub fn read(&self, id: CacheKey, range: Range<u64>, out: &mut Buffer) -> bool {
        let Some(place) = self.places.get(&id).filter(|place| range.end <= place.end - place.start)
        else {
            return false;
        };
        let len = (range.end - range.start) as usize;
        out.clear();
        self.spool
            .contents()
            .append_range(place.start + range.start, len, out)
            .is_ok_and(|count| count == len)
    }
}
