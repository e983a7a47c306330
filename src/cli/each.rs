//! Runs many jobs at once, and goes on past those that fail. This serves `--each`, and `compress`
//! and `decompress` when they are given several files.

use super::hints;
use super::ui::Ui;
use crate::run::{Pool, share_out, thread_count};
use crate::{Error, ErrorKind, Result, Summary};

/// Calls `work` with every job, on this many `threads`, and returns the results in order.
pub fn map<J: Send, R: Send>(jobs: Vec<J>, threads: usize, work: impl Fn(J) -> R + Sync) -> Vec<R> {
    let helpers = Pool::of_helpers(thread_count(threads).min(jobs.len()));
    let mut results: Vec<Option<R>> = jobs.iter().map(|_| None).collect();
    let run = |(): &mut (), (job, result): (J, &mut Option<R>)| *result = Some(work(job));
    share_out(helpers.as_ref(), std::iter::repeat(()), jobs.into_iter().zip(&mut results), run);
    results.into_iter().flatten().collect()
}

/// How many of all the `threads` go to the job for `path`, which is one of `count` jobs. A small
/// file gets one. Anything else gets at least two, in case it is the last job still running.
pub fn threads_for(path: &std::path::Path, count: usize, threads: usize) -> usize {
    let all = thread_count(threads);
    let is_small = path.metadata().is_ok_and(|found| found.is_file() && found.len() < 1 << 20);
    if is_small { 1 } else { all.div_ceil(count.max(1)).max(2).min(all) }
}

/// Returns a job's summary. If the job has failed, this prints its error at once and returns
/// `None`.
pub fn report(result: Result<Summary>, ui: &Ui) -> Option<Summary> {
    result.inspect_err(|error| ui.message(hints::error_line(error))).ok()
}

/// Adds up the jobs' summaries, or fails if any job has failed. `inputs` is the noun for that
/// error, such as "archives" in "2 of 5 archives failed".
pub fn total(inputs: &str, results: impl IntoIterator<Item = Option<Summary>>) -> Result<Summary> {
    let mut total = Summary::default();
    let mut failed = 0;
    let mut count = 0;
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
        _ => Err(Error::new(ErrorKind::Io, format_args!("{failed} of {count} {inputs} failed"))),
    }
}
