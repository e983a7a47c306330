//! Any classic format as a function from bytes to bytes, for `explain` and `bench`.

use super::lab::{self, Dialect, LabEncoder, MemberSink};
use super::{Encoder, Ties, Trace, huf};
use crate::codec::{Buffer, Coder, DecodeError};
use crate::error::{Error, Result};
use crate::format::bytes::CHUNK;
use crate::format::{ArchiveFormat, FileFormat};

const LAB_FORMATS: [(ArchiveFormat, Dialect); 2] =
    [(ArchiveFormat::LabLzw, Dialect::Lzw), (ArchiveFormat::LabRle, Dialect::Rle)];
/// The name of a lab archive's one member.
const MEMBER: &[u8] = b"f";

#[derive(Clone, Copy, Debug)]
pub enum Classic {
    File(FileFormat, Option<u8>),
    Lab(Dialect),
}

impl Classic {
    pub fn names() -> impl Iterator<Item = &'static str> {
        let lab_names = LAB_FORMATS.map(|(format, _)| format.name());
        FileFormat::classic().map(FileFormat::name).chain(lab_names)
    }

    /// The format of this name, if there is one. It is an error if `bits` does not suit it.
    pub fn new(name: &str, bits: Option<u8>) -> Result<Option<Classic>> {
        if let Some(format) = name.parse().ok().filter(FileFormat::is_classic) {
            return format.check_bits(bits).map(|_| Some(Classic::File(format, bits)));
        }
        match LAB_FORMATS.iter().find(|(format, _)| format.name() == name) {
            Some(_) if bits.is_some() => Err(Error::usage(format!("{name} has no choice of bits"))),
            found => Ok(found.map(|&(_, dialect)| Classic::Lab(dialect))),
        }
    }

    /// The width in bits of the widest code, if the format lets that be chosen.
    pub fn bits(self) -> Option<u8> {
        let Classic::File(format, bits) = self else { return None };
        format.bits_range().map(|_| bits.unwrap_or(16))
    }

    pub fn encode(self, input: &[u8], out: &mut Buffer, trace: &mut Trace<'_>) -> Result<()> {
        match self {
            Classic::File(format, bits) => {
                let mut encoder = super::encoder(format, bits, || huf::count(&mut { input }))?;
                encoder.start(out, trace);
                input.chunks(CHUNK).try_for_each(|chunk| encoder.feed(chunk, out, trace))?;
                while encoder.finish(out, trace)? {}
            }
            Classic::Lab(dialect) => {
                let mut lab = LabEncoder::new(dialect);
                out.extend(&lab::header([MEMBER].into_iter()));
                lab.feed(input, out, trace)?;
                lab.end_member(out, trace);
                lab.finish(out, trace)?;
            }
        }
        Ok(())
    }

    /// How many bytes at the start of `encoded` are text and not bits.
    pub fn text_header_len(self, encoded: &[u8]) -> usize {
        match self {
            Classic::File(FileFormat::Huf, _) => {
                memchr::memchr(b'}', encoded).map_or(0, |end| end + 1)
            }
            Classic::File(..) => 0,
            Classic::Lab(_) => MEMBER.len() + 2,
        }
    }

    pub fn fills_from_low_bit(self) -> bool {
        matches!(self, Classic::File(FileFormat::Huf | FileFormat::Z | FileFormat::Z78, _))
    }
}

impl Coder for Classic {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        // A failure leaves a stream that does not decode, which is how it gets reported.
        let _ = Classic::encode(*self, input, out, &mut Trace::default());
    }

    fn decode(&mut self, mut stream: &[u8], mut out: &mut [u8]) -> Result<(), DecodeError> {
        let decoded = match *self {
            Classic::File(format, _) => {
                super::decode(format, Ties::Heap, &mut stream, &mut |bytes| out.data(bytes))
            }
            Classic::Lab(dialect) => lab::read(&mut stream, dialect, &mut out).map(drop),
        };
        if decoded.is_ok() && out.is_empty() { Ok(()) } else { Err(DecodeError::WrongSize) }
    }
}

/// Fills the slice from the front, and leaves it as the part that is still to be filled.
impl MemberSink for &mut [u8] {
    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.split_off_mut(..bytes.len()).ok_or(DecodeError::WrongSize)?.copy_from_slice(bytes);
        Ok(())
    }
}
