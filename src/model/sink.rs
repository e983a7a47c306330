//! Where members go. Both traits have a part for the workers, and keep what needs order apart.

use std::io::{self, Write};

use super::entry::Entry;
use super::member::Member;
use crate::error::Result;

/// One worker's part in restoring, verifying, comparing or collecting members.
///
/// The pieces of a large file may go to several workers, in any order. Whichever is last finishes it.
pub trait Sink: Send + 'static {
    /// What the workers share about one member.
    type File: Send + Sync + 'static;
    /// What goes back to the job's own thread, in order.
    type Output: Send + 'static;

    /// Takes bytes of a file. Any that never come are zeros. Returns whether the rest is wanted.
    fn write(&mut self, file: &Self::File, member: &Member, at: u64, bytes: &[u8]) -> Result<bool>;

    /// All of the member has come, and has passed its checks. Returns false if it was skipped.
    fn finish(&mut self, file: Self::File, member: &Member) -> Result<bool>;

    /// Returns the output so far, if there is enough to be worth sending. If `is_last`, any is enough.
    fn take_output(&mut self, _is_last: bool) -> Option<Self::Output> {
        None
    }
}

/// Writes an archive. Its packers do all that can be done in parallel.
pub trait Writer {
    type Packer: Packer;

    fn packer(&self) -> Result<Self::Packer>;

    /// Takes what the packers have made, in the order of the batches.
    fn write(
        &mut self,
        packed: <Self::Packer as Packer>::Packed,
        out: &mut dyn Destination,
    ) -> Result<()>;

    /// At most this many of the last bytes that it was given are still to be compressed.
    fn backlog(&self) -> u64 {
        0
    }

    fn finish(&mut self, out: &mut dyn Destination) -> Result<()>;
}

/// One worker's part in writing an archive.
pub trait Packer: Send + 'static {
    type Packed: Send + 'static;

    /// Encodes a batch, in as many parts as it takes to keep each small.
    fn pack(
        &mut self,
        entries: Vec<Entry>,
        contents: &[u8],
        send: &mut dyn FnMut(Self::Packed) -> Result<()>,
    ) -> Result<()>;
}

/// The file or stream that an archive is written to.
pub trait Destination: Write {
    /// Syncs what has been written, so that after a crash no footer points at missing bytes.
    fn barrier(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Changes bytes that have been written. Only a new file can do this.
    fn patch(&mut self, _offset: u64, _bytes: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn can_patch(&self) -> bool {
        false
    }
}

impl Destination for Vec<u8> {}
