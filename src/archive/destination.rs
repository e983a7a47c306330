//! Checks the name of a new archive: what it promises, and what has it already.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::output::{OpenOutput, Output};
use crate::error::{Cause, Error, Result};
use crate::format::{ArchiveFormat, FileFormat, detect};
use crate::model::report::Reporter;

/// The extensions of archives and compressed files that stook does not write as archives.
const OTHER_EXTENSIONS: &str = "7z ace age apk ar arj br bz cab cb7 cbr cbt cpio deb dmg docx ear epub \
    iso lha lz lzh lzma lzo rar rpm sqfs squashfs tb2 tlz whl wim xar xlsx xpi zipx zpaq";

/// The format that was `chosen`, or else the one that the name promises.
pub fn format_for(path: &Path, chosen: Option<ArchiveFormat>) -> Result<ArchiveFormat> {
    let promised =
        ArchiveFormat::from_path(path).filter(|&format| format != ArchiveFormat::SevenZip);
    if let Some(format) = chosen.or(promised) {
        return Ok(format);
    }
    let extension = path.extension().unwrap_or_default().to_string_lossy();
    let is_it = |other: &str| other.eq_ignore_ascii_case(&extension);
    if OTHER_EXTENSIONS.split_whitespace().any(is_it) || FileFormat::from_path(path).is_some() {
        return Err(Error::from(Cause::OtherFormatsName { extension: format!(".{extension}") })
            .in_file(path));
    }
    Ok(ArchiveFormat::Stook)
}

/// Whether a file has neither the name nor the start of an archive. Then it is likely to be an input.
pub fn is_other_file(path: &Path) -> bool {
    let mut start = Vec::new();
    let read = File::open(path).and_then(|file| file.take(1024).read_to_end(&mut start));
    ArchiveFormat::from_path(path).is_none()
        && read.is_ok_and(|len| len > 0)
        && detect::archive_by_content(&start).is_none()
}

pub fn open<'a>(archive: Output<'a>, force: bool, reporter: &Reporter) -> Result<OpenOutput<'a>> {
    let path = archive.name().to_owned();
    archive.open(force, None, reporter).map_err(|error| match error.cause() {
        Cause::Exists if is_other_file(&path) => {
            Error::from(Cause::ExistsAsOtherFile).in_file(path)
        }
        _ => error,
    })
}
