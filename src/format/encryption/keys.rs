//! All the keys of one job: recipients, identities and a passphrase.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use age::scrypt;

use super::identity::{IdentityFile, Recipient};
use super::passphrase::Passphrase;
use super::{Ask, KeyRemark};
use crate::error::{Cause, Error, Result};

/// scrypt's cost as a power of two, as the `age` command writes it.
const WORK_FACTOR: u8 = 18;

/// The keys for encrypting an archive that is written, and for decrypting one that is read. The
/// default is no keys.
///
/// An archive is encrypted, in the [age](https://age-encryption.org) format, for the recipients or
/// else with the passphrase. The passphrase also opens an encrypted zip or 7z.
///
/// ```
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("notes.stook.age");
/// let mut options = stook::CreateOptions::default();
/// options.keys.set_passphrase("correct horse battery staple")?;
/// stook::create(&path, &["Cargo.toml"], &options)?;
///
/// let error = stook::test(&path, &stook::ReadOptions::default()).unwrap_err();
/// assert_eq!(error.kind(), stook::ErrorKind::Key);
/// # Ok(()) }
/// ```
#[derive(Clone, Default)]
pub struct Keys {
    pub(super) recipients: Vec<Recipient>,
    pub(super) identities: Vec<Arc<IdentityFile>>,
    passphrase: Option<Arc<Passphrase>>,
    /// A passphrase to prompt for if an archive needs one and `passphrase` is unset. It is never
    /// used to encrypt a new archive.
    last_resort: Option<Arc<Passphrase>>,
    /// Whether to encrypt for the identities' own public keys too.
    includes_owners: bool,
    /// Which keys have been used. Clones of these keys share the record.
    pub(super) usage: Arc<Usage>,
}

/// Which kinds of key have been used so far, so that the user can be told of unused ones.
#[derive(Default)]
pub(super) struct Usage {
    pub identities: AtomicBool,
    recipients: AtomicBool,
}

impl Keys {
    /// Adds a public key: one that starts with `age1`, `ssh-ed25519` or `ssh-rsa`.
    pub fn add_recipient(&mut self, key: &str) -> Result<()> {
        self.recipients.push(Recipient::parse(key.trim())?);
        Ok(())
    }

    /// Adds the secret keys in the text of an identity file, or of an SSH key with no passphrase.
    pub fn add_identities(&mut self, text: &str) -> Result<()> {
        self.add_identities_asking(
            text,
            Arc::new(|_| Err(Error::usage("the key needs a passphrase"))),
        )
    }

    /// Sets the passphrase, which must not be empty.
    pub fn set_passphrase(&mut self, passphrase: &str) -> Result<()> {
        self.passphrase = Some(Passphrase::exactly(passphrase)?.into());
        Ok(())
    }

    /// Adds the secret keys in `text`. If an SSH key has a passphrase, `ask` is called for that
    /// when the key is first needed.
    pub(crate) fn add_identities_asking(&mut self, text: &str, ask: Ask) -> Result<()> {
        self.identities.push(IdentityFile::parse(text, ask)?.into());
        Ok(())
    }

    /// Adds a file of identities that is itself encrypted. `decrypt` is called if they are needed.
    pub(crate) fn add_locked_identities(
        &mut self,
        decrypt: impl Fn() -> Result<String> + Send + Sync + 'static,
        ask: Ask,
    ) {
        let unlock =
            move || Ok(IdentityFile::parse(&decrypt()?, ask.clone())?.identities()?.to_vec());
        self.identities.push(IdentityFile::locked(unlock).into());
    }

    pub(crate) fn set_passphrase_from_file(&mut self, contents: &[u8]) -> Result<()> {
        self.passphrase = Some(Passphrase::from_file(contents)?.into());
        Ok(())
    }

    /// Sets a passphrase that is still to be typed. `ask` is called when it is first needed.
    pub(crate) fn set_passphrase_asking(&mut self, prompt: String, ask: Ask) -> Result<()> {
        self.passphrase = Some(Passphrase::asked(prompt, ask).into());
        Ok(())
    }

    /// Arranges for `ask` to be called if an archive needs a passphrase to open, and none has been
    /// set.
    pub(crate) fn ask_as_last_resort(&mut self, prompt: String, ask: Ask) {
        self.last_resort = Some(Passphrase::asked(prompt, ask).into());
    }

    pub(super) fn passphrase_to_open(&self) -> Result<&Passphrase> {
        Ok(self.passphrase.as_ref().or(self.last_resort.as_ref()).ok_or(Cause::NoPassphrase)?)
    }

    /// The passphrase as raw bytes, for opening a zip or a 7z.
    pub(crate) fn passphrase_bytes(&self) -> Result<&[u8]> {
        self.passphrase_to_open()?.bytes()
    }

    pub(crate) fn has_passphrase(&self) -> bool {
        self.passphrase.is_some()
    }

    pub(crate) fn has_identities(&self) -> bool {
        !self.identities.is_empty()
    }

    pub(crate) fn has_recipients(&self) -> bool {
        !self.recipients.is_empty() || (self.includes_owners && self.has_identities())
    }

    /// Whether an archive that is written with these keys is encrypted.
    pub(crate) fn encrypts(&self) -> bool {
        self.has_recipients() || self.has_passphrase()
    }

    /// Makes each identity's own public key a recipient too.
    pub(crate) fn add_own_recipients(&mut self) {
        self.includes_owners = true;
    }

    /// Whether the public key of any identity is among the named recipients. If so, that identity
    /// can open an archive that is encrypted for only those recipients.
    pub(crate) fn names_an_owner(&self) -> Result<bool> {
        let is_named = |own: &Recipient| self.recipients.iter().any(|named| named.text == own.text);
        Ok(self.owners()?.iter().any(is_named))
    }

    /// Whether the named recipients could be exactly those of `file`: their number is the same, and
    /// they include all of its recipients that are known. If so, they count as used, even if
    /// nothing is written.
    pub(crate) fn confirm_recipients(&self, file: &super::Decryption) -> bool {
        let named: HashSet<_> = self.recipients.iter().map(|recipient| &recipient.text).collect();
        let known = &file.readers.known.recipients;
        let are_same = !named.is_empty()
            && named.len() == file.readers.count
            && known.iter().all(|reader| named.contains(&reader.text));
        self.usage.recipients.fetch_or(are_same, Relaxed);
        are_same
    }

    fn owners(&self) -> Result<Vec<Recipient>> {
        self.usage.identities.store(true, Relaxed);
        Ok(self
            .identities
            .iter()
            .map(|file| file.recipients())
            .collect::<Result<Vec<_>>>()?
            .concat())
    }

    /// The recipients to encrypt for, without duplicates. The passphrase is used only if there are
    /// none, since age does not allow both.
    pub(super) fn encrypt_for(&self) -> Result<Vec<Arc<dyn age::Recipient + Send + Sync>>> {
        if let Some(passphrase) = self.passphrase.as_ref().filter(|_| !self.has_recipients()) {
            let mut recipient = scrypt::Recipient::new(passphrase.to_encrypt()?);
            recipient.set_work_factor(WORK_FACTOR);
            return Ok(vec![Arc::new(recipient)]);
        }
        self.usage.recipients.store(true, Relaxed);
        let owners = if self.includes_owners { self.owners()? } else { Vec::new() };
        let mut seen = HashSet::new();
        let all =
            self.recipients.iter().chain(&owners).filter(|recipient| seen.insert(&recipient.text));
        Ok(all.map(|recipient| recipient.key.clone()).collect())
    }

    /// What to tell the user about these keys once the job is done, such as that one was never
    /// used.
    pub(crate) fn remarks(&self) -> Vec<KeyRemark> {
        let passphrase = self.passphrase.as_ref();
        let remarks = [
            (KeyRemark::UnusedPassphrase, passphrase.is_some_and(|it| !it.was_used.load(Relaxed))),
            (
                KeyRemark::MisreadPassphrase,
                passphrase.is_some_and(|it| it.was_misread.load(Relaxed)),
            ),
            (
                KeyRemark::UnusedIdentities,
                self.has_identities() && !self.usage.identities.load(Relaxed),
            ),
            (
                KeyRemark::UnusedRecipients,
                !self.recipients.is_empty() && !self.usage.recipients.load(Relaxed),
            ),
        ];
        remarks.into_iter().filter_map(|(remark, applies)| applies.then_some(remark)).collect()
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keys").finish_non_exhaustive()
    }
}
