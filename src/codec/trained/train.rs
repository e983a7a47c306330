//! Learns a dictionary: grows an LZW trie over a sample, and keeps the most visited phrases.
//!
//! The trie is a hash table whose slot numbers are the nodes. The child of `node` by `byte` can
//! only be at [`child_slot`], which [`parent_slot`] undoes, so an entry is just
//! `visits << 8 | byte`. Several parts of the sample (*lanes*) take turns at the one table, so that
//! their cache misses overlap.
//!
//! Invariant: a phrase is counted before any child of it is, so its count is higher than the
//! child's, unless both have saturated at 255. The phrases above any count therefore include all
//! their prefixes.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::{CODES, Phrase};
use crate::codec::cpu;

/// How much of the input to learn from.
pub const SAMPLE_BYTES: u64 = 2 << 20;
/// The sample is taken in pieces of this size.
const SAMPLE_WINDOW: u64 = 4 << 10;

const SLOTS: usize = 1 << 20;
const LANES: usize = 8;
/// The most phrases in a dictionary. Some codes stay unused, so that the encoder's double-array
/// trie has spare slots and is quick to lay out.
const MAX_PHRASES: usize = CODES - CODES / 32;
/// The fewest visits for which a phrase is kept. A rarer one would save less than it costs to
/// store.
const MIN_VISITS: u16 = 3;
/// What one visit adds to an entry.
const VISIT: u16 = 1 << 8;

const MULTIPLIER: u32 = 0x9E37_79B1;
const INVERSE: u32 = 0x0E8B_2F51;
const _: () = assert!(MULTIPLIER.wrapping_mul(INVERSE) == 1);

/// The ranges of one file that belong to an evenly spaced sample of the whole input. The input has
/// `total` bytes, of which the file is the `len` bytes from offset `start`. The ranges are relative
/// to the file.
pub fn sample_ranges(total: u64, start: u64, len: u64) -> impl Iterator<Item = Range<u64>> {
    let (stride, window) = match total {
        // An input that fits is one window.
        ..=SAMPLE_BYTES => (total.max(1), total),
        _ => (total.div_ceil(SAMPLE_BYTES / SAMPLE_WINDOW), SAMPLE_WINDOW),
    };
    let within = move |offset: u64| offset.saturating_sub(start).min(len);
    (start / stride..start.saturating_add(len).min(total).div_ceil(stride))
        .map(move |i| within(i * stride)..within(i * stride + window))
        .filter(|part| !part.is_empty())
}

fn byte_hash(byte: u8) -> u32 {
    (u32::from(byte) + 1).wrapping_mul(0x6A09_E667) >> 11
}

fn child_slot(node: u32, byte: u8) -> usize {
    (node.wrapping_mul(MULTIPLIER) ^ byte_hash(byte)) as usize % SLOTS
}

fn parent_slot(slot: usize, byte: u8) -> usize {
    (slot as u32 ^ byte_hash(byte)).wrapping_mul(INVERSE) as usize % SLOTS
}

/// Learns the phrases of a new dictionary from `sample`, and returns them in the trie's preorder.
pub fn learn(sample: &[u8]) -> Vec<Phrase> {
    let mut table: Box<[u16; SLOTS]> = bytemuck::zeroed_box();
    cpu::tuned!(|| count_visits(&mut table, sample));
    let edges = choose(&table);
    in_order(edges, &mut table)
}

/// Parses `sample` with LZW, growing the trie in `table` and counting the visits to each node. The
/// first 256 nodes are the single bytes: their slots are reserved, and never count as a hit.
#[inline(always)]
fn count_visits(table: &mut [u16; SLOTS], sample: &[u8]) {
    table[..256].fill(u16::MAX);
    let len = sample.len() / LANES;
    let mut nodes = [0; LANES];
    for i in 0..len {
        for (lane, node) in nodes.iter_mut().enumerate() {
            let byte = sample[lane * len + i];
            let slot = child_slot(*node, byte);
            let entry = table[slot];
            let hit = (entry as u8 == byte) & (entry >= VISIT) & (slot >= 256);
            // A phrase that has been seen only once has no children, and may be replaced.
            let on_miss = select_unpredictable(entry < 2 * VISIT, VISIT | u16::from(byte), entry);
            let on_hit = entry.max(entry.wrapping_add(VISIT));
            table[slot] = select_unpredictable(hit, on_hit, on_miss);
            *node = select_unpredictable(hit, slot as u32, byte.into());
        }
    }
}

/// The most visited nodes, each as `parent << 32 | byte << 24 | slot`, in rising order.
fn choose(table: &[u16; SLOTS]) -> Vec<u64> {
    let mut common = Vec::with_capacity(4 * CODES);
    for (index, entries) in table.as_chunks::<32>().0.iter().enumerate().skip(256 / 32) {
        let mut marks = 0u32;
        (0..32).for_each(|i| marks |= u32::from(entries[i] >= MIN_VISITS * VISIT) << i);
        while marks != 0 {
            let i = marks.trailing_zeros() as usize;
            // Ties go to the lower slot, which makes the choice the same everywhere.
            let rarity = u64::from(!entries[i] >> 8);
            let slot = (32 * index + i) as u64;
            common.push(rarity << 32 | slot << 8 | u64::from(entries[i] as u8));
            marks &= marks - 1;
        }
    }
    if common.len() > MAX_PHRASES - 256 {
        common.select_nth_unstable(MAX_PHRASES - 256);
        common.truncate(MAX_PHRASES - 256);
    }
    for node in &mut common {
        let slot = (*node as u32 >> 8) as usize;
        let byte = *node as u8;
        *node = (parent_slot(slot, byte) as u64) << 32 | u64::from(byte) << 24 | slot as u64;
    }
    common.sort_unstable();
    common
}

/// Lists the phrases of the trie that `edges` describes, in preorder. `first_edge` is scratch
/// space, for the index in `edges` of each node's first child.
fn in_order(edges: Vec<u64>, first_edge: &mut [u16; SLOTS]) -> Vec<Phrase> {
    let parent = |edge: u64| (edge >> 32) as usize;
    for (index, &edge) in edges.iter().enumerate().rev() {
        first_edge[parent(edge)] = index as u16;
    }
    let mut phrases = Vec::with_capacity(256 + edges.len());
    let mut stack: Vec<(usize, Phrase)> =
        (0..=255).rev().map(|byte| (byte.into(), Phrase { len: 1, byte })).collect();
    while let Some((node, phrase)) = stack.pop() {
        phrases.push(phrase);
        let Some(len) = phrase.len.checked_add(1) else { continue };
        // For a leaf, `first_edge` holds garbage. That is harmless: no edge has a leaf as its
        // parent, so `children` comes out empty.
        let rest = edges.get(first_edge[node].into()..).unwrap_or_default();
        let children = &rest[..rest.iter().take_while(|&&edge| parent(edge) == node).count()];
        let child = |&edge: &u64| (edge as usize % SLOTS, Phrase { len, byte: (edge >> 24) as u8 });
        stack.extend(children.iter().rev().map(child));
    }
    phrases
}
