//! Where an archive or a compressed file is written. A new file appears under its name complete, or
//! not at all.

use std::fs::File;
use std::io::{self, Take, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Cause, Error, InFile, Result};
use crate::format::bytes::{CHUNK, SharedFile, pump};
use crate::format::encryption::{Encryptor, Keys};
use crate::format::volumes;
use crate::model::{Destination, Time, name};
use crate::run::{Reporter, Severity};
use crate::sys::{self, Dir, FileKind, FileRef, OpenFile, close};
use crate::tree::{OwnFile, PendingFile};

/// Where to write an archive or a compressed file: a path, converted with `into()`, or a stream.
///
/// A file is written with no name or a temporary one, synced, and then renamed.
pub struct Output<'a> {
    name: PathBuf,
    kind: OutputKind<'a>,
}

enum OutputKind<'a> {
    Path,
    Stdout,
    Writer(Box<dyn Write + 'a>),
}

impl<'a> Output<'a> {
    /// The process's standard output.
    pub fn stdout() -> Output<'a> {
        Output { name: "standard output".into(), kind: OutputKind::Stdout }
    }

    /// Any stream.
    pub fn writer(writer: impl Write + 'a) -> Output<'a> {
        Output { name: "output".into(), kind: OutputKind::Writer(Box::new(writer)) }
    }

    pub(crate) fn name(&self) -> &Path {
        &self.name
    }

    /// Fails if this output would write in place into `archive`, which the job is reading and must
    /// either replace whole or leave unchanged. That happens when the output is standard output, a
    /// device, or a name such as `/dev/fd/3`, since those cannot be replaced by renaming.
    pub(crate) fn refuse_writing_into(&self, archive: &File) -> Result<()> {
        let archive = archive.status()?;
        let is_written_in_place = match self.kind {
            OutputKind::Writer(_) => false,
            OutputKind::Stdout => sys::stdout()
                .and_then(|file| file.status())
                .is_ok_and(|status| status.may_be_same_file(&archive)),
            OutputKind::Path => {
                sys::status(&self.name).is_ok_and(|status| status.may_be_same_file(&archive))
                    && (archive.kind != FileKind::File
                        || sys::open_descriptor(&self.name).is_some())
            }
        };
        if is_written_in_place {
            let why = "it can only be written to, and not replaced; give the archive's own name";
            return Err(Error::usage(why).in_file(&self.name));
        }
        Ok(())
    }

    /// Opens the output for writing. A new file gets no permission that `max_mode` lacks. If it
    /// replaces a file, it inherits that file's permissions, within the same limit.
    pub(crate) fn open(
        self,
        force: bool,
        max_mode: Option<u32>,
        reporter: &Reporter,
    ) -> Result<OpenOutput<'a>> {
        let Output { name, kind } = self;
        let opened = match kind {
            OutputKind::Writer(writer) => {
                return Ok(OpenOutput::new(name, OpenKind::Stream(writer), Vec::new(), reporter));
            }
            OutputKind::Stdout => sys::stdout(),
            OutputKind::Path if let Some(file) = sys::open_descriptor(&name) => file,
            // On Windows, a name such as `nul.stook` would lead to a device.
            OutputKind::Path if let Err(why) = check_leaf(&name) => {
                return Err(Error::usage(why).in_file(name));
            }
            OutputKind::Path => match sys::status(&name).map(|old| old.kind) {
                Ok(FileKind::File) | Err(_) => {
                    return OpenOutput::pending(&name, force, max_mode, reporter).in_file(&name);
                }
                Ok(FileKind::Directory) => Err(sys::errors::new(io::ErrorKind::IsADirectory)),
                // A device or a FIFO is written to, not replaced.
                Ok(_) => File::options().write(true).open(&name),
            },
        };
        let file = opened.in_file(&name)?;
        let files = vec![OwnFile::new(&name, file.status().in_file(&name)?)];
        Ok(OpenOutput::new(name, OpenKind::Device(file), files, reporter))
    }
}

impl<P: AsRef<Path>> From<P> for Output<'_> {
    fn from(path: P) -> Self {
        Output { name: path.as_ref().into(), kind: OutputKind::Path }
    }
}

/// An open [`Output`]. It counts the bytes that are written, and puts its name in its errors.
pub struct OpenOutput<'a> {
    name: PathBuf,
    target: OpenKind<'a>,
    reporter: Reporter,
    /// Bytes to copy to the output just before the first write, if there is one. They are not
    /// counted as written. See [`OpenOutput::after`].
    prefix: Option<Take<SharedFile>>,

    /// The offset of the next write in a file. The file's own position is not used, since a read
    /// may have moved it.
    offset: u64,
    /// The existing file that is written in place, or that will be replaced, if there is one.
    pub files: Vec<OwnFile>,
    pub replaces: bool,
}

enum OpenKind<'a> {
    Stream(Box<dyn Write + 'a>),
    /// A file that is written in place: standard output, a device or a FIFO.
    Device(File),
    /// An existing archive, which is appended to.
    Addition(Arc<File>),
    Pending {
        file: PendingFile,
        leaf: Vec<u8>,
        force: bool,
    },
    Encrypted(Box<Encryptor<OpenOutput<'a>>>),
}

fn check_leaf(path: &Path) -> Result<(), &'static str> {
    sys::check_name(name::bytes(path.file_name().unwrap_or_default().as_ref()))
}

fn exists() -> Error {
    Cause::Exists.into()
}

impl<'a> OpenOutput<'a> {
    fn new(name: PathBuf, target: OpenKind<'a>, files: Vec<OwnFile>, reporter: &Reporter) -> Self {
        let replaces = matches!(target, OpenKind::Pending { .. }) && !files.is_empty();
        OpenOutput {
            name,
            target,
            reporter: reporter.clone(),
            prefix: None,
            offset: 0,
            files,
            replaces,
        }
    }

    fn pending(
        name: &Path,
        force: bool,
        max_mode: Option<u32>,
        reporter: &Reporter,
    ) -> Result<Self> {
        if !force && name.symlink_metadata().is_ok() {
            return Err(exists());
        }
        // If the name is a link, it is the link's target that is replaced.
        let path = name.canonicalize().unwrap_or_else(|_| Path::new(".").join(name));
        let slashed = name::with_slashes(&path);
        let (dir, leaf) = name::split(&slashed);
        let dir = Arc::new(Dir::open(name::path(dir))?);
        let old = sys::status(&path).ok();
        let file = PendingFile::create(dir, old.map_or(max_mode.unwrap_or(0o666), |_| 0o600))?;
        let files = Vec::from_iter(old.map(|old| OwnFile::new(&path, old)));
        if let Some(old) = old {
            let lost = sys::inherit_permissions(&file.file, &path, &old, max_mode.unwrap_or(0o777));
            if !lost.is_empty() {
                let message = format_args!("its {} could not be kept", lost.join(" and "));
                reporter.notice(Severity::Note, name::bytes(name), message);
            }
        }
        let target = OpenKind::Pending { file, leaf: leaf.into(), force };
        Ok(OpenOutput::new(name.into(), target, files, reporter))
    }

    /// An output that appends to an existing archive, after the first `len` bytes of `file`.
    pub fn addition(
        name: &Path,
        file: Arc<File>,
        len: u64,
        reporter: &Reporter,
    ) -> Result<OpenOutput<'a>> {
        let files = vec![OwnFile::new(name, file.status()?)];
        Ok(OpenOutput {
            offset: len,
            ..OpenOutput::new(name.into(), OpenKind::Addition(file), files, reporter)
        })
    }

    pub fn name(&self) -> &Path {
        &self.name
    }

    /// Fails if this would replace, or write to, the file that the job reads.
    pub fn refuse_own_input(&self, input: Option<&File>) -> Result<()> {
        match input.map(File::status).transpose()? {
            Some(input) if self.files.iter().any(|own| own.status.may_be_same_file(&input)) => {
                Err(Error::usage("the output would replace the input"))
            }
            _ => Ok(()),
        }
    }

    /// Fails if the job reads `input` as the first of several volumes, and this output would
    /// replace one of those volumes.
    pub fn refuse_volumes_of(&self, input: &Path) -> Result<()> {
        let check = |volume: &PathBuf| self.refuse_own_input(File::open(volume).ok().as_ref());
        volumes::paths_of(input).iter().try_for_each(check)
    }

    /// Encrypts all that is written from now on.
    pub fn encrypted(self, keys: &Keys) -> Result<OpenOutput<'a>> {
        let name = self.name.clone();
        let files = self.files.clone();
        let replaces = self.replaces;
        let target = OpenKind::Encrypted(Box::new(Encryptor::new(keys, self)?));
        Ok(OpenOutput { replaces, ..OpenOutput::new(name, target, files, &Reporter::default()) })
    }

    /// Moves the encryption, if there is any, to a thread of its own.
    pub fn encrypt_on_own_thread(&mut self) {
        if let OpenKind::Encrypted(encryptor) = &mut self.target {
            encryptor.use_own_thread();
        }
    }

    pub fn is_encrypted(&self) -> bool {
        matches!(self.target, OpenKind::Encrypted(_))
    }

    /// Makes the output start with a copy of `prefix`, so that what is written is an addition to
    /// it. If nothing is written, the prefix is not copied, and committing does nothing.
    pub fn after(self, prefix: Take<SharedFile>, reporter: &Reporter) -> OpenOutput<'a> {
        OpenOutput { prefix: Some(prefix), reporter: reporter.clone(), ..self }
    }

    /// Sets the modification time, if the output is a new file. Call it after the last write.
    pub fn set_modified(&self, time: Time) -> Result<()> {
        match &self.target {
            OpenKind::Pending { file, .. } => {
                FileRef::Open(&file.file).set_modified(time).in_file(&self.name)
            }
            _ => Ok(()),
        }
    }

    /// Makes the output durable, and gives it its name.
    pub fn commit(self) -> Result<()> {
        match self.target {
            _ if self.prefix.is_some() => Ok(()),
            OpenKind::Encrypted(encryptor) => encryptor.finish()?.0.commit_plain(),
            _ => self.commit_plain(),
        }
    }

    /// Like [`OpenOutput::commit`], but a new file is first read back, and must pass `verify`.
    pub fn commit_if(self, verify: impl FnOnce(SharedFile) -> Result<()>) -> Result<()> {
        if let OpenKind::Encrypted(encryptor) = self.target {
            let (out, decrypt) = encryptor.finish()?;
            out.read_back(|file| verify(decrypt(file)?))?;
            return out.commit_plain();
        }
        self.read_back(verify)?;
        self.commit_plain()
    }

    fn read_back(&self, read: impl FnOnce(SharedFile) -> Result<()>) -> Result<()> {
        let OpenKind::Pending { file: PendingFile { file, .. }, .. } = &self.target else {
            return Ok(());
        };
        // Sync before duplicating the handle. The system reports a failed write only once, and
        // closing the duplicate could otherwise swallow that error.
        let file =
            sys::sync(file, File::sync_all).and_then(|()| file.try_clone()).in_file(&self.name)?;
        let len = file.metadata().in_file(&self.name)?.len();
        read(SharedFile::new(Arc::new(file), len))
    }

    fn commit_plain(self) -> Result<()> {
        let committed = match self.target {
            OpenKind::Encrypted(_) => unreachable!("nothing is encrypted twice"),
            OpenKind::Stream(mut stream) => stream.flush(),
            OpenKind::Device(file) => close(file),
            OpenKind::Addition(file) => {
                sys::sync(&file, File::sync_data).and_then(|()| close(file.try_clone()?))
            }
            OpenKind::Pending { file, leaf, force } => {
                commit_pending(file, &leaf, force, self.replaces.then_some(&self.name))
            }
        };
        match committed {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(exists().in_file(&self.name))
            }
            committed => committed.in_file(&self.name),
        }
    }
}

/// Syncs a new file, and durably gives it the name `leaf`. `replaced` is the path of the file that
/// has that name now, if there is one.
fn commit_pending(
    mut pending: PendingFile,
    leaf: &[u8],
    force: bool,
    replaced: Option<&Path>,
) -> io::Result<()> {
    sys::sync(&pending.file, File::sync_all)?;
    let status = pending.file.status()?;
    pending.commit(leaf, force, |copy| {
        FileRef::Open(copy).set_modified(status.modified)?;
        match replaced {
            Some(path) => _ = sys::inherit_permissions(copy, path, &status, 0o777),
            None => _ = FileRef::Open(copy).set_mode(status.mode),
        }
        sys::sync(copy, File::sync_all)
    })?;
    pending.sync_name()?;
    pending.close(leaf)
}

impl OpenOutput<'_> {
    fn write_uncounted(&mut self, bytes: &[u8]) -> Result<()> {
        let written = match &mut self.target {
            OpenKind::Stream(stream) => stream.write_all(bytes),
            OpenKind::Device(file) => file.write_all(bytes),
            OpenKind::Addition(file) => file.write_at_offset(bytes, self.offset),
            OpenKind::Pending { file, .. } => file.file.write_at_offset(bytes, self.offset),
            OpenKind::Encrypted(encryptor) => encryptor.write_all(bytes),
        };
        self.offset += bytes.len() as u64;
        written.in_file(&self.name)
    }
}

impl Write for OpenOutput<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(mut prefix) = self.prefix.take() {
            pump(&mut prefix, &mut vec![0; CHUNK], |bytes| self.write_uncounted(bytes))?;
        }
        self.write_uncounted(bytes)?;
        self.reporter.compressed(bytes.len() as u64);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Destination for OpenOutput<'_> {
    /// Only an addition needs a barrier. A new file has no name until it is complete.
    fn barrier(&mut self) -> io::Result<()> {
        match &self.target {
            OpenKind::Addition(file) => sys::sync(file, File::sync_data),
            _ => Ok(()),
        }
    }

    fn patch(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        match &self.target {
            OpenKind::Pending { file, .. } => {
                Ok(file.file.write_at_offset(bytes, offset).in_file(&self.name)?)
            }
            _ => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    fn can_patch(&self) -> bool {
        matches!(self.target, OpenKind::Pending { .. })
    }
}
