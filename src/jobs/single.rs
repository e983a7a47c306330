//! `compress` and `decompress`, for the formats that hold one file.

use std::io::{Read, Write};
use std::sync::Arc;

use crate::archive::read::{Input, Intent, OpenInput};
use crate::archive::write::{OpenOutput, Output, check_level};
use crate::codec::{Buffer, BufferPool};
use crate::error::{Error, Result};
use crate::format::bytes::{Bytes, Stream};
use crate::format::classic::{self, Encoder, Ties, Trace, huf};
use crate::format::filter::{CompressedBlock, Compressor, Filter};
use crate::format::{FileFormat, detect, encryption, single, volumes};
use crate::model::{Time, name};
use crate::run::{Consume, Observer, Pipeline, Reporter, Severity, Summary, Worker, thread_count};
use crate::run::{WriteProgress, threads_within_memory};
use crate::sys::OpenFile;

/// Options for [`compress`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CompressOptions {
    /// For a classic format, the maximum code width in bits, within [`FileFormat::bits_range`].
    /// `None` means 16.
    pub bits: Option<u8>,
    /// The compression level. For a classic format, it is another way to give `bits`. `None` means
    /// the format's default.
    pub level: Option<i32>,
    /// The number of worker threads. 0 means one for each core, or fewer if memory is short.
    pub threads: usize,
    /// Replace an existing output.
    pub force: bool,
    /// Receives progress.
    pub observer: Option<Arc<dyn Observer>>,
}

/// Options for [`decompress`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DecompressOptions {
    /// The input's format. `None` detects it from the contents, or else from the extension.
    pub format: Option<FileFormat>,
    /// For `huf`: the rule by which the encoder broke ties when it built its Huffman tree. `None`
    /// tries both rules, and tells the observer if the result is ambiguous.
    pub ties: Option<Ties>,
    /// Replace an existing output.
    pub force: bool,
    /// Fail rather than produce more bytes than this.
    pub max_output: Option<u64>,
    /// The number of worker threads. 0 means one for each core.
    pub threads: usize,
    /// Receives progress.
    pub observer: Option<Arc<dyn Observer>>,
}

/// Compresses one file or stream. If both are files, the output gets the input's modification time,
/// and no permission that the input lacks.
pub fn compress<'a>(
    input: impl Into<Input>,
    output: impl Into<Output<'a>>,
    format: FileFormat,
    options: &CompressOptions,
) -> Result<Summary> {
    let input = input.into();
    let output = output.into();
    format.check_bits(options.bits)?;
    if let Some(filter) = format.filter() {
        let level = check_level(format.name(), &filter.levels, options.level)?.unwrap_or(0);
        return write(input, output, options, |bytes, reporter, out| {
            let threads = threads_within_memory(options.threads, || (filter.memory)(level) << 20);
            compress_in_blocks(filter, level, threads, &mut bytes.into_stream(), reporter, out)
        });
    }
    let levels =
        format.bits_range().map(|bits| ((*bits.start()).into()..=(*bits.end()).into(), 16));
    let bits = match (options.bits, options.level) {
        (Some(_), Some(_)) => {
            return Err(Error::usage("the level and the bits are one thing; give one"));
        }
        (None, level) => check_level(format.name(), &levels, level)?.map(|bits| bits as u8),
        (bits, None) => bits,
    };
    let encoder =
        |bytes: &mut Bytes| classic::encoder(format, bits, || huf::count(&mut bytes.make_file()?));
    compress_with(input, output, encoder, &mut Trace::default(), options)
}

/// Like [`compress`], with any classic encoder, whose steps go to `trace`.
pub(crate) fn compress_with(
    input: Input,
    output: Output<'_>,
    encoder: impl FnOnce(&mut Bytes) -> Result<Box<dyn Encoder>>,
    trace: &mut Trace<'_>,
    options: &CompressOptions,
) -> Result<Summary> {
    write(input, output, options, |mut bytes, reporter, out| {
        let mut encoder = encoder(&mut bytes)?;
        let emit = &mut |bytes: &[u8]| Ok(out.write_all(bytes)?);
        classic::encode(&mut *encoder, &mut counted(bytes, reporter), emit, trace).map(drop)
    })
}

/// Opens the input and the output, runs `encode` on them, and commits the output.
fn write(
    input: Input,
    output: Output<'_>,
    options: &CompressOptions,
    encode: impl FnOnce(Bytes, &Reporter, &mut dyn Write) -> Result<()>,
) -> Result<Summary> {
    if encryption::has_extension(output.name()) {
        let why = "a name that ends in .age is never written unencrypted, and stook encrypts only archives";
        return Err(Error::usage(why).in_file(output.name()));
    }
    let reporter = Reporter::new(&options.observer, None);
    input.with(|opened| {
        let mut out = open_output(output, &opened, options.force, &reporter)?;
        if let Bytes::File(file) = &opened.bytes {
            reporter.total(file.len);
        }
        let modified = opened.config(Reporter::default(), 1).file_meta.modified;
        encode(opened.bytes, &reporter, &mut out)?;
        commit(out, modified, &reporter)
    })?;
    Ok(Summary { files: 1, ..reporter.summary() })
}

fn counted(bytes: Bytes, reporter: &Reporter) -> Stream {
    let reporter = reporter.clone();
    bytes.counted(move |len| reporter.single_file_bytes(len))
}

impl Worker for Box<dyn Compressor> {
    type Job = Arc<Buffer>;
    /// A block, and the length of its input.
    type Output = (CompressedBlock, u64);

    fn work(&mut self, input: Arc<Buffer>, send: &mut Consume<'_, Self::Output>) -> Result<()> {
        send((self.compress(&input)?, input.len() as u64))
    }
}

fn compress_in_blocks(
    filter: &Filter,
    level: u32,
    threads: usize,
    input: &mut dyn Read,
    reporter: &Reporter,
    out: &mut dyn Write,
) -> Result<()> {
    let mut pipeline = Pipeline::new(threads, || filter.compressor(level))?;
    let mut joiner = filter.joiner(level, thread_count(threads))?;
    let mut pool = BufferPool::default();
    let mut progress = WriteProgress::new(reporter);
    let join = &mut |(block, len)| {
        joiner.join(block, out).map(|()| progress.advance(len, joiner.backlog()))
    };
    // Even an empty input makes a block, since some formats need one.
    loop {
        let mut block = pool.take();
        let len = block.read_from(input, filter.block_len)?;
        reporter.single_file_bytes_queued(len as u64);
        pipeline.submit(pool.lend(block), join)?;
        if len < filter.block_len {
            pipeline.drain(join)?;
            return joiner.finish(out).map(|()| progress.finish());
        }
    }
}

/// Decompresses one file or stream. An output that is a file appears only if all goes well.
pub fn decompress<'a>(
    input: impl Into<Input>,
    output: impl Into<Output<'a>>,
    options: &DecompressOptions,
) -> Result<Summary> {
    let reporter = Reporter::new(&options.observer, options.max_output);
    let uncounted = Reporter::default();
    input.into().with(|opened| {
        let mut opened = opened.join_volumes(Intent::Read, &reporter)?;
        let mut out = open_output(output.into(), &opened, options.force, &uncounted)?;
        out.refuse_volumes_of(&opened.name)?;
        let path = volumes::whole_name(&opened.name);
        let format = options
            .format
            .map_or_else(|| detect::file_format(&mut opened.bytes, &path, &reporter), Ok)?;
        let config = opened.config(reporter.clone(), options.threads);
        single::decode(format, opened.bytes, options.ties, &config, &mut |bytes| {
            reporter.reserve(bytes.len() as u64)?;
            reporter.single_file_bytes(bytes.len() as u64);
            Ok(out.write_all(bytes)?)
        })?;
        commit(out, config.file_meta.modified, &reporter)
    })?;
    Ok(Summary { files: 1, ..reporter.summary() })
}

/// Commits the output, after giving it the input's modification time if both are files.
fn commit(out: OpenOutput<'_>, modified: Option<Time>, reporter: &Reporter) -> Result<()> {
    if let Some(Err(error)) = modified.map(|time| out.set_modified(time)) {
        let message = format_args!("its time could not be set: {}", error.cause());
        reporter.notice(Severity::Note, name::bytes(out.name()), message);
    }
    out.commit()
}

/// Opens the output, with no permission that `input` lacks. Fails if the two are the same file.
fn open_output<'a>(
    output: Output<'a>,
    input: &OpenInput,
    force: bool,
    reporter: &Reporter,
) -> Result<OpenOutput<'a>> {
    let status = input.file.as_ref().map(|file| file.status()).transpose()?;
    let out = output.open(force, status.map(|status| status.mode & 0o777), reporter)?;
    out.refuse_own_input(input.file.as_deref()).map(|()| out)
}
