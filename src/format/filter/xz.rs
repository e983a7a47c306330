//! xz, and its forerunner lzma, both through liblzma. For xz, liblzma runs threads of its own.

use std::io::{self, BufRead, Read, Write};

use liblzma::stream::{self, Action, Check, Filters, LzmaOptions, MtStreamBuilder, Status, Stream};

use super::coder::{CompressedBlock, FilterCoder, Joiner, Unchanged};
use super::streams::{Decoder, PeekReader};
use crate::error::{Error, ErrorKind, Result};
use crate::format::MAX_DECODER_MEMORY;
use crate::format::bytes::CHUNK;
use crate::run::startable_threads;

/// Fewer threads are used if more would need over this many bytes in all.
const MAX_THREAD_MEMORY: u64 = 1 << 30;

pub static CODER: FilterCoder = FilterCoder {
    decoder: |input, threads| {
        let mut builder = MtStreamBuilder::new();
        let threads = if threads > 1 { startable_threads(threads) } else { 1 };
        builder.threads(threads.max(1) as u32).memlimit_stop(MAX_DECODER_MEMORY);
        // With a limit of one byte for threading, liblzma starts no threads.
        let thread_memory = if threads > 1 { MAX_THREAD_MEMORY } else { 1 };
        let stream = builder.memlimit_threading(thread_memory).decoder().map_err(convert)?;
        Ok(Box::new(XzDecoder { stream, input, has_ended: false }))
    },
    compressor: |_| Ok(Box::new(Unchanged)),
    // xz's block size depends only on the level, so the number of threads does not change the
    // output.
    joiner: |level, threads| {
        let mut builder = MtStreamBuilder::new();
        let per_thread = builder.preset(level).check(Check::Crc64).memusage();
        let threads = (2 * MAX_THREAD_MEMORY / per_thread).clamp(1, threads as u64);
        let threads = startable_threads(threads as usize) as u64;
        if threads == 0 {
            return Err(Error::new(ErrorKind::Io, "cannot start a thread, which writing xz needs"));
        }
        let encoder = builder.threads(threads as u32).encoder().map_err(convert)?;
        // Each thread takes a whole block at once, and liblzma does not report its progress. So the
        // backlog is taken to be one block for each thread.
        let block_len =
            Filters::new().lzma2(&LzmaOptions::new_preset(level).map_err(convert)?).mt_block_size();
        Ok(Box::new(XzJoiner::new(encoder, threads * block_len)))
    },
};

pub static LZMA_CODER: FilterCoder = FilterCoder {
    decoder: |input, _| {
        let stream = Stream::new_lzma_decoder(MAX_DECODER_MEMORY).map_err(convert)?;
        Ok(Box::new(XzDecoder { stream, input, has_ended: false }))
    },
    compressor: |_| Ok(Box::new(Unchanged)),
    joiner: |level, _| {
        let encoder =
            LzmaOptions::new_preset(level).and_then(|options| Stream::new_lzma_encoder(&options));
        Ok(Box::new(XzJoiner::new(encoder.map_err(convert)?, 0)))
    },
};

fn convert(error: stream::Error) -> Error {
    match error {
        stream::Error::Mem => {
            Error::out_of_memory().with_remark("or a thread could not be started")
        }
        stream::Error::MemLimit => crate::format::needs_too_much_memory(),
        stream::Error::Options | stream::Error::UnsupportedCheck => {
            Error::new(ErrorKind::Unsupported, "it uses a feature of xz that this stook lacks")
        }
        _ => Error::damaged("its compressed data fails a check"),
    }
}

struct XzDecoder {
    stream: Stream,
    input: PeekReader,
    has_ended: bool,
}

impl Read for XzDecoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended && !buffer.is_empty() {
            let input = self.input.fill_buf()?;
            let stream = &mut self.stream;
            let read = stream.total_in();
            let written = stream.total_out();
            // With `Finish`, liblzma waits for its threads to deliver their output.
            let action = if input.is_empty() { Action::Finish } else { Action::Run };
            let status = stream.process(input, buffer, action).map_err(convert)?;
            self.input.consume((stream.total_in() - read) as usize);
            self.has_ended = status == Status::StreamEnd;
            match stream.total_out() - written {
                // liblzma gives this status when it can make no progress.
                0 if status == Status::MemNeeded => return Err(io::ErrorKind::UnexpectedEof.into()),
                0 => {}
                len => return Ok(len as usize),
            }
        }
        Ok(0)
    }
}

impl Decoder for XzDecoder {
    fn into_rest(self: Box<Self>) -> PeekReader {
        self.input
    }
}

struct XzJoiner {
    encoder: Stream,
    output: Vec<u8>,
    backlog: u64,
}

impl XzJoiner {
    fn new(encoder: Stream, backlog: u64) -> XzJoiner {
        XzJoiner { encoder, output: Vec::with_capacity(CHUNK), backlog }
    }

    fn step(&mut self, input: &[u8], action: Action, out: &mut dyn Write) -> Result<Status> {
        self.output.clear();
        let status = self.encoder.process_vec(input, &mut self.output, action).map_err(convert)?;
        Ok(out.write_all(&self.output).map(|()| status)?)
    }
}

impl Joiner for XzJoiner {
    fn join(&mut self, block: CompressedBlock, out: &mut dyn Write) -> Result<()> {
        let start = self.encoder.total_in();
        while let rest @ [_, ..] = &block.bytes[(self.encoder.total_in() - start) as usize..] {
            self.step(rest, Action::Run, out)?;
        }
        Ok(())
    }

    fn backlog(&self) -> u64 {
        self.backlog
    }

    fn finish(&mut self, out: &mut dyn Write) -> Result<()> {
        while self.step(&[], Action::Finish, out)? != Status::StreamEnd {}
        Ok(())
    }
}
