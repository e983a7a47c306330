//! An archive in a file that a job is going to add to or replace. It is locked meanwhile.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::archive::read::{Input, Intent, OpenInput};
use crate::archive::write::{OpenOutput, Output, destination};
use crate::error::{Cause, Error, ErrorKind, Recourse, Result};
use crate::format::Recovery;
use crate::format::bytes::SharedFile;
use crate::format::encryption::{self, Decryption, Keys};
use crate::format::stook::locate::locate;
use crate::format::stook::parity::mended_archive;
use crate::format::stook::{Catalog, Tail, examine_tail, read_exactly};
use crate::model::{Ending, name};
use crate::run::{Reporter, Severity};
use crate::sys::{self, OpenFile};

pub struct LockedArchive {
    pub path: PathBuf,
    pub file: Arc<File>,
    /// Its bytes inside any encryption.
    pub bytes: SharedFile,
    decryption: Option<Decryption>,
    keys: Keys,
    intent: Intent,
}

impl LockedArchive {
    pub fn open(path: &Path, keys: &Keys, intent: Intent) -> Result<LockedArchive> {
        let OpenInput { name, mut bytes, file, decryption } =
            Input::from(path).open(intent)?.decrypt(keys)?;
        let wants_encryption = keys.encrypts() || encryption::has_extension(path);
        if decryption.is_none() && intent != Intent::Copy && wants_encryption {
            return Err(not_encrypted());
        }
        let (file, bytes) = (file.expect("only a file can be locked"), bytes.make_file()?);
        let archive =
            LockedArchive { path: name, file, bytes, decryption, keys: keys.clone(), intent };
        archive.check_in_place().map(|()| archive)
    }

    pub fn is_encrypted(&self) -> bool {
        self.decryption.is_some()
    }

    pub fn has_failed_chunks(&self) -> bool {
        self.decryption.as_ref().is_some_and(Decryption::has_failed)
    }

    pub fn check_in_place(&self) -> Result<()> {
        check_in_place(&self.path, &self.file)
    }

    /// The keys for a new file that takes its place: the recipients that were given, or else its own.
    pub fn same_keys(&self) -> Result<Keys> {
        match &self.decryption {
            Some(Decryption { same_readers, .. }) if !self.keys.has_recipients() => {
                Ok(same_readers.clone().ok_or(Cause::UnknownRecipients)?)
            }
            _ => Ok(self.keys.clone()),
        }
    }

    /// A new file that takes its place when it is committed.
    fn replacement<'a>(&self, reporter: &Reporter) -> Result<OpenOutput<'a>> {
        if self.keys.has_recipients() {
            let message = "the new file is for the recipients that are named, and for no others";
            reporter.notice(Severity::Note, name::bytes(&self.path), message);
        }
        destination::open(self.path.clone().into(), true, &self.same_keys()?, reporter)
    }

    /// Reads the index, and puts right whatever an interrupted addition has left after it.
    pub fn catalog(&mut self, reporter: &Reporter) -> Result<Catalog> {
        let (catalog, ending) =
            locate(&self.bytes, Recovery::None).map_err(|error| advise(&self.bytes, error))?;
        let tail = match ending {
            Ending::Whole => return Ok(catalog),
            // An encrypted archive is never left unfinished.
            _ if self.is_encrypted() => Tail::Damaged,
            Ending::Unfinished => Tail::Unfinished,
            Ending::Damaged(_) => examine_tail(&self.bytes, &catalog)?,
        };
        let note = |message: &dyn std::fmt::Display| {
            reporter.notice(Severity::Note, name::bytes(&self.path), message)
        };
        let len = match tail {
            Tail::Damaged => {
                let why = format_args!("what follows version {} fails a check", catalog.versions());
                return Err(advise(&self.bytes, Error::damaged(why)));
            }
            _ if self.intent != Intent::Extend => {
                note(&"its last addition was interrupted, and is left out");
                return Ok(catalog);
            }
            _ if let Some(len) = self.finish_from_parity(catalog.len)? => {
                note(&"finished the parity of the last addition");
                len
            }
            Tail::Completable { offset, bytes } => {
                self.file.write_at_offset(&bytes, offset)?;
                note(&"finished the last addition, which was whole except for its end");
                offset + bytes.len() as u64
            }
            Tail::Unfinished => {
                note(&format_args!(
                    "dropped {} bytes of an unfinished addition",
                    self.bytes.len - catalog.len
                ));
                catalog.len
            }
        };
        // Otherwise a second crash could bring back what has been dropped, among the new frames.
        self.file.set_len(len).and_then(|()| self.file.sync_all())?;
        self.bytes = SharedFile::new(self.file.clone(), len);
        let (catalog, ending) =
            locate(&self.bytes, Recovery::None).map_err(|error| advise(&self.bytes, error))?;
        ending.check().map(|()| catalog)
    }

    /// If parity shows a whole version after the first `len` bytes, writes what the file lacks of that.
    /// Returns where it ends.
    fn finish_from_parity(&self, len: u64) -> Result<Option<u64>> {
        const STEP: u64 = 64 << 10;
        let Some(mended) = mended_archive(&self.bytes) else { return Ok(None) };
        let end = locate(&mended, Recovery::None)?.0.len;
        for offset in (len..end).step_by(STEP as usize) {
            let right = read_exactly(&mended, offset, STEP.min(end - offset) as usize)?;
            if !read_exactly(&self.bytes, offset, right.len()).is_ok_and(|found| *found == *right) {
                self.file.write_at_offset(&right, offset)?;
            }
        }
        Ok((end > len).then_some(end))
    }

    /// The new file of a job that writes it again: `output`, or else one that takes its place.
    pub fn open_successor<'a>(
        &self,
        output: Option<Output<'a>>,
        force: bool,
        reporter: &Reporter,
    ) -> Result<OpenOutput<'a>> {
        let Some(output) = output else { return self.replacement(reporter) };
        destination::open(output, force, &self.same_keys()?, reporter)
    }

    /// Lets `write` go on after the first `len` bytes, which stay readable whatever happens.
    pub fn append(
        &self,
        len: u64,
        reporter: &Reporter,
        write: impl FnOnce(OpenOutput<'static>) -> Result<OpenOutput<'static>>,
    ) -> Result<()> {
        if self.is_encrypted() {
            // Its last chunk would have to change, and a chunk's nonce must never be used again.
            let out = self.replacement(&reporter.uncounted())?;
            let out = write(out.after(self.bytes.at(0).take(len), reporter))?;
            return self.check_in_place().and_then(|()| out.commit());
        }
        let out = OpenOutput::addition(&self.path, self.file.clone(), len, reporter)?;
        if let Err(error) = write(out).and_then(OpenOutput::commit) {
            let _ = self.file.set_len(len);
            return Err(error);
        }
        self.check_in_place()
    }
}

/// Fails if `path` no longer leads to `file`, since one of the two would then be lost.
pub fn check_in_place(path: &Path, file: &File) -> Result<()> {
    match sys::status(path)?.id == file.status()?.id {
        true => Ok(()),
        false => Err(Error::new(ErrorKind::Io, "it was replaced while it was being added to")),
    }
}

/// If the error is damage, notes which job might undo it.
pub fn advise(file: &SharedFile, error: Error) -> Error {
    // A damaged signature looks like another format.
    let may_be_damage = error.is_damage() || error.kind() == ErrorKind::UnknownFormat;
    match may_be_damage && mended_archive(file).is_some() {
        true => error.with_remedy(Recourse::MaybeRepair),
        false if error.kind() == ErrorKind::Damaged && !error.is_in_member() => {
            error.with_remedy(Recourse::MaybeRebuild)
        }
        false => error.salvageable(),
    }
}

pub fn not_encrypted() -> Error {
    Error::usage("it is not encrypted, and only a converted copy can be")
}
