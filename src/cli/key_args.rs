//! The arguments that give keys. None of them takes the passphrase as its value, since other users
//! can see a process's arguments.

use std::io::{self, Cursor, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;

use super::args::input;
use super::ui::Ui;
use crate::archive::read::{Intent, OpenInput};
use crate::error::{Cause, InFile, system_words};
use crate::escape::Escaped;
use crate::format::encryption::{self, Ask};
use crate::{Error, ErrorKind, Input, Keys, Result, sys, text};

/// The size limit for a file of keys.
const MAX_KEY_FILE: u64 = 16 << 20;
const PROMPT: &str = "Passphrase: ";

/// What opens an archive.
#[derive(Args)]
pub struct KeyArgs {
    /// Decrypt with the secret keys in FILE, which age-keygen or ssh-keygen has made
    #[arg(short, long, value_name = "FILE")]
    identity: Vec<PathBuf>,
    /// Ask for a passphrase
    #[arg(long)]
    passphrase: bool,
    /// Take the passphrase from the first line of FILE
    #[arg(long, value_name = "FILE", conflicts_with = "passphrase")]
    passphrase_file: Option<PathBuf>,
}

/// The same, and whom to encrypt an archive for.
#[derive(Args)]
pub struct RecipientArgs {
    /// Encrypt for the public KEY, of age or SSH
    #[arg(short, long, value_name = "KEY")]
    recipient: Vec<String>,
    /// Encrypt for the public keys in FILE, one a line
    #[arg(short = 'R', long, value_name = "FILE")]
    recipients_file: Vec<PathBuf>,
    #[command(flatten)]
    keys: KeyArgs,
}

impl KeyArgs {
    pub fn keys(&self, ui: &Ui) -> Result<Keys> {
        let mut keys = Keys::default();
        for path in &self.identity {
            let contents = read_file(path)?;
            if encryption::has_magic(&contents) {
                let path = path.clone();
                let ask = asker(ui);
                keys.add_locked_identities(move || as_text(&contents, &path, &ask), asker(ui));
            } else {
                keys.add_identities_asking(&as_text(&contents, path, &asker(ui))?, asker(ui))
                    .in_file(path)?;
            }
        }
        if let Some(path) = &self.passphrase_file {
            keys.set_passphrase_from_file(&decrypted(&read_file(path)?, path, &asker(ui))?)
                .in_file(path)?;
        }
        if self.passphrase {
            keys.set_passphrase_asking(PROMPT.into(), asker(ui))?;
        } else if is_someone_there(ui) {
            keys.ask_as_last_resort(PROMPT.into(), asker(ui));
        }
        ui.watch_keys(&keys);
        Ok(keys)
    }
}

impl RecipientArgs {
    pub fn keys(&self, ui: &Ui) -> Result<Keys> {
        let mut keys = self.keys.keys(ui)?;
        for key in &self.recipient {
            add_recipient(&mut keys, key, ui)?;
        }
        for path in &self.recipients_file {
            add_recipients_file(&mut keys, path, ui).in_file(path)?;
        }
        ui.watch_keys(&keys);
        Ok(keys)
    }

    /// The keys for `create`, which also encrypts for the public key of each identity.
    pub fn keys_to_create(&self, ui: &Ui) -> Result<Keys> {
        let mut keys = self.keys_of_one_sort(ui)?;
        keys.add_own_recipients();
        Ok(keys)
    }

    /// The keys for an `add` that creates the archive.
    ///
    /// The archive is encrypted for the named recipients, or if there are none, for the identities'
    /// public keys. The same command line must be able to open the archive next time, so it is an
    /// error to give identities and recipients of which none match.
    pub fn keys_for_first_add(&self, ui: &Ui) -> Result<Keys> {
        let mut keys = self.keys_of_one_sort(ui)?;
        if !keys.has_recipients() {
            keys.add_own_recipients();
        } else if keys.has_identities() && !keys.names_an_owner()? {
            return Err(Error::usage(
                "add encrypts only for the recipients that are named, so the identity could not open the archive next time; name its public key too",
            ));
        }
        Ok(keys)
    }

    fn keys_of_one_sort(&self, ui: &Ui) -> Result<Keys> {
        let keys = self.keys(ui)?;
        if keys.has_passphrase() && (keys.has_recipients() || keys.has_identities()) {
            Err(Error::usage("an archive has recipients or a passphrase, and not both"))
        } else {
            Ok(keys)
        }
    }
}

fn add_recipient(keys: &mut Keys, key: &str, ui: &Ui) -> Result<()> {
    keys.add_recipient(key)?;
    if key.trim().starts_with("age1tag") {
        ui.message("an age1tag key gets a newer stanza than the p256tag of age 1.3; check that its plugin opens the archive");
    }
    Ok(())
}

/// Adds the recipients in a file. As with age, SSH keys of unsupported types are skipped with a
/// warning, so that the file may be a list of all of a user's keys.
fn add_recipients_file(keys: &mut Keys, path: &Path, ui: &Ui) -> Result<()> {
    let text = as_text(&read_file(path)?, path, &asker(ui))?;
    let mut has_any = false;
    for (line, number) in text::key_lines(&text) {
        match add_recipient(keys, line, ui) {
            Ok(()) => has_any = true,
            Err(error) if matches!(error.cause(), Cause::UnusableSshKey(_)) => {
                ui.message(format_args!("{}; line {number} is left out", error.in_file(path)));
            }
            Err(error) => return Err(error.with_remark(format_args!("see line {number}"))),
        }
    }
    if has_any { Ok(()) } else { Err(Error::usage("it names no recipient")) }
}

/// Whether stook may prompt for a passphrase without `--passphrase`: a user must be there to see
/// the prompt. In a background job, prompting would suspend the process.
fn is_someone_there(ui: &Ui) -> bool {
    io::stdin().is_terminal()
        && io::stderr().is_terminal()
        && !ui.global.quiet
        && sys::terminal::is_in_foreground()
}

fn asker(ui: &Ui) -> Ask {
    let ui = ui.clone();
    Arc::new(move |prompt| {
        ui.with_bar_hidden(|| sys::terminal::ask(prompt)).map_err(|error| {
            let why = system_words(&error);
            Error::new(ErrorKind::Key, format_args!("cannot ask for a passphrase: {why}; --passphrase-file, or a key that has none, needs no terminal"))
        })
    })
}

fn read_all(opened: OpenInput) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    opened.bytes.into_stream().take(MAX_KEY_FILE + 1).read_to_end(&mut bytes)?;
    match bytes.len() as u64 {
        ..=MAX_KEY_FILE => Ok(bytes),
        _ => Err(Error::usage("it is over 16 MiB, and so is no file of keys")),
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    input(path)?.with(read_all)
}

/// The contents of a file of keys, decrypted if the file is itself encrypted with a passphrase.
fn decrypted(contents: &[u8], path: &Path, ask: &Ask) -> Result<Vec<u8>> {
    if !encryption::has_magic(contents) {
        return Ok(contents.into());
    }
    let mut keys = Keys::default();
    keys.set_passphrase_asking(format!("Passphrase of {}: ", Escaped::path(path)), ask.clone())?;
    let opened = Input::reader(Cursor::new(contents.to_vec())).open(Intent::Read)?;
    opened.decrypt(&keys).and_then(read_all).in_file(path)
}

/// A file of keys as UTF-8 text, with each line ended by LF. Invalid UTF-8 is tolerated, since a
/// comment may be in any encoding.
fn as_text(contents: &[u8], path: &Path, ask: &Ask) -> Result<String> {
    let contents = decrypted(contents, path, ask)?;
    let text = text::decode(&contents).in_file(path)?;
    // If several files were concatenated, each may have brought its own byte-order mark.
    Ok(text::lines(&text)
        .map(|line| String::from_utf8_lossy(line).replace('\u{FEFF}', "") + "\n")
        .collect())
}
