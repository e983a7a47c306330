//! `compress` and `decompress`, for the formats that hold one file.

use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use super::input::{Input, OpenInput};
use super::output::{OpenOutput, Output};
use crate::error::{Error, Result};
use crate::format::bytes::Bytes;
use crate::format::classic::{self, Encoder, Ties, Trace, huf};
use crate::format::{FileFormat, detect};
use crate::model::name;
use crate::model::report::{Observer, Remedy, Reporter, Severity, Summary};
use crate::tree::FileId;

/// Options for [`compress`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CompressOptions {
    /// The widest code, within [`FileFormat::bits_range`]. `None` is 16.
    pub bits: Option<u8>,
    /// Replace an existing output.
    pub force: bool,
    /// Hears of progress.
    pub observer: Option<Arc<dyn Observer>>,
}

/// Options for [`decompress`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DecompressOptions {
    /// `None` goes by the content, and then by the extension.
    pub format: Option<FileFormat>,
    /// For `huf`. `None` tries both rules, and tells the observer if that leaves a doubt.
    pub ties: Option<Ties>,
    /// Replace an existing output.
    pub force: bool,
    /// Fail rather than produce more bytes than this.
    pub max_output: Option<u64>,
    /// Hears of progress.
    pub observer: Option<Arc<dyn Observer>>,
}

/// Compresses one file or stream. The output is no more readable than the input.
pub fn compress<'a>(
    input: impl Into<Input>,
    output: impl Into<Output<'a>>,
    format: FileFormat,
    options: &CompressOptions,
) -> Result<Summary> {
    format.check_bits(options.bits)?;
    let encoder = |opened: &mut OpenInput| {
        classic::encoder(format, options.bits, || huf::count(&mut opened.bytes.make_file()?))
    };
    compress_with(input.into(), output.into(), encoder, &mut Trace::default(), options)
}

/// Like [`compress`], with any encoder, whose steps go to `trace`.
pub(crate) fn compress_with(
    input: Input,
    output: Output<'_>,
    encoder: impl FnOnce(&mut OpenInput) -> Result<Box<dyn Encoder>>,
    trace: &mut Trace<'_>,
    options: &CompressOptions,
) -> Result<Summary> {
    let reporter = Reporter::new(&options.observer, None);
    input.with(|mut opened| {
        let mut out = open_output(output, &opened, options.force, &reporter)?;
        let mut encoder = encoder(&mut opened)?;
        if let Bytes::File(file) = &opened.bytes {
            reporter.total(file.len);
        }
        let counter = reporter.clone();
        let mut input = opened.bytes.counted(move |len| counter.original(len));
        classic::encode(&mut *encoder, &mut input, &mut |bytes| Ok(out.write_all(bytes)?), trace)?;
        out.commit()
    })?;
    Ok(Summary { files: 1, ..reporter.summary() })
}

/// Decompresses one file or stream. An output that is a file appears only if all goes well.
pub fn decompress<'a>(
    input: impl Into<Input>,
    output: impl Into<Output<'a>>,
    options: &DecompressOptions,
) -> Result<Summary> {
    let (reporter, uncounted) =
        (Reporter::new(&options.observer, options.max_output), Reporter::default());
    input.into().with(|mut opened| {
        let mut out = open_output(output.into(), &opened, options.force, &uncounted)?;
        let format = options
            .format
            .map_or_else(|| detect::file_format(&mut opened.bytes, &opened.name, &reporter), Ok)?;
        let mut ties = options.ties.unwrap_or_default();
        if format == FileFormat::Huf && options.ties.is_none() {
            let (file, doubt);
            file = opened.bytes.make_file()?;
            (ties, doubt) = huf::choose_ties(|| file.clone())?;
            if let Some(doubt) = doubt {
                let remedy = (ties == Ties::Heap).then_some(Remedy::FifoTies);
                reporter.notice_with_remedy(
                    Severity::Note,
                    name::bytes(&opened.name),
                    doubt,
                    remedy,
                );
            }
        }
        let counter = reporter.clone();
        classic::decode(
            format,
            ties,
            &mut opened.bytes.counted(move |len| counter.compressed(len)),
            &mut |bytes| {
                reporter.reserve(bytes.len() as u64)?;
                reporter.original(bytes.len() as u64);
                Ok(out.write_all(bytes)?)
            },
        )?;
        out.commit()
    })?;
    Ok(Summary { files: 1, ..reporter.summary() })
}

/// Opens an output that is no more readable than `input`, and is not that file.
fn open_output<'a>(
    output: Output<'a>,
    input: &OpenInput,
    force: bool,
    reporter: &Reporter,
) -> Result<OpenOutput<'a>> {
    let Some(input) = &input.file else { return output.open(force, None, reporter) };
    let out = output.open(force, Some(input.metadata()?.mode() & 0o777), reporter)?;
    if out.files.contains(&FileId::of(input)?) {
        return Err(Error::usage("the output would replace the input"));
    }
    Ok(out)
}
