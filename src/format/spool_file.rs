//! A temporary file with no name. What goes into it may have been decrypted, so it is encrypted
//! again, with a key that only this process ever has.

use std::fs::File;
use std::io;

use super::read_at::ReadAt;
use crate::sys::OpenFile;

pub struct SpoolFile {
    file: File,
    #[cfg(feature = "encryption")]
    key: [u8; 32],
}

impl SpoolFile {
    pub fn create() -> io::Result<SpoolFile> {
        Ok(SpoolFile {
            file: tempfile::tempfile()?,
            #[cfg(feature = "encryption")]
            key: {
                let mut key = [0; 32];
                getrandom::fill(&mut key).map(|()| key)?
            },
        })
    }

    /// Encrypts `bytes`, and writes them at `offset`. No offset may be written twice, since that
    /// would reuse the keystream.
    pub fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut bytes = bytes.to_vec();
        self.apply_keystream(&mut bytes, offset);
        self.file.write_at_offset(&bytes, offset)
    }

    #[cfg(feature = "encryption")]
    fn apply_keystream(&self, bytes: &mut [u8], offset: u64) {
        use ctr::cipher::{KeyIvInit, StreamCipher, StreamCipherSeek};

        let mut cipher = ctr::Ctr64LE::<aes::Aes256>::new(&self.key.into(), &[0; 16].into());
        cipher.seek(offset);
        cipher.apply_keystream(bytes);
    }

    /// Does nothing: a build without encryption never has decrypted data to protect.
    #[cfg(not(feature = "encryption"))]
    fn apply_keystream(&self, _: &mut [u8], _: u64) {}
}

impl ReadAt for SpoolFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let len = self.file.fill_at(buffer, offset)?;
        self.apply_keystream(&mut buffer[..len], offset);
        Ok(len)
    }
}

#[cfg(all(test, feature = "encryption"))]
mod tests {
    use super::*;

    #[test]
    fn the_disk_never_has_the_plain_bytes() {
        let spool = SpoolFile::create().unwrap();
        let mut buffer = [0; 17];
        spool.write_all_at(b"a secret of more than one block", 5).unwrap();
        spool.file.fill_at(&mut buffer, 7).unwrap();
        assert_ne!(&buffer, b"secret of more th");
        assert_eq!(spool.read_at(&mut buffer, 7).unwrap(), 17);
        assert_eq!(&buffer, b"secret of more th");
    }
}
