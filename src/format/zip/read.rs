//! Reads zip entries in any order. An entry's block is its location in the central directory.

use std::io::Read;
use std::sync::Arc;

use super::describe::{Describer, NameEncoding};
use super::directory::{self, read_local};
use super::methods;
use super::record::{IS_STRONGLY_ENCRYPTED, Record};
use crate::codec::Buffer;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::format::ReadConfig;
use crate::format::bytes::{SharedFile, Stream, as_damage, fill};
use crate::format::encryption::Keys;
use crate::model::{Access, Batch, Body, Ending, Entry, Extent, Loader, Location, Properties};
use crate::model::{ScanEvent, Source};
use crate::run::{Remedy, Severity};

/// An entry is decoded so many bytes at a time.
const WINDOW: u64 = 1 << 20;
/// A scan sends so many entries at a time.
const SCANNED: usize = 256;
/// A passphrase is wrong if it opens none of so many entries.
const KEY_TRIALS: usize = 64;

/// No system has a longer link.
const MAX_LINK: u64 = 4096;

struct Zip {
    entries: Arc<Entries>,
    encoding: NameEncoding,
    config: ReadConfig,
    has_told_of_guess: std::sync::Once,
}

struct Entries {
    file: SharedFile,
    records: Vec<Record>,
    keys: Keys,
}

pub fn open(file: SharedFile, config: &ReadConfig) -> Result<Arc<dyn Source>> {
    let encoding = NameEncoding::from_label(config.name_encoding.as_deref())?;
    let records = directory::read(&file, config)?;
    config.reporter.compressed(file.len);
    let (entries, has_told_of_guess) =
        (Arc::new(Entries { file, records, keys: config.keys.clone() }), std::sync::Once::new());
    Ok(Arc::new(Zip { entries, encoding, config: config.clone(), has_told_of_guess }))
}

impl Source for Zip {
    fn scan(&self, send: &mut dyn FnMut(ScanEvent) -> Result<()>) -> Result<Ending> {
        let Entries { file, records, .. } = &*self.entries;
        let (mut describer, mut links) = (Describer::new(self.encoding), self.new_loader());
        send(ScanEvent::Expect(records.len()))?;
        for (first, records) in (0..).step_by(SCANNED).zip(records.chunks(SCANNED)) {
            let mut entries = Vec::with_capacity(records.len());
            for (block, record) in (first..).zip(records) {
                let local_extra = || read_local(file, record.offset).map(|local| local.extra);
                let mut member = describer.describe(record, || local_extra().unwrap_or_default());
                let location = Location { block, ..Location::default() };
                let extent = Extent { hole: 0, len: record.size, location };
                if let Body::Symlink(_) = member.body {
                    // One that cannot be read passes for a file, and loading that tells what is wrong.
                    match (record.size <= MAX_LINK).then(|| links.load(&extent, 0)) {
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
            self.has_told_of_guess.call_once(|| {
                reporter.notice_with_remedy(
                    Severity::Note,
                    name,
                    message,
                    Some(Remedy::NameEncoding),
                );
            });
        }
        Ok(Ending::Whole)
    }

    fn loader(self: Arc<Self>) -> Box<dyn Loader> {
        Box::new(self.new_loader())
    }

    fn access(&self) -> Access {
        Access::Entries
    }

    /// Entries may have different passphrases, or none. Those that cannot be opened are then skipped.
    fn check_key(&self) -> Result<()> {
        let files = (0..).zip(&self.entries.records).filter(|(_, record)| record.size > 0);
        let (mut locked, plain): (Vec<_>, Vec<_>) =
            files.partition(|(_, record)| record.is_encrypted());
        if self.entries.keys.passphrase().is_none() {
            let is_all_locked = plain.is_empty() && !locked.is_empty();
            return if is_all_locked { Err(Cause::NoPassphrase.into()) } else { Ok(()) };
        }
        locked.sort_by_key(|(_, record)| record.size);
        let (mut loader, mut verdict) = (self.new_loader(), Ok(()));
        for (block, record) in locked.into_iter().take(KEY_TRIALS) {
            let location = Location { block, ..Location::default() };
            match loader.load_or_refuse(&Extent { hole: 0, len: record.size, location }, 0) {
                Err(error) if error.kind() == ErrorKind::Key => verdict = Err(error),
                // ZipCrypto lets one wrong passphrase in 256 through.
                Err(error) if error.is_damage() && record.aes().is_none() => {
                    let why = "the passphrase is wrong, or else the contents are damaged";
                    verdict = verdict.and(Err(Error::new(ErrorKind::Key, why)));
                }
                _ => return Ok(()),
            }
        }
        verdict
    }

    fn properties(&self) -> Result<Properties> {
        let mut used = Vec::new();
        for record in self.entries.records.iter().filter(|record| record.size > 0) {
            if !used.contains(&record.compression_method()) {
                used.push(record.compression_method());
            }
        }
        let codecs = used.into_iter().map(methods::name).collect();
        let is_encrypted = self.entries.records.iter().any(Record::is_encrypted);
        Ok(Properties { codecs, is_encrypted, ..Properties::default() })
    }
}

impl Zip {
    fn new_loader(&self) -> ZipLoader {
        ZipLoader { entries: self.entries.clone(), open: None, window: Buffer::default() }
    }
}

struct ZipLoader {
    entries: Arc<Entries>,
    open: Option<OpenEntry>,
    /// The bytes that were decoded last.
    window: Buffer,
}

struct OpenEntry {
    block: u32,
    decoder: Stream,
    /// How many bytes it has given, and their checksum.
    decoded: u64,
    crc: crc32fast::Hasher,
}

impl Entries {
    fn decoder(&self, record: &Record) -> Result<Stream> {
        if record.is_encrypted() && record.flags & IS_STRONGLY_ENCRYPTED != 0 {
            return Err(Error::unreadable(
                "it is encrypted in PKWARE's way, which stook does not read",
            ));
        }
        let data_offset = read_local(&self.file, record.offset)?.data_offset;
        let stored: Stream = Box::new(self.file.at(data_offset));
        let stored = match self.keys.passphrase() {
            _ if !record.is_encrypted() => stored,
            #[cfg(feature = "encryption")]
            Some(passphrase) => super::decrypt::decrypt(record, stored, passphrase)?,
            _ => return Err(Cause::NoPassphrase.into()),
        };
        methods::decoder(record, stored.take(record.stored_size))
    }
}

impl OpenEntry {
    /// Decodes the next bytes. If they are the last, it checks the whole entry.
    fn next_window(&mut self, record: &Record, window: &mut Buffer) -> Result<()> {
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

impl Loader for ZipLoader {
    fn load(&mut self, extent: &Extent, skip: u64) -> Result<&[u8]> {
        self.load_or_refuse(extent, skip).map_err(|error| match error.kind() {
            ErrorKind::Key => Error::unreadable(error.cause()),
            _ => error,
        })
    }
}

impl ZipLoader {
    fn load_or_refuse(&mut self, extent: &Extent, skip: u64) -> Result<&[u8]> {
        let (block, window) = (extent.location.block, &mut self.window);
        let record = &self.entries.records[block as usize];
        let is_on_the_way =
            |open: &OpenEntry| open.block == block && open.decoded - window.len() as u64 <= skip;
        let mut open = match self.open.take().filter(is_on_the_way) {
            Some(open) => open,
            None => {
                let (decoder, crc) = (self.entries.decoder(record)?, crc32fast::Hasher::new());
                let mut open = OpenEntry { block, decoder, decoded: 0, crc };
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
