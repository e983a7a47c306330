//! Windows does not say which clock a file system takes its times from.

use std::path::Path;

use crate::time::Time;

pub fn local_file_system_time() -> Option<Time> {
    None
}

pub fn is_on_local_file_system(_: &Path) -> bool {
    false
}
