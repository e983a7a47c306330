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
//! Note that LZW uses 258 in the very step in which a decoder would learn its last byte.
//!
//! | file | job |
//! |---|---|
//! | `parse` | the exact parser, for the classic formats and for dictionaries above 16 bits |
//! | `lanes` | the fast parser of the archive codecs |
//! | `block` | the archive codecs' stream layout, and its writer |
//! | `decode` | its reader |
//! | `spell` | turns codes back into bytes for formats that stream |

mod block;
mod decode;
mod lanes;
pub mod parse;
pub mod spell;

use super::dict::{HashDictionary, Trie};
use super::{Buffer, Coder, DecodeError, StreamEnd};
use parse::{Learn, Parser};

/// The variant in which the byte that ends a phrase starts the next.
pub const LZW: bool = true;
/// The variant in which the byte that ends a phrase is written beside its code.
pub const LZ78: bool = false;

/// The `lzw` codec.
pub type Lzw = Lz<LZW>;
/// The `lz78` codec.
pub type Lz78 = Lz<LZ78>;

/// How many codes an empty dictionary has: the single bytes, or the empty phrase.
const fn roots(variant: bool) -> u32 {
    match variant {
        LZW => 256,
        LZ78 => 1,
    }
}

/// The state of either codec. Each part is allocated when it is first used.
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

    /// Encodes with the trie, for dictionaries too large for the lanes.
    fn encode_wide(&mut self, input: &[u8], out: &mut Buffer) {
        let mut packed = Buffer::default();
        let mut packer = block::Packer::<VARIANT>::default();
        let mut start = 0;
        let mut end_block = |packer: &mut block::Packer<VARIANT>, packed: &mut Buffer, end| {
            packer.finish(packed);
            if start < end {
                block::write(&input[start..end], Some(packed), end == input.len(), out);
            }
            packed.clear();
            start = end;
        };
        self.wide.feed(input, |miss| {
            let code = packer.limit();
            packer.pack_one(miss.code, (VARIANT == LZ78).then_some(miss.byte), &mut packed);
            if packer.limit() < 1 << self.bits {
                return Learn::As(code);
            }
            end_block(&mut packer, &mut packed, miss.at + usize::from(VARIANT == LZ78));
            Learn::Restart
        });
        if let Some(tail) = self.wide.finish() {
            packer.pack_one(tail.code, None, &mut packed);
        }
        end_block(&mut packer, &mut packed, input.len());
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
