//! The arguments that give keys. None is the passphrase itself, which other users could then see.

use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;

use super::args::input;
use crate::error::{InFile, system_words};
use crate::format::encryption;
use crate::{Error, ErrorKind, Keys, Result};

const HEADING: &str = "Encryption";

/// No more than this many bytes of a key file are read.
const MAX_KEY_FILE: u64 = 16 << 20;

/// What opens an archive.
#[derive(Args)]
pub struct KeyArgs {
    /// Decrypt with the secret keys in FILE, which age-keygen or ssh-keygen has made
    #[arg(short, long, value_name = "FILE", help_heading = HEADING)]
    identity: Vec<PathBuf>,
    /// Ask for a passphrase
    #[arg(long, help_heading = HEADING)]
    passphrase: bool,
    /// Take the passphrase from the first line of FILE
    #[arg(long, value_name = "FILE", conflicts_with = "passphrase", help_heading = HEADING)]
    passphrase_file: Option<PathBuf>,
}

/// The same, and whom to encrypt an archive for.
#[derive(Args)]
pub struct RecipientArgs {
    /// Encrypt for the public KEY, of age or SSH
    #[arg(short, long, value_name = "KEY", help_heading = HEADING)]
    recipient: Vec<String>,
    /// Encrypt for the public keys in FILE, one a line
    #[arg(short = 'R', long, value_name = "FILE", help_heading = HEADING)]
    recipients_file: Vec<PathBuf>,
    #[command(flatten)]
    keys: KeyArgs,
}

impl KeyArgs {
    pub fn keys(&self) -> Result<Keys> {
        self.keys_asking(false)
    }

    /// If `is_new`, the passphrase is asked for twice.
    fn keys_asking(&self, is_new: bool) -> Result<Keys> {
        let mut keys = Keys::default();
        for path in &self.identity {
            keys.add_identities_asking(&read_text(path)?, ask).in_file(path)?;
        }
        if let Some(path) = &self.passphrase_file {
            let text = read_text(path)?;
            keys.set_passphrase(text.lines().next().unwrap_or_default()).in_file(path)?;
        }
        if self.passphrase {
            let passphrase = ask("Passphrase: ")?;
            if is_new && ask("The same again: ")? != passphrase {
                return Err(Error::new(ErrorKind::Key, "the two passphrases differ"));
            }
            keys.set_passphrase(&passphrase)?;
        }
        Ok(keys)
    }
}

impl RecipientArgs {
    /// `is_new` says that the passphrase opens no archive, so a typo would go unnoticed.
    pub fn keys(&self, is_new: bool) -> Result<Keys> {
        let mut keys = self.keys.keys_asking(is_new)?;
        for key in &self.recipient {
            keys.add_recipient(key)?;
        }
        for path in &self.recipients_file {
            let text = read_text(path)?;
            let mut lines: Vec<_> = text.lines().map(str::trim).zip(1..).collect();
            lines.retain(|(line, _)| !line.is_empty() && !line.starts_with('#'));
            if lines.is_empty() {
                return Err(Error::usage("it names no recipient").in_file(path));
            }
            for (line, number) in lines {
                let with_line = |error: Error| error.with_remark(format_args!("see line {number}"));
                keys.add_recipient(line).map_err(with_line).in_file(path)?;
            }
        }
        Ok(keys)
    }

    /// For a job that opens nothing, where no key may go unused.
    pub fn keys_to_create(&self) -> Result<Keys> {
        let KeyArgs { identity, passphrase, passphrase_file } = &self.keys;
        let has_recipients = self.recipient.len() + self.recipients_file.len() + identity.len() > 0;
        if has_recipients && (*passphrase || passphrase_file.is_some()) {
            return Err(Error::usage("an archive has recipients or a passphrase, and not both"));
        }
        let mut keys = self.keys(true)?;
        keys.add_own_recipients();
        Ok(keys)
    }
}

/// Whether a passphrase may be used to encrypt `copy`, and not just to decrypt its `sources`.
pub fn is_new_passphrase(sources: &[impl AsRef<Path>], copy: &Path) -> bool {
    let is_encrypted = |path: &Path| encryption::has_extension(path);
    is_encrypted(copy) || !sources.iter().any(|source| is_encrypted(source.as_ref()))
}

fn ask(prompt: &str) -> Result<String> {
    crate::sys::terminal::ask(prompt).map_err(|error| {
        let why = format_args!("cannot ask for a passphrase: {}", system_words(&error));
        Error::new(ErrorKind::Key, why).with_remark("--passphrase-file needs no terminal")
    })
}

/// A file of keys may itself be encrypted with a passphrase.
fn read_text(path: &Path) -> Result<String> {
    input(path).with(|mut opened| {
        if encryption::has_magic(&opened.bytes.peek()?) {
            let mut keys = Keys::default();
            keys.set_passphrase(&ask(&format!("Passphrase of {}: ", path.display()))?)?;
            opened = opened.decrypt(&keys)?;
        }
        let mut bytes = Vec::new();
        opened.bytes.into_stream().take(MAX_KEY_FILE).read_to_end(&mut bytes)?;
        String::from_utf8(bytes).map_err(|_| Error::usage("it is not UTF-8 text"))
    })
}
