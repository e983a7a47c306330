//! Goes through a stream's blocks.

use super::block::BlockReader;
use super::replay::{EntryTable, Replay, Token};
use crate::codec::bytes::Fields;
use crate::codec::{DecodeError, MAX_INPUT};

#[derive(Default)]
pub struct Decoder {
    reader: BlockReader,
    dictionary: EntryTable,
}

/// Calls `each` with the steps of a `stream` that decodes to `len` bytes and shares no codes.
pub fn steps(stream: &[u8], len: usize, each: &mut dyn FnMut(Token)) -> Result<(), DecodeError> {
    Box::<Decoder>::default().each_block(stream, &mut vec![0; len], |block| block.trace(each))
}

impl Decoder {
    pub fn set_shared_tables(&mut self, tables: &[u8]) -> Result<(), DecodeError> {
        self.reader.set_shared(tables)
    }

    pub fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        self.each_block(stream, out, |block| block.run())
    }

    /// `replay` writes one block out, and returns where in the output the block ends.
    fn each_block(
        &mut self,
        stream: &[u8],
        out: &mut [u8],
        mut replay: impl FnMut(Replay<'_, '_>) -> Result<usize, DecodeError>,
    ) -> Result<(), DecodeError> {
        // Leads have 32 bits.
        if out.len() > MAX_INPUT {
            return Err(DecodeError::NumberTooLarge);
        }
        let (mut fields, mut at) = (Fields(stream), 0);
        while at < out.len() {
            self.reader.read(&mut fields, out.len() - at)?;
            let block = Replay::new(&mut self.reader, &mut fields, &mut self.dictionary, out, at)?;
            at = replay(block)?;
        }
        fields.finish()
    }
}
