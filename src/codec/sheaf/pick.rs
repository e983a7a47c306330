//! Chooses a batch's primer: the *stretches*, or substrings, of its small files that the most other
//! files have too.
//!
//! Some of the files are sampled. About one place in sixteen is an *anchor*, chosen by the bytes
//! there, so that the same text has the same anchors in every file. An anchor's *key* is a hash of
//! its next eight bytes, and its *worth* is the number of sampled files with that key, less two.
//! The sample is then cut into regions, and each gives the stretch whose anchors are worth the
//! most.

use super::primer::MAX_PRIMER;
use crate::codec::{Buffer, cpu};

/// The primer is made of stretches of at most this length.
const STRETCH: usize = 1024;
/// An anchor's key is a hash of this many bytes.
const KEY_LEN: usize = 8;
/// A stretch reaches this far past its last anchor.
const TAIL: usize = 16;
/// Only this many bytes at the start of a file are sampled. The start is what a file most often
/// shares with others, and is where it has no history of its own to copy from.
const HEAD: usize = 6 << 10;
/// The sample has about one byte per this many bytes of the files.
const SAMPLED_SHARE: usize = 8;
/// The sample has at least about this many bytes, if the files' starts have that many.
const MIN_SAMPLE: usize = 64 << 10;
/// The least worth, scaled from the sample to all the files, at which a stretch is taken. A stretch
/// has to pay for being stored twice, as the whole primer is.
const MIN_WORTH: usize = 80;
/// A small batch may have a primer of up to this length, even where `share` would allow less. It is
/// still at most a sixteenth of the files' size.
const SMALL_PRIMER: usize = 2 << 10;
const KEY_BITS: u32 = 16;
/// A batch with fewer small files than this gets no primer: too few would gain from it.
const MIN_FILES: usize = 8;
/// Anchors are looked for in this many places at once.
const GROUP: usize = 64;

#[derive(Clone, Copy)]
struct Anchor {
    /// The anchor's position in the sample. Files are laid out with gaps of [`STRETCH`] between
    /// them, so that no stretch spans two files.
    place: u32,
    key: u16,
}

/// How many sampled files have a key, and the number of the last such file, counted from 1.
#[derive(Clone, Copy, Default)]
struct Tally {
    files: u16,
    last_file: u16,
}

#[derive(Default)]
pub struct Picker {
    anchors: Vec<Anchor>,
    tallies: Vec<Tally>,
    cells: Vec<u32>,
}

impl Picker {
    /// Appends to `primer` about one byte per `share` bytes of `files`, or less if the files have
    /// too little in common.
    pub fn pick(&mut self, files: &[&[u8]], share: usize, primer: &mut Buffer) {
        let total: usize = files.iter().map(|file| file.len()).sum();
        let len = (total / share).max((total / 16).min(SMALL_PRIMER)).min(MAX_PRIMER);
        if files.len() < MIN_FILES || len < STRETCH {
            return;
        }

        let heads: usize = files.iter().map(|file| file.len().min(HEAD)).sum();
        let stride = (heads / (total / SAMPLED_SHARE).max(MIN_SAMPLE)).max(1);
        let mut sample = Vec::with_capacity(files.len() / stride + 1);
        self.anchors.clear();
        self.tallies.clear();
        self.tallies.resize(1 << KEY_BITS, Tally::default());
        let mut start = 0;
        for (file, number) in files.iter().step_by(stride).zip(1..=u16::MAX) {
            let file = &file[..file.len().min(HEAD)];
            cpu::tuned!(|| self.add_anchors(file, number, start));
            sample.push((start, file));
            start += file.len() + STRETCH;
        }
        let min_worth = MIN_WORTH.div_ceil(stride) as u32;
        let region_len = self.anchors.len().div_ceil(len / STRETCH).max(1);
        for region in self.anchors.chunks(region_len) {
            let Some(best) = best_stretch(region, &self.tallies, min_worth, &mut self.cells) else {
                continue;
            };
            let first = best[0].place as usize;
            let last = best[best.len() - 1].place as usize;
            let (start, file) = sample[sample.partition_point(|&(start, _)| start <= first) - 1];
            primer.extend(&file[first - start..file.len().min(last - start + TAIL)]);
            // Zero the worth of these keys, so that later regions do not add the same text again.
            best.iter().for_each(|anchor| self.tallies[usize::from(anchor.key)].files = 0);
        }
    }

    /// Adds the anchors of one file, each key only once.
    #[inline(always)]
    fn add_anchors(&mut self, file: &[u8], number: u16, start: usize) {
        let tallies: &mut [Tally; 1 << KEY_BITS] =
            self.tallies.as_mut_array().expect("that is its length");
        let mut found = [Anchor { place: 0, key: 0 }; GROUP];
        let mut padded = [0; GROUP + KEY_LEN];
        for at in (0..file.len().saturating_sub(KEY_LEN)).step_by(GROUP) {
            let (bytes, mut places) = match file[at..].first_chunk() {
                Some(bytes) => (bytes, u64::MAX),
                None => {
                    padded[..file.len() - at].copy_from_slice(&file[at..]);
                    (&padded, !(u64::MAX << (file.len() - at - KEY_LEN)))
                }
            };
            places &= anchor_bits(bytes);
            let mut count = 0;
            while places != 0 {
                let offset = places.trailing_zeros() as usize % GROUP;
                places &= places - 1;
                let key = key_of(bytes[offset..].first_chunk().expect("a key follows each place"));
                let tally = &mut tallies[usize::from(key)];
                let is_new = std::mem::replace(&mut tally.last_file, number) != number;
                tally.files += u16::from(is_new);
                found[count % GROUP] = Anchor { place: (start + at + offset) as u32, key };
                count += usize::from(is_new);
            }
            self.anchors.extend_from_slice(&found[..count]);
        }
    }
}

/// Returns a bit for each of the first [`GROUP`] places, set if that place is an anchor. The test
/// uses only byte arithmetic, so that it vectorises.
#[inline(always)]
fn anchor_bits(bytes: &[u8; GROUP + KEY_LEN]) -> u64 {
    let mut is_anchor = [0u8; GROUP];
    for (at, is_anchor) in is_anchor.iter_mut().enumerate() {
        let mixed =
            bytes[at].wrapping_mul(3).wrapping_add(bytes[at + 1]) ^ bytes[at + 2].wrapping_mul(5);
        // With this test, runs of zeros and of spaces have no anchors.
        *is_anchor = u8::from(mixed % 16 == 7);
    }
    // The product has the low bit of each of eight bytes in its top byte.
    let gather =
        |&eight: &[u8; 8]| u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    is_anchor.as_chunks().0.iter().rfold(0, |bits, eight| bits << 8 | gather(eight))
}

#[inline(always)]
fn key_of(bytes: &[u8; KEY_LEN]) -> u16 {
    (u64::from_le_bytes(*bytes).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - KEY_BITS)) as u16
}

/// The anchors of the stretch that is worth the most, if that is at least `min_worth`.
fn best_stretch<'a>(
    region: &'a [Anchor],
    tallies: &[Tally],
    min_worth: u32,
    cells: &mut Vec<u32>,
) -> Option<&'a [Anchor]> {
    let worth =
        |anchor: &Anchor| u32::from(tallies[usize::from(anchor.key)].files.saturating_sub(2));
    // Sum the worths in cells of 64 bytes, and slide a window of `CELLS` cells over those. That has
    // fewer branches to mispredict than sliding over the anchors.
    const CELL: u32 = 64;
    const CELLS: usize = (STRETCH - TAIL) / CELL as usize;
    let origin = region.first()?.place;
    let cell_of = |anchor: &Anchor| ((anchor.place - origin) / CELL) as usize;
    cells.clear();
    cells.resize(cell_of(region.last()?) + 1, 0);
    region.iter().for_each(|anchor| cells[cell_of(anchor)] += worth(anchor));
    let mut sum = 0;
    let mut most = 0;
    let mut best_last = 0;
    for last in 0..cells.len() {
        sum = sum + cells[last] - last.checked_sub(CELLS).map_or(0, |gone| cells[gone]);
        if sum > most {
            (most, best_last) = (sum, last);
        }
    }
    let region = &region[..region.partition_point(|anchor| cell_of(anchor) <= best_last)];
    let best = &region[region.partition_point(|anchor| cell_of(anchor) + CELLS <= best_last)..];
    Some(&best[best.iter().position(|anchor| worth(anchor) > 0)?..]).filter(|_| most >= min_worth)
}
