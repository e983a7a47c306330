//! What the system knows about this process. Owners and the umask are Unix's ideas, and get plain answers.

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

/// It is not measured here.
pub fn peak_memory() -> Option<u64> {
    None
}

pub fn peak_memory_of_children() -> Option<u64> {
    None
}

/// Windows does not count these apart from reads of its cache.
pub fn disk_reads() -> i64 {
    0
}

/// A program gets none here unless it asks.
pub fn avoid_huge_pages() {}

/// They would need a privilege that few users have.
pub fn prefer_huge_pages<T: ?Sized>(_memory: &mut T) {}
