//! Private items that `benches/` and `fuzz/` need. They may change in any release.

use crate::format::stook::frame::{Frame, FrameKind};
use crate::format::stook::{SIGNATURE, notes, segment::SegmentWriter};

pub use crate::codec::dict::{Dictionary, HashDictionary, Trie};
pub use crate::codec::lz::parse::{Learn, Parser};
pub use crate::codec::lz::{LZ78, LZW};
pub use crate::codec::sheaf::{MAX_PRIMED, MAX_PRIMER, Sheaf};
pub use crate::codec::trained::Dictionary as TrainedDictionary;
pub use crate::codec::{Buffer, Coder, Level, Method, filter_undoes_itself};
pub use crate::tree::name_list::parse as parse_name_list;

/// Parses a bundle's table, and if that works writes it again.
pub fn rewrite_table(bytes: &[u8]) -> Option<Buffer> {
    crate::format::stook::table::BundleTable::read(bytes, 0).ok().map(|table| table.write())
}

/// Builds an archive of one segment from `frames`, each a kind, a table and a payload. The
/// checksums are valid whatever the contents, so that a fuzzer gets past them.
pub fn seal_archive(frames: &[(u32, &[u8], &[u8])]) -> Vec<u8> {
    const INFALLIBLE: &str = "writing to a Vec cannot fail";
    let mut archive = SIGNATURE.to_vec();
    let mut writer = SegmentWriter::default();
    for &(kind, table, payload) in frames {
        let frame = Frame::seal(FrameKind(kind), table.into(), payload.into());
        writer.frame(&frame, &mut archive).expect(INFALLIBLE);
    }
    writer.finish(<_>::default(), false, &mut archive).expect(INFALLIBLE);
    archive
}

/// Builds one frame, whose checksums are valid whatever its contents.
pub fn seal_frame(kind: u32, table: &[u8], payload: &[u8]) -> Vec<u8> {
    let frame = Frame::seal(FrameKind(kind), table.into(), payload.into());
    [&frame.head.to_bytes()[..], &frame.table, &frame.payload].concat()
}

/// Parses the payload of a frame of stamps or hashes, writes its notes again, and parses the
/// result. Returns whether both parses gave the same notes, or `None` if the first one failed.
pub fn reread_notes(has_hashes: bool, payload: &[u8], member_count: u32) -> Option<bool> {
    let kind = if has_hashes { FrameKind::HASHES } else { FrameKind::STAMPS };
    let mut first = Vec::new();
    let mut second = Vec::new();
    notes::read(kind, payload, member_count, &mut |member, note| first.push((member, note)))
        .ok()?;
    for mut frame in notes::seal_all(first.iter().cloned(), member_count) {
        frame.head.unmask(&mut frame.payload);
        let _ = notes::read(kind, &frame.payload, member_count, &mut |member, note| {
            second.push((member, note))
        });
    }
    Some(first == second)
}
