//! Reads the frames of an archive as they arrive, and checks each index against them.

use std::sync::Arc;

use super::catalog::Record;
use super::frame::{HEAD_LEN, Head, Kind};
use super::limits::{SIGNATURE, check_signature};
use super::segment::{Audit, Footer};
use crate::codec::{Buffer, BufferPool};
use crate::error::{Error, Result};
use crate::format::bytes::{Stream, fill};

pub enum Arrival {
    /// A frame of a segment's body, and all its bytes.
    Frame(Record, Arc<Buffer>),
    Footer(Footer),
}

pub struct Pipe {
    input: Stream,
    pool: BufferPool,
    audit: Audit,
    /// How many bytes have come.
    pub len: u64,
    /// The last frame was a footer with which an archive may end.
    may_end: bool,
}

impl Pipe {
    pub fn open(mut input: Stream) -> Result<Pipe> {
        let mut signature = [0; SIGNATURE.len()];
        let len = fill(&mut input, &mut signature)?;
        check_signature(&signature[..len])?;
        let (pool, audit) = Default::default();
        Ok(Pipe { input, pool, audit, len: len as u64, may_end: false })
    }

    /// There is none at the end of a whole archive.
    pub fn next(&mut self) -> Result<Option<Arrival>> {
        loop {
            let mut frame = self.pool.take();
            let Some(head) = self.read_frame(&mut frame)? else { return Ok(None) };
            let (table, payload) = frame[HEAD_LEN..].split_at_mut(head.table_len);
            head.check_table(table)?;
            if ![Kind::INDEX, Kind::FOOTER].contains(&head.kind) {
                self.audit.body_frame(&head, table);
                let record = Record { offset: None, head, table: table.into() };
                return Ok(Some(Arrival::Frame(record, self.pool.lend(frame))));
            }
            head.check_payload(payload)?;
            head.unmask(payload);
            if head.kind == Kind::FOOTER {
                let footer = Footer::parse(&head, payload)?;
                std::mem::take(&mut self.audit).check(&footer)?;
                self.may_end = !footer.continues;
                return Ok(Some(Arrival::Footer(footer)));
            }
            self.audit.index_frame(&head, payload);
        }
    }

    fn read_frame(&mut self, frame: &mut Buffer) -> Result<Option<Head>> {
        let cut_short = || Error::truncated("the footer is missing");
        let mut bytes = [0; HEAD_LEN];
        let head = match (fill(&mut self.input, &mut bytes)?, std::mem::take(&mut self.may_end)) {
            (0, true) => return Ok(None),
            (HEAD_LEN, _) => Head::parse(&bytes)?,
            _ => return Err(cut_short()),
        };
        frame.extend(&bytes);
        let rest = head.table_len + head.payload_len;
        if frame.read_from(&mut self.input, rest)? < rest {
            return Err(cut_short());
        }
        self.len += head.frame_len();
        Ok(Some(head))
    }
}
