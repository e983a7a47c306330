//! A bundle's payload: one stream for each entry that has contents, or one for all of them.
//!
//! Each stream is followed by the checksum of the bytes that it decodes to. It sits there and not
//! in the table because the index repeats the table, and eight random bytes do not compress.

use std::sync::Arc;

use super::frame::{Frame, Kind};
use super::table::{Entry, Table, with_contents};
use super::{MAX_TABLE, checksum};
use crate::codec::bytes::Fields;
use crate::codec::trained::Dictionary;
use crate::codec::{Buffer, Codec, Coder, Method, store};
use crate::error::{Error, ErrorKind, Result};

const CHECKSUM_LEN: usize = 8;

/// What all the bundles of one run have in common.
#[derive(Clone)]
pub struct Style {
    pub method: Method,
    /// The payload checksum of the frame that holds the method's dictionary.
    pub dictionary: Option<u64>,
    pub is_solid: bool,
    pub is_deduplicated: bool,
}

/// Makes bundles. One thread keeps one.
pub struct Packer {
    style: Style,
    coder: Box<dyn Coder>,
}

impl Packer {
    pub fn new(style: Style) -> Packer {
        Packer { coder: style.method.coder(), style }
    }

    /// Compresses `entries`, whose contents lie end to end in `contents`. The result is one frame,
    /// unless their metadata overflows a table. `spare` gives a buffer for each payload.
    pub fn pack(
        &mut self,
        mut entries: Vec<Entry>,
        mut contents: &[u8],
        spare: impl Fn() -> Buffer,
    ) -> Vec<Frame> {
        let mut frames = Vec::new();
        while !entries.is_empty() {
            let mut weight = 0;
            let overflows = |entry: &Entry| {
                weight += entry.weight();
                weight > MAX_TABLE - 1024
            };
            let count = entries.iter().position(overflows).unwrap_or(entries.len());
            let later = entries.split_off(count.max(1));
            let (these, rest) = contents.split_at(entries.iter().map(Entry::content_len).sum());
            frames.push(self.pack_one(entries, these, spare()));
            (entries, contents) = (later, rest);
        }
        frames
    }

    fn pack_one(&mut self, mut entries: Vec<Entry>, contents: &[u8], mut payload: Buffer) -> Frame {
        let Style { method, dictionary, is_solid, is_deduplicated } = &self.style;
        let inputs: Vec<&[u8]> = match is_solid {
            true => vec![contents],
            false => with_contents(&entries, contents).map(|(_, input)| input).collect(),
        };

        payload.clear();
        // Room for the usual case at once, instead of by doubling.
        payload.spare(contents.len() / 2);
        let mut start = 0;
        self.coder.encode_each(&inputs, &mut payload, &mut |index, payload| {
            let input = inputs[index];
            store::if_no_smaller(input, payload, start);
            if !is_solid {
                entries[index].stream_len = payload.len() - start;
            }
            if !input.is_empty() {
                payload.extend(&checksum(input).to_le_bytes());
            }
            start = payload.len();
        });
        let table = Table {
            codec: method.codec.number(),
            parameter: method.codec.chosen_parameter(),
            shared_tables: self.coder.shared_tables().into(),
            dictionary: *dictionary,
            is_solid: *is_solid,
            is_deduplicated: *is_deduplicated,
            entries,
        };
        Frame::seal(Kind::BUNDLE, table.write(), payload)
    }
}

/// Decodes bundles. One thread keeps one.
#[derive(Default)]
pub struct Unpacker {
    /// There is none if its dictionary is lost.
    coder: Option<Box<dyn Coder>>,
    /// The coder's codec number and dictionary checksum.
    key: (u8, Option<u64>),
    decoded: Buffer,
}

impl Unpacker {
    /// Calls `each` with the verified contents of every `wanted` entry, or with why they are lost.
    ///
    /// `payload` is unmasked. It need not have passed its checksum, and may be cut short.
    pub fn unpack(
        &mut self,
        table: &Table,
        dictionary: Option<&Arc<Dictionary>>,
        payload: &[u8],
        wanted: impl Fn(usize) -> bool,
        mut each: impl FnMut(usize, Result<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        self.choose_coder(table, dictionary)?;
        if let Some(coder) = &mut self.coder {
            coder.set_shared_tables(&table.shared_tables)?;
        }
        let entries = table.entries.iter().enumerate();
        let mut at = 0;
        if table.is_solid {
            let len = table.entries.iter().map(Entry::content_len).sum();
            let all = self.decode(payload, payload.len().saturating_sub(CHECKSUM_LEN), len);
            for (index, entry) in entries {
                let range = at..at + entry.content_len();
                at = range.end;
                match &all {
                    _ if !wanted(index) => {}
                    _ if range.is_empty() => each(index, Ok(&[]))?,
                    Ok(all) => each(index, Ok(&all[range]))?,
                    Err(error) => each(index, Err(Error::new(error.kind(), error)))?,
                }
            }
            return Ok(());
        }
        for (index, entry) in entries {
            let (rest, len) = (payload.get(at..).unwrap_or_default(), entry.content_len());
            at += if len > 0 { entry.stream_len + CHECKSUM_LEN } else { 0 };
            if wanted(index) {
                each(index, self.decode(rest, entry.stream_len, len))?;
            }
        }
        Ok(())
    }

    fn choose_coder(&mut self, table: &Table, dictionary: Option<&Arc<Dictionary>>) -> Result<()> {
        let key = (table.codec, table.dictionary);
        if self.coder.is_some() && self.key == key {
            return Ok(());
        }
        let Some(codec) = Codec::from_number(table.codec) else {
            let why = format_args!(
                "codec {} needs a newer stook, or one built with the C codecs",
                table.codec
            );
            return Err(Error::new(ErrorKind::Unsupported, why));
        };
        let method =
            Method { codec, dictionary: dictionary.filter(|_| codec.is_trained()).cloned() };
        let is_usable = codec.is_trained() == method.dictionary.is_some();
        (self.coder, self.key) = (is_usable.then(|| method.coder()), key);
        Ok(())
    }

    /// Decodes and verifies the stream at the start of `payload`.
    fn decode<'a>(
        &'a mut self,
        payload: &'a [u8],
        stream_len: usize,
        len: usize,
    ) -> Result<&'a [u8]> {
        if len == 0 {
            return Ok(&[]);
        }
        let mut fields = Fields(payload);
        let (Ok(stream), Ok(sum)) = (fields.take(stream_len), fields.array()) else {
            return Err(Error::truncated("its contents are cut off"));
        };
        let contents = match &mut self.coder {
            _ if stream_len == len => stream,
            Some(coder) => {
                let out = self.decoded.spare(len);
                coder.decode(stream, out)?;
                out
            }
            None => return Err(Error::damaged("its dictionary is lost")),
        };
        if checksum(contents) != u64::from_le_bytes(sum) {
            return Err(Error::damaged("its contents fail their checksum"));
        }
        Ok(contents)
    }
}
