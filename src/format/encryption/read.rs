//! Decrypts an age file. Its chunks are authenticated one by one, so a file keeps its random
//! access, and damage costs only the chunks that it is in.

use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use age::armor::ArmoredReader;
use age::stream::StreamReader;

use super::armor_start;
use super::header::{KnownKey, Readers, header_len, unlock};
use super::keys::Keys;
use crate::error::{Error, Result};
use crate::format::bytes::{Bytes, MapErrors, ReadAt, SharedFile};
use crate::sync::lock;

const CHUNK_LEN: u64 = 64 << 10;
const TAG_LEN: u64 = 16;

/// What is known of a file that is being decrypted.
#[derive(Clone, Default)]
pub struct Decryption {
    has_failed: Arc<AtomicBool>,
    pub(super) readers: Readers,
}

impl Decryption {
    /// The keys that would encrypt a new file for exactly this file's recipients, if they are all
    /// known.
    pub fn same_readers(&self) -> Option<&Keys> {
        let Readers { count, known } = &self.readers;
        (known.recipients.len() == *count).then_some(known)
    }

    /// Whether any chunk has failed authentication so far.
    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Relaxed)
    }

    /// Turns the `age` crate's errors for a bad or missing chunk into damage, and records the
    /// failure.
    fn convert(&self, error: io::Error) -> io::Error {
        let error = match error.kind() {
            _ if crate::error::is_ours(&error) => return error,
            io::ErrorKind::InvalidData => Error::damaged("a chunk of it fails authentication"),
            io::ErrorKind::UnexpectedEof => Error::truncated("its last chunk is missing"),
            _ => return error,
        };
        self.has_failed.store(true, Relaxed);
        error.into()
    }
}

pub fn decrypt(mut bytes: Bytes, keys: &Keys) -> Result<(Bytes, Decryption)> {
    if let Some(start) = armor_start(&bytes.peek()?) {
        let mut text = bytes.into_stream();
        text.read_exact(&mut vec![0; start])?;
        bytes = Bytes::Stream(Box::new(ArmoredReader::new(text)));
    }
    let (key, readers) = bytes.look_ahead(|input| unlock(input, keys))?;
    let decryption = Decryption { readers, ..Decryption::default() };
    let plain = match bytes {
        Bytes::File(file) => Bytes::File(decrypt_file(file, key, &decryption)?),
        Bytes::Stream(stream) => {
            let decryption = decryption.clone();
            let convert = move |error| decryption.convert(error);
            Bytes::Stream(Box::new(MapErrors(key.open(BufReader::new(stream))?, convert)))
        }
    };
    Ok((plain, decryption))
}

pub fn decrypt_file(file: SharedFile, key: KnownKey, known: &Decryption) -> Result<SharedFile> {
    let stored_len = file.len.saturating_sub(header_len(file.at(0))?);
    let earlier_chunks = stored_len.saturating_sub(1) / (CHUNK_LEN + TAG_LEN);
    let last_start = earlier_chunks * CHUNK_LEN;
    let last_stored = stored_len - earlier_chunks * (CHUNK_LEN + TAG_LEN);
    // Seeking to the end authenticates the last chunk, which alone proves that the file is not
    // truncated. If that fails, estimate the length, and treat that chunk as unreadable.
    let (len, readable_len) = match key.open(BufReader::new(file.at(0)))?.seek(SeekFrom::End(0)) {
        Ok(len) => (len, len),
        Err(_) => (last_start + last_stored.saturating_sub(TAG_LEN).max(1), last_start),
    };
    let decryption = known.clone();
    let plain = DecryptedFile { file, key, len, readable_len, idle: Mutex::default(), decryption };
    Ok(SharedFile::new(Arc::new(plain), len))
}

type ChunkReader = StreamReader<BufReader<SharedFile>>;

struct DecryptedFile {
    file: SharedFile,
    key: KnownKey,
    len: u64,
    readable_len: u64,
    /// Readers that no thread is using, each with the number of the chunk that it holds.
    idle: Mutex<Vec<(u64, ChunkReader)>>,
    decryption: Decryption,
}

impl DecryptedFile {
    fn take_reader(&self, chunk: u64) -> Result<ChunkReader> {
        let mut idle = lock(&self.idle);
        match idle.iter().position(|(held, _)| *held == chunk) {
            None if idle.is_empty() => self.key.open(BufReader::new(self.file.at(0))),
            index => Ok(idle.remove(index.unwrap_or(0)).1),
        }
    }

    fn read_chunk(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        if offset >= self.readable_len {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let mut reader = self.take_reader(offset / CHUNK_LEN)?;
        // In the `age` crate, a seek to the very start of a chunk would also check the file's last
        // chunk, which may be damaged. Seeking to an odd offset in the chunk first avoids that.
        reader.seek(SeekFrom::Start(offset | 1))?;
        reader.seek(SeekFrom::Start(offset))?;
        let len = reader.read(buffer)?;
        lock(&self.idle).push((offset / CHUNK_LEN, reader));
        Ok(len)
    }
}

impl ReadAt for DecryptedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        if offset >= self.len {
            return Ok(0);
        }
        self.read_chunk(buffer, offset).map_err(|error| self.decryption.convert(error))
    }
}
