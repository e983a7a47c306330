//! Decodes a stream block by block, after its primer if it has one.

use super::block::BlockReader;
use super::primer::{MAX_PRIMED, MAX_PRIMER};
use super::replay::{EntryTable, FAST_MARGIN, Replay, Token};
use crate::codec::bytes::Fields;
use crate::codec::{Buffer, DecodeError, MAX_INPUT};
use std::ops::Range;

#[derive(Default)]
pub struct Decoder {
    blocks: BlockDecoder,
    /// The primer, if there is one. A primed stream is decoded into the room after it.
    stage: Buffer,
}

#[derive(Default)]
struct BlockDecoder {
    reader: BlockReader,
    dictionary: EntryTable,
}

/// Writes one block out, and returns where in the output it ends.
type ReplayBlock<'f> = dyn FnMut(Replay<'_, '_>) -> Result<usize, DecodeError> + 'f;

impl Decoder {
    /// Loads the shared Huffman codes, and clears any primer.
    pub fn set_shared_tables(&mut self, tables: &[u8]) -> Result<(), DecodeError> {
        self.stage.clear();
        self.blocks.reader.set_shared(tables)
    }

    /// Loads a primer from its stored form: a varint length, and then either the primer's bytes or
    /// a sheaf stream of them.
    pub fn set_primer(&mut self, stored: &[u8]) -> Result<(), DecodeError> {
        self.stage.clear();
        let mut fields = Fields(stored);
        let len = fields.varint()?;
        if !(1..=MAX_PRIMER).contains(&len) {
            return Err(DecodeError::NumberTooLarge);
        }
        match self.stage.spare(len) {
            primer if fields.0.len() == len => primer.copy_from_slice(fields.0),
            primer => self.blocks.each_block(fields.0, primer, 0..len, &mut |block| block.run())?,
        }
        self.stage.advance(len);
        self.blocks.reader.set_primer_len(len);
        Ok(())
    }

    pub fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        self.replay(stream, out, &mut |block| block.run())
    }

    /// Calls `each` with the steps of a `stream` that decodes to `len` bytes.
    pub fn steps(
        &mut self,
        stream: &[u8],
        len: usize,
        each: &mut dyn FnMut(Token),
    ) -> Result<(), DecodeError> {
        let start = self.start_for(len);
        self.replay(stream, &mut vec![0; len], &mut |block| {
            block.trace(&mut |token| each(Token { at: token.at - start, ..token }))
        })
    }

    /// The length of the primer that comes before an output of `len` bytes. It is 0 if there is no
    /// primer, or if the output is too long to be primed.
    fn start_for(&self, len: usize) -> usize {
        if len <= MAX_PRIMED { self.stage.len() } else { 0 }
    }

    fn replay(
        &mut self,
        stream: &[u8],
        out: &mut [u8],
        replay: &mut ReplayBlock<'_>,
    ) -> Result<(), DecodeError> {
        let len = out.len();
        let start = self.start_for(out.len());
        if start == 0 {
            return self.blocks.each_block(stream, out, 0..len, replay);
        }
        // The margin lets the fast loop run to the very end.
        let joined = self.stage.with_spare(len + FAST_MARGIN);
        self.blocks.each_block(stream, joined, start..start + len, replay)?;
        out.copy_from_slice(&joined[start..start + len]);
        Ok(())
    }
}

impl BlockDecoder {
    /// Decodes `stream` into `out[range]`. Any bytes of `out` before the range are the primer.
    fn each_block(
        &mut self,
        stream: &[u8],
        out: &mut [u8],
        range: Range<usize>,
        replay: &mut ReplayBlock<'_>,
    ) -> Result<(), DecodeError> {
        // `replay` keeps positions in the output in 32 bits.
        if out.len() > MAX_INPUT {
            return Err(DecodeError::NumberTooLarge);
        }
        self.dictionary.clear();
        let mut fields = Fields(stream);
        let mut at = range.start;
        while at < range.end {
            self.reader.read(&mut fields, range.end - at, range.start > 0)?;
            at =
                replay(Replay::new(&mut self.reader, &mut fields, &mut self.dictionary, out, at)?)?;
        }
        if at == range.end { fields.finish() } else { Err(DecodeError::WrongSize) }
    }
}
