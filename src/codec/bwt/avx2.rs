//! The arithmetic of `vector.rs` in AVX2. No function here touches memory through a pointer.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::ops::{Add, Mul, Sub};

use bytemuck::cast;

use super::range::Ends;
use super::vector::{Bytes, Instructions, Row, SYMBOLS};
use super::vector::{LEAST_BIASED, MOST_BIASED, POWER_BIAS, POWER_SHIFT};
use crate::codec::cpu;

/// Proof that the CPU has AVX2: only [`Avx2::detect`] makes one. The `SAFETY` comments in this file
/// all rest on that check.
#[derive(Clone, Copy)]
pub struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<Avx2> {
        cpu::has_avx2().then_some(Avx2(()))
    }

    /// Like [`cpu::tuned()`], but without a portable copy of `kernel`, which could never run.
    #[inline(always)]
    pub fn run(self, kernel: impl FnOnce()) {
        // SAFETY: `detect` has found every feature that `with_v3` enables.
        unsafe { cpu::with_v3(kernel) }
    }
}

/// Sixteen floats in two registers: the first eight, and the last eight. Making one takes an
/// [`Avx2`].
#[derive(Clone, Copy)]
pub struct Floats(__m256, __m256);

/// For each position in a list, the shuffle that overwrites the byte there by moving all earlier
/// bytes up by one. It is the first half of a move-to-front.
static MOVES: [Bytes; SYMBOLS] = {
    let mut moves = [[0; SYMBOLS]; SYMBOLS];
    let mut index = 0;
    while index < SYMBOLS * SYMBOLS {
        let place = index / SYMBOLS;
        let to = index % SYMBOLS;
        moves[place][to] = if to > place { to } else { to.saturating_sub(1) } as u8;
        index += 1;
    }
    moves
};

macro_rules! elementwise {
    ($($trait:ident $method:ident $instruction:ident),*) => {$(
        impl $trait for Floats {
            type Output = Floats;

            #[inline(always)]
            fn $method(self, other: Floats) -> Floats {
                // SAFETY: `self` came from an `Avx2`, so the CPU has the instruction.
                unsafe { Floats($instruction(self.0, other.0), $instruction(self.1, other.1)) }
            }
        }
    )*};
}
elementwise!(Add add _mm256_add_ps, Sub sub _mm256_sub_ps, Mul mul _mm256_mul_ps);

impl Mul<f32> for Floats {
    type Output = Floats;

    #[inline(always)]
    fn mul(self, factor: f32) -> Floats {
        let factors = cast([factor; 8]);
        self * Floats(factors, factors)
    }
}

impl From<Floats> for Row {
    #[inline(always)]
    fn from(floats: Floats) -> Row {
        cast([floats.0, floats.1])
    }
}

impl Avx2 {
    #[inline(always)]
    fn eight_powers(self, scores: __m256) -> __m256 {
        // SAFETY: `self` shows that the CPU has AVX2.
        unsafe {
            let biased = _mm256_castps_si256(_mm256_add_ps(scores, _mm256_set1_ps(POWER_BIAS)));
            let biased = _mm256_max_epi32(biased, _mm256_set1_epi32(LEAST_BIASED));
            let biased = _mm256_min_epi32(biased, _mm256_set1_epi32(MOST_BIASED));
            _mm256_castsi256_ps(_mm256_slli_epi32::<POWER_SHIFT>(biased))
        }
    }
}

impl Instructions for Avx2 {
    type Floats = Floats;

    #[inline(always)]
    fn load(self, row: &Row) -> Floats {
        let [low, high] = *bytemuck::cast_ref::<Row, [__m256; 2]>(row);
        Floats(low, high)
    }

    #[inline(always)]
    fn to_floats(self, bytes: &Bytes) -> Floats {
        let [low, high]: [i64; 2] = cast(*bytes);
        // SAFETY: `self` shows that the CPU has AVX2.
        unsafe {
            Floats(
                _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(low))),
                _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(high))),
            )
        }
    }

    #[inline(always)]
    fn powers(self, scores: Floats) -> Floats {
        Floats(self.eight_powers(scores.0), self.eight_powers(scores.1))
    }

    #[inline(always)]
    fn sum(self, Floats(low, high): Floats) -> f32 {
        // SAFETY: `self` shows that the CPU has AVX2.
        unsafe {
            let eight = _mm256_add_ps(low, high);
            let four = _mm_add_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps::<1>(eight));
            let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
            _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)))
        }
    }

    #[inline(always)]
    fn ends(self, Floats(low, high): Floats) -> Ends {
        let one_each: [u16; SYMBOLS] =
            const { [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16] };
        // SAFETY: `self` shows that the CPU has AVX2.
        unsafe {
            // Packing leaves the four quarters in the order 0, 2, 1, 3.
            let shares = _mm256_packs_epi32(_mm256_cvttps_epi32(low), _mm256_cvttps_epi32(high));
            let ends = _mm256_permute4x64_epi64::<0b11_01_10_00>(shares);
            let ends = _mm256_add_epi16(ends, _mm256_slli_epi64::<16>(ends));
            let ends = _mm256_add_epi16(ends, _mm256_slli_epi64::<32>(ends));
            let ends_of_quarters = _mm256_shufflehi_epi16::<0xFF>(_mm256_slli_si256::<8>(ends));
            let ends = _mm256_add_epi16(ends, ends_of_quarters);
            let ends_of_halves = _mm256_shuffle_epi8(ends, _mm256_set1_epi16(0x0F0E));
            let first_half = _mm256_permute2x128_si256::<0x08>(ends_of_halves, ends_of_halves);
            Ends::new(cast(_mm256_add_epi16(_mm256_add_epi16(ends, cast(one_each)), first_half)))
        }
    }

    #[inline(always)]
    fn count_ended(self, ends: &Ends, point: u16) -> usize {
        // SAFETY: `self` shows that the CPU has AVX2.
        let is_later = unsafe {
            let points = _mm256_set1_epi16(point as i16);
            _mm256_movemask_epi8(_mm256_cmpgt_epi16(cast(*ends.all()), points))
        };
        is_later.trailing_zeros() as usize / 2
    }

    #[inline(always)]
    fn position(self, bytes: &Bytes, byte: u8) -> usize {
        // SAFETY: `self` shows that the CPU has AVX2.
        let is_equal =
            unsafe { _mm_movemask_epi8(_mm_cmpeq_epi8(cast(*bytes), _mm_set1_epi8(byte as i8))) };
        (is_equal as u16).trailing_zeros() as usize
    }

    #[inline(always)]
    fn move_to_front(self, bytes: &mut Bytes, place: usize, front: u8, decay: u8) {
        // SAFETY: `self` shows that the CPU has AVX2.
        *bytes = unsafe {
            let moved = _mm_shuffle_epi8(cast(*bytes), cast(MOVES[place]));
            let moved = _mm_insert_epi8::<0>(moved, front.into());
            cast(_mm_subs_epu8(moved, _mm_set1_epi8(decay as i8)))
        };
    }
}
