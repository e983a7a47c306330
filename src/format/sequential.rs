//! Makes a [`Source`] of a format that is read from start to end.

use std::sync::{Arc, Mutex};

use super::ReadConfig;
use super::bytes::{Bytes, SharedFile, Stream};
use crate::codec::Buffer;
use crate::error::{Error, Result};
use crate::model::Source;
use crate::model::{Access, Batch, Ending, EntryListener, Extent, Loader, Properties, ScanEvent};
use crate::run::{self, BatchLimits, BatchSink, Pool};
use crate::run::{Background, Next};
use crate::sync::lock;

/// Decoded contents go to the workers in *blocks* of this size: one block for each batch. A block
/// this small is still in the CPU's cache when a worker gets to it.
const BLOCK_BYTES: usize = 1 << 20;
const BLOCK_ENTRIES: usize = 256;

type SendEvent<'a> = &'a mut dyn FnMut(ScanEvent) -> Result<()>;

/// Takes the members from a format's reader, and groups them into batches.
pub type Batcher<'a> = run::Batcher<SendEvent<'a>>;

impl BatchSink for SendEvent<'_> {
    fn take_batch(&mut self, block: Batch) -> Result<()> {
        self(ScanEvent::Batch(block))
    }
}

/// A format's reader: a function that passes every member of an archive to the batcher.
type ReadMembers = dyn Fn(Bytes, &ReadConfig, &mut Batcher<'_>) -> Result<()> + Send + Sync;

pub struct Sequential {
    /// The archive, if it is a file. Otherwise it is in `pipe`, until the first scan takes it.
    file: Option<SharedFile>,
    pipe: Mutex<Option<Stream>>,
    /// Whether the contents are stored uncompressed, as in a plain tar. If the archive is a file,
    /// the reader then passes only their offsets, with [`Batcher::in_place`].
    pub is_in_place: bool,
    read: Box<ReadMembers>,
    codec: String,
    /// Only the first scan gets the real reporter, so that nothing is reported twice.
    config: Mutex<ReadConfig>,
}

impl Sequential {
    pub fn new(
        bytes: Bytes,
        config: &ReadConfig,
        codec: &str,
        read: impl Fn(Bytes, &ReadConfig, &mut Batcher<'_>) -> Result<()> + Send + Sync + 'static,
    ) -> Sequential {
        let (file, pipe) = match bytes {
            Bytes::File(file) => (Some(file), None),
            Bytes::Stream(stream) => (None, Some(stream)),
        };
        Sequential {
            file,
            pipe: Mutex::new(pipe),
            is_in_place: false,
            read: Box::new(read),
            codec: codec.into(),

            config: Mutex::new(config.clone()),
        }
    }

    fn read_batches(&self, keeps_bytes: bool, send: SendEvent<'_>) -> Result<Ending> {
        let pipe = || lock(&self.pipe).take();
        let bytes = self.file.clone().map(Bytes::File).or_else(|| pipe().map(Bytes::Stream));
        let config = {
            let mut config = lock(&self.config);
            let quiet = ReadConfig { reporter: config.reporter.quiet(), ..config.clone() };
            std::mem::replace(&mut *config, quiet)
        };
        let limits = BatchLimits { bytes: BLOCK_BYTES, entries: BLOCK_ENTRIES, keeps_bytes };
        let mut batcher = Batcher::new(send, limits, config.reporter.quiet());
        let read = (self.read)(bytes.ok_or_else(out_of_reach)?, &config, &mut batcher);
        // Flush even after an error, since the members before any damage are intact.
        batcher.flush().and(read).map(|()| Ending::Whole)
    }
}

/// The error for contents that are needed again after a pipe has gone past them.
pub fn out_of_reach() -> Error {
    Error::unreadable("its original is out of reach on a pipe")
}

impl Source for Sequential {
    fn scan(&self, send: SendEvent<'_>) -> Result<Ending> {
        self.read_batches(true, send)
    }

    fn replay(&self, listener: &mut dyn EntryListener) -> Result<Ending> {
        self.read_batches(false, &mut |event| event.replay(listener))
    }

    fn loader(self: Arc<Self>) -> Box<dyn Loader> {
        match self.file.clone().filter(|_| self.is_in_place) {
            Some(file) => Box::new(InPlaceLoader { file, loaded: (0, Buffer::default()) }),
            None => Box::new(RereadingLoader { source: self, block: None, reading: None }),
        }
    }

    fn access(&self) -> Access {
        match self.file {
            None => Access::Pipe,
            Some(_) if self.is_in_place => Access::Headers,
            Some(_) => Access::Sequential,
        }
    }

    fn properties(&self) -> Result<Properties> {
        let codecs = vec![self.codec.clone()];
        let is_solid = self.codec != "store";
        Ok(Properties { codecs, is_solid, ..Properties::default() })
    }
}

struct InPlaceLoader {
    file: SharedFile,
    /// The extent that was loaded last: its offset in the file, and its bytes.
    loaded: (u64, Buffer),
}

impl Loader for InPlaceLoader {
    fn load(&mut self, extent: &Extent, skip: u64) -> Result<&[u8]> {
        let (offset, bytes) = &mut self.loaded;
        if (*offset, bytes.len() as u64) != (extent.location.offset, extent.len) {
            bytes.clear();
            *offset = extent.location.offset;
            if self.file.append_range(*offset, extent.len as usize, bytes)? < extent.len as usize {
                return Err(Error::truncated("the archive has shrunk while it was read"));
            }
        }
        Ok(&bytes[skip as usize..])
    }
}

/// Loads blocks by decoding the archive. It reaches a later block by reading on, and an earlier one
/// by starting again from the beginning.
struct RereadingLoader {
    source: Arc<Sequential>,
    block: Option<(u32, Arc<Buffer>)>,
    reading: Option<Background<ScanEvent, Ending>>,
}

impl RereadingLoader {
    fn read_to(&mut self, wanted: u32) -> Result<Arc<Buffer>> {
        let is_ahead = self.block.take().is_some_and(|(held, _)| held < wanted);
        let reading = match self.reading.take().filter(|_| is_ahead) {
            Some(reading) => reading,
            None if self.source.file.is_none() => return Err(out_of_reach()),
            None => {
                let source = self.source.clone();
                Background::spawn(Pool::new(1)?, move |send| source.scan(send))
            }
        };
        loop {
            match reading.next()? {
                Next::Item(ScanEvent::Batch(Batch { block, bytes: Some(bytes), .. }))
                    if block == wanted =>
                {
                    self.reading = Some(reading);
                    return Ok(bytes);
                }
                Next::Item(_) | Next::Waiting => {}
                Next::End(_) => return Err(changed()),
            }
        }
    }
}

fn changed() -> Error {
    Error::damaged("the archive has changed while it was read")
}

impl Loader for RereadingLoader {
    fn load(&mut self, extent: &Extent, skip: u64) -> Result<&[u8]> {
        let number = extent.location.block;
        let offset = extent.location.offset;
        if extent.len == 0 {
            return Ok(&[]);
        }
        let block = match self.block.clone() {
            Some((held, bytes)) if held == number => bytes,
            _ => self.read_to(number)?,
        };
        let (_, block) = self.block.insert((number, block));
        block.get((offset + skip) as usize..(offset + extent.len) as usize).ok_or_else(changed)
    }

    fn hold_block(&mut self, number: u32, bytes: Arc<Buffer>) {
        (self.block, self.reading) = (Some((number, bytes)), None);
    }

    fn release_block(&mut self) {
        self.block = None;
    }
}
