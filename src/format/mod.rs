//! Formats: what the bytes mean. Nothing here knows of the file system or of threads.

pub mod classic;
mod names;
pub mod stook;
pub mod tar;
pub mod wrapper;
pub mod zip;

use std::io::{self, Read};

pub use names::{ArchiveFormat, FileFormat};

/// Reads until `buffer` is full or the input ends, and returns how much was read.
pub fn fill(input: &mut (impl Read + ?Sized), buffer: &mut [u8]) -> io::Result<usize> {
    let mut len = 0;
    while len < buffer.len() {
        match input.read(&mut buffer[len..]) {
            Ok(0) => break,
            Ok(count) => len += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(len)
}

/// Passes all of `input` to `take`, through `buffer`, and returns its length.
pub fn pump(
    input: &mut (impl Read + ?Sized),
    buffer: &mut [u8],
    mut take: impl FnMut(&[u8]) -> crate::Result<()>,
) -> crate::Result<u64> {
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

/// A good size for the buffer of [`pump`].
pub const CHUNK: usize = 128 << 10;

/// Wraps another crate's decoder, so that its complaints count as damage and not as failed reads.
struct Checked<R>(R);

impl<R: Read> Read for Checked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| as_damage(error).into())
    }
}

fn as_damage(error: io::Error) -> crate::Error {
    let is_ours = error.get_ref().is_some_and(|inner| inner.is::<crate::Error>());
    match error.kind() {
        _ if is_ours || error.raw_os_error().is_some() => error.into(),
        io::ErrorKind::UnexpectedEof => {
            crate::Error::truncated("the compressed data ends too soon")
        }
        // The zstd crate passes on only the words of its library's errors.
        _ if error.to_string().contains("too much memory") => {
            let why = "its zstd window is over 128 MiB; pipe it through 'zstd -d --long=31'";
            crate::Error::new(crate::ErrorKind::Limit, why)
        }
        _ => crate::Error::damaged(crate::name::Escaped(error.to_string().as_bytes())),
    }
}
