//! Writes a zip without seeking. Whole entries are compressed ahead, by any thread.

use std::io::Write;

use jiff::tz::TimeZone;
use zip::write::{FullFileOptions, StreamWriter, ZipFileBuilder};
use zip::{CompressionMethod, PreparedZipFile, System};

use super::{
    DIRECTORY, DOS_DIRECTORY, NTFS_EPOCH, NTFS_TICKS, RAW_NAME, REGULAR, SYMLINK, convert,
};
use crate::codec::Codec;
use crate::error::{Error, Result};
use crate::member::{Body, Member, Receiver};

/// Deflate can make a file a little longer, so Zip64 starts short of 4 GiB.
const LARGE_FILE: u64 = 0xF000_0000;

/// Within two per cent of the size that `zip` makes, and an eighth faster than level 5.
const DEFAULT_LEVEL: i32 = 4;

/// How entries are written.
#[derive(Clone)]
pub struct Method {
    /// `None` stores them.
    level: Option<i32>,
    zone: TimeZone,
}

/// A whole entry, ready to be written.
pub struct Prepared(PreparedZipFile);

impl Method {
    /// A zip has local times. If `is_reproducible`, they are those of UTC.
    pub fn new(codec: Option<Codec>, is_reproducible: bool) -> Result<Method> {
        let level = match codec.map(|codec| (codec.name(), codec.parameter())) {
            None => Some(DEFAULT_LEVEL),
            Some(("deflate" | "store", level)) => level.map(|level| level.min(9)),
            Some((name, _)) => {
                return Err(Error::usage(format!("zip takes deflate or store, not {name}")));
            }
        };
        Ok(Method { level, zone: if is_reproducible { TimeZone::UTC } else { TimeZone::system() } })
    }

    /// Why a zip cannot hold `member`, if it cannot.
    pub fn refusal(member: &Member) -> Option<&'static str> {
        match member.body {
            _ if member.name.len() >= u16::MAX.into() => Some("its name is too long for zip"),
            Body::File | Body::Directory | Body::Symlink(_) => None,
            _ => Some("zip holds only files, directories and symbolic links"),
        }
    }

    /// Compresses a whole member, unless its name needs the [`ZipWriter`]'s own care.
    pub fn prepare(&self, member: &Member, contents: &[u8]) -> Result<Option<Prepared>> {
        let Ok(name) = String::from_utf8(entry_name(member)) else { return Ok(None) };
        let build = |options, contents| {
            let mut builder = ZipFileBuilder::new(&name, options).map_err(convert)?;
            builder.write_all(contents)?;
            builder.finish().map_err(convert)
        };
        let contents = if let Body::Symlink(target) = &member.body { target } else { contents };
        let mut file = build(self.options(member)?, contents)?;
        if file.compressed_size() > file.uncompressed_size() {
            file = build(Method { level: None, ..self.clone() }.options(member)?, contents)?;
        }
        Ok(Some(Prepared(file)))
    }

    fn options<'a>(&self, member: &Member) -> Result<FullFileOptions<'static, 'a>> {
        let (file_type, dos) = match member.body {
            Body::Directory => (DIRECTORY, DOS_DIRECTORY),
            Body::Symlink(_) => (SYMLINK, 0),
            _ => (REGULAR, 0),
        };
        let level = self.level.filter(|_| member.size > 0);
        let time = member.meta.modified.unwrap_or_default();
        let local =
            jiff::Timestamp::from_second(time.seconds).map(|time| self.zone.to_datetime(time));
        let options = FullFileOptions::default()
            .compression_method(
                level.map_or(CompressionMethod::Stored, |_| CompressionMethod::Deflated),
            )
            .compression_level(level.map(i64::from))
            .system(System::Unix)
            .external_attributes((file_type | member.meta.mode.unwrap_or(0o644)) << 16 | dos)
            .last_modified_time(
                local.ok().and_then(|local| local.try_into().ok()).unwrap_or_default(),
            )
            .large_file(member.size >= LARGE_FILE);
        // Everyone reads the Unix field, but it has 31 bits. The NTFS field has the other years.
        let ntfs = u64::try_from(time.seconds.saturating_sub(NTFS_EPOCH))
            .ok()
            .and_then(|s| s.checked_mul(NTFS_TICKS));
        match (i32::try_from(time.seconds), ntfs) {
            (Ok(seconds @ 0..), _) => {
                options.with_extended_timestamp(Some(seconds as u32), None, None)
            }
            (_, Some(ticks)) => options.with_ntfs_times(ticks, ticks, ticks),
            _ => Ok(options),
        }
        .map_err(convert)
    }
}

fn entry_name(member: &Member) -> Vec<u8> {
    [&member.name[..], if member.body == Body::Directory { b"/" } else { b"" }].concat()
}

/// Takes prepared entries, and as a [`Receiver`] compresses the others itself.
pub struct ZipWriter<W: Write> {
    writer: zip::ZipWriter<StreamWriter<W>>,
    method: Method,
}

impl<W: Write> ZipWriter<W> {
    pub fn new(out: W, method: Method) -> ZipWriter<W> {
        ZipWriter { writer: zip::ZipWriter::new_stream(out), method }
    }

    pub fn add(&mut self, entry: Prepared) -> Result<()> {
        self.writer.add_prepared_file(entry.0).map_err(convert)
    }

    pub fn finish(self) -> Result<()> {
        self.writer.finish().map(drop).map_err(convert)
    }
}

impl<W: Write> Receiver for ZipWriter<W> {
    fn begin(&mut self, member: Member) -> Result<bool> {
        let (name, mut options) = (entry_name(&member), self.method.options(&member)?);
        if str::from_utf8(&name).is_err() {
            options.add_extra_field(RAW_NAME, [], true).map_err(convert)?;
        }
        self.writer.start_file_with_options(options.name(&name)).map_err(convert)?;
        if let Body::Symlink(target) = &member.body {
            self.writer.write_all(target)?;
        }
        Ok(true)
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(if bytes.is_empty() { Ok(()) } else { self.writer.write_all(bytes) }?)
    }

    fn end(&mut self) -> Result<()> {
        Ok(())
    }
}
