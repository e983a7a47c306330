//! The sink that brings members back to the job's own thread, in order, as `cat` and `convert`
//! need.

use std::sync::{Arc, OnceLock};

use super::damage::OnDamage;
use super::load::TransferConfig;
use super::open::OpenArchive;
use super::transfer::Transfer;
use crate::codec::{Buffer, BufferPool};
use crate::error::Result;
use crate::model::{Body, Member, Sink};
use crate::run::{BatchSink, Batcher};

/// A worker sends its collected contents to the job's thread once it has this many bytes.
const SENT_BYTES: usize = 2 << 20;

/// Receives members one after another: `begin`, then the member's holes and data in order, then
/// `end`.
pub trait MemberConsumer {
    /// Starts a member. `is_linked` says that hard links to it will follow.
    fn begin(&mut self, member: Member, is_linked: bool) -> Result<()>;
    fn hole(&mut self, len: u64) -> Result<()>;
    fn data(&mut self, bytes: &[u8]) -> Result<()>;
    fn end(&mut self) -> Result<()>;
}

#[derive(Default)]
pub struct Collector {
    parts: Vec<CollectedPiece>,
    /// The pieces' contents, end to end.
    bytes: Buffer,
    pool: BufferPool,
}

pub struct Collected(Vec<CollectedPiece>, Arc<Buffer>);

/// A member that is being collected.
pub struct CollectedFile {
    is_linked: bool,
    /// The member. Its pieces share this one copy, since there may be many pieces, and its extended
    /// attributes may be large.
    member: OnceLock<Arc<Member>>,
}

impl CollectedFile {
    /// `is_linked` says that hard links to the member will follow.
    pub fn new(is_linked: bool) -> CollectedFile {
        CollectedFile { is_linked, member: OnceLock::new() }
    }
}

struct CollectedPiece {
    member: Arc<Member>,
    is_linked: bool,
    offset: u64,
    len: usize,
}

impl Sink for Collector {
    type File = CollectedFile;
    type Output = Collected;

    fn write(
        &mut self,
        file: &CollectedFile,
        member: &Member,
        at: u64,
        bytes: &[u8],
    ) -> Result<bool> {
        self.parts.push(CollectedPiece {
            member: file.member.get_or_init(|| member.clone().into()).clone(),
            is_linked: file.is_linked,
            offset: at,
            len: bytes.len(),
        });
        self.bytes.extend(bytes);
        Ok(true)
    }

    fn finish(&mut self, _: CollectedFile, _: &Member) -> Result<bool> {
        Ok(true)
    }

    fn take_output(&mut self, is_last: bool) -> Option<Collected> {
        let is_due = if is_last { !self.parts.is_empty() } else { self.bytes.len() >= SENT_BYTES };
        is_due.then(|| {
            let bytes = std::mem::replace(&mut self.bytes, self.pool.take());
            Collected(std::mem::take(&mut self.parts), self.pool.lend(bytes))
        })
    }
}

/// Starts a transfer that passes its members to `out`, and stops at any damage. Each member that is
/// sent must have its full size set, since that is how its last piece is recognised. For
/// `needs_all`, see [`TransferConfig::needs_all`].
pub fn collect<'a>(
    archive: &OpenArchive,
    needs_all: bool,
    out: &'a mut dyn MemberConsumer,
) -> Result<Transfer<'a, Collector>> {
    let mut config = TransferConfig::new(archive.threads_for_any_order(), OnDamage::Stop);
    config.needs_all = needs_all;
    // How many bytes of the current member have been passed on, or `None` between members.
    let mut done = None;
    Transfer::new(archive, config, Collector::default, move |Collected(parts, bytes)| {
        let mut bytes = &bytes[..];
        for CollectedPiece { member, is_linked, offset, len } in parts {
            let size = if member.body == Body::File { member.size } else { 0 };
            if done.is_none() {
                out.begin(Arc::unwrap_or_clone(member), is_linked)?;
            }
            out.hole(offset - done.unwrap_or(0))?;
            out.data(bytes.split_off(..len).unwrap_or_default())?;
            done = Some(offset + len as u64).filter(|&done| done < size);
            if done.is_none() {
                out.end()?;
            }
        }
        Ok(())
    })
}

impl<T: BatchSink> MemberConsumer for Batcher<T> {
    fn begin(&mut self, member: Member, is_linked: bool) -> Result<()> {
        Batcher::begin(self, member, is_linked)
    }

    fn hole(&mut self, len: u64) -> Result<()> {
        Batcher::hole(self, len)
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        Batcher::data(self, bytes)
    }

    fn end(&mut self) -> Result<()> {
        Batcher::end(self)
    }
}
