//! `--each`: runs many jobs at once, and goes on past those that fail.

use std::sync::{Mutex, PoisonError};

use super::hints;
use super::ui::Ui;
use crate::archive::pipeline::thread_count;
use crate::{Error, ErrorKind, Result, Summary};

/// Calls `work` with every job, on all cores, and returns the results in order.
pub fn map<J: Send, R: Send>(jobs: Vec<J>, ui: &Ui, work: impl Fn(J) -> R + Sync) -> Vec<R> {
    let threads = thread_count(ui.threads()).min(jobs.len());
    let (jobs, results) = (Mutex::new(jobs.into_iter().enumerate()), Mutex::new(Vec::new()));
    let next = || jobs.lock().unwrap_or_else(PoisonError::into_inner).next();
    let serve = || {
        while let Some((index, job)) = next() {
            let result = (index, work(job));
            results.lock().unwrap_or_else(PoisonError::into_inner).push(result);
        }
    };
    std::thread::scope(|scope| {
        // If one cannot be started, the others do its share.
        (1..threads).for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, serve));
        serve();
    });
    let mut results = results.into_inner().unwrap_or_else(PoisonError::into_inner);
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// How many threads each of `count` jobs gets. A large one gets a second, in case it is left alone.
pub fn threads_for(path: &std::path::Path, count: usize, ui: &Ui) -> usize {
    let all = thread_count(ui.threads());
    let is_small = path.metadata().is_ok_and(|found| found.is_file() && found.len() < 1 << 20);
    if is_small { 1 } else { all.div_ceil(count.max(1)).max(2).min(all) }
}

/// Prints a job's error at once. There is no summary if it has failed.
pub fn report(result: Result<Summary>, ui: &Ui) -> Option<Summary> {
    result.inspect_err(|error| ui.message(hints::error_line(error))).ok()
}

/// Adds up the summaries, unless a job has failed.
pub fn total(results: impl IntoIterator<Item = Option<Summary>>) -> Result<Summary> {
    let (mut total, mut failed, mut count) = (Summary::default(), 0, 0);
    for result in results {
        let summary = result.unwrap_or_default();
        total.files += summary.files;
        total.original_bytes = total.original_bytes.saturating_add(summary.original_bytes);
        total.compressed_bytes += summary.compressed_bytes;
        total.skipped += summary.skipped;
        total.mended_bytes += summary.mended_bytes;
        (failed, count) = (failed + usize::from(result.is_none()), count + 1);
    }
    match failed {
        0 => Ok(total),
        _ => Err(Error::new(ErrorKind::Io, format_args!("{failed} of {count} archives failed"))),
    }
}
