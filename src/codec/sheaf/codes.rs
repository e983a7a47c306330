//! Picks how each column is coded: as it is, as one byte, with a code of its own, or with the code
//! that the batch shares.
//!
//! A Huffman code of its own costs a column about fifty bytes, and a few microseconds each to
//! encode and to decode. Most small files repay neither, so the byte counts of their columns are
//! added up in a *pool*, from which one shared code is made. A column that would do better with its
//! own code leaves the pool.

use super::block::{COLUMNS, Coding, Codings, RawBlock};
use crate::codec::huffman::{Counts, Encoder, Lengths, streams};
use crate::codec::{Buffer, SHARED_COPIES, cpu};

/// A column shorter than this is always pooled, with no test of whether its own code would be
/// better.
const MIN_JUDGED: usize = 512;
/// A column longer than this is never pooled.
const MAX_POOLED: usize = 16 << 10;
/// A shorter column than this is not worth a code of its own, whatever it holds.
const MIN_CODED: usize = 24;

/// What counting a column's bytes has found, and where the counts are.
#[derive(Clone, Copy)]
enum Tally {
    /// The column is empty, or is one byte repeated at least eight times.
    Uniform,
    /// The column is long, and a sample of it says that no Huffman code would shrink it.
    Random,
    /// The column's counts were added to the pool, and not kept separately.
    Pooled,
    /// The column's counts are at this index of `CountPool::kept`. They may also be in the pool.
    Kept(usize),
}

/// The `Tally` of each of a block's columns.
pub struct Tallies([Tally; COLUMNS]);

/// The byte counts of a column that may do better with a code of its own.
struct KeptCounts {
    counts: Counts,
    is_pooled: bool,
}

/// The counts of one kind of column, over a batch.
struct CountPool {
    counts: Counts,
    kept: Vec<KeptCounts>,
    members: usize,
}

impl Default for CountPool {
    fn default() -> CountPool {
        CountPool { counts: [0; 256], kept: Vec::new(), members: 0 }
    }
}

/// The shared code for each kind of column, if it has one.
pub struct SharedCodes([Option<Encoder>; COLUMNS]);

/// The counts of a batch's columns.
#[derive(Default)]
pub struct BatchCounts {
    pools: [CountPool; COLUMNS],
    may_share: bool,
}

impl BatchCounts {
    /// Starts a batch.
    pub fn clear(&mut self, may_share: bool) {
        for pool in &mut self.pools {
            (pool.counts, pool.members) = ([0; 256], 0);
            pool.kept.clear();
        }
        self.may_share = may_share;
    }

    /// Counts a block's bytes, while they are in the cache.
    pub fn add(&mut self, block: &RawBlock<'_>) -> Tallies {
        Tallies(std::array::from_fn(|i| cpu::tuned!(|| self.pools[i].add(block.columns[i]))))
    }

    /// Makes the shared codes, and appends them to `out` if there are any.
    pub fn share(&mut self, own_code_saving: usize, out: &mut Buffer) -> SharedCodes {
        let codes = self.pools.each_mut().map(|pool| {
            cpu::tuned!(|| if self.may_share { pool.settle(own_code_saving) } else { None })
        });
        super::block::write_shared(&codes, out);
        SharedCodes(codes.each_ref().map(|code| code.as_ref().map(Encoder::new)))
    }

    pub fn codings<'a>(
        &self,
        block: &RawBlock<'_>,
        tallies: &Tallies,
        shared: &'a SharedCodes,
    ) -> Codings<'a> {
        std::array::from_fn(|column| {
            let bytes = block.columns[column];
            let kept = &self.pools[column].kept;
            match (tallies.0[column], &shared.0[column]) {
                (Tally::Uniform, _) if bytes.is_empty() => Coding::Stored,
                (Tally::Uniform, _) => Coding::Repeated,
                (Tally::Random, _) => Coding::Stored,
                (Tally::Pooled, Some(shared)) => Coding::Shared(shared),
                (Tally::Pooled, None) if bytes.len() < MIN_CODED => Coding::Stored,
                (Tally::Pooled, None) => own_coding(&count(bytes), bytes.len()),
                (Tally::Kept(i), Some(shared)) if kept[i].is_pooled => Coding::Shared(shared),
                (Tally::Kept(i), _) => own_coding(&kept[i].counts, bytes.len()),
            }
        })
    }
}

impl CountPool {
    #[inline(always)]
    fn add(&mut self, bytes: &[u8]) -> Tally {
        // A few equal bytes are cheaper in a shared code than as a repeated byte.
        if bytes.is_empty() || (bytes.len() >= 8 && bytes.iter().all(|&byte| byte == bytes[0])) {
            return Tally::Uniform;
        }
        if bytes.len() > MAX_POOLED && looks_random(bytes) {
            return Tally::Random;
        }
        if bytes.len() < MIN_JUDGED {
            for &byte in bytes {
                self.counts[usize::from(byte)] += 1;
            }
            self.members += 1;
            return Tally::Pooled;
        }
        let kept = KeptCounts { counts: count(bytes), is_pooled: bytes.len() <= MAX_POOLED };
        if kept.is_pooled {
            for (pooled, count) in self.counts.iter_mut().zip(&kept.counts) {
                *pooled += count;
            }
            self.members += 1;
        }
        self.kept.push(kept);
        Tally::Kept(self.kept.len() - 1)
    }

    /// Takes out of the pool the columns that do better with their own codes. Returns a shared code
    /// for the rest, if it saves more than it costs to store.
    #[inline(always)]
    fn settle(&mut self, own_code_saving: usize) -> Option<Lengths> {
        let first_try = self.code()?;
        for kept in self.kept.iter_mut().filter(|kept| kept.is_pooled) {
            if cost_alone(&kept.counts, own_code_saving) < first_try.cost(&kept.counts) {
                for (pooled, count) in self.counts.iter_mut().zip(&kept.counts) {
                    *pooled -= count;
                }
                (kept.is_pooled, self.members) = (false, self.members - 1);
            }
        }
        let code = self.code()?;
        let stored = 8 * self.counts.iter().sum::<u32>() as usize;
        let coded = code.cost(&self.counts) + SHARED_COPIES * table_cost(&self.counts);
        (coded < stored).then_some(code)
    }

    #[inline(always)]
    fn code(&self) -> Option<Lengths> {
        let has_choice = self.counts.iter().filter(|&&count| count > 0).count() > 1;
        (self.members > SHARED_COPIES && has_choice).then(|| Lengths::for_counts(&self.counts))
    }
}

#[inline(always)]
fn count(bytes: &[u8]) -> Counts {
    let mut quarters = [[0; 256]; streams::STREAMS];
    streams::count_quarters(bytes, &mut quarters);
    streams::total(&quarters)
}

/// Whether an evenly spaced sample of `bytes` has less than a tenth more equal pairs than random
/// bytes would. A Huffman code could then save at most about a seventh of a bit per byte, which is
/// all that a wrong guess costs.
#[inline(always)]
fn looks_random(bytes: &[u8]) -> bool {
    const PARTS: usize = 48;
    const PART_LEN: usize = 32;
    let mut counts = [0u16; 256];
    for part in bytes.chunks_exact(bytes.len() / PARTS).take(PARTS) {
        part[..PART_LEN].iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    }
    let len = (PARTS * PART_LEN) as u32;
    let equal_pairs = counts.iter().map(|&count| u32::from(count).pow(2)).sum::<u32>() - len;
    equal_pairs < len * (len - 1) / 256 * 11 / 10
}

/// Chooses the coding of a column that has no shared code: one repeated byte, its own Huffman code,
/// or stored if that code would save too little to be worth decoding.
fn own_coding(counts: &Counts, len: usize) -> Coding<'static> {
    cpu::tuned!(|| {
        if counts.contains(&(len as u32)) {
            return Coding::Repeated;
        }
        let lengths = Lengths::for_counts(counts);
        let bits = lengths.cost(counts) + table_cost(counts);
        if bits + len / 8 < 8 * len { Coding::Own(Box::new(lengths)) } else { Coding::Stored }
    })
}

/// About how many bits it takes to store the code lengths for these counts.
#[inline(always)]
fn table_cost(counts: &Counts) -> usize {
    32 + 5 * counts.iter().map(|&count| u32::from(count > 0)).sum::<u32>() as usize
}

/// About how many bits a column of at most [`MAX_POOLED`] bytes would take without the pool, if
/// a code of its own is charged `penalty` bytes.
#[inline(always)]
fn cost_alone(counts: &Counts, penalty: usize) -> usize {
    let total: u32 = counts.iter().sum();
    // No Huffman code is shorter than a bit.
    let bits = |&count: &u32| count * log2(total).wrapping_sub(log2(count)).max(256);
    let coded = counts.iter().map(bits).sum::<u32>() as usize / 256;
    (coded + coded / 128 + table_cost(counts) + 8 * penalty).min(8 * total as usize)
}

/// Approximates the base-2 logarithm of a positive number, plus a constant, in units of 1/256. A
/// float's exponent is the whole part, and a parabola through its mantissa gives the fraction.
#[inline(always)]
fn log2(value: u32) -> u32 {
    let bits = (value as i32 as f32).to_bits() >> 15;
    let fraction = bits % 256;
    bits + ((fraction * (256 - fraction) * 88) >> 16)
}
