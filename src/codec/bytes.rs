//! Byte-aligned fields: LEB128 integers (*varints*) and length-prefixed (*counted*) byte strings.

use super::{Buffer, DecodeError};

/// Appends `value` seven bits at a time, low bits first. A set top bit means that more follow.
#[inline]
pub fn put_varint(out: &mut Buffer, mut value: u64) {
    let room = out.spare(10);
    let mut len = 0;
    while value >= 0x80 {
        room[len] = value as u8 | 0x80;
        value >>= 7;
        len += 1;
    }
    room[len] = value as u8;
    out.advance(len + 1);
}

/// Appends a signed value as a zigzag varint: 0, -1, 1, -2, 2 become 0, 1, 2, 3, 4.
pub fn put_signed(out: &mut Buffer, value: i64) {
    put_varint(out, ((value << 1) ^ (value >> 63)) as u64);
}

/// Appends the length of `bytes`, then the bytes.
pub fn put_counted(out: &mut Buffer, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend(bytes);
}

/// Reads up to eight bytes as a little-endian number.
pub fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// A reader of fields. It holds the bytes that have not been read yet.
#[derive(Clone, Debug, Default)]
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    #[inline]
    pub fn take(&mut self, len: usize) -> Result<&'a [u8], DecodeError> {
        self.0.split_off(..len).ok_or(DecodeError::Truncated)
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8, DecodeError> {
        Ok(self.take(1)?[0])
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        let (array, rest) = self.0.split_first_chunk().ok_or(DecodeError::Truncated)?;
        self.0 = rest;
        Ok(*array)
    }

    /// Reads a varint that must fit `T`.
    #[inline(always)]
    pub fn varint<T: TryFrom<u64>>(&mut self) -> Result<T, DecodeError> {
        let value = match self.0 {
            [byte @ ..0x80, rest @ ..] => {
                self.0 = rest;
                (*byte).into()
            }
            [low, high @ ..0x80, rest @ ..] => {
                self.0 = rest;
                u64::from(*high) << 7 | u64::from(low & 0x7F)
            }
            _ => self.long_varint()?,
        };
        T::try_from(value).map_err(|_| DecodeError::NumberTooLarge)
    }

    fn long_varint(&mut self) -> Result<u64, DecodeError> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            if shift == 63 && byte > 1 {
                break;
            }
            value |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(DecodeError::NumberTooLarge)
    }

    pub fn signed(&mut self) -> Result<i64, DecodeError> {
        let value: u64 = self.varint()?;
        Ok((value >> 1) as i64 ^ -((value & 1) as i64))
    }

    pub fn counted(&mut self) -> Result<&'a [u8], DecodeError> {
        let len = self.varint()?;
        self.take(len)
    }

    /// Checks that nothing is left.
    pub fn finish(self) -> Result<(), DecodeError> {
        match self.0.len() {
            0 => Ok(()),
            count => Err(DecodeError::TrailingBytes { count }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extreme_values_round_trip() {
        let mut out = Buffer::default();
        put_varint(&mut out, 300);
        assert_eq!(*out, [0xAC, 0x02]);
        put_varint(&mut out, u64::MAX);
        put_signed(&mut out, i64::MIN);
        let mut fields = Fields(&out);
        assert_eq!(fields.varint(), Ok(300u16));
        assert_eq!(fields.varint(), Ok(u64::MAX));
        assert_eq!(fields.signed(), Ok(i64::MIN));
        assert_eq!(fields.finish(), Ok(()));
    }

    #[test]
    fn values_that_do_not_fit_are_refused() {
        assert_eq!(Fields(&[0xAC, 0x02]).varint::<u8>(), Err(DecodeError::NumberTooLarge));
        assert_eq!(Fields(&[0xFF; 11]).varint::<u64>(), Err(DecodeError::NumberTooLarge));
        assert_eq!(Fields(&[0x80]).varint::<u64>(), Err(DecodeError::Truncated));
    }
}
