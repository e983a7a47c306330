//! Extra walks that look at sizes only: for a progress bar's total, and for a training sample.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::codec::trained::sample_ranges;
use crate::codec::{Buffer, Codec, Method};
use crate::error::Result;
use crate::run::{Pool, Reporter, stopped};
use crate::tree::MemberSource;

fn total(source: &dyn MemberSource, is_done: &AtomicBool) -> Result<u64> {
    let mut total = 0u64;
    source.look_at_each(&mut |found| {
        total = total.saturating_add(found.member.size);
        if is_done.load(Relaxed) { Err(stopped()) } else { Ok(()) }
    })?;
    Ok(total)
}

/// Runs `job`. If the observer wants a total, another thread meanwhile goes through `source` to add
/// up the sizes.
pub fn with_total<T>(source: &dyn MemberSource, reporter: &Reporter, job: impl FnOnce() -> T) -> T {
    let Some(pool) = reporter.wants_total().then(|| Pool::new(1).ok()).flatten() else {
        return job();
    };
    let is_done = AtomicBool::new(false);
    let count = || _ = total(source, &is_done).map(|total| reporter.total(total));
    pool.join(count, || {
        let result = job();
        is_done.store(true, Relaxed);
        result
    })
}

/// Prepares a codec. If it needs a dictionary, trains that on an evenly spaced sample of the files.
pub fn method_for(codec: Codec, source: &dyn MemberSource) -> Result<Method> {
    if !codec.is_trained() {
        return Ok(Method::plain(codec));
    }
    let total = total(source, &AtomicBool::new(false))?;
    let mut reader = source.tree().reader(&Reporter::default())?;
    let mut sample = Buffer::default();
    let mut ends = vec![0];
    let mut start = 0u64;
    source.look_at_each(&mut |found| {
        let ranges: Vec<_> = sample_ranges(total, start, found.member.size).collect();
        if !ranges.is_empty() {
            reader.sample(&found.source, &ranges, &mut sample);
            ends.push(sample.len());
        }
        start = start.saturating_add(found.member.size);
        Ok(())
    })?;
    let files: Vec<&[u8]> = ends.windows(2).map(|pair| &sample[pair[0]..pair[1]]).collect();
    Ok(Method::trained(codec, &files, total))
}
