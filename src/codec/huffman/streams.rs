//! Bytes are coded as four bit streams, one for each quarter of them, so that a decoder can follow
//! four chains of look-ups at once.

use super::lengths::Counts;

pub const STREAMS: usize = 4;
/// This many codes always fit the 56 bits of one refill.
pub const CODES_PER_WORD: usize = 5;

/// The offset at which the quarter for `stream` begins, in an input of `len` bytes.
#[inline(always)]
pub fn quarter_start(len: usize, stream: usize) -> usize {
    (len.div_ceil(STREAMS) * stream).min(len)
}

/// The part of `bytes` that `stream` holds.
#[inline(always)]
pub fn quarter(bytes: &[u8], stream: usize) -> &[u8] {
    &bytes[quarter_start(bytes.len(), stream)..quarter_start(bytes.len(), stream + 1)]
}

/// Counts the bytes of each quarter into its own table of `counts`. The tables are passed in and
/// not returned, since copying 4 KiB on the stack can take as long as the counting.
///
/// The loop alternates between the quarters. Otherwise, in a run of one byte, each increment would
/// wait for the one before it.
#[inline(always)]
pub fn count_quarters(bytes: &[u8], counts: &mut [Counts; STREAMS]) {
    let quarters: [&[u8]; STREAMS] = std::array::from_fn(|stream| quarter(bytes, stream));

    let words = quarters[STREAMS - 1].len() / 4;
    let [a, b, c, d] = quarters.map(|quarter| &quarter.as_chunks::<4>().0[..words]);
    for (((a, b), c), d) in a.iter().zip(b).zip(c).zip(d) {
        for i in 0..4 {
            for (counts, word) in counts.iter_mut().zip([a, b, c, d]) {
                counts[usize::from(word[i])] += 1;
            }
        }
    }
    for (counts, quarter) in counts.iter_mut().zip(quarters) {
        quarter[4 * words..].iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    }
}

/// The counts of all four quarters together.
#[inline(always)]
pub fn total([a, b, c, d]: &[Counts; STREAMS]) -> Counts {
    let mut total = [0; 256];
    for (byte, total) in total.iter_mut().enumerate() {
        *total = a[byte] + b[byte] + c[byte] + d[byte];
    }
    total
}
