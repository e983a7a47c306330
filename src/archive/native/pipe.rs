//! Reads an archive as it arrives, and builds its catalog on the way.
//!
//! Frames that may be needed again, such as the original of a hard link that was not selected, are
//! kept in a temporary file.

use std::io::Read;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};

use super::catalog::{Catalog, Ending, Record};
use super::decode::{Bundle, Stored};
use crate::archive::input::SharedFile;
use crate::archive::pipeline;
use crate::error::{Error, Result};
use crate::format::fill;
use crate::format::stook::frame::{HEAD_LEN, Head, Kind};
use crate::format::stook::segment::{Audit, Footer};
use crate::format::stook::table::Table;
use crate::format::stook::{SIGNATURE, check_signature};

/// How long a failure elsewhere can go unnoticed while the pipe is silent.
const POLL: Duration = Duration::from_millis(50);

pub enum Step {
    Bundle(Bundle),
    SegmentEnd,
    End,
}

pub struct Pipe {
    frames: Receiver<Result<(Head, Vec<u8>)>>,
    pub catalog: Catalog,
    audit: Audit,
    received: u64,
    /// How many segments the last whole archive in the stream has.
    whole_segments: Option<usize>,
}

impl Pipe {
    pub fn open(mut input: Box<dyn Read + Send>) -> Result<Pipe> {
        let mut signature = [0; SIGNATURE.len()];
        let len = fill(&mut input, &mut signature)?;
        check_signature(&signature[..len])?;

        // Nothing waits for this thread, since nothing can interrupt a read from a silent pipe.
        let (sender, frames) = bounded(1);
        std::thread::Builder::new().spawn(move || {
            while let Some(frame) = read_frame(&mut input).transpose() {
                let is_last = frame.is_err();
                if sender.send(frame).is_err() || is_last {
                    break;
                }
            }
        })?;
        let (catalog, audit) = (Catalog::default(), Audit::default());
        Ok(Pipe { frames, catalog, audit, received: len as u64, whole_segments: None })
    }

    /// Reads the whole stream, keeping the bundles for which `keep` is true.
    pub fn into_catalog(mut self, keep: &dyn Fn(&Table) -> bool) -> Result<Catalog> {
        while !matches!(self.next(keep, &AtomicBool::new(false))?, Step::End) {}
        self.catalog.segments.truncate(self.whole_segments.unwrap_or(0));
        self.catalog.records.truncate(self.catalog.whole_records());
        Ok(self.catalog)
    }

    pub fn next(&mut self, keep: &dyn Fn(&Table) -> bool, stopped: &AtomicBool) -> Result<Step> {
        match self.step(keep, stopped) {
            Err(error) if self.whole_segments.is_some() => {
                self.catalog.ending = Ending::after(error)?;
                Ok(Step::End)
            }
            step => step,
        }
    }

    fn step(&mut self, keep: &dyn Fn(&Table) -> bool, stopped: &AtomicBool) -> Result<Step> {
        loop {
            let (head, mut frame) = match self.frames.recv_timeout(POLL) {
                Ok(frame) => frame?,
                Err(RecvTimeoutError::Timeout) if stopped.load(Relaxed) => {
                    return Err(pipeline::stopped());
                }
                Err(RecvTimeoutError::Timeout) => continue,
                Err(_) if self.catalog.len == self.received => return Ok(Step::End),
                Err(_) => return Err(Error::truncated("the footer is missing")),
            };
            self.received += head.frame_len();
            let (table, payload) = frame[HEAD_LEN..].split_at_mut(head.table_len);
            head.check_table(table)?;
            if ![Kind::INDEX, Kind::FOOTER].contains(&head.kind) {
                self.audit.body_frame(&head, table);
                self.catalog.records.push(Record { offset: None, head, table: table.into() });
                return self.body_frame(frame, keep).map(Step::Bundle);
            }
            head.check_payload(payload)?;
            head.unmask(payload);
            if head.kind == Kind::INDEX {
                self.audit.index_frame(&head, payload);
                continue;
            }
            let footer = Footer::parse(&head, payload)?;
            std::mem::take(&mut self.audit).check(&footer)?;
            self.catalog.end_segment(footer.shard, false);
            if !footer.continues {
                self.whole_segments = Some(self.catalog.segments.len());
                self.catalog.len = self.received;
            }
            return Ok(Step::SegmentEnd);
        }
    }

    fn body_frame(&mut self, frame: Vec<u8>, keep: &dyn Fn(&Table) -> bool) -> Result<Bundle> {
        let record = self.catalog.records.len() - 1;
        let bundle = self.catalog.bundle(record)?;
        if bundle.head.kind == Kind::DICTIONARY || keep(&bundle.table) {
            let spool = match &mut self.catalog.file {
                Some(spool) => spool,
                none => none.insert(SharedFile::temporary()?),
            };
            self.catalog.records[record].offset = Some(spool.len);
            spool.append(&frame)?;
        }
        Ok(Bundle { stored: Stored::Loaded(frame), ..bundle })
    }
}

/// Reads a whole frame, or nothing at the end of the input.
fn read_frame(input: &mut dyn Read) -> Result<Option<(Head, Vec<u8>)>> {
    let cut_short = || Error::truncated("the footer is missing");
    let mut bytes = [0; HEAD_LEN];
    let head = match fill(input, &mut bytes)? {
        0 => return Ok(None),
        HEAD_LEN => Head::parse(&bytes)?,
        _ => return Err(cut_short()),
    };
    let mut frame = Vec::with_capacity(head.frame_len() as usize);
    frame.extend_from_slice(&bytes);
    input.take(head.frame_len() - HEAD_LEN as u64).read_to_end(&mut frame)?;
    if frame.len() as u64 == head.frame_len() { Ok(Some((head, frame))) } else { Err(cut_short()) }
}
