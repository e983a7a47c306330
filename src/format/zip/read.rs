//! Reads zip entries in any order. An entry's block number is its index in the central directory.

use std::io::Read;
use std::sync::{Arc, Once, OnceLock};

use super::describe::{Describer, NameEncoding};
use super::directory::{self, read_local};
use super::record::{CENTRAL_LEN, IS_STRONGLY_ENCRYPTED, LOCAL_LEN, ZipRecord};
use super::wrapped::{looks_wrapped, may_have_wrapped, true_size};
use super::{MAX_LINK, methods, split};
use crate::codec::Buffer;
use crate::error::Remedy;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::format::ReadConfig;
use crate::format::bytes::{SharedFile, Stream, as_damage, fill};
use crate::format::encryption::wrong_passphrase_or_damage;
use crate::model::{Access, Batch, Body, Ending, Entry, Extent, Loader, Location, Properties};
use crate::model::{ScanEvent, Source, StoredSizes, name};
use crate::run::Severity;

/// An entry is decoded this many bytes at a time.
const WINDOW: u64 = 1 << 20;
/// A scan sends this many entries at a time.
const BATCH_ENTRIES: usize = 256;

struct ZipSource {
    file: SharedFile,
    records: Vec<ZipRecord>,
    encoding: NameEncoding,
    config: ReadConfig,
    /// Reports, once for all scans, that the encoding of names was guessed.
    guess_notice: Once,
    /// The bytes of the passphrase, in the encoding that opens an entry.
    passphrase: OnceLock<Result<Vec<u8>, Cause>>,
    /// Whether any ZipCrypto entry rejects that passphrase, which shows that the zip uses several.
    has_other_passphrase: OnceLock<bool>,
}

pub fn open(file: SharedFile, config: &ReadConfig) -> Result<Arc<dyn Source>> {
    let encoding = NameEncoding::from_label(config.name_encoding.as_deref())?;
    let (file, disk_starts) = split::join(file, name::path(&config.name))?;
    let mut records = directory::read(&file, &disk_starts, config)?;
    for record in
        records.iter_mut().filter(|record| may_have_wrapped(record) && looks_wrapped(record, &file))
    {
        record.size = true_size(record, &file, &config.reporter).unwrap_or(record.size);
    }
    config.reporter.compressed(file.len);
    let config = config.clone();
    let (passphrase, has_other_passphrase) = Default::default();
    Ok(Arc::new(ZipSource {
        file,
        records,
        encoding,
        config,
        guess_notice: Once::new(),
        passphrase,
        has_other_passphrase,
    }))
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

    /// Checks the passphrase. Entries may have different passphrases, or none, so opening one entry
    /// is enough. The entries that cannot be opened are skipped later.
    fn check_key(&self) -> Result<()> {
        let files = self.records.iter().filter(|record| record.size > 0);
        let (locked, plain): (Vec<_>, Vec<_>) = files.partition(|record| record.is_encrypted());
        if locked.is_empty() || (!plain.is_empty() && self.config.can_do_without_passphrase()) {
            Ok(())
        } else {
            self.passphrase().map(drop)
        }
    }

    fn stored_sizes(&self) -> Result<Option<StoredSizes>> {
        let mut starts = Vec::from_iter(self.records.iter().map(|record| record.offset));
        starts.sort_unstable();
        let size_of = |record: &ZipRecord| {
            let name_and_extra = (record.name.len() + record.extra.len()) as u64;
            // An entry runs up to the next one. For the last entry, assume that the local header
            // has the same name and extra fields as the central record.
            let likely_len = record.stored_size.saturating_add(LOCAL_LEN as u64 + name_and_extra);
            let next = starts.get(starts.partition_point(|&start| start <= record.offset));
            let len = next.map_or(likely_len, |next| next - record.offset);
            len.saturating_add(CENTRAL_LEN as u64 + name_and_extra)
        };
        Ok(Some(StoredSizes {
            sizes: self.records.iter().map(size_of).collect(),
            is_estimate: false,
        }))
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

/// Decodes entries a window at a time. It keeps its decoder, so a later read in the same entry
/// continues from there.
#[derive(Default)]
struct EntryReader {
    open: Option<EntryDecoder>,
    /// The bytes that were decoded last.
    window: Buffer,
}

struct EntryDecoder {
    block: u32,
    decoder: Stream,
    /// How many bytes have been decoded so far. `crc` covers those bytes.
    decoded: u64,
    crc: crc32fast::Hasher,
}

impl ZipSource {
    fn passphrase(&self) -> Result<&[u8]> {
        let found = self
            .passphrase
            .get_or_init(|| self.find_passphrase().map_err(|error| error.cause().clone()));
        found.as_deref().map_err(|cause| cause.clone().into())
    }

    /// Finds the encoding of the passphrase that opens an entry, since programs on Windows encode
    /// it in a code page. It tries each encrypted entry in turn, the smallest first.
    fn find_passphrase(&self) -> Result<Vec<u8>> {
        let mut spellings = self.encoding.spellings(self.config.keys.passphrase_bytes()?);
        let mut locked: Vec<_> =
            self.records.iter().filter(|record| record.is_encrypted() && record.size > 0).collect();
        locked.sort_by_key(|record| record.size);
        let mut verdict = None;
        let mut window = Buffer::default();
        for record in locked {
            for spelling in &spellings {
                let tried = self.decoder(record, spelling).and_then(|decoder| {
                    EntryDecoder::new(0, decoder).next_window(record, &mut window)
                });
                match tried {
                    Err(error) if error.kind() == ErrorKind::Key => verdict = Some(error),
                    // ZipCrypto lets one wrong passphrase in 256 through.
                    Err(error) if error.is_damage() && record.aes().is_none() => {
                        _ = verdict.get_or_insert_with(wrong_passphrase_or_damage)
                    }
                    _ => return Ok(spelling.clone()),
                }
            }
        }
        verdict.map_or_else(|| Ok(spellings.swap_remove(0)), Err)
    }

    /// Improves the error for an entry that seems damaged, if the real cause may be a size that has
    /// wrapped or a different passphrase.
    fn explain(&self, record: &ZipRecord, damage: Error) -> Error {
        if may_have_wrapped(record)
            && true_size(record, &self.file, &self.config.reporter)
                .is_some_and(|size| size > record.size)
        {
            return Error::unreadable(
                "it is over 4 GiB, and the zip has no Zip64 record of its size",
            );
        }
        let rejects = |other: &ZipRecord| {
            let read = self
                .passphrase()
                .and_then(|passphrase| Ok(self.decoder(other, passphrase)?.read(&mut [0])?));
            read.is_err_and(|error| error.kind() == ErrorKind::Key)
        };
        let is_weak = |record: &&ZipRecord| record.is_encrypted() && record.aes().is_none();
        match is_weak(&record) {
            true if *self
                .has_other_passphrase
                .get_or_init(|| self.records.iter().filter(is_weak).any(rejects)) =>
            {
                wrong_passphrase_or_damage()
            }
            true => damage.with_remark("or else it has another passphrase"),
            false => damage,
        }
    }

    fn decoder(&self, record: &ZipRecord, passphrase: &[u8]) -> Result<Stream> {
        if record.is_encrypted() && record.flags & IS_STRONGLY_ENCRYPTED != 0 {
            let why = "it uses PKWARE's strong encryption, which stook does not read";
            return Err(Error::unreadable(why));
        }
        let data_offset = read_local(&self.file, record.offset)?.data_offset;
        let stored: Stream = Box::new(self.file.at(data_offset));
        let stored = match passphrase {
            _ if !record.is_encrypted() => stored,
            #[cfg(feature = "encryption")]
            passphrase => super::decrypt::decrypt(record, stored, passphrase)?,
            #[cfg(not(feature = "encryption"))]
            _ => return Err(Error::not_built("encryption", "encryption")),
        };
        methods::decoder(record, stored.take(record.stored_size))
    }
}

impl EntryDecoder {
    fn new(block: u32, decoder: Stream) -> EntryDecoder {
        EntryDecoder { block, decoder, decoded: 0, crc: crc32fast::Hasher::new() }
    }

    /// Decodes the next window. After the last window, it checks the entry's size and CRC.
    fn next_window(&mut self, record: &ZipRecord, window: &mut Buffer) -> Result<()> {
        let left = record.size - self.decoded;
        let len = left.min(WINDOW) as usize;
        let is_last = left <= WINDOW;
        window.clear();
        // Ask for one byte more at the end, to detect an entry that is longer than its recorded
        // size.
        let room = window.spare(len + usize::from(is_last));
        if fill(&mut self.decoder, room).map_err(as_damage)? != len {
            return Err(Error::damaged("it does not have its recorded size"));
        }
        window.advance(len);
        self.decoded += len as u64;
        self.crc.update(window);
        let found = self.crc.clone().finalize().into();
        let expected = record.crc.into();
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
        let zip = &self.zip;
        let block = extent.location.block;
        self.reader.read(zip, block, skip).map_err(|error| {
            let error = if error.is_damage() {
                zip.explain(&zip.records[block as usize], error)
            } else {
                error
            };
            if error.kind() == ErrorKind::Key { Error::unreadable(error.cause()) } else { error }
        })
    }
}

impl EntryReader {
    /// The bytes of entry number `block`, from offset `skip` to the end of the window that holds
    /// it.
    fn read(&mut self, zip: &ZipSource, block: u32, skip: u64) -> Result<&[u8]> {
        let window = &mut self.window;
        let record = &zip.records[block as usize];
        let is_on_the_way =
            |open: &EntryDecoder| open.block == block && open.decoded - window.len() as u64 <= skip;
        let mut open = match self.open.take().filter(is_on_the_way) {
            Some(open) => open,
            None => {
                let passphrase = if record.is_encrypted() { zip.passphrase()? } else { &[] };
                let mut open = EntryDecoder::new(block, zip.decoder(record, passphrase)?);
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
