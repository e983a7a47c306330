//! Where members go: a [`Sink`] restores or checks them, and a [`Writer`] puts them in an archive.
//! Both separate the work that workers do in parallel from the work that must be done in order.

use std::io::{self, Write};

use super::entry::Entry;
use super::member::Member;
use crate::error::Result;

/// One worker's part in restoring, verifying, comparing or collecting members.
///
/// The pieces of a large file may go to several workers, in any order. The worker that handles the
/// last of them calls [`Sink::finish`].
pub trait Sink: Send + 'static {
    /// What the workers share about one member.
    type File: Send + Sync + 'static;
    /// What goes back to the job's own thread, in order.
    type Output: Send + 'static;

    /// Takes the bytes at offset `at` of a file. Ranges that are never written are holes, and read
    /// as zeros. Returns whether the rest of the file is wanted.
    fn write(&mut self, file: &Self::File, member: &Member, at: u64, bytes: &[u8]) -> Result<bool>;

    /// Called once the whole member has arrived and passed its checks. Returns false if the member
    /// was skipped.
    fn finish(&mut self, file: Self::File, member: &Member) -> Result<bool>;

    /// Returns the output so far, if there is enough to be worth sending. If `is_last`, any is
    /// enough.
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

    /// An upper bound on how many of the bytes written so far are still waiting to be compressed.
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

    /// Overwrites bytes that have been written. Only a newly created file supports this.
    fn patch(&mut self, _offset: u64, _bytes: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn can_patch(&self) -> bool {
        false
    }
}

impl Destination for Vec<u8> {}
