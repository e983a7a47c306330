//! A Debian package: an `ar` archive, one of whose members is a tar of the files to install.

use std::io::Read;
use std::sync::Arc;

use super::bytes::{Bytes, SharedFile};
use super::{ArchiveFormat, Container, ReadConfig, Recovery, tar};
use crate::error::{Error, ErrorKind, Result};
use crate::escape::Escaped;
use crate::model::{Source, name};
use crate::run::Severity;

pub const MAGIC: &[u8] = b"!<arch>\ndebian";
const FIRST_HEADER: u64 = 8;
const HEADER_LEN: usize = 60;

/// Opens the package's `data.tar`, so the members are the files that `dpkg-deb -x` extracts.
pub fn open(file: SharedFile, config: &ReadConfig) -> Result<Arc<dyn Source>> {
    if !Bytes::File(file.clone()).peek()?.starts_with(MAGIC) {
        return Err(Error::new(ErrorKind::UnknownFormat, "not a Debian package"));
    }
    let mut offset = FIRST_HEADER;
    loop {
        let mut header = Vec::new();
        if file.at(offset).take(HEADER_LEN as u64).read_to_end(&mut header)? < HEADER_LEN {
            return Err(Error::truncated("the package ends before its data.tar"));
        }
        // An `ar` header has a name of 16 bytes, a time, owners, a mode, and then a decimal size.
        let len = str::from_utf8(&header[48..58])
            .ok()
            .and_then(|digits| digits.trim().parse::<u64>().ok());
        let len = len
            .filter(|_| header.ends_with(b"`\n"))
            .ok_or_else(|| Error::damaged("a header in the package is malformed"))?;
        let name = header[..16].trim_ascii_end();
        let start = offset + HEADER_LEN as u64;
        let name = name.strip_suffix(b"/").unwrap_or(name);
        if name.starts_with(b"data.tar") {
            let format = ArchiveFormat::from_path(name::path(name))
                .filter(|format| format.container() == Container::Tar);
            let why = format_args!("its files are in {}, which stook does not read", Escaped(name));
            let format = format.ok_or_else(|| Error::new(ErrorKind::Unsupported, why))?;
            // Check for truncation here. The tar reader may not notice a cut that falls between
            // members or in the tar's padding.
            if start + len > file.len {
                let why = "the package ends inside its data.tar";
                if config.recovery != Recovery::Salvage {
                    return Err(Error::truncated(why).salvageable());
                }
                config.reporter.notice(Severity::Skipped, &config.name, why);
            }
            config.reporter.compressed(file.len.saturating_sub(len));
            return Ok(tar::open(
                Bytes::File(file.slice(start..start + len)),
                format.filter(),
                config,
            ));
        }
        offset = start + len.next_multiple_of(2);
    }
}
