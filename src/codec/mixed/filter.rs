//! A filter is a reversible step before the codec, which makes the data easier to compress.

use super::calls::{convert_arm64, convert_x86};
use super::planes::Layout;
use crate::codec::bytes::{Fields, put_varint};
use crate::codec::{Buffer, DecodeError};

#[derive(Clone, Copy)]
pub enum Direction {
    Apply,
    Undo,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    None,
    /// `origin` is the address that the first byte is taken to have.
    X86 {
        origin: u32,
    },
    Arm64 {
        origin: u32,
    },
    Planes(Layout),
}

// The filters' numbers in a stream.
const NONE: u8 = 0;
const X86: u8 = 1;
const ARM64: u8 = 2;
const PLANES: u8 = 3;

impl Filter {
    /// Applies or undoes the filter on `from`, and writes the result to `to`, which has the same
    /// length.
    pub fn run(self, direction: Direction, from: &[u8], to: &mut [u8]) {
        match (self, direction) {
            (Filter::Planes(layout), Direction::Apply) => return layout.split(from, to),
            (Filter::Planes(layout), Direction::Undo) => return layout.join(from, to),
            _ => to.copy_from_slice(from),
        }
        match self {
            Filter::X86 { origin } => convert_x86(to, origin as usize, direction),
            Filter::Arm64 { origin } => convert_arm64(to, origin as usize, direction),
            Filter::None | Filter::Planes(_) => {}
        }
    }

    pub fn write(self, out: &mut Buffer) {
        let (number, origin) = match self {
            Filter::None => return out.push(NONE),
            Filter::Planes(Layout { record_len, width }) => {
                return out.extend(&[PLANES, record_len, width]);
            }
            Filter::X86 { origin } => (X86, origin),
            Filter::Arm64 { origin } => (ARM64, origin),
        };
        out.push(number);
        put_varint(out, origin.into());
    }

    pub fn read(fields: &mut Fields<'_>) -> Result<Filter, DecodeError> {
        match fields.byte()? {
            NONE => Ok(Filter::None),
            X86 => Ok(Filter::X86 { origin: fields.varint()? }),
            ARM64 => Ok(Filter::Arm64 { origin: fields.varint()? }),
            PLANES => {
                let layout = Layout { record_len: fields.byte()?, width: fields.byte()? };
                let invalid = DecodeError::Invalid("a record is not made of whole numbers");
                layout.is_valid().then_some(Filter::Planes(layout)).ok_or(invalid)
            }
            _ => Err(DecodeError::Invalid("a span has an unknown filter")),
        }
    }
}

/// For fuzzing: reads a filter from the front of `bytes`, then applies and undoes it on the rest.
/// Returns whether that restores them, or `None` if the filter is invalid.
#[cfg(feature = "unstable-internals")]
pub fn filter_undoes_itself(bytes: &[u8]) -> Option<bool> {
    let mut fields = Fields(bytes);
    let filter = Filter::read(&mut fields).ok()?;
    let mut filtered = vec![0; fields.0.len()];
    let mut restored = filtered.clone();
    filter.run(Direction::Apply, fields.0, &mut filtered);
    filter.run(Direction::Undo, &filtered, &mut restored);
    Some(restored == fields.0)
}
