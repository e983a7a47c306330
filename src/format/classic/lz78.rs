//! `lz78`: a magic number, five bits of width, then pairs whose index is as wide as it needs to be.

use std::io::Read;

use super::source::BitSource;
use super::{Emit, Encoder, EncoderEvent, Trace, pad, write_bits, write_value};
use crate::codec::Buffer;
use crate::codec::bits::{Carry, MSB};
use crate::codec::dict::{Dictionary, HashDictionary, Trie};
use crate::codec::lz::LZ78;
use crate::codec::lz::parse::{Learn, Parser};
use crate::codec::lz::phrases::PhraseDecoder;
use crate::error::{Error, Result};

pub const MAGIC: [u8; 4] = *b"LZ78";

/// The width of an index, in bits, when the dictionary has `stored` phrases.
fn index_width(stored: u32) -> u32 {
    u32::BITS - stored.leading_zeros()
}

pub fn encoder(bits: u8) -> Box<dyn Encoder> {
    let fits_hash = bits <= HashDictionary::MAX_BITS;
    if fits_hash { boxed(HashDictionary::new(bits), bits) } else { boxed(Trie::default(), bits) }
}

fn boxed(dictionary: impl Dictionary + 'static, bits: u8) -> Box<dyn Encoder> {
    let parser = Parser::new(dictionary);
    Box::new(Lz78Encoder { parser, bits, stored: 0, bytes_in: 0, carry: Carry::default() })
}

struct Lz78Encoder<D: Dictionary> {
    parser: Parser<D, LZ78>,
    bits: u8,
    stored: u32,
    bytes_in: u64,
    carry: Carry,
}

impl<D: Dictionary> Encoder for Lz78Encoder<D> {
    fn start(&mut self, out: &mut Buffer, _: &mut Trace<'_>) {
        out.extend(&MAGIC);
        write_value::<MSB>(out, &mut self.carry, self.bits.into(), 5);
    }

    fn feed(&mut self, input: &[u8], out: &mut Buffer, trace: &mut Trace<'_>) -> Result<()> {
        write_bits::<MSB>(out, &mut self.carry, 5 * input.len(), |writer| {
            self.parser.feed(input, |miss| {
                let width = index_width(self.stored);
                writer.put(u64::from(miss.code) << 8 | u64::from(miss.byte), width + 8);
                self.stored = (self.stored + 1) % (1 << self.bits);
                let defined = (self.stored > 0).then_some(self.stored);
                trace.pair(miss.code, Some(width), self.bytes_in + miss.at as u64 + 1, defined);
                defined.map(Learn::As).unwrap_or_else(|| {
                    trace.send(EncoderEvent::Reset);
                    Learn::Restart
                })
            });
        });
        self.bytes_in += input.len() as u64;
        Ok(())
    }

    fn finish(&mut self, out: &mut Buffer, trace: &mut Trace<'_>) -> Result<bool> {
        if let Some(tail) = self.parser.end_phrase() {
            let width = index_width(self.stored);
            let pair = u64::from(tail.parent) << 8 | u64::from(tail.byte);
            write_value::<MSB>(out, &mut self.carry, pair, width + 8);
            trace.pair(tail.parent, Some(width), self.bytes_in, None);
        }
        pad::<MSB>(out, self.carry);
        Ok(false)
    }
}

pub fn decode(input: &mut dyn Read, emit: &mut Emit<'_>) -> Result<()> {
    let mut source = BitSource::<_, MSB>::new(input);
    source.expect_magic(&MAGIC, "not an lz78 file: it does not start with LZ78")?;
    let bits = source.header_field(5)?;
    if !(1..=30).contains(&bits) {
        return Err(Error::damaged(format_args!("maxbits is {bits}, and must be 1 to 30")));
    }
    let mut phrases = PhraseDecoder::lz78();
    while let Some(pair) = source.take(index_width(phrases.next_code() - 1) + 8)? {
        let is_full = phrases.next_code() == 1 << bits;
        phrases.lz78_pair((pair >> 8) as u32, pair as u8, !is_full)?;
        if is_full {
            phrases.restart();
        }
        if phrases.is_full() {
            phrases.drain(&mut *emit)?;
        }
    }
    match source.leftover()? {
        (_, 0) => phrases.drain(emit),
        (len, _) => {
            Err(Error::truncated(format!("the last {len} bits are neither a pair nor padding")))
        }
    }
}
