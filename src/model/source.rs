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
    /// way. On a pipe, this can be done only once. Only the first scan or replay returns the
    /// archive's true [`Ending`].
    fn scan(&self, send: &mut dyn FnMut(ScanEvent) -> Result<()>) -> Result<Ending>;

    /// Like [`Source::scan`], for a job that wants only the entries and not their contents.
    fn replay(&self, listener: &mut dyn EntryListener) -> Result<Ending> {
        self.scan(&mut |step| step.replay(listener))
    }

    /// Like [`Source::replay`], but skips the targets of symbolic links, so a member that is given
    /// as a link may turn out to be a file. Only a format that must decode contents to learn the
    /// targets (7z) implements this. Others return `None`.
    fn outline(&self, _listener: &mut dyn EntryListener) -> Option<Result<Ending>> {
        None
    }

    /// Makes a loader. Each thread that reads contents needs its own.
    fn loader(self: Arc<Self>) -> Box<dyn Loader>;

    fn access(&self) -> Access;

    /// Says that these extents are going to be loaded again, or out of order. Returns whether the
    /// source will keep them, so that loading them costs no more decoding.
    fn keep_when_decoded(&self, _extents: &mut dyn Iterator<Item = Extent>) -> bool {
        false
    }

    /// About the most memory that one loader needs, in bytes, or 0 if that is little.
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

    /// How many of the archive's bytes each member accounts for, or `None` if the format has no
    /// index that tells. On a pipe, this is known only after the scan.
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

/// Which members damage has destroyed just before a segment.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Gap {
    #[default]
    None,
    /// Exactly this many members are lost, so later copies and references can still count back
    /// across the gap.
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
    /// A segment begins: the entries that follow were written separately from the earlier ones. The
    /// [`Gap`] says whether any are missing in between.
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

/// How an archive ends, after the last entry that a scan could use.
#[derive(Default)]
pub enum Ending {
    #[default]
    Whole,
    /// The archive ends with an incomplete addition, as `add` leaves it when it is killed.
    Unfinished,
    /// Part of the archive fails a check, though all the members may still be intact.
    Damaged(Error),
}

impl Ending {
    /// The error for a job that does not tolerate an unfinished addition.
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
    /// An index lists the entries, and those of one block are best loaded together, as in a stook
    /// archive.
    Blocks,
    /// An index lists the entries, but loading one means decoding all before it in its block, as in
    /// a solid 7z.
    Streams,
    /// An index lists the entries, and each is loaded alone, as in a zip.
    Entries,
    /// There is no index, but once the headers have been read, each entry can be loaded alone, as
    /// in a plain tar.
    Headers,
    /// Loading an entry means decoding all of the archive before it, as in a compressed tar.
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
    /// The names of the codecs, in the order in which they first occur.
    pub codecs: Vec<String>,
    /// The level that a stook archive was last written at, unless a codec was chosen instead.
    pub level: Option<u8>,
    pub is_solid: bool,
    /// The percentage of parity that was last written, if the archive has any.
    pub parity: Option<u8>,
    /// How many bytes were written without parity, in an archive that has parity elsewhere.
    pub unprotected_len: u64,
    /// Some members are encrypted, as in a zip. Encryption of the whole file does not count here.
    pub is_encrypted: bool,
    /// How many blocks [`Loader::check_block`] can check. They are numbered from 0.
    pub checked_blocks: u32,
    /// The archive was made from the whole contents of a directory, as with the input `.`.
    pub holds_root: bool,
}

/// Reads and decodes an archive's contents for one thread.
pub trait Loader: Send {
    /// Returns some of an extent's bytes, starting `skip` bytes in: at least one byte, if any are
    /// left. The last bytes are returned only if the whole extent has passed the format's checks.
    fn load(&mut self, extent: &Extent, skip: u64) -> Result<&[u8]>;

    /// Lets the loader keep decoded bytes in a temporary file. The file only grows, so this suits a
    /// job that ends, and not a mount.
    fn allow_spilling(&mut self) {}

    /// About how much memory the loader holds now, in bytes.
    fn held_bytes(&self) -> usize {
        2 << 20
    }

    /// Called when a worker has loaded the last extent of a job.
    fn end_job(&mut self) {}

    /// Gives the loader the bytes of a block that came with its entries, for the loads that follow.
    fn hold_block(&mut self, _number: u32, _bytes: Arc<Buffer>) {}

    /// Drops the held block once its loads are over, so that the result of a later load does not
    /// depend on which thread held the block.
    fn release_block(&mut self) {}

    /// Reads all of a block, for the loads that follow. Returns any damage to it as a whole.
    fn check_block(&mut self, _number: u32) -> Result<Option<Error>> {
        Ok(None)
    }

    /// Keeps the held block for later. Called on a pipe when some of the block's files were not
    /// restored, since a later link or copy may still need their contents.
    fn keep_block(&mut self) -> Result<()> {
        Ok(())
    }
}
