//! Extra walks that look at sizes only: for a progress bar's total, and for a training sample.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::codec::trained::sample_ranges;
use crate::codec::{Buffer, Codec, Method};
use crate::error::Result;
use crate::model::background::stopped;
use crate::model::report::Reporter;
use crate::tree::walk::{Found, Tree};

/// Says which members a job stores, and may make one a copy. Each walk takes a copy, since it may remember what it has seen.
pub trait Filter: FnMut(&mut Found) -> bool + Clone + Send + Sync {}
impl<F: FnMut(&mut Found) -> bool + Clone + Send + Sync> Filter for F {}

fn total(tree: &Tree, mut keep: impl Filter, is_done: &AtomicBool) -> Result<u64> {
    let mut total = 0u64;
    tree.walk(&Reporter::default(), &mut |mut found| {
        total = total.saturating_add(if keep(&mut found) { found.member.size } else { 0 });
        if is_done.load(Relaxed) { Err(stopped()) } else { Ok(()) }
    })?;
    Ok(total)
}

/// Runs `job`. If the observer wants a total, a second walk races ahead to find it.
pub fn with_total<T>(
    tree: &Tree,
    keep: &impl Filter,
    reporter: &Reporter,
    job: impl FnOnce() -> T,
) -> T {
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        if reporter.wants_total() {
            let count = || total(tree, keep.clone(), &is_done).map(|total| reporter.total(total));
            let _ = std::thread::Builder::new().spawn_scoped(scope, count);
        }
        let result = job();
        is_done.store(true, Relaxed);
        result
    })
}

/// Trains a codec that learns on an even sample of the tree.
pub fn train(codec: Codec, tree: &Tree, keep: &impl Filter) -> Result<Method> {
    let total = total(tree, keep.clone(), &AtomicBool::new(false))?;
    let (quiet, mut keep) = (Reporter::default(), keep.clone());
    let mut reader = tree.reader(&quiet)?;
    let (mut sample, mut ends, mut start) = (Buffer::default(), vec![0], 0u64);
    tree.walk(&quiet, &mut |mut found| {
        let len = if keep(&mut found) { found.member.size } else { 0 };
        let ranges: Vec<_> = sample_ranges(total, start, len).collect();
        if !ranges.is_empty() {
            reader.sample(&found.source, &ranges, &mut sample);
            ends.push(sample.len());
        }
        start = start.saturating_add(len);
        Ok(())
    })?;
    let files: Vec<&[u8]> = ends.windows(2).map(|pair| &sample[pair[0]..pair[1]]).collect();
    Ok(Method::trained(codec, &files, total))
}
