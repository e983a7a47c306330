//! Private items that `benches/` and `fuzz/` need. They may change in any release.

pub use crate::codec::dict::{Dictionary, HashDictionary, Trie};
pub use crate::codec::lz::parse::{Learn, Parser};
pub use crate::codec::lz::{LZ78, LZW};
pub use crate::codec::trained::Dictionary as TrainedDictionary;
pub use crate::codec::{Buffer, Coder, Method};
pub use crate::tree::name_list::parse as parse_name_list;

/// The method for `codec`, trained on an even sample of `input` if it learns.
pub fn method(codec: crate::Codec, input: &[u8]) -> Method {
    Method::for_files(codec, &[input])
}

/// Parses a bundle's table, and if that works writes it again.
pub fn rewrite_table(bytes: &[u8]) -> Option<Buffer> {
    crate::format::stook::table::BundleTable::read(bytes, 0).ok().map(|table| table.write())
}

/// An archive of one segment whose frames have right checksums around any contents.
pub fn seal_archive(frames: &[(u32, &[u8], &[u8])]) -> Vec<u8> {
    use crate::format::stook::frame::{Frame, FrameKind};
    use crate::format::stook::segment::SegmentWriter;

    let (mut archive, mut writer) =
        (crate::format::stook::SIGNATURE.to_vec(), SegmentWriter::default());
    let written = frames.iter().try_for_each(|&(kind, table, payload)| {
        writer.frame(&Frame::seal(FrameKind(kind), table.into(), payload.into()), &mut archive)
    });
    written
        .and_then(|()| writer.finish(<_>::default(), false, &mut archive))
        .expect("a Vec takes all");
    archive
}

/// One frame, with right checksums around any contents.
pub fn seal_frame(kind: u32, table: &[u8], payload: &[u8]) -> Vec<u8> {
    use crate::format::stook::frame::{Frame, FrameKind};

    let frame = Frame::seal(FrameKind(kind), table.into(), payload.into());
    [&frame.head.to_bytes()[..], &frame.table, &frame.payload].concat()
}
