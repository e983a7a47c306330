//! Where an archive or a compressed file goes: under its name whole, or not at all.

use std::fs::File;
use std::io::{self, Take, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Cause, Error, InFile, Result};
use crate::format::bytes::{CHUNK, SharedFile, pump};
use crate::format::encryption::{Encryptor, Keys};
use crate::model::report::{Reporter, Severity};
use crate::model::{Destination, name};
use crate::tree::output::{inherit, open_descriptor};
use crate::tree::pending::{PendingFile, close};
use crate::tree::{Dirs, FileId};

/// A file to write, made from its path, or a stream.
///
/// A file is written with no name or a temporary one, synced, and then renamed.
pub struct Output<'a> {
    name: PathBuf,
    place: Place<'a>,
}

enum Place<'a> {
    Path,
    Stdout,
    Writer(Box<dyn Write + 'a>),
}

impl<'a> Output<'a> {
    /// The process's standard output.
    pub fn stdout() -> Output<'a> {
        Output { name: "standard output".into(), place: Place::Stdout }
    }

    /// Any stream.
    pub fn writer(writer: impl Write + 'a) -> Output<'a> {
        Output { name: "output".into(), place: Place::Writer(Box::new(writer)) }
    }

    pub(crate) fn name(&self) -> &Path {
        &self.name
    }

    /// Gets ready to write. A new file has at most the permissions of `most_mode`, and takes over those
    /// of any old one.
    pub(crate) fn open(
        self,
        force: bool,
        most_mode: Option<u32>,
        reporter: &Reporter,
    ) -> Result<OpenOutput<'a>> {
        let Output { name, place } = self;
        let open = |file: File| Ok((vec![FileId::of(&file)?], Kind::Device(file)));
        let opened = match place {
            Place::Writer(writer) => Ok((Vec::new(), Kind::Stream(writer))),
            Place::Stdout => {
                io::stdout().as_fd().try_clone_to_owned().map(File::from).and_then(open)
            }
            Place::Path if let Some(file) = open_descriptor(&name) => file.and_then(open),
            Place::Path => match std::fs::metadata(&name) {
                Ok(old) if old.is_dir() => Err(rustix::io::Errno::ISDIR.into()),
                // A device or a FIFO is written to, not replaced.
                Ok(old) if !old.is_file() => File::options().write(true).open(&name).and_then(open),
                _ => return OpenOutput::pending(name, force, most_mode, reporter),
            },
        };
        let (files, kind) = opened.in_file(&name)?;
        Ok(OpenOutput {
            name,
            files,
            kind,
            replaces: false,
            is_new_file: false,
            prefix: None,
            reporter: reporter.clone(),
        })
    }
}

impl<P: AsRef<Path>> From<P> for Output<'_> {
    fn from(path: P) -> Self {
        Output { name: path.as_ref().into(), place: Place::Path }
    }
}

/// An open [`Output`]. It counts what is written, and its errors name it.
pub(crate) struct OpenOutput<'a> {
    name: PathBuf,
    kind: Kind<'a>,
    reporter: Reporter,
    /// What goes before the first bytes, if any come, and is not counted.
    prefix: Option<Take<SharedFile>>,
    /// It is a file, which is going to get its name.
    is_new_file: bool,
    /// The file being written, and the one that it will replace.
    pub files: Vec<FileId>,
    pub replaces: bool,
}

enum Kind<'a> {
    Stream(Box<dyn Write + 'a>),
    /// A file that is written in place: standard output, a device or a FIFO.
    Device(File),
    /// The end of an archive that exists.
    Addition(Arc<File>),
    Pending {
        file: PendingFile,
        leaf: Vec<u8>,
        force: bool,
    },
    Encrypted(Box<Encryptor<OpenOutput<'a>>>),
}

fn exists() -> Error {
    Cause::Exists.into()
}

impl<'a> OpenOutput<'a> {
    fn pending(
        name: PathBuf,
        force: bool,
        most_mode: Option<u32>,
        reporter: &Reporter,
    ) -> Result<OpenOutput<'a>> {
        if !force && name.symlink_metadata().is_ok() {
            return Err(exists().in_file(name));
        }
        let start = || -> io::Result<_> {
            // Through a link, it is the file that is replaced.
            let path = name.canonicalize().unwrap_or_else(|_| name.clone());
            let (dir, leaf) = name::split(name::bytes(&path));
            let dir = Dirs::following_links(name::path(dir))?.open(b"", None)?;
            let old = rustix::fs::stat(&path).ok();
            let file = match std::fs::metadata(&path) {
                Ok(metadata) => {
                    let file = PendingFile::create(dir, 0o600)?;
                    if let lost @ [_, ..] =
                        &inherit(&file.file, &path, &metadata, most_mode.unwrap_or(0o777))[..]
                    {
                        let message = format_args!("its {} could not be kept", lost.join(" and "));
                        reporter.notice(Severity::Note, name::bytes(&name), message);
                    }
                    file
                }
                Err(_) => PendingFile::create(dir, most_mode.unwrap_or(0o666))?,
            };
            let files = [FileId::of(&file.file)?].into_iter().chain(old.as_ref().map(FileId::new));
            Ok((files.collect(), Kind::Pending { file, leaf: leaf.into(), force }, old.is_some()))
        };
        let (files, kind, replaces) = start().in_file(&name)?;
        Ok(OpenOutput {
            name,
            kind,
            reporter: reporter.clone(),
            prefix: None,
            is_new_file: true,
            files,
            replaces,
        })
    }

    /// Writes on from where `file` is now.
    pub fn addition(name: &Path, file: Arc<File>, reporter: &Reporter) -> Result<OpenOutput<'a>> {
        let (files, reporter) = (vec![FileId::of(&file)?], reporter.clone());
        Ok(OpenOutput {
            name: name.into(),
            kind: Kind::Addition(file),
            reporter,
            prefix: None,
            is_new_file: false,
            files,
            replaces: false,
        })
    }

    pub fn name(&self) -> &Path {
        &self.name
    }

    /// Encrypts all that is written from now on.
    pub fn encrypted(self, keys: &Keys) -> Result<OpenOutput<'a>> {
        let (name, files, replaces) = (self.name.clone(), self.files.clone(), self.replaces);
        let is_new_file = self.is_new_file;
        let kind = Kind::Encrypted(Box::new(Encryptor::new(keys, self)?));
        Ok(OpenOutput {
            name,
            kind,
            reporter: Reporter::default(),
            is_new_file,
            prefix: None,
            files,
            replaces,
        })
    }

    /// The file that is going to have the name, if it is one and has been written to.
    pub fn new_file(&self) -> Option<FileId> {
        self.files.first().copied().filter(|_| self.is_new_file && self.prefix.is_none())
    }

    pub fn is_encrypted(&self) -> bool {
        matches!(self.kind, Kind::Encrypted(_))
    }

    /// Makes it an addition to a copy of `prefix`. If nothing is added, it is never committed.
    pub fn after(self, prefix: Take<SharedFile>, reporter: &Reporter) -> OpenOutput<'a> {
        OpenOutput { prefix: Some(prefix), reporter: reporter.clone(), ..self }
    }

    /// Makes the output durable, and gives it its name.
    pub fn commit(self) -> Result<()> {
        match self.kind {
            _ if self.prefix.is_some() => Ok(()),
            Kind::Encrypted(encryptor) => encryptor.finish()?.0.commit_plain(),
            _ => self.commit_plain(),
        }
    }

    /// The same, but a new file is first read back, and must pass `verify`.
    pub fn commit_if(self, verify: impl FnOnce(SharedFile) -> Result<()>) -> Result<()> {
        if let Kind::Encrypted(encryptor) = self.kind {
            let (out, decrypt) = encryptor.finish()?;
            out.read_back(|file| verify(decrypt(file)?))?;
            return out.commit_plain();
        }
        self.read_back(verify)?;
        self.commit_plain()
    }

    fn read_back(&self, read: impl FnOnce(SharedFile) -> Result<()>) -> Result<()> {
        let Kind::Pending { file: PendingFile { file, .. }, .. } = &self.kind else {
            return Ok(());
        };
        // A lost write is reported once, and must not be taken by the closing of the second handle.
        let file = file.sync_all().and_then(|()| file.try_clone()).in_file(&self.name)?;
        let len = file.metadata().in_file(&self.name)?.len();
        read(SharedFile::new(Arc::new(file), len))
    }

    fn commit_plain(self) -> Result<()> {
        let committed = match self.kind {
            Kind::Encrypted(_) => unreachable!("nothing is encrypted twice"),
            Kind::Stream(mut stream) => stream.flush(),
            Kind::Device(file) => close(file),
            Kind::Addition(file) => file.sync_data().and_then(|()| close(file.try_clone()?)),
            Kind::Pending { mut file, leaf, force } => (file.file.sync_all())
                .and_then(|()| file.commit(&leaf, force))
                .and_then(|()| file.sync_name())
                .and_then(|()| file.close(&leaf)),
        };
        match committed {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(exists().in_file(&self.name))
            }
            committed => committed.in_file(&self.name),
        }
    }
}

impl OpenOutput<'_> {
    fn write_uncounted(&mut self, bytes: &[u8]) -> Result<()> {
        let written = match &mut self.kind {
            Kind::Stream(stream) => stream.write_all(bytes),
            Kind::Device(file) => file.write_all(bytes),
            Kind::Addition(file) => file.write_all(bytes),
            Kind::Pending { file, .. } => file.file.write_all(bytes),
            Kind::Encrypted(encryptor) => encryptor.write_all(bytes),
        };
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
    /// A new file needs none, since it has no name until it is whole.
    fn barrier(&mut self) -> io::Result<()> {
        match &self.kind {
            Kind::Addition(file) => file.sync_data(),
            _ => Ok(()),
        }
    }

    fn patch(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        match &self.kind {
            Kind::Pending { file, .. } => {
                Ok(file.file.write_all_at(bytes, offset).in_file(&self.name)?)
            }
            _ => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    fn can_patch(&self) -> bool {
        matches!(self.kind, Kind::Pending { .. })
    }
}
