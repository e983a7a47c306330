//! Works out what an input is: by content, then by extension, and never by guessing.

use std::hash::Hasher;
use std::path::Path;

use twox_hash::XxHash3_64;

use super::bytes::{Bytes, SharedFile, is_unreadable};
use super::classic::lab::{self, Dialect, Lab, Receiver};
use super::classic::{Encoder, Trace, lzwzip};
use super::container::Container;
use super::filter::{Filter, after_skippable};
use super::stook::locate::ends_in_footer;
use super::{ArchiveFormat, FileFormat, ReadConfig, Recovery, encryption, tar, zip};
use crate::codec::Buffer;
use crate::error::{Candidate, Cause, Error, ErrorKind, Result};
use crate::run::Reporter;

fn unknown(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::UnknownFormat, message)
}

fn format_needed(finding: &'static str, candidates: &[Candidate]) -> Error {
    Cause::FormatNeeded { finding, candidates: candidates.into() }.into()
}

/// Formats that stook does not read: the offset and the bytes of a magic number, and a name.
const UNREAD: &[(usize, &[u8], &str)] = &[
    (0, b"Rar!\x1A\x07", "RAR"),
    (0, b"07070", "cpio"),
    (0, b"\xC7\x71", "cpio"),
    (0, b"\x71\xC7", "cpio"),
    (0, b"!<arch>\ndebian", "a Debian package (deb)"),
    (0, b"!<arch>\n", "ar"),
    (0, b"\xED\xAB\xEE\xDB", "an RPM package"),
    (0, b"LZIP", "lzip"),
    (0, b"\x89LZO", "lzop"),
    (0, b"\x5D\0\0", "the old lzma format"),
    (0, b"MSCF", "a Microsoft cabinet (cab)"),
    (0, b"MSWIM", "WIM"),
    (0, b"xar!", "xar"),
    (0, b"hsqs", "SquashFS"),
    (0, b"7kSt", "ZPAQ"),
    (0, b"WARC/", "WARC"),
    (2, b"-lh", "LHA"),
];

/// Refuses a format by its name.
fn check_is_read(start: &[u8]) -> Result<()> {
    let is_it = |&&(offset, magic, _): &&(usize, &[u8], _)| {
        start.get(offset..).is_some_and(|rest| rest.starts_with(magic))
    };
    match UNREAD.iter().find(is_it) {
        Some((.., name)) => Err(Error::new(
            ErrorKind::Unsupported,
            format_args!("it is {name}, which stook does not read"),
        )),
        None => Ok(()),
    }
}

/// The format that the first bytes show. Any compressed stream passes for a tar here.
pub fn archive_by_content(start: &[u8]) -> Option<ArchiveFormat> {
    let container = Container::by_content(start);
    ArchiveFormat::known().find(|format| match format.filter() {
        None => container == Some(format.container()),
        Some(filter) => container.is_none() && (filter.has_magic)(after_skippable(start)),
    })
}

/// Whether a compressed stream holds a tar, or has a name that says so.
fn holds_tar(filter: &'static Filter, bytes: &mut Bytes, path: &Path) -> bool {
    if ArchiveFormat::from_path(path).is_some_and(|format| format.filter().is_some()) {
        return true;
    }
    let decoded = bytes.look_ahead(|stream| {
        Ok::<_, Error>(Bytes::Stream(filter.decode(stream, &ReadConfig::default())?).peek()?)
    });
    // If it cannot be decoded, the reader is going to say why.
    let start = decoded.unwrap_or_default();
    tar::has_header(&start) || (is_empty_tar(&start) && FileFormat::from_path(path).is_none())
}

fn is_empty_tar(start: &[u8]) -> bool {
    start.len() >= 1024 && start.iter().all(|&byte| byte == 0)
}

/// Whether it is a zip with a program in front. A pipe is spooled to see only if it starts like one.
fn is_prefixed_zip(bytes: &mut Bytes, start: &[u8]) -> Result<bool> {
    let is_program = [&b"#!"[..], b"MZ", b"\x7FELF"].iter().any(|magic| start.starts_with(magic));
    Ok((is_program || matches!(bytes, Bytes::File(_))) && zip::is_zip(&bytes.make_file()?))
}

fn is_dot_lzw(path: &Path) -> bool {
    FileFormat::from_path(path) == Some(FileFormat::Lzwzip)
}

/// Whether to take an archive whose start shows no format for a damaged one of ours.
fn may_be_ours(bytes: &Bytes, config: &ReadConfig) -> bool {
    config.recovery == Recovery::Salvage
        || ArchiveFormat::from_path(&config.inner_path()) == Some(ArchiveFormat::Stook)
        || matches!(bytes, Bytes::File(file) if ends_in_footer(file))
}

/// The format of an archive.
pub fn archive_format(bytes: &mut Bytes, config: &ReadConfig) -> Result<ArchiveFormat> {
    let path = &config.inner_path();
    let start = match bytes.peek() {
        // Only our own format can do without its start.
        Err(error) if is_unreadable(&error) && may_be_ours(bytes, config) => {
            return Ok(ArchiveFormat::Stook);
        }
        start => start?,
    };
    if let Some(format) = archive_by_content(&start) {
        let is_archive = format.filter().is_none_or(|filter| holds_tar(filter, bytes, path));
        return Ok(if is_archive { format } else { ArchiveFormat::Compressed });
    }
    // The lab's header is a name, and lzwzip has none.
    if !is_dot_lzw(path) {
        check_is_read(&start)?;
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
            Some(_) => Ok(ArchiveFormat::Compressed),
            None => Err(unknown("it fits none of lab-lzw, lab-rle and lzwzip")),
        },
        Some(format) => Ok(format),
        None if FileFormat::from_magic(&start).or(FileFormat::from_path(path)).is_some() => {
            Ok(ArchiveFormat::Compressed)
        }
        None if may_be_ours(bytes, config) => Ok(ArchiveFormat::Stook),
        None if is_prefixed_zip(bytes, &start)? => Ok(ArchiveFormat::Zip),
        None if is_empty_tar(&start) => Ok(ArchiveFormat::Tar),
        None => Err(Cause::UnknownArchive.into()),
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
    if encryption::has_magic(&start) {
        return Err(Cause::NotASingleFile { format: "still encrypted" }.into());
    }
    let has_magic = |format: &FileFormat| {
        format.filter().is_some_and(|filter| (filter.has_magic)(after_skippable(&start)))
    };
    if let Some(format) =
        FileFormat::from_magic(&start).or_else(|| FileFormat::known().find(has_magic))
    {
        return Ok(format);
    }
    if !is_dot_lzw(path) {
        check_is_read(&start)?;
    }
    let could_be_z78 = matches!(start[..], [0..=4, 0, 0, 0, ..]);
    let could_be_lzwzip = || match lzwzip::decode(&mut &start[..], &mut |_| Ok(())) {
        Ok(()) => true,
        Err(error) => error.kind() == ErrorKind::Truncated && start.len() >= 1024,
    };
    match (archive_by_content(&start), FileFormat::from_path(path)) {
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
