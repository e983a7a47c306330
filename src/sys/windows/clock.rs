//! The clock from which local file systems take their times.

use std::path::Path;

use super::api;
use crate::time::Time;

/// The current time by the file systems' clock. A local file that changes from now on gets a ctime
/// no earlier than this.
pub fn local_file_system_time() -> Option<Time> {
    // File systems read a coarser clock, which lags by a tick of the system's timer.
    let now = Time::now();
    Some(Time { seconds: now.seconds - 1, ..now })
}

/// Whether `path` is on a file system that uses the clock that [`local_file_system_time`] reads.
pub fn is_on_local_file_system(path: &Path) -> bool {
    api::is_on_fixed_drive(path)
}
