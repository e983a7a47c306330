//! Reads the frames of an archive as they arrive, and checks each index against them.

use std::sync::Arc;

use crate::codec::{Buffer, BufferPool};
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::{Stream, fill};
use crate::format::stook::frame::{FrameKind, HEAD_LEN, Head, MARKER};
use crate::format::stook::limits::{SIGNATURE, check_signature, wrong_signature};
use crate::format::stook::record::FrameRecord;
use crate::format::stook::segment::{Footer, IndexCheck};

pub enum PipeEvent {
    /// A frame of a segment's body, and all its bytes.
    Frame(FrameRecord, Arc<Buffer>),
    Footer(Footer),
}

pub struct Pipe {
    input: Stream,
    pool: BufferPool,
    index_check: IndexCheck,
    /// How many bytes of the archive have been read.
    pub len: u64,
    /// The last frame was a footer with which an archive may end.
    may_end: bool,
}

impl Pipe {
    pub fn open(mut input: Stream) -> Result<Pipe> {
        let mut signature = [0; SIGNATURE.len()];
        let len = fill(&mut input, &mut signature)?;
        if let Err(error) = check_signature(&signature[..len]) {
            let mut next = [0; MARKER.len()];
            fill(&mut input, &mut next)?;
            let is_ours = error.kind() == ErrorKind::UnknownFormat && next == MARKER;
            return Err(if is_ours { wrong_signature() } else { error });
        }
        let pool = BufferPool::default();
        let index_check = IndexCheck::default();
        Ok(Pipe { input, pool, index_check, len: len as u64, may_end: false })
    }

    /// The next body frame or footer, or `None` at the end of a complete archive. Index frames are
    /// checked and not returned.
    pub fn next(&mut self) -> Result<Option<PipeEvent>> {
        loop {
            let mut frame = self.pool.take();
            let Some(head) = self.read_frame(&mut frame)? else { return Ok(None) };
            let (table, payload) = frame[HEAD_LEN..].split_at_mut(head.table_len);
            head.check_table(table)?;
            if ![FrameKind::INDEX, FrameKind::FOOTER].contains(&head.kind) {
                self.index_check.body_frame(&head, table);
                let record = FrameRecord { offset: None, head, table: table.into() };
                return Ok(Some(PipeEvent::Frame(record, self.pool.lend(frame))));
            }
            head.check_payload(payload)?;
            head.unmask(payload);
            if head.kind == FrameKind::FOOTER {
                let footer = Footer::parse(&head, payload)?;
                std::mem::take(&mut self.index_check).check(&footer)?;
                self.may_end = !footer.continues;
                return Ok(Some(PipeEvent::Footer(footer)));
            }
            self.index_check.index_frame(&head, payload);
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
