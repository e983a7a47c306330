//! LZW and LZ78.
//!
//! The two differ in one step. Both follow the input through a dictionary until a byte leads
//! nowhere, write the phrase's code, and store phrase + byte under the next code. LZ78 then writes
//! the byte too and starts again from the empty phrase; LZW starts the next phrase with it.
//!
//! ```text
//! input     a   b   ab   aba                    a     b     ab    aba
//! LZW       97  98  256  258          LZ78    (0,a) (0,b) (1,b) (3,a)
//! defines   ab  ba  aba                         a     b     ab    aba
//!           256 257 258                         1     2     3     4
//! ```
//!
//! Note that LZW writes 258 before a decoder knows that phrase's last byte. The byte is the first
//! of the phrase itself (the "KwKwK" case).
//!
//! | file | job |
//! |---|---|
//! | `parse` | the exact parser, for the classic formats and for dictionaries above 16 bits |
//! | `step` | the fast parser of the archive codecs |
//! | `lanes` | feeds the fast parser, and decides where blocks end |
//! | `block`, `run` | the archive codecs' stream layout: its blocks, and the bits of their codes |
//! | `decode` | decodes that layout |
//! | `phrases` | turns codes back into bytes for formats that stream |

mod block;
mod decode;
mod lanes;
pub mod parse;
pub mod phrases;
mod run;
mod step;

use super::dict::{HashDictionary, Trie};
use super::{Buffer, Coder, DecodeError, StreamEnd};
use parse::{Learn, Parser};

/// The variant in which the byte that ends a phrase starts the next.
pub const LZW: bool = true;
/// The variant in which the byte that ends a phrase is written beside its code.
pub const LZ78: bool = false;

/// How many codes an empty dictionary has: the single bytes, or the empty phrase.
const fn roots(variant: bool) -> usize {
    match variant {
        LZW => 256,
        LZ78 => 1,
    }
}

/// The `lzw` or the `lz78` codec. The encoders' and the decoder's tables are each allocated when
/// first used.
pub struct Lz<const VARIANT: bool> {
    bits: u8,
    lanes: Option<lanes::Encoder<VARIANT>>,
    wide: Parser<Trie, VARIANT>,
    decoder: decode::Decoder,
}

impl<const VARIANT: bool> Lz<VARIANT> {
    pub fn new(bits: u8) -> Self {
        Lz { bits, lanes: None, wide: Parser::new(Trie::default()), decoder: <_>::default() }
    }

    /// Encodes with the trie, for codes of more than 16 bits, which the fast parser cannot hold.
    /// Only LZ78 allows such codes.
    fn encode_wide(&mut self, input: &[u8], out: &mut Buffer) {
        debug_assert!(VARIANT == LZ78);
        let mut codes = Vec::new();
        let mut bytes = Vec::new();
        let mut start = 0;
        let max_codes = (1 << self.bits) - roots(VARIANT);
        // Adds a phrase to the block, writes the block if that ends it, and returns the new
        // phrase's code.
        let mut add = |code: u32, byte: u8, end: usize| {
            codes.push(code);
            bytes.push(byte);
            let count = codes.len();
            if count == max_codes || end == input.len() {
                let mut packed = Buffer::default();
                run::pack::<VARIANT>(roots(VARIANT), &codes, &bytes, &mut packed);
                block::write(&input[start..end], count, Some(&packed), end == input.len(), out);
                (codes, bytes, start) = (Vec::new(), Vec::new(), end);
            }
            count
        };
        self.wide.feed(input, |miss| match add(miss.code, miss.byte, miss.at + 1) {
            count if count == max_codes => Learn::Restart,
            count => Learn::As(count as u32),
        });
        if let Some(tail) = self.wide.finish() {
            add(tail.parent, tail.byte, input.len());
        }
    }
}

impl<const VARIANT: bool> Coder for Lz<VARIANT> {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        self.encode_each(&[input], out, &mut |_, _| {});
    }

    fn encode_each(&mut self, inputs: &[&[u8]], out: &mut Buffer, done: &mut StreamEnd<'_>) {
        if self.bits <= HashDictionary::MAX_BITS {
            let lanes = self.lanes.get_or_insert_with(|| lanes::Encoder::new(self.bits));
            return lanes.encode_each(inputs, out, done);
        }
        for (index, input) in inputs.iter().enumerate() {
            self.encode_wide(input, out);
            done(index, out);
        }
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        self.decoder.decode::<VARIANT>(stream, out)
    }
}
