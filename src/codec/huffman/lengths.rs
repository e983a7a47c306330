//! Chooses the lengths of a Huffman code, quickly enough to do it for every small file.
//!
//! The bytes are sorted by count, and Huffman's tree says how many codes each length has. The
//! rarest bytes then take the longest codes. Where the tree is too deep, codes are moved between
//! lengths, the cheapest move first. The cost in bits is on average within a thousandth of that of
//! package-merge, which is optimal but takes several times as long.

use std::hint::select_unpredictable;

/// The longest code. With this limit the decoding table fits the L1 cache, and five codes fit one
/// refill of the bit buffer.
pub const MAX_BITS: u8 = 11;
/// The Kraft sum of a complete code, scaled to an integer. A code of `n` bits has a *share* of
/// `WHOLE >> n`, and the shares of all codes add up to `WHOLE`.
pub const WHOLE: u32 = 1 << MAX_BITS;
const LONGEST: usize = MAX_BITS as usize;

/// How often each byte occurs.
pub type Counts = [u32; 256];

/// For each length, how many codes are longer. Among the bytes in rising order of count, those with
/// codes of `n` bits are `longer[n]..longer[n - 1]`.
type Longer = [usize; LONGEST + 1];

/// The length of each byte's code, or 0 if it does not occur. At least two bytes must occur.
#[inline(always)]
pub fn choose(counts: &Counts) -> [u8; 256] {
    // A count is packed into 24 bits, above its byte, so very large counts are scaled down.
    let excess = 8u32.saturating_sub(counts.iter().sum::<u32>().leading_zeros());
    let mut leaves = [0u32; 256];
    let mut used = 0;
    for (byte, &count) in (0..).zip(counts) {
        leaves[used % 256] = (count >> excess).max(1) << 8 | byte;
        used += usize::from(count > 0);
    }
    let leaves = &mut leaves[..used];
    leaves.sort_unstable();
    let mut weights = [u32::MAX; 257];
    for (weight, leaf) in weights.iter_mut().zip(&*leaves) {
        *weight = leaf >> 8;
    }

    let mut longer = tree_shape(&weights, used);
    complete(&weights, &mut longer);
    let mut lengths = [0; 256];
    for len in 1..=LONGEST {
        for &leaf in &leaves[longer[len]..longer[len - 1]] {
            lengths[leaf as usize % 256] = len as u8;
        }
    }
    lengths
}

/// Builds Huffman's tree over the first `used` weights, which are in ascending order. Returns how
/// many codes are longer than each length, with those over [`MAX_BITS`] cut to that length.
#[inline(always)]
fn tree_shape(weights: &[u32; 257], used: usize) -> Longer {
    // The two-queue method. Internal nodes (*forks*) are made in ascending order of weight too, so
    // the lightest node is either the next leaf or the next fork.
    let mut forks = [u32::MAX; 256];
    let mut parents = [0u8; 256];
    let mut leaf = 0;
    let mut fork = 0;
    for parent in 0..used - 1 {
        let mut take_lightest = || {
            let leaf_weight = weights[leaf];
            let fork_weight = forks[fork % 256];
            let is_leaf = leaf_weight <= fork_weight;
            parents[fork % 256] = parent as u8;
            (leaf, fork) = (leaf + usize::from(is_leaf), fork + usize::from(!is_leaf));
            select_unpredictable(is_leaf, leaf_weight, fork_weight)
        };
        forks[parent] = take_lightest() + take_lightest();
    }

    // The last fork is the root, and the forks of each depth come just before those of the depth
    // above. The forks from one depth down form `level.len()` subtrees, each with one leaf more
    // than it has forks, which gives the number of longer codes.
    let mut longer = [0; LONGEST + 1];
    let mut level = used - 2..used - 1;
    for longer in &mut longer[..LONGEST] {
        *longer = level.end + level.len();
        let below = parents[..level.start].partition_point(|&up| usize::from(up) < level.start);
        level = below..level.start;
    }
    longer
}

/// Makes the shares add up to [`WHOLE`] again. Cutting long codes to [`MAX_BITS`] leaves their sum
/// too high.
#[inline(always)]
fn complete(weights: &[u32; 257], longer: &mut Longer) {
    let share = |len: usize| (WHOLE >> len) as i32;
    let shares = (1..=LONGEST).map(|len| (longer[len - 1] - longer[len]) as i32 * share(len));
    let mut excess = shares.sum::<i32>() - share(0);
    while excess > 0 {
        // Lengthen the code that costs the fewest bits per share freed. Shares freed beyond
        // `excess` do not count.
        let cost = |len: usize| {
            let weight = u64::from(weights[longer[len]]);
            let min_shift = LONGEST - 1 - excess.ilog2().min(LONGEST as u32 - 1) as usize;
            let cost = weight << len.max(min_shift);
            select_unpredictable(longer[len] < longer[len - 1], cost << 4 | len as u64, u64::MAX)
        };
        let len = (1..LONGEST).map(cost).min().unwrap_or(0) as usize % 16;
        longer[len] += 1;
        excess -= share(len + 1);
    }
    while excess < 0 {
        // The loop above freed too much. Shorten the code that gains the most and still fits.
        let fitting =
            (2..=LONGEST).filter(|&len| longer[len] < longer[len - 1] && share(len) <= -excess);
        let gain = |&len: &usize| u64::from(weights[longer[len - 1] - 1]) << len;
        let len = fitting.max_by_key(gain).expect("the longest code's share divides what is free");
        longer[len - 1] -= 1;
        excess += share(len);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The least cost of a code within the limit. Each level lists the counts, merged with the
    /// pairs of the level below, and the cost is that of the top level's first `2n - 2` items.
    fn package_merge_cost(counts: &Counts) -> u64 {
        let leaves: Vec<u64> = counts.iter().filter(|&&n| n > 0).map(|&n| n.into()).collect();
        let mut level: Vec<u64> = Vec::new();
        for _ in 0..MAX_BITS {
            level = level.chunks_exact(2).map(|pair| pair[0] + pair[1]).collect();
            level.extend(&leaves);
            level.sort();
        }
        level[..2 * leaves.len() - 2].iter().sum()
    }

    /// The cost in bits of the code that `choose` makes. Also checks that the code is complete and
    /// within the length limit.
    fn cost(counts: &Counts) -> u64 {
        let lengths = choose(counts);
        assert!((0..256).all(|byte| (lengths[byte] > 0) == (counts[byte] > 0)));
        assert!(lengths.iter().all(|&len| len <= MAX_BITS));
        let shares = lengths.iter().filter(|&&len| len > 0).map(|&len| WHOLE >> len);
        assert_eq!(shares.sum::<u32>(), WHOLE);
        lengths.iter().zip(counts).map(|(&len, &count)| u64::from(len) * u64::from(count)).sum()
    }

    #[test]
    fn the_cheapest_code_when_the_limit_does_not_bind() {
        let mut rng = fastrand::Rng::with_seed(1);
        for used in 2..=256 {
            let counts =
                std::array::from_fn(|byte| if byte < used { rng.u32(100..500) } else { 0 });
            assert_eq!(cost(&counts), package_merge_cost(&counts));
        }
    }

    #[test]
    fn skewed_counts_cost_little_more_than_the_cheapest_code() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut ours = 0.0;
        let mut least = 0.0;
        for round in 0..3000 {
            let used = 2 + round % 255;
            let spread = rng.u32(8..22);
            let mut count = || 1 + (rng.u32(..1 << spread) >> rng.u32(..spread));
            let counts = std::array::from_fn(|byte| if byte < used { count() } else { 0 });
            let ratio = cost(&counts) as f64 / package_merge_cost(&counts) as f64;
            assert!(ratio < 1.02, "{ratio} for {counts:?}");
            (ours, least) = (ours + ratio, least + 1.0);
        }
        assert!(ours < 1.001 * least, "{}", ours / least);
    }

    #[test]
    fn extreme_counts_give_complete_codes() {
        for doublings in [0, 1, 16, 25] {
            cost(&std::array::from_fn(|byte| if byte < doublings { 2 << byte } else { 1 }));
        }
        cost(&std::array::from_fn(|byte| [1 << 25, 1].get(byte).copied().unwrap_or(0)));
    }
}
