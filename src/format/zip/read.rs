//! Reads zip entries in any order. Each thread reads through a clone of its own.

use std::io::{Read, Seek};
use std::sync::Arc;

use zip::read::ZipFileEntry;
use zip::result::ZipError;
use zip::{CompressionMethod, ExtraField, System, ZipArchive};

use super::{DIRECTORY, NTFS_EPOCH, NTFS_TICKS, RAW_NAME, SYMLINK, TYPE_MASK, convert};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{CHUNK, Checked, pump};
use crate::member::{Body, Member, Meta, Receiver, Time};
use crate::name;

/// In an entry's flags: the name is UTF-8.
const IS_UTF8: u16 = 1 << 11;
const MAX_LINK: u64 = 4096;

/// How to read a name that is not marked as UTF-8.
#[derive(Clone, Copy)]
pub enum NameEncoding {
    /// Code page 437, as the specification says, unless it is valid UTF-8, as many programs write.
    Default,
    Cp437,
    Raw,
    Other(&'static encoding_rs::Encoding),
}

impl NameEncoding {
    pub fn from_label(label: Option<&str>) -> Result<NameEncoding> {
        let Some(label) = label.map(str::to_ascii_lowercase) else {
            return Ok(NameEncoding::Default);
        };
        let known = encoding_rs::Encoding::for_label_no_replacement;
        match label.as_str() {
            "cp437" | "ibm437" => Ok(NameEncoding::Cp437),
            "raw" => Ok(NameEncoding::Raw),
            "cp932" => Ok(NameEncoding::Other(encoding_rs::SHIFT_JIS)),
            "cp936" => Ok(NameEncoding::Other(encoding_rs::GBK)),
            "cp949" => Ok(NameEncoding::Other(encoding_rs::EUC_KR)),
            "cp950" => Ok(NameEncoding::Other(encoding_rs::BIG5)),
            _ => known(label.as_bytes()).map(NameEncoding::Other).ok_or_else(|| {
                Error::usage(format!(
                    "unknown encoding '{label}'; try cp437, cp866, koi8-r, shift_jis, gbk or raw"
                ))
            }),
        }
    }
}

#[derive(Clone)]
pub struct ZipReader<R> {
    archive: ZipArchive<R>,
    members: Arc<[Member]>,
    buffer: Vec<u8>,
}

impl<R: Read + Seek> ZipReader<R> {
    pub fn new(input: R, encoding: NameEncoding) -> Result<ZipReader<R>> {
        let mut archive = ZipArchive::new(input).map_err(convert)?;
        let members = (0..archive.len())
            .map(|index| describe(&mut archive, index, encoding))
            .collect::<Result<_>>()?;
        Ok(ZipReader { archive, members, buffer: vec![0; CHUNK] })
    }

    pub fn members(&self) -> &[Member] {
        &self.members
    }

    /// Sends an entry to `receiver`, which hears its end only if the CRC is right.
    pub fn send(&mut self, index: usize, receiver: &mut dyn Receiver) -> Result<()> {
        let mut member = self.members[index].clone();
        if member.body == Body::Directory {
            return receiver.begin(member).and_then(|_| receiver.end());
        }
        let listed = self.archive.by_index_data(index).map_err(convert)?;
        if listed.encrypted() {
            return Err(Error::new(ErrorKind::Unsupported, "it is encrypted"));
        }
        // The crate has no other way to the number of a method.
        #[allow(deprecated)]
        if let CompressionMethod::Unsupported(method) = listed.compression() {
            return Err(convert(ZipError::CompressionMethodNotSupported(method)));
        }
        let entry = self.archive.by_index(index).map_err(convert)?;
        let size = entry.size();
        // A byte more than its size is enough to show that an entry has lied about it.
        let mut contents = Checked(entry).take(size.saturating_add(1));
        let len = if let Body::Symlink(target) = &mut member.body {
            target.clear();
            let len = contents.take(MAX_LINK).read_to_end(target)? as u64;
            if len == size {
                receiver.begin(member)?;
            }
            len
        } else if receiver.begin(member)? {
            pump(&mut contents, &mut self.buffer, |bytes| receiver.data(bytes))?
        } else {
            size
        };
        if len == size {
            receiver.end()
        } else {
            Err(Error::damaged("it does not have its recorded size"))
        }
    }
}

/// An entry that cannot be opened is described all the same. Sending it tells what is wrong.
fn describe<R: Read + Seek>(
    archive: &mut ZipArchive<R>,
    index: usize,
    encoding: NameEncoding,
) -> Result<Member> {
    let extras: Vec<ExtraField> = archive
        .by_index_raw(index)
        .map(|entry| entry.extra_data_fields().cloned().collect())
        .unwrap_or_default();
    let entry = archive.by_index_data(index).map_err(convert)?;
    let is_unix = matches!(entry.system(), System::Unix | System::OsDarwin);
    let mut name = decode_name(&entry, &extras, encoding)?;
    if !is_unix {
        name = name::from_dos(&name);
    }
    let mode = Some(entry.external_attributes() >> 16).filter(|&mode| is_unix && mode != 0);
    let mut body = match mode.map(|mode| mode & TYPE_MASK) {
        _ if name.ends_with(b"/") => Body::Directory,
        Some(DIRECTORY) if entry.size() == 0 => Body::Directory,
        Some(SYMLINK) => Body::Symlink(Vec::new()),
        _ => Body::File,
    };
    name.pop_if(|last| *last == b'/');
    let size = if body == Body::File { entry.size() } else { 0 };
    let meta = Meta {
        mode: mode.map(|mode| mode & 0o7777),
        modified: modified(&entry, &extras),
        ..Meta::default()
    };
    if let (Body::Symlink(target), Ok(entry)) = (&mut body, archive.by_index(index)) {
        let _ = entry.take(MAX_LINK).read_to_end(target);
    }
    Ok(Member { name, body, size, meta })
}

fn decode_name(
    entry: &ZipFileEntry<'_>,
    extras: &[ExtraField],
    encoding: NameEncoding,
) -> Result<Vec<u8>> {
    let raw = entry.name_raw();
    let is_exact = |field: &ExtraField| match field {
        ExtraField::Custom(field) => field.header_id == RAW_NAME,
        field => matches!(field, ExtraField::UnicodePath(_)) && str::from_utf8(raw).is_ok(),
    };
    if entry.flags().as_u16() & IS_UTF8 != 0 || extras.iter().any(is_exact) {
        return Ok(raw.into());
    }
    Ok(match encoding {
        NameEncoding::Raw => raw.into(),
        NameEncoding::Default if str::from_utf8(raw).is_ok() => raw.into(),
        NameEncoding::Default | NameEncoding::Cp437 => {
            entry.name().map_err(convert)?.as_bytes().into()
        }
        // Replacement characters could give two members one name.
        NameEncoding::Other(encoding) => {
            match encoding.decode_without_bom_handling_and_without_replacement(raw) {
                Some(name) => name.as_bytes().into(),
                None => raw.into(),
            }
        }
    })
}

/// The most exact of an entry's times.
fn modified(entry: &ZipFileEntry<'_>, extras: &[ExtraField]) -> Option<Time> {
    let whole = |seconds| Time { seconds, nanos: 0 };
    let ntfs = extras.iter().find_map(|field| {
        let ExtraField::Ntfs(ntfs) = field else { return None };
        let (seconds, ticks) = (ntfs.mtime() / NTFS_TICKS, ntfs.mtime() % NTFS_TICKS);
        Some(Time { seconds: seconds as i64 + NTFS_EPOCH, nanos: ticks as u32 * 100 })
    });
    let unix = extras.iter().find_map(|field| match field {
        ExtraField::ExtendedTimestamp(times) => {
            times.mod_time().map(|seconds| whole(seconds.into()))
        }
        _ => None,
    });
    ntfs.or(unix).or_else(|| {
        let local = jiff::civil::DateTime::try_from(entry.last_modified()?).ok()?;
        Some(whole(jiff::tz::TimeZone::system().to_timestamp(local).ok()?.as_second()))
    })
}
