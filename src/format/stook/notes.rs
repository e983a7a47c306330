//! The frames of stamps and of hashes. A reader that has no use for them skips them.
//!
//! Each note starts with its member's position, stored as the difference from the previous note's.
//! The first in a frame is relative to the end of the segment, so that `merge` can move a segment
//! without changing its notes.

use super::frame::{Frame, FrameKind};
use crate::codec::Buffer;
use crate::codec::bytes::{Fields, put_signed, put_varint};
use crate::error::{Error, Result};
use crate::model::{Chunk, Note, Position, Stamp};

/// A frame ends once its payload reaches this length, so that damage to one frame loses few notes.
const FRAME_LEN: usize = 128 << 10;

/// Makes frames of notes, for a segment that ends after `member_count` members. The notes should be
/// grouped by frame kind, since each change of kind starts a new frame.
pub fn seal_all(
    notes: impl Iterator<Item = (Position, Note)>,
    member_count: Position,
) -> impl Iterator<Item = Frame> {
    let mut notes = notes.peekable();
    std::iter::from_fn(move || {
        let kind = kind_of(&notes.peek()?.1);
        let mut payload = Buffer::default();
        let mut last = member_count;
        while let Some((member, note)) =
            notes.next_if(|(_, note)| kind_of(note) == kind && payload.len() < FRAME_LEN)
        {
            put_signed(&mut payload, i64::from(member) - i64::from(last));
            put(&mut payload, &note);
            last = member;
        }
        Some(Frame::seal(kind, Buffer::default(), payload))
    })
}

fn kind_of(note: &Note) -> FrameKind {
    match note {
        Note::Stamp(_) => FrameKind::STAMPS,
        Note::Chunks { .. } | Note::Damaged(_) => FrameKind::HASHES,
    }
}

fn put(out: &mut Buffer, note: &Note) {
    match note {
        Note::Stamp(stamp) => out.extend(&stamp.get().to_le_bytes()),
        Note::Chunks { offset, chunks } => {
            put_varint(out, *offset);
            put_varint(out, chunks.len() as u64);
            for chunk in chunks {
                out.extend(&chunk.last.to_le_bytes());
                out.extend(&chunk.hash);
            }
        }
        Note::Damaged(range) => {
            for number in [range.start, 0, range.end - range.start] {
                put_varint(out, number);
            }
        }
    }
}

/// Reads the unmasked payload of a frame, in a segment that ends after `member_count` members.
pub fn read(
    kind: FrameKind,
    payload: &[u8],
    member_count: Position,
    visit: &mut dyn FnMut(Position, Note),
) -> Result<()> {
    let senseless = || Error::damaged("a stamp or a hash makes no sense");
    let mut fields = Fields(payload);
    let mut member = member_count;
    while !fields.0.is_empty() {
        let next = i64::from(member).saturating_add(fields.signed()?).try_into().ok();
        member = next.filter(|&next| next < member_count).ok_or_else(senseless)?;
        if kind == FrameKind::STAMPS {
            let stamp = Stamp::new(u64::from_le_bytes(fields.array()?)).ok_or_else(senseless)?;
            visit(member, Note::Stamp(stamp));
            continue;
        }
        // The offset and the length are read as `i64`, so that their sum cannot overflow a `u64`.
        let offset = fields.varint::<i64>()? as u64;
        let note = match fields.varint::<usize>()? {
            0 => Note::Damaged(offset..offset + fields.varint::<i64>()? as u64),
            count => {
                let chunks = (0..count).map(|_| {
                    Ok(Chunk { last: u16::from_le_bytes(fields.array()?), hash: fields.array()? })
                });
                Note::Chunks { offset, chunks: chunks.collect::<Result<_>>()? }
            }
        };
        visit(member, note);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn notes_keep_their_members_wherever_the_segment_stands() {
        let stamps =
            (0..20_000).map(|n| (n % 700, Note::Stamp(Stamp::MIN.saturating_add(n.into()))));
        let chunks = Note::Chunks {
            offset: 1 << 40,
            chunks: vec![Chunk::of(b"a"), Chunk::of(&[0; 65_536])],
        };
        let notes: Vec<_> = stamps.chain([(699, chunks), (0, Note::Damaged(5..9))]).collect();
        let frames: Vec<_> = seal_all(notes.iter().cloned(), 700).collect();
        assert_eq!(frames.len(), 3);
        let mut found = Vec::new();
        for Frame { head, payload, .. } in &frames {
            read(head.kind, payload, 710, &mut |member, note| found.push((member - 10, note)))
                .unwrap();
            assert!(read(head.kind, payload, 699, &mut |_, _| ()).is_err());
        }
        assert_eq!(found, notes);
    }
}
