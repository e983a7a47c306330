//! The table of codecs. `create`, `bench`, `--help` and the property tests all read it.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::{Coder, huffman, library, lz, rle, store};
use crate::error::{Error, Result};

struct Row {
    /// The number in an archive. It and the stream's layout never change once released.
    number: u8,
    name: &'static str,
    parameter: Option<Parameter>,
    about: &'static str,
    /// Makes a coder for a parameter. One with a dictionary comes from a `Method` instead.
    new: fn(u8) -> Box<dyn Coder>,
}

struct Parameter {
    range: RangeInclusive<u8>,
    default: u8,
}

const fn takes(range: RangeInclusive<u8>, default: u8) -> Option<Parameter> {
    Some(Parameter { range, default })
}

const TRAINED: u8 = 5;
const ZSTD: u8 = 6;

#[rustfmt::skip]
static TABLE: &[Row] = &[
    Row { number: 1, name: "lzw", parameter: takes(9..=16, 16), about: "LZW, by widest code", new: |bits| Box::new(lz::Lzw::new(bits)) },
    Row { number: 2, name: "lz78", parameter: takes(9..=24, 16), about: "LZ78, by widest index", new: |bits| Box::new(lz::Lz78::new(bits)) },
    Row { number: 3, name: "huffman", parameter: None, about: "Huffman coding of single bytes", new: |_| Box::<huffman::Huffman>::default() },
    Row { number: 4, name: "rle", parameter: None, about: "runs of one byte", new: |_| Box::new(rle::Rle) },
    Row { number: 0, name: "store", parameter: None, about: "no compression", new: |_| Box::new(store::Store) },
    Row { number: TRAINED, name: "lzw-trained", parameter: None, about: "LZW with one dictionary for all files", new: |_| Box::new(lz::Lzw::new(16)) },
    #[cfg(feature = "c-codecs")]
    Row { number: ZSTD, name: "zstd", parameter: takes(1..=22, 3), about: "Zstandard, by level", new: |level| Box::new(library::Zstd::new(level)) },
    Row { number: 7, name: "lz4", parameter: None, about: "LZ4", new: |_| Box::new(library::Lz4) },
    #[cfg(feature = "c-codecs")]
    Row { number: 8, name: "deflate", parameter: takes(1..=12, 6), about: "DEFLATE, by level", new: |level| Box::new(library::Deflate::new(level)) },
];

/// A codec and its parameter, written `NAME[:PARAM]`. The default is `lzw`.
///
/// ```
/// let codec: stook::Codec = "lzw:12".parse()?;
/// assert_eq!((codec.name(), codec.parameter()), ("lzw", Some(12)));
/// # Ok::<(), stook::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Codec {
    row: usize,
    parameter: u8,
}

impl Codec {
    /// Every codec of this build, each with its default parameter.
    pub fn all() -> impl Iterator<Item = Codec> {
        (0..TABLE.len()).map(Codec::in_row)
    }

    /// The name, without the parameter.
    pub fn name(&self) -> &'static str {
        self.row().name
    }

    /// A few words on the codec, for help texts.
    pub fn about(&self) -> &'static str {
        self.row().about
    }

    /// The widest code or the level, if the codec has one.
    pub fn parameter(&self) -> Option<i32> {
        self.row().parameter.as_ref().map(|_| self.parameter.into())
    }

    /// The values that the parameter may take.
    pub fn parameter_range(&self) -> Option<RangeInclusive<i32>> {
        let range = &self.row().parameter.as_ref()?.range;
        Some((*range.start()).into()..=(*range.end()).into())
    }

    pub(crate) fn number(&self) -> u8 {
        self.row().number
    }

    /// The codec that decodes streams of this number, whatever parameter made them.
    pub(crate) fn from_number(number: u8) -> Option<Codec> {
        Codec::all().find(|codec| codec.number() == number)
    }

    pub(crate) fn is_trained(&self) -> bool {
        self.number() == TRAINED
    }

    /// Whether it gains from inputs of more than a megabyte: `zstd`, and `lz78` with wide codes.
    pub(crate) fn is_far_sighted(&self) -> bool {
        self.number() == ZSTD || self.parameter > 16
    }

    pub(super) fn coder(&self) -> Box<dyn Coder> {
        (self.row().new)(self.parameter)
    }

    fn in_row(row: usize) -> Codec {
        Codec { row, parameter: TABLE[row].parameter.as_ref().map_or(0, |p| p.default) }
    }

    fn row(&self) -> &'static Row {
        &TABLE[self.row]
    }
}

impl Default for Codec {
    fn default() -> Codec {
        Codec::in_row(0)
    }
}

impl FromStr for Codec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Codec> {
        let (name, parameter) = text.split_once(':').map_or((text, None), |(n, p)| (n, Some(p)));
        let Some(codec) = Codec::all().find(|codec| codec.name() == name) else {
            return Err(Error::unknown_name("codec", name, TABLE.iter().map(|row| row.name)));
        };
        let Some(parameter) = parameter else { return Ok(codec) };
        let Some(Parameter { range, .. }) = &codec.row().parameter else {
            return Err(Error::usage(format!("{name} takes no parameter")));
        };
        match parameter.parse() {
            Ok(parameter) if range.contains(&parameter) => Ok(Codec { parameter, ..codec }),
            _ => Err(Error::usage(format!(
                "{name} takes a parameter from {} to {}, not '{parameter}'",
                range.start(),
                range.end()
            ))),
        }
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.parameter() {
            Some(parameter) => write!(f, "{}:{parameter}", self.name()),
            None => f.write_str(self.name()),
        }
    }
}

impl fmt::Debug for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
