//! Writes one Huffman stream, five codes between flushes.

#[cfg(target_arch = "x86_64")]
use super::avx512 as wide;
use super::code::{Codeword, Lengths};
#[cfg(target_arch = "aarch64")]
use super::neon as wide;
use super::streams::CODES_PER_WORD;
use crate::codec::bits::{BitWriter, LSB};
use crate::codec::cpu;

/// The shortest input for which a SIMD encoder is used. It works on whole chunks, and has its
/// tables to load first.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
const MIN_WIDE_INPUT: usize = 128;

pub struct Encoder {
    /// Each byte's codeword. This table and `lengths` hold whole words, so that one instruction can
    /// both load an entry and use it.
    codes: [u64; 256],
    lengths: [u32; 256],
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    wide: Option<wide::Encoder>,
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
            #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
            wide: wide::Encoder::new(&codes, lengths),
        }
    }

    /// Writes the code of each byte of `input`, and gives the writer back.
    pub fn encode<'w>(&self, input: &[u8], writer: BitWriter<'w, LSB>) -> BitWriter<'w, LSB> {
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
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
