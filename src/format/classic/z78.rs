//! `z78`: LZ78 pairs on byte boundaries, with one index width for the whole file and no reset.

use std::io::Read;

use super::source::BitSource;
use super::{Emit, Encoder, Trace};
use crate::codec::Buffer;
use crate::codec::bits::LSB;
use crate::codec::dict::Trie;
use crate::codec::lz::LZ78;
use crate::codec::lz::parse::{Learn, Parser};
use crate::codec::lz::phrases::PhraseDecoder;
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::CHUNK;

/// The index width depends on the number of pairs, so the encoder holds all the pairs until the
/// input ends. That takes a third as much memory again as the dictionary.
pub struct Z78Encoder {
    parser: Parser<Trie, LZ78>,
    indexes: Vec<u32>,
    bytes: Vec<u8>,
    bytes_in: u64,
    /// How many pairs have been written, or `None` until the header has been written.
    written: Option<usize>,
}

impl Default for Z78Encoder {
    fn default() -> Z78Encoder {
        let parser = Parser::new(Trie::default());
        Z78Encoder { parser, indexes: vec![], bytes: vec![], bytes_in: 0, written: None }
    }
}

impl Encoder for Z78Encoder {
    fn feed(&mut self, input: &[u8], _: &mut Buffer, trace: &mut Trace<'_>) -> Result<()> {
        if u32::try_from(self.indexes.len() + input.len()).is_err() {
            let why = "too long for z78, whose indexes have 32 bits";
            return Err(Error::new(ErrorKind::Limit, why));
        }
        self.parser.feed(input, |miss| {
            self.indexes.push(miss.code);
            self.bytes.push(miss.byte);
            let code = self.indexes.len() as u32;
            trace.pair(miss.code, None, self.bytes_in + miss.at as u64 + 1, Some(code));
            Learn::As(code)
        });
        self.bytes_in += input.len() as u64;
        Ok(())
    }

    fn finish(&mut self, out: &mut Buffer, trace: &mut Trace<'_>) -> Result<bool> {
        if let Some(tail) = self.parser.end_phrase() {
            self.indexes.push(tail.parent);
            self.bytes.push(tail.byte);
            trace.pair(tail.parent, None, self.bytes_in, None);
        }
        let count = self.indexes.len();
        let width = (0..4).take_while(|width| count > 1 << (8 * width)).count();
        let start = self.written.unwrap_or_else(|| {
            out.extend(&(width as u32).to_le_bytes());
            0
        });
        let end = count.min(start + CHUNK);
        for (index, &byte) in self.indexes[start..end].iter().zip(&self.bytes[start..end]) {
            let pair = u64::from(*index) | u64::from(byte) << (8 * width);
            out.spare(8).copy_from_slice(&pair.to_le_bytes());
            out.advance(width + 1);
        }
        self.written = Some(end);
        Ok(end < count)
    }
}

pub fn decode(input: &mut dyn Read, emit: &mut Emit<'_>) -> Result<()> {
    let mut source = BitSource::<_, LSB>::new(input);
    let len = source.header_field(32)?;
    if len > 4 {
        return Err(Error::damaged(format_args!("an index of {len} bytes; z78 has at most 4")));
    }
    let width = 8 * len as u32;
    let max_index = ((1u64 << width) - 1).min(u64::from(u32::MAX - 1)) as u32;
    let mut phrases = PhraseDecoder::lz78();
    while let Some(pair) = source.take(width + 8)? {
        // A phrase that no index can name need not be kept.
        let can_be_named = phrases.next_code() <= max_index;
        let index = pair & ((1 << width) - 1);
        phrases.lz78_pair(index as u32, (pair >> width) as u8, can_be_named)?;
        if phrases.is_full() {
            phrases.drain(&mut *emit)?;
        }
    }
    match source.leftover()? {
        (0, _) => phrases.drain(emit),
        _ => Err(Error::truncated("the last pair is incomplete")),
    }
}
