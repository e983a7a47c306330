//! Keeps decoded streams in a temporary file, when they are needed again and the cache is too
//! small.
//!
//! A file whose chunks lie scattered over an archive needs a little of each stream, many times
//! over. Without the spill, each such read would decode a whole stream. Nothing is written until a
//! stream that left the cache has had to be decoded again.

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
    /// A dropped stream has been decoded again, so every stream that leaves the cache from now on
    /// is kept.
    is_thrashing: bool,
    /// Writing the temporary file has failed. That costs only time, as streams are then decoded
    /// again.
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

    /// If a stream has been kept, puts `range` of it in `out` and returns true.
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
