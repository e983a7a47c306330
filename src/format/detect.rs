//! Works out what an input is: by content, then by extension, and never by guessing.

use std::hash::Hasher;
use std::path::Path;

use twox_hash::XxHash3_64;

use super::bytes::{Bytes, SharedFile};
use super::classic::lab::{self, Dialect, Lab, Receiver};
use super::classic::{Encoder, Trace, lzwzip};
use super::container::Container;
use super::{ArchiveFormat, FileFormat, ReadConfig, Recovery};
use crate::codec::Buffer;
use crate::error::{Candidate, Cause, Error, ErrorKind, Result};
use crate::model::name;
use crate::model::report::Reporter;

fn unknown(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::UnknownFormat, message)
}

fn format_needed(finding: &'static str, candidates: &[Candidate]) -> Error {
    Cause::FormatNeeded { finding, candidates: candidates.into() }.into()
}

pub fn archive_by_content(start: &[u8]) -> Option<ArchiveFormat> {
    let container = Container::by_content(start);
    ArchiveFormat::all().find(|format| match format.filter() {
        None => container == Some(format.container()),
        Some(filter) => container.is_none() && (filter.has_magic)(start),
    })
}

fn is_dot_lzw(path: &Path) -> bool {
    FileFormat::from_path(path) == Some(FileFormat::Lzwzip)
}

/// The format of an archive. One that is being salvaged and shows no format is taken for ours.
pub fn archive_format(bytes: &mut Bytes, config: &ReadConfig) -> Result<ArchiveFormat> {
    let (path, start) = (name::path(&config.name), bytes.peek()?);
    let single = |format: FileFormat| Cause::NotAnArchive { format: format.name() }.into();
    if let Some(format) = archive_by_content(&start) {
        return Ok(format);
    }
    let unread = [(&b"\xFD7zXZ\0"[..], "xz"), (b"BZh91AY&SY", "bzip2")];
    if let Some((_, program)) = unread.iter().find(|(magic, _)| start.starts_with(magic)) {
        let why =
            format_args!("stook does not read {program}; pipe a tar in through '{program} -dc'");
        return Err(Error::new(ErrorKind::Unsupported, why));
    }
    if config.fresh_dictionary {
        return Ok(ArchiveFormat::LabLzw);
    }
    match ArchiveFormat::from_path(path) {
        _ if is_dot_lzw(path) => match check_dot_lzw(bytes, &start, &config.reporter)? {
            Some(Candidate::LabLzw) => Ok(ArchiveFormat::LabLzw),
            Some(Candidate::LabRle) => Ok(ArchiveFormat::LabRle),
            Some(fresh @ Candidate::FreshLabLzw) => {
                Err(format_needed("lab-lzw with a dictionary for each member", &[fresh]))
            }
            Some(_) => Err(single(FileFormat::Lzwzip)),
            None => Err(unknown("it fits none of lab-lzw, lab-rle and lzwzip")),
        },
        Some(format) => Ok(format),
        None if config.recovery == Recovery::Salvage => Ok(ArchiveFormat::Stook),
        // An empty tar is all zeros.
        None if start.len() >= 1024 && start.iter().all(|&byte| byte == 0) => {
            Ok(ArchiveFormat::Tar)
        }
        None => match FileFormat::from_magic(&start).or(FileFormat::from_path(path)) {
            Some(format) => Err(single(format)),
            None => Err(Cause::UnknownArchive.into()),
        },
    }
}

/// The format of a single compressed file.
pub fn file_format(bytes: &mut Bytes, path: &Path, reporter: &Reporter) -> Result<FileFormat> {
    let start = bytes.peek()?;
    let archive = |format: ArchiveFormat| Cause::NotASingleFile { format: format.name() }.into();
    // The lab's header is a name, which could look like any magic number.
    if is_dot_lzw(path) && lab::has_header(&start) {
        match check_dot_lzw(bytes, &start, reporter) {
            Ok(Some(Candidate::LabRle)) => return Err(archive(ArchiveFormat::LabRle)),
            Ok(Some(Candidate::LabLzw | Candidate::FreshLabLzw)) => {
                return Err(archive(ArchiveFormat::LabLzw));
            }
            Err(error) if !error.is_damage() => return Err(error),
            _ => {}
        }
    }
    if let Some(format) = FileFormat::from_magic(&start) {
        return Ok(format);
    }
    let could_be_z78 = matches!(start[..], [0..=4, 0, 0, 0, ..]);
    let could_be_lzwzip = || match lzwzip::decode(&mut &start[..], &mut |_| Ok(())) {
        Ok(()) => true,
        Err(error) => error.kind() == ErrorKind::Truncated && start.len() >= 1024,
    };
    match (archive_by_content(&start), FileFormat::from_path(path)) {
        (Some(ArchiveFormat::TarGz | ArchiveFormat::TarZst), None) => {
            Err(unknown("gzip and zstd are read only around a tar"))
        }
        (Some(format), None) | (Some(format @ ArchiveFormat::Stook), _) => Err(archive(format)),
        (_, Some(format)) => Ok(format),
        _ if could_be_z78 && could_be_lzwzip() => {
            Err(format_needed("it could be z78 or lzwzip", &[Candidate::Z78, Candidate::Lzwzip]))
        }
        _ if could_be_z78 => Ok(FileFormat::Z78),
        _ => Err(format_needed(
            "it has no header that stook knows, but lzwzip has none",
            &[Candidate::Lzwzip],
        )),
    }
}

/// Three formats share `.lzw`, and none says which it is. This decodes the file as each.
fn check_dot_lzw(
    bytes: &mut Bytes,
    start: &[u8],
    reporter: &Reporter,
) -> Result<Option<Candidate>> {
    let file = bytes.make_file()?;
    let (mut fits, mut first_failure) = (Vec::new(), None);
    if lab::has_header(start) {
        let as_runs = keep_damage(try_lab(&file, Dialect::Rle, false, reporter))?;
        // Runs are mostly valid LZW codes too, but not the ones that an LZW encoder would choose.
        let as_lzw = keep_damage(try_lab(&file, Dialect::Lzw, as_runs.is_ok(), reporter))?;
        let is_lzw = as_lzw.as_ref().is_ok_and(|trial| !trial.has_shorter_encoding);
        if as_runs.is_err() && as_lzw.as_ref().ok().is_none_or(|trial| trial.has_second_end) {
            let as_fresh = keep_damage(try_lab(&file, Dialect::FreshLzw, false, reporter))?;
            let differs =
                |fresh: &Trial| as_lzw.as_ref().ok().is_none_or(|lzw| lzw.digest != fresh.digest);
            fits.extend(
                as_fresh
                    .is_ok_and(|fresh| fresh.has_second_end && differs(&fresh))
                    .then_some(Candidate::FreshLabLzw),
            );
        }
        fits.extend(is_lzw.then_some(Candidate::LabLzw));
        fits.extend(as_runs.is_ok().then_some(Candidate::LabRle));
        first_failure = as_lzw.err();
    }
    let budget = reporter.quiet();
    let as_lzwzip = keep_damage(lzwzip::decode(&mut file.clone(), &mut |bytes| {
        budget.reserve(bytes.len() as u64)
    }))?;
    fits.extend(as_lzwzip.is_ok().then_some(Candidate::Lzwzip));

    match (&fits[..], first_failure) {
        ([], Some(failure)) => {
            Err(failure.with_remark("that is as lab-lzw, and it fits neither lab-rle nor lzwzip"))
        }
        ([] | [_], _) => Ok(fits.pop()),
        _ => Err(format_needed("it fits more than one format", &fits)),
    }
}

/// Separates a format that does not fit from a failure that ends the search.
fn keep_damage<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error) if !error.is_damage() => Err(error),
        result => Ok(result),
    }
}

struct Trial {
    digest: u64,
    has_second_end: bool,
    has_shorter_encoding: bool,
}

fn try_lab(
    file: &SharedFile,
    dialect: Dialect,
    encodes_again: bool,
    reporter: &Reporter,
) -> Result<Trial> {
    let again = encodes_again.then(|| Lab::new(dialect));
    let mut probe = Probe {
        hasher: <_>::default(),
        again,
        out: Buffer::default(),
        len: 0,
        budget: reporter.quiet(),
    };
    let has_second_end = lab::read(&mut file.clone(), dialect, &mut probe)?;
    // Allow for the flush, and for up to four bytes that reading takes off each stored name.
    let has_shorter_encoding = encodes_again && probe.len + 4 < file.len;
    Ok(Trial { digest: probe.hasher.finish(), has_second_end, has_shorter_encoding })
}

/// Hashes what a lab archive decodes to, and may measure how long that encodes.
struct Probe {
    hasher: XxHash3_64,
    again: Option<Lab>,
    out: Buffer,
    len: u64,
    budget: Reporter,
}

impl Receiver for Probe {
    fn begin(&mut self, name: Vec<u8>) -> Result<()> {
        self.len += name.len() as u64 + 5;
        Ok(())
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.hasher.write(bytes);
        if let Some(lab) = &mut self.again {
            lab.feed(bytes, &mut self.out, &mut Trace::default())?;
        }
        self.len += self.out.len() as u64;
        self.out.clear();
        self.budget.reserve(bytes.len() as u64)
    }

    fn end(&mut self) -> Result<()> {
        if let Some(lab) = &mut self.again {
            lab.end_member(&mut self.out, &mut Trace::default());
        }
        self.data(&[])
    }
}
