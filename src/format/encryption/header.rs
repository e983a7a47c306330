//! Finds the key to one age file in its header. That is slow, so it is done once for all threads.

use std::cell::OnceCell;
use std::io::{BufRead, BufReader, Read};

use age::secrecy::ExposeSecret;
use age::stream::StreamReader;
use age::{DecryptError, Decryptor};
use age_core::format::{FileKey, Stanza};

use super::keys::Keys;
use crate::error::{Cause, Error, ErrorKind, Result};

/// Enough for thousands of recipients.
const MAX_HEADER: u64 = 16 << 20;

/// The key to one file.
pub struct KnownKey(FileKey);

impl KnownKey {
    pub fn new(key: &FileKey) -> KnownKey {
        KnownKey(FileKey::new(Box::new(*key.expose_secret())))
    }

    /// Reads the header again, and gives what follows it.
    pub fn open<R: BufRead>(&self, input: R) -> Result<StreamReader<R>> {
        let decryptor = Decryptor::new_buffered(input).map_err(convert)?;
        decryptor.decrypt([self as _].into_iter()).map_err(convert)
    }
}

impl age::Identity for KnownKey {
    fn unwrap_stanza(&self, _: &Stanza) -> Option<Result<FileKey, DecryptError>> {
        Some(Ok(KnownKey::new(&self.0).0))
    }
}

/// The length of a file's header.
pub fn header_len(input: impl Read) -> Result<u64> {
    let mut input = BufReader::new(input.take(MAX_HEADER));
    Decryptor::new_buffered(&mut input).map_err(convert)?;
    Ok(MAX_HEADER - input.get_ref().limit() - input.buffer().len() as u64)
}

/// Returns the file's key and, if it has only one recipient, the keys that encrypt for that one.
pub fn unlock(input: impl Read, keys: &Keys) -> Result<(KnownKey, Option<Keys>)> {
    let decryptor =
        Decryptor::new_buffered(BufReader::new(input.take(MAX_HEADER))).map_err(convert)?;
    let by_passphrase = decryptor.is_scrypt();
    let finder = KeyFinder { openers: keys.openers(by_passphrase), found: OnceCell::new() };
    if finder.openers.is_empty() {
        return Err(if by_passphrase { Cause::NoPassphrase } else { Cause::NoIdentity }.into());
    }
    match decryptor.decrypt([&finder as _].into_iter()) {
        Ok(_) => Ok(finder.found.into_inner().expect("the file has been opened")),
        Err(DecryptError::DecryptionFailed) if by_passphrase => Err(Cause::WrongPassphrase.into()),
        Err(error) => Err(convert(error)),
    }
}

/// Tries each identity, and keeps the file key, which the crate does not expose.
struct KeyFinder {
    openers: Vec<(std::sync::Arc<dyn age::Identity>, Keys)>,
    found: OnceCell<(KnownKey, Option<Keys>)>,
}

impl age::Identity for KeyFinder {
    fn unwrap_stanza(&self, stanza: &Stanza) -> Option<Result<FileKey, DecryptError>> {
        self.unwrap_stanzas(std::slice::from_ref(stanza))
    }

    fn unwrap_stanzas(&self, stanzas: &[Stanza]) -> Option<Result<FileKey, DecryptError>> {
        // The crate adds a dummy stanza, to keep readers tolerant of unknown ones.
        let recipients = stanzas.iter().filter(|stanza| !stanza.tag.ends_with("-grease")).count();
        self.openers.iter().find_map(|(identity, keys)| {
            Some(identity.unwrap_stanzas(stanzas)?.inspect(|key| {
                let _ = self.found.set((KnownKey::new(key), (recipients == 1).then(|| keys.clone())));
            }))
        })
    }
}

fn convert(error: DecryptError) -> Error {
    match error {
        DecryptError::NoMatchingKeys | DecryptError::DecryptionFailed => {
            Cause::WrongIdentity.into()
        }
        DecryptError::KeyDecryptionFailed => {
            Error::new(ErrorKind::Key, "the passphrase of the identity is wrong")
        }
        DecryptError::ExcessiveWork { .. } => {
            Error::new(ErrorKind::Limit, "its passphrase would take over 4 GiB of memory to try")
        }
        DecryptError::UnknownFormat => {
            Error::new(ErrorKind::Unsupported, "it uses a version of age that this stook lacks")
        }
        DecryptError::Io(error) if error.raw_os_error().is_some() => error.into(),
        _ => Error::damaged("the header of its encryption fails a check"),
    }
}
