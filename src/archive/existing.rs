//! An archive in a file that a job is going to add to or replace. It is locked meanwhile.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::destination;
use super::output::OpenOutput;
use crate::error::{Cause, Error, ErrorKind, Result, WayOut};
use crate::format::Recovery;
use crate::format::bytes::{Bytes, SharedFile};
use crate::format::encryption::{self, Decryption, Keys};
use crate::format::stook::catalog::{Catalog, read_exactly};
use crate::format::stook::locate::locate;
use crate::format::stook::parity::Mender;
use crate::model::report::{Reporter, Severity};
use crate::model::{Ending, name};
use crate::tree::FileId;

pub struct Existing {
    pub path: PathBuf,
    pub file: Arc<File>,
    /// Its bytes inside any encryption.
    pub bytes: SharedFile,
    decryption: Option<Decryption>,
    keys: Keys,
}

impl Existing {
    /// A job that only reads it, or replaces it, needs no right to write to it.
    pub fn open(path: &Path, keys: &Keys, is_changed: bool) -> Result<Existing> {
        Existing::new(File::open(path)?, path, keys, is_changed)
    }

    /// Opens it to be added to, or to have an unfinished addition dropped.
    pub fn open_to_write(path: &Path, keys: &Keys) -> Result<Existing> {
        Existing::new(File::options().read(true).write(true).open(path)?, path, keys, true)
    }

    pub fn new(file: File, path: &Path, keys: &Keys, is_changed: bool) -> Result<Existing> {
        let locked = if is_changed { file.try_lock() } else { file.try_lock_shared() };
        // A file system with no locks is no reason to refuse.
        if let Err(TryLockError::WouldBlock) = locked {
            return Err(Error::new(
                ErrorKind::Io,
                "another stook is adding to it, or rewriting it",
            ));
        }
        let file = Arc::new(file);
        let (mut bytes, mut decryption) =
            (Bytes::File(SharedFile::new(file.clone(), file.metadata()?.len())), None);
        if bytes.peek().is_ok_and(|start| encryption::has_magic(&start)) {
            let (plain, known) = encryption::decrypt(bytes, keys)?;
            (bytes, decryption) = (plain, Some(known));
        } else if is_changed && (keys.encrypts() || encryption::has_extension(path)) {
            return Err(Error::usage("it is not encrypted, and only a converted copy can be"));
        }
        let (path, bytes, keys) = (path.into(), bytes.make_file()?, keys.clone());
        let existing = Existing { path, file, bytes, decryption, keys };
        existing.check_in_place().map(|()| existing)
    }

    pub fn is_encrypted(&self) -> bool {
        self.decryption.is_some()
    }

    pub fn has_failed_chunks(&self) -> bool {
        self.decryption.as_ref().is_some_and(Decryption::has_failed)
    }

    /// Fails if the name no longer leads to this file, since one of the two would then be lost.
    pub fn check_in_place(&self) -> Result<()> {
        let named = rustix::fs::stat(&self.path).map_err(io::Error::from)?;
        match FileId::new(&named) == FileId::of(&self.file)? {
            true => Ok(()),
            false => Err(Error::new(ErrorKind::Io, "it was replaced while it was being added to")),
        }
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
    pub fn replacement(&self, reporter: &Reporter) -> Result<OpenOutput<'static>> {
        if self.keys.has_recipients() {
            let message = "the new file is for the recipients that are named, and for no others";
            reporter.notice(Severity::Note, name::bytes(&self.path), message);
        }
        destination::open(self.path.clone().into(), true, &self.same_keys()?, reporter)
    }

    /// Reads the index. An unfinished addition is dropped, unless it lacks only some of its parity.
    pub fn catalog(&mut self, reporter: &Reporter) -> Result<Catalog> {
        let (catalog, ending) =
            locate(&self.bytes, Recovery::None).map_err(|error| advise(&self.bytes, error))?;
        let note = |message: &dyn std::fmt::Display| {
            reporter.notice(Severity::Note, name::bytes(&self.path), message);
        };
        match ending {
            Ending::Whole => Ok(catalog),
            // An encrypted archive is never left unfinished.
            Ending::Unfinished if !self.is_encrypted() => {
                let len = self.bytes.len;
                match mended_by_parity(&self.bytes).filter(|mended| mended.len > len) {
                    Some(mended) => {
                        let rest = read_exactly(&mended, len, (mended.len - len) as usize)?;
                        self.file.write_all_at(&rest, len)?;
                        note(&"finished the parity of the last addition");
                        self.bytes = SharedFile::new(self.file.clone(), mended.len);
                        self.catalog(reporter)
                    }
                    None => {
                        self.file.set_len(catalog.len)?;
                        self.bytes.len = catalog.len;
                        note(&format_args!(
                            "dropped {} bytes of an unfinished addition",
                            len - catalog.len
                        ));
                        Ok(catalog)
                    }
                }
            }
            _ => Err(advise(&self.bytes, Error::damaged("its last part fails a check"))),
        }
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
        (&*self.file).seek(io::SeekFrom::Start(len))?;
        let out = OpenOutput::addition(&self.path, self.file.clone(), reporter)?;
        if let Err(error) = write(out).and_then(OpenOutput::commit) {
            let _ = self.file.set_len(len);
            return Err(error);
        }
        self.check_in_place()
    }
}

/// The archive as its parity shows it, if that makes its index whole.
fn mended_by_parity(file: &SharedFile) -> Option<SharedFile> {
    let mended = Mender::by_search(file).ok()??.into_file().ok()?;
    matches!(locate(&mended, Recovery::None), Ok((_, Ending::Whole))).then_some(mended)
}

/// Adds to damage the job that might undo it.
pub fn advise(file: &SharedFile, error: Error) -> Error {
    // A damaged signature looks like another format.
    let may_be_damage = error.is_damage() || error.kind() == ErrorKind::UnknownFormat;
    match may_be_damage && mended_by_parity(file).is_some() {
        true => error.with_way_out(WayOut::MaybeRepair),
        false => error.salvageable(),
    }
}
