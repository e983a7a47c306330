//! Gets an age file's *file key* from its header. That is slow, so it is done once for all threads.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read};
use std::sync::atomic::Ordering::Relaxed;

use age::secrecy::ExposeSecret;
use age::stream::StreamReader;
use age::{DecryptError, Decryptor, Identity, scrypt};
use age_core::format::{FileKey, Stanza};

use super::keys::Keys;
use crate::error::{Cause, Error, ErrorKind, Result};

/// The size limit for a header, which is enough for thousands of recipients.
const MAX_HEADER: u64 = 16 << 20;

/// The most that scrypt may cost, as a power of two. The `age` command has the same limit.
const MAX_WORK_FACTOR: u8 = 22;

/// The symmetric key of one age file. It acts as an identity that opens that file at no cost.
pub struct KnownKey(FileKey);

impl KnownKey {
    pub fn new(key: &FileKey) -> KnownKey {
        KnownKey(FileKey::new(Box::new(*key.expose_secret())))
    }

    /// Parses the header of `input` again, and returns a reader that decrypts the rest.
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

/// What is known of an age file's recipients. The header shows their number, but not who they are.
#[derive(Clone, Default)]
pub struct Readers {
    /// How many public keys the file is encrypted for. This is 0 if it has a passphrase.
    pub count: usize,
    /// The keys that would encrypt for the recipients who are known: the public keys of the given
    /// identities that match the header, or else the passphrase.
    pub known: Keys,
}

/// Tries `keys` on the header of `input`. Returns the file key, and what is known of the
/// recipients.
pub fn unlock(input: impl Read, keys: &Keys) -> Result<(KnownKey, Readers)> {
    let decryptor =
        Decryptor::new_buffered(BufReader::new(input.take(MAX_HEADER))).map_err(convert)?;
    let finder = KeyFinder { keys, by_passphrase: decryptor.is_scrypt(), found: OnceCell::new() };
    let opened = decryptor.decrypt([&finder as _].into_iter()).map_err(convert);
    let found = finder.found.into_inner().unwrap_or(Err(Cause::WrongIdentity.into()))?;
    opened.map(|_| found)
}

/// An identity that tries each of the job's keys, and keeps the file key, which the `age` crate
/// does not expose.
struct KeyFinder<'a> {
    keys: &'a Keys,
    by_passphrase: bool,
    found: OnceCell<Result<(KnownKey, Readers)>>,
}

impl age::Identity for KeyFinder<'_> {
    fn unwrap_stanza(&self, stanza: &Stanza) -> Option<Result<FileKey, DecryptError>> {
        self.unwrap_stanzas(std::slice::from_ref(stanza))
    }

    fn unwrap_stanzas(&self, stanzas: &[Stanza]) -> Option<Result<FileKey, DecryptError>> {
        let find = if self.by_passphrase { by_passphrase } else { by_identity };
        let (key, _) = self.found.get_or_init(|| find(self.keys, stanzas)).as_ref().ok()?;
        Some(Ok(KnownKey::new(&key.0).0))
    }
}

fn by_passphrase(keys: &Keys, stanzas: &[Stanza]) -> Result<(KnownKey, Readers)> {
    let passphrase = keys.passphrase_to_open()?;
    for (text, is_misreading) in passphrase.to_decrypt()? {
        let mut identity = scrypt::Identity::new(text.clone());
        identity.set_max_work_factor(MAX_WORK_FACTOR);
        match identity.unwrap_stanzas(stanzas) {
            None | Some(Err(DecryptError::DecryptionFailed)) => {}
            Some(key) => {
                passphrase.was_misread.fetch_or(is_misreading, Relaxed);
                let mut same = Keys::default();
                same.set_passphrase(text.expose_secret())?;
                return Ok((KnownKey(key.map_err(convert)?), Readers { count: 0, known: same }));
            }
        }
    }
    Err(passphrase.wrong())
}

/// Finds the file key with one of the identities. The user is asked for an identity's passphrase
/// only if no other identity has opened the file, and the header does not rule that identity out.
fn by_identity(keys: &Keys, stanzas: &[Stanza]) -> Result<(KnownKey, Readers)> {
    if !keys.has_identities() {
        return Err(Cause::NoIdentity.into());
    }
    keys.usage.identities.store(true, Relaxed);
    let mut files: Vec<_> = keys.identities.iter().collect();
    files.sort_by_key(|file| (file.is_locked(), file.locked_recipient.is_none()));
    let mut key = None;
    let mut readers = BTreeMap::new();
    for file in files {
        match &file.locked_recipient {
            Some(recipient) if !recipient.is_named_in(stanzas) => continue,
            Some(recipient) => _ = readers.insert(&recipient.text, recipient),
            None => {}
        }
        if key.is_some() && file.is_locked() {
            continue;
        }
        for identity in file.identities()? {
            if let Some(found) = identity.key.unwrap_stanzas(stanzas) {
                key = Some(KnownKey(found.map_err(convert)?));
                readers.insert(&identity.recipient.text, &identity.recipient);
            }
        }
    }
    // The `age` crate adds a dummy "grease" stanza, to keep readers tolerant of unknown ones.
    let count = stanzas.iter().filter(|stanza| !stanza.tag.ends_with("-grease")).count();
    let mut same = Keys::default();
    same.recipients.extend(readers.into_values().cloned());
    Ok((key.ok_or(Cause::WrongIdentity)?, Readers { count, known: same }))
}

fn convert(error: DecryptError) -> Error {
    match error {
        DecryptError::NoMatchingKeys | DecryptError::DecryptionFailed => {
            Cause::WrongIdentity.into()
        }

        DecryptError::ExcessiveWork { .. } => {
            Error::new(ErrorKind::Limit, "its passphrase would take over 4 GiB of memory to try")
        }
        DecryptError::UnknownFormat => Error::new(
            ErrorKind::Unsupported,
            "it uses a version of age that this stook lacks, or else its first bytes are damaged",
        ),
        DecryptError::Io(error) if error.raw_os_error().is_some() => error.into(),
        _ => Error::damaged("the header of its encryption fails a check")
            .with_remark("only a copy of its first bytes can open it"),
    }
}
