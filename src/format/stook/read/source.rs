//! Yields the entries of a stook archive, from a file or a pipe.

use std::sync::{Arc, Mutex};

use super::loader::BundleLoader;
use super::locate::locate;
use super::pipe::{Pipe, PipeEvent};
use super::store::SharedStore;
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::{Bytes, SharedFile};
use crate::format::stook::catalog::{Catalog, Segment, ending_after};
use crate::format::stook::frame::FrameKind;
use crate::format::stook::parity::{self, ParityReader};
use crate::format::stook::time;
use crate::format::{ReadConfig, Recovery};
use crate::model::{Access, Batch, Ending, EntryListener, Loader, Properties, ScanEvent, Source};
use crate::run::Reporter;
use crate::sync::lock;

pub struct StookSource {
    store: SharedStore,
    /// What the first scan has yet to deal with.
    unread: Mutex<PendingInput>,
    reporter: Reporter,
}

enum PendingInput {
    Pipe(Box<Pipe>),
    Ending(Ending),
}

pub fn open(bytes: Bytes, config: &ReadConfig) -> Result<Arc<dyn Source>> {
    Ok(Arc::new(match bytes {
        Bytes::File(file) => {
            let source = open_file(file, config).map_err(Error::salvageable)?;
            if let Some(version) = config.version {
                source.go_back_to(version)?;
            }
            config.reporter.compressed(source.store.lock().catalog.len);
            source
        }
        Bytes::Stream(stream) => StookSource {
            store: SharedStore::new(Catalog::default(), None),
            unread: Mutex::new(PendingInput::Pipe(Box::new(Pipe::open(stream)?))),
            reporter: config.reporter.clone(),
        },
    }))
}

/// Parity mends beneath all that is read, unless the job is to find the damage.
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
    Ok(StookSource::new(file, catalog, ending))
}

impl StookSource {
    pub fn new(file: SharedFile, catalog: Catalog, ending: Ending) -> StookSource {
        let (store, unread) = (SharedStore::new(catalog, Some(file)), PendingInput::Ending(ending));
        StookSource { store, unread: Mutex::new(unread), reporter: Reporter::default() }
    }

    /// What is wrong only with later versions then no longer counts.
    fn go_back_to(&self, version: usize) -> Result<()> {
        let catalog = &mut self.store.lock().catalog;
        let has_later = catalog.truncate(version)?;
        let is_sound = has_later && !catalog.segments.iter().any(|segment| segment.follows_gap);
        let mut unread = lock(&self.unread);
        if is_sound || matches!(*unread, PendingInput::Ending(Ending::Unfinished)) {
            *unread = PendingInput::Ending(Ending::Whole);
        }
        Ok(())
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
                    let (block, kind) = (store.catalog.records.len(), record.head.kind);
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
                    store.catalog.end_segment(footer.shard, footer.continues, false);
                    if !footer.continues {
                        store.catalog.len = pipe.len;
                    }
                    drop(store);
                    send(ScanEvent::NewSegment { follows_gap: false })?;
                }
                Ok(None) => break Ending::Whole,
                Err(error) if self.store.lock().catalog.versions() == 0 => {
                    return Err(error.salvageable());
                }
                Err(error) => break ending_after(error)?,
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
        // Loaders need the store meanwhile, so it is locked for one table at a time.
        let segments = self.store.lock().catalog.segments.clone();
        for Segment { records, follows_gap, .. } in segments {
            send(ScanEvent::NewSegment { follows_gap })?;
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
            listener.start_segment(segment.follows_gap);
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

    fn versions(&self) -> usize {
        self.store.lock().catalog.versions()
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
        Ok(properties)
    }
}
