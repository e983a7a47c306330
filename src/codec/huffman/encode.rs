//! Writes one Huffman stream, five codes between flushes.

use super::code::{Codeword, Lengths};
use super::streams::CODES_PER_WORD;
use crate::codec::bits::{BitWriter, LSB};
use crate::codec::cpu;

/// AVX-512 takes 64 bytes at a time, and has a queue to set up first.
#[cfg(target_arch = "x86_64")]
const MIN_WIDE_INPUT: usize = 128;

pub struct Encoder {
    /// Both are whole words, so that one instruction can load and use each.
    codes: [u64; 256],
    lengths: [u32; 256],
    #[cfg(target_arch = "x86_64")]
    wide: Option<super::avx512::Encoder>,
}

impl Encoder {
    #[inline(always)]
    pub fn new(lengths: &Lengths) -> Encoder {
        let mut codes = [0; 256];
        for code in lengths.codes(&mut [Codeword::default(); 256]) {
            codes[usize::from(code.byte)] = code.bits;
        }
        Encoder {
            codes: codes.map(u64::from),
            lengths: lengths.0.map(u32::from),
            #[cfg(target_arch = "x86_64")]
            wide: super::avx512::Encoder::new(&codes, lengths),
        }
    }

    /// Writes the code of each byte of `input`, and gives the writer back.
    pub fn encode<'w>(&self, input: &[u8], writer: BitWriter<'w, LSB>) -> BitWriter<'w, LSB> {
        #[cfg(target_arch = "x86_64")]
        let (input, writer) = match &self.wide {
            Some(wide) if input.len() >= MIN_WIDE_INPUT => wide.encode(input, writer),
            _ => (input, writer),
        };
        cpu::tuned!(|| self.finish(input, writer))
    }

    #[inline(always)]
    fn finish<'w>(&self, input: &[u8], mut writer: BitWriter<'w, LSB>) -> BitWriter<'w, LSB> {
        let mut put = |group: &[u8]| {
            for byte in group.iter().map(|&byte| usize::from(byte)) {
                writer.push(self.codes[byte], self.lengths[byte]);
            }
            writer.flush();
        };
        let (pairs, tail) = input.as_chunks::<{ 2 * CODES_PER_WORD }>();
        for pair in pairs {
            put(&pair[..CODES_PER_WORD]);
            put(&pair[CODES_PER_WORD..]);
        }
        tail.chunks(CODES_PER_WORD).for_each(put);
        writer
    }
}
