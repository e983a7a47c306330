//! `lz78`: a magic number, five bits of width, then pairs whose index is as wide as it needs to be.

use std::io::Read;

use super::source::BitSource;
use super::{Emit, Encoder, EncoderEvent, Trace, pad, write_bits};
use crate::codec::Buffer;
use crate::codec::bits::{Carry, MSB};
use crate::codec::dict::{Dictionary, HashDictionary, Trie};
use crate::codec::lz::LZ78;
use crate::codec::lz::parse::{Learn, Parser};
use crate::codec::lz::phrases::PhraseDecoder;
use crate::error::{Error, ErrorKind, Result};

pub const MAGIC: [u8; 4] = *b"LZ78";

/// The width of an index when `stored` phrases are stored.
fn index_width(stored: u32) -> u32 {
    u32::BITS - stored.leading_zeros()
}

pub fn encoder(bits: u8) -> Box<dyn Encoder> {
    if bits <= HashDictionary::MAX_BITS {
        Box::new(Lz78::new(HashDictionary::new(bits), bits))
    } else {
        Box::new(Lz78::new(Trie::default(), bits))
    }
}

struct Lz78<D: Dictionary> {
    parser: Parser<D, LZ78>,
    bits: u8,
    stored: u32,
    bytes_in: u64,
    /// There is none until the header is written.
    carry: Option<Carry>,
}

impl<D: Dictionary> Lz78<D> {
    fn new(dictionary: D, bits: u8) -> Lz78<D> {
        Lz78 { parser: Parser::new(dictionary), bits, stored: 0, bytes_in: 0, carry: None }
    }

    fn start(&mut self, out: &mut Buffer) -> Carry {
        self.carry.unwrap_or_else(|| {
            let mut carry = Carry::default();
            out.extend(&MAGIC);
            write_bits::<MSB>(out, &mut carry, 1, |writer| writer.put(self.bits.into(), 5));
            carry
        })
    }
}

impl<D: Dictionary> Encoder for Lz78<D> {
    fn feed(&mut self, input: &[u8], out: &mut Buffer, trace: &mut Trace<'_>) -> Result<()> {
        let mut carry = self.start(out);
        write_bits::<MSB>(out, &mut carry, 5 * input.len(), |writer| {
            self.parser.feed(input, |miss| {
                let width = index_width(self.stored);
                writer.put(u64::from(miss.code) << 8 | u64::from(miss.byte), width + 8);
                self.stored = (self.stored + 1) % (1 << self.bits);
                let defined = (self.stored > 0).then_some(self.stored);
                let end = self.bytes_in + miss.at as u64 + 1;
                trace.step(EncoderEvent::Pair {
                    index: miss.code,
                    width: Some(width),
                    end,
                    defined,
                });
                defined.map(Learn::As).unwrap_or_else(|| {
                    trace.step(EncoderEvent::Reset);
                    Learn::Restart
                })
            });
        });
        self.carry = Some(carry);
        self.bytes_in += input.len() as u64;
        Ok(())
    }

    fn finish(&mut self, out: &mut Buffer, trace: &mut Trace<'_>) -> Result<bool> {
        let mut carry = self.start(out);
        if let Some(tail) = self.parser.end_phrase() {
            let (width, pair) =
                (index_width(self.stored), u64::from(tail.parent) << 8 | u64::from(tail.byte));
            write_bits::<MSB>(out, &mut carry, 5, |writer| writer.put(pair, width + 8));
            trace.step(EncoderEvent::Pair {
                index: tail.parent,
                width: Some(width),
                end: self.bytes_in,
                defined: None,
            });
        }
        pad::<MSB>(out, carry);
        Ok(false)
    }
}

pub fn decode(input: &mut dyn Read, emit: &mut Emit<'_>) -> Result<()> {
    let mut source = BitSource::<_, MSB>::new(input);
    if source.take(32)? != Some(u32::from_be_bytes(MAGIC).into()) {
        return Err(Error::new(
            ErrorKind::UnknownFormat,
            "not an lz78 file: it does not start with LZ78",
        ));
    }
    let bits = source.take(5)?.ok_or_else(|| Error::truncated("the header is incomplete"))?;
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
        (count, _) => Err(Error::truncated(format_args!(
            "the last {count} bits are neither a pair nor padding"
        ))),
    }
}
