//! The stream layout of `lzw` and `lz78`: blocks, each with a dictionary of its own.
//!
//! A block opens with a varint. If that is even, it is twice the number of codes, which follow in
//! runs of up to 256 (see `run`). There is no clear code and no end code. If the varint is odd,
//! half of it is the number of bytes that follow uncompressed, 0 meaning the rest of the input.
//! `docs/format.md` has a worked example.

use crate::codec::bytes::{Fields, put_varint};
use crate::codec::{Buffer, DecodeError};

pub enum BlockHeader {
    Coded { codes: usize },
    Stored { len: usize },
}

impl BlockHeader {
    /// Reads the header of a block that may decode to as many as `left` bytes.
    pub fn read(fields: &mut Fields<'_>, left: usize) -> Result<BlockHeader, DecodeError> {
        match fields.varint::<usize>()? {
            1 => Ok(BlockHeader::Stored { len: left }),
            header if !(1..=left).contains(&(header / 2)) => Err(DecodeError::WrongSize),
            header if header % 2 == 1 => Ok(BlockHeader::Stored { len: header / 2 }),
            header => Ok(BlockHeader::Coded { codes: header / 2 }),
        }
    }
}

/// Appends a block for `input`. It holds the `packed` codes if they are shorter than the input, and
/// otherwise the input itself.
pub fn write(input: &[u8], codes: usize, packed: Option<&[u8]>, is_last: bool, out: &mut Buffer) {
    debug_assert!(!input.is_empty());
    let (header, body) = match packed.filter(|packed| packed.len() < input.len()) {
        Some(packed) => (2 * codes, packed),
        None if is_last => (1, input),
        None => (2 * input.len() + 1, input),
    };
    put_varint(out, header as u64);
    out.extend(body);
}
