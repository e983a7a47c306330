//! Writes a Huffman stream 64 bytes at a time, with AVX-512. The output is identical to that of the
//! portable encoder in `encode`.
//!
//! The whole table of codes fits eight registers. Neighbouring codes are looked up together, and
//! concatenated in pairs three times over, which leaves the bit writer one value for every eight
//! codes. With `a = 0` and `b = 10`:
//!
//! ```text
//! symbols   a    b     a    a
//! 16 bits   0    01    0    0         first bit lowest
//! 32 bits   010        00
//! 64 bits   00010
//! ```
//!
//! Invariant: four codes always fit one write of the bit writer. Eight nearly always do; where they
//! do not, the chunk is written four codes at a time.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::code::Lengths;
use crate::codec::bits::{BitWriter, LSB, MAX_PUT};
use crate::codec::cpu;

/// A table entry has 16 bits, and is `length << LENGTH_SHIFT | code`.
const LENGTH_SHIFT: u32 = 12;
/// The codes of this many 64-byte chunks are joined before any is written, so that the vector loop
/// and the bit writer's loop do not wait for each other.
const BATCH: usize = 16;

/// The AVX-512 encoder. `new` makes one only if the CPU has the features that it needs.
pub struct Encoder {
    /// Two tables, indexed by symbol: the low byte of each entry, and the high byte.
    halves: [[u8; 256]; 2],
}

/// Joined codes, and their widths.
#[derive(Clone, Copy)]
struct Joined(__m512i, __m512i);

type LsbWriter<'a> = BitWriter<'a, LSB>;

impl Encoder {
    #[inline(always)]
    pub fn new(codes: &[u16; 256], lengths: &Lengths) -> Option<Encoder> {
        let is_usable = !cpu::is_portable_only()
            && is_x86_feature_detected!("avx512vbmi")
            && is_x86_feature_detected!("bmi2");
        if !is_usable {
            return None;
        }
        let mut halves = [[0; 256]; 2];
        for (byte, (code, len)) in codes.iter().zip(lengths.0).enumerate() {
            [halves[0][byte], halves[1][byte]] =
                (code | u16::from(len) << LENGTH_SHIFT).to_le_bytes();
        }
        Some(Encoder { halves })
    }

    /// Encodes the whole 64-byte chunks of `input`, and returns the bytes after them.
    #[allow(unsafe_code)]
    pub fn encode<'i, 'w>(&self, input: &'i [u8], out: LsbWriter<'w>) -> (&'i [u8], LsbWriter<'w>) {
        let (chunks, tail) = input.as_chunks();
        // SAFETY: `self` exists only if `new` has detected AVX-512 VBMI and BMI2.
        (tail, unsafe { self.encode_chunks(chunks, out) })
    }

    #[target_feature(enable = "avx512vbmi,bmi2")]
    fn encode_chunks<'w>(&self, chunks: &[[u8; 64]], mut writer: LsbWriter<'w>) -> LsbWriter<'w> {
        let mut queue = [[[0; 8]; 2]; 2 * BATCH];
        for batch in chunks.chunks(BATCH) {
            let len = self.join_batch(batch, &mut queue);
            // A local copy of the writer stays in registers.
            let mut local = writer;
            for [bits, widths] in &queue[..len] {
                bits.iter().zip(widths).for_each(|(&bits, &width)| local.put(bits, width as u32));
            }
            writer = local;
        }
        writer
    }

    /// Joins the codes of `chunks`, and puts the values and their widths in `queue`. Returns how
    /// many items of `queue` it has filled.
    #[inline]
    #[target_feature(enable = "avx512vbmi")]
    fn join_batch(&self, chunks: &[[u8; 64]], queue: &mut [[[u64; 8]; 2]; 2 * BATCH]) -> usize {
        let mut len = 0;
        let mut push = |Joined(bits, widths)| {
            queue[len] = cast([bits, widths]);
            len += 1;
        };
        let [low, high]: [[__m512i; 4]; 2] = cast(self.halves);
        // `unpacklo` takes the first eight bytes of each 128-bit lane, and `unpackhi` the last
        // eight. This permutation of the input makes both results come out in order.
        let dealt = _mm512_setr_epi64(0, 4, 1, 5, 2, 6, 3, 7);
        let evens = _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14);
        let odds = _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15);
        for &chunk in chunks {
            let bytes = _mm512_permutexvar_epi64(dealt, cast(chunk));
            let low = look_up(&low, bytes);
            let high = look_up(&high, bytes);
            let first = join_fours(_mm512_unpacklo_epi8(low, high));
            let second = join_fours(_mm512_unpackhi_epi8(low, high));

            let pick = |places| {
                let bits = _mm512_permutex2var_epi64(first.0, places, second.0);
                Joined(bits, _mm512_permutex2var_epi64(first.1, places, second.1))
            };
            let eights = join(pick(evens), pick(odds));
            if _mm512_cmpgt_epu64_mask(eights.1, _mm512_set1_epi64(MAX_PUT.into())) == 0 {
                push(eights);
            } else {
                push(first);
                push(second);
            }
        }
        len
    }
}

#[inline]
#[target_feature(enable = "avx512vbmi")]
fn look_up(table: &[__m512i; 4], bytes: __m512i) -> __m512i {
    let below_128 = _mm512_permutex2var_epi8(table[0], bytes, table[1]);
    let from_128 = _mm512_permutex2var_epi8(table[2], bytes, table[3]);
    _mm512_mask_blend_epi8(_mm512_movepi8_mask(bytes), below_128, from_128)
}

/// Joins the four entries in each 64-bit word.
#[inline]
#[target_feature(enable = "avx512vbmi")]
fn join_fours(entries: __m512i) -> Joined {
    let codes = _mm512_and_si512(entries, _mm512_set1_epi16((1 << LENGTH_SHIFT) - 1));
    let widths = _mm512_srli_epi16::<LENGTH_SHIFT>(entries);

    let low = |words| _mm512_and_si512(words, _mm512_set1_epi32(0xFFFF));
    let later = _mm512_sllv_epi32(_mm512_srli_epi32::<16>(codes), low(widths));
    let codes = _mm512_or_si512(low(codes), later);
    let widths = _mm512_madd_epi16(widths, _mm512_set1_epi16(1));

    let low = |words| _mm512_and_si512(words, _mm512_set1_epi64(0xFFFF_FFFF));
    let high = |words| _mm512_srli_epi64::<32>(words);
    join(Joined(low(codes), low(widths)), Joined(high(codes), high(widths)))
}

#[inline]
#[target_feature(enable = "avx512vbmi")]
fn join(earlier: Joined, later: Joined) -> Joined {
    let bits = _mm512_or_si512(earlier.0, _mm512_sllv_epi64(later.0, earlier.1));
    Joined(bits, _mm512_add_epi64(earlier.1, later.1))
}
