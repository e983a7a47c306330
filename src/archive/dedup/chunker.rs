//! Cuts bytes into chunks with FastCDC. Readers do not depend on where the cuts are, but if they
//! moved, the next backup would store every changed file in full.

use fastcdc::v2020::{FastCDC, Normalization};

use crate::model::{Chunk, MAX_CHUNK};

/// With this minimum and [`USUAL_CHUNK`], chunks average about 20 KiB. Smaller chunks would make a
/// changed file cheaper to store, and the index larger.
const MIN_CHUNK: usize = 8 << 10;
const USUAL_CHUNK: usize = 16 << 10;

/// The length of the first chunk, unless that depends on bytes that are yet to come.
fn first_len(bytes: &[u8], is_end: bool) -> Option<usize> {
    if bytes.len() <= MAX_CHUNK {
        // So a small file is one chunk, and is never scanned.
        return (is_end && !bytes.is_empty()).then_some(bytes.len());
    }
    let cutter =
        FastCDC::with_level(bytes, MIN_CHUNK, USUAL_CHUNK, MAX_CHUNK, Normalization::Level2);
    Some(cutter.cut(0, bytes.len()).1)
}

/// The chunks of `bytes`. Unless `is_end` says that no more bytes follow, up to [`MAX_CHUNK`] bytes
/// at the end are left uncut.
pub fn cut(mut bytes: &[u8], is_end: bool) -> impl Iterator<Item = Chunk> {
    std::iter::from_fn(move || bytes.split_off(..first_len(bytes, is_end)?).map(Chunk::of))
}

/// Gives the same chunks as [`cut`], but reuses the `guessed` ones, which were cut from
/// `bytes[unseen..]` without the bytes before.
///
/// This lets workers cut the parts of one file at the same time. Once a true cut coincides with a
/// guessed cut, all later cuts agree, so only the first few chunks are cut again.
pub fn correct(bytes: &[u8], is_end: bool, unseen: usize, guessed: Vec<Chunk>) -> Vec<Chunk> {
    if unseen == 0 {
        return guessed;
    }
    let mut chunks = Vec::with_capacity(guessed.len() + 8);
    let mut end = 0;
    let mut guessed = guessed.into_iter();
    let mut guessed_end = unseen;
    for chunk in cut(bytes, is_end) {
        chunks.push(chunk);
        end += chunk.len();
        while guessed_end < end
            && let Some(wrong) = guessed.next()
        {
            guessed_end += wrong.len();
        }
        if guessed_end == end {
            chunks.extend(guessed);
            break;
        }
    }
    chunks
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        blake3::Hasher::new().finalize_xof().fill(&mut bytes);
        bytes
    }

    #[test]
    fn a_corrected_guess_is_the_same_as_cutting_from_the_start() {
        let bytes = [noise(500_000), vec![0; 300_000], noise(200_000)].concat();
        for (unseen, len) in
            [(1, 1_000_000), (65_536, 1_000_000), (30_000, 30_000), (40_000, 90_000), (9, 700_000)]
        {
            for (start, is_end) in [(0, false), (0, true), (490_000, false), (550_001, true)] {
                let bytes = &bytes[start..bytes.len().min(start + len)];
                let guessed = cut(&bytes[unseen..], is_end).collect();
                assert_eq!(
                    correct(bytes, is_end, unseen, guessed),
                    Vec::from_iter(cut(bytes, is_end))
                );
            }
        }
    }

    #[test]
    fn the_cuts_stay_where_existing_archives_have_them() {
        let lens: Vec<_> = cut(&noise(200_000), true).map(|chunk| chunk.len()).collect();
        assert_eq!(lens, [25574, 18232, 17950, 19276, 18520, 19796, 26876, 53776]);
    }
}
