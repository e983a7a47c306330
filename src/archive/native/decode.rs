//! A worker's part in reading: fetch one frame, check it, and decode its streams.

use std::sync::Arc;

use super::catalog::read_leniently;
use crate::archive::input::SharedFile;
use crate::codec::Buffer;
use crate::codec::trained::Dictionary;
use crate::error::{Error, ErrorKind, Result};
use crate::format::stook::bundle::Unpacker;
use crate::format::stook::frame::{HEAD_LEN, Head};
use crate::format::stook::table::Table;

/// Where the bytes of a whole frame are.
pub enum Stored {
    At(SharedFile, u64),
    Loaded(Vec<u8>),
    /// They went by on a pipe.
    Gone,
}

pub struct Bundle {
    /// Its place in the catalog.
    pub record: usize,
    pub head: Head,
    pub table: Table,
    pub dictionary: Option<Arc<Dictionary>>,
    pub stored: Stored,
}

#[derive(Default)]
pub struct Decoder {
    frame: Buffer,
    unmasked: Buffer,
    unpacker: Unpacker,
}

impl Decoder {
    /// Calls `each` with the verified contents of every `wanted` entry, or with why they are lost.
    /// Returns any damage to the frame as a whole, which need not have cost a member.
    pub fn decode(
        &mut self,
        bundle: &Bundle,
        wanted: impl Fn(usize) -> bool,
        each: impl FnMut(usize, Result<&[u8]>) -> Result<()>,
    ) -> Result<Option<Error>> {
        let Bundle { head, table, dictionary, .. } = bundle;
        let frame: &[u8] = match &bundle.stored {
            Stored::At(file, offset) => {
                self.frame.clear();
                read_leniently(file, *offset, head.frame_len() as usize, &mut self.frame)?;
                &self.frame
            }
            Stored::Loaded(frame) => frame,
            Stored::Gone => {
                let why = "a link needs a member that has gone by on the pipe; read the archive from a file";
                return Err(Error::new(ErrorKind::Unsupported, why));
            }
        };
        let fault = head.check_frame(frame).err();
        let mut payload = frame.get(HEAD_LEN + head.table_len..).unwrap_or_default();
        // A solid stream's length is known only from the payload's.
        if table.is_solid && payload.len() < head.payload_len {
            payload = &[];
        }
        if head.is_masked() {
            self.unmasked.clear();
            self.unmasked.extend(payload);
            head.unmask(&mut self.unmasked);
            payload = &self.unmasked;
        }
        self.unpacker.unpack(table, dictionary.as_ref(), payload, wanted, each)?;
        Ok(fault)
    }
}
