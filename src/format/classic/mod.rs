//! The formats that LZ78, LZW and Huffman coding are taught with, and Unix compress, byte for byte.
//!
//! Each is a policy (bit order, widths, when to reset) over the parser, the phrase decoder and the
//! bit coders in `codec`. All of them stream. `docs/classic-formats.md` has their layouts.
//!
//! | file | job |
//! |---|---|
//! | `lz78`, `z78`, `lzwzip`, `z`, `huf`, `lab` | one format's encoder and decoder |
//! | `huf_tree` | builds the Huffman tree of a `huf` file |
//! | `source` | reads bits from a stream |
//! | `in_memory` | any of the formats as a function from bytes to bytes |

pub mod huf;
mod huf_tree;
mod in_memory;
pub mod lab;
mod lz78;
pub mod lzwzip;
mod source;
#[cfg(test)]
mod tests;
pub mod z;
mod z78;

use std::io::Read;
use std::ops::RangeInclusive;

use super::FileFormat;
use super::bytes::{CHUNK, pump};
use crate::codec::Buffer;
use crate::codec::bits::{BitWriter, Carry, WRITE_SLACK};
use crate::error::{Error, Result};
pub use huf_tree::{Node, Ties, Tree};
pub use in_memory::Classic;

/// One step of an encoder. Positions count bytes of input.
#[derive(Clone, Copy, Debug)]
pub enum EncoderEvent<'a> {
    /// An LZW code for the phrase that ends before `end`. `defined` is the code it adds, if any.
    Code { code: u32, width: u32, end: u64, defined: Option<u32> },
    /// An LZ78 pair, whose byte is the one before `end`. Its width may not be known yet.
    Pair { index: u32, width: Option<u32>, end: u64, defined: Option<u32> },
    /// A run of equal bytes.
    Run { byte: u8, count: u32 },
    /// Codes are `width` bits wide from here on.
    Widen { width: u32, bytes_in: u64, bits_out: u64 },
    /// A clear code.
    Clear { bytes_in: u64, bits_out: u64 },
    /// The dictionary is full, and is emptied with no code to say so.
    Reset,
    /// The code that ends a member of a lab archive.
    EndOfMember,
    /// The Huffman tree has been built.
    Tree(&'a Tree),
}

/// Passes an encoder's events to a listener, if there is one.
#[derive(Default)]
pub struct Trace<'a>(pub Option<&'a mut dyn FnMut(EncoderEvent<'_>)>);

impl Trace<'_> {
    #[inline(always)]
    fn send(&mut self, event: EncoderEvent<'_>) {
        if let Some(listener) = &mut self.0 {
            listener(event);
        }
    }

    #[inline(always)]
    fn code(&mut self, code: u32, width: u32, end: u64, defined: Option<u32>) {
        self.send(EncoderEvent::Code { code, width, end, defined });
    }

    #[inline(always)]
    fn pair(&mut self, index: u32, width: Option<u32>, end: u64, defined: Option<u32>) {
        self.send(EncoderEvent::Pair { index, width, end, defined });
    }
}

/// A streaming encoder, which is fed its input a slice at a time.
pub trait Encoder {
    /// Writes the header, if the format has one that even an empty input gets. It is called first.
    fn start(&mut self, _out: &mut Buffer, _trace: &mut Trace<'_>) {}

    fn feed(&mut self, input: &[u8], out: &mut Buffer, trace: &mut Trace<'_>) -> Result<()>;

    /// Ends the input. Returns true if it has more to write, and must be called again.
    fn finish(&mut self, out: &mut Buffer, trace: &mut Trace<'_>) -> Result<bool>;
}

/// Takes a decoder's output.
pub type Emit<'a> = dyn FnMut(&[u8]) -> Result<()> + 'a;

impl FileFormat {
    /// The widths in bits that may be chosen for the widest code, if the format has that choice.
    /// The default is 16.
    pub fn bits_range(self) -> Option<RangeInclusive<u8>> {
        match self {
            FileFormat::Lz78 => Some(1..=30),
            FileFormat::Lzwzip => Some(9..=16),
            FileFormat::Z => Some(10..=16),
            _ => None,
        }
    }

    pub(crate) fn check_bits(self, bits: Option<u8>) -> Result<u8> {
        let Some(bits) = bits else { return Ok(16) };
        let why = match self.bits_range().map(RangeInclusive::into_inner) {
            Some((min, max)) if (min..=max).contains(&bits) => return Ok(bits),
            Some((min, max)) => format!("{self} takes {min} to {max} bits, not {bits}"),
            None => format!("{self} has no choice of bits"),
        };
        Err(Error::usage(why))
    }

    /// The classic format whose magic number `start` has. z78 and lzwzip have none.
    pub(crate) fn from_magic(start: &[u8]) -> Option<FileFormat> {
        match start {
            _ if start.starts_with(&lz78::MAGIC) => Some(FileFormat::Lz78),
            _ if start.starts_with(&z::MAGIC) => Some(FileFormat::Z),
            _ if huf::has_header(start) => Some(FileFormat::Huf),
            _ => None,
        }
    }
}

/// An encoder for `format`. Only `huf` calls `count`, for a first pass over the input.
pub fn encoder(
    format: FileFormat,
    bits: Option<u8>,
    count: impl FnOnce() -> Result<huf::ByteCounts>,
) -> Result<Box<dyn Encoder>> {
    let bits = format.check_bits(bits)?;
    Ok(match format {
        FileFormat::Lz78 => lz78::encoder(bits),
        FileFormat::Z78 => Box::<z78::Z78Encoder>::default(),
        FileFormat::Lzwzip => Box::new(lzwzip::LzwzipEncoder::new(bits, true)),
        FileFormat::Huf => Box::new(huf::HufEncoder::new(count()?)),
        FileFormat::Z => Box::new(z::ZEncoder::new(bits)),
        _ => return Err(not_classic(format)),
    })
}

/// Runs all of `input` through `encoder`, and returns its length.
pub fn encode(
    encoder: &mut dyn Encoder,
    input: &mut dyn Read,
    emit: &mut Emit<'_>,
    trace: &mut Trace<'_>,
) -> Result<u64> {
    let mut out = Buffer::default();
    encoder.start(&mut out, trace);
    let mut drain = |out: &mut Buffer| emit(out).map(|()| out.clear());
    let len = pump(input, &mut vec![0; CHUNK], |chunk| {
        encoder.feed(chunk, &mut out, trace)?;
        drain(&mut out)
    })?;
    while encoder.finish(&mut out, trace)? {
        drain(&mut out)?;
    }
    drain(&mut out).map(|()| len)
}

/// Decodes all of `input`. Only `huf` uses `ties`.
pub fn decode(
    format: FileFormat,
    ties: Ties,
    input: &mut dyn Read,
    emit: &mut Emit<'_>,
) -> Result<()> {
    match format {
        FileFormat::Lz78 => lz78::decode(input, emit),
        FileFormat::Z78 => z78::decode(input, emit),
        FileFormat::Lzwzip => lzwzip::decode(input, emit),
        FileFormat::Huf => huf::decode(input, ties, emit),
        FileFormat::Z => z::decode(input, emit),
        _ => Err(not_classic(format)),
    }
}

fn not_classic(format: FileFormat) -> Error {
    Error::usage(format_args!("{format} is not one of the classic formats"))
}

/// Lends `write` a bit writer that has room for `bytes` and continues from `carry`.
#[inline(always)]
fn write_bits<const ORDER: bool>(
    out: &mut Buffer,
    carry: &mut Carry,
    bytes: usize,
    write: impl FnOnce(&mut BitWriter<'_, ORDER>),
) {
    let mut writer = BitWriter::new(out.spare(bytes + 2 * WRITE_SLACK), *carry);
    write(&mut writer);
    let len;
    (len, *carry) = writer.suspend();
    out.advance(len);
}

fn write_value<const ORDER: bool>(out: &mut Buffer, carry: &mut Carry, value: u64, width: u32) {
    write_bits::<ORDER>(out, carry, 8, |writer| writer.put(value, width));
}

/// Fills the last byte with zeros.
fn pad<const ORDER: bool>(out: &mut Buffer, carry: Carry) {
    let len = BitWriter::<ORDER>::new(out.spare(WRITE_SLACK), carry).finish();
    out.advance(len);
}
