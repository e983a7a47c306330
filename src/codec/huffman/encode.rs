//! Writes one Huffman stream, five codes at a time.
//!
//! An entry has a code in its top bits and the code's length in its low ones, so that one load
//! serves both to make room for the code and to put it there. With `a = 0` and `b = 10`:
//!
//! ```text
//! entry of b   01.....2        b, then a   001.....        shifted down   .....001
//! entry of a   0......1
//! ```
//!
//! Invariant: five codes never reach down to the lengths, which are shifted out at the end.

use super::CODES_PER_WORD;
use super::code::Lengths;
use crate::codec::bits::{BitWriter, Carry, LSB};
use crate::codec::cpu;

pub struct Encoder {
    entries: [u64; 256],
    #[cfg(target_arch = "x86_64")]
    wide: Option<super::avx512::Encoder>,
}

impl Encoder {
    #[inline(always)]
    pub fn new(lengths: &Lengths) -> Encoder {
        let (codes, mut entries) = (lengths.codes(), [0; 256]);
        for ((entry, code), len) in entries.iter_mut().zip(codes).zip(lengths.0) {
            *entry = u64::from(code).rotate_right(len.into()) & !0xFFFF | u64::from(len);
        }
        Encoder {
            entries,
            #[cfg(target_arch = "x86_64")]
            wide: super::avx512::Encoder::new(&codes, lengths),
        }
    }

    /// Returns the number of bytes written.
    pub fn encode(&self, input: &[u8], out: &mut [u8]) -> usize {
        let writer = BitWriter::<LSB>::new(out, Carry::default());
        #[cfg(target_arch = "x86_64")]
        let (input, writer) = match &self.wide {
            Some(wide) => wide.encode(input, writer),
            None => (input, writer),
        };
        cpu::tuned(
            #[inline(always)]
            || self.finish(input, writer),
        )
    }

    #[inline(always)]
    fn finish(&self, input: &[u8], mut writer: BitWriter<'_, LSB>) -> usize {
        let mut put = |group: &[u8]| {
            let (mut bits, mut width) = (0u64, 0);
            for entry in group.iter().map(|&byte| self.entries[usize::from(byte)]) {
                bits = bits.wrapping_shr(entry as u32) | entry;
                width += entry as u32;
            }
            writer.put(bits.wrapping_shr(width.wrapping_neg()), width);
        };
        let (pairs, tail) = input.as_chunks::<{ 2 * CODES_PER_WORD }>();
        for pair in pairs {
            put(&pair[..CODES_PER_WORD]);
            put(&pair[CODES_PER_WORD..]);
        }
        tail.chunks(CODES_PER_WORD).for_each(put);
        writer.finish()
    }
}
