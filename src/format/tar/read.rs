//! Reads a tar as GNU tar does.
//!
//! The `tar` crate parses each header, but the loop over the headers is here. The crate's own loop
//! would return a pax sparse file's map as its contents, and sets no limit on a long name's length.

use std::sync::Arc;

use tar::Header;

use super::input::{TarInput, cut_short};
use super::pax::{self, PaxRecords};
use super::{BLOCK, has_header, padding, sparse};
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::{as_damage, fill};
use crate::format::{Batcher, ReadConfig};
use crate::model::{Body, Device, Member, Meta, Owner, Time, name};
use crate::run::Severity;

/// The most bytes in a pax header or a long name.
const MAX_EXTENSION: u64 = 16 << 20;

/// Sends every member to `out`.
pub fn read(input: TarInput, config: &ReadConfig, out: &mut Batcher<'_>) -> Result<()> {
    let global = PaxRecords::default();
    let mut tar =
        TarReader { input, out, config, global, last_owner: None, is_first: true, claimed_len: 0 };
    let warn = |message| config.reporter.notice(Severity::Skipped, &config.name, message);
    match tar.members()? {
        TarEnd::NoMarker => warn("has no end marker, so it may be cut short"),
        // Reading to the end also lets a filter around the tar verify its checksum.
        TarEnd::Marker if tar.input.has_more_than_padding(tar.out)? => {
            warn("has data after its end marker, which was not read");
        }
        TarEnd::Marker | TarEnd::NextVolume => {}
    }
    Ok(())
}

enum TarEnd {
    Marker,
    NoMarker,
    /// The tar is one volume of several, and holds only the middle of a file.
    NextVolume,
}

/// What pax headers and GNU long-name headers have said about the next member.
#[derive(Default)]
struct Extensions {
    records: PaxRecords,
    long_name: Option<Vec<u8>>,
    long_link: Option<Vec<u8>>,
}

struct TarReader<'a, 'b> {
    input: TarInput,
    out: &'a mut Batcher<'b>,
    config: &'a ReadConfig,
    global: PaxRecords,
    /// The previous member's owner. Most members have the same one, and share this allocation.
    last_owner: Option<Arc<Owner>>,
    is_first: bool,
    /// The size in the last header, if that type of member has no data. Programs differ on whether
    /// this many bytes follow, so they are skipped only if the next block is not a header.
    claimed_len: u64,
}

fn until_zero(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

impl TarReader<'_, '_> {
    fn members(&mut self) -> Result<TarEnd> {
        let mut pending: Option<Extensions> = None;
        let mut continued = None;
        loop {
            let header = match self.header()? {
                None if pending.is_some() => return Err(cut_short()),
                None => return Ok(TarEnd::NoMarker),
                Some(header) if header.as_bytes() == &[0; BLOCK] => return Ok(TarEnd::Marker),
                Some(header) => header,
            };
            match header.entry_type().as_byte() {
                b'L' => pending.get_or_insert_default().long_name = Some(self.long_text(&header)?),
                b'K' => pending.get_or_insert_default().long_link = Some(self.long_text(&header)?),
                b'x' | b'X' => {
                    let records = PaxRecords::parse(&self.extension(&header)?)?;
                    pending.get_or_insert_default().records = records;
                }
                b'g' => {
                    let records = PaxRecords::parse(&self.extension(&header)?)?;
                    continued = records.get("GNU.volume.filename").map(Vec::from);
                    self.global.update(records)?;
                }
                kind => {
                    let (name, link, records) = self.apply_extensions(&header, pending.take());
                    let continued = continued.take().or((kind == b'M').then(|| name.clone()));
                    let read = match &continued {
                        Some(whole_name) => {
                            self.config
                                .reporter
                                .skip(whole_name, "it continues from another volume");
                            self.skip_data(&header, &records)
                        }
                        None => self.member(&header, &records, &name, link),
                    };
                    if continued.is_some() && read.as_ref().is_err_and(Error::is_damage) {
                        return Ok(TarEnd::NextVolume);
                    }
                    read.map_err(|error| error.in_damaged_member(&name))?;
                }
            }
        }
    }

    /// A member's name, its link's target, and all the records that apply to it.
    fn apply_extensions(
        &self,
        header: &Header,
        pending: Option<Extensions>,
    ) -> (Vec<u8>, Vec<u8>, PaxRecords) {
        let Extensions { records, long_name, long_link } = pending.unwrap_or_default();
        let records = PaxRecords(self.global.0.iter().cloned().chain(records.0).collect());
        let name = records.get("GNU.sparse.name").or(records.get("path")).map(Vec::from);
        let name = name.or(long_name).unwrap_or_else(|| header.path_bytes().into());
        let link = records.get("linkpath").map(Vec::from).or(long_link);
        let link = link.or_else(|| header.link_name_bytes().map(Vec::from)).unwrap_or_default();
        (name, link, records)
    }

    fn header(&mut self) -> Result<Option<Header>> {
        let mut header = Header::new_old();
        let len = fill(&mut self.input, header.as_mut_bytes())?;
        let is_sound =
            len == BLOCK && (has_header(header.as_bytes()) || header.as_bytes() == &[0; BLOCK]);
        match (len, std::mem::take(&mut self.is_first), std::mem::take(&mut self.claimed_len)) {
            _ if is_sound => Ok(Some(header)),
            (_, true, _) => Err(Error::new(ErrorKind::UnknownFormat, "it does not hold a tar")),
            (0, ..) => Ok(None),
            (BLOCK, _, 0) => Err(Error::damaged("a header fails its checksum")),
            (BLOCK, _, data) => {
                self.input.skip(data + padding(data) - BLOCK as u64, self.out)?;
                self.header()
            }
            _ => Err(Error::truncated("the tar ends inside a header")),
        }
    }

    fn extension(&mut self, header: &Header) -> Result<Vec<u8>> {
        let len = header.entry_size().map_err(as_damage)?;
        Error::check_limit("an extended header", "bytes", len, MAX_EXTENSION)?;
        let mut bytes = self.input.bytes(len + padding(len))?;
        bytes.truncate(len as usize);
        Ok(bytes)
    }

    fn long_text(&mut self, header: &Header) -> Result<Vec<u8>> {
        Ok(until_zero(&self.extension(header)?).into())
    }

    fn skip_data(&mut self, header: &Header, records: &PaxRecords) -> Result<()> {
        let len = stored_len(header, records)?;
        self.input.skip(len + padding(len), self.out)
    }

    fn member(
        &mut self,
        header: &Header,
        records: &PaxRecords,
        name: &[u8],
        link: Vec<u8>,
    ) -> Result<()> {
        let longest = name.len().max(link.len()) as u64;
        Error::check_limit("a name", "bytes", longest, name::MAX_LEN as u64)?;
        let device = || {
            let number = |field: std::io::Result<Option<u32>>| field.ok().flatten().unwrap_or(0);
            Device { major: number(header.device_major()), minor: number(header.device_minor()) }
        };
        let kind = header.entry_type().as_byte();
        let body = match kind {
            // A volume's label, and Solaris's ACLs.
            b'V' | b'A' => return self.skip_data(header, records),
            b'1' => Body::HardLink(link),
            b'2' => Body::Symlink(link),
            b'3' => Body::CharDevice(device()),
            b'4' => Body::BlockDevice(device()),
            b'5' | b'D' => Body::Directory,
            b'6' => Body::Fifo,
            _ if name.ends_with(b"/") => Body::Directory,
            _ => Body::File,
        };
        let mut stored = 0;
        if body == Body::File || kind == b'D' {
            stored = stored_len(header, records)?;
        } else {
            self.claimed_len = stored_len(header, records).unwrap_or(0);
        }
        let padding = padding(stored);
        let (size, extents) = match body {
            Body::File => sparse::layout(header, records, &mut self.input, &mut stored)?,
            _ => (0, Vec::new()),
        };
        let name = &name[..name.iter().rposition(|&byte| byte != b'/').map_or(0, |last| last + 1)];
        let meta = self.meta(header, records)?;
        self.out
            .begin(Member { size, meta, ..Member::new(until_zero(name).into(), body) }, false)?;
        let mut done = 0;
        for (offset, len) in extents.into_iter().chain([(size, 0)]) {
            let fits = offset >= done
                && len <= stored
                && offset.checked_add(len).is_some_and(|end| end <= size);
            if !fits {
                return Err(Error::damaged("its sparse map does not match its size"));
            }
            self.out.hole(offset - done)?;
            self.input.contents(len, self.out)?;
            (done, stored) = (offset + len, stored - len);
        }
        self.out.discard(stored)?;
        self.input.pass(stored + padding)?;
        self.out.end()
    }

    fn meta(&mut self, header: &Header, records: &PaxRecords) -> Result<Meta> {
        let old = header.as_old();
        let id = |key, field: &[u8]| {
            let id = records.number(key)?.or(number(field));
            Ok::<_, Error>(id.and_then(|id| u32::try_from(id).ok()))
        };
        let text = |key, field: Option<&[u8]>| {
            String::from_utf8_lossy(records.get(key).or(field).unwrap_or_default()).into()
        };
        let user = text("uname", header.username_bytes());
        let group = text("gname", header.groupname_bytes());
        let ids = id("uid", &old.uid)?.zip(id("gid", &old.gid)?);
        let owner = ids.map(|(uid, gid)| Owner { uid, gid, user, group });
        if self.last_owner.as_deref() != owner.as_ref() {
            self.last_owner = owner.map(Arc::new);
        }
        let in_seconds = number(&old.mtime).map(|seconds| Time { seconds, nanos: 0 });
        Ok(Meta {
            mode: number(&old.mode).map(|mode| mode as u32 & 0o7777),
            modified: records.get("mtime").and_then(pax::parse_time).or(in_seconds),
            owner: self.last_owner.clone(),
            xattrs: records.xattrs(),
        })
    }
}

/// How many bytes of data follow a header, according to its size field or a pax `size` record.
fn stored_len(header: &Header, records: &PaxRecords) -> Result<u64> {
    let len = records.number::<i64>("size")?.or(number(&header.as_old().size));
    len.and_then(|len| len.try_into().ok()).ok_or_else(|| Error::damaged("its size is malformed"))
}

/// Parses a numeric field: either octal, which may be blank, or base 256, which may be negative.
fn number(field: &[u8]) -> Option<i64> {
    let Some(&first @ 0x80..) = field.first() else {
        let digits = str::from_utf8(until_zero(field)).ok()?.trim();
        return if digits.is_empty() { Some(0) } else { i64::from_str_radix(digits, 8).ok() };
    };
    let top = i128::from((first << 1) as i8 >> 1);
    field[1..].iter().fold(top, |value, &byte| value << 8 | i128::from(byte)).try_into().ok()
}
