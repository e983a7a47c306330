//! Decrypts an entry, whether by ZipCrypto or by WinZip's AES, with the `zip` crate.
//!
//! The crate cannot decrypt without also decompressing. So it is given the entry's bytes behind a
//! made-up local header, which says that they are not compressed.

use std::io::{Cursor, Read};

use zip::ZipReadOptions;
use zip::read::read_zipfile_from_stream_with_options;
use zip::result::ZipError;

use super::record::*;
use crate::error::{Cause, Error, Result};
use crate::format::ahead::from_chunks;
use crate::format::bytes::{CHUNK, MapErrors, Stream, as_damage, pump};
use crate::run::Pool;

/// Decrypts the `stored` bytes of an entry. With AES, the stream yields its last bytes only if the
/// whole entry passes authentication.
pub fn decrypt(record: &ZipRecord, stored: Stream, passphrase: &[u8]) -> Result<Stream> {
    let mut entry = Cursor::new(header(record)).chain(stored);
    let passphrase = passphrase.to_owned();
    // The crate's reader borrows its input, so it stays on a thread of its own.
    Ok(from_chunks(Pool::new(1)?, move |send| {
        let options = ZipReadOptions::new().password(Some(&passphrase)).ignore_crc32(true);
        let mut plain = match read_zipfile_from_stream_with_options(&mut entry, options) {
            Ok(Some(plain)) => MapErrors(plain, as_damage),
            Err(ZipError::InvalidPassword) => return Err(Cause::WrongPassphrase.into()),
            Err(ZipError::Io(error)) => return Err(as_damage(error)),
            _ => return Err(Error::damaged("the header of its encryption is malformed")),
        };
        pump(&mut plain, &mut vec![0; CHUNK], |chunk| send(chunk.to_vec())).map(drop)
    }))
}

fn header(record: &ZipRecord) -> Vec<u8> {
    let mut extra = Vec::new();
    put_extra(&mut extra, ZIP64, &[(record.stored_size, 8); 2]);
    if let Some(aes) = record.aes() {
        let vendor = u16::from_le_bytes(*b"AE").into();
        let fields = [(aes.version.into(), 2), (vendor, 2), (aes.strength.into(), 1), (0, 2)];
        put_extra(&mut extra, AES_FIELD, &fields);
    }
    let method = if record.aes().is_some() { AES } else { STORED };
    // ZipCrypto checks the passphrase against the top byte of the CRC. In an entry with a data
    // descriptor it uses the top byte of the DOS time instead, so that goes in the CRC's place.
    let crc = if record.flags & HAS_DESCRIPTOR == 0 { record.crc } else { record.dos_time << 16 };
    let mut header = LOCAL.to_vec();
    put_numbers(&mut header, &[(45, 2), (IS_ENCRYPTED.into(), 2), (method.into(), 2), (0, 4)]);
    put_numbers(&mut header, &[(crc.into(), 4), (SATURATED, 4), (SATURATED, 4)]);
    put_numbers(&mut header, &[(1, 2), (extra.len() as u64, 2)]);
    [&header[..], b"a", &extra].concat()
}
