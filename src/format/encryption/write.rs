//! Encrypts a stream.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::io::{self, Write};

use age::EncryptError;
use age::stream::StreamWriter;
use age_core::format::{FileKey, Stanza};

use super::header::KnownKey;
use super::keys::Keys;
use super::read::{Decryption, decrypt_file};
use crate::error::{Error, Result};
use crate::format::bytes::SharedFile;

pub struct Encryptor<W> {
    stream: StreamWriter<W>,
    key: KnownKey,
}

/// A recipient that keeps the new file's key, so that the file can be verified without an identity.
struct KeyRecorder<'a>(&'a dyn age::Recipient, &'a OnceCell<KnownKey>);

impl age::Recipient for KeyRecorder<'_> {
    fn wrap_file_key(&self, key: &FileKey) -> Result<(Vec<Stanza>, HashSet<String>), EncryptError> {
        self.1.get_or_init(|| KnownKey::new(key));
        self.0.wrap_file_key(key)
    }
}

impl<W: Write> Encryptor<W> {
    /// Writes the header.
    pub fn new(keys: &Keys, out: W) -> Result<Encryptor<W>> {
        let recipients = keys.recipients();
        let key = OnceCell::new();
        let recorders: Vec<_> = recipients.iter().map(|each| KeyRecorder(&**each, &key)).collect();
        let encryptor = age::Encryptor::with_recipients(recorders.iter().map(|each| each as _));
        let stream = encryptor.map_err(Error::usage)?.wrap_output(out)?;
        Ok(Encryptor { stream, key: key.into_inner().expect("there is a recipient") })
    }

    pub fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.write_all(bytes)
    }

    /// Writes the last chunk. Returns the output, and a function that decrypts what was written.
    pub fn finish(self) -> Result<(W, impl FnOnce(SharedFile) -> Result<SharedFile>)> {
        let Encryptor { stream, key } = self;
        Ok((stream.finish()?, |file| decrypt_file(file, key, &Decryption::default())))
    }
}
