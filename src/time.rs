//! A point in time, as archives and file systems record it.

use std::time::{Duration, SystemTime};

/// Seconds since 1970, which may be negative, and then nanoseconds, which are not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time {
    pub seconds: i64,
    pub nanos: u32,
}

/// Ticks per second. NTFS, zip and 7z count ticks of 100 ns from the year 1601.
const NTFS_TICKS: u64 = 10_000_000;
const NTFS_EPOCH: i64 = -11_644_473_600;

impl Time {
    pub fn now() -> Time {
        SystemTime::now().into()
    }

    pub fn to_system(self) -> Option<SystemTime> {
        let Time { seconds, nanos } = self;
        let epoch = SystemTime::UNIX_EPOCH;
        let whole = Duration::from_secs(seconds.unsigned_abs());
        let second = if seconds < 0 { epoch.checked_sub(whole) } else { epoch.checked_add(whole) };
        second?.checked_add(Duration::from_nanos(nanos.into()))
    }

    /// Encodes the time in 12 bytes: the seconds and then the nanoseconds, both little-endian.
    pub fn to_bytes(self) -> Vec<u8> {
        [&self.seconds.to_le_bytes()[..], &self.nanos.to_le_bytes()].concat()
    }

    /// Decodes what `to_bytes` wrote. Returns the time, and the bytes that follow it.
    pub fn from_bytes(bytes: &[u8]) -> Option<(Time, &[u8])> {
        let (seconds, rest) = bytes.split_first_chunk()?;
        let (nanos, rest) = rest.split_first_chunk()?;
        let seconds = i64::from_le_bytes(*seconds);
        let nanos = u32::from_le_bytes(*nanos);
        Some((Time { seconds, nanos }, rest))
    }

    pub fn from_ntfs(ticks: u64) -> Time {
        let seconds = (ticks / NTFS_TICKS) as i64 + NTFS_EPOCH;
        Time { seconds, nanos: (ticks % NTFS_TICKS) as u32 * 100 }
    }

    /// The time in NTFS ticks, without its fraction of a second. `None` if it is out of NTFS's
    /// range.
    pub fn to_ntfs(self) -> Option<u64> {
        u64::try_from(self.seconds.saturating_sub(NTFS_EPOCH)).ok()?.checked_mul(NTFS_TICKS)
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Time {
        let nanos = match time.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        let billion = 1_000_000_000;
        Time { seconds: nanos.div_euclid(billion) as i64, nanos: nanos.rem_euclid(billion) as u32 }
    }
}
