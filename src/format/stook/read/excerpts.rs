//! Keeps the parts of solid bundles that other files are known to need.
//!
//! A copy or a reference takes a few bytes from some earlier bundle. Without these *excerpts*, each
//! would mean decoding that whole bundle again.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::model::Extent;
use crate::sync::lock;

/// If the excerpts would total more than this, none are kept, and only the cache of whole streams
/// helps.
const MAX_BYTES: usize = 64 << 20;

/// The excerpts of each bundle, by its block number.
#[derive(Default)]
pub struct Excerpts(HashMap<u32, Arc<BundleExcerpts>>);

pub struct BundleExcerpts {
    /// The wanted ranges of the bundle's contents, sorted and disjoint, each with where it starts
    /// in `bytes`.
    ranges: Vec<(Range<usize>, usize)>,
    /// The bytes of those ranges, joined, or `None` until the bundle has been decoded. The lock is
    /// held during decoding, so that a thread that needs the bytes waits for them.
    bytes: Mutex<Option<Arc<[u8]>>>,
}

/// Where an extent is in the contents of its solid bundle.
fn range_of(extent: &Extent) -> Range<usize> {
    let start = extent.location.offset as usize + extent.before as usize;
    start..start + extent.len as usize
}

impl Excerpts {
    /// Plans to keep these extents. `None` if they total over [`MAX_BYTES`], or if any is not in a
    /// solid bundle.
    pub fn of(extents: impl Iterator<Item = Extent>) -> Option<Excerpts> {
        let mut wanted: HashMap<u32, Vec<Range<usize>>> = HashMap::new();
        for extent in extents.filter(|extent| extent.len > 0) {
            if extent.location.stream_len > 0 {
                return None;
            }
            wanted.entry(extent.location.block).or_default().push(range_of(&extent));
        }
        let bundles = wanted
            .into_iter()
            .map(|(block, ranges)| (block, Arc::new(BundleExcerpts::new(ranges))));
        let excerpts = Excerpts(bundles.collect());
        let ranges = excerpts.0.values().flat_map(|bundle| &bundle.ranges);
        (ranges.map(|(range, _)| range.len()).sum::<usize>() <= MAX_BYTES).then_some(excerpts)
    }

    pub fn of_bundle(&self, block: u32) -> Option<Arc<BundleExcerpts>> {
        self.0.get(&block).cloned()
    }
}

impl BundleExcerpts {
    fn new(mut wanted: Vec<Range<usize>>) -> BundleExcerpts {
        wanted.sort_unstable_by_key(|range| range.start);
        let mut ranges: Vec<(Range<usize>, usize)> = Vec::new();
        for range in wanted {
            match ranges.last_mut() {
                Some((last, _)) if range.start <= last.end => last.end = last.end.max(range.end),
                last => {
                    let start = last.map_or(0, |(last, start)| *start + last.len());
                    ranges.push((range, start));
                }
            }
        }
        BundleExcerpts { ranges, bytes: Mutex::default() }
    }

    /// Returns a closure that takes the bundle's decoded contents and keeps the excerpts.
    /// [`BundleExcerpts::find`] blocks until the closure is called or dropped.
    pub fn expect_contents(&self) -> impl FnOnce(&[u8]) {
        let mut bytes = lock(&self.bytes);
        move |contents| {
            let parts = self.ranges.iter().map(|(range, _)| contents.get(range.clone()));
            *bytes = parts.collect::<Option<Vec<&[u8]>>>().map(|parts| parts.concat().into());
        }
    }

    /// If `extent` has been kept, the bundle's excerpts and the extent's range in them.
    pub fn find(&self, extent: &Extent) -> Option<(Arc<[u8]>, Range<usize>)> {
        let wanted = range_of(extent);
        let later = self.ranges.partition_point(|(range, _)| range.start <= wanted.start);
        let (range, start) =
            self.ranges[..later].last().filter(|(range, _)| wanted.end <= range.end)?;
        let start = start + (wanted.start - range.start);
        Some((lock(&self.bytes).clone()?, start..start + wanted.len()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Location;

    fn extent(offset: u64, len: u64) -> Extent {
        Extent { len, location: Location { block: 7, stream_len: 0, offset }, ..Extent::default() }
    }

    #[test]
    fn only_what_was_asked_for_is_kept_and_only_once() {
        let wanted = [extent(8, 2), extent(1, 3), extent(2, 4)];
        let bundle = Excerpts::of(wanted.into_iter()).unwrap().of_bundle(7).unwrap();
        assert!(bundle.find(&wanted[0]).is_none());
        bundle.expect_contents()(b"0123456789ab");
        let found = wanted.map(|extent| bundle.find(&extent).unwrap());
        assert_eq!(*found[0].0, *b"1234589");
        assert_eq!(found.map(|(_, range)| range), [5..7, 0..3, 1..5]);
        assert!(bundle.find(&extent(5, 2)).is_none());
        assert!(Excerpts::of([extent(0, MAX_BYTES as u64 + 1)].into_iter()).is_none());
    }
}
