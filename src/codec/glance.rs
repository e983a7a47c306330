//! Classifies data as text, noise or binary from a small sample. A wrong guess costs only
//! compression ratio or time.

/// The usual length of a *window*: the bytes that are classified together.
pub const WINDOW: usize = 64 << 10;

/// A window's sample is this many slices, of `STRETCH_LEN` bytes each.
const STRETCHES: usize = 4;
const STRETCH_LEN: usize = 512;

/// A shorter sample is never classed as noise: it is too small to show a uniform distribution.
const MIN_NOISE_LEN: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Look {
    Text,
    /// Compressed or encrypted data.
    Noise,
    Binary,
}

/// Samples `bytes`: returns up to `count` evenly spaced slices of up to `len` bytes. If `bytes` has
/// no more than `count * len` bytes, the slices cover all of it.
pub fn stretches(bytes: &[u8], count: usize, len: usize) -> impl Iterator<Item = &[u8]> + Clone {
    let share = bytes.len().div_ceil(count).max(1);
    bytes.chunks(share).map(move |share| {
        let start = share.len().saturating_sub(len) / 2;
        &share[start..share.len().min(start + len)]
    })
}

/// Classifies one window from a sample of it.
pub fn look_at(window: &[u8]) -> Look {
    let sample = stretches(window, STRETCHES, STRETCH_LEN);
    let len: usize = sample.clone().map(<[u8]>::len).sum();
    // Tabs, line ends and terminal escapes are normal in text, so they do not count as controls.
    let is_control = |byte: &&u8| matches!(**byte, 0..=8 | 14..=26 | 28..=31);
    let controls = sample.clone().map(|bytes| bytes.iter().filter(is_control).count());
    if controls.sum::<usize>() <= len / 128 {
        return Look::Text;
    }
    // Test the differences of neighbouring bytes too: 0, 1, 2, ... has every byte equally often,
    // but is not noise.
    let differences = sample.clone().flat_map(|bytes| bytes.windows(2));
    let is_noise = len >= MIN_NOISE_LEN
        && is_flat(sample.flatten().copied())
        && is_flat(differences.map(|pair| pair[1].wrapping_sub(pair[0])));
    if is_noise { Look::Noise } else { Look::Binary }
}

pub fn is_all_noise(bytes: &[u8]) -> bool {
    windows(bytes).all(|window| look_at(window) == Look::Noise)
}

/// Cuts `bytes` into windows. The last includes the remainder, so it may have almost twice
/// [`WINDOW`] bytes.
pub fn windows(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let len = if bytes.len() < 2 * WINDOW { bytes.len() } else { WINDOW };
        bytes.split_off(..len).filter(|window| !window.is_empty())
    })
}

/// Whether the bytes are about uniformly distributed: the number of equal pairs among them is at
/// most a twelfth above what random bytes would have.
fn is_flat(bytes: impl Iterator<Item = u8>) -> bool {
    let mut counts = [0u32; 256];
    bytes.for_each(|byte| counts[usize::from(byte)] += 1);
    let len: u32 = counts.iter().sum();
    let equal_pairs: u32 = counts.iter().map(|&count| count * count.saturating_sub(1)).sum();
    let expected = len * len / 256;
    equal_pairs <= expected + expected / 12
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::testing::{noise, prose};

    #[test]
    fn kinds_of_data_are_told_apart() {
        let counter = Vec::from_iter((0..WINDOW).map(|n| n as u8));
        let coloured = "\u{1b}[1mgrüße, 世界\u{1b}[0m\r\n".repeat(1000);
        assert_eq!(look_at(&prose(1, WINDOW)), Look::Text);
        assert_eq!(look_at(coloured.as_bytes()), Look::Text);
        assert_eq!(look_at(&counter), Look::Binary);
        assert_eq!(look_at(&[0; 100]), Look::Binary);
        assert!(is_all_noise(&noise(2, 50 * WINDOW)));
        assert!(!is_all_noise(&[noise(2, 50 * WINDOW), prose(1, WINDOW)].concat()));
    }
}
