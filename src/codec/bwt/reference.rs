//! A decoder that follows `docs/format.md` line by line, and shares no code with the fast one.

use std::collections::HashMap;

use crate::codec::bytes::Fields;
use crate::codec::huffman::take_column;
use crate::codec::testing::SlowBits;

type Scores = [f32; 16];

pub fn decode(stream: &[u8]) -> Vec<u8> {
    let mut fields = Fields(stream);
    let mut out = Vec::new();
    while !fields.0.is_empty() {
        out.extend(block(&mut fields));
    }
    out
}

fn block(fields: &mut Fields<'_>) -> Vec<u8> {
    let len: usize = fields.varint().unwrap();
    let list = take_column(fields, usize::MAX).unwrap();
    let mut list = Fields(&list);
    let mut repeats = Vec::new();
    while !list.0.is_empty() {
        let [gap, extra, distance]: [usize; 3] = [(); 3].map(|()| list.varint().unwrap());
        repeats.push((gap, 32 + extra, distance));
    }
    let rest_len = len - repeats.iter().map(|repeat| repeat.1).sum::<usize>();
    let rest = match fields.byte().unwrap() {
        0 => fields.take(rest_len).unwrap().to_vec(),
        _ => sorted_rest(fields, rest_len),
    };
    let mut rest = rest.into_iter();
    let mut out = Vec::new();
    for (gap, len, distance) in repeats {
        out.extend(rest.by_ref().take(gap));
        (0..len).for_each(|_| out.push(out[out.len() - distance]));
    }
    out.extend(rest);
    out
}

fn sorted_rest(fields: &mut Fields<'_>, len: usize) -> Vec<u8> {
    let spacing = (14..).map(|power| 1 << power).find(|spacing| 64 * spacing >= len).unwrap();
    let row = |[low, middle, high]: [u8; 3]| u32::from_le_bytes([low, middle, high, 0]) as usize;
    let starts = Vec::from_iter((0..len.div_ceil(spacing)).map(|_| row(fields.array().unwrap())));
    let mut last: Vec<Option<u8>> = Vec::new();
    while last.len() < len {
        last.extend(lane(fields).into_iter().map(Some));
    }
    last.insert(starts[0], None);
    let mut next = Vec::from_iter(0..=len);
    next.sort_by_key(|&row| last[row]);
    let mut row = starts[0];
    let byte_at = |place: usize| {
        assert!(!place.is_multiple_of(spacing) || row == starts[place / spacing]);
        row = next[row];
        last[row].unwrap()
    };
    (0..len).map(byte_at).collect()
}

struct RangeDecoder<'a> {
    words: std::slice::Chunks<'a, u8>,
    offset: u64,
    range: u64,
}

impl RangeDecoder<'_> {
    fn take_word(&mut self) {
        let word = self.words.next().unwrap_or(&[0, 0]);
        self.offset = self.offset * 65536 + u64::from(word[0]) * 256 + u64::from(word[1]);
    }

    /// Decodes a symbol. Returns it, and the error of each score.
    fn symbol(&mut self, scores: Scores) -> (usize, Scores) {
        let powers = scores.map(|score| {
            let score = (score + 639.0).clamp(609.0, 669.0) - 639.0;
            (1.0 + (score - score.floor())) * 2f32.powi(score.floor() as i32)
        });
        let mut sums = powers;
        for half in [8, 4, 2, 1] {
            (0..half).for_each(|k| sums[k] += sums[k + half]);
        }
        let shares = powers.map(|power| power * (32751.0 / sums[0]));
        let unit = self.range / 32768;
        let mut symbol = 0;
        let width = |symbol: usize| unit * (shares[symbol] as u64 + 1);
        while self.offset >= width(symbol) {
            self.offset -= width(symbol);
            symbol += 1;
        }
        self.range = width(symbol);
        if self.range < 1 << 32 {
            self.range *= 65536;
            self.take_word();
        }
        (symbol, std::array::from_fn(|k| if k == symbol { 32751.0 } else { 0.0 } - shares[k]))
    }
}

/// The rows of scores, keyed by their table's letter and their context.
#[derive(Default)]
struct Tables(HashMap<(char, [i32; 3]), Scores>);

impl Tables {
    fn row(&mut self, key: (char, [i32; 3])) -> &mut Scores {
        let slope = if key.0 == 'E' { -0.625 } else { 0.0 };
        self.0.entry(key).or_insert(std::array::from_fn(|k| k as f32 * slope))
    }

    fn code(
        &mut self,
        decoder: &mut RangeDecoder<'_>,
        keys: &[(char, [i32; 3])],
        more: Scores,
        rate: f32,
    ) -> (usize, Scores) {
        let rows = Vec::from_iter(keys.iter().map(|&key| *self.row(key)));
        let score = |k: usize| rows.iter().fold(0.0, |sum, row| sum + row[k]) + more[k];
        let (symbol, errors) = decoder.symbol(std::array::from_fn(score));
        for &key in keys {
            (0..16).for_each(|k| self.row(key)[k] += errors[k] * rate);
        }
        (symbol, errors)
    }
}

#[derive(Clone, Copy)]
struct Listed {
    byte: i32,
    fast: i32,
    slow: i32,
}

fn lane(fields: &mut Fields<'_>) -> Vec<u8> {
    const RANK_LEVELS: [i32; 16] = [15, 0, 3, 5, 6, 7, 8, 9, 10, 11, 11, 12, 12, 13, 13, 13];
    const EXTRA_BITS: [u32; 16] = [0, 0, 0, 0, 1, 1, 2, 2, 3, 4, 5, 6, 8, 10, 13, 24];
    let rank_group = |rank: i32| [3, 0, 1, 2, 2, 2].get(rank as usize).copied().unwrap_or(3);
    let class_group = |class: i32| [0, 1, 2, 2].get(class as usize).copied().unwrap_or(3);
    let approach = |mean: &mut i32, level: i32, speed: i32| {
        *mean += (256 * level + 128 - *mean).div_euclid(speed);
    };
    let rate = 2f32.powi(-20);

    let len: usize = fields.varint().unwrap();
    let words = fields.counted().unwrap().chunks(2);
    let mut decoder = RangeDecoder { words, offset: 0, range: 1 << 48 };
    (0..3).for_each(|_| decoder.take_word());
    let mut extra_bits = SlowBits(fields.counted().unwrap(), 0);

    let mut tables = Tables::default();
    let mut list = Vec::from_iter((0..16).map(|byte| Listed { byte, fast: 0, slow: 0 }));
    let weights = |weight: f32| std::array::from_fn(|k| if k == 0 { 0.0 } else { weight });
    let [mut fast_weights, mut slow_weights]: [Scores; 2] = [1.0 / 64.0, 1.0 / 128.0].map(weights);
    let [mut rank_1, mut rank_2, mut class_1, mut class_2, mut fast_mean, mut slow_mean] = [0; 6];
    let mut usual = [0; 256];
    let mut out = Vec::new();
    for number in 1.. {
        if out.len() >= len {
            break;
        }
        let keys = [
            ('A', [rank_1, rank_group(rank_2), class_group(class_1)]),
            ('B', [list[0].byte, 0, 0]),
            ('C', [fast_mean / 256, slow_mean / 256, 0]),
        ];
        let heat = |k: usize| {
            list[k].fast as f32 * fast_weights[k] + list[k].slow as f32 * slow_weights[k]
        };
        let (rank, errors) = tables.code(&mut decoder, &keys, std::array::from_fn(heat), rate);
        for k in 0..16 {
            fast_weights[k] += errors[k] * 2f32.powi(-34) * list[k].fast as f32;
            slow_weights[k] += errors[k] * 2f32.powi(-34) * list[k].slow as f32;
        }
        let mut run = list.remove(if rank == 0 { 15 } else { rank });
        if rank == 0 {
            let mut nibble = |context| {
                tables.code(&mut decoder, &[('N', [context, 0, 0])], [0.0; 16], 4.0 * rate).0
            };
            let high = nibble(16) as i32;
            run = Listed { byte: 16 * high + nibble(high) as i32, fast: 0, slow: 0 };
        }
        let keys = [
            ('D', [(run.fast / 8).min(15), usual[run.byte as usize] / 256, 0]),
            ('E', [class_group(class_1), class_group(class_2), rank as i32]),
            ('F', [run.byte, 0, 0]),
        ];
        let (class, _) = tables.code(&mut decoder, &keys, [0.0; 16], rate);
        let least = 1 + EXTRA_BITS[..class].iter().map(|bits| 1 << bits).sum::<usize>();
        out.extend(vec![run.byte as u8; least + extra_bits.take(EXTRA_BITS[class])]);

        run.fast = run.fast / 2 + 48 + 5 * class as i32;
        run.slow = (run.slow + 1 + (255 - run.slow).pow(3) / (1 << 18)).min(255);
        list.insert(0, run);
        for listed in &mut list {
            listed.fast = (listed.fast - 2).max(0);
            listed.slow = (listed.slow - i32::from(number % 4 == 0)).max(0);
        }
        approach(&mut fast_mean, RANK_LEVELS[rank], 8);
        approach(&mut slow_mean, RANK_LEVELS[rank], 32);
        approach(&mut usual[run.byte as usize], (2 * class as i32).min(15), 8);
        [rank_2, rank_1] = [rank_1, rank as i32];
        [class_2, class_1] = [class_1, class as i32];
    }
    out
}
