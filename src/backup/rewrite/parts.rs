//! Passes laid-out members to the new archive's writer, as a series of *parts*. Workers decode the
//! parts' bytes from the old archive on the way.

use super::layout::Stretch;
use crate::archive::write::{ArchiveWriter, Sizes};
use crate::codec::Buffer;
use crate::error::Result;
use crate::model::{Body, Extent, Loader, Member, Reference, Snapshot};
use crate::run::Batcher;

pub enum Part {
    Begin {
        member: Box<Member>,
        is_linked: bool,
        has_references: bool,
    },
    Hole(u64),
    /// Bytes to load from the old archive. `name` is the member's, for error messages.
    Data {
        extent: Extent,
        name: Vec<u8>,
    },
    Reference(Reference),
    End,
}

impl Part {
    pub fn extent(&self) -> Option<Extent> {
        if let Part::Data { extent, .. } = self { Some(*extent) } else { None }
    }
}

/// Parts, and the decoded bytes of the [`Part::Data`] among them, end to end.
pub struct Loaded(Vec<Part>, Buffer);

/// All the parts of a member, in order.
pub fn of_member(
    snapshot: &Snapshot,
    mut member: Member,
    is_linked: bool,
    stretches: &[Stretch],
) -> Vec<Part> {
    let mut parts = Vec::with_capacity(stretches.len() + 2);
    for stretch in stretches {
        match stretch {
            Stretch::Hole(len) => parts.push(Part::Hole(*len)),
            Stretch::Reference(reference) => parts.push(Part::Reference(*reference)),
            Stretch::Stored(owner, range) => {
                let spans = snapshot.stored_spans(*owner, range.clone());
                parts.extend(
                    spans.map(|span| Part::Data { extent: span.extent, name: member.name.clone() }),
                );
            }
        }
    }
    // The batcher uses this size only to make room for the stored bytes. It adds up the file's true
    // size itself.
    if member.body == Body::File {
        member.size = parts.iter().filter_map(Part::extent).map(|extent| extent.len).sum();
    }
    let has_references = parts.iter().any(|part| matches!(part, Part::Reference(_)));
    parts.insert(0, Part::Begin { member: member.into(), is_linked, has_references });
    parts.push(Part::End);
    parts
}

/// Decodes the bytes of `parts`. This runs on a worker.
pub fn load(loader: &mut dyn Loader, parts: Vec<Part>) -> Result<Loaded> {
    let mut bytes = Buffer::default();
    bytes.spare(parts.iter().filter_map(Part::extent).map(|extent| extent.len as usize).sum());
    for part in &parts {
        if let Part::Data { extent, name } = part {
            bytes.extend(loader.load(extent, 0).map_err(|error| error.in_damaged_member(name))?);
        }
    }
    Ok(Loaded(parts, bytes))
}

pub struct PartWriter<'o> {
    pub batcher: Batcher<ArchiveWriter<'o>>,
    pub sizes: Sizes,
}

impl PartWriter<'_> {
    pub fn write(&mut self, Loaded(parts, bytes): Loaded) -> Result<()> {
        let batcher = &mut self.batcher;
        let mut bytes = &bytes[..];
        for part in parts {
            match part {
                Part::Begin { member, is_linked, has_references } => {
                    batcher.begin(*member, is_linked)?;
                    if has_references {
                        batcher.announce_references();
                    }
                }
                Part::Hole(len) => batcher.hole(len)?,
                Part::Data { extent, .. } => {
                    // An old piece is not split here, but small ones are joined only up to the
                    // piece size.
                    batcher.limit_piece(extent.len, self.sizes.piece as u64)?;
                    batcher.data(bytes.split_off(..extent.len as usize).unwrap_or_default())?;
                }
                Part::Reference(reference) => batcher.reference(reference)?,
                Part::End => batcher.end()?,
            }
        }
        Ok(())
    }
}
