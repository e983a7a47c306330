//! Takes the BLAKE3 hashes of files, on disk and in an archive, on all cores.

use std::collections::HashMap;
use std::sync::Arc;

use crate::archive::write::{BATCH_BYTES, BATCH_ENTRIES};
use crate::codec::Buffer;
use crate::error::Result;
use crate::model::{Body, Extent, Loader, Member, Position, Snapshot, Source, Xattr, name};
use crate::run::{Consume, Pipeline, Worker};
use crate::sys::Status;
use crate::tree::{FileReader, FoundMember, SourceFile};

/// A file is read this many bytes at a time, which stay in the cache until they are hashed.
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

/// A stored member that differs from a file in nothing that can be seen without opening that.
pub struct MetadataMatch {
    pub position: Position,
    /// Its attributes, unless those do not count.
    pub xattrs: Option<Vec<Xattr>>,
}

/// A file that has been opened.
pub struct HashedFile {
    /// The key of its name.
    pub key: u128,
    pub status: Status,
    /// `None` unless it is a regular file that could be read.
    pub fingerprint: Option<Fingerprint>,
    /// Its metadata match, if that has the same attributes too.
    pub metadata_match: Option<Position>,
}

/// Has the workers open files, while a walk goes on finding more.
pub struct FileHasher {
    pipeline: Pipeline<HashWorker>,
    batch: Vec<(FoundMember, Option<MetadataMatch>)>,
    batch_bytes: u64,
    done: Vec<HashedFile>,
}

impl FileHasher {
    pub fn new(reader: FileReader, threads: usize) -> Result<FileHasher> {
        let pipeline =
            Pipeline::new(threads, || Ok(HashWorker(reader.clone(), Buffer::default())))?;
        Ok(FileHasher { pipeline, batch: Vec::new(), batch_bytes: 0, done: Vec::new() })
    }

    pub fn push(
        &mut self,
        found: FoundMember,
        metadata_match: Option<MetadataMatch>,
    ) -> Result<()> {
        self.batch_bytes += found.member.size;
        self.batch.push((found, metadata_match));
        let is_full = self.batch_bytes >= BATCH_BYTES as u64 || self.batch.len() == BATCH_ENTRIES;
        if is_full { self.submit() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<Vec<HashedFile>> {
        self.submit()?;
        self.pipeline.drain(&mut append_to(&mut self.done))?;
        Ok(self.done)
    }

    fn submit(&mut self) -> Result<()> {
        self.batch_bytes = 0;
        self.pipeline.submit(std::mem::take(&mut self.batch), &mut append_to(&mut self.done))
    }
}

fn append_to<T>(all: &mut impl Extend<T>) -> impl FnMut(Vec<T>) -> Result<()> {
    |more| {
        all.extend(more);
        Ok(())
    }
}

struct HashWorker(FileReader, Buffer);

impl HashWorker {
    /// Also gives the member its attributes.
    fn fingerprint(&mut self, member: &mut Member, source: &SourceFile) -> Option<Fingerprint> {
        let HashWorker(reader, buffer) = self;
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
        (file.size() == source.status.size).then(|| hasher.finish(file.size()))
    }
}

impl Worker for HashWorker {
    type Job = Vec<(FoundMember, Option<MetadataMatch>)>;
    type Output = Vec<HashedFile>;

    fn work(&mut self, job: Self::Job, send: &mut Consume<'_, Self::Output>) -> Result<()> {
        let inspect = |(FoundMember { mut member, source, .. }, metadata_match): (
            FoundMember,
            Option<MetadataMatch>,
        )| {
            let fingerprint = self.fingerprint(&mut member, &source);
            let is_same = |metadata_match: &MetadataMatch| {
                metadata_match.xattrs.as_ref().is_none_or(|old| *old == member.meta.xattrs)
            };
            let metadata_match =
                metadata_match.filter(is_same).map(|metadata_match| metadata_match.position);
            HashedFile {
                key: name::key(&member.name),
                status: source.status,
                fingerprint,
                metadata_match,
            }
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
    type Output = Vec<(Position, Result<Fingerprint>)>;

    fn work(&mut self, job: Self::Job, send: &mut Consume<'_, Self::Output>) -> Result<()> {
        send(job.into_iter().map(|(at, extents)| (at, self.fingerprint(&extents))).collect())
    }
}

/// The fingerprints of what a stook archive holds, taken as they are needed.
pub struct StoredFingerprints<'a> {
    pub source: Arc<dyn Source>,
    pub snapshot: &'a Snapshot,
    pub threads: usize,
    /// Contents that cannot be read have an error instead, so that they are stored again.
    pub known: HashMap<Position, Result<Fingerprint>>,
}

impl StoredFingerprints<'_> {
    pub fn get(&self, position: Position) -> Option<Fingerprint> {
        self.known.get(&position)?.as_ref().ok().copied()
    }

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
        let consume = &mut append_to(&mut self.known);
        let block = |&position: &Position| snapshot.extents(position)[0].location.block;
        for bundle in positions.chunk_by(|a, b| block(a) == block(b)) {
            let job = bundle.iter().map(|&position| (position, snapshot.extents(position).into()));
            pipeline.submit(job.collect(), consume)?;
        }
        pipeline.drain(consume)
    }
}
