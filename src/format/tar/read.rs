//! Reads a tar as GNU tar does.
//!
//! The `tar` crate parses each header. The loop over them is here, because the crate's own would
//! hand out a pax sparse file's map as its contents, and read a long name of any claimed length.

use std::sync::Arc;

use tar::Header;

use super::input::{Input, cut_short};
use super::pax::{self, Records};
use super::{BLOCK, has_header, padding, sparse};
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::{as_damage, fill};
use crate::format::{Batcher, ReadConfig};
use crate::model::{Body, Device, Member, Meta, Owner, Time, name};
use crate::run::Severity;

/// The most bytes in a pax header or a long name.
const MAX_EXTENSION: u64 = 16 << 20;

/// Sends every member to `out`.
pub fn read(input: Input, config: &ReadConfig, out: &mut Batcher<'_>) -> Result<()> {
    let (global, last_owner) = Default::default();
    let mut tar = Tar { input, out, config, global, last_owner, is_first: true, doubtful_len: 0 };
    let warn = |message| config.reporter.notice(Severity::Skipped, &config.name, message);
    match tar.members()? {
        End::NoMarker => warn("has no end marker, so it may be cut short"),
        End::NextVolume => {}
        // Reading on to the end lets a compressor around the tar check itself.
        End::Marker if tar.input.has_more_than_zeros(tar.out)? => {
            warn("has data after its end marker, which was not read");
        }
        End::Marker => {}
    }
    Ok(())
}

enum End {
    Marker,
    NoMarker,
    /// It is a volume, all of which is the middle of one file.
    NextVolume,
}

/// What the extension headers have said of the next member.
#[derive(Default)]
struct Extensions {
    records: Records,
    long_name: Option<Vec<u8>>,
    long_link: Option<Vec<u8>>,
}

struct Tar<'a, 'b> {
    input: Input,
    out: &'a mut Batcher<'b>,
    config: &'a ReadConfig,
    global: Records,
    /// Most members share it with the one before.
    last_owner: Option<Arc<Owner>>,
    is_first: bool,
    /// The size that the last member claimed, if it is of a kind that has no data. Programs differ on
    /// whether so much follows, so it is skipped only if no header does.
    doubtful_len: u64,
}

fn until_zero(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

impl Tar<'_, '_> {
    fn members(&mut self) -> Result<End> {
        let (mut pending, mut continued) = (None::<Extensions>, None);
        loop {
            let header = match self.header()? {
                None if pending.is_some() => return Err(cut_short()),
                None => return Ok(End::NoMarker),
                Some(header) if header.as_bytes() == &[0; BLOCK] => return Ok(End::Marker),
                Some(header) => header,
            };
            match header.entry_type().as_byte() {
                b'L' => pending.get_or_insert_default().long_name = Some(self.long_text(&header)?),
                b'K' => pending.get_or_insert_default().long_link = Some(self.long_text(&header)?),
                b'x' | b'X' => {
                    let records = Records::parse(&self.extension(&header)?)?;
                    pending.get_or_insert_default().records = records;
                }
                b'g' => {
                    let records = Records::parse(&self.extension(&header)?)?;
                    continued = records.get("GNU.volume.filename").map(Vec::from);
                    self.global.update(records)?;
                }
                kind => {
                    let (name, link, records) = self.complete(&header, pending.take());
                    let continued = continued.take().or((kind == b'M').then(|| name.clone()));
                    let read = match &continued {
                        Some(whole_name) => self.skip_continued(&header, &records, whole_name),
                        None => self.member(&header, &records, &name, link),
                    };
                    match read {
                        Err(error) if continued.is_some() && error.is_damage() => {
                            return Ok(End::NextVolume);
                        }
                        read => read.map_err(|error| error.in_damaged_member(&name))?,
                    }
                }
            }
        }
    }

    /// A member's name, its link's target, and all the records that apply to it.
    fn complete(
        &self,
        header: &Header,
        pending: Option<Extensions>,
    ) -> (Vec<u8>, Vec<u8>, Records) {
        let Extensions { records, long_name, long_link } = pending.unwrap_or_default();
        let records = Records(self.global.0.iter().cloned().chain(records.0).collect());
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
        match (len, std::mem::take(&mut self.is_first), std::mem::take(&mut self.doubtful_len)) {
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

    fn skip_continued(&mut self, header: &Header, records: &Records, name: &[u8]) -> Result<()> {
        self.config.reporter.skip(name, "it continues from another volume");
        let len = stored_len(header, records)?;
        self.input.skip(len + padding(len), self.out)
    }

    fn member(
        &mut self,
        header: &Header,
        records: &Records,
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
            b'V' | b'A' => {
                let len = stored_len(header, records)?;
                return self.input.skip(len + padding(len), self.out);
            }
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
            self.doubtful_len = stored_len(header, records).unwrap_or(0);
        }
        let padding = padding(stored);
        let (size, extents) = match body {
            Body::File => sparse::layout(header, records, &mut self.input, &mut stored)?,
            _ => (0, Vec::new()),
        };
        let name = &name[..name.iter().rposition(|&byte| byte != b'/').map_or(0, |last| last + 1)];
        let meta = self.meta(header, records)?;
        self.out.begin(Member { name: until_zero(name).into(), body, size, meta }, false)?;
        let mut done = 0;
        for (offset, len) in extents.into_iter().chain([(size, 0)]) {
            let fits = offset >= done
                && len <= stored
                && offset.checked_add(len).is_some_and(|end| end <= size);
            if !fits {
                return Err(Error::damaged("its sparse map does not fit it"));
            }
            self.out.hole(offset - done)?;
            self.input.contents(len, self.out)?;
            (done, stored) = (offset + len, stored - len);
        }
        self.out.discard(stored)?;
        self.input.pass(stored + padding)?;
        self.out.end()
    }

    fn meta(&mut self, header: &Header, records: &Records) -> Result<Meta> {
        let old = header.as_old();
        let id = |key, field: &[u8]| {
            let id = records.number(key)?.or(number(field));
            Ok::<_, Error>(id.and_then(|id| u32::try_from(id).ok()))
        };
        let text = |key, field: Option<&[u8]>| {
            String::from_utf8_lossy(records.get(key).or(field).unwrap_or_default()).into()
        };
        let (user, group) =
            (text("uname", header.username_bytes()), text("gname", header.groupname_bytes()));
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

/// How many bytes follow a header, by its own account.
fn stored_len(header: &Header, records: &Records) -> Result<u64> {
    let len = records.number::<i64>("size")?.or(number(&header.as_old().size));
    len.and_then(|len| len.try_into().ok()).ok_or_else(|| Error::damaged("its size is malformed"))
}

/// A field in octal, which may be blank, or in base 256, which may be negative.
fn number(field: &[u8]) -> Option<i64> {
    let Some(&first @ 0x80..) = field.first() else {
        let digits = str::from_utf8(until_zero(field)).ok()?.trim();
        return if digits.is_empty() { Some(0) } else { i64::from_str_radix(digits, 8).ok() };
    };
    let top = i128::from((first << 1) as i8 >> 1);
    field[1..].iter().fold(top, |value, &byte| value << 8 | i128::from(byte)).try_into().ok()
}
