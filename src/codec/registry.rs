//! The table of codecs. `create`, `bench`, `--help` and the property tests all read it.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::lz::{LZ78, LZW, Lz};
use super::{Coder, DecodeError, Level, bwt, huffman, library, mixed, rle::Rle, sheaf, store};
use crate::error::{Cause, Error, Result};

/// One codec's row in the table.
struct Spec {
    /// The codec's number in an archive. Neither it nor the stream's layout changes once released.
    number: u8,
    name: &'static str,
    parameter: Option<Parameter>,
    about: &'static str,
    /// Given the parameter, the size of the pieces that a large file is cut into.
    piece_size: fn(u8) -> usize,
    /// Given the parameter, roughly the peak memory of one thread in MiB, including its buffers for
    /// a bundle.
    memory: fn(u8) -> u64,
    /// For a codec that learns a dictionary: the codec to use when the dictionary would not pay.
    fallback: Option<&'static str>,
    /// `false` for a codec that this build can only decode, and for one that only a level chooses.
    is_offered: bool,
    /// Makes a coder for a parameter. A coder with a dictionary comes from a `Method` instead.
    new: fn(u8) -> Box<dyn Coder>,
}

struct Parameter {
    range: RangeInclusive<u8>,
    default: u8,
}

const fn takes(range: RangeInclusive<u8>, default: u8) -> Option<Parameter> {
    Some(Parameter { range, default })
}

/// The usual piece size. A piece this short is still in the cache when it has been decoded, so it
/// is quicker to check and to write.
const SHORT_PIECE: usize = 1 << 20;
/// The piece size for codecs that gain from a longer history.
const LONG_PIECE: usize = 4 << 20;
/// The piece size for codecs that do best with as much input as possible. Deduplication may add up
/// to 64 KiB to a piece, and the result still fits one block of `bwt`.
const LONGEST_PIECE: usize = (16 << 20) - (128 << 10);

const DEFAULT: &str = "sheaf";

// The codec numbers that other modules refer to.
pub const ZSTD: u8 = 6;
pub const SHEAF: u8 = 9;
pub const BWT: u8 = 10;
pub const LZMA: u8 = 11;
pub const MIXED: u8 = 12;

/// The codecs that a build may lack: their numbers, their names, and the Cargo features that add
/// them.
const OPTIONAL: [(u8, &str, &str); 4] = [
    (ZSTD, "zstd", "c-codecs"),
    (8, "deflate", "c-codecs"),
    (BWT, "bwt", "bwt"),
    (LZMA, "lzma", "xz"),
];

/// The row for `store`, which also supplies the other rows' defaults.
const PLAIN: Spec = Spec {
    number: 0,
    name: "store",
    parameter: None,
    about: "no compression",
    piece_size: |_| SHORT_PIECE,
    memory: |_| 40,
    fallback: None,
    is_offered: true,
    new: |_| Box::new(store::Store),
};

static TABLE: &[Spec] = &[
    Spec {
        number: SHEAF,
        name: "sheaf",
        parameter: takes(1..=2, 1),
        about: "LZW's entries, long matches and Huffman codes, by level",
        new: |level| Box::new(sheaf::Sheaf::new(level)),
        ..PLAIN
    },
    Spec {
        number: 1,
        name: "lzw",
        parameter: takes(9..=16, 16),
        about: "LZW, by widest code",
        new: |bits| Box::new(Lz::<LZW>::new(bits)),
        ..PLAIN
    },
    Spec {
        number: 2,
        name: "lz78",
        parameter: takes(9..=24, 16),
        about: "LZ78, by widest index",
        piece_size: |bits| if bits > 16 { LONG_PIECE } else { SHORT_PIECE },
        new: |bits| Box::new(Lz::<LZ78>::new(bits)),
        ..PLAIN
    },
    Spec {
        number: 3,
        name: "huffman",
        about: "Huffman coding of single bytes",
        new: |_| Box::<huffman::Huffman>::default(),
        ..PLAIN
    },
    Spec { number: 4, name: "rle", about: "runs of one byte", new: |_| Box::new(Rle), ..PLAIN },
    PLAIN,
    Spec {
        number: 5,
        name: "lzw-trained",
        about: "LZW with one dictionary for all files",
        fallback: Some("lzw"),
        new: |_| Box::new(Lz::<LZW>::new(16)),
        ..PLAIN
    },
    #[cfg(feature = "c-codecs")]
    Spec {
        number: ZSTD,
        name: "zstd",
        parameter: takes(1..=22, 3),
        about: "Zstandard, by level",
        piece_size: |_| LONG_PIECE,
        memory: |level| if level > 12 { 200 } else { 80 },
        new: |level| Box::new(library::Zstd::new(level)),
        ..PLAIN
    },
    Spec { number: 7, name: "lz4", about: "LZ4", new: |_| Box::new(library::Lz4), ..PLAIN },
    #[cfg(feature = "c-codecs")]
    Spec {
        number: 8,
        name: "deflate",
        parameter: takes(1..=12, 6),
        about: "DEFLATE, by level",
        new: |level| Box::new(library::Deflate::new(level)),
        ..PLAIN
    },
    Spec {
        number: BWT,
        name: "bwt",
        about: "block sorting, the smallest for text",
        piece_size: |_| LONGEST_PIECE,
        memory: |_| 150,
        is_offered: cfg!(feature = "bwt"),
        new: |_| Box::<bwt::Bwt>::default(),
        ..PLAIN
    },
    #[cfg(feature = "xz")]
    Spec {
        number: LZMA,
        name: "lzma",
        parameter: takes(1..=9, super::lzma::DEFAULT_PRESET),
        about: "LZMA2, by xz's level",
        piece_size: |_| LONGEST_PIECE,
        memory: |preset| if preset > 6 { 250 } else { 150 },
        new: |preset| Box::new(super::lzma::Lzma::new(preset)),
        ..PLAIN
    },
    Spec {
        number: MIXED,
        name: "mixed",
        parameter: takes(5..=9, 5),
        about: "filters, and a codec for each kind of data",
        piece_size: |_| LONGEST_PIECE,
        memory: |level| if level < Level::FIRST_WITH_LZMA { 150 } else { 300 },
        is_offered: false,
        new: |level| Box::new(mixed::Mixed::new(level)),
        ..PLAIN
    },
];

/// A codec and its parameter, written `NAME[:PARAM]`. The default is `sheaf`.
///
/// ```
/// let codec: stook::Codec = "lzw:12".parse()?;
/// assert_eq!((codec.name(), codec.parameter()), ("lzw", Some(12)));
/// # Ok::<(), stook::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Codec {
    row: usize,
    parameter: u8,
    /// Whether the parameter was spelt out. `zstd` and `zstd:3` compare equal, but when adding to
    /// an archive, plain `zstd` keeps the zstd level that the archive was written with.
    is_parameter_given: bool,
}

impl PartialEq for Codec {
    fn eq(&self, other: &Codec) -> bool {
        (self.row, self.parameter) == (other.row, other.parameter)
    }
}

impl Eq for Codec {}

impl Hash for Codec {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.row, self.parameter).hash(state);
    }
}

impl Codec {
    /// Every codec that a user may choose in this build, each with its default parameter.
    pub fn all() -> impl Iterator<Item = Codec> {
        (0..TABLE.len()).map(Codec::in_row).filter(Codec::is_offered)
    }

    /// The name, without the parameter.
    pub fn name(&self) -> &'static str {
        self.row().name
    }

    /// A few words on the codec, for help texts.
    pub fn about(&self) -> &'static str {
        self.row().about
    }

    /// The parameter, if the codec has one: a level, or the maximum code width in bits.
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

    /// Whether this is `sheaf`, at any level.
    pub(crate) fn is_sheaf(&self) -> bool {
        self.number() == Codec::default().number()
    }

    /// The codec that decodes streams of this number, whatever parameter made them.
    pub(crate) fn from_number(number: u8) -> Option<Codec> {
        (0..TABLE.len()).map(Codec::in_row).find(|codec| codec.number() == number)
    }

    /// The codec that decodes a part of a `mixed` stream. Only `zstd`, `bwt` and `lzma` may.
    pub(super) fn for_part(number: u8) -> Result<Codec, DecodeError> {
        if ![ZSTD, BWT, LZMA].contains(&number) {
            return Err(DecodeError::Invalid("a part has a codec that none may have"));
        }
        Codec::from_number(number).ok_or(DecodeError::UnknownCodec { number })
    }

    /// The codec with this number. Fails unless this build can encode with it and a user may name
    /// it.
    pub(crate) fn offered(number: u8) -> Result<Codec> {
        let codec = Codec::from_number(number).filter(Codec::is_offered);
        codec.ok_or_else(|| Codec::missing(number))
    }

    /// The error for a codec number that this build lacks: either a Cargo feature is off, or the
    /// number comes from a newer stook.
    pub(crate) fn missing(number: u8) -> Error {
        match OPTIONAL.iter().find(|(optional, ..)| *optional == number) {
            Some((_, name, feature)) => Error::not_built(format_args!("the codec {name}"), feature),
            None => Cause::Newer(format!("codec {number}")).into(),
        }
    }

    pub(crate) fn is_offered(&self) -> bool {
        self.row().is_offered
    }

    /// The same codec with another parameter, or `None` if the codec does not take that value.
    pub(crate) fn with_parameter(self, parameter: u8) -> Option<Codec> {
        let range = &self.row().parameter.as_ref()?.range;
        range.contains(&parameter).then_some(Codec { parameter, is_parameter_given: true, ..self })
    }

    /// Returns `earlier` if `self` names the same codec with no parameter, and otherwise `self`. So
    /// `zstd` after `zstd:9` means `zstd:9`.
    pub(crate) fn or_parameter_of(self, earlier: Codec) -> Codec {
        if self.row == earlier.row && !self.is_parameter_given { earlier } else { self }
    }

    /// The codec for a number and a parameter read from an archive, if this build has it. A
    /// parameter that is missing or out of range gives the default.
    pub(crate) fn recorded(number: u8, parameter: Option<u8>) -> Option<Codec> {
        let codec = Codec::from_number(number)?;
        Some(parameter.and_then(|parameter| codec.with_parameter(parameter)).unwrap_or(codec))
    }

    /// The parameter, unless it is the default.
    pub(crate) fn chosen_parameter(&self) -> Option<u8> {
        (*self != Codec::in_row(self.row)).then_some(self.parameter)
    }

    /// Whether this codec trains a dictionary on its input.
    pub(crate) fn is_trained(&self) -> bool {
        self.row().fallback.is_some()
    }

    /// The codec to use instead when a trained dictionary would cost more than it saves.
    pub(crate) fn fallback(self) -> Codec {
        self.row().fallback.map_or(self, Codec::named)
    }

    /// The size of the pieces that a large file is cut into.
    pub(crate) fn piece_size(&self) -> usize {
        (self.row().piece_size)(self.parameter)
    }

    /// Roughly the peak memory in bytes of one thread that encodes or decodes with this codec.
    pub(crate) fn memory_per_thread(&self) -> u64 {
        (self.row().memory)(self.parameter) << 20
    }

    pub(super) fn coder(&self) -> Box<dyn Coder> {
        (self.row().new)(self.parameter)
    }

    fn named(name: &str) -> Codec {
        Codec::all().find(|codec| codec.name() == name).expect("the table names its own rows")
    }

    fn in_row(row: usize) -> Codec {
        let parameter = TABLE[row].parameter.as_ref().map_or(0, |p| p.default);
        Codec { row, parameter, is_parameter_given: false }
    }

    fn row(&self) -> &'static Spec {
        &TABLE[self.row]
    }
}

impl Default for Codec {
    fn default() -> Codec {
        Codec::named(DEFAULT)
    }
}

impl FromStr for Codec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Codec> {
        let (name, parameter) = text.split_once(':').map_or((text, None), |(n, p)| (n, Some(p)));
        let Some(codec) = Codec::all().find(|codec| codec.name() == name) else {
            return Err(match OPTIONAL.iter().find(|(_, optional, _)| *optional == name) {
                Some(&(number, ..)) => Codec::missing(number),
                None => Error::unknown_name("codec", name, Codec::all().map(|codec| codec.name())),
            });
        };
        let Some(parameter) = parameter else { return Ok(codec) };
        let Some(Parameter { range, .. }) = &codec.row().parameter else {
            return Err(Error::usage(format!("{name} takes no parameter")));
        };
        parameter.parse().ok().and_then(|value| codec.with_parameter(value)).ok_or_else(|| {
            let min = range.start();
            let max = range.end();
            Error::usage(format!("{name} takes a parameter from {min} to {max}, not '{parameter}'"))
        })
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
