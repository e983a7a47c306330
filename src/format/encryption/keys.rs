//! Recipients, identities and a passphrase, in the forms that the `age` command takes.

// The crate would have new files use post-quantum keys, but most people's are not.
#![allow(deprecated)]

use std::fmt;
use std::sync::Arc;

use age::secrecy::{ExposeSecret, SecretString};
use age::{pq, scrypt, ssh, tag, tagpq, x25519};

use super::Ask;
use crate::error::{Error, Result};

/// scrypt's cost as a power of two: what the `age` command writes, and the most that it reads.
const WORK_FACTOR: u8 = 18;
const MAX_WORK_FACTOR: u8 = 22;

type Recipient = Arc<dyn age::Recipient + Send + Sync>;

/// Who may read an archive that is written, and what opens one that is read. The default is no keys.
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
    recipients: Vec<Recipient>,
    /// Each secret key, with its public key.
    identities: Vec<(Arc<dyn age::Identity + Send + Sync>, Recipient)>,
    passphrase: Option<SecretString>,
}

impl Keys {
    /// Adds a public key: one that starts with `age1`, `ssh-ed25519` or `ssh-rsa`.
    pub fn add_recipient(&mut self, key: &str) -> Result<()> {
        fn parse<R>(key: &str) -> Option<Recipient>
        where
            R: age::Recipient + std::str::FromStr + Send + Sync + 'static,
        {
            Some(Arc::new(key.trim().parse::<R>().ok()?))
        }
        let parsers = [
            parse::<x25519::Recipient>,
            parse::<pq::Recipient>,
            parse::<tag::Recipient>,
            parse::<tagpq::Recipient>,
            parse::<ssh::Recipient>,
        ];
        // The message does not quote `key`, which may be a secret key given by mistake.
        let why = "a recipient is a public key that starts with age1, ssh-ed25519 or ssh-rsa";
        let recipient = parsers.iter().find_map(|parse| parse(key));
        self.recipients.push(recipient.ok_or_else(|| Error::usage(why))?);
        Ok(())
    }

    /// Adds the secret keys in the text of an identity file, or of an SSH key with no passphrase.
    pub fn add_identities(&mut self, text: &str) -> Result<()> {
        self.add_identities_asking(text, |_| Err(Error::usage("the key needs a passphrase")))
    }

    /// Sets the passphrase, which must not be empty.
    pub fn set_passphrase(&mut self, passphrase: &str) -> Result<()> {
        if passphrase.is_empty() {
            return Err(Error::usage("the passphrase is empty"));
        }
        self.passphrase = Some(passphrase.into());
        Ok(())
    }

    /// `ask` is called if an SSH key that has a passphrase turns out to be needed.
    pub(crate) fn add_identities_asking(&mut self, text: &str, ask: Ask) -> Result<()> {
        let no_key = || Error::usage("it holds no secret key of age or SSH that stook knows");
        if let Ok(identity) = ssh::Identity::from_buffer(text.as_bytes(), None) {
            let recipient = ssh::Recipient::try_from(identity.clone()).map_err(|_| no_key())?;
            let identity = identity.with_callbacks(PassphrasePrompt(ask));
            self.identities.push((Arc::new(identity), Arc::new(recipient)));
            return Ok(());
        }
        let lines = text.lines().map(str::trim);
        let lines: Vec<_> = lines.filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
        for line in &lines {
            if let Ok(identity) = line.parse::<x25519::Identity>() {
                let recipient = Arc::new(identity.to_public());
                self.identities.push((Arc::new(identity), recipient));
            } else {
                let identity: pq::Identity = line.parse().map_err(|_| no_key())?;
                let recipient = Arc::new(identity.to_public());
                self.identities.push((Arc::new(identity), recipient));
            }
        }
        if lines.is_empty() { Err(no_key()) } else { Ok(()) }
    }

    pub(crate) fn passphrase(&self) -> Option<&str> {
        self.passphrase.as_ref().map(ExposeSecret::expose_secret)
    }

    pub(crate) fn has_recipients(&self) -> bool {
        !self.recipients.is_empty()
    }

    /// Whether an archive that is written with these keys is encrypted.
    pub(crate) fn encrypts(&self) -> bool {
        self.has_recipients() || self.passphrase.is_some()
    }

    /// Makes the owners of the identities recipients too.
    pub(crate) fn add_own_recipients(&mut self) {
        self.recipients.extend(self.identities.iter().map(|(_, recipient)| recipient.clone()));
    }

    /// Each key that could open a file, with the keys that would encrypt for it again.
    pub(super) fn openers(&self, by_passphrase: bool) -> Vec<(Arc<dyn age::Identity>, Keys)> {
        if !by_passphrase {
            let opener = |(identity, recipient): (Arc<dyn age::Identity + Send + Sync>, _)| {
                (identity as _, Keys { recipients: vec![recipient], ..Keys::default() })
            };
            return self.identities.iter().cloned().map(opener).collect();
        }
        let Some(passphrase) = &self.passphrase else { return Vec::new() };
        let mut identity = scrypt::Identity::new(passphrase.clone());
        identity.set_max_work_factor(MAX_WORK_FACTOR);
        vec![(Arc::new(identity), Keys { passphrase: self.passphrase.clone(), ..Keys::default() })]
    }

    /// Whom to encrypt for. age does not allow a passphrase beside other recipients.
    pub(super) fn recipients(&self) -> Vec<Recipient> {
        let Some(passphrase) = self.passphrase.clone().filter(|_| !self.has_recipients()) else {
            return self.recipients.clone();
        };
        let mut recipient = scrypt::Recipient::new(passphrase);
        recipient.set_work_factor(WORK_FACTOR);
        vec![Arc::new(recipient)]
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keys").finish_non_exhaustive()
    }
}

/// Only plugins would use the other callbacks.
#[derive(Clone)]
struct PassphrasePrompt(Ask);

impl age::Callbacks for PassphrasePrompt {
    fn display_message(&self, _: &str) {}

    fn confirm(&self, _: &str, _: &str, _: Option<&str>) -> Option<bool> {
        None
    }

    fn request_public_string(&self, _: &str) -> Option<String> {
        None
    }

    fn request_passphrase(&self, _: &str) -> Option<SecretString> {
        (self.0)("Passphrase of the SSH key: ").ok().map(Into::into)
    }
}
