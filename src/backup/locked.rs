//! An archive file that a job is going to append to, replace or copy. It stays locked meanwhile.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::archive::read::{Input, Intent, OpenInput};
use crate::archive::write::{OpenOutput, Output, destination};
use crate::error::{Cause, Error, ErrorKind, Remedy, Result};
use crate::format::bytes::SharedFile;
use crate::format::encryption::{self, Decryption, Keys};
use crate::format::stook::locate::has_frames;
use crate::format::stook::parity::mended_archive;
use crate::model::name;
use crate::run::{Reporter, Severity};
use crate::sys::{self, FileId, OpenFile};

pub struct LockedArchive {
    pub path: PathBuf,
    pub file: Arc<File>,
    /// The archive's bytes, after any decryption.
    pub bytes: SharedFile,
    decryption: Option<Decryption>,
    keys: Keys,
    pub(super) intent: Intent,
}

impl LockedArchive {
    pub fn open(path: &Path, keys: &Keys, intent: Intent) -> Result<LockedArchive> {
        let OpenInput { name, mut bytes, file, decryption } = Input::from(path)
            .open(intent)?
            .join_volumes(intent, &Reporter::default())?
            .decrypt(keys)?;
        let wants_encryption = keys.encrypts() || encryption::has_extension(path);
        let file = file.expect("only a file can be locked");
        let bytes = bytes.make_file()?;
        if decryption.is_none() && intent != Intent::Copy && wants_encryption && has_frames(&bytes)
        {
            return Err(not_encrypted());
        }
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

    /// The keys that encrypt a rewritten archive: the recipients that the user gave, or else the
    /// ones that the archive has now.
    pub fn same_keys(&self) -> Result<Keys> {
        match &self.decryption {
            Some(decryption) if !self.keys.has_recipients() => {
                Ok(decryption.same_readers().cloned().ok_or(Cause::UnknownRecipients)?)
            }
            _ => Ok(self.keys.clone()),
        }
    }

    /// Opens a new file, which replaces the archive when it is committed.
    fn replacement<'a>(&self, reporter: &Reporter) -> Result<OpenOutput<'a>> {
        if self.keys.has_recipients() && !self.has_named_recipients() {
            let message = "the new file is for the recipients that are named, and for no others";
            reporter.notice(Severity::Note, name::bytes(&self.path), message);
        }
        self.open_other(self.path.clone().into(), true, reporter)
    }

    fn open_other<'a>(
        &self,
        output: Output<'a>,
        force: bool,
        reporter: &Reporter,
    ) -> Result<OpenOutput<'a>> {
        output.refuse_writing_into(&self.file)?;
        let out = destination::open(output, force, &self.same_keys()?, reporter)?;
        out.refuse_volumes_of(&self.path).map(|()| out)
    }

    /// The id of the directory that holds the archive, if that can be found out.
    pub fn directory(&self) -> Option<FileId> {
        // Some drives have no canonical paths, and a directory above may not be searchable.
        let path = self.path.canonicalize().unwrap_or_else(|_| Path::new(".").join(&self.path));
        sys::status(path.parent()?).ok().map(|status| status.id).filter(|id| id.is_known())
    }

    /// Whether the recipients that the user gave are exactly those that the archive has, as far as
    /// its header shows. If so, this also marks them as used.
    pub fn has_named_recipients(&self) -> bool {
        self.decryption.as_ref().is_some_and(|decryption| self.keys.confirm_recipients(decryption))
    }

    /// Opens the output for a job that rewrites the archive: `output` if it is given, or else a new
    /// file that will replace the archive.
    pub fn open_successor<'a>(
        &self,
        output: Option<Output<'a>>,
        force: bool,
        reporter: &Reporter,
    ) -> Result<OpenOutput<'a>> {
        let Some(output) = output else { return self.replacement(reporter) };
        self.open_other(output, force, reporter)
    }

    /// Has `write` append after the first `len` bytes of the archive, and commits the result. Those
    /// first bytes stay readable whatever happens.
    pub fn append(
        &self,
        len: u64,
        reporter: &Reporter,
        write: impl FnOnce(OpenOutput<'static>) -> Result<OpenOutput<'static>>,
    ) -> Result<()> {
        if self.is_encrypted() {
            // An encrypted archive is copied to a new file. Appending in place would change its
            // last encrypted chunk, and so reuse that chunk's nonce.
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

/// Fails if `path` no longer leads to `file`. Going on would lose either this job's work, or the
/// file that now has the name.
pub fn check_in_place(path: &Path, file: &File) -> Result<()> {
    if sys::status(path)?.id == file.status()?.id {
        Ok(())
    } else {
        Err(Error::new(ErrorKind::Io, "another program replaced it while stook was changing it"))
    }
}

/// If `error` is damage to the archive in `file`, adds the remedy that might help: a repair from
/// parity, a rebuild of the index, or salvaging.
pub fn advise(file: &SharedFile, error: Error) -> Error {
    // A damaged signature looks like another format.
    let may_be_damage = error.is_damage() || error.kind() == ErrorKind::UnknownFormat;
    match may_be_damage && mended_archive(file).is_some() {
        true => error.with_remedy(Remedy::MaybeRepair),
        false if error.kind() == ErrorKind::Damaged && !error.is_in_member() => {
            error.with_remedy(Remedy::MaybeRebuild)
        }
        false => error.salvageable(),
    }
}

pub fn not_encrypted() -> Error {
    Error::usage("it is not encrypted, and only a converted copy can be")
}
