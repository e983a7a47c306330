//! The bytes of a tar. In a file the contents are skipped by seeking. In a stream they are read.

use std::io::{self, BufReader, Read, Seek, Take};

use super::{BLOCK, RECORD, ends_in_marker};
use crate::error::{Error, Result};
use crate::format::Batcher;
use crate::format::bytes::{CHUNK, SharedFile, Stream, pump};

/// The buffer size for a tar in a file: enough for one member's headers. A larger buffer would
/// mostly fill with contents, which the workers read for themselves.
const HEADER_BUFFER: usize = 8 * BLOCK;

pub enum TarInput {
    File(BufReader<SharedFile>),
    /// The `Take` only counts the bytes.
    Stream(BufReader<Take<Stream>>),
}

pub fn cut_short() -> Error {
    Error::truncated("the tar ends inside a member")
}

fn check_whole(is_whole: bool) -> Result<()> {
    if is_whole { Ok(()) } else { Err(cut_short()) }
}

impl TarInput {
    pub fn file(file: SharedFile) -> TarInput {
        TarInput::File(BufReader::with_capacity(HEADER_BUFFER, file))
    }

    pub fn stream(stream: Stream) -> TarInput {
        TarInput::Stream(BufReader::with_capacity(CHUNK, stream.take(u64::MAX)))
    }

    pub fn bytes(&mut self, len: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(len.min(CHUNK as u64) as usize);
        self.take(len).read_to_end(&mut bytes)?;
        if bytes.len() as u64 == len { Ok(bytes) } else { Err(cut_short()) }
    }

    /// Passes the next `len` bytes to `out`, as contents of its current member.
    pub fn contents(&mut self, len: u64, out: &mut Batcher<'_>) -> Result<()> {
        match self {
            TarInput::File(file) => {
                let offset = file.stream_position()?;
                self.pass(len)?;
                out.in_place(len, offset)
            }
            TarInput::Stream(stream) => check_whole(out.read_from(len, stream)? == len),
        }
    }

    /// Skips bytes that belong to no member. They still count against the limit on output.
    pub fn skip(&mut self, len: u64, out: &mut Batcher<'_>) -> Result<()> {
        out.discard(len)?;
        self.pass(len)
    }

    pub fn pass(&mut self, len: u64) -> Result<()> {
        let is_there = match self {
            TarInput::File(file) => {
                let is_there = len <= file.get_ref().len.saturating_sub(file.stream_position()?);
                is_there && file.seek_relative(len as i64).map(|()| true)?
            }
            TarInput::Stream(stream) => io::copy(&mut stream.take(len), &mut io::sink())? == len,
        };
        check_whole(is_there)
    }

    /// Reads all that follows the first block of the end marker, and returns whether it holds data.
    pub fn has_more_than_padding(&mut self, out: &mut Batcher<'_>) -> Result<bool> {
        let mut has_data = false;
        let mut looks_stale = false;
        let len = pump(self, &mut vec![0; CHUNK], |rest| {
            has_data |= rest.iter().any(|&byte| byte != 0);
            // Real members after the marker, from a second tar or from damage, would end in a
            // marker of their own. Leftover bytes from the writer's buffer do not.
            looks_stale = rest.starts_with(&[0; BLOCK]) && !ends_in_marker(rest);
            out.discard(rest.len().saturating_sub(RECORD) as u64)
        })?;
        let whole_len = match self {
            TarInput::File(file) => file.get_ref().len,
            TarInput::Stream(stream) => u64::MAX - stream.get_ref().limit(),
        };
        // POSIX lets the rest of the last record hold anything. AIX's tar leaves old bytes there.
        let is_in_last_record = len <= RECORD as u64 && whole_len.is_multiple_of(RECORD as u64);
        Ok(has_data && !(looks_stale && is_in_last_record))
    }
}

impl Read for TarInput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            TarInput::File(file) => file.read(buffer),
            TarInput::Stream(stream) => stream.read(buffer),
        }
    }
}
