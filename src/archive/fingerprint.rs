//! Takes the BLAKE3 hashes of files, on disk and in an archive, on all cores.

use std::collections::HashMap;
use std::sync::Arc;

use super::pipeline::{Consume, Pipeline, Worker};
use crate::codec::Buffer;
use crate::error::Result;
use crate::model::member::{Body, Member};
use crate::model::{Extent, Loader, Position, Snapshot, Source};
use crate::tree::read::{FileReader, SourceFile};

/// A file is read so many bytes at a time, which stay in the cache until they are hashed.
const READ_LEN: u64 = 256 << 10;

/// The same for files with the same bytes and the same holes.
pub type Fingerprint = blake3::Hash;

/// Holes are hashed by where they are, since they may be far too long to hash as zeros.
#[derive(Default)]
struct Hasher {
    data: blake3::Hasher,
    /// Where each hole starts and ends.
    holes: Vec<[u64; 2]>,
    end: u64,
}

impl Hasher {
    fn update(&mut self, offset: u64, bytes: &[u8]) {
        match self.holes.last_mut() {
            _ if offset == self.end => {}
            Some([_, end]) if *end == self.end => *end = offset,
            _ => self.holes.push([self.end, offset]),
        }
        self.data.update(bytes);
        self.end = offset + bytes.len() as u64;
    }

    fn finish(mut self, size: u64) -> Fingerprint {
        self.update(size, b"");
        let numbers = self.holes.as_flattened();
        for number in numbers.iter().chain([&(numbers.len() as u64)]) {
            self.data.update(&number.to_le_bytes());
        }
        self.data.finalize()
    }
}

/// A file that a walk has found, with all that only opening it tells.
pub struct Inspected {
    /// It has its attributes.
    pub member: Member,
    pub source: SourceFile,
    /// There is none unless it is a regular file that could be read.
    pub fingerprint: Option<Fingerprint>,
}

pub struct Inspector(pub FileReader, pub Buffer);

impl Inspector {
    fn fingerprint(&mut self, member: &mut Member, source: &SourceFile) -> Option<Fingerprint> {
        let Inspector(reader, buffer) = self;
        if member.body != Body::File {
            let _ = reader.read(member, source, buffer);
            return None;
        }
        let (file, mut hasher) = (reader.open_large(member, source).ok()??, Hasher::default());
        while let data = file.next_data(hasher.end)
            && !data.is_empty()
        {
            for offset in data.clone().step_by(READ_LEN as usize) {
                let len = READ_LEN.min(data.end - offset) as usize;
                buffer.clear();
                file.read(offset, len, buffer, &reader.reporter)
                    .ok()
                    .filter(|&read| read == len)?;
                hasher.update(offset, buffer);
            }
        }
        (file.size() == source.size()).then(|| hasher.finish(file.size()))
    }
}

impl Worker for Inspector {
    type Job = Vec<(Member, SourceFile)>;
    type Output = Vec<Inspected>;

    fn work(&mut self, job: Self::Job, send: &mut Consume<'_, Self::Output>) -> Result<()> {
        let inspect = |(mut member, source)| {
            let fingerprint = self.fingerprint(&mut member, &source);
            Inspected { member, source, fingerprint }
        };
        send(job.into_iter().map(inspect).collect())
    }
}

struct StoredHasher(Box<dyn Loader>);

impl StoredHasher {
    fn fingerprint(&mut self, extents: &[Extent]) -> Result<Fingerprint> {
        let (mut hasher, mut size) = (Hasher::default(), 0);
        for extent in extents {
            hasher.update(size + extent.hole, self.0.load(extent, 0)?);
            size += extent.span();
        }
        Ok(hasher.finish(size))
    }
}

impl Worker for StoredHasher {
    type Job = Vec<(Position, Vec<Extent>)>;
    type Output = Vec<(Position, Fingerprint)>;

    fn work(&mut self, job: Self::Job, send: &mut Consume<'_, Self::Output>) -> Result<()> {
        let hash =
            |(position, extents): (_, Vec<_>)| Some((position, self.fingerprint(&extents).ok()?));
        send(job.into_iter().filter_map(hash).collect())
    }
}

/// The fingerprints of what a stook archive holds, taken as they are needed.
pub struct StoredFingerprints<'a> {
    pub source: Arc<dyn Source>,
    pub snapshot: &'a Snapshot,
    pub threads: usize,
    /// Contents that cannot be read have none, so that they are stored again.
    pub known: HashMap<Position, Fingerprint>,
}

impl StoredFingerprints<'_> {
    /// Takes those of the members with contents at `positions`.
    pub fn take(&mut self, mut positions: Vec<Position>) -> Result<()> {
        let snapshot = self.snapshot;
        positions
            .retain(|position| snapshot.is_whole(*position) && !self.known.contains_key(position));
        if positions.is_empty() {
            return Ok(());
        }
        positions.sort_unstable();
        positions.dedup();
        let mut pipeline =
            Pipeline::new(self.threads, || Ok(StoredHasher(self.source.clone().loader())))?;
        let consume = &mut |found: Vec<_>| {
            self.known.extend(found);
            Ok(())
        };
        let block = |&position: &Position| snapshot.extents(position)[0].place.block;
        for bundle in positions.chunk_by(|a, b| block(a) == block(b)) {
            let job = bundle.iter().map(|&position| (position, snapshot.extents(position).into()));
            pipeline.submit(job.collect(), consume)?;
        }
        pipeline.drain(consume)
    }
}
