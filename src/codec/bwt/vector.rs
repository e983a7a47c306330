//! Arithmetic on sixteen numbers at once, which is all that the model does.
//!
//! The results are part of the format, so every implementation must give the same bits. Only
//! addition, subtraction, multiplication and division are used, which IEEE 754 defines exactly, and
//! sums are taken in a fixed order. Rust never fuses or reorders them.

use std::array::from_fn;
use std::ops::{Add, Mul, Sub};

use super::range::{Ends, TOTAL};

/// Every choice that is coded is one of this many symbols.
pub const SYMBOLS: usize = 16;

/// A number for each symbol, in one cache line.
#[derive(Clone, Copy, bytemuck::Zeroable, bytemuck::Pod)]
#[repr(C, align(64))]
pub struct Row(pub [f32; SYMBOLS]);

/// A byte for each symbol.
pub type Bytes = [u8; SYMBOLS];

/// The bias for a fast approximation of 2^score. Adding it to a score rounds that to 14 binary
/// places, and leaves the score + 127, in fixed point, in the low 23 bits of the sum. Shifted up by
/// [`POWER_SHIFT`], those bits are the exponent and mantissa of a float near 2^score.
pub const POWER_BIAS: f32 = 512.0 + 127.0;
pub const POWER_SHIFT: i32 = 9;
/// The bit patterns of the least and the greatest biased score: scores are clamped to ±30.
pub const LEAST_BIASED: i32 = (POWER_BIAS - 30.0).to_bits() as i32;
pub const MOST_BIASED: i32 = (POWER_BIAS + 30.0).to_bits() as i32;
/// The total that is divided among the symbols in proportion to their probabilities. Each symbol
/// then gets 1 more, so that none has a share of 0, and the sum still fits an `i16`.
pub const SHARES: f32 = (TOTAL - 1 - SYMBOLS as u32) as f32;

/// The model's arithmetic in one instruction set. Holding a value of the type proves that the CPU
/// has that instruction set.
pub trait Instructions: Copy {
    type Floats: Copy
        + Add<Output = Self::Floats>
        + Sub<Output = Self::Floats>
        + Mul<Output = Self::Floats>
        + Mul<f32, Output = Self::Floats>
        + Into<Row>;

    fn load(self, row: &Row) -> Self::Floats;

    fn to_floats(self, bytes: &Bytes) -> Self::Floats;

    /// Approximates 2^score for each score.
    fn powers(self, scores: Self::Floats) -> Self::Floats;

    /// Sums the sixteen floats in the order that the format fixes: pairs that are 8 apart, then 4,
    /// 2 and 1 apart.
    fn sum(self, floats: Self::Floats) -> f32;

    /// Rounds each share down, adds 1 to it, and returns the cumulative sums.
    fn ends(self, shares: Self::Floats) -> Ends;

    /// The number of shares that end at or before `point`, which is below [`TOTAL`].
    fn count_ended(self, ends: &Ends, point: u16) -> usize;

    /// The index of the first `byte` in `bytes`, or [`SYMBOLS`] if there is none.
    fn position(self, bytes: &Bytes, byte: u8) -> usize;

    /// Removes the byte at `place`, and puts `front` before the rest. Then subtracts `decay` from
    /// each, stopping at 0.
    fn move_to_front(self, bytes: &mut Bytes, place: usize, front: u8, decay: u8);
}

/// Plain Rust, of which the compiler vectorises what it can.
#[derive(Clone, Copy)]
pub struct Portable;

macro_rules! elementwise {
    ($($trait:ident $method:ident),*) => {$(
        impl $trait for Row {
            type Output = Row;

            #[inline(always)]
            fn $method(self, other: Row) -> Row {
                Row(from_fn(|k| self.0[k].$method(other.0[k])))
            }
        }
    )*};
}
elementwise!(Add add, Sub sub, Mul mul);

impl Mul<f32> for Row {
    type Output = Row;

    #[inline(always)]
    fn mul(self, factor: f32) -> Row {
        self * Row([factor; SYMBOLS])
    }
}

impl Instructions for Portable {
    type Floats = Row;

    #[inline(always)]
    fn load(self, row: &Row) -> Row {
        *row
    }

    #[inline(always)]
    fn to_floats(self, bytes: &Bytes) -> Row {
        Row(from_fn(|k| bytes[k].into()))
    }

    #[inline(always)]
    fn powers(self, scores: Row) -> Row {
        Row(from_fn(|k| {
            let biased = (scores.0[k] + POWER_BIAS).to_bits() as i32;
            f32::from_bits((biased.clamp(LEAST_BIASED, MOST_BIASED) << POWER_SHIFT) as u32)
        }))
    }

    #[inline(always)]
    fn sum(self, Row(sixteen): Row) -> f32 {
        let eight: [f32; 8] = from_fn(|k| sixteen[k] + sixteen[k + 8]);
        let four: [f32; 4] = from_fn(|k| eight[k] + eight[k + 4]);
        (four[0] + four[2]) + (four[1] + four[3])
    }

    #[inline(always)]
    fn ends(self, shares: Row) -> Ends {
        let shares: [i32; SYMBOLS] = from_fn(|k| shares.0[k] as i32);
        let mut end = 0;
        Ends::new(from_fn(|k| {
            end += shares[k] as u16 + 1;
            end
        }))
    }

    #[inline(always)]
    fn count_ended(self, ends: &Ends, point: u16) -> usize {
        ends.all().iter().map(|&end| u16::from(end <= point)).sum::<u16>().into()
    }

    #[inline(always)]
    fn position(self, bytes: &Bytes, byte: u8) -> usize {
        let is_equal = bytes.map(|other| u8::from(other == byte));
        u128::from_le_bytes(is_equal).trailing_zeros() as usize / 8
    }

    #[inline(always)]
    fn move_to_front(self, bytes: &mut Bytes, place: usize, front: u8, decay: u8) {
        let old = u128::from_le_bytes(*bytes);
        let moving = u128::MAX >> (8 * (SYMBOLS - 1 - place));
        let new = (old & !moving) | ((old << 8) & moving) | u128::from(front);
        *bytes = new.to_le_bytes().map(|byte| byte.saturating_sub(decay));
    }
}
