//! bzip2. The workers compress each bzip2 block as a stream of its own. The blocks are then spliced
//! into one stream, since some readers stop at the end of the first stream. The splicing works on
//! bits, because blocks are not byte-aligned.

use std::io::{Read, Write};

use bzip2::Compression;
use bzip2::bufread::{BzDecoder, BzEncoder};

use super::coder::{CompressedBlock, FilterCoder, Joiner};
use super::streams::{Decoder, PeekReader};
use crate::error::Result;

/// A stream starts with `BZh` and its level. A block starts with six bytes, and then its CRC.
const HEADER_LEN: usize = 4;
const BLOCK_CRC: usize = HEADER_LEN + 6;
/// A stream ends with these 48 bits, a CRC of its blocks' CRCs, and padding to a byte.
const END_MARK: u64 = 0x1772_4538_5090;
const TRAILER_BITS: usize = 48 + 32;

pub static CODER: FilterCoder = FilterCoder {
    decoder: |input, _| Ok(Box::new(BzDecoder::new(input))),
    compressor: |level| Ok(Box::new(move |input: &[u8]| compress(input, level))),
    joiner: |level, _| {
        let bytes = format!("BZh{level}").into();
        Ok(Box::new(Splicer { bytes, bits: 0, count: 0, crc: 0 }))
    },
};

impl Decoder for BzDecoder<PeekReader> {
    fn into_rest(self: Box<Self>) -> PeekReader {
        self.into_inner()
    }
}

/// How many bytes of `input` fit one bzip2 block. The block's limit applies after bzip2's first
/// run-length pass, in which a run of 4 to 255 equal bytes takes 5 bytes.
fn block_len(input: &[u8], level: u32) -> usize {
    let mut room = 100_000 * level as usize - 32;
    let runs = input.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(255));
    let fits = |run: &&[u8]| {
        let cost = if run.len() < 4 { run.len() } else { 5 };
        room.checked_sub(cost).map(|left| room = left).is_some()
    };
    runs.take_while(fits).map(<[u8]>::len).sum()
}

fn compress(mut input: &[u8], level: u32) -> Result<CompressedBlock> {
    let mut block = CompressedBlock::default();
    while !input.is_empty() {
        let part;
        (part, input) = input.split_at(block_len(input, level));
        BzEncoder::new(part, Compression::new(level)).read_to_end(&mut block.bytes)?;
        block.ends.push(block.bytes.len());
    }
    Ok(block)
}

struct Splicer {
    bytes: Vec<u8>,
    /// The low `count` bits of this follow `bytes` in the stream.
    bits: u64,
    count: u32,
    crc: u32,
}

impl Splicer {
    fn put(&mut self, value: u64, width: u32) {
        self.bits = self.bits << width | value;
        self.count += width;
        while self.count >= 8 {
            self.count -= 8;
            self.bytes.push((self.bits >> self.count) as u8);
        }
    }

    fn add_block_of(&mut self, stream: &[u8]) {
        let crc = u32::from_be_bytes(*stream[BLOCK_CRC..].first_chunk().expect("it has a block"));
        let tail = u128::from_be_bytes(*stream.last_chunk().expect("a block is longer than this"));
        let trailer = u128::from(END_MARK) << 32 | u128::from(crc);
        let is_padding = |&len: &usize| tail >> len & ((1 << TRAILER_BITS) - 1) == trailer;
        let padding = (0..8).find(is_padding).expect("the stream has just that block");
        let len = 8 * (stream.len() - HEADER_LEN) - TRAILER_BITS - padding;
        let (whole, last) = stream[HEADER_LEN..].split_at(len / 8);
        whole.iter().for_each(|&byte| self.put(byte.into(), 8));
        self.put(u64::from(last[0]) >> (8 - len % 8), len as u32 % 8);
        self.crc = self.crc.rotate_left(1) ^ crc;
    }
}

impl Joiner for Splicer {
    fn join(&mut self, block: CompressedBlock, out: &mut dyn Write) -> Result<()> {
        for (start, end) in [&0].into_iter().chain(&block.ends).zip(&block.ends) {
            self.add_block_of(&block.bytes[*start..*end]);
        }
        Ok(out.write_all(&std::mem::take(&mut self.bytes))?)
    }

    fn finish(&mut self, out: &mut dyn Write) -> Result<()> {
        self.put(END_MARK, 48);
        self.put(self.crc.into(), 32);
        self.put(0, (8 - self.count) % 8);
        Ok(out.write_all(&self.bytes)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs of four grow the most, and long ones shrink the most.
    #[test]
    fn blocks_of_any_runs_make_one_stream() {
        for run in [1, 4, 256, 300_000] {
            let input: Vec<u8> = (0..350_000).map(|at| (at / run % 251) as u8).collect();
            let mut joiner = (CODER.joiner)(1, 1).unwrap();
            let mut stream = Vec::new();
            for part in [&input[..7], &input[7..]] {
                joiner.join(compress(part, 1).unwrap(), &mut stream).unwrap();
            }
            joiner.finish(&mut stream).unwrap();
            let mut decoded = Vec::new();
            BzDecoder::new(&stream[..]).read_to_end(&mut decoded).unwrap();
            assert!(decoded == input, "{run}");
        }
    }
}
