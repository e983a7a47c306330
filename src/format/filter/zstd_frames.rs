//! Decodes zstd frames in parallel. Frames are independent, and their ends can be found from their
//! block headers without decoding. This speeds up stook's own files, which have many frames. A
//! frame that does not record its size, as in pzstd's files, is decoded on one thread.

use std::collections::VecDeque;
use std::io::{self, BufRead, Cursor, Read};

use super::lz4::is_skippable;
use super::streams::{Decoder, PeekReader};
use super::zstd_decoder::{MAGIC, ZstdDecoder};
use crate::error::{Error, Result};
use crate::format::bytes::as_damage;
use crate::run::{Consume, Pipeline, Worker};

/// The largest decoded size of a frame that goes to a worker. A larger frame, or one that does not
/// record its size, is streamed on the reading thread, so that memory stays bounded.
const MAX_FRAME: u64 = 16 << 20;
/// Small frames go to a worker together, until they decode to this much.
const JOB_LEN: u64 = 1 << 20;

/// Streams the first frame, since most files have no other, and hands later frames to workers.
pub struct ParallelDecoder {
    /// The decoder for frames that are streamed on this thread. It owns the input, and waits at the
    /// end of a frame while later frames are gathered for the workers.
    direct: ZstdDecoder,
    threads: usize,
    pipeline: Option<Pipeline<FrameDecoder>>,
    /// The workers' output, in order. Any `failure` is returned once all of this has been read.
    decoded: VecDeque<Cursor<Vec<u8>>>,
    failure: Option<Error>,
}

/// Whole frames, and the length that they claim to decode to.
#[derive(Default)]
struct Frames {
    bytes: Vec<u8>,
    len: u64,
}

impl ParallelDecoder {
    pub fn new(direct: ZstdDecoder, threads: usize) -> ParallelDecoder {
        ParallelDecoder { direct, threads, pipeline: None, decoded: VecDeque::new(), failure: None }
    }

    /// Submits the next frames to the workers. When no frame is left, it waits for the workers to
    /// finish, and returns false.
    fn submit_more(&mut self) -> Result<bool> {
        let mut frames = Frames::default();
        let input = &mut self.direct.input;
        let mut is_at_end = false;
        let mut is_unfit = false;
        while !is_at_end && !is_unfit && frames.len.max(frames.bytes.len() as u64) < JOB_LEN {
            let start = frames.bytes.len();
            let next = input.peek()?;
            is_at_end = !next.starts_with(&MAGIC) && !is_skippable(next);
            match (!is_at_end).then(|| take_frame(input, &mut frames.bytes)).transpose()? {
                Some(Some(len)) => frames.len += len,
                Some(None) => {
                    input.put_back(&frames.bytes.split_off(start));
                    is_unfit = true;
                }
                None => {}
            }
        }
        let keep = &mut |bytes| {
            self.decoded.push_back(Cursor::new(bytes));
            Ok(())
        };
        if !frames.bytes.is_empty() {
            let pipeline = match &mut self.pipeline {
                Some(pipeline) => pipeline,
                none => none.insert(Pipeline::new(self.threads, || {
                    ZstdDecoder::new(PeekReader::empty()).map(FrameDecoder)
                })?),
            };
            pipeline.submit(frames, keep)?;
        }
        if let Some(pipeline) = self.pipeline.as_mut().filter(|_| is_at_end || is_unfit) {
            pipeline.drain(keep)?;
        }
        self.direct.has_ended = !is_unfit;
        Ok(!is_at_end)
    }
}

/// Copies one frame from `input` to `out`, and returns the decoded length that the frame records.
/// Returns `None`, with only part of the frame copied, if the frame records no length, or is too
/// large, truncated or malformed.
fn take_frame(input: &mut PeekReader, out: &mut Vec<u8>) -> io::Result<Option<u64>> {
    let start = out.len();
    // Copies `len` bytes to `out`, and returns up to eight of them as a little-endian number.
    let mut take = |len: u64| -> io::Result<Option<u64>> {
        let at = out.len();
        let fits = (at - start) as u64 + len <= 2 * MAX_FRAME;
        let is_whole = fits && input.take(len).read_to_end(out)? as u64 == len;
        Ok(is_whole.then(|| {
            out[at..].iter().take(8).rfold(0, |number, &byte| number << 8 | u64::from(byte))
        }))
    };
    macro_rules! take {
        ($len:expr) => {
            match take($len)? {
                Some(number) => number,
                None => return Ok(None),
            }
        };
    }
    if take!(4) != u64::from(u32::from_le_bytes(MAGIC)) {
        let skipped = take!(4);
        return Ok(take(skipped)?.map(|_| 0));
    }
    // The fields are those of RFC 8878, section 3.1.1.
    let descriptor = take!(1);
    let is_single_segment = descriptor >> 5 & 1;
    take!(1 - is_single_segment + [0, 1, 2, 4][descriptor as usize % 4]);
    let len = match descriptor >> 6 {
        0 if is_single_segment == 0 => return Ok(None),
        1 => take!(2) + 256,
        size => take!(1 << size),
    };
    if len > MAX_FRAME {
        return Ok(None);
    }
    loop {
        let block = take!(3);
        let is_run = block >> 1 & 3 == 1;
        take!(if is_run { 1 } else { block >> 3 });
        if block & 1 == 1 {
            let checksum_len = descriptor & 4;
            return Ok(take(checksum_len)?.map(|_| len));
        }
    }
}

impl Read for ParallelDecoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            while let Some(first) = self.decoded.front_mut() {
                if !first.fill_buf()?.is_empty() {
                    return first.read(buffer);
                }
                self.decoded.pop_front();
            }
            if let Some(failure) = self.failure.take() {
                return Err(failure.into());
            }
            if let len @ 1.. = self.direct.read(buffer)? {
                return Ok(len);
            }
            match (!buffer.is_empty()).then(|| self.submit_more()) {
                None => return Ok(0),
                Some(Ok(false)) if self.decoded.is_empty() => return Ok(0),
                Some(Ok(_)) => {}
                Some(Err(error)) => (self.pipeline, self.failure) = (None, Some(error)),
            }
        }
    }
}

impl Decoder for ParallelDecoder {
    fn into_rest(self: Box<Self>) -> PeekReader {
        self.direct.input
    }
}

struct FrameDecoder(ZstdDecoder);

impl Worker for FrameDecoder {
    type Job = Frames;
    type Output = Vec<u8>;

    fn work(&mut self, frames: Frames, send: &mut Consume<'_, Vec<u8>>) -> Result<()> {
        let mut decoded = Vec::with_capacity(frames.len as usize);
        if self.0.decode_all(&frames.bytes, &mut decoded) {
            return send(decoded);
        }
        // Decoding failed. The bytes before the damage are still wanted, and only the streaming
        // decoder yields those.
        decoded.clear();
        let mut stream = ZstdDecoder::new(PeekReader::new(Box::new(Cursor::new(frames.bytes))))?;
        let mut read = || {
            while !stream.input.peek()?.is_empty() && decoded.len() as u64 <= frames.len {
                stream.has_ended = false;
                (&mut stream)
                    .take(frames.len + 1 - decoded.len() as u64)
                    .read_to_end(&mut decoded)?;
            }
            Ok(())
        };
        let failure = read()
            .map_or_else(as_damage, |()| Error::damaged("a zstd frame is not as long as it says"));
        send(decoded).and(Err(failure))
    }

    fn bytes_held(frames: &Frames) -> usize {
        frames.bytes.len() + frames.len as usize
    }
}
