//! Extra walks that look at sizes only: for a progress bar's total, and for a training sample.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::codec::trained::sample_ranges;
use crate::codec::{Buffer, Codec, Method};
use crate::error::Result;
use crate::run::{Pool, Reporter, stopped};
use crate::tree::{FoundMember, Tree};

/// Says which members a job stores, and may turn one into a copy. Each walk takes a clone, since a
/// filter may remember what it has seen.
pub trait MemberFilter: FnMut(&mut FoundMember) -> bool + Clone + Send + Sync {}
impl<F: FnMut(&mut FoundMember) -> bool + Clone + Send + Sync> MemberFilter for F {}

fn total(tree: &Tree, mut keep: impl MemberFilter, is_done: &AtomicBool) -> Result<u64> {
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
    keep: &impl MemberFilter,
    reporter: &Reporter,
    job: impl FnOnce() -> T,
) -> T {
    let Some(pool) = reporter.wants_total().then(|| Pool::new(1).ok()).flatten() else {
        return job();
    };
    let is_done = AtomicBool::new(false);
    let count = || _ = total(tree, keep.clone(), &is_done).map(|total| reporter.total(total));
    pool.join(count, || {
        let result = job();
        is_done.store(true, Relaxed);
        result
    })
}

/// Trains a codec that learns on an even sample of the tree.
pub fn train(codec: Codec, tree: &Tree, keep: &impl MemberFilter) -> Result<Method> {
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
