//! The clock from which local file systems take their times.

use std::path::Path;

use super::api;
use crate::time::Time;

/// No file on a local file system will get an earlier ctime than this from now on.
pub fn local_file_system_time() -> Option<Time> {
    // File systems read a coarser clock, which lags by a tick of the system's timer.
    let now = Time::now();
    Some(Time { seconds: now.seconds - 1, ..now })
}

/// Whether `path` leads to a file system that takes its times from that clock.
pub fn is_on_local_file_system(path: &Path) -> bool {
    api::is_on_fixed_drive(path)
}
