//! `lzwzip`: three bits of width, then LZW codes of 9 to 16 bits, with 256 to clear the dictionary.

use std::io::Read;

use super::source::BitSource;
use super::{Emit, Encoder, EncoderEvent, Trace, pad, write_bits, write_value};
use crate::codec::Buffer;
use crate::codec::bits::{Carry, MSB};
use crate::codec::dict::HashDictionary;
use crate::codec::lz::LZW;
use crate::codec::lz::parse::{Learn, Parser};
use crate::codec::lz::phrases::PhraseDecoder;
use crate::error::{Error, Result};

const CLEAR: u32 = 256;
const FIRST_PHRASE: u32 = 257;
const MIN_WIDTH: u32 = 9;
const HEADER_BITS: u32 = 3;

pub struct LzwzipEncoder {
    parser: Parser<HashDictionary, LZW>,
    max_width: u32,
    may_clear: bool,
    width: u32,
    next: u32,
    carry: Carry,
    bytes_in: u64,
    bits_out: u64,
    /// `bytes_in` and `bits_out` just after the header or the last clear code.
    cleared_at: (u64, u64),
}

impl LzwzipEncoder {
    pub fn new(bits: u8, may_clear: bool) -> LzwzipEncoder {
        LzwzipEncoder {
            parser: Parser::new(HashDictionary::new(bits)),
            max_width: bits.into(),
            may_clear,
            width: MIN_WIDTH,
            next: FIRST_PHRASE,
            carry: Carry::default(),
            bytes_in: 0,
            bits_out: HEADER_BITS.into(),
            cleared_at: (0, HEADER_BITS.into()),
        }
    }
}

impl Encoder for LzwzipEncoder {
    fn feed(&mut self, input: &[u8], out: &mut Buffer, trace: &mut Trace<'_>) -> Result<()> {
        write_bits::<MSB>(out, &mut self.carry, 4 * input.len(), |writer| {
            if self.bytes_in == 0 && !input.is_empty() {
                writer.put((self.max_width - MIN_WIDTH).into(), HEADER_BITS);
            }
            self.parser.feed(input, |miss| {
                let code = miss.code;
                let width = self.width;
                let end = self.bytes_in + miss.at as u64;
                writer.put(code.into(), width);
                self.bits_out += u64::from(width);
                let bytes_in = end + 1;
                let bits_out = self.bits_out;

                // Like the original program, check whether the output is outgrowing the input only
                // when the codes of a width are used up.
                let is_outgrown = self.next == 1 << width;
                let clears = is_outgrown
                    && self.may_clear
                    && bits_out - self.cleared_at.1 > 8 * (bytes_in - self.cleared_at.0);
                let defined = (!clears && self.next < 1 << self.max_width).then_some(self.next);
                trace.code(code, width, end, defined);
                if is_outgrown && width < self.max_width {
                    self.width += 1;
                    trace.send(EncoderEvent::Widen { width: self.width, bytes_in, bits_out });
                }
                if clears {
                    trace.send(EncoderEvent::Clear { bytes_in, bits_out });
                    writer.put(CLEAR.into(), self.width);
                    self.bits_out += u64::from(self.width);
                    (self.width, self.next) = (MIN_WIDTH, FIRST_PHRASE);
                    self.cleared_at = (bytes_in, self.bits_out);
                    return Learn::Restart;
                }
                self.next += u32::from(defined.is_some());
                defined.map_or(Learn::Nothing, Learn::As)
            });
        });
        self.bytes_in += input.len() as u64;
        Ok(())
    }

    fn finish(&mut self, out: &mut Buffer, trace: &mut Trace<'_>) -> Result<bool> {
        if let Some(tail) = self.parser.end_phrase() {
            write_value::<MSB>(out, &mut self.carry, tail.code.into(), self.width);
            trace.code(tail.code, self.width, self.bytes_in, None);
        }
        pad::<MSB>(out, self.carry);
        Ok(false)
    }
}

pub fn decode(input: &mut dyn Read, emit: &mut Emit<'_>) -> Result<()> {
    let mut source = BitSource::<_, MSB>::new(input);
    let Some(header) = source.take(HEADER_BITS)? else { return Ok(()) };
    let max_width = MIN_WIDTH + header as u32;
    let mut phrases = PhraseDecoder::lzw(FIRST_PHRASE);
    let mut width = MIN_WIDTH;
    let mut has_data = false;
    loop {
        if source.decode_codes(&mut phrases, width, 1 << width, Some(CLEAR))? == 0 {
            let Some(_clear) = source.take(width)? else { break };
            phrases.restart();
            width = MIN_WIDTH;
            continue;
        }
        has_data = true;
        width += u32::from(phrases.next_code() == 1 << width && width < max_width);
        if phrases.is_full() {
            phrases.drain(&mut *emit)?;
        }
    }
    match source.leftover()? {
        _ if !has_data => Err(Error::truncated("there is a header and no data")),
        (0..8, 0) => phrases.drain(emit),
        (len, _) => {
            Err(Error::truncated(format!("the last {len} bits are neither a code nor padding")))
        }
    }
}
