//! Extracts and tests a zip on all cores.

use std::cell::Cell;
use std::collections::HashMap;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use crate::archive::damage::Damage;
use crate::archive::input::SharedFile;
use crate::archive::members::{Members, Position};
use crate::archive::pipeline::Pipeline;
use crate::archive::receivers::{Restore, Verify, make_links};
use crate::error::{Error, ErrorKind, Result};
use crate::format::zip::{NameEncoding, ZipReader};
use crate::member::{Body, Member, Receiver};
use crate::name::plain_key;
use crate::report::Reporter;
use crate::tree::patterns::Selection;
use crate::tree::restore::{Restorer, Target};

/// A job is closed at this many bytes. An entry counts for some, however small.
const JOB_BYTES: u64 = 2 << 20;
const ENTRY_BYTES: u64 = 4 << 10;

/// A member's position is its place in the central directory.
pub struct Zip {
    reader: ZipReader<Buffered>,
    latest: HashMap<u128, Position>,
}

impl Zip {
    pub fn open(file: SharedFile, encoding: Option<&str>) -> Result<Zip> {
        let reader =
            ZipReader::new(Buffered(BufReader::new(file)), NameEncoding::from_label(encoding)?)?;
        let latest =
            reader.members().iter().map(|member| plain_key(&member.name)).zip(0..).collect();
        Ok(Zip { reader, latest })
    }

    /// Restores the selected members through `restorer`, or with none only verifies them.
    pub fn unpack(
        &self,
        restorer: Option<&Restorer<'_>>,
        selection: &Selection,
        threads: usize,
        reporter: &Reporter,
        damage: &mut Damage<'_>,
    ) -> Result<()> {
        let mut pipeline = Pipeline::new(threads, || Ok(self.reader.clone()))?;
        let mut next = 0;
        while next < self.reader.members().len() {
            pipeline.run(
                |feed| self.plan(&mut next, restorer, selection, &mut |job| feed.submit(job)),
                |reader, job| work(reader, job, restorer, selection, reporter),
                |failures| failures.into_iter().try_for_each(|(name, why)| damage.lose(&name, why)),
            )?;
            restorer.map(|restorer| make_links(restorer, None, 0)).transpose()?;
        }
        Ok(())
    }

    /// Queues entries from `next` on, up to one that must wait for another of the same name.
    fn plan(
        &self,
        next: &mut usize,
        restorer: Option<&Restorer<'_>>,
        selection: &Selection,
        submit: &mut dyn FnMut(Job) -> Result<()>,
    ) -> Result<()> {
        let (mut hand, mut job, mut bytes) = (restorer.map(Restorer::hand), Vec::new(), 0u64);
        for (index, member) in self.reader.members().iter().enumerate().skip(*next) {
            if restorer.is_some_and(|restorer| restorer.is_repeat(&member.name)) {
                break;
            }
            *next += 1;
            if !selection.contains(&member.name) {
                continue;
            }
            bytes = bytes.saturating_add(member.size.max(ENTRY_BYTES));
            match (
                &mut hand,
                restorer.map(|restorer| restorer.admit(&member.name, index as Position)),
            ) {
                (_, Some(None)) => {}
                (Some(hand), Some(Some(target))) if member.body == Body::Directory => {
                    hand.place(target, member.clone())?
                }
                (_, target) => job.push((index, target.flatten())),
            }
            if bytes >= JOB_BYTES {
                submit(std::mem::take(&mut job))?;
                bytes = 0;
            }
        }
        submit(job)
    }
}

type Job = Vec<(usize, Option<Target>)>;

/// Returns the members that failed their checks.
fn work(
    reader: &mut ZipReader<Buffered>,
    job: Job,
    restorer: Option<&Restorer<'_>>,
    selection: &Selection,
    reporter: &Reporter,
) -> Result<Vec<(Vec<u8>, Error)>> {
    let current = Cell::new(None::<Target>);
    let mut receiver: Box<dyn Receiver> = match restorer {
        Some(restorer) => Box::new(Restore::new(restorer, |member| {
            Ok(current.take().map(|target| (target, member)))
        })),
        None => Box::new(Verify::new(selection, reporter)),
    };
    let mut failures = Vec::new();
    for (index, target) in job {
        current.set(target.clone());
        let Err(error) = reader.send(index, &mut *receiver) else { continue };
        restorer.zip(target).inspect(|(restorer, target)| restorer.abandon(target));
        let name = reader.members()[index].name.clone();
        match error.kind() {
            ErrorKind::Unsupported => reporter.skip(&name, error),
            _ if error.is_damage() => failures.push((name, error)),
            _ => return Err(error),
        }
    }
    Ok(failures)
}

impl Members for Zip {
    fn each(&self, visit: &mut dyn FnMut(Position, Member) -> Result<()>) -> Result<()> {
        (0..)
            .zip(self.reader.members())
            .try_for_each(|(position, member)| visit(position, member.clone()))
    }

    fn send(&self, positions: &[Position], receiver: &mut dyn Receiver) -> Result<()> {
        let mut reader = self.reader.clone();
        for &position in positions {
            let name = &self.reader.members()[position as usize].name;
            let is_its_own =
                |error: &Error| error.is_damage() || error.kind() == ErrorKind::Unsupported;
            let sent = reader.send(position as usize, receiver);
            sent.map_err(|error| if is_its_own(&error) { error.in_member(name) } else { error })?;
        }
        Ok(())
    }

    fn is_replaced(&self, position: Position, name: &[u8]) -> bool {
        self.latest.get(&plain_key(name)).is_some_and(|&latest| latest > position)
    }
}

/// A buffered view of the file. A clone starts with a buffer of its own.
struct Buffered(BufReader<SharedFile>);

impl Clone for Buffered {
    fn clone(&self) -> Buffered {
        Buffered(BufReader::new(self.0.get_ref().clone()))
    }
}

impl Read for Buffered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Seek for Buffered {
    /// Keeps the buffer where it can, since the next entry is mostly in it.
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let distance = match to {
            SeekFrom::Start(offset) => offset.checked_signed_diff(self.0.stream_position()?),
            SeekFrom::Current(distance) => Some(distance),
            SeekFrom::End(_) => return self.0.seek(to),
        };
        self.0.seek_relative(distance.ok_or(io::ErrorKind::InvalidInput)?)?;
        self.0.stream_position()
    }
}
