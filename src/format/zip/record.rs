//! The record of one zip entry, and the constants and fields of zip's headers.

use crate::codec::DecodeError;
use crate::codec::bytes::{Fields, little_endian};

// The signatures of the records.
pub const LOCAL: [u8; 4] = *b"PK\x03\x04";
pub const DESCRIPTOR: [u8; 4] = *b"PK\x07\x08";
pub const CENTRAL: [u8; 4] = *b"PK\x01\x02";
pub const END: [u8; 4] = *b"PK\x05\x06";
pub const END64: [u8; 4] = *b"PK\x06\x06";
pub const END64_LOCATOR: [u8; 4] = *b"PK\x06\x07";

// The lengths of the records' fixed parts, without any name, extra fields or comment.
pub const LOCAL_LEN: usize = 30;
pub const CENTRAL_LEN: usize = 46;
pub const END_LEN: usize = 22;
pub const END64_LEN: usize = 56;
pub const END64_LOCATOR_LEN: usize = 20;

/// In a field of 32 bits, this value may mean that the real one is in a Zip64 field.
pub const SATURATED: u64 = u32::MAX as u64;

// An entry's flags.
pub const IS_ENCRYPTED: u16 = 1;
pub const HAS_DESCRIPTOR: u16 = 1 << 3;
/// PKWARE's own kinds of encryption, which stook does not read.
pub const IS_STRONGLY_ENCRYPTED: u16 = 1 << 6;
pub const IS_UTF8: u16 = 1 << 11;

// Methods.
pub const STORED: u16 = 0;
pub const DEFLATED: u16 = 8;
/// WinZip's encryption. The true method is in its extra field.
pub const AES: u16 = 99;

// The tags of extra fields.
pub const ZIP64: u16 = 1;
pub const NTFS_TIMES: u16 = 0x000A;
pub const UNIX_TIMES: u16 = 0x5455;
pub const AES_FIELD: u16 = 0x9901;
/// stook's own tag. The field is empty, and marks the name as the raw bytes of a Unix file name,
/// which must not be decoded.
pub const RAW_NAME: u16 = u16::from_le_bytes(*b"sk");

/// The code for Unix, in the field that says which system made an entry.
pub const UNIX: u8 = 3;

// The file type in a Unix mode, which is in the top half of an entry's attributes.
pub const TYPE_MASK: u32 = 0o170_000;
pub const DIRECTORY: u32 = 0o040_000;
pub const REGULAR: u32 = 0o100_000;
pub const SYMLINK: u32 = 0o120_000;
/// The directory flag among the DOS attributes, which are in the bottom half of an entry's
/// attributes.
pub const DOS_DIRECTORY: u32 = 0x10;

#[derive(Clone, Default)]
pub struct ZipRecord {
    pub system: u8,
    pub flags: u16,
    pub method: u16,
    /// The date in the top half, and the time of day in the bottom.
    pub dos_time: u32,
    pub crc: u32,
    pub stored_size: u64,
    pub size: u64,
    pub attributes: u32,
    /// Where its local header is in the file.
    pub offset: u64,
    pub name: Vec<u8>,
    /// Extra fields, end to end.
    pub extra: Vec<u8>,
}

pub struct Aes {
    /// 1 for AE-1, or 2 for AE-2, in which the entry has no CRC.
    pub version: u16,
    pub strength: u8,
    pub method: u16,
}

impl ZipRecord {
    pub fn is_encrypted(&self) -> bool {
        self.flags & IS_ENCRYPTED != 0
    }

    pub fn aes(&self) -> Option<Aes> {
        if self.method != AES || !self.is_encrypted() {
            return None;
        }
        let [a, b, _, _, strength, c, d] = find_extra(&self.extra, AES_FIELD)?.array().ok()?;
        let version = u16::from_le_bytes([a, b]);
        Some(Aes { version, strength, method: u16::from_le_bytes([c, d]) })
    }

    pub fn compression_method(&self) -> u16 {
        self.aes().map_or(self.method, |aes| aes.method)
    }
}

/// Takes a little-endian number of `len` bytes.
pub fn take_number(fields: &mut Fields<'_>, len: usize) -> Result<u64, DecodeError> {
    fields.take(len).map(little_endian)
}

/// Appends little-endian numbers, each with its length in bytes.
pub fn put_numbers(out: &mut Vec<u8>, numbers: &[(u64, usize)]) {
    numbers.iter().for_each(|(number, len)| out.extend(&number.to_le_bytes()[..*len]));
}

/// The data of the first extra field whose tag is `wanted`. A truncated field ends the search.
pub fn find_extra(extra: &[u8], wanted: u16) -> Option<Fields<'_>> {
    let mut fields = Fields(extra);
    loop {
        let tag = take_number(&mut fields, 2).ok()?;
        let len = take_number(&mut fields, 2).ok()?;
        let field = fields.take(len as usize).ok()?;
        if tag == u64::from(wanted) {
            return Some(Fields(field));
        }
    }
}

pub fn put_extra(out: &mut Vec<u8>, tag: u16, numbers: &[(u64, usize)]) {
    let len: usize = numbers.iter().map(|(_, len)| len).sum();
    put_numbers(out, &[(tag.into(), 2), (len as u64, 2)]);
    put_numbers(out, numbers);
}
