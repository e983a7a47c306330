//! The levels of a stook archive: one number that sets every option that trades time for size.

use std::fmt;
use std::ops::RangeInclusive;

use super::Codec;
use super::registry::{BWT, LZMA, MIXED, SHEAF, ZSTD};
use crate::error::{Error, Result};

/// A compression level, from 1, the fastest and the default, to 9, the smallest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(u8);

impl Level {
    pub const RANGE: RangeInclusive<u8> = 1..=9;

    /// The lowest level that tries `bwt`.
    pub const FIRST_WITH_BWT: u8 = 7;
    /// The lowest level that tries `lzma`.
    pub const FIRST_WITH_LZMA: u8 = 9;

    pub fn new(number: u8) -> Option<Level> {
        Level::RANGE.contains(&number).then_some(Level(number))
    }

    pub fn number(self) -> u8 {
        self.0
    }

    /// The level that must have chosen `codec`, if that can be told. It can only for `mixed`, whose
    /// parameter is the level: a user may name any other codec directly.
    pub fn implied_by(codec: Codec) -> Option<Level> {
        Level::new(codec.parameter().filter(|_| codec.number() == MIXED)? as u8)
    }

    pub fn is_solid(self) -> bool {
        self.0 >= 3
    }

    /// Whether contents that files share are stored once.
    pub fn deduplicates(self) -> bool {
        self.0 >= 5
    }

    /// The numbers of the codecs that this level needs in the build, apart from sheaf.
    fn needs(self) -> impl Iterator<Item = u8> {
        let firsts = [(3, ZSTD), (Level::FIRST_WITH_BWT, BWT), (Level::FIRST_WITH_LZMA, LZMA)];
        firsts.into_iter().filter(move |&(first, _)| self.0 >= first).map(|(_, number)| number)
    }

    /// The codecs that this level needs, apart from sheaf and from any that this build lacks.
    pub fn codecs(self) -> impl Iterator<Item = Codec> {
        self.needs().filter_map(Codec::from_number)
    }

    /// The codec that this level writes bundles with. Fails if this build lacks a codec that the
    /// level needs.
    pub fn codec(self) -> Result<Codec> {
        for number in self.needs() {
            Codec::offered(number)
                .map_err(|error| error.with_remark(format_args!("{self} needs that codec")))?;
        }
        let (number, parameter) = match self.0 {
            ..=2 => (SHEAF, self.0),
            3 => (ZSTD, 3),
            4 => (ZSTD, 6),
            _ => (MIXED, self.0),
        };
        Codec::recorded(number, Some(parameter)).ok_or_else(|| Codec::missing(number))
    }
}

impl TryFrom<i32> for Level {
    type Error = Error;

    fn try_from(number: i32) -> Result<Level> {
        u8::try_from(number).ok().and_then(Level::new).ok_or_else(|| {
            Error::usage(format_args!("a stook archive takes a level from 1 to 9, not {number}"))
        })
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "level {}", self.0)
    }
}
