//! Writes a Huffman stream 16 bytes at a time, with NEON. It works as `avx512` does, but joins
//! codes only twice, which leaves the bit writer one value for every four.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::code::Lengths;
use crate::codec::bits::{BitWriter, LSB};
use crate::codec::cpu;

/// A table entry has 16 bits, and is `length << LENGTH_SHIFT | code`.
const LENGTH_SHIFT: i32 = 12;

type LsbWriter<'a> = BitWriter<'a, LSB>;

/// The NEON encoder. `new` makes one only if the CPU has NEON.
pub struct Encoder {
    /// Two tables, indexed by symbol: the low byte of each entry, and the high byte.
    halves: [[u8; 256]; 2],
}

impl Encoder {
    pub fn new(codes: &[u16; 256], lengths: &Lengths) -> Option<Encoder> {
        let entry =
            |byte: usize| (codes[byte] | u16::from(lengths.0[byte]) << LENGTH_SHIFT).to_le_bytes();
        let is_usable = !cpu::is_portable_only()
            && cfg!(target_endian = "little")
            && std::arch::is_aarch64_feature_detected!("neon");
        is_usable.then(|| Encoder {
            halves: [0, 1].map(|half| std::array::from_fn(|byte| entry(byte)[half])),
        })
    }

    /// Encodes the whole 16-byte chunks of `input`, and returns the bytes after them.
    #[allow(unsafe_code)]
    pub fn encode<'i, 'w>(&self, input: &'i [u8], out: LsbWriter<'w>) -> (&'i [u8], LsbWriter<'w>) {
        let (chunks, tail) = input.as_chunks();
        // SAFETY: `self` exists only if `new` has detected NEON.
        (tail, unsafe { self.encode_chunks(chunks, out) })
    }

    #[target_feature(enable = "neon")]
    fn encode_chunks<'w>(&self, chunks: &[[u8; 16]], mut writer: LsbWriter<'w>) -> LsbWriter<'w> {
        let [low, high]: [[uint8x16x4_t; 4]; 2] = cast(self.halves);
        for &chunk in chunks {
            let low = look_up(&low, cast(chunk));
            let high = look_up(&high, cast(chunk));
            for entries in [vzip1q_u8(low, high), vzip2q_u8(low, high)] {
                let (bits, widths) = join_fours(cast(entries));
                writer.put(bits[0], widths[0] as u32);
                writer.put(bits[1], widths[1] as u32);
            }
        }
        writer
    }
}

/// Looks up 16 bytes in a table of 256. One instruction covers a quarter of the table, and leaves
/// the result unchanged for a byte whose index is outside that quarter.
#[inline]
#[target_feature(enable = "neon")]
fn look_up(quarters: &[uint8x16x4_t; 4], bytes: uint8x16_t) -> uint8x16_t {
    let mut found = vqtbl4q_u8(quarters[0], bytes);
    for quarter in 1..4 {
        found = vqtbx4q_u8(
            found,
            quarters[usize::from(quarter)],
            vsubq_u8(bytes, vdupq_n_u8(64 * quarter)),
        );
    }
    found
}

/// Concatenates the codes in each group of four entries. Returns the two values, and their widths.
#[inline]
#[target_feature(enable = "neon")]
fn join_fours(entries: uint16x8_t) -> ([u64; 2], [u64; 2]) {
    let codes: uint32x4_t = cast(vandq_u16(entries, vdupq_n_u16((1 << LENGTH_SHIFT) - 1)));
    let widths = vshrq_n_u16::<LENGTH_SHIFT>(entries);
    let low = |words| vandq_u32(words, vdupq_n_u32(0xFFFF));
    let codes: uint64x2_t =
        cast(vorrq_u32(low(codes), vshlq_u32(vshrq_n_u32::<16>(codes), cast(low(cast(widths))))));
    let widths = vpaddlq_u16(widths);
    let low = |words| vandq_u64(words, vdupq_n_u64(0xFFFF_FFFF));
    let codes = vorrq_u64(low(codes), vshlq_u64(vshrq_n_u64::<32>(codes), cast(low(cast(widths)))));
    (cast(codes), cast(vpaddlq_u32(widths)))
}
