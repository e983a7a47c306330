//! Works out what an input is: by content, then by extension, and never by guessing.

use std::hash::Hasher;
use std::path::Path;

use twox_hash::XxHash3_64;

use super::bytes::{Bytes, SharedFile, is_unreadable};
use super::classic::lab::{self, Dialect, LabEncoder, MemberSink};
use super::classic::{Encoder, Trace, lzwzip};
use super::container::Container;
use super::filter::{Filter, after_skippable};
use super::stook::locate::{ends_in_footer, has_frames};
use super::{ArchiveFormat, FileFormat, ReadConfig, Recovery, embedded, encryption, tar, zip};
use crate::codec::Buffer;
use crate::error::{Candidate, Cause, Error, ErrorKind, Result};
use crate::run::Reporter;

fn format_needed(finding: &'static str, candidates: &[Candidate]) -> Error {
    Cause::FormatNeeded { finding, candidates: candidates.into() }.into()
}

/// Formats that stook does not read: the offset and the bytes of a magic number, and a name.
const UNSUPPORTED: &[(usize, &[u8], &str)] = &[
    (0, b"Rar!\x1A\x07", "RAR"),
    (0, b"07070", "cpio"),
    (0, b"\xC7\x71", "cpio"),
    (0, b"\x71\xC7", "cpio"),
    (0, b"!<arch>\n", "ar"),
    (0, b"\xED\xAB\xEE\xDB", "an RPM package"),
    (0, b"LZIP", "lzip"),
    (0, b"\x89LZO", "lzop"),
    (0, b"MSCF", "a Microsoft cabinet (cab)"),
    (0, b"MSWIM", "WIM"),
    (0, b"xar!", "xar"),
    (0, b"hsqs", "SquashFS"),
    (0, b"7kSt", "ZPAQ"),
    (0, b"WARC/", "WARC"),
    (2, b"-lh", "LHA"),
];

/// Fails, naming the format, if `start` has the magic number of one that stook does not read.
fn refuse_unsupported(start: &[u8]) -> Result<()> {
    for &(offset, magic, name) in UNSUPPORTED {
        if start.get(offset..).is_some_and(|rest| rest.starts_with(magic)) {
            return Err(not_read(name));
        }
    }
    Ok(())
}

fn not_read(format: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format_args!("it is {format}, which stook does not read"))
}

/// The archive format whose magic number `start` has. Any compressed stream counts as a compressed
/// tar here, without a look inside.
pub fn archive_by_content(start: &[u8]) -> Option<ArchiveFormat> {
    let container = Container::by_content(start);
    ArchiveFormat::known().find(|format| match format.filter() {
        None => container == Some(format.container()),
        Some(filter) => container.is_none() && (filter.has_magic)(after_skippable(start)),
    })
}

/// Whether `start` has the magic number of any format that stook reads: an archive, a compressed
/// file or an encrypted one.
pub fn has_known_magic(start: &[u8]) -> bool {
    archive_by_content(start).is_some()
        || FileFormat::from_magic(start).is_some()
        || encryption::has_magic(start)
}

/// Whether a compressed stream holds a tar, or has a name that says so.
fn holds_tar(filter: &'static Filter, bytes: &mut Bytes, path: &Path) -> bool {
    if ArchiveFormat::from_path(path).is_some_and(|format| format.filter().is_some()) {
        return true;
    }
    let decoded = bytes.look_ahead(|stream| {
        let mut decoded = Bytes::Stream(filter.decode(stream, &ReadConfig::default())?);
        let may_be_empty = FileFormat::from_path(path).is_none();
        Ok::<_, Error>(
            tar::has_header(&decoded.peek()?) || (may_be_empty && is_empty_tar(&mut decoded)),
        )
    });
    // A decoding error is ignored here. The format's reader will meet it again, and report it.
    decoded.unwrap_or_default()
}

/// Whether the input is a tar with no members, which is one record of zeros. A longer run of zeros
/// is more likely to be the start of a disk image.
fn is_empty_tar(bytes: &mut Bytes) -> bool {
    // The record size of `tar -b 128`, which is used for tapes.
    const LONGEST_RECORD: usize = 64 << 10;
    let start = bytes.peek_up_to(LONGEST_RECORD + 1).unwrap_or_default();
    start.len().is_multiple_of(tar::BLOCK)
        && tar::ends_in_marker(&start)
        && start.iter().all(|&byte| byte == 0)
}

/// Whether the input is the image of a CD or a DVD. Its magic number comes after 32 KiB that may
/// hold anything.
fn is_disc_image(bytes: &mut Bytes) -> bool {
    const MAGIC_AT: usize = (32 << 10) + 1;
    let start = bytes.peek_up_to(MAGIC_AT + 5).unwrap_or_default();
    matches!(start.get(MAGIC_AT..), Some(b"CD001" | b"BEA01"))
}

/// Whether a file looks like an archive or a compressed file of any kind, even one that stook does
/// not read, or that is damaged at its start.
pub fn looks_like_archive(file: &SharedFile) -> bool {
    let mut bytes = Bytes::File(file.clone());
    let start = bytes.peek().unwrap_or_default();
    has_known_magic(&start)
        || refuse_unsupported(&start).is_err()
        || has_frames(file)
        || is_empty_tar(&mut bytes)
        || zip::first_offset(file).is_some()
}

/// The format of an archive that follows other data, as in a self-extracting program. The search
/// needs a file, so a pipe is spooled and searched only if it starts like a program.
fn prefixed_format(bytes: &mut Bytes, start: &[u8]) -> Result<Option<ArchiveFormat>> {
    if embedded::is_program(start) || matches!(bytes, Bytes::File(_)) {
        embedded::format(&bytes.make_file()?)
    } else {
        Ok(None)
    }
}

fn is_dot_lzw(path: &Path) -> bool {
    FileFormat::from_path(path) == Some(FileFormat::Lzwzip)
}

/// Whether an archive whose start shows no format may be a damaged stook archive.
fn may_be_ours(bytes: &Bytes, config: &ReadConfig) -> bool {
    config.recovery == Recovery::Salvage
        || ArchiveFormat::from_path(&config.inner_path()) == Some(ArchiveFormat::Stook)
        || matches!(bytes, Bytes::File(file) if ends_in_footer(file))
}

/// The format of an archive.
pub fn archive_format(bytes: &mut Bytes, config: &ReadConfig) -> Result<ArchiveFormat> {
    let path = &config.inner_path();
    let start = match bytes.peek() {
        // Only a stook archive can be read when its first bytes are unreadable.
        Err(error) if is_unreadable(&error) && may_be_ours(bytes, config) => {
            return Ok(ArchiveFormat::Stook);
        }
        start => start?,
    };
    // The last part of a split zip may start with any bytes, even those of an archive that it
    // stores.
    if ArchiveFormat::from_path(path) == Some(ArchiveFormat::Zip)
        && matches!(bytes, Bytes::File(file) if zip::is_last_part(file))
    {
        return Ok(ArchiveFormat::Zip);
    }
    if let Some(format) = archive_by_content(&start) {
        let is_archive = format.filter().is_none_or(|filter| holds_tar(filter, bytes, path));
        return Ok(if is_archive { format } else { ArchiveFormat::Compressed });
    }
    // A `.lzw` file may start with any bytes: a lab archive starts with a member's name, and lzwzip
    // has no magic number.
    if !is_dot_lzw(path) {
        refuse_unsupported(&start)?;
    }
    if config.fresh_dictionary {
        return Ok(ArchiveFormat::LabLzw);
    }
    match ArchiveFormat::from_path(path) {
        _ if is_dot_lzw(path) => match check_dot_lzw(bytes, &config.reporter)? {
            Some(Candidate::LabLzw) => Ok(ArchiveFormat::LabLzw),
            Some(Candidate::LabRle) => Ok(ArchiveFormat::LabRle),
            Some(fresh @ Candidate::FreshLabLzw) => {
                Err(format_needed("lab-lzw with a dictionary for each member", &[fresh]))
            }
            Some(_) => Ok(ArchiveFormat::Compressed),
            None => Err(Error::new(
                ErrorKind::UnknownFormat,
                "it fits none of lab-lzw, lab-rle and lzwzip",
            )),
        },
        Some(named @ (ArchiveFormat::Zip | ArchiveFormat::SevenZip))
            if embedded::is_program(&start) =>
        {
            Ok(prefixed_format(bytes, &start)?.unwrap_or(named))
        }
        Some(format) => Ok(format),
        None if FileFormat::from_magic(&start).or(FileFormat::from_path(path)).is_some() => {
            Ok(ArchiveFormat::Compressed)
        }
        None if may_be_ours(bytes, config) => Ok(ArchiveFormat::Stook),
        None if zip::is_named_as_part(path) => Err(zip::not_last_part()),
        None if is_disc_image(bytes) => Err(not_read("an ISO image")),
        None if let Some(format) = prefixed_format(bytes, &start)? => Ok(format),
        None if is_empty_tar(bytes) => Ok(ArchiveFormat::Tar),
        None => Err(Cause::UnknownArchive.into()),
    }
}

/// The format of a single compressed file.
pub fn file_format(bytes: &mut Bytes, path: &Path, reporter: &Reporter) -> Result<FileFormat> {
    let start = bytes.peek()?;
    let archive = |format: ArchiveFormat| Cause::NotASingleFile { format: format.name() }.into();
    // A lab archive starts with a member's name, which could look like any magic number.
    if is_dot_lzw(path) && lab::has_header(&start) {
        match check_dot_lzw(bytes, reporter) {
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
    let by_magic = FileFormat::from_magic(&start).or_else(|| FileFormat::known().find(has_magic));
    if let Some(format) = by_magic {
        return Ok(format);
    }
    if !is_dot_lzw(path) {
        refuse_unsupported(&start)?;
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
        _ => {
            let finding = "it has no header that stook knows, but lzwzip has none";
            Err(format_needed(finding, &[Candidate::Lzwzip]))
        }
    }
}

/// Finds the format of a `.lzw` file. `lab-lzw`, `lab-rle` and `lzwzip` share that extension, and
/// none has a magic number, so this tries to decode the file as each.
fn check_dot_lzw(bytes: &mut Bytes, reporter: &Reporter) -> Result<Option<Candidate>> {
    let file = bytes.make_file()?;
    let try_as = |dialect, reencodes| keep_damage(try_lab(&file, dialect, reencodes, reporter));
    let mut fits = Vec::new();
    let mut lzw_failure = None;
    if lab::has_header(&bytes.peek()?) {
        let is_rle = try_as(Dialect::Rle, false)?.is_ok();
        // RLE data is usually valid as LZW too, but not with the codes that an LZW encoder would
        // choose. So if it is valid RLE, encode it again as LZW, and compare the lengths.
        let as_lzw = try_as(Dialect::Lzw, is_rle)?;
        let lzw = as_lzw.as_ref().ok();
        if !is_rle
            && lzw.is_none_or(|lzw| lzw.has_second_end)
            && let Ok(fresh) = try_as(Dialect::FreshLzw, false)?
            && fresh.has_second_end
            && lzw.is_none_or(|lzw| lzw.digest != fresh.digest)
        {
            fits.push(Candidate::FreshLabLzw);
        }
        fits.extend(lzw.filter(|lzw| !lzw.has_shorter_encoding).map(|_| Candidate::LabLzw));
        fits.extend(is_rle.then_some(Candidate::LabRle));
        lzw_failure = as_lzw.err();
    }
    let budget = reporter.quiet();
    let decoded =
        lzwzip::decode(&mut file.clone(), &mut |bytes| budget.reserve(bytes.len() as u64));
    fits.extend(keep_damage(decoded)?.is_ok().then_some(Candidate::Lzwzip));

    match (&fits[..], lzw_failure) {
        ([], Some(failure)) => {
            Err(failure.with_remark("that is as lab-lzw, and it fits neither lab-rle nor lzwzip"))
        }
        ([] | [_], _) => Ok(fits.pop()),
        _ => Err(format_needed("it fits more than one format", &fits)),
    }
}

/// Separates the errors of a trial decoding. Damage only rules out that one format, and goes in the
/// inner result. Any other error goes in the outer one, and ends the detection.
fn keep_damage<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error) if !error.is_damage() => Err(error),
        result => Ok(result),
    }
}

struct LabTrial {
    digest: u64,
    has_second_end: bool,
    has_shorter_encoding: bool,
}

fn try_lab(
    file: &SharedFile,
    dialect: Dialect,
    reencodes: bool,
    reporter: &Reporter,
) -> Result<LabTrial> {
    let encoder = reencodes.then(|| LabEncoder::new(dialect));
    let mut probe = LabProbe { encoder, budget: reporter.quiet(), ..LabProbe::default() };
    let has_second_end = lab::read(&mut file.clone(), dialect, &mut probe)?;
    // Allow four bytes for the encoder's final flush. `probe.len` already allows for the up to four
    // bytes that reading strips from each stored name.
    let has_shorter_encoding = reencodes && probe.len + 4 < file.len;
    Ok(LabTrial { digest: probe.hasher.finish(), has_second_end, has_shorter_encoding })
}

/// Hashes what a lab archive decodes to. With an `encoder`, it also encodes the contents again, and
/// counts the length of the result in `len`.
#[derive(Default)]
struct LabProbe {
    hasher: XxHash3_64,
    encoder: Option<LabEncoder>,
    out: Buffer,
    len: u64,
    budget: Reporter,
}

impl MemberSink for LabProbe {
    fn begin(&mut self, name: Vec<u8>) -> Result<()> {
        self.len += name.len() as u64 + 5;
        Ok(())
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.hasher.write(bytes);
        if let Some(lab) = &mut self.encoder {
            lab.feed(bytes, &mut self.out, &mut Trace::default())?;
        }
        self.len += self.out.len() as u64;
        self.out.clear();
        self.budget.reserve(bytes.len() as u64)
    }

    fn end(&mut self) -> Result<()> {
        if let Some(lab) = &mut self.encoder {
            lab.end_member(&mut self.out, &mut Trace::default());
        }
        self.data(&[])
    }
}
