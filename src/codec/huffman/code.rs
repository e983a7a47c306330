//! A canonical Huffman code: choosing its lengths, and writing and reading them.

use super::MAX_BITS;
use crate::codec::bits::{BitReader, BitWriter, Carry, LSB, WRITE_SLACK};
use crate::codec::bytes::Fields;
use crate::codec::{Buffer, DecodeError};

/// How often each byte occurs.
pub type Counts = [u32; 256];

/// In the table of lengths, the nibbles after [`MAX_BITS`] stand for runs of unused bytes.
const GAPS: [usize; 4] = [2, 4, 8, 32];
/// The shares of all codes add up to this, a code of `n` bits having `WHOLE >> n`.
const WHOLE: u32 = 1 << MAX_BITS;

/// The length of each byte's code, or 0 if it has none. The code is always complete.
pub struct Lengths(pub [u8; 256]);

impl Lengths {
    /// The cheapest code of at most [`MAX_BITS`] for two or more different bytes.
    ///
    /// This is package-merge. Each level lists the bytes by count, merged with the pairs of the
    /// level below. The cheapest `2n - 2` items of the top level are chosen, choosing a pair
    /// chooses both its halves, and a byte's length is the number of levels at which it is chosen.
    pub fn optimal(counts: &Counts) -> Lengths {
        let mut leaves: Vec<u32> =
            (0..256).zip(counts).filter(|&(_, &n)| n > 0).map(|(byte, &n)| n << 8 | byte).collect();
        leaves.sort_unstable();
        let wanted = 2 * leaves.len() - 2;
        let mut leaf_weights = [u32::MAX; 257];
        leaf_weights.iter_mut().zip(&leaves).for_each(|(weight, leaf)| *weight = leaf >> 8);

        // For each level, how many leaves are among its first so many items.
        let mut leaves_before = [[0u16; 512]; MAX_BITS as usize];
        let (mut items, mut len) = ([0u32; 512], 0);
        for leaves_before in &mut leaves_before {
            let mut pairs = [u32::MAX; 257];
            for (pair, halves) in pairs.iter_mut().zip(items[..len].as_chunks::<2>().0) {
                *pair = halves[0] + halves[1];
            }
            len = wanted.min(leaves.len() + len / 2);
            let mut leaf = 0;
            for i in 0..len {
                let (leaf_weight, pair_weight) = (leaf_weights[leaf], pairs[i - leaf]);
                items[i] = leaf_weight.min(pair_weight);
                leaf += usize::from(leaf_weight <= pair_weight);
                leaves_before[i + 1] = leaf as u16;
            }
        }

        let mut lengths = [0; 256];
        let mut chosen = wanted;
        for leaves_before in leaves_before.iter().rev() {
            let chosen_leaves = usize::from(leaves_before[chosen]);
            leaves[..chosen_leaves].iter().for_each(|&leaf| lengths[leaf as usize % 256] += 1);
            chosen = 2 * (chosen - chosen_leaves);
        }
        Lengths(lengths)
    }

    /// The number of bits that bytes with these counts take.
    pub fn cost(&self, counts: &Counts) -> usize {
        self.0.iter().zip(counts).map(|(&len, &count)| u32::from(len) * count).sum::<u32>() as usize
    }

    /// Each byte's code, first bit lowest. Shorter codes come first, then lower bytes.
    pub fn codes(&self) -> [u16; 256] {
        let mut next = [0u16; MAX_BITS as usize + 2];
        self.0.iter().filter(|&&len| len > 0).for_each(|&len| next[usize::from(len) + 1] += 1);
        for len in 1..next.len() {
            next[len] = (next[len - 1] + next[len]) << 1;
        }
        self.0.map(|len| {
            let code = &mut next[usize::from(len)];
            *code += 1;
            (*code - 1).reverse_bits().unbounded_shr(16 - u32::from(len))
        })
    }

    /// Writes a nibble for each byte or gap, up to the last byte that has a code.
    pub fn write(&self, out: &mut Buffer) {
        let mut writer = BitWriter::<LSB>::new(out.spare(128 + WRITE_SLACK), Carry::default());
        let mut rest = &self.0[..];
        while let Some(unused) = rest.iter().position(|&len| len > 0) {
            let (nibble, covered) = match GAPS.iter().rposition(|&gap| gap <= unused) {
                Some(gap) => (MAX_BITS + 1 + gap as u8, GAPS[gap]),
                None => (rest[0], 1),
            };
            writer.put(nibble.into(), 4);
            rest = &rest[covered..];
        }
        let len = writer.finish();
        out.advance(len);
    }

    /// Reads nibbles until the code is complete.
    pub fn read(fields: &mut Fields<'_>) -> Result<Lengths, DecodeError> {
        let mut reader = BitReader::<LSB>::new(fields.0, 0);
        let mut lengths = [0; 256];
        let (mut byte, mut shares) = (0, 0);
        while shares < WHOLE && byte < 256 {
            match reader.take(4) as u8 {
                0 => byte += 1,
                len @ 1..=MAX_BITS => {
                    lengths[byte] = len;
                    shares += WHOLE >> len;
                    byte += 1;
                }
                gap => byte += GAPS[usize::from(gap - MAX_BITS - 1)],
            }
        }
        fields.take(reader.bytes_used())?;
        if shares == WHOLE { Ok(Lengths(lengths)) } else { Err(DecodeError::BadCodeLengths) }
    }
}

#[cfg(test)]
mod tests {
    use std::cmp::Reverse;
    use std::collections::BinaryHeap;

    use super::*;

    /// The cost of a plain Huffman code is the sum of the weights that were merged.
    fn unlimited_cost(counts: &Counts) -> usize {
        let mut heap: BinaryHeap<_> =
            counts.iter().filter(|&&n| n > 0).map(|&n| Reverse(n)).collect();
        let mut cost = 0;
        while let (Some(a), Some(b)) = (heap.pop(), heap.pop()) {
            cost += (a.0 + b.0) as usize;
            heap.push(Reverse(a.0 + b.0));
        }
        cost
    }

    #[test]
    fn as_cheap_as_plain_huffman_when_the_limit_does_not_bind() {
        let mut rng = fastrand::Rng::with_seed(1);
        for used in 2..=256 {
            let counts =
                std::array::from_fn(|byte| if byte < used { rng.u32(100..500) } else { 0 });
            assert_eq!(Lengths::optimal(&counts).cost(&counts), unlimited_cost(&counts));
        }
    }

    #[test]
    fn skewed_counts_give_a_complete_code_within_the_limit() {
        let counts = std::array::from_fn(|byte| if byte < 16 { 1 << byte } else { 1 });
        let lengths = Lengths::optimal(&counts).0;
        assert_eq!(lengths.iter().max(), Some(&MAX_BITS));
        assert_eq!(lengths.iter().map(|&len| WHOLE >> len).sum::<u32>(), WHOLE);
    }
}
