//! Public and secret keys, in the forms that the `age` command takes.

// The `age` crate deprecates keys that are not post-quantum, but those are what most people have.
#![allow(deprecated)]

use std::fmt::Display;
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use age::ssh::{ParseRecipientKeyError, UnsupportedKey};
use age::{pq, ssh, tag, tagpq, x25519};
use age_core::format::{FileKey, Stanza};
use rsa::pkcs1::{EncodeRsaPrivateKey, LineEnding};
use rsa::pkcs8::DecodePrivateKey;

use super::Ask;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::text::key_lines;

/// A public key.
#[derive(Clone)]
pub struct Recipient {
    pub key: Arc<dyn age::Recipient + Send + Sync>,
    /// The key as text. Two recipients are compared by this.
    pub text: String,
}

impl Recipient {
    fn new(key: impl age::Recipient + Display + Send + Sync + 'static) -> Recipient {
        Recipient { text: key.to_string(), key: Arc::new(key) }
    }

    /// Parses a public key. No error message quotes `text`, which may be a secret key that was
    /// given by mistake.
    pub fn parse(text: &str) -> Result<Recipient> {
        fn parse_as<R: age::Recipient + FromStr + Display + Send + Sync + 'static>(
            text: &str,
        ) -> Option<Recipient> {
            text.parse::<R>().ok().map(Recipient::new)
        }
        let parsers = [
            parse_as::<x25519::Recipient>,
            parse_as::<pq::Recipient>,
            parse_as::<tag::Recipient>,
            parse_as::<tagpq::Recipient>,
        ];
        if let Some(recipient) = parsers.iter().find_map(|parse| parse(text)) {
            return Ok(recipient);
        }
        match text.parse::<ssh::Recipient>() {
            Ok(key) => Ok(Recipient::new(key)),
            Err(ParseRecipientKeyError::Invalid(_)) if text.starts_with("age1") => {
                Err(Error::usage(
                    "the recipient is mistyped, or is for a plugin of age, which stook does not run",
                ))
            }
            Err(ParseRecipientKeyError::Invalid(_)) => Err(Error::usage(
                "a recipient is a public key that starts with age1, ssh-ed25519 or ssh-rsa",
            )),
            Err(error) => Err(unusable_ssh_key(error)),
        }
    }

    /// Whether a header has a stanza for this SSH key. Such a stanza begins with a hash of the key.
    pub fn is_named_in(&self, stanzas: &[Stanza]) -> bool {
        let (samples, _) =
            self.key.wrap_file_key(&FileKey::new(Box::new([0; 16]))).unwrap_or_default();
        let is_alike =
            |a: &Stanza, b: &Stanza| (&a.tag, a.args.first()) == (&b.tag, b.args.first());
        samples.iter().any(|sample| stanzas.iter().any(|stanza| is_alike(sample, stanza)))
    }
}

fn unusable_ssh_key(error: ParseRecipientKeyError) -> Error {
    let kind = match error {
        ParseRecipientKeyError::Unsupported(kind) => format!("of the type {}", kind.escape_debug()),
        ParseRecipientKeyError::RsaModulusTooSmall => "of under 2048 bits".into(),
        ParseRecipientKeyError::RsaModulusTooLarge => "of so many bits".into(),
        _ => "of this type".into(),
    };
    Cause::UnusableSshKey(kind).into()
}

/// A secret key, with its public key.
#[derive(Clone)]
pub struct Identity {
    pub key: Arc<dyn age::Identity + Send + Sync>,
    pub recipient: Recipient,
}

/// The secret keys of one file.
pub struct IdentityFile {
    /// For an SSH key that has a passphrase: its public key, which can be read without the
    /// passphrase.
    pub locked_recipient: Option<Recipient>,
    unlock: Option<Box<Unlock>>,
    identities: OnceLock<Result<Vec<Identity>, Cause>>,
}

type Unlock = dyn Fn() -> Result<Vec<Identity>> + Send + Sync;

impl IdentityFile {
    /// Parses a file of age identities, or an SSH key. If an SSH key has a passphrase, `ask` is
    /// called for that when the key is first needed.
    pub fn parse(text: &str, ask: Ask) -> Result<IdentityFile> {
        let lines: Vec<_> = key_lines(text).collect();
        match lines.first() {
            None => Err(Error::usage("it holds no secret key")),
            Some((first, _)) if first.starts_with("-----BEGIN") => parse_ssh(text, ask),
            Some(_) => {
                lines.into_iter().map(parse_line).collect::<Result<_>>().map(IdentityFile::open)
            }
        }
    }

    fn open(identities: Vec<Identity>) -> IdentityFile {
        IdentityFile { locked_recipient: None, unlock: None, identities: Ok(identities).into() }
    }

    /// A file whose keys are behind a passphrase. `unlock` is called once, when they are first
    /// needed.
    pub fn locked(
        unlock: impl Fn() -> Result<Vec<Identity>> + Send + Sync + 'static,
    ) -> IdentityFile {
        IdentityFile {
            locked_recipient: None,
            unlock: Some(Box::new(unlock)),
            identities: OnceLock::new(),
        }
    }

    /// Whether [`IdentityFile::identities`] is going to ask for a passphrase.
    pub fn is_locked(&self) -> bool {
        self.identities.get().is_none()
    }

    pub fn identities(&self) -> Result<&[Identity]> {
        let unlock = || {
            let unlocked = self.unlock.as_ref().map_or(Ok(Vec::new()), |unlock| unlock());
            unlocked.map_err(|error| Cause::Other(ErrorKind::Key, error.to_string()))
        };
        self.identities.get_or_init(unlock).as_deref().map_err(|cause| cause.clone().into())
    }

    pub fn recipients(&self) -> Result<Vec<Recipient>> {
        match &self.locked_recipient {
            Some(recipient) => Ok(vec![recipient.clone()]),
            None => {
                Ok(self.identities()?.iter().map(|identity| identity.recipient.clone()).collect())
            }
        }
    }
}

fn parse_line((line, number): (&str, usize)) -> Result<Identity> {
    if let Ok(key) = line.parse::<x25519::Identity>() {
        return Ok(Identity { recipient: Recipient::new(key.to_public()), key: Arc::new(key) });
    }
    if let Ok(key) = line.parse::<pq::Identity>() {
        return Ok(Identity { recipient: Recipient::new(key.to_public()), key: Arc::new(key) });
    }
    let what = match line {
        _ if line.starts_with("AGE-PLUGIN-") => "is for a plugin of age, which stook does not run",
        _ if Recipient::parse(line).is_ok() => "is a public key, and an identity is a secret one",
        _ => "is no secret key of age or SSH that stook knows",
    };
    Err(Error::usage(format_args!("line {number} {what}")))
}

fn parse_ssh(text: &str, ask: Ask) -> Result<IdentityFile> {
    let other_form = || {
        Error::usage(
            "it is damaged, or in a form that stook does not read; 'ssh-keygen -p -f FILE' converts an SSH key",
        )
    };
    // The `age` crate wants the lines just as ssh-keygen writes them, and an RSA key as PKCS#1.
    let pem: String = key_lines(text).flat_map(|(line, _)| [line, "\n"]).collect();
    let converted = rsa::PrivateKey::from_pkcs8_pem(&pem)
        .ok()
        .and_then(|key| key.to_pkcs1_pem(LineEnding::LF).ok());
    let pem = converted.as_deref().unwrap_or(&pem);
    let key = ssh::Identity::from_buffer(pem.as_bytes(), None).map_err(|_| other_form())?;
    if let ssh::Identity::Unsupported(
        UnsupportedKey::EncryptedPem | UnsupportedKey::EncryptedSsh(_),
    ) = key
    {
        return Err(other_form());
    }
    let recipient =
        Recipient::new(ssh::Recipient::try_from(key.clone()).map_err(unusable_ssh_key)?);
    let ssh::Identity::Encrypted(locked) = key else {
        return Ok(IdentityFile::open(vec![Identity { key: Arc::new(key), recipient }]));
    };
    let locked_recipient = Some(recipient.clone());
    let unlock = move || {
        let typed = String::from_utf8(ask("Passphrase of the SSH key: ")?).ok();
        let key = typed.and_then(|typed| locked.decrypt(typed.into()).ok());
        let key = key
            .ok_or_else(|| Error::new(ErrorKind::Key, "the passphrase of the identity is wrong"))?;
        Ok(vec![Identity { key: Arc::new(ssh::Identity::from(key)), recipient: recipient.clone() }])
    };
    Ok(IdentityFile { locked_recipient, ..IdentityFile::locked(unlock) })
}
