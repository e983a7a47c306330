//! Where an archive or a compressed file comes from.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::pipeline::thread_count;
use crate::error::{InFile, Result};
use crate::format::ReadConfig;
use crate::format::bytes::{Bytes, SharedFile, Stream};
use crate::format::encryption::{self, Decryption, Keys};
use crate::model::member::Meta;
use crate::model::name;
use crate::model::report::Reporter;

/// A file to read, made from its path, or a stream.
pub struct Input {
    name: PathBuf,
    place: Place,
}

enum Place {
    Path,
    Stream(Stream),
    Seekable(Box<dyn ReadSeek>),
    Shared(SharedFile),
}

trait ReadSeek: Read + Seek + Send {}
impl<R: Read + Seek + Send> ReadSeek for R {}

pub(crate) struct OpenInput {
    pub name: PathBuf,
    pub bytes: Bytes,
    /// The file that the bytes are, if they are one that can seek.
    pub file: Option<Arc<File>>,
}

impl OpenInput {
    /// Peels off any encryption.
    pub fn decrypt(mut self, keys: &Keys) -> Result<(OpenInput, Option<Decryption>)> {
        match self.bytes.peek() {
            Ok(start) if encryption::has_magic(&start) => {}
            // A file may be readable further on.
            Err(error) if matches!(self.bytes, Bytes::Stream(_)) => return Err(error.into()),
            _ => return Ok((self, None)),
        }
        let (bytes, decryption) = encryption::decrypt(self.bytes, keys)?;
        Ok((OpenInput { bytes, ..self }, Some(decryption)))
    }

    /// What a reader needs to know of it.
    pub fn config(&self, reporter: Reporter, threads: usize) -> ReadConfig {
        let metadata = self.file.as_ref().and_then(|file| file.metadata().ok());
        let file_meta = Meta {
            mode: metadata.as_ref().map(|metadata| metadata.mode() & 0o777),
            modified: metadata.and_then(|metadata| metadata.modified().ok()).map(Into::into),
            ..Meta::default()
        };
        let (name, threads) = (name::bytes(&self.name).into(), thread_count(threads));
        ReadConfig { name, reporter, threads, file_meta, ..ReadConfig::default() }
    }
}

impl Input {
    /// The process's standard input.
    pub fn stdin() -> Input {
        // A handle of its own has no buffer to copy through.
        let stream: Stream = match io::stdin().as_fd().try_clone_to_owned() {
            Ok(fd) => Box::new(File::from(fd)),
            Err(_) => Box::new(io::stdin()),
        };
        Input { name: "standard input".into(), place: Place::Stream(stream) }
    }

    /// Any stream. It is read once, from start to end, and perhaps by another thread.
    pub fn reader(reader: impl Read + Send + 'static) -> Input {
        Input { name: "input".into(), place: Place::Stream(Box::new(reader)) }
    }

    /// Anything that can seek. All of it is the input, and only what a job needs is read.
    pub fn seekable(reader: impl Read + Seek + Send + 'static) -> Input {
        Input { name: "input".into(), place: Place::Seekable(Box::new(reader)) }
    }

    pub(crate) fn shared(name: &Path, file: SharedFile) -> Input {
        Input { name: name.into(), place: Place::Shared(file) }
    }

    /// Opens the input, and passes it to `job`. Errors that name no file then name this one.
    pub(crate) fn with<T>(self, job: impl FnOnce(OpenInput) -> Result<T>) -> Result<T> {
        let name = self.name.clone();
        self.open().map_err(Into::into).and_then(job).in_file(name)
    }

    fn open(self) -> io::Result<OpenInput> {
        let Input { name, place } = self;
        let (bytes, file) = match place {
            Place::Stream(stream) => (Bytes::Stream(stream), None),
            Place::Shared(file) => (Bytes::File(file), None),
            Place::Seekable(mut reader) => {
                let len = reader.seek(SeekFrom::End(0))?;
                (Bytes::File(SharedFile::new(Arc::new(Mutex::new(reader)), len)), None)
            }
            Place::Path => {
                let mut file = File::open(&name)?;
                // Files in `/proc` and their like claim to be empty.
                match file.seek(SeekFrom::End(0)) {
                    Ok(len @ 1..) => {
                        let file = Arc::new(file);
                        (Bytes::File(SharedFile::new(file.clone(), len)), Some(file))
                    }
                    _ => (Bytes::Stream(Box::new(file)), None),
                }
            }
        };
        Ok(OpenInput { name, bytes, file })
    }
}

impl<P: AsRef<Path>> From<P> for Input {
    fn from(path: P) -> Input {
        Input { name: path.as_ref().into(), place: Place::Path }
    }
}
