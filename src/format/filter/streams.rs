//! Reads concatenated compressed streams as one, and reports any data after the last of them.

use std::io::{self, BufRead, Read};

use super::Filter;
use crate::error::Result;
use crate::format::ReadConfig;
use crate::format::bytes::{CHUNK, Stream, as_damage, fill, pump};
use crate::run::Severity;

/// The most bytes that any filter's `has_magic` needs.
const MAGIC_LEN: usize = 14;

/// Reads one stream, and no byte after it.
pub trait Decoder: Read + Send {
    /// Returns the input, positioned just after the stream.
    fn into_rest(self: Box<Self>) -> PeekReader;
}

/// A buffered reader that can look a few bytes ahead, wherever its buffer happens to end.
pub struct PeekReader {
    stream: Stream,
    buffer: Box<[u8]>,
    unread: std::ops::Range<usize>,
}

impl PeekReader {
    pub fn new(stream: Stream) -> PeekReader {
        PeekReader { stream, buffer: vec![0; CHUNK].into(), unread: 0..0 }
    }

    pub fn empty() -> PeekReader {
        PeekReader::new(Box::new(io::empty()))
    }

    /// Makes `bytes` the next to be read.
    pub fn put_back(&mut self, bytes: &[u8]) {
        let mut buffer = [bytes, &self.buffer[self.unread.clone()]].concat();
        self.unread = 0..buffer.len();
        buffer.resize(buffer.len().max(CHUNK), 0);
        self.buffer = buffer.into();
    }

    /// The next bytes, without consuming them: enough for a magic number, unless the input ends
    /// first.
    pub fn peek(&mut self) -> io::Result<&[u8]> {
        let len = self.unread.len();
        if len < MAGIC_LEN {
            self.buffer.copy_within(self.unread.clone(), 0);
            self.unread = 0..len + fill(&mut self.stream, &mut self.buffer[len..MAGIC_LEN])?;
        }
        Ok(&self.buffer[self.unread.clone()])
    }
}

impl Read for PeekReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(buffer).inspect(|&len| self.consume(len))
    }
}

impl BufRead for PeekReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.unread.is_empty() {
            self.unread = 0..self.stream.read(&mut self.buffer)?;
        }
        Ok(&self.buffer[self.unread.clone()])
    }

    fn consume(&mut self, len: usize) {
        self.unread.start += len;
    }
}

pub struct JoinedStreams {
    current: Option<Box<dyn Decoder>>,
    filter: &'static Filter,
    config: ReadConfig,
}

impl JoinedStreams {
    pub fn new(filter: &'static Filter, input: Stream, config: &ReadConfig) -> Result<Self> {
        let first = (filter.coder()?.decoder)(PeekReader::new(input), config.threads)?;
        Ok(JoinedStreams { current: Some(first), filter, config: config.clone() })
    }

    /// A decoder for the next stream in `rest`, if there is one. Zeros before it are skipped as
    /// padding: xz allows them between streams, and tar may pad its last record.
    fn next_stream(&self, mut rest: PeekReader) -> Result<Option<Box<dyn Decoder>>> {
        while let zeros @ 1.. = rest.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
            rest.consume(zeros);
        }
        if (self.filter.has_magic)(rest.peek()?) {
            return (self.filter.coder()?.decoder)(rest, self.config.threads).map(Some);
        }
        if let len @ 1.. = pump(&mut rest, &mut vec![0; CHUNK], |_| Ok(()))? {
            let plural = if len == 1 { "" } else { "s" };
            let message = format_args!("not read: {len} byte{plural} after its compressed stream");
            self.config.reporter.notice(Severity::Skipped, &self.config.name, message);
        }
        Ok(None)
    }
}

impl Read for JoinedStreams {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.current {
            match decoder.read(buffer) {
                Ok(0) if !buffer.is_empty() => {}
                Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                    return Err(as_damage(error).into());
                }
                result => return result,
            }
            if let Some(ended) = self.current.take() {
                self.current = self.next_stream(ended.into_rest())?;
            }
        }
        Ok(0)
    }
}
