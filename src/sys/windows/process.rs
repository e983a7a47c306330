//! What the system knows about this process. Windows has no Unix owners and no umask, so those
//! functions return fixed values.

use super::api;

pub fn is_root() -> bool {
    false
}

pub fn owner_names(_uid: u32, _gid: u32) -> (String, String) {
    Default::default()
}

pub fn owner_ids(_user: &str, _group: &str) -> (Option<u32>, Option<u32>) {
    (None, None)
}

pub fn umask() -> u32 {
    0o022
}

pub fn max_open_files() -> u64 {
    1 << 24
}

pub fn available_memory() -> Option<u64> {
    api::free_memory().ok()
}

/// Always `None`: stook does not measure peak memory on Windows.
pub fn peak_memory() -> Option<u64> {
    None
}

pub fn peak_memory_of_children() -> Option<u64> {
    None
}

/// Always 0, since Windows does not count disk reads apart from reads of its cache.
pub fn disk_reads() -> i64 {
    0
}

/// Does nothing, since Windows gives a program no huge pages unless it asks.
pub fn avoid_huge_pages() {}

/// Does nothing, since huge pages need a privilege that few users have.
pub fn prefer_huge_pages<T: ?Sized>(_memory: &mut T) {}
