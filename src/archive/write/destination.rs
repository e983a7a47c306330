//! Opens the output for a new archive, after checking its name: which format and encryption the
//! extension implies, and whether a file already has that name.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::output::{OpenOutput, Output};
use crate::error::{Cause, Error, Result};
use crate::format::encryption::{self, Decryption, Keys};
use crate::format::{ArchiveFormat, FileFormat, detect, volumes};
use crate::model::name;
use crate::run::{Reporter, Severity};

/// Extensions of archive and compression formats that stook cannot write as an archive. Such a name
/// is refused unless a format is chosen, since its contents would not match it.
const OTHER_EXTENSIONS: &str = "7z ace age apk ar arj br brotli bz bz3 bzip bzip3 cab cb7 cbr cbt cpio \
    deb dmg docx ear epub iso lha lz lzh lzip lzo lzop rar rpm sqfs squashfs tb2 udeb whl wim \
    xar xlsx xpi zipx zpaq";

/// The format to write: the one that was `chosen`, or else the one that the extension implies.
pub fn format_for(path: &Path, chosen: Option<ArchiveFormat>) -> Result<ArchiveFormat> {
    let inner = &encryption::inner_path(path);
    let promised =
        ArchiveFormat::from_path(inner).filter(|&format| !format.container().is_read_only());
    if let Some(format) = chosen.or(promised) {
        return Ok(format);
    }
    let extension = inner.extension().unwrap_or_default().to_string_lossy();
    let is_it = |other: &str| other.eq_ignore_ascii_case(&extension);
    if OTHER_EXTENSIONS.split_whitespace().any(is_it) || FileFormat::from_path(inner).is_some() {
        return Err(Error::from(Cause::OtherFormatsName { extension: format!(".{extension}") })
            .in_file(path));
    }
    Ok(ArchiveFormat::Stook)
}

/// Reads enough of the start of a file to detect its format.
fn read_start(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut start = Vec::new();
    File::open(path)?.take(1024).read_to_end(&mut start)?;
    Ok(start)
}

/// Whether `path` is a file with neither the name nor the contents of an archive. The user has then
/// probably given an input where the archive's name belongs.
pub fn is_other_file(path: &Path) -> bool {
    path.is_file()
        && ArchiveFormat::from_path(&encryption::inner_path(path)).is_none()
        && File::open(path).is_ok()
        && volumes::on_demand(path)
            .is_ok_and(|file| file.len > 0 && !detect::looks_like_archive(&file))
}

/// Whether `path` is an office document that [`format_for`] would take for an archive's name. It is
/// a zip inside, but nobody thinks of it as an archive.
#[cfg(feature = "cli")]
pub fn is_document(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    let is_it = |known: &&str| extension.eq_ignore_ascii_case(known);
    ["pptx", "odt", "ods", "odp", "odg"].iter().any(is_it) && path.is_file()
}

/// How the archives that a new one is made from were encrypted. If they differ, the greatest
/// variant counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SourceEncryption {
    None,
    Recipients,
    Passphrase,
}

impl SourceEncryption {
    pub fn of(decryption: &Option<Decryption>) -> SourceEncryption {
        let readers = decryption.as_ref().map(Decryption::same_readers);
        match readers {
            None => SourceEncryption::None,
            Some(Some(keys)) if keys.has_passphrase() => SourceEncryption::Passphrase,
            Some(_) => SourceEncryption::Recipients,
        }
    }
}

/// Opens the output for an archive that is made from other archives. A passphrase that was needed
/// to decrypt those does not encrypt the new one, unless its name ends in `.age`.
pub fn open_copy<'a>(
    archive: Output<'a>,
    force: bool,
    keys: &Keys,
    sources: SourceEncryption,
    reporter: &Reporter,
) -> Result<OpenOutput<'a>> {
    let is_for_sources = sources == SourceEncryption::Passphrase
        && !keys.has_recipients()
        && !encryption::has_extension(archive.name());
    let keys = if is_for_sources { Keys::default() } else { keys.clone() };
    let out = open(archive, force, &keys, reporter)?;
    if sources != SourceEncryption::None && !out.is_encrypted() {
        if out.replaces && encryption::has_magic(&read_start(out.name())?) {
            return Err(Error::from(Cause::WouldDecrypt).in_file(out.name()));
        }
        let message = "not encrypted, though what it is made from is";
        reporter.notice(Severity::Note, name::bytes(out.name()), message);
    }
    Ok(out)
}

/// Opens the output for a new archive. It is encrypted if `keys` have recipients or a passphrase.
/// If they have neither, but the name ends in `.age`, it is encrypted for the owners of their
/// identities.
pub fn open<'a>(
    archive: Output<'a>,
    force: bool,
    keys: &Keys,
    reporter: &Reporter,
) -> Result<OpenOutput<'a>> {
    let path = archive.name().to_owned();
    let is_promised = encryption::has_extension(&path);
    let mut keys = keys.clone();
    if is_promised && !keys.encrypts() {
        keys.add_own_recipients();
    }
    if is_promised && !keys.encrypts() {
        return Err(Error::from(Cause::NoRecipients).in_file(path));
    }
    let out = archive.open(force, None, reporter).map_err(|error| match error.cause() {
        Cause::Exists if is_other_file(&path) => {
            Error::from(Cause::ExistsAsOtherFile).in_file(path)
        }
        _ => error,
    })?;
    if keys.encrypts()
        && ArchiveFormat::from_path(out.name()).is_some_and(|format| format != ArchiveFormat::Stook)
    {
        let message = "encrypted with age, which other programs will not expect of this name";
        reporter.notice(Severity::Note, name::bytes(out.name()), message);
    }
    if keys.encrypts() { out.encrypted(&keys) } else { Ok(out) }
}
