//! An archive that is being read, in any format.

use std::sync::Arc;

use super::entry::{Batch, Entry, Extent};
use super::member::Time;
use super::stored::StoredSizes;
use crate::codec::Buffer;
use crate::error::{Error, Result};

/// An open archive. It yields its entries in order, and loaders that turn their extents into bytes.
pub trait Source: Send + Sync {
    /// Goes through the entries, replaced ones included, for a job that loads their contents on the
    /// way. On a pipe, this can be done only once. Only the first time tells how the archive ends.
    fn scan(&self, send: &mut dyn FnMut(ScanEvent) -> Result<()>) -> Result<Ending>;

    /// The same, for a job that wants only the entries.
    fn replay(&self, listener: &mut dyn EntryListener) -> Result<Ending> {
        self.scan(&mut |step| step.replay(listener))
    }

    /// Like [`Source::replay`], but symbolic links have no targets, and may turn out to be files. Only a
    /// format that must decode contents to learn the targets does this. Others return `None`.
    fn outline(&self, _listener: &mut dyn EntryListener) -> Option<Result<Ending>> {
        None
    }

    /// Each thread that reads contents needs one.
    fn loader(self: Arc<Self>) -> Box<dyn Loader>;

    fn access(&self) -> Access;

    /// Says that these extents are going to be loaded again, or out of order. Returns whether the
    /// source will keep them, so that loading them costs no more decoding.
    fn keep_when_decoded(&self, _extents: &mut dyn Iterator<Item = Extent>) -> bool {
        false
    }

    /// About the most bytes that a loader takes, or 0 if that is little.
    fn memory_per_loader(&self) -> u64 {
        0
    }

    /// How many versions have been found so far.
    fn versions(&self) -> usize {
        1
    }

    /// The bytes that each version has added to the archive, if it has versions. On a pipe, this is
    /// known only after the scan.
    fn version_lens(&self) -> Option<Vec<u64>> {
        None
    }

    /// `None` if the format has no index that tells. On a pipe, this is known only after the scan.
    fn stored_sizes(&self) -> Result<Option<StoredSizes>> {
        Ok(None)
    }

    /// Fails if the contents are encrypted, and there is no key to any of them.
    fn check_key(&self) -> Result<()> {
        Ok(())
    }

    /// How the archive was made. On a pipe, this is known only after the scan.
    fn properties(&self) -> Result<Properties>;
}

/// Takes an archive's entries, in order.
pub trait EntryListener {
    /// See [`ScanEvent::Expect`].
    fn expect(&mut self, _count: usize) {}

    /// See [`ScanEvent::NewSegment`].
    fn start_segment(&mut self, _gap: Gap) {}

    fn entry(&mut self, entry: &Entry) -> Result<()>;

    /// Called only by formats that have versions.
    fn end_segment(&mut self, _time: Option<Time>, _ends_version: bool) {}
}

/// What damage has taken from before a segment.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Gap {
    #[default]
    None,
    /// This many members, so that those after the gap can still count back over it.
    Members(u32),
    Unknown,
}

impl<F: FnMut(&Entry) -> Result<()>> EntryListener for F {
    fn entry(&mut self, entry: &Entry) -> Result<()> {
        self(entry)
    }
}

pub enum ScanEvent {
    /// About this many entries are coming.
    Expect(usize),
    Batch(Batch),
    /// What follows was written apart from what came before. After a gap, entries are missing.
    NewSegment(Gap),
}

impl ScanEvent {
    pub fn replay(&self, listener: &mut dyn EntryListener) -> Result<()> {
        match self {
            ScanEvent::Expect(count) => listener.expect(*count),
            ScanEvent::Batch(block) => {
                block.entries.iter().try_for_each(|entry| listener.entry(entry))?
            }
            ScanEvent::NewSegment(gap) => listener.start_segment(*gap),
        }
        Ok(())
    }
}

/// How an archive ends, after all that a scan could make use of.
#[derive(Default)]
pub enum Ending {
    #[default]
    Whole,
    /// With the start of an addition, as an `add` leaves it when it is killed.
    Unfinished,
    /// Something fails a check, which need not have cost a member.
    Damaged(Error),
}

impl Ending {
    /// The error for a job to which an unfinished addition is one.
    pub fn unfinished() -> Error {
        Error::truncated("it ends with an unfinished addition")
    }

    /// Fails unless the archive ends as it should.
    pub fn check(self) -> Result<()> {
        match self {
            Ending::Whole => Ok(()),
            Ending::Unfinished => Err(Ending::unfinished()),
            Ending::Damaged(error) => Err(error),
        }
    }
}

/// What it costs to get at an archive's contents.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// An index lists the entries. Those of one block are best loaded together.
    Blocks,
    /// An index lists the entries. To get at one, all before it in its block must be decoded.
    Streams,
    /// An index lists the entries, and each is loaded alone.
    Entries,
    /// The entries must be read through, and then each can be loaded alone.
    Headers,
    /// To get at anything, all before it must be decoded.
    Sequential,
    /// The bytes can be read only once.
    Pipe,
}

impl Access {
    /// Whether a step backwards means decoding much of the archive again.
    pub fn is_serial(self) -> bool {
        matches!(self, Access::Streams | Access::Sequential)
    }

    pub fn has_index(self) -> bool {
        matches!(self, Access::Blocks | Access::Streams | Access::Entries)
    }
}

#[derive(Default)]
pub struct Properties {
    /// In the order in which they first occur.
    pub codecs: Vec<String>,
    /// The level that a stook archive was last written at, unless a codec was chosen instead.
    pub level: Option<u8>,
    pub is_solid: bool,
    /// The percentage that was last written with.
    pub parity: Option<u8>,
    /// The bytes that were written with no parity, if others have it.
    pub unprotected_len: u64,
    /// Some members are encrypted, as in a zip. Encryption of the whole file does not count here.
    pub is_encrypted: bool,
    /// How many blocks there are that [`Loader::check_block`] has a check for.
    pub checked_blocks: u32,
    /// It was made from all of a directory, as with the input `.`.
    pub holds_root: bool,
}

/// One thread's way to an archive's contents.
pub trait Loader: Send {
    /// Some of an extent's bytes from `skip` on: at least one, if any are left. The last of them come
    /// only if the whole extent has passed the format's checks.
    fn load(&mut self, extent: &Extent, skip: u64) -> Result<&[u8]>;

    /// Lets it keep decoded bytes in a temporary file. That is for a job that ends, and not for a mount.
    fn allow_spilling(&mut self) {}

    /// About how much memory it holds.
    fn held_bytes(&self) -> usize {
        2 << 20
    }

    /// A worker has loaded the last extent of a job.
    fn end_job(&mut self) {}

    /// Takes a block's bytes, which came with its entries, for the loads that follow.
    fn hold_block(&mut self, _number: u32, _bytes: Arc<Buffer>) {}

    /// Those loads are over. What a later one finds must not depend on which thread held the block.
    fn release_block(&mut self) {}

    /// Reads all of a block, for the loads that follow. Returns any damage to it as a whole.
    fn check_block(&mut self, _number: u32) -> Result<Option<Error>> {
        Ok(None)
    }

    /// Some files of the held block were not restored. A later link may need them after all.
    fn keep_block(&mut self) -> Result<()> {
        Ok(())
    }
}
