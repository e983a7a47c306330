//! Works out what an input is: by content, then by extension, and never by guessing.

use std::hash::Hasher;

use twox_hash::XxHash3_64;

use super::input::{Opened, SharedFile};
use crate::codec::Buffer;
use crate::error::{Error, ErrorKind, Result};
use crate::format::classic::lab::{self, Dialect, Lab};
use crate::format::classic::{Encoder, Trace, lzwzip};
use crate::format::{ArchiveFormat, FileFormat, stook, tar, wrapper, zip};
use crate::member::{Member, Receiver};
use crate::report::Reporter;

fn unknown(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::UnknownFormat, message)
}

fn archive_by_content(start: &[u8]) -> Option<ArchiveFormat> {
    match () {
        () if stook::has_signature(start) => Some(ArchiveFormat::Stook),
        // A tar starts with a name, which could look like any magic number.
        () if tar::has_header(start) => Some(ArchiveFormat::Tar),
        () if zip::has_magic(start) => Some(ArchiveFormat::Zip),
        () => wrapper::from_magic(start),
    }
}

fn is_dot_lzw(input: &Opened) -> bool {
    FileFormat::from_path(&input.name) == Some(FileFormat::Lzwzip)
}

/// The format of an archive. If `is_damaged`, one that shows no format is taken for ours.
pub fn archive_format(
    input: &mut Opened,
    fresh_dictionary: bool,
    is_damaged: bool,
    reporter: &Reporter,
) -> Result<ArchiveFormat> {
    let by_name = ArchiveFormat::from_path(&input.name);
    let single = |format| {
        unknown(format_args!("a single {format} file, not an archive; use 'stook decompress'"))
    };
    if let Some(format) = archive_by_content(&input.start) {
        return Ok(format);
    }
    let unread = [(&b"\xFD7zXZ\0"[..], "xz"), (b"BZh91AY&SY", "bzip2")];
    if let Some((_, program)) = unread.iter().find(|(magic, _)| input.start.starts_with(magic)) {
        let why =
            format_args!("stook does not read {program}; pipe a tar in through '{program} -dc'");
        return Err(Error::new(ErrorKind::Unsupported, why));
    }
    if fresh_dictionary {
        return Ok(ArchiveFormat::LabLzw);
    }
    match by_name {
        _ if is_dot_lzw(input) => match check_dot_lzw(input, reporter)? {
            Some(Fit::Lab(Dialect::Lzw)) => Ok(ArchiveFormat::LabLzw),
            Some(Fit::Lab(Dialect::Rle)) => Ok(ArchiveFormat::LabRle),
            Some(Fit::Lab(Dialect::FreshLzw)) => {
                Err(unknown("lab-lzw with a dictionary for each member; give --fresh-dictionary"))
            }
            Some(Fit::Lzwzip) => Err(single(FileFormat::Lzwzip)),
            None => Err(unknown("it fits none of lab-lzw, lab-rle and lzwzip")),
        },
        Some(format) => Ok(format),
        None if is_damaged => Ok(ArchiveFormat::Stook),
        // An empty tar is all zeros.
        None if input.start.len() >= 1024 && input.start.iter().all(|&byte| byte == 0) => {
            Ok(ArchiveFormat::Tar)
        }
        None => match FileFormat::from_magic(&input.start).or(FileFormat::from_path(&input.name)) {
            Some(format) => Err(single(format)),
            None => Err(unknown(
                "not an archive that stook knows; if it is one, name its format with -F",
            )),
        },
    }
}

/// The format of a single compressed file.
pub fn file_format(input: &mut Opened, reporter: &Reporter) -> Result<FileFormat> {
    let archive = |format| {
        unknown(format_args!("a {format} archive, not a single file; use 'stook extract'"))
    };
    // The lab's header is a name, which could look like any magic number.
    if is_dot_lzw(input) && lab::has_header(&input.start) {
        match check_dot_lzw(input, reporter) {
            Ok(Some(Fit::Lab(Dialect::Rle))) => return Err(archive(ArchiveFormat::LabRle)),
            Ok(Some(Fit::Lab(_))) => return Err(archive(ArchiveFormat::LabLzw)),
            Err(error) if !error.is_damage() => return Err(error),
            _ => {}
        }
    }
    if let Some(format) = FileFormat::from_magic(&input.start) {
        return Ok(format);
    }
    let could_be_z78 = matches!(input.start[..], [0..=4, 0, 0, 0, ..]);
    let could_be_lzwzip = || {
        let decoded = lzwzip::decode(&mut &input.start[..], &mut |_| Ok(()));
        decoded
            .err()
            .is_none_or(|error| error.kind() == ErrorKind::Truncated && input.start.len() >= 1024)
    };
    match (archive_by_content(&input.start), FileFormat::from_path(&input.name)) {
        (Some(ArchiveFormat::TarGz | ArchiveFormat::TarZst), None) => {
            Err(unknown("gzip and zstd are read only around a tar, by 'stook extract'"))
        }
        (Some(format), None) | (Some(format @ ArchiveFormat::Stook), _) => Err(archive(format)),
        (_, Some(format)) => Ok(format),
        _ if could_be_z78 && could_be_lzwzip() => {
            Err(unknown("it could be z78 or lzwzip; give -F z78 or -F lzwzip"))
        }
        _ if could_be_z78 => Ok(FileFormat::Z78),
        _ => Err(unknown(
            "it has no header that stook knows; if it is lzwzip, which has none, give -F lzwzip",
        )),
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fit {
    Lab(Dialect),
    Lzwzip,
}

/// Three formats share `.lzw`, and none says which it is. This decodes the file as each.
fn check_dot_lzw(input: &mut Opened, reporter: &Reporter) -> Result<Option<Fit>> {
    let file = input.rereadable()?;
    let (mut fits, mut first_failure) = (Vec::new(), None);
    if lab::has_header(&input.start) {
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
                    .then_some(Fit::Lab(Dialect::FreshLzw)),
            );
        }
        fits.extend(is_lzw.then_some(Fit::Lab(Dialect::Lzw)));
        fits.extend(as_runs.is_ok().then_some(Fit::Lab(Dialect::Rle)));
        first_failure = as_lzw.err();
    }
    let budget = reporter.quiet();
    let as_lzwzip = keep_damage(lzwzip::decode(&mut file.clone(), &mut |bytes| {
        budget.reserve(bytes.len() as u64)
    }))?;
    fits.extend(as_lzwzip.is_ok().then_some(Fit::Lzwzip));

    let flag = |fit: &Fit| match fit {
        Fit::Lab(Dialect::Lzw) => "-F lab-lzw",
        Fit::Lab(Dialect::FreshLzw) => "-F lab-lzw --fresh-dictionary",
        Fit::Lab(Dialect::Rle) => "-F lab-rle",
        Fit::Lzwzip => "-F lzwzip (to 'stook decompress')",
    };
    match (&fits[..], first_failure) {
        ([], Some(failure)) => {
            Err(failure.with_hint("that is as lab-lzw, and it fits neither lab-rle nor lzwzip"))
        }
        ([] | [_], _) => Ok(fits.pop()),
        _ => Err(unknown(format_args!(
            "it fits more than one format; give {}",
            fits.iter().map(flag).collect::<Vec<_>>().join(" or ")
        ))),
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
    fn begin(&mut self, member: Member) -> Result<bool> {
        self.len += member.name.len() as u64 + 5;
        Ok(true)
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.hasher.write(bytes);
        self.again
            .iter_mut()
            .try_for_each(|lab| lab.feed(bytes, &mut self.out, &mut Trace::default()))?;
        self.len += self.out.len() as u64;
        self.out.clear();
        self.budget.reserve(bytes.len() as u64)
    }

    fn end(&mut self) -> Result<()> {
        self.again.iter_mut().for_each(|lab| lab.end_member(&mut self.out, &mut Trace::default()));
        self.data(&[])
    }
}
