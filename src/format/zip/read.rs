//! Reads zip entries in any order. An entry's block number is its index in the central directory.

use std::io::Read;
use std::sync::{Arc, Once};

use super::describe::{Describer, NameEncoding};
use super::directory::{self, read_local};
use super::record::{IS_STRONGLY_ENCRYPTED, ZipRecord};
use super::{MAX_LINK, methods};
use crate::codec::Buffer;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::format::ReadConfig;
use crate::format::bytes::{SharedFile, Stream, as_damage, fill};
use crate::format::encryption::wrong_passphrase_or_damage;
use crate::model::{Access, Batch, Body, Ending, Entry, Extent, Loader, Location, Properties};
use crate::model::{ScanEvent, Source};
use crate::run::{Remedy, Severity};

/// An entry is decoded this many bytes at a time.
const WINDOW: u64 = 1 << 20;
/// A scan sends this many entries at a time.
const BATCH_ENTRIES: usize = 256;
/// A passphrase is wrong if it opens none of this many entries.
const KEY_TRIALS: usize = 64;

struct ZipSource {
    file: SharedFile,
    records: Vec<ZipRecord>,
    encoding: NameEncoding,
    config: ReadConfig,
    /// Reports, once for all scans, that the encoding of names was guessed.
    guess_notice: Once,
}

pub fn open(file: SharedFile, config: &ReadConfig) -> Result<Arc<dyn Source>> {
    let encoding = NameEncoding::from_label(config.name_encoding.as_deref())?;
    let records = directory::read(&file, config)?;
    config.reporter.compressed(file.len);
    let config = config.clone();
    Ok(Arc::new(ZipSource { file, records, encoding, config, guess_notice: Once::new() }))
}

impl Source for ZipSource {
    fn scan(&self, send: &mut dyn FnMut(ScanEvent) -> Result<()>) -> Result<Ending> {
        let ZipSource { file, records, .. } = self;
        let mut describer = Describer::new(self.encoding);
        let mut links = EntryReader::default();
        send(ScanEvent::Expect(records.len()))?;
        for (first, records) in (0..).step_by(BATCH_ENTRIES).zip(records.chunks(BATCH_ENTRIES)) {
            let mut entries = Vec::with_capacity(records.len());
            for (block, record) in (first..).zip(records) {
                let mut member = describer.describe(record, file);
                let location = Location { block, ..Location::default() };
                let extent = Extent { len: record.size, location, ..Extent::default() };
                if let Body::Symlink(_) = member.body {
                    // An unreadable link is sent as a file, so that loading it reports the error.
                    match (record.size <= MAX_LINK).then(|| links.read(self, block, 0)) {
                        Some(Ok(target)) => member.body = Body::Symlink(target.into()),
                        _ => (member.body, member.size) = (Body::File, record.size),
                    }
                }
                let extent = if member.body == Body::File { extent } else { Extent::default() };
                entries.push(Entry { extent, ..Entry::new(member) });
            }
            send(ScanEvent::Batch(Batch { block: first, entries, bytes: None }))?;
        }
        if describer.has_guessed {
            let ReadConfig { reporter, name, .. } = &self.config;
            let message = "some names are in no known encoding, and were read as code page 437";
            let remedy = Some(Remedy::NameEncoding);
            let notify = || reporter.notice_with_remedy(Severity::Note, name, message, remedy);
            self.guess_notice.call_once(notify);
        }
        Ok(Ending::Whole)
    }

    fn loader(self: Arc<Self>) -> Box<dyn Loader> {
        Box::new(ZipLoader { zip: self, reader: EntryReader::default() })
    }

    fn access(&self) -> Access {
        Access::Entries
    }

    /// Entries may have different passphrases, or none. Those that cannot be opened are then skipped.
    fn check_key(&self) -> Result<()> {
        let files = (0..).zip(&self.records).filter(|(_, record)| record.size > 0);
        let (mut locked, plain): (Vec<_>, Vec<_>) =
            files.partition(|(_, record)| record.is_encrypted());
        if self.config.keys.passphrase().is_none() {
            let is_all_locked = plain.is_empty() && !locked.is_empty();
            return if is_all_locked { Err(Cause::NoPassphrase.into()) } else { Ok(()) };
        }
        locked.sort_by_key(|(_, record)| record.size);
        let mut reader = EntryReader::default();
        let mut verdict = Ok(());
        for (block, record) in locked.into_iter().take(KEY_TRIALS) {
            match reader.read(self, block, 0) {
                Err(error) if error.kind() == ErrorKind::Key => verdict = Err(error),
                // ZipCrypto lets one wrong passphrase in 256 through.
                Err(error) if error.is_damage() && record.aes().is_none() => {
                    verdict = verdict.and(Err(wrong_passphrase_or_damage()));
                }
                _ => return Ok(()),
            }
        }
        verdict
    }

    fn properties(&self) -> Result<Properties> {
        let mut used = Vec::new();
        for record in self.records.iter().filter(|record| record.size > 0) {
            if !used.contains(&record.compression_method()) {
                used.push(record.compression_method());
            }
        }
        let codecs = used.into_iter().map(methods::name).collect();
        let is_encrypted = self.records.iter().any(ZipRecord::is_encrypted);
        Ok(Properties { codecs, is_encrypted, ..Properties::default() })
    }
}

/// Decodes entries a window at a time. Reading on in the same entry does not start it again.
#[derive(Default)]
struct EntryReader {
    open: Option<EntryDecoder>,
    /// The bytes that were decoded last.
    window: Buffer,
}

struct EntryDecoder {
    block: u32,
    decoder: Stream,
    /// How many bytes it has given, and their checksum.
    decoded: u64,
    crc: crc32fast::Hasher,
}

impl ZipSource {
    fn decoder(&self, record: &ZipRecord) -> Result<Stream> {
        if record.is_encrypted() && record.flags & IS_STRONGLY_ENCRYPTED != 0 {
            let why = "it uses PKWARE's strong encryption, which stook does not read";
            return Err(Error::unreadable(why));
        }
        let data_offset = read_local(&self.file, record.offset)?.data_offset;
        let stored: Stream = Box::new(self.file.at(data_offset));
        let stored = match self.config.keys.passphrase() {
            _ if !record.is_encrypted() => stored,
            #[cfg(feature = "encryption")]
            Some(passphrase) => super::decrypt::decrypt(record, stored, passphrase)?,
            _ => return Err(Cause::NoPassphrase.into()),
        };
        methods::decoder(record, stored.take(record.stored_size))
    }
}

impl EntryDecoder {
    /// Decodes the next bytes. If they are the last, it checks the whole entry.
    fn next_window(&mut self, record: &ZipRecord, window: &mut Buffer) -> Result<()> {
        let left = record.size - self.decoded;
        let (len, is_last) = (left.min(WINDOW) as usize, left <= WINDOW);
        window.clear();
        // A byte more than its size is enough to show that an entry has lied about it.
        let room = window.spare(len + usize::from(is_last));
        if fill(&mut self.decoder, room).map_err(as_damage)? != len {
            return Err(Error::damaged("it does not have its recorded size"));
        }
        window.advance(len);
        self.decoded += len as u64;
        self.crc.update(window);
        let (found, expected) = (self.crc.clone().finalize().into(), record.crc.into());
        if is_last && found != expected && record.aes().is_none_or(|aes| aes.version != 2) {
            return Err(Cause::Checksum { what: "it", expected, found }.into());
        }
        Ok(())
    }
}

struct ZipLoader {
    zip: Arc<ZipSource>,
    reader: EntryReader,
}

impl Loader for ZipLoader {
    fn load(&mut self, extent: &Extent, skip: u64) -> Result<&[u8]> {
        self.reader.read(&self.zip, extent.location.block, skip).map_err(|error| {
            match error.kind() {
                ErrorKind::Key => Error::unreadable(error.cause()),
                _ => error,
            }
        })
    }
}

impl EntryReader {
    /// Some of entry number `block`, from offset `skip`.
    fn read(&mut self, zip: &ZipSource, block: u32, skip: u64) -> Result<&[u8]> {
        let window = &mut self.window;
        let record = &zip.records[block as usize];
        let is_on_the_way =
            |open: &EntryDecoder| open.block == block && open.decoded - window.len() as u64 <= skip;
        let mut open = match self.open.take().filter(is_on_the_way) {
            Some(open) => open,
            None => {
                let crc = crc32fast::Hasher::new();
                let decoder = zip.decoder(record)?;
                let mut open = EntryDecoder { block, decoder, decoded: 0, crc };
                open.next_window(record, window)?;
                open
            }
        };
        while open.decoded <= skip && open.decoded < record.size {
            open.next_window(record, window)?;
        }
        let unread = self.open.insert(open).decoded.saturating_sub(skip) as usize;
        Ok(&window[window.len() - unread..])
    }
}
