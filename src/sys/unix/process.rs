//! What the system knows about this process and its user.

use std::sync::LazyLock;

use nix::sys::resource::{UsageWho, getrusage};
use nix::unistd::{Group, User};
use rustix::fs::Mode;
use rustix::process::{Resource, getrlimit};

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// The names of a user and a group. A number that has no name gets an empty one.
pub fn owner_names(uid: u32, gid: u32) -> (String, String) {
    let user = User::from_uid(uid.into()).ok().flatten().map(|user| user.name);
    let group = Group::from_gid(gid.into()).ok().flatten().map(|group| group.name);
    (user.unwrap_or_default(), group.unwrap_or_default())
}

/// The numbers of a user and a group, where this system knows the names.
pub fn owner_ids(user: &str, group: &str) -> (Option<u32>, Option<u32>) {
    let uid = User::from_name(user).ok().flatten().map(|user| user.uid.into());
    (uid, Group::from_name(group).ok().flatten().map(|group| group.gid.into()))
}

pub fn umask() -> u32 {
    // The only portable way to read the umask is to change it. Two threads that did so at once
    // would leave it changed, so it is done only once.
    static BY_CHANGING: LazyLock<u32> = LazyLock::new(|| {
        let mask = rustix::process::umask(Mode::RWXG | Mode::RWXO);
        rustix::process::umask(mask);
        mask.as_raw_mode() as u32
    });
    proc_field("/proc/self/status", "Umask:", 8).map_or_else(|| *BY_CHANGING, |mask| mask as u32)
}

pub fn max_open_files() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// The memory that the process may use: the least of the machine's available memory, the
/// container's limit and the process's resource limits.
pub fn available_memory() -> Option<u64> {
    let free = proc_field("/proc/meminfo", "MemAvailable:", 10).map(|kib| (kib as u64) << 10);
    let container = super::cgroup::memory_limit();
    let limits = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    [free, container].into_iter().chain(limits).flatten().min()
}

/// The peak resident memory of this process, in bytes.
pub fn peak_memory() -> Option<u64> {
    // Linux's `getrusage` also counts the program that this process was before its `exec`.
    let own = proc_field("/proc/self/status", "VmHWM:", 10).map(|kib| (kib as u64) << 10);
    own.or_else(|| max_resident(UsageWho::RUSAGE_SELF))
}

/// The peak resident memory of the largest child process that has ended, in bytes.
pub fn peak_memory_of_children() -> Option<u64> {
    max_resident(UsageWho::RUSAGE_CHILDREN)
}

fn max_resident(who: UsageWho) -> Option<u64> {
    let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    getrusage(who).ok().map(|usage| usage.max_rss() as u64 * unit)
}

/// A count that rises whenever this process reads from a disk, and not from the cache.
pub fn disk_reads() -> i64 {
    getrusage(UsageWho::RUSAGE_SELF).map_or(0, |usage| usage.block_reads().into())
}

pub(super) fn has_proc() -> bool {
    static HAS_PROC: LazyLock<bool> = LazyLock::new(|| rustix::fs::stat("/proc/self/fd").is_ok());
    *HAS_PROC
}

/// The number that follows `label` in one of Linux's status files.
fn proc_field(path: &str, label: &str, radix: u32) -> Option<u128> {
    let text = std::fs::read_to_string(path).ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
    u128::from_str_radix(rest.split_whitespace().next()?, radix).ok()
}

/// Asks the system to back this process's memory with small pages only, where it has a way to ask.
pub fn avoid_huge_pages() {
    #[cfg(target_os = "linux")]
    let _ = rustix::thread::disable_transparent_huge_pages(true);
}

/// Asks the system to back `memory` with huge pages, wherever whole ones fit. They cause fewer page
/// faults, and speed up random reads in a large table. But touching one byte then commits a whole
/// huge page.
pub fn prefer_huge_pages<T: ?Sized>(memory: &mut T) {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let size = size_of_val(memory);
        let start: *mut u8 = std::ptr::from_mut(memory).cast();
        let before = start.addr().wrapping_neg() % HUGE_PAGE;
        let len = size.saturating_sub(before) / HUGE_PAGE * HUGE_PAGE;
        if len > 0 {
            let advice = rustix::mm::Advice::LinuxHugepage;
            #[allow(unsafe_code)]
            // SAFETY: the range is within `memory`, and this advice changes no byte of it.
            let _ = unsafe { rustix::mm::madvise(start.wrapping_add(before).cast(), len, advice) };
        }
    }
    let _ = memory;
}
