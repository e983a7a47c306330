//! Yields the entries of a stook archive, from a file or a pipe.

use std::sync::{Arc, Mutex};

use super::excerpts::Excerpts;
use super::loader::BundleLoader;
use super::locate::locate;
use super::pipe::{Pipe, PipeEvent};
use super::store::SharedStore;
use crate::codec::{Codec, Level};
use crate::error::{Error, ErrorKind, Remedy, Result};
use crate::format::bytes::{Bytes, SharedFile};
use crate::format::stook::catalog::{Catalog, Segment, ending_after};
use crate::format::stook::frame::FrameKind;
use crate::format::stook::parity::{self, ParityReader};
use crate::format::stook::record::read_payload;
use crate::format::stook::{notes, stored, time};
use crate::format::{ReadConfig, Recovery};
use crate::model::{Access, Batch, Ending, EntryListener, Loader, Properties, ScanEvent, Source};
use crate::model::{Extent, Gap, Note, Position, StoredSizes, Time, VersionTimes};
use crate::run::{Reporter, Severity};
use crate::sync::lock;

pub struct StookSource {
    store: SharedStore,
    /// What the first scan consumes: a pipe that is still unread, or how a file ends.
    unread: Mutex<PendingInput>,
    reporter: Reporter,
    /// Whether a piped archive was encrypted. See [`as_damage_if_encrypted`].
    is_encrypted: bool,
}

/// Treats an unfinished ending as damage if the archive is encrypted. Such an archive is always
/// replaced whole, so an interrupted `add` cannot leave it unfinished.
fn as_damage_if_encrypted(ending: Ending, is_encrypted: bool) -> Ending {
    match ending {
        Ending::Unfinished if is_encrypted => {
            let error =
                Error::damaged("its end is lost").with_remark("only what comes before it was read");
            Ending::Damaged(error.salvageable())
        }
        ending => ending,
    }
}

enum PendingInput {
    Pipe(Box<Pipe>),
    Ending(Ending),
}

pub fn open(bytes: Bytes, config: &ReadConfig) -> Result<Arc<dyn Source>> {
    Ok(Arc::new(match bytes {
        Bytes::File(file) => {
            let source = open_file(file, config).map_err(Error::salvageable)?;
            let dated = config.as_of.map(|time| source.version_as_of(time, config));
            let version = dated.transpose()?.or(config.version);
            if let Some(version) = version {
                source.go_back_to(version)?;
            }
            source.report_gaps(
                version.is_some(),
                Severity::Damaged,
                &config.name,
                &config.reporter,
            );
            config.reporter.compressed(source.store.lock().catalog.len);
            source
        }
        Bytes::Stream(stream) => StookSource {
            store: SharedStore::new(Catalog::default(), None),
            unread: Mutex::new(PendingInput::Pipe(Box::new(Pipe::open(stream)?))),
            reporter: config.reporter.clone(),
            is_encrypted: config.is_encrypted,
        },
    }))
}

/// Opens an archive in a file. Any parity mends damage as it is read, except with
/// [`Recovery::Search`], whose purpose is to report the damage.
fn open_file(file: SharedFile, config: &ReadConfig) -> Result<StookSource> {
    let ReadConfig { name, reporter, recovery, .. } = config.clone();
    let on_mend = move |bytes| reporter.mended(&name, bytes);
    let file = match locate(&file, Recovery::None) {
        Ok((catalog, Ending::Whole)) => {
            let parity = ParityReader::new(&file, &catalog.records);
            let source = StookSource::new(file, catalog, Ending::Whole);
            if recovery != Recovery::Search {
                source.store.lock().parity = parity.map(|parity| parity.on_mend(on_mend));
            }
            return Ok(source);
        }
        Err(error) if error.kind() == ErrorKind::Io => return Err(error),
        _ if recovery == Recovery::Search => file,
        _ => match ParityReader::by_search(&file) {
            Ok(Some(parity)) => parity.on_mend(on_mend).into_file()?,
            _ => file,
        },
    };
    let (catalog, ending) = locate(&file, recovery)?;
    Ok(StookSource::new(file, catalog, as_damage_if_encrypted(ending, config.is_encrypted)))
}

impl StookSource {
    pub fn new(file: SharedFile, catalog: Catalog, ending: Ending) -> StookSource {
        let store = SharedStore::new(catalog, Some(file));
        let unread = PendingInput::Ending(ending);
        StookSource {
            store,
            unread: Mutex::new(unread),
            reporter: Reporter::default(),
            is_encrypted: false,
        }
    }

    /// The version that `--at TIME` selects. Warns if a wrong clock may have affected the choice.
    fn version_as_of(&self, time: Time, config: &ReadConfig) -> Result<usize> {
        let times = VersionTimes::new(self.store.lock().catalog.version_times(), Time::now());
        let (number, doubt) = times.as_of(time)?;
        let (severity, message) = match doubt {
            None => return Ok(number),
            Some(doubtful) if doubtful == number => (
                Severity::Note,
                format!("version {number} has that time, but its clock may have been wrong"),
            ),
            Some(doubtful) => (
                Severity::Skipped,
                format!(
                    "version {number} is read, but the clock may have been wrong for version {doubtful}, which could be the one from that time"
                ),
            ),
        };
        config.reporter.notice_with_remedy(
            severity,
            &config.name,
            message,
            Some(Remedy::VersionNumber),
        );
        Ok(number)
    }

    /// Makes `version` the last version. A fault that affects only later versions is then no longer
    /// reported.
    fn go_back_to(&self, version: usize) -> Result<()> {
        let catalog = &mut self.store.lock().catalog;
        let has_later = catalog.truncate(version)?;
        let is_sound =
            has_later && !catalog.segments.iter().any(|segment| segment.gap != Gap::None);
        let mut unread = lock(&self.unread);
        if is_sound || matches!(*unread, PendingInput::Ending(Ending::Unfinished)) {
            *unread = PendingInput::Ending(Ending::Whole);
        }
        Ok(())
    }

    /// After damage, warns of each version that may have lost entries, and of version numbers that
    /// may be wrong.
    pub fn report_gaps(
        &self,
        is_version_chosen: bool,
        severity: Severity,
        name: &[u8],
        reporter: &Reporter,
    ) {
        let catalog = &self.store.lock().catalog;
        let is_history = is_version_chosen || catalog.versions() > 1;
        for (segments, number) in catalog.by_version().zip(1..).filter(|_| is_history) {
            if segments.iter().any(|segment| segment.gap != Gap::None) {
                let message = format_args!(
                    "version {number} may have lost entries; their names then have what an earlier version had"
                );
                reporter.notice(severity, name, message);
            }
        }
        if let Some(first) =
            catalog.doubtful_from.filter(|&first| is_history && first <= catalog.versions())
        {
            let message = format_args!(
                "damage hides where version {first} ends, so the numbers from there on may have moved"
            );
            reporter.notice(severity, name, message);
        }
    }

    /// The total length of the payloads in frames of one kind, capped at the archive's length.
    pub fn payload_len(&self, kind: FrameKind) -> usize {
        let catalog = &self.store.lock().catalog;
        let heads =
            catalog.records.iter().map(|record| record.head).filter(|head| head.kind == kind);
        heads.map(|head| head.payload_len).sum::<usize>().min(catalog.len as usize)
    }

    /// Visits the notes in frames of one `kind`. `segment_ends` are those of the archive's
    /// snapshot. Returns how many of the frames are damaged.
    pub fn read_notes(
        &self,
        kind: FrameKind,
        segment_ends: &[Position],
        visit: &mut dyn FnMut(Position, Note),
    ) -> Result<usize> {
        let store = self.store.lock();
        let mut damaged = 0;
        for (segment, &member_count) in store.catalog.segments.iter().zip(segment_ends) {
            let records = store.catalog.records[segment.records.clone()].iter();
            for record in records.filter(|record| record.head.kind == kind) {
                let Some((file, offset)) = store.find(record) else { continue };
                let payload = read_payload(&file, offset, &record.head);
                match payload.and_then(|payload| notes::read(kind, &payload, member_count, visit)) {
                    Err(error) if error.is_damage() => damaged += 1,
                    read => read?,
                }
            }
        }
        Ok(damaged)
    }

    fn take_unread(&self) -> PendingInput {
        let mut unread = lock(&self.unread);
        std::mem::replace(&mut unread, PendingInput::Ending(Ending::Whole))
    }

    /// Reads a pipe to its end, and puts its frames in the catalog. `send` gets each as it comes.
    fn drain(
        &self,
        mut pipe: Pipe,
        send: &mut dyn FnMut(ScanEvent) -> Result<()>,
    ) -> Result<Ending> {
        let ending = loop {
            match pipe.next() {
                Ok(Some(PipeEvent::Frame(record, bytes))) => {
                    let mut store = self.store.lock();
                    let block = store.catalog.records.len();
                    let kind = record.head.kind;
                    let entries = record.table(block)?.entries;
                    store.catalog.records.push(record);
                    if kind == FrameKind::DICTIONARY {
                        store.keep(block, &bytes)?;
                    }
                    drop(store);
                    send(ScanEvent::Batch(Batch {
                        block: block as u32,
                        entries,
                        bytes: Some(bytes),
                    }))?;
                }
                Ok(Some(PipeEvent::Footer(footer))) => {
                    let mut store = self.store.lock();
                    store.catalog.end_segment(footer.shard, footer.continues, Gap::None);
                    if !footer.continues {
                        store.catalog.len = pipe.len;
                        store.catalog.piped_version_ends.push(pipe.len);
                    }
                    drop(store);
                    send(ScanEvent::NewSegment(Gap::None))?;
                }
                Ok(None) => break Ending::Whole,
                Err(error) if self.store.lock().catalog.versions() == 0 => {
                    return Err(error.salvageable());
                }
                Err(error) => {
                    break as_damage_if_encrypted(ending_after(error)?, self.is_encrypted);
                }
            }
        };
        let catalog = &mut self.store.lock().catalog;
        while catalog.segments.pop_if(|segment| segment.continues).is_some() {}
        self.reporter.compressed(catalog.len);
        Ok(ending)
    }
}

impl Source for StookSource {
    fn scan(&self, send: &mut dyn FnMut(ScanEvent) -> Result<()>) -> Result<Ending> {
        let ending = match self.take_unread() {
            PendingInput::Pipe(pipe) => return self.drain(*pipe, send),
            PendingInput::Ending(ending) => ending,
        };
        let count = self.store.lock().catalog.entry_count();
        send(ScanEvent::Expect(count))?;
        // Loaders need the store during the scan, so it is locked for one table at a time.
        let segments = self.store.lock().catalog.segments.clone();
        for Segment { records, gap, .. } in segments {
            send(ScanEvent::NewSegment(gap))?;
            for block in records {
                let entries = self.store.lock().catalog.records[block].table(block)?.entries;
                send(ScanEvent::Batch(Batch { block: block as u32, entries, bytes: None }))?;
            }
        }
        Ok(ending)
    }

    fn replay(&self, listener: &mut dyn EntryListener) -> Result<Ending> {
        let ending = match self.take_unread() {
            // Only at the end is it known which entries belong to an unfinished addition.
            PendingInput::Pipe(pipe) => self.drain(*pipe, &mut |_| Ok(()))?,
            PendingInput::Ending(ending) => ending,
        };
        let catalog = &self.store.lock().catalog;
        listener.expect(catalog.entry_count());
        for segment in &catalog.segments {
            listener.start_segment(segment.gap);
            for block in segment.records.clone() {
                catalog.records[block].each_entry(block, |entry| listener.entry(entry))?;
            }
            let time = catalog.records[segment.records.clone()].iter().find_map(time::read);
            listener.end_segment(time, !segment.continues);
        }
        Ok(ending)
    }

    fn loader(self: Arc<Self>) -> Box<dyn Loader> {
        Box::new(BundleLoader::new(self.store.clone()))
    }

    fn access(&self) -> Access {
        if self.store.lock().file.is_some() { Access::Blocks } else { Access::Pipe }
    }

    fn keep_when_decoded(&self, extents: &mut dyn Iterator<Item = Extent>) -> bool {
        Excerpts::of(extents).map(|excerpts| self.store.lock().excerpts = excerpts).is_some()
    }

    fn memory_per_loader(&self) -> u64 {
        let store = self.store.lock();
        // A pipe's codecs are not known yet, so assume the memory of the first level with `bwt`.
        // Its encoder takes more than any decoder does.
        let most = Level::new(Level::FIRST_WITH_BWT).and_then(|level| level.codec().ok());
        let headers = store.catalog.records.iter().filter_map(|record| record.header().ok()?);
        let codecs = headers.filter_map(|header| Codec::from_number(header.codec));
        let codecs = codecs.chain(most.filter(|_| store.file.is_none()));
        codecs.map(|codec| codec.memory_per_thread()).max().unwrap_or(0)
    }

    fn versions(&self) -> usize {
        self.store.lock().catalog.versions()
    }

    fn version_lens(&self) -> Option<Vec<u64>> {
        Some(self.store.lock().catalog.version_lens())
    }

    fn stored_sizes(&self) -> Result<Option<StoredSizes>> {
        stored::stored_sizes(&self.store.lock().catalog).map(Some)
    }

    fn properties(&self) -> Result<Properties> {
        let catalog = &self.store.lock().catalog;
        let mut properties =
            Properties { checked_blocks: catalog.records.len() as u32, ..Properties::default() };
        for record in &catalog.records {
            properties.parity = parity::percent(record).or(properties.parity);
            let Some(header) = record.header()? else { continue };
            let codec = header.chosen_codec().map(|codec| match codec.chosen_parameter() {
                Some(_) => codec.to_string(),
                None => codec.name().into(),
            });
            let codec = codec.unwrap_or_else(|| format!("codec {}", header.codec));
            if !properties.codecs.contains(&codec) {
                properties.codecs.push(codec);
            }
            properties.is_solid |= header.is_solid;
            properties.holds_root |= header.holds_root;
        }
        properties.level = catalog.settings()?.level().map(Level::number);
        if properties.parity.is_some() {
            properties.unprotected_len = catalog.unprotected_len();
        }
        Ok(properties)
    }
}
