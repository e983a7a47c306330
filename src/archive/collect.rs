//! The sink that brings members back to the job's own thread, in order, as `cat` and `convert` need.

use super::damage::OnDamage;
use super::load::TransferConfig;
use super::open::OpenArchive;
use super::transfer::Transfer;
use crate::error::Result;
use crate::model::Sink;
use crate::model::member::Member;

/// A worker sends what it has when that is so long.
const SENT_BYTES: usize = 4 << 20;

/// Takes members one after another.
pub trait InOrder {
    /// Hard links to the member follow if `is_linked`.
    fn begin(&mut self, member: Member, is_linked: bool) -> Result<()>;
    fn hole(&mut self, len: u64) -> Result<()>;
    fn data(&mut self, bytes: &[u8]) -> Result<()>;
    fn end(&mut self) -> Result<()>;
}

#[derive(Default)]
pub struct Collector {
    parts: Vec<Part>,
    /// Those of all the parts, end to end.
    bytes: Vec<u8>,
}

struct Part {
    member: Member,
    is_linked: bool,
    offset: u64,
    len: usize,
}

impl Sink for Collector {
    /// Whether hard links to it follow.
    type File = bool;
    type Output = Collector;

    fn write(&mut self, &is_linked: &bool, member: &Member, at: u64, bytes: &[u8]) -> Result<bool> {
        self.parts.push(Part { member: member.clone(), is_linked, offset: at, len: bytes.len() });
        self.bytes.extend_from_slice(bytes);
        Ok(true)
    }

    fn finish(&mut self, _: bool, _: &Member) -> Result<bool> {
        Ok(true)
    }

    fn take_output(&mut self, is_last: bool) -> Option<Collector> {
        let is_due = if is_last { !self.parts.is_empty() } else { self.bytes.len() >= SENT_BYTES };
        is_due.then(|| std::mem::take(self))
    }
}

/// A transfer whose members go to `out`. Any damage stops it. Each member must have its whole size.
pub fn collect<'a>(
    archive: &OpenArchive,
    needs_all: bool,
    out: &'a mut dyn InOrder,
) -> Result<Transfer<'a, Collector>> {
    let config = TransferConfig {
        threads: archive.threads_for_any_order(),
        on_damage: OnDamage::Stop,
        needs_all,
        checks_blocks: false,
        keeps_originals: false,
    };
    // How much of a member has come, while more is due.
    let mut done = None;
    Transfer::new(archive, config, Collector::default, move |collected: Collector| {
        let mut bytes = &collected.bytes[..];
        for Part { member, is_linked, offset, len } in collected.parts {
            let size = member.size;
            if done.is_none() {
                out.begin(member, is_linked)?;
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
