//! Where an archive or a compressed file comes from.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{InFile, Result};
use crate::format::{CHUNK, pump};

/// So much of the start of an input is enough to know its format.
const START_LEN: u64 = 1024;

/// A file to read, made from its path, or a stream.
pub struct Input {
    name: PathBuf,
    stream: Option<Box<dyn Read + Send>>,
}

impl Input {
    /// The process's standard input.
    pub fn stdin() -> Input {
        // A handle of its own has no buffer to copy through.
        let stream: Box<dyn Read + Send> = match io::stdin().as_fd().try_clone_to_owned() {
            Ok(fd) => Box::new(File::from(fd)),
            Err(_) => Box::new(io::stdin()),
        };
        Input { name: "standard input".into(), stream: Some(stream) }
    }

    /// Any stream. It is read once, from start to end, and perhaps by another thread.
    pub fn reader(reader: impl Read + Send + 'static) -> Input {
        Input { name: "input".into(), stream: Some(Box::new(reader)) }
    }

    /// Opens the input, and passes it to `job`. Errors that name no file then name this one.
    pub(crate) fn with<T>(self, job: impl FnOnce(Opened) -> Result<T>) -> Result<T> {
        let name = self.name.clone();
        self.open().map_err(Into::into).and_then(job).in_file(name)
    }

    fn open(self) -> io::Result<Opened> {
        let Input { name, stream } = self;
        let mut start = Vec::new();
        let mut stream = match stream {
            Some(stream) => stream,
            None => {
                let mut file = File::open(&name)?;
                // Files in `/proc` and their like claim to be empty.
                if let Ok(len @ 1..) = file.seek(io::SeekFrom::End(0)) {
                    let file = SharedFile { file: Arc::new(file), len, position: 0 };
                    file.clone().take(START_LEN).read_to_end(&mut start)?;
                    return Ok(Opened { name, start, bytes: Bytes::File(file) });
                }
                Box::new(file)
            }
        };
        stream.by_ref().take(START_LEN).read_to_end(&mut start)?;
        let bytes = Bytes::Stream(Box::new(Cursor::new(start.clone()).chain(stream)));
        Ok(Opened { name, start, bytes })
    }
}

impl<P: AsRef<Path>> From<P> for Input {
    fn from(path: P) -> Input {
        Input { name: path.as_ref().into(), stream: None }
    }
}

pub(crate) struct Opened {
    pub name: PathBuf,
    /// The first bytes, which `bytes` still includes.
    pub start: Vec<u8>,
    pub bytes: Bytes,
}

impl Opened {
    /// The input as a file that can be read again. A stream is spooled.
    pub fn rereadable(&mut self) -> Result<SharedFile> {
        let bytes = std::mem::replace(&mut self.bytes, Bytes::Stream(Box::new(io::empty())));
        let file = bytes.into_file()?;
        self.bytes = Bytes::File(file.clone());
        Ok(file)
    }
}

pub(crate) enum Bytes {
    File(SharedFile),
    Stream(Box<dyn Read + Send>),
}

impl Bytes {
    /// Makes a stream seekable, by copying it to a temporary file that has no name.
    pub fn into_file(self) -> Result<SharedFile> {
        match self {
            Bytes::File(file) => Ok(file),
            Bytes::Stream(mut stream) => {
                let mut spool = SharedFile::temporary()?;
                pump(&mut stream, &mut vec![0; CHUNK], |bytes| spool.append(bytes))?;
                Ok(spool)
            }
        }
    }

    /// A reader that tells `count` of each read.
    pub fn counted(self, count: impl Fn(u64)) -> impl Read {
        Counted(self.into_reader(), count)
    }

    pub fn into_reader(self) -> Box<dyn Read + Send> {
        match self {
            Bytes::File(file) => Box::new(file),
            Bytes::Stream(stream) => stream,
        }
    }
}

struct Counted<F>(Box<dyn Read + Send>, F);

impl<F: Fn(u64)> Read for Counted<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&len| (self.1)(len as u64))
    }
}

/// An open file that many threads read at once. Each clone has a position of its own.
#[derive(Clone)]
pub(crate) struct SharedFile {
    pub file: Arc<File>,
    pub len: u64,
    position: u64,
}

impl SharedFile {
    pub fn new(file: File) -> io::Result<SharedFile> {
        Ok(SharedFile { len: file.metadata()?.len(), file: Arc::new(file), position: 0 })
    }

    pub fn temporary() -> Result<SharedFile> {
        tempfile::tempfile().and_then(SharedFile::new).in_file(std::env::temp_dir())
    }

    /// Adds to a temporary file.
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all_at(bytes, self.len).in_file(std::env::temp_dir())?;
        self.len += bytes.len() as u64;
        Ok(())
    }
}

impl Read for SharedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for SharedFile {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        let position = match to {
            io::SeekFrom::Start(offset) => Some(offset),
            io::SeekFrom::End(offset) => self.len.checked_add_signed(offset),
            io::SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
