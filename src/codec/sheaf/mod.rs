//! `sheaf`: LZW's numbered entries, with matches that run on, and Huffman codes.
//!
//! The input is parsed into *steps*. A step is one literal byte, or a match: a copy of earlier
//! bytes. As in LZW, every step defines one *entry* of the dictionary, which here is just the place
//! where the step began. A match names the entry that it copies from, by how many entries back that
//! is, and may run on past that entry's end. There are several times fewer entries than bytes, so
//! this takes fewer bits than a distance in bytes would.
//!
//! ```text
//! entry     0  1  2  3  4  5  6  7        8  9
//! input     s  h  e  a  f  1  :  sheaf    2  :sheaf
//! step      literals             7 back      repeat
//! ```
//!
//! A *repeat* copies from the same distance in bytes as the last match did, and names no entry. A
//! small input may come after a *primer*, which is a preset dictionary, and its matches can then
//! name a place in the primer. Throughout this codec, a *place* is a byte position, and a *back* is
//! how many entries back a match's source is.
//!
//! | file | job |
//! |---|---|
//! | `step` | one step of the parser, in safe Rust |
//! | `step_unchecked`, `step_x86` | the same step with no bounds checks, and in assembly |
//! | `parser` | takes steps in four inputs at once |
//! | `columns` | splits the parser's output into columns: literals, runs, lengths and backs |
//! | `lanes` | feeds the parser, and decides where blocks end |
//! | `skip` | decides how much incompressible input to pass over |
//! | `pick`, `primer` | choose a batch's primer from its small inputs, and index it |
//! | `level` | what each level trades for speed |
//! | `codes` | picks a Huffman code for each column: its own, or one that is shared |
//! | `block` | the bytes of a block, and the meaning of its symbols |
//! | `decode` | goes through a stream's blocks |
//! | `replay` | turns one block's columns back into the input |

mod block;
mod codes;
mod columns;
mod decode;
mod lanes;
mod level;
mod parser;
mod pick;
mod primer;
mod replay;
mod skip;
mod step;
mod step_unchecked;
#[cfg(target_arch = "x86_64")]
mod step_x86;
#[cfg(test)]
mod tests;

use super::{Buffer, Coder, DecodeError, StreamEnd};
use lanes::Batch;
pub use primer::{MAX_PRIMED, MAX_PRIMER};
pub use replay::{MatchSource, Token};

/// The state of the codec. The encoder and the decoder are each allocated when first used.
pub struct Sheaf {
    level: &'static level::Tuning,
    encoder: Option<lanes::Encoder>,
    decoder: Option<Box<decode::Decoder>>,
    shared: Shared,
}

/// The Huffman codes and the primer that the streams of the last batch share, in their stored form.
#[derive(Default)]
pub struct Shared {
    tables: Buffer,
    primer: Buffer,
}

impl Sheaf {
    /// `level` is 1 or 2.
    pub fn new(level: u8) -> Sheaf {
        let level = &level::LEVELS[usize::from(level) - 1];
        Sheaf { level, encoder: None, decoder: None, shared: Shared::default() }
    }

    /// Encodes one input after a given primer, of at most [`MAX_PRIMER`] bytes.
    pub fn encode_after(&mut self, primer: &[u8], input: &[u8], out: &mut Buffer) {
        let encoder = self.encoder.get_or_insert_with(|| lanes::Encoder::new(self.level));
        encoder.encode_after(
            primer.into(),
            Batch::of(&[input]),
            &mut self.shared,
            out,
            &mut |_, _| {},
        );
    }

    fn encode_batch(&mut self, batch: Batch<'_>, out: &mut Buffer, done: &mut StreamEnd<'_>) {
        let encoder = self.encoder.get_or_insert_with(|| lanes::Encoder::new(self.level));
        encoder.encode_each(batch, &mut self.shared, out, done);
    }

    /// Calls `each` with the steps of a `stream` that decodes to `len` bytes.
    pub fn steps(
        &mut self,
        stream: &[u8],
        len: usize,
        each: &mut dyn FnMut(Token),
    ) -> Result<(), DecodeError> {
        self.decoder.get_or_insert_default().steps(stream, len, each)
    }
}

impl Coder for Sheaf {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        self.encode_each(&[input], out, &mut |_, _| {});
    }

    fn encode_each(&mut self, inputs: &[&[u8]], out: &mut Buffer, done: &mut StreamEnd<'_>) {
        self.encode_batch(Batch::of(inputs), out, done);
    }

    fn pack_each(&mut self, inputs: &[&[u8]], out: &mut Buffer, done: &mut StreamEnd<'_>) {
        self.encode_batch(Batch { may_store: true, ..Batch::of(inputs) }, out, done);
    }

    fn pack_solid(&mut self, joined: &[u8], file_starts: &[usize], out: &mut Buffer) {
        self.encode_batch(
            Batch { inputs: &[joined], file_starts, may_store: true },
            out,
            &mut |_, _| {},
        );
    }

    fn shared_tables(&self) -> &[u8] {
        &self.shared.tables
    }

    fn primer(&self) -> &[u8] {
        &self.shared.primer
    }

    fn set_primer(&mut self, stored: &[u8]) -> Result<(), DecodeError> {
        self.decoder.get_or_insert_default().set_primer(stored)
    }

    fn set_shared_tables(&mut self, tables: &[u8]) -> Result<(), DecodeError> {
        self.decoder.get_or_insert_default().set_shared_tables(tables)
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        self.decoder.get_or_insert_default().decode(stream, out)
    }
}
