//! Takes long repeats out of a block before it is sorted, and puts them back.
//!
//! A *repeat* is a long LZ77 match, and the *rest* is the block without its repeats. Sorting a
//! repeat takes as long as sorting new text, and compresses it less than a length and a distance
//! do.
//!
//! Only *anchors* are looked up: about one place in 32, chosen by the bytes there. Both copies of
//! a repeat then have their anchors in the same places.

use std::array::from_fn;

use crate::codec::bytes::{Fields, put_varint};
use crate::codec::{Buffer, DecodeError, cpu};

/// The shortest repeat that the format allows. It bounds the number of repeats in a block.
const LEAST_LEN: usize = 32;
/// An anchor's *key*, by whose hash it is looked up, is this many bytes.
const KEY_LEN: usize = 32;
/// Anchors are found for this many places at once.
const STRETCH: usize = 64;

const PLACE_BITS: u32 = 24;

/// The most bytes that the list of repeats can take, for a block of `len` bytes.
pub fn max_list_len(len: usize) -> usize {
    len / LEAST_LEN * 12
}

#[derive(Default)]
pub struct RepeatFinder {
    /// The hash table. A slot is `tag << PLACE_BITS | position` for the last anchor that hashed to
    /// it, where the tag is eight more bits of the hash.
    anchors: Vec<u32>,
}

impl RepeatFinder {
    /// Appends the repeats of `block` to `list`, and all its other bytes to `rest`. Only repeats of
    /// at least `min_len` bytes are taken out.
    pub fn take_out(&mut self, block: &[u8], min_len: usize, list: &mut Buffer, rest: &mut Buffer) {
        self.anchors.clear();
        self.anchors.resize((block.len() / 32).next_power_of_two(), 0);
        cpu::tuned!(|| take_out(&mut self.anchors, block, min_len, list, rest));
    }
}

#[inline(always)]
fn take_out(
    anchors: &mut [u32],
    block: &[u8],
    min_len: usize,
    list: &mut Buffer,
    rest: &mut Buffer,
) {
    // All before `done` is in `list` or in `rest`.
    let mut done = 0;
    let mut start = 0;
    while let Some(stretch) = block[start..].first_chunk::<{ STRETCH + KEY_LEN }>() {
        let mut places = anchors_in(stretch);
        let mut next_start = start + STRETCH;
        while places != 0 {
            let offset = places.trailing_zeros() as usize % STRETCH;
            places &= places - 1;
            let here = start + offset;
            let Some(there) = swap_anchor(anchors, &stretch[offset..][..KEY_LEN], here) else {
                continue;
            };
            let ahead = common_start(&block[there..], &block[here..]);
            if ahead < KEY_LEN {
                continue;
            }
            let behind = common_end(&block[..there], &block[done..here]);
            if behind + ahead >= min_len {
                let gap = &block[done..here - behind];
                rest.extend(gap);
                for number in [gap.len(), behind + ahead - LEAST_LEN, here - there] {
                    put_varint(list, number as u64);
                }
                done = here + ahead;
                next_start = done;
            } else {
                // The anchors up to here would only find the same short repeat again.
                next_start = here + ahead - KEY_LEN + 1;
            }
            break;
        }
        start = next_start;
    }
    rest.extend(&block[done..]);
}

/// A bit for each of the first [`STRETCH`] places that is an anchor.
#[inline(always)]
fn anchors_in(bytes: &[u8; STRETCH + KEY_LEN]) -> u64 {
    let is_anchor: [u8; STRETCH] = from_fn(|place| {
        let mixed = (bytes[place] ^ bytes[place + 3].wrapping_mul(2))
            .wrapping_add(bytes[place + 1].wrapping_mul(3))
            .wrapping_sub(bytes[place + 2]);
        u8::from(mixed % 32 == 1)
    });
    // The multiplication gathers the lowest bits of eight bytes into the highest byte.
    let gather = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080);
    let places = is_anchor
        .as_chunks()
        .0
        .iter()
        .fold(0, |places, eight| places >> 8 | gather(eight) & 0xFF << 56);
    // Data with a short period may have no anchor at all, so use the first place if there is no
    // other. Sooner or later, two stretches start at the same phase of the period, and match.
    places.max(1)
}

/// Records that `key` is at `place`, and returns where it probably was before.
#[inline(always)]
fn swap_anchor(anchors: &mut [u32], key: &[u8], place: usize) -> Option<usize> {
    let words = key.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
    let mixed = words.fold(0u64, |mixed, word| mixed.rotate_left(17).wrapping_add(word));
    let hash = (mixed ^ mixed >> 29).wrapping_mul(0x9E37_79B1_85EB_CA87) >> 32;
    // A tag is never 0, so an empty slot matches nothing.
    let tag = (hash as u32 & 0xFF).max(1);
    let slot = &mut anchors[(hash >> 8) as usize & (anchors.len() - 1)];
    let earlier = std::mem::replace(slot, tag << PLACE_BITS | place as u32);
    (earlier >> PLACE_BITS == tag).then_some(earlier as usize % (1 << PLACE_BITS))
}

/// The length of the common prefix of `a` and `b`.
#[inline(always)]
fn common_start(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let len = 8 * words.take_while(|(a, b)| a == b).count();
    len + a[len..].iter().zip(&b[len..]).take_while(|(a, b)| a == b).count()
}

/// The length of the common suffix of `a` and `b`.
#[inline(always)]
fn common_end(a: &[u8], b: &[u8]) -> usize {
    a.iter().rev().zip(b.iter().rev()).take_while(|(a, b)| a == b).count()
}

/// After `gap` bytes of the rest, `len` bytes are copied from `distance` bytes back.
pub struct Repeat {
    pub gap: usize,
    pub len: usize,
    pub distance: usize,
}

/// Calls `visit` with each repeat in `list`, after checking that the repeat and its source lie
/// within a block of `block_len` bytes. Returns the length of the rest.
pub fn each_repeat(
    list: &[u8],
    block_len: usize,
    mut visit: impl FnMut(Repeat),
) -> Result<usize, DecodeError> {
    let mut fields = Fields(list);
    let mut end = 0;
    let mut rest_len = block_len;
    while !fields.0.is_empty() {
        let mut number = || match fields.varint()? {
            number if number <= block_len => Ok(number),
            _ => Err(DecodeError::NumberTooLarge),
        };
        let repeat = Repeat { gap: number()?, len: number()? + LEAST_LEN, distance: number()? };
        let start = end + repeat.gap;
        end = start + repeat.len;
        if end > block_len || !(1..=start).contains(&repeat.distance) {
            return Err(DecodeError::Invalid("a repeat lies outside its block"));
        }
        rest_len -= repeat.len;
        visit(repeat);
    }
    Ok(rest_len)
}

/// Undoes [`RepeatFinder::take_out`], in a block whose last `rest_len` bytes hold the rest.
pub fn put_back(list: &[u8], block: &mut [u8], rest_len: usize) -> Result<(), DecodeError> {
    let mut rest_start = block.len() - rest_len;
    let mut filled = 0;
    each_repeat(list, block.len(), |Repeat { gap, len, distance }| {
        block.copy_within(rest_start..rest_start + gap, filled);
        rest_start += gap;
        filled += gap;
        // A repeat may overlap its source. What can be copied at once then doubles each time.
        let source = filled - distance;
        let end = filled + len;
        while filled < end {
            let count = (filled - source).min(end - filled);
            block.copy_within(source..source + count, filled);
            filled += count;
        }
    })?;
    Ok(())
}
