//! Streams whose bytes are produced by a background thread.

use std::io::{self, Cursor, Read};

use super::bytes::{MapErrors, Stream, as_damage};
use crate::error::Result;
use crate::run::{Background, Next, Pool};

/// Runs `make` on a thread of `pool`, and returns a stream of the chunks that it sends.
pub fn from_chunks(
    pool: Pool,
    make: impl FnOnce(&mut dyn FnMut(Vec<u8>) -> Result<()>) -> Result<()> + Send + 'static,
) -> Stream {
    Box::new(ChunkReader { chunks: Some(Background::spawn(pool, make)), chunk: Cursor::default() })
}

/// Reads `decoder` on a background thread, a few chunks ahead of the returned stream. If it fails,
/// the stream yields all the bytes before the error first.
pub fn read_ahead(mut decoder: Stream, chunk_len: usize) -> Stream {
    let Some(pool) = Pool::up_to(1) else { return Box::new(MapErrors(decoder, as_damage)) };
    from_chunks(pool, move |send| {
        loop {
            let mut chunk = Vec::with_capacity(chunk_len);
            let read = decoder.by_ref().take(chunk_len as u64).read_to_end(&mut chunk);
            send(chunk)?;
            if read.map_err(as_damage)? < chunk_len {
                return Ok(());
            }
        }
    })
}

struct ChunkReader {
    /// `None` after the last chunk.
    chunks: Option<Background<Vec<u8>, ()>>,
    chunk: Cursor<Vec<u8>>,
}

impl Read for ChunkReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(chunks) = &self.chunks
            && self.chunk.position() == self.chunk.get_ref().len() as u64
        {
            match chunks.next()? {
                Next::Item(chunk) => self.chunk = Cursor::new(chunk),
                Next::Waiting => {}
                Next::End(()) => self.chunks = None,
            }
        }
        self.chunk.read(buffer)
    }
}
