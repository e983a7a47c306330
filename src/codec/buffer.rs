//! A byte buffer whose spare capacity can be written to directly, and a pool of such buffers.

use std::io::{self, Read, Write};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use crate::sys::process::prefer_huge_pages;

/// Like `Vec<u8>`, but the bytes past the end stay initialised, so that a codec or a `read` can
/// write into them without `unsafe` and a reused buffer is never zeroed again.
#[derive(Debug, Default)]
pub struct Buffer {
    bytes: Vec<u8>,
    len: usize,
}

impl Buffer {
    /// The `room` bytes after the end, with arbitrary contents. Write into them, then call
    /// [`Buffer::advance`] to make them part of the buffer.
    #[inline]
    pub fn spare(&mut self, room: usize) -> &mut [u8] {
        let len = self.len;
        &mut self.with_spare(room)[len..]
    }

    /// The contents, followed by `room` spare bytes.
    #[inline]
    pub fn with_spare(&mut self, room: usize) -> &mut [u8] {
        let end = self.len + room;
        if end > self.bytes.len() {
            self.grow(end);
        }
        &mut self.bytes[..end]
    }

    #[cold]
    fn grow(&mut self, end: usize) {
        // Fresh zeroed pages cost nothing until they are touched; `resize` would touch them all.
        let mut bytes = vec![0; end.max(2 * self.bytes.len())];
        prefer_huge_pages(&mut bytes[..]);
        bytes[..self.len].copy_from_slice(self);
        self.bytes = bytes;
    }

    /// Moves the end past `count` bytes that were written to the spare room.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.len += count;
        debug_assert!(self.len <= self.bytes.len());
    }

    /// Appends `bytes`.
    #[inline]
    pub fn extend(&mut self, bytes: &[u8]) {
        self.spare(bytes.len()).copy_from_slice(bytes);
        self.advance(bytes.len());
    }

    /// Appends `len` bytes from `input`, or all that it has left, and returns how many.
    pub fn read_from(&mut self, input: &mut (impl Read + ?Sized), len: usize) -> io::Result<usize> {
        fill(input, self.spare(len)).inspect(|&count| self.advance(count))
    }

    /// Appends one byte.
    #[inline]
    pub fn push(&mut self, byte: u8) {
        self.extend(&[byte]);
    }

    /// Keeps at most the first `len` bytes.
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    /// Empties the buffer and keeps its memory.
    pub fn clear(&mut self) {
        self.len = 0;
    }
}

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

impl From<&[u8]> for Buffer {
    fn from(bytes: &[u8]) -> Buffer {
        Buffer { bytes: bytes.to_vec(), len: bytes.len() }
    }
}

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.extend(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.len]
    }
}

/// Buffers that are lent to other threads, and reused once those threads have dropped them. Reuse
/// avoids the page faults of fresh allocations.
#[derive(Default)]
pub struct BufferPool(Vec<Arc<Buffer>>);

impl BufferPool {
    /// Returns an empty buffer, reusing one that no other thread holds if there is one.
    pub fn take(&mut self) -> Buffer {
        let free = self.0.iter().position(|buffer| Arc::strong_count(buffer) == 1);
        let reused = free.and_then(|index| Arc::into_inner(self.0.swap_remove(index)));
        let mut buffer = reused.unwrap_or_default();
        buffer.clear();
        buffer
    }

    /// Makes `buffer` shareable, and keeps a handle so that it can be reused later.
    pub fn lend(&mut self, buffer: Buffer) -> Arc<Buffer> {
        let buffer = Arc::new(buffer);
        self.0.push(buffer.clone());
        buffer
    }
}
