//! The clock from which local file systems take their times.

use std::path::Path;

use crate::time::Time;

/// The current time by the file systems' clock. A local file that changes from now on gets a ctime
/// no earlier than this.
pub fn local_file_system_time() -> Option<Time> {
    cfg_select! {
        target_os = "linux" => {
            let now = rustix::time::clock_gettime(rustix::time::ClockId::RealtimeCoarse);
            Some(Time { seconds: now.tv_sec, nanos: now.tv_nsec as u32 })
        }
        target_os = "macos" => {
            // A file system may use a coarser reading of the clock, which lags a little.
            let now = Time::now();
            Some(Time { seconds: now.seconds - 1, ..now })
        }
        _ => None,
    }
}

/// Whether `path` is on a file system that is known to use the clock that
/// [`local_file_system_time`] reads.
pub fn is_on_local_file_system(path: &Path) -> bool {
    cfg_select! {
        target_os = "linux" => {
            // ext2 to ext4, XFS, Btrfs, F2FS, ZFS, bcachefs, tmpfs and overlayfs.
            const LOCAL: [u32; 8] = [
                0xEF53, 0x5846_5342, 0x9123_683E, 0xF2F5_2010, 0x2FC1_2FC1, 0xCA45_1A4E, 0x0102_1994,
                0x794C_7630,
            ];
            rustix::fs::statfs(path).is_ok_and(|found| LOCAL.contains(&(found.f_type as u32)))
        }
        target_os = "macos" => {
            rustix::fs::statfs(path).is_ok_and(|found| {
                let name = found.f_fstypename.map(|letter| letter as u8);
                name.starts_with(b"apfs\0") || name.starts_with(b"hfs\0")
            })
        }
        _ => {
            let _ = path;
            false
        }
    }
}
