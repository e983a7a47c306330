//! `lzma`: one raw LZMA2 stream, from liblzma.

use liblzma::stream::{Action, Error, Filters, LzmaOptions, Status, Stream};

use super::{Buffer, Coder, DecodeError};

/// The same as that of the `xz` program.
pub const DEFAULT_PRESET: u8 = 6;
/// The smallest dictionary that liblzma accepts.
const MIN_DICTIONARY: usize = 4 << 10;
/// The dictionary sizes of xz's presets from 1 to 9, in MiB.
const DICTIONARIES: [usize; 9] = [1, 2, 4, 4, 8, 8, 16, 32, 64];

/// The `lzma` codec. liblzma's state is allocated anew for each stream, with a dictionary no larger
/// than that stream needs.
pub struct Lzma {
    preset: u8,
    /// LZMA's `pb`: how many low bits of the position are context. 2 suits data aligned to 4 bytes.
    position_bits: u32,
    has_lacked_memory: bool,
}

impl Lzma {
    /// `preset` is from 1 to 9, as for xz.
    pub fn new(preset: u8) -> Lzma {
        Lzma { preset, position_bits: 2, has_lacked_memory: false }
    }

    /// The default preset with no position bits. This suits data with no alignment: text, x86 code, and the
    /// byte planes that `mixed` makes.
    pub fn unaligned() -> Lzma {
        Lzma { position_bits: 0, ..Lzma::new(DEFAULT_PRESET) }
    }

    fn filters(&self, dictionary: usize) -> Result<Filters, Error> {
        let mut options = LzmaOptions::new_preset(self.preset.into())?;
        options.position_bits(self.position_bits);
        let mut filters = Filters::new();
        filters.lzma2(options.dict_size(dictionary.max(MIN_DICTIONARY) as u32));
        Ok(filters)
    }

    fn try_encode(&mut self, input: &[u8], out: &mut Buffer) -> Result<(), Error> {
        let max_dictionary = DICTIONARIES[usize::from(self.preset) - 1] << 20;
        let filters = self.filters(input.len().min(max_dictionary))?;
        let mut encoder = Stream::new_raw_encoder(&filters)?;
        loop {
            let rest = &input[encoder.total_in() as usize..];
            let written = encoder.total_out();
            let status = encoder.process(rest, out.spare(rest.len() / 4 + 4096), Action::Finish)?;
            out.advance((encoder.total_out() - written) as usize);
            if status == Status::StreamEnd {
                return Ok(());
            }
        }
    }
}

impl Coder for Lzma {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        // With valid options, the only possible failure is a lack of memory.
        self.has_lacked_memory |= self.try_encode(input, out).is_err();
    }

    fn has_lacked_memory(&self) -> bool {
        self.has_lacked_memory
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        let convert = |error| match error {
            Error::Mem => DecodeError::OutOfMemory,
            _ => DecodeError::Invalid("the codec's library rejects the stream"),
        };
        // No match can reach further back than the whole output.
        let filters = self.filters(out.len()).map_err(convert)?;
        let mut decoder = Stream::new_raw_decoder(&filters).map_err(convert)?;
        let status = decoder.process(stream, out, Action::Finish).map_err(convert)?;
        let lens = [decoder.total_in(), decoder.total_out()].map(|len| len as usize);
        if status != Status::StreamEnd || lens != [stream.len(), out.len()] {
            return Err(DecodeError::WrongSize);
        }
        Ok(())
    }
}
