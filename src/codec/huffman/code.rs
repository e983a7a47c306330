//! A canonical Huffman code: its lengths, how they are stored, and the codes that follow from them.

use super::lengths::{self, Counts, MAX_BITS, WHOLE};
use crate::codec::bytes::Fields;
use crate::codec::{Buffer, DecodeError};

/// In the stored code lengths, the nibbles 12 to 15 stand for *gaps*: runs of this many bytes that
/// have no code.
const GAPS: [usize; 4] = [2, 4, 8, 32];

/// What each nibble stands for: a code length, its share of the Kraft sum (see [`WHOLE`]), and how
/// many byte values it covers.
static NIBBLES: [(u8, u16, u8); 16] = {
    let mut table = [(0, 0, 1); 16];
    let mut nibble = 1;
    while nibble < 16 {
        table[nibble as usize] = match nibble {
            ..=MAX_BITS => (nibble, (WHOLE >> nibble) as u16, 1),
            _ => (0, 0, GAPS[(nibble - MAX_BITS - 1) as usize] as u8),
        };
        nibble += 1;
    }
    table
};

/// The length of each byte's code, or 0 if it has none. The code is always complete: its Kraft sum
/// is exactly 1.
pub struct Lengths(pub [u8; 256]);

/// One byte's code.
#[derive(Clone, Copy, Default)]
pub struct Codeword {
    pub byte: u8,
    pub len: u8,
    /// The codeword, with its first bit lowest.
    pub bits: u16,
}

/// The bit reversal of each number of [`MAX_BITS`] bits.
static REVERSED: [u16; WHOLE as usize] = {
    let mut table = [0; WHOLE as usize];
    let mut index = 0;
    while index < table.len() {
        table[index] = (index as u16).reverse_bits() >> (16 - MAX_BITS);
        index += 1;
    }
    table
};

impl Lengths {
    /// Builds a code for `counts`, in which at least two bytes must occur. It is Huffman's optimal
    /// code, unless that has to be limited to [`MAX_BITS`].
    #[inline(always)]
    pub fn for_counts(counts: &Counts) -> Lengths {
        Lengths(lengths::choose(counts))
    }

    /// The number of bits that bytes with these counts take.
    #[inline(always)]
    pub fn cost(&self, counts: &Counts) -> usize {
        self.0.iter().zip(counts).map(|(&len, &count)| u32::from(len) * count).sum::<u32>() as usize
    }

    /// The codes in their canonical order: shorter ones first, then lower bytes.
    #[inline(always)]
    pub fn codes<'a>(&self, room: &'a mut [Codeword; 256]) -> &'a [Codeword] {
        let mut used = [0u8; 256];
        let mut count = 0;
        for (byte, &len) in self.0.iter().enumerate() {
            used[count % 256] = byte as u8;
            count += usize::from(len > 0);
        }
        // A counting sort by length.
        let mut next = [0; 16];
        for &byte in &used[..count] {
            next[usize::from(self.0[usize::from(byte)] + 1) % 16] += 1;
        }
        for len in 1..next.len() {
            next[len] += next[len - 1];
        }
        for &byte in &used[..count] {
            let len = self.0[usize::from(byte)];
            let place = &mut next[usize::from(len) % 16];
            room[*place % 256] = Codeword { byte, len, bits: 0 };
            *place += 1;
        }
        // A canonical codeword, left-aligned in `MAX_BITS` bits, is the sum of the shares of the
        // codes before it. The stream needs it reversed.
        let mut shares = 0;
        for code in &mut room[..count] {
            code.bits = REVERSED[(shares % WHOLE) as usize];
            shares += WHOLE >> code.len;
        }
        &room[..count]
    }

    /// Writes a nibble for each byte or gap, up to the last byte that has a code.
    pub fn write(&self, out: &mut Buffer) {
        let mut nibbles = [[0; 2]; 128];
        let mut count = 0;
        let mut push = |nibble: u8| {
            nibbles.as_flattened_mut()[count] = nibble;
            count += 1;
        };
        let end = self.0.iter().rposition(|&len| len > 0).map_or(0, |last| last + 1);
        let mut rest = &self.0[..end];
        while let Some(&len) = rest.first() {
            // A lone unused byte is no gap: its length of 0 is written like any other.
            if len | rest.get(1).unwrap_or(&1) != 0 {
                push(len);
                rest = &rest[1..];
                continue;
            }
            let unused = rest.iter().take_while(|&&len| len == 0).count();
            let gap = GAPS.iter().rposition(|&gap| gap <= unused).unwrap_or(0);
            push(MAX_BITS + 1 + gap as u8);
            rest = &rest[GAPS[gap]..];
        }
        out.extend(&nibbles.map(|[low, high]| low | high << 4)[..count.div_ceil(2)]);
    }

    /// Reads nibbles until the code is complete.
    pub fn read(fields: &mut Fields<'_>) -> Result<Lengths, DecodeError> {
        let mut lengths = [0; 256];
        let mut byte = 0;
        let mut shares = 0;
        while shares < WHOLE && byte < 256 {
            let pair = fields.byte()?;
            for nibble in [pair & 15, pair >> 4] {
                if shares < WHOLE && byte < 256 {
                    let (len, share, covered) = NIBBLES[usize::from(nibble)];
                    lengths[byte] = len;
                    shares += u32::from(share);
                    byte += usize::from(covered);
                }
            }
        }
        if shares == WHOLE { Ok(Lengths(lengths)) } else { Err(DecodeError::BadCodeLengths) }
    }
}
