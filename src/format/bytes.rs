//! The bytes of an archive: a file that many threads read at once, or a stream.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::{Arc, Mutex};

pub use super::read_at::ReadAt;
use super::spool_file::SpoolFile;
use crate::codec::Buffer;
pub use crate::codec::fill;
use crate::error::{Error, InFile, Result};
use crate::escape::Escaped;
use crate::sync::lock;
use crate::sys::errors;

/// A good size for the buffer of [`pump`].
pub const CHUNK: usize = 128 << 10;
/// This many bytes at the start of an input are enough to detect its format.
const START_LEN: usize = 1024;

/// The most bytes of a stream that [`Bytes::look_ahead`] buffers. The stream seems to end there.
const MAX_LOOK_AHEAD: usize = 16 << 20;

pub type Stream = Box<dyn Read + Send>;

/// A file, or anything else that can seek. Each clone has a position of its own.
#[derive(Clone)]
pub struct SharedFile {
    bytes: Arc<dyn ReadAt>,
    pub len: u64,
    position: u64,
}

impl SharedFile {
    pub fn new(bytes: Arc<dyn ReadAt>, len: u64) -> SharedFile {
        SharedFile { bytes, len, position: 0 }
    }

    /// A reader that starts at `offset`.
    pub fn at(&self, offset: u64) -> SharedFile {
        SharedFile { position: offset, ..self.clone() }
    }

    /// The bytes in `range`, as a file of their own.
    pub fn slice(&self, range: Range<u64>) -> SharedFile {
        let len = range.end.min(self.len).saturating_sub(range.start);
        SharedFile::new(Arc::new(Slice(self.clone(), range)), len)
    }

    /// Appends up to `len` bytes from `offset`, and returns how many there were.
    pub fn append_range(&self, offset: u64, len: usize, out: &mut Buffer) -> io::Result<usize> {
        let len = self.len.saturating_sub(offset).min(len as u64) as usize;
        out.read_from(&mut self.at(offset), len)
    }
}

struct Slice(SharedFile, Range<u64>);

impl ReadAt for Slice {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let start = self.1.start.saturating_add(offset);
        self.0.at(start).take(self.1.end.saturating_sub(start)).read(buffer)
    }
}

impl Read for SharedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // The system refuses an offset that no file could have.
        if i64::try_from(self.position.saturating_add(buffer.len() as u64)).is_err() {
            return Ok(0);
        }
        let count = self.bytes.read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for SharedFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = seek_target(to, self.position, self.len)?;
        Ok(self.position)
    }
}

/// Where a seek leads, from `position` in something of `len` bytes.
pub fn seek_target(to: SeekFrom, position: u64, len: u64) -> io::Result<u64> {
    let target = match to {
        SeekFrom::Start(offset) => Some(offset),
        SeekFrom::End(offset) => len.checked_add_signed(offset),
        SeekFrom::Current(offset) => position.checked_add_signed(offset),
    };
    Ok(target.ok_or(io::ErrorKind::InvalidInput)?)
}

/// An append-only temporary file with no name, for data that must be read again later. The file is
/// created on the first append.
#[derive(Default)]
pub struct Spool {
    file: Option<Arc<SpoolFile>>,
    len: u64,
}

impl Spool {
    /// Appends `bytes`, and returns their offset in the spool.
    pub fn append(&mut self, bytes: &[u8]) -> Result<u64> {
        let offset = self.len;
        // Even a write that fails uses up its offsets: `SpoolFile` must never write one twice.
        self.len += bytes.len() as u64;
        let mut write = || {
            let file = match &self.file {
                Some(file) => file,
                None => self.file.insert(Arc::new(SpoolFile::create()?)),
            };
            file.write_all_at(bytes, offset)
        };
        write().in_file(std::env::temp_dir()).map(|()| offset)
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// A reader of all that has been appended so far.
    pub fn contents(&self) -> SharedFile {
        match &self.file {
            Some(file) => SharedFile::new(file.clone(), self.len),
            None => SharedFile::new(Arc::new(Mutex::new(io::empty())), 0),
        }
    }
}

pub enum Bytes {
    File(SharedFile),
    Stream(Stream),
}

impl Bytes {
    /// Returns the first `START_LEN` bytes, without consuming them.
    pub fn peek(&mut self) -> io::Result<Vec<u8>> {
        self.peek_up_to(START_LEN)
    }

    /// Returns the first `len` bytes, or all if there are fewer, without consuming them.
    pub fn peek_up_to(&mut self, len: usize) -> io::Result<Vec<u8>> {
        let mut start = Vec::new();
        self.look_ahead(|stream| stream.take(len as u64).read_to_end(&mut start))?;
        Ok(start)
    }

    /// Lets `look` read from the start, without consuming anything. The bytes that it takes from a
    /// stream are buffered, and are put back afterwards.
    pub fn look_ahead<T>(&mut self, look: impl FnOnce(Stream) -> T) -> T {
        let stream = match self {
            Bytes::File(file) => return look(Box::new(file.at(0))),
            Bytes::Stream(stream) => stream,
        };
        let take = |stream: &mut Stream| std::mem::replace(stream, Box::new(io::empty()));
        let shared = Arc::new(Mutex::new((take(stream), Vec::new())));
        let found = look(Box::new(RecordingReader(shared.clone())));
        let (rest, seen) = &mut *lock(&shared);
        *stream = Box::new(io::Cursor::new(std::mem::take(seen)).chain(take(rest)));
        found
    }

    /// The bytes as a file that can be read at any offset. A stream is first copied to a [`Spool`].
    pub fn make_file(&mut self) -> Result<SharedFile> {
        let file = match self {
            Bytes::File(file) => file.clone(),
            Bytes::Stream(stream) => {
                let mut spool = Spool::default();
                pump(stream, &mut vec![0; CHUNK], |bytes| spool.append(bytes).map(drop))?;
                spool.contents()
            }
        };
        *self = Bytes::File(file.clone());
        Ok(file)
    }

    pub fn into_stream(self) -> Stream {
        match self {
            Bytes::File(file) => Box::new(file),
            Bytes::Stream(stream) => stream,
        }
    }

    /// A stream that calls `count` with the length of each read.
    pub fn counted(self, count: impl Fn(u64) + Send + 'static) -> Stream {
        Box::new(CountingReader(self.into_stream(), count))
    }
}

/// A stream, and all that has been read from it.
struct RecordingReader(Arc<Mutex<(Stream, Vec<u8>)>>);

impl Read for RecordingReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (stream, seen) = &mut *lock(&self.0);
        let room = MAX_LOOK_AHEAD.saturating_sub(seen.len()).min(buffer.len());
        stream.read(&mut buffer[..room]).inspect(|&len| seen.extend(&buffer[..len]))
    }
}

struct CountingReader<F>(Stream, F);

impl<F: Fn(u64)> Read for CountingReader<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&len| (self.1)(len as u64))
    }
}

/// A reader, and a function that converts its errors.
pub struct MapErrors<R, F>(pub R, pub F);

impl<R: Read, F: Fn(io::Error) -> E, E: Into<io::Error>> Read for MapErrors<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| (self.1)(error).into())
    }
}

/// Passes all of `input` to `take`, through `buffer`, and returns its length.
pub fn pump(
    input: &mut (impl Read + ?Sized),
    buffer: &mut [u8],
    mut take: impl FnMut(&[u8]) -> Result<()>,
) -> Result<u64> {
    let mut total = 0;
    loop {
        let len = fill(input, buffer)?;
        if len > 0 {
            take(&buffer[..len])?;
        }
        total += len as u64;
        if len < buffer.len() {
            return Ok(total);
        }
    }
}

/// Whether a read has failed because the disk has lost a block, or a chunk fails authentication.
pub fn is_unreadable(error: &io::Error) -> bool {
    let ours = error.get_ref().and_then(|inner| inner.downcast_ref::<Error>());
    ours.is_some_and(Error::is_damage) || errors::is_device_failure(error)
}

/// Converts a decoder's error, and treats it as damage to the compressed data. A system error, a
/// lack of memory, or an error of stook's own keeps its meaning.
pub fn as_damage(error: io::Error) -> Error {
    match error.kind() {
        _ if crate::error::is_ours(&error) || error.raw_os_error().is_some() => error.into(),
        io::ErrorKind::OutOfMemory => error.into(),
        io::ErrorKind::UnexpectedEof => Error::truncated("the compressed data ends too soon"),
        _ => Error::damaged(Escaped(error.to_string().as_bytes())),
    }
}

/// Copies the part of `patch` that overlaps `buffer` into it. Both are ranges of one file: `buffer`
/// starts at `offset`, and `patch` at `at`.
pub fn overlay(buffer: &mut [u8], offset: u64, at: u64, patch: &[u8]) {
    let start = offset.max(at);
    let end = (offset + buffer.len() as u64).min(at + patch.len() as u64);
    if start < end {
        let within = |base: u64| (start - base) as usize..(end - base) as usize;
        buffer[within(offset)].copy_from_slice(&patch[within(at)]);
    }
}
