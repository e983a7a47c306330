//! `bwt`: block sorting, with a model that learns.
//!
//! The Burrows-Wheeler transform sorts the bytes of a block by the text that follows each. Bytes
//! with similar contexts come together, so text turns into runs of a few distinct bytes. A run is
//! coded as the *rank* of its byte in a move-to-front list, and its length.
//!
//! ```text
//! input     b a n a n a
//! sorted    a n n b a a
//! runs      a×1  n×2  b×1  a×2
//! ranks     new  new  new  2
//! ```
//!
//! | file | job |
//! |---|---|
//! | `repeats` | takes long repeats out first |
//! | `sort` | the transform and its inverse |
//! | `runs` | cuts the sorted bytes into runs, in two lanes |
//! | `model` | predicts each run's rank and length |
//! | `range` | the range coder |
//! | `vector`, `avx2` | the model's arithmetic, in portable Rust and in AVX2 |
//! | `steps` | what the encoder does, for `explain` |
//! | `reference`, `tests` | a slow decoder that follows the specification, and the tests |

#[cfg(target_arch = "x86_64")]
mod avx2;
mod model;
mod range;
#[cfg(all(test, feature = "bwt"))]
mod reference;
mod repeats;
mod runs;
mod sort;
mod steps;
#[cfg(all(test, feature = "bwt"))]
mod tests;
mod vector;

use super::bytes::{Fields, put_varint};
use super::huffman::{put_column, take_column};
use super::{Buffer, Coder, DecodeError, glance};
pub use repeats::Repeat;
use repeats::RepeatFinder;
pub use runs::RunStep;
use runs::Runs;
use sort::{Sorter, Starts};
pub use steps::Steps;

/// The most bytes in a block.
const MAX_BLOCK: usize = sort::MAX_LEN;
/// The shortest repeat that is taken out before sorting, by default. In text, a shorter one takes
/// less room if it is left to the sort.
const MIN_REPEAT: usize = 128;

// How a block holds the bytes that are left once its repeats are out.
const STORED: u8 = 0;
const SORTED: u8 = 1;

#[derive(Default)]
pub struct Bwt {
    repeat_finder: RepeatFinder,
    repeats: Buffer,
    rest: Buffer,
    sorter: Sorter,
    runs: Runs,
    has_lacked_memory: bool,
}

impl Bwt {
    /// Encodes `input`, and leaves repeats of less than `min_repeat` bytes to the sort.
    pub fn encode_with(&mut self, input: &[u8], min_repeat: usize, out: &mut Buffer) {
        let count = input.len().div_ceil(MAX_BLOCK).max(1);
        for block in input.chunks(input.len().div_ceil(count).max(1)) {
            self.encode_block(block, min_repeat, out);
        }
    }

    fn encode_block(&mut self, block: &[u8], min_repeat: usize, out: &mut Buffer) {
        self.take_repeats_out(block, min_repeat);
        put_varint(out, block.len() as u64);
        put_column(out, &self.repeats);
        if !glance::is_all_noise(&self.rest) {
            let start = out.len();
            let Some(starts) = self.sorter.sort(&mut self.rest) else {
                self.has_lacked_memory = true;
                return;
            };
            out.push(SORTED);
            starts.write(out);
            self.runs.encode(&self.rest, out);
            if out.len() - start <= self.rest.len() {
                return;
            }
            // Sorting has not shrunk the block, so store it. The sort has overwritten `rest`, which
            // has to be made again.
            out.truncate(start);
            self.take_repeats_out(block, min_repeat);
        }
        out.push(STORED);
        out.extend(&self.rest);
    }

    fn take_repeats_out(&mut self, block: &[u8], min_repeat: usize) {
        self.repeats.clear();
        self.rest.clear();
        self.rest.spare(block.len());
        self.repeat_finder.take_out(block, min_repeat, &mut self.repeats, &mut self.rest);
    }

    fn decode_block(
        &mut self,
        fields: &mut Fields<'_>,
        block: &mut [u8],
    ) -> Result<(), DecodeError> {
        let list = take_column(fields, repeats::max_list_len(block.len()))?;
        let rest_len = repeats::each_repeat(&list, block.len(), |_| {})?;
        let rest_start = block.len() - rest_len;
        // The first byte of a block cannot be part of a repeat, so `rest` is not empty.
        let rest = &mut block[rest_start..];
        match fields.byte()? {
            STORED => rest.copy_from_slice(fields.take(rest_len)?),
            SORTED => {
                let starts = Starts::read(fields, rest_len)?;
                self.runs.decode(fields, rest)?;
                self.sorter.unsort(rest, starts)?;
            }
            _ => return Err(DecodeError::Invalid("a bwt block has an unknown mode")),
        }
        repeats::put_back(&list, block, rest_len)
    }
}

impl Coder for Bwt {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        self.encode_with(input, MIN_REPEAT, out);
    }

    fn has_lacked_memory(&self) -> bool {
        self.has_lacked_memory
    }

    fn decode(&mut self, stream: &[u8], mut out: &mut [u8]) -> Result<(), DecodeError> {
        let mut fields = Fields(stream);
        while !out.is_empty() {
            let len @ 1..=MAX_BLOCK = fields.varint()? else {
                return Err(DecodeError::NumberTooLarge);
            };
            self.decode_block(
                &mut fields,
                out.split_off_mut(..len).ok_or(DecodeError::WrongSize)?,
            )?;
        }
        fields.finish()
    }
}
