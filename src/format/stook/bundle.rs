//! A bundle's payload: one stream for each entry that has contents, or one for all of them.
//!
//! Each stream is followed by the checksum of the bytes that it decodes to. It sits there and not
//! in the table because the index repeats the table, and eight random bytes do not compress.
//!
//! A primer is stored before the streams, and again after them. In the table, it would make the
//! index four times as long, and a reader holds the whole index in memory.

use std::sync::Arc;

use crossbeam_channel::Receiver;

use super::columns::weight;
use super::frame::{Frame, FrameKind};
use super::limits::{MAX_TABLE, checksum, verify};
use super::table::{BundleHeader, BundleTable};
use crate::codec::bytes::Fields;
use crate::codec::trained::Dictionary;
use crate::codec::{Buffer, Codec, Coder, Method, file_starts};
use crate::error::{Error, Result};
use crate::model::{Entry, Packer, with_contents};

/// Makes bundles.
pub struct BundlePacker {
    /// What all the bundles of one segment have in common.
    pub header: BundleHeader,
    pub coder: Box<dyn Coder>,
    /// Whether the codec is quick enough to pack a solid bundle a second time, with a stream for
    /// each file, and keep the smaller result.
    pub tries_both_ways: bool,
    /// The writer returns payload buffers here for reuse, which avoids page faults on new ones.
    pub spare_payloads: Receiver<Buffer>,
}

impl Packer for BundlePacker {
    type Packed = Frame;

    /// Makes one frame, unless the entries' metadata overflows a table.
    fn pack(
        &mut self,
        mut entries: Vec<Entry>,
        mut contents: &[u8],
        send: &mut dyn FnMut(Frame) -> Result<()>,
    ) -> Result<()> {
        while !entries.is_empty() {
            let mut total = 0;
            let overflows = |entry: &Entry| {
                total += weight(entry);
                total > MAX_TABLE - 1024
            };
            let count = entries.iter().position(overflows).unwrap_or(entries.len());
            let later = entries.split_off(count.max(1));
            let (these, rest) = contents.split_at(entries.iter().map(Entry::content_len).sum());
            send(self.pack_smaller(entries, these)?)?;
            (entries, contents) = (later, rest);
        }
        Ok(())
    }
}

impl BundlePacker {
    /// Packs one bundle. Where small compressed files lie between others, one solid stream can be
    /// larger than a stream for each file, since the files then share their Huffman codes. So a
    /// solid bundle that does not shrink to half is also packed file by file, and the smaller frame
    /// wins.
    fn pack_smaller(&mut self, mut entries: Vec<Entry>, contents: &[u8]) -> Result<Frame> {
        let is_solid = self.header.is_solid;
        let frame = self.pack_one(&mut entries, contents, is_solid)?;
        let has_gained_little = frame.payload.len() > contents.len() / 2;
        if !(is_solid && self.tries_both_ways && has_gained_little && entries.len() > 1) {
            return Ok(frame);
        }
        let other = self.pack_one(&mut entries, contents, false)?;
        // The index repeats the table.
        let cost = |frame: &Frame| frame.payload.len() + 2 * frame.table.len();
        Ok(if cost(&other) < cost(&frame) { other } else { frame })
    }

    fn pack_one(
        &mut self,
        entries: &mut Vec<Entry>,
        contents: &[u8],
        is_solid: bool,
    ) -> Result<Frame> {
        let mut payload = self.spare_payloads.try_recv().unwrap_or_default();
        payload.clear();
        // Reserve room for a typical payload at once, instead of growing by doubling.
        payload.spare(contents.len() / 2);
        let inputs: Vec<&[u8]> =
            with_contents(&*entries, contents).map(|(_, input)| input).collect();
        let put_checksum = |input: &[u8], payload: &mut Buffer| {
            if !input.is_empty() {
                payload.extend(&checksum(input).to_le_bytes());
            }
        };
        if is_solid {
            self.coder.pack_solid(contents, &file_starts(&inputs), &mut payload);
            put_checksum(contents, &mut payload);
        } else {
            let mut start = 0;
            self.coder.pack_each(&inputs, &mut payload, &mut |index, payload| {
                entries[index].extent.location.stream_len = (payload.len() - start) as u32;
                put_checksum(inputs[index], payload);
                start = payload.len();
            });
        }
        if self.coder.has_lacked_memory() {
            return Err(Error::out_of_memory());
        }
        let shared_tables = self.coder.shared_tables().into();
        let primer = self.coder.primer();
        if !primer.is_empty() {
            let copy = [primer, &checksum(primer).to_le_bytes()].concat();
            payload.extend(&copy);
            let streams_len = payload.len() - copy.len();
            payload.copy_within(..streams_len, copy.len());
            payload[..copy.len()].copy_from_slice(&copy);
            payload.extend(&copy);
        }
        let header = BundleHeader {
            is_solid,
            shared_tables,
            primer_len: primer.len(),
            ..self.header.clone()
        };
        let unwritten = BundleTable { header, entries: std::mem::take(entries) };
        let table = unwritten.write();
        *entries = unwritten.entries;
        // One member of another format can have more metadata than any table holds.
        Error::check_limit("a table", "bytes", table.len() as u64, MAX_TABLE as u64)?;
        Ok(Frame::seal(FrameKind::BUNDLE, table, payload))
    }
}

/// Decodes the streams of one bundle at a time.
#[derive(Default)]
pub struct StreamDecoder {
    /// The coder for the current bundle, or `None` if the dictionary that it needs is lost.
    coder: Option<Box<dyn Coder>>,
    /// The coder's codec number and dictionary checksum.
    key: (u8, Option<u64>),
}

impl StreamDecoder {
    pub fn start_bundle(
        &mut self,
        header: &BundleHeader,
        dictionary: Option<Arc<Dictionary>>,
    ) -> Result<()> {
        let key = (header.codec, header.dictionary);
        if self.coder.is_none() || self.key != key {
            let codec =
                Codec::from_number(header.codec).ok_or_else(|| Codec::missing(header.codec))?;
            let method = Method { codec, dictionary: dictionary.filter(|_| codec.is_trained()) };
            let is_usable = codec.is_trained() == method.dictionary.is_some();
            (self.coder, self.key) = (is_usable.then(|| method.coder()), key);
        }
        if let Some(coder) = &mut self.coder {
            coder.set_shared_tables(&header.shared_tables)?;
        }
        Ok(())
    }

    /// Takes one copy of the bundle's primer, which is unmasked and may be cut short.
    pub fn set_primer(&mut self, copy: &[u8]) -> Result<()> {
        let (primer, sum) =
            copy.split_last_chunk().ok_or_else(|| Error::truncated("its primer is cut off"))?;
        verify("each copy of its primer", primer, u64::from_le_bytes(*sum))?;
        Ok(self.coder.as_mut().map_or(Ok(()), |coder| coder.set_primer(primer))?)
    }

    /// Decodes and verifies the stream at the start of `stored`, which is unmasked and may be cut
    /// short. Returns true if the contents are in `out`, and false if they are the stream itself.
    pub fn decode(
        &mut self,
        stored: &[u8],
        stream_len: usize,
        len: usize,
        out: &mut Buffer,
    ) -> Result<bool> {
        let mut fields = Fields(stored);
        let (Ok(stream), Ok(sum)) = (fields.take(stream_len), fields.array()) else {
            return Err(Error::truncated("its contents are cut off"));
        };
        out.clear();
        let contents = match &mut self.coder {
            _ if stream_len == len => stream,
            Some(coder) => {
                coder.decode(stream, out.spare(len))?;
                out.advance(len);
                out
            }
            None => return Err(Error::damaged("its dictionary is lost")),
        };
        verify("it", contents, u64::from_le_bytes(sum)).map(|()| stream_len != len)
    }
}
