//! Reads the files of a 7z in any order. An extent's location holds the index of a block, and as
//! its `offset` the index of a part in that block.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Once, OnceLock};

use super::describe::members;
use super::header::{Block, FileRecord, Header};
use super::locate::read_header;
use super::methods::Decoders;
use crate::codec::Buffer;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::format::ReadConfig;
use crate::format::ahead::read_ahead;
use crate::format::bytes::{SharedFile, Stream, as_damage, fill};
use crate::format::encryption::wrong_passphrase_or_damage;
use crate::model::{
    Access, Batch, Body, Ending, Entry, EntryListener, Extent, Loader, Location, Member,
};
use crate::model::{Properties, ScanEvent, Source};
use crate::model::{StoredSizes, divide};
use crate::run::Severity;
use crate::sync::lock;

/// A file is decoded this many bytes at a time.
const WINDOW: u64 = 1 << 20;
/// The longest block that a worker decodes itself. A longer one is decoded on a background thread,
/// while the worker writes its files.
const MAX_INLINE: u64 = 4 << 20;
/// If no block has several files, a scan sends this many entries at a time.
const BATCH_ENTRIES: usize = 256;

/// The index of a block, and of a part in that block.
type Place = (usize, usize);

struct SevenZipSource {
    header: Header,
    members: Vec<Member>,
    decoders: Decoders,
    config: ReadConfig,
    is_solid: bool,
    /// The parts that may be link targets. Each one's contents are cached here once any reader has
    /// decoded them.
    links: HashMap<Place, Mutex<Option<Vec<u8>>>>,
    link_notice: Once,
    key_check: OnceLock<Result<(), Cause>>,
}

pub fn open(file: SharedFile, config: &ReadConfig) -> Result<Arc<dyn Source>> {
    let (header, decoders) = read_header(file, config)?;
    let link = |file: &FileRecord| {
        file.contents
            .filter(|&(block, part)| file.may_be_link(header.blocks[block].parts[part].len))
    };
    Ok(Arc::new(SevenZipSource {
        members: members(&header.files),
        is_solid: header.blocks.iter().any(|block| block.parts.len() > 1),
        links: header
            .files
            .iter()
            .filter_map(link)
            .map(|place| (place, Mutex::default()))
            .collect(),
        link_notice: Once::new(),
        key_check: OnceLock::new(),
        config: config.clone(),
        header,
        decoders,
    }))
}

impl SevenZipSource {
    /// Sends all entries, in batches. A link's target has to be decoded, so without a `reader` the
    /// targets are left empty.
    fn each_batch(
        &self,
        mut reader: Option<PartReader>,
        send: &mut dyn FnMut(ScanEvent) -> Result<()>,
    ) -> Result<Ending> {
        send(ScanEvent::Expect(self.members.len()))?;
        let mut entries = Vec::new();
        let mut current = 0;
        for (file, member) in
            self.header.files.iter().zip(&self.members).filter(|(file, _)| !file.is_deletion)
        {
            let block = file.contents.map_or(current, |(block, _)| block as u32);
            let ends_batch =
                if self.is_solid { block != current } else { entries.len() == BATCH_ENTRIES };
            if ends_batch {
                send(ScanEvent::Batch(Batch {
                    block: current,
                    entries: std::mem::take(&mut entries),
                    bytes: None,
                }))?;
            }
            current = block;
            entries.push(self.entry(file, member.clone(), reader.as_mut()));
        }
        send(ScanEvent::Batch(Batch { block: current, entries, bytes: None }))
            .map(|()| Ending::Whole)
    }

    fn entry(&self, file: &FileRecord, member: Member, reader: Option<&mut PartReader>) -> Entry {
        let Some(place @ (block, part)) = file.contents else { return Entry::new(member) };
        let target = self.links.get(&place).and_then(|known| {
            let Some(reader) = reader else { return Some(Vec::new()) };
            let known = lock(known).clone();
            // An unreadable link is sent as a file, so that loading it reports the error.
            let read = || {
                reader
                    .read(self, place, 0)
                    .map(Vec::from)
                    .inspect_err(|error| self.report_unreadable_link(error))
                    .ok()
            };
            file.link_target(&known.or_else(read)?)
        });
        if let Some(target) = target {
            return Entry::new(Member { body: Body::Symlink(target), ..member });
        }
        let mut entry =
            Entry::new(Member { size: self.header.blocks[block].parts[part].len, ..member });
        entry.extent.location =
            Location { block: block as u32, offset: part as u64, stream_len: 0 };
        entry
    }

    fn report_unreadable_link(&self, error: &Error) {
        let message = format_args!(
            "some links count as files, since their targets cannot be read: {}",
            error.cause()
        );
        self.link_notice
            .call_once(|| self.config.reporter.notice(Severity::Note, &self.config.name, message));
    }

    /// Checks the passphrase. 7z stores no value to check it against, so this tries to decode the
    /// first file of each encrypted block, until one succeeds.
    fn try_passphrase(&self) -> Result<()> {
        let blocks = self
            .header
            .blocks
            .iter()
            .enumerate()
            .filter(|(_, block)| block.len() > 0 && !block.parts.is_empty());
        let (mut locked, plain): (Vec<_>, Vec<_>) =
            blocks.partition(|(_, block)| block.is_encrypted());
        if locked.is_empty() || (!plain.is_empty() && self.config.can_do_without_passphrase()) {
            return Ok(());
        }
        self.config.keys.passphrase_bytes()?;
        locked.sort_by_key(|(_, block)| block.parts[0].len);
        for (number, block) in locked {
            let part = block.parts.iter().position(|part| part.len > 0).unwrap_or(0);
            let last =
                if block.rejects_noise() { 0 } else { block.parts[part].len.saturating_sub(1) };
            match PartReader::new(1).read(self, (number, part), last) {
                Err(error) if error.kind() == ErrorKind::Key => {}
                _ => return Ok(()),
            }
        }
        Err(wrong_passphrase_or_damage())
    }
}

impl Source for SevenZipSource {
    fn scan(&self, send: &mut dyn FnMut(ScanEvent) -> Result<()>) -> Result<Ending> {
        self.each_batch(Some(PartReader::new(self.config.threads)), send)
    }

    fn outline(&self, listener: &mut dyn EntryListener) -> Option<Result<Ending>> {
        (!self.links.is_empty()).then(|| self.each_batch(None, &mut |event| event.replay(listener)))
    }

    fn loader(self: Arc<Self>) -> Box<dyn Loader> {
        // With more large blocks than threads, each worker decodes its own block on one thread.
        let large = self.header.blocks.iter().filter(|block| block.len() > MAX_INLINE).count();
        let threads = if large > self.config.threads { 1 } else { self.config.threads };
        Box::new(SevenZipLoader { source: self, reader: PartReader::new(threads) })
    }

    fn access(&self) -> Access {
        if self.is_solid { Access::Streams } else { Access::Entries }
    }

    /// Checks the passphrase once. Blocks may have different passphrases, or none, so opening one
    /// block is enough. The files in blocks that cannot be opened are skipped later.
    fn check_key(&self) -> Result<()> {
        Ok(self
            .key_check
            .get_or_init(|| self.try_passphrase().map_err(|error| error.cause().clone()))
            .clone()?)
    }

    fn stored_sizes(&self) -> Result<Option<StoredSizes>> {
        let shares_of = |block: &Block| {
            let lens = Vec::from_iter(block.parts.iter().map(|part| part.len));
            Vec::from_iter(divide(block.stored_len(), &lens))
        };
        let shares = Vec::from_iter(self.header.blocks.iter().map(shares_of));
        let files = self.header.files.iter().filter(|file| !file.is_deletion);
        let sizes = files.map(|file| file.contents.map_or(0, |(block, part)| shares[block][part]));
        Ok(Some(StoredSizes { sizes: sizes.collect(), is_estimate: self.is_solid }))
    }

    fn properties(&self) -> Result<Properties> {
        let blocks = &self.header.blocks;
        let mut codecs: Vec<_> =
            blocks.iter().flat_map(|block| &block.coders).map(|coder| coder.name()).collect();
        codecs.sort_unstable();
        codecs.dedup();
        let is_encrypted = blocks.iter().any(Block::is_encrypted);
        Ok(Properties { codecs, is_solid: self.is_solid, is_encrypted, ..Properties::default() })
    }
}

/// Decodes parts a window at a time. It keeps its decoder, so a later read in the same block
/// continues from there.
struct PartReader {
    threads: usize,
    open: Option<OpenBlock>,
    /// The bytes that were decoded last.
    window: Buffer,
}

struct OpenBlock {
    /// The part that the decoder is in. `decoded` and `crc` cover the bytes of that part so far.
    place: Place,
    decoded: u64,
    crc: crc32fast::Hasher,
    /// The block's decoder. Once that has failed, this is the error for the rest of the block.
    decoder: Result<Stream, Cause>,
    /// Whether the bytes decoded so far prove that the passphrase is right, so that a later failure
    /// must be damage.
    is_key_right: bool,
}

impl OpenBlock {
    /// Decodes the next window of the current part. After the last window, it checks the part's
    /// CRC.
    fn next_window(&mut self, source: &SevenZipSource, window: &mut Buffer) -> Result<()> {
        let block = &source.header.blocks[self.place.0];
        let part = block.parts[self.place.1];
        let len = (part.len - self.decoded).min(WINDOW) as usize;
        window.clear();
        let decoder = self.decoder.as_mut().map_err(|cause| cause.clone())?;
        let outcome = match fill(decoder, window.spare(len)).map_err(as_damage) {
            Ok(filled) if filled < len => Err(Error::damaged("its block ends too soon")),
            outcome => outcome,
        };
        outcome.inspect_err(|error| self.decoder = Err(error.cause().clone()))?;
        window.advance(len);
        self.decoded += len as u64;
        self.crc.update(window);
        self.is_key_right |= block.rejects_noise() && len as u64 == WINDOW;
        if self.decoded < part.len {
            return Ok(());
        }
        let found = self.crc.clone().finalize();
        if let Some(expected) = part.crc.filter(|&expected| expected != found) {
            return Err(Cause::Checksum {
                what: "it",
                expected: expected.into(),
                found: found.into(),
            }
            .into());
        }
        self.is_key_right |= part.crc.is_some() && part.len > 0;
        if let Some(known) = source.links.get(&self.place) {
            *lock(known) = Some(window.to_vec());
        }
        Ok(())
    }

    /// Skips to the start of the next part. Errors are ignored: a wrong CRC does not affect the
    /// next part, and a failure of the decoder is remembered in `decoder`.
    fn next_part(&mut self, source: &SevenZipSource, scratch: &mut Buffer) {
        let len = source.header.blocks[self.place.0].parts[self.place.1].len;
        while self.decoded < len && self.decoder.is_ok() {
            let _ = self.next_window(source, scratch);
        }
        (self.place.1, self.decoded, self.crc) = (self.place.1 + 1, 0, crc32fast::Hasher::new());
        scratch.clear();
    }
}

impl PartReader {
    fn new(threads: usize) -> PartReader {
        PartReader { threads, open: None, window: Buffer::default() }
    }

    fn open_block(&self, source: &SevenZipSource, number: usize) -> OpenBlock {
        let block = &source.header.blocks[number];
        let decoder = if self.threads > 1 && block.len() > MAX_INLINE {
            source
                .decoders
                .open(block, self.threads)
                .map(|decoder| read_ahead(decoder, WINDOW as usize))
        } else {
            source.decoders.open(block, 1)
        };
        let decoder = decoder.map_err(|error| error.cause().clone());
        OpenBlock {
            place: (number, 0),
            decoded: 0,
            crc: crc32fast::Hasher::new(),
            decoder,
            is_key_right: !block.is_encrypted(),
        }
    }

    /// The bytes of the part at `place`, from offset `skip` to the end of the window that holds it.
    fn read(&mut self, source: &SevenZipSource, place: Place, skip: u64) -> Result<&[u8]> {
        let is_on_the_way = |open: &OpenBlock| {
            open.place.0 == place.0
                && (open.place.1, open.decoded - self.window.len() as u64) <= (place.1, skip)
        };
        let open = self.open.take().filter(is_on_the_way).unwrap_or_else(|| {
            self.window.clear();
            self.open_block(source, place.0)
        });
        let open = self.open.insert(open);
        let window = &mut self.window;
        while open.place < place {
            open.next_part(source, window);
        }
        while open.decoded <= skip {
            if let Err(error) = open.next_window(source, window) {
                // The window has failed its check, so a later call must not return it.
                window.clear();
                return Err(if error.is_damage() && !open.is_key_right {
                    wrong_passphrase_or_damage()
                } else {
                    error
                });
            }
        }
        Ok(&window[window.len() - (open.decoded - skip) as usize..])
    }

    /// Decodes and caches any link targets that come next in the open block. Fetching them later
    /// would mean decoding the block again from its start.
    fn pass_links(&mut self, source: &SevenZipSource) {
        let Some(open) = &mut self.open else { return };
        while source.links.contains_key(&(open.place.0, open.place.1 + 1)) {
            open.next_part(source, &mut self.window);
            if open.next_window(source, &mut self.window).is_err() {
                self.window.clear();
            }
        }
    }
}

struct SevenZipLoader {
    source: Arc<SevenZipSource>,
    reader: PartReader,
}

impl Loader for SevenZipLoader {
    fn load(&mut self, extent: &Extent, skip: u64) -> Result<&[u8]> {
        if skip >= extent.len {
            return Ok(&[]);
        }
        let place = (extent.location.block as usize, extent.location.offset as usize);
        self.reader.read(&self.source, place, skip).map_err(|error| match error.kind() {
            ErrorKind::Key => Error::unreadable(error.cause()),
            _ => error,
        })
    }

    fn end_job(&mut self) {
        self.reader.pass_links(&self.source);
    }

    /// Estimates the memory of the window and of the decoder's dictionary, which is no larger than
    /// its block.
    fn held_bytes(&self) -> usize {
        let block_len = self
            .reader
            .open
            .as_ref()
            .map_or(0, |open| self.source.header.blocks[open.place.0].len());
        self.reader.window.len() + block_len.min(16 << 20) as usize
    }
}
