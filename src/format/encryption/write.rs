//! Encrypts a stream. Its chunks can only be encrypted (*sealed*) in order, so one thread does it
//! all.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use age::EncryptError;
use age::stream::StreamWriter;
use age_core::format::{FileKey, Stanza};

use super::header::KnownKey;
use super::keys::Keys;
use super::read::{Decryption, decrypt_file};
use crate::error::{Error, Result};
use crate::format::bytes::SharedFile;
use crate::run::{Consume, Pipeline, Worker, stopped};
use crate::sync::lock;

pub struct Encryptor<W> {
    /// The pipeline that seals the chunks. It is `None` only while it is moved to its own thread.
    sealing: Option<Pipeline<Sealer>>,
    /// The plaintext that has been written since the last job was submitted.
    plain: Vec<u8>,
    out: W,
    key: KnownKey,
}

/// The plaintext goes to the sealer in jobs of this many bytes.
const JOB_LEN: usize = 1 << 20;

struct Sealer {
    /// `None` once it is finished.
    stream: Option<StreamWriter<Sealed>>,
    sealed: Sealed,
}

/// A shared buffer that collects the ciphertext which the `age` stream writes.
#[derive(Clone, Default)]
struct Sealed(Arc<Mutex<Vec<u8>>>);

impl Write for Sealed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Worker for Sealer {
    /// Some bytes, and whether they are the last.
    type Job = (Vec<u8>, bool);
    type Output = Vec<u8>;

    fn work(
        &mut self,
        (mut bytes, is_last): Self::Job,
        send: &mut Consume<'_, Vec<u8>>,
    ) -> Result<()> {
        self.stream.as_mut().ok_or_else(stopped)?.write_all(&bytes)?;
        if let Some(stream) = self.stream.take_if(|_| is_last) {
            stream.finish()?;
        }
        bytes.clear();
        std::mem::swap(&mut bytes, &mut lock(&self.sealed.0));
        send(bytes)
    }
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
    pub fn new(keys: &Keys, out: W) -> Result<Encryptor<W>> {
        let recipients = keys.encrypt_for()?;
        let key = OnceCell::new();
        let recorders: Vec<_> = recipients.iter().map(|each| KeyRecorder(&**each, &key)).collect();
        let encryptor = age::Encryptor::with_recipients(recorders.iter().map(|each| each as _));
        let sealed = Sealed::default();
        let stream = Some(encryptor.map_err(Error::usage)?.wrap_output(sealed.clone())?);
        let sealing = Some(Pipeline::Inline(Sealer { stream, sealed }));
        let key = key.into_inner().expect("there is a recipient");
        Ok(Encryptor { sealing, plain: Vec::new(), out, key })
    }

    pub fn use_own_thread(&mut self) {
        self.sealing = self.sealing.take().map(Pipeline::on_own_thread);
    }

    pub fn write_all(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let part =
                bytes.split_off(..bytes.len().min(JOB_LEN - self.plain.len())).unwrap_or_default();
            self.plain.extend_from_slice(part);
            if self.plain.len() == JOB_LEN {
                self.submit(false)?;
            }
        }
        Ok(())
    }

    fn submit(&mut self, is_last: bool) -> Result<()> {
        let sealing = self.sealing.as_mut().ok_or_else(stopped)?;
        let bytes = std::mem::take(&mut self.plain);
        let write = &mut |mut sealed: Vec<u8>| {
            self.out.write_all(&sealed)?;
            // Reuse this buffer for the next plaintext, to avoid the page faults of a new one.
            sealed.clear();
            self.plain = sealed;
            Ok(())
        };
        sealing.submit((bytes, is_last), write)?;
        if is_last { sealing.drain(write) } else { Ok(()) }
    }

    /// Writes the last chunk. Returns the output, and a function that decrypts what was written.
    pub fn finish(mut self) -> Result<(W, impl FnOnce(SharedFile) -> Result<SharedFile>)> {
        self.submit(true)?;
        let Encryptor { out, key, .. } = self;
        Ok((out, |file| decrypt_file(file, key, &Decryption::default())))
    }
}
