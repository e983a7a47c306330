//! `Z`: Unix compress. LZW codes of 9 to 16 bits, lowest bit first, in groups of eight.
//!
//! The original program read and wrote eight codes at a time. So when the width changes, or after a
//! clear code, the rest of the current group of eight is padding, and is skipped.

use std::io::{self, Read};

use super::source::BitSource;
use super::{Emit, Encoder, EncoderEvent, Trace, pad, write_bits, write_value};
use crate::codec::Buffer;
use crate::codec::bits::{Carry, LSB};
use crate::codec::dict::HashDictionary;
use crate::codec::lz::LZW;
use crate::codec::lz::parse::{Learn, Parser};
use crate::codec::lz::phrases::PhraseDecoder;
use crate::error::{Error, ErrorKind, Result};

pub const MAGIC: [u8; 2] = [0x1F, 0x9D];
const HEADER_BITS: u64 = 24;
/// The bit of the header's flags which says that code 256 clears the dictionary.
const BLOCK_MODE: u8 = 0x80;
const CLEAR: u32 = 256;
const MIN_WIDTH: u32 = 9;
const GROUP: u32 = 8;
/// A full dictionary is checked for staleness once in this many codes.
const CHECK_EVERY: u32 = 2048;

pub struct ZEncoder {
    parser: Parser<HashDictionary, LZW>,
    max_width: u32,
    width: u32,
    next: u32,
    /// Codes since the last clear code. A width change always falls at the end of a group.
    count: u32,
    carry: Carry,
    bytes_in: u64,
    bits_out: u64,
    /// `bytes_in` and `bits_out` at the last clear code, and at the last check.
    cleared_at: (u64, u64),
    checked_at: (u64, u64),
}

impl ZEncoder {
    pub fn new(bits: u8) -> ZEncoder {
        ZEncoder {
            parser: Parser::new(HashDictionary::new(bits)),
            max_width: bits.into(),
            width: MIN_WIDTH,
            next: CLEAR + 1,
            count: 0,
            carry: Carry::default(),
            bytes_in: 0,
            bits_out: HEADER_BITS,
            cleared_at: (0, 0),
            checked_at: (0, 0),
        }
    }
}

/// Whether the dictionary should be cleared: input bytes have cost more bits each since `recent`
/// than since `start`. The average since `start` is about what a new dictionary would achieve. Each
/// argument is a pair of bytes read and bits written.
fn is_stale(now: (u64, u64), recent: (u64, u64), start: (u64, u64)) -> bool {
    let since = |(bytes, bits): (u64, u64)| (u128::from(now.0 - bytes), u128::from(now.1 - bits));
    let recent = since(recent);
    let whole = since(start);
    // While the dictionary still shrinks the input, it must be worse by over 1/32, so that a
    // passing dip does not clear it.
    let margin = u128::from(recent.1 < 8 * recent.0);
    recent.1 * whole.0 * 32 > whole.1 * recent.0 * (32 + margin)
}

impl Encoder for ZEncoder {
    fn start(&mut self, out: &mut Buffer, _: &mut Trace<'_>) {
        out.extend(&[MAGIC[0], MAGIC[1], BLOCK_MODE | self.max_width as u8]);
    }

    fn feed(&mut self, input: &[u8], out: &mut Buffer, trace: &mut Trace<'_>) -> Result<()> {
        write_bits::<LSB>(out, &mut self.carry, 3 * input.len() + 16, |writer| {
            self.parser.feed(input, |miss| {
                let code = miss.code;
                let width = self.width;
                let end = self.bytes_in + miss.at as u64;
                writer.put(code.into(), width);
                self.bits_out += u64::from(width);
                self.count = self.count.wrapping_add(1);
                let bytes_in = end + 1;
                let bits_out = self.bits_out;

                let defined = (self.next < 1 << self.max_width).then_some(self.next);
                trace.code(code, width, end, defined);
                if defined == Some(1 << width) {
                    self.width += 1;
                    trace.send(EncoderEvent::Widen { width: self.width, bytes_in, bits_out });
                }
                // Check when the group lacks just one code, so that a clear code completes it and
                // needs no padding.
                if self.count % CHECK_EVERY == GROUP - 1 {
                    let last = std::mem::replace(&mut self.checked_at, (bytes_in, bits_out));
                    if defined.is_none() && is_stale(self.checked_at, last, self.cleared_at) {
                        trace.send(EncoderEvent::Clear { bytes_in, bits_out });
                        writer.put(CLEAR.into(), width);
                        self.bits_out += u64::from(width);
                        (self.width, self.next, self.count) = (MIN_WIDTH, CLEAR + 1, 0);
                        self.cleared_at = self.checked_at;
                        return Learn::Restart;
                    }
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
            write_value::<LSB>(out, &mut self.carry, tail.code.into(), self.width);
            trace.code(tail.code, self.width, self.bytes_in, None);
        }
        pad::<LSB>(out, self.carry);
        Ok(false)
    }
}

pub fn decode(input: &mut dyn Read, emit: &mut Emit<'_>) -> Result<()> {
    let mut decoder = Decoder::new(input)?;
    while decoder.next_batch(emit)? {}
    Ok(())
}

/// Decodes a batch at a time, so that it can also implement `Read`.
pub struct Decoder<R> {
    source: BitSource<R, LSB>,
    phrases: PhraseDecoder,
    max_width: u32,
    has_clear: bool,
    width: u32,
    /// Codes since the last width change or clear code. Modulo [`GROUP`], this is the position in
    /// the current group.
    count: u32,
    unread: io::Cursor<Vec<u8>>,
}

impl<R: Read> Decoder<R> {
    pub fn new(input: R) -> Result<Decoder<R>> {
        let mut source = BitSource::new(input);
        source.expect_magic(&MAGIC, "not a Z file: it does not start with 1F 9D")?;
        let flags = source.header_field(8)? as u8;
        let max_width = u32::from(flags & !BLOCK_MODE);
        let has_clear = flags & BLOCK_MODE != 0;
        if !(MIN_WIDTH..=16).contains(&max_width) {
            let why = format_args!("the flags {flags:#04x} give no width from 9 to 16");
            return Err(Error::damaged(why));
        }
        let phrases = PhraseDecoder::lzw(CLEAR + u32::from(has_clear));
        let unread = io::Cursor::default();
        Ok(Decoder { source, phrases, max_width, has_clear, width: MIN_WIDTH, count: 0, unread })
    }

    /// Decodes a batch of output, and passes it to `emit`. Returns whether there may be more.
    fn next_batch(&mut self, emit: &mut Emit<'_>) -> Result<bool> {
        while !self.phrases.is_full() {
            let clear = self.has_clear.then_some(CLEAR);
            let count =
                self.source.decode_codes(&mut self.phrases, self.width, 1 << self.width, clear)?;
            self.count = self.count.wrapping_add(count.max(1));
            if count == 0 {
                if let Some(_clear) = self.source.take(self.width)? {
                    self.phrases.restart();
                    self.change_width(MIN_WIDTH)?;
                    continue;
                }
                if let (8.., 1..) = self.source.leftover()? {
                    return Err(Error::truncated("the last code is incomplete"));
                }
                return self.phrases.drain(emit).map(|()| false);
            }
            if self.phrases.next_code() == 1 << self.width {
                if self.width < self.max_width {
                    self.change_width(self.width + 1)?;
                } else if self.width == MIN_WIDTH && self.source.available(8)? == 8 {
                    let why = "a 9-bit Z file with a full dictionary, which programs write in three incompatible ways";
                    return Err(Error::new(ErrorKind::Unsupported, why));
                }
            }
        }
        self.phrases.drain(emit).map(|()| true)
    }

    fn change_width(&mut self, width: u32) -> Result<()> {
        let padding = self.source.available(self.count.wrapping_neg() % GROUP * self.width)?;
        self.source.skip(padding);
        (self.width, self.count) = (width, 0);
        Ok(())
    }
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.position() == self.unread.get_ref().len() as u64 {
            let mut batch = std::mem::take(self.unread.get_mut());
            batch.clear();
            self.next_batch(&mut |bytes| {
                batch.extend_from_slice(bytes);
                Ok(())
            })?;
            self.unread = io::Cursor::new(batch);
        }
        self.unread.read(buffer)
    }
}
