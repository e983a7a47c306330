//! Where an archive or a compressed file comes from.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use crate::error::{Error, ErrorKind, InFile, Result};
use crate::escape::Escaped;
use crate::format::bytes::{Bytes, SharedFile, Stream};
use crate::format::encryption::{self, Decryption, Keys};
use crate::format::stook::locate::has_frames;
use crate::format::volumes::{self, Neighbours};
use crate::format::{ReadConfig, detect};
use crate::model::{Meta, name};
use crate::run::{Reporter, Severity, thread_count};
use crate::sys::{self, FileKind, OpenFile};

/// An archive or a compressed file to read: a path, converted with `into()`, or a stream.
pub struct Input {
    name: PathBuf,
    kind: InputKind,
}

enum InputKind {
    Path,
    Stream(Stream),
    Seekable(Box<dyn ReadSeek>),
    Shared(SharedFile),
}

trait ReadSeek: Read + Seek + Send {}
impl<R: Read + Seek + Send> ReadSeek for R {}

/// What a job is going to do with the file that it opens, which decides the lock that it takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Intent {
    /// No lock: an addition changes no byte that a reader needs.
    Read,
    /// A shared lock, so that the file stays as it is while all of it is copied.
    Copy,
    /// An exclusive lock, since a new file will take its name.
    Replace,
    /// An exclusive lock, and the file is opened for writing too.
    Extend,
}

pub struct OpenInput {
    pub name: PathBuf,
    pub bytes: Bytes,
    /// The underlying file, if the input was a path to a file that can seek.
    pub file: Option<Arc<File>>,
    pub decryption: Option<Decryption>,
}

impl OpenInput {
    /// If the file is the first of several volumes, such as `a.zip.001`, makes `bytes` the
    /// concatenation of them all.
    pub fn join_volumes(mut self, intent: Intent, reporter: &Reporter) -> Result<OpenInput> {
        let (Bytes::File(first), Some(_)) = (&self.bytes, &self.file) else { return Ok(self) };
        let note =
            |severity, message: String| reporter.notice(severity, name::bytes(&self.name), message);
        match volumes::find(first, &self.name)? {
            Neighbours::None => {}
            Neighbours::Separate(next) => {
                let next = Escaped::path(&next);
                note(Severity::Note, format!("read by itself, since {next} is no volume of it"));
            }
            Neighbours::Volumes { .. } if matches!(intent, Intent::Replace | Intent::Extend) => {
                let why = "an archive in several volumes cannot be changed; join them first, or write a copy";
                return Err(Error::new(ErrorKind::Unsupported, why));
            }
            Neighbours::Volumes { paths, missing } => {
                if let Some(missing) = missing {
                    let why = format!("its volume {} is missing", Escaped::path(&missing));
                    // A reader can still use the volumes before the gap. A copy must fail, since it
                    // would look complete.
                    if intent == Intent::Copy {
                        return Err(Error::new(ErrorKind::NotFound, why));
                    }
                    note(Severity::Skipped, why + ", so the later ones are not read");
                }
                let files =
                    paths.iter().map(|path| volumes::on_demand(path)).collect::<Result<_>>()?;
                self.bytes = Bytes::File(volumes::join(files));
            }
        }
        Ok(self)
    }

    /// Removes any layer of encryption.
    pub fn decrypt(mut self, keys: &Keys) -> Result<OpenInput> {
        match self.bytes.peek() {
            Ok(start) if encryption::has_magic(&start) => {}
            Err(error) if matches!(self.bytes, Bytes::Stream(_)) => return Err(error.into()),
            Ok(start) if self.has_lost_header(&start, keys) => {
                return Err(encryption::lost_header());
            }
            // If the start of a file cannot be read, the rest may still be.
            _ => return Ok(self),
        }
        let (bytes, decryption) = encryption::decrypt(self.bytes, keys)?;
        Ok(OpenInput { bytes, decryption: Some(decryption), ..self })
    }

    /// Whether the input looks like an encrypted file whose header is destroyed: its name, or a
    /// damaged signature, says that it is encrypted, and its bytes are in no format that stook
    /// knows.
    fn has_lost_header(&self, start: &[u8], keys: &Keys) -> bool {
        let has_keys = keys.has_identities() || keys.has_passphrase();
        let is_damaged_stook = || matches!(&self.bytes, Bytes::File(file) if has_frames(file));
        // Bytes that come from no file of their own may have been decrypted already.
        (self.file.is_some() || matches!(self.bytes, Bytes::Stream(_)))
            && (encryption::has_extension(&self.name)
                || (has_keys && encryption::has_damaged_magic(start)))
            && !start.is_empty()
            && !detect::has_known_magic(start)
            && !is_damaged_stook()
    }

    /// The configuration for a format's reader, with this input's name, mode and time filled in.
    pub fn config(&self, reporter: Reporter, threads: usize) -> ReadConfig {
        let status = self.file.as_ref().and_then(|file| file.status().ok());
        let (mode, modified) = status.map(|status| (status.mode & 0o777, status.modified)).unzip();
        let file_meta = Meta { mode, modified, ..Meta::default() };
        let name = name::bytes(&self.name).into();
        let threads = thread_count(threads);
        let is_encrypted = self.decryption.is_some();
        ReadConfig { name, reporter, threads, file_meta, is_encrypted, ..ReadConfig::default() }
    }
}

impl Input {
    /// The process's standard input.
    pub fn stdin() -> Input {
        let stream: Stream = match sys::stdin() {
            Ok(file) => Box::new(file),
            Err(_) => Box::new(io::stdin()),
        };
        Input { name: "standard input".into(), kind: InputKind::Stream(stream) }
    }

    /// Any stream. It is read once, from start to end, and perhaps by another thread.
    pub fn reader(reader: impl Read + Send + 'static) -> Input {
        Input { name: "input".into(), kind: InputKind::Stream(Box::new(reader)) }
    }

    /// Any reader that can seek. The input is all of it, whatever its current position, but only
    /// the parts that a job needs are read.
    pub fn seekable(reader: impl Read + Seek + Send + 'static) -> Input {
        Input { name: "input".into(), kind: InputKind::Seekable(Box::new(reader)) }
    }

    pub(crate) fn shared(name: &Path, file: SharedFile) -> Input {
        Input { name: name.into(), kind: InputKind::Shared(file) }
    }

    /// Opens the input, and passes it to `job`. An error that names no file gets this input's name.
    pub(crate) fn with<T>(self, job: impl FnOnce(OpenInput) -> Result<T>) -> Result<T> {
        let name = self.name.clone();
        let done = self.open(Intent::Read).and_then(job);
        done.map_err(|error| volumes::explain_truncation(error, &name)).in_file(&name)
    }

    /// Opens the input, with the lock that `intent` needs. Every archive is opened through this.
    pub(crate) fn open(self, intent: Intent) -> Result<OpenInput> {
        let Input { name, kind } = self;
        let (bytes, file) = match kind {
            InputKind::Stream(stream) => (Bytes::Stream(stream), None),
            InputKind::Shared(file) => (Bytes::File(file), None),
            InputKind::Seekable(mut reader) => {
                let len = reader.seek(SeekFrom::End(0))?;
                (Bytes::File(SharedFile::new(Arc::new(Mutex::new(reader)), len)), None)
            }
            InputKind::Path => {
                let mut file = open_and_lock(&name, intent)?;
                // Windows does not refuse a seek in a pipe.
                let is_pipe = file.status().is_ok_and(|status| status.kind == FileKind::Fifo);
                let end = if is_pipe {
                    Err(io::ErrorKind::NotSeekable.into())
                } else {
                    file.seek(SeekFrom::End(0))
                };
                match end {
                    // Files in `/proc` claim to be empty, and are read as streams.
                    Ok(len) if len > 0 || intent != Intent::Read => {
                        let file = Arc::new(file);
                        (Bytes::File(SharedFile::new(file.clone(), len)), Some(file))
                    }
                    Err(error) if intent != Intent::Read => return Err(error.into()),
                    _ => (Bytes::Stream(Box::new(file)), None),
                }
            }
        };
        Ok(OpenInput { name, bytes, file, decryption: None })
    }
}

fn open_and_lock(path: &Path, intent: Intent) -> Result<File> {
    let open = |is_writable| File::options().read(true).write(is_writable).open(path);
    let file = match intent {
        Intent::Read | Intent::Copy => open(false)?,
        // On NFS, only a file that is open for writing takes an exclusive lock.
        Intent::Replace => open(true).or_else(|_| open(false))?,
        Intent::Extend => open(true)?,
    };
    let locked = match intent {
        Intent::Read => Ok(()),
        Intent::Copy => file.try_advisory_lock(false),
        Intent::Replace | Intent::Extend => file.try_advisory_lock(true),
    };
    // Any other error means that the file system has no locks, which is no reason to refuse.
    if let Err(TryLockError::WouldBlock) = locked {
        return Err(Error::new(ErrorKind::Io, "another stook is adding to it, or rewriting it"));
    }
    Ok(file)
}

impl<P: AsRef<Path>> From<P> for Input {
    fn from(path: P) -> Input {
        Input { name: path.as_ref().into(), kind: InputKind::Path }
    }
}
