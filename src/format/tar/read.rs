//! Reads a tar as GNU tar does.
//!
//! The `tar` crate parses each header. The loop over them is here, because the crate's own would
//! hand out a pax sparse file's map as its contents, and read a long name of any claimed length.

use std::io::Read;
use std::sync::Arc;

use tar::{GnuExtSparseHeader, GnuSparseHeader, Header};

use super::pax::{self, Records};
use super::{BLOCK, has_header, padding};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{CHUNK, as_damage, fill, pump};
use crate::member::{Body, Device, Member, Meta, Owner, Receiver, Time, Xattr};
use crate::name;
use crate::report::{Reporter, Severity};

/// The most bytes in a pax header or a long name.
const MAX_EXTENSION: u64 = 16 << 20;
/// The most stretches of data in a sparse file.
const MAX_EXTENTS: usize = 4 << 20;

/// Sends every member to `receiver`. Notices about the whole archive go under the name `archive`.
pub fn read(
    input: &mut dyn Read,
    receiver: &mut dyn Receiver,
    archive: &[u8],
    reporter: &Reporter,
) -> Result<()> {
    let mut tar = Tar { input, buffer: vec![0; CHUNK], global: Records::default(), is_first: true };
    let (mut local, mut long_name, mut long_link) = (Records::default(), None, None);
    let mut is_extended = false;
    loop {
        let Some(header) = tar.header()? else {
            if is_extended {
                return Err(cut_short());
            }
            reporter.notice(
                Severity::Skipped,
                archive,
                "has no end marker, so it may be cut short",
            );
            return Ok(());
        };
        if header.as_bytes() == &[0; BLOCK] {
            break;
        }
        is_extended = true;
        match header.entry_type().as_byte() {
            b'L' => long_name = Some(until_zero(&tar.extension(&header)?).to_vec()),
            b'K' => long_link = Some(until_zero(&tar.extension(&header)?).to_vec()),
            b'x' | b'X' => local = Records::parse(&tar.extension(&header)?)?,
            b'g' => {
                let newer = Records::parse(&tar.extension(&header)?)?;
                tar.global.update(newer)?;
                is_extended = false;
            }
            _ => {
                let records =
                    Records([tar.global.0.clone(), std::mem::take(&mut local).0].concat());
                let pick = |pax: Option<&[u8]>, long: Option<Vec<u8>>| pax.map(Vec::from).or(long);
                let name =
                    pick(records.get("GNU.sparse.name").or(records.get("path")), long_name.take());
                let name = name.unwrap_or_else(|| header.path_bytes().into());
                let link = pick(records.get("linkpath"), long_link.take());
                let link =
                    link.or_else(|| header.link_name_bytes().map(Vec::from)).unwrap_or_default();
                let read = tar.member(&header, &records, &name, link, receiver, reporter);
                read.map_err(
                    |error| if error.is_damage() { error.in_member(&name) } else { error },
                )?;
                is_extended = false;
            }
        }
    }
    // Reading on to the end lets a compressor around the tar check itself.
    let mut has_more = false;
    pump(tar.input, &mut tar.buffer, |rest| {
        has_more |= rest.iter().any(|&byte| byte != 0);
        reporter.reserve(rest.len().saturating_sub(20 * BLOCK) as u64)
    })?;
    if has_more {
        reporter.notice(
            Severity::Skipped,
            archive,
            "has data after its end marker, which was not read",
        );
    }
    Ok(())
}

fn cut_short() -> Error {
    Error::truncated("the tar ends inside a member")
}

fn until_zero(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

/// An offset in a sparse file, and the length of the data there.
type Extent = (u64, u64);

struct Tar<'a> {
    input: &'a mut dyn Read,
    buffer: Vec<u8>,
    global: Records,
    is_first: bool,
}

impl Tar<'_> {
    fn header(&mut self) -> Result<Option<Header>> {
        let mut header = Header::new_old();
        let len = fill(self.input, header.as_mut_bytes())?;
        let is_sound =
            len == BLOCK && (has_header(header.as_bytes()) || header.as_bytes() == &[0; BLOCK]);
        match (len, std::mem::take(&mut self.is_first)) {
            _ if is_sound => Ok(Some(header)),
            (_, true) => Err(Error::new(
                ErrorKind::UnknownFormat,
                "it does not hold a tar; for a single .Z file, use 'stook decompress'",
            )),
            (0, _) => Ok(None),
            (BLOCK, _) => Err(Error::damaged("a header fails its checksum")),
            _ => Err(Error::truncated("the tar ends inside a header")),
        }
    }

    fn copy(&mut self, len: u64, take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let copied = pump(&mut (&mut self.input).take(len), &mut self.buffer, take)?;
        if copied == len { Ok(()) } else { Err(cut_short()) }
    }

    fn bytes(&mut self, len: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.copy(len, |part| {
            bytes.extend_from_slice(part);
            Ok(())
        })?;
        Ok(bytes)
    }

    fn extension(&mut self, header: &Header) -> Result<Vec<u8>> {
        let len = header.entry_size().map_err(as_damage)?;
        if len > MAX_EXTENSION {
            return Err(Error::new(
                ErrorKind::Limit,
                format_args!("an extended header of {len} bytes is past the limit"),
            ));
        }
        let mut bytes = self.bytes(len + padding(len))?;
        bytes.truncate(len as usize);
        Ok(bytes)
    }

    fn member(
        &mut self,
        header: &Header,
        records: &Records,
        name: &[u8],
        link: Vec<u8>,
        receiver: &mut dyn Receiver,
        reporter: &Reporter,
    ) -> Result<()> {
        if name.len().max(link.len()) > name::MAX_LEN {
            return Err(Error::new(ErrorKind::Limit, "a name is over 64 KiB"));
        }
        let device = || {
            let number = |field: std::io::Result<Option<u32>>| field.ok().flatten().unwrap_or(0);
            Device { major: number(header.device_major()), minor: number(header.device_minor()) }
        };
        let kind = header.entry_type().as_byte();
        let body = match kind {
            b'1' => Body::HardLink(link),
            b'2' => Body::Symlink(link),
            b'3' => Body::CharDevice(device()),
            b'4' => Body::BlockDevice(device()),
            b'5' | b'D' => Body::Directory,
            b'6' => Body::Fifo,
            _ if name.ends_with(b"/") => Body::Directory,
            _ => Body::File,
        };
        let mut stored = match (kind, records.number::<i64>("size")?) {
            (b'5', _) | (b'1', None) => 0,
            (_, Some(size @ 0..)) => size as u64,
            _ => number(&header.as_old().size)
                .and_then(|size| size.try_into().ok())
                .ok_or_else(|| Error::damaged("its size is malformed"))?,
        };
        let padding = padding(stored);
        // A volume's label, the rest of a file from another volume, and Solaris's ACLs.
        if let b'V' | b'M' | b'A' = kind {
            if kind == b'M' {
                reporter.skip(name, "it continues from another volume");
            }
            return self.copy(stored + padding, |bytes| reporter.reserve(bytes.len() as u64));
        }

        let (size, extents) = match body {
            Body::File => self.layout(header, records, &mut stored)?,
            _ => (0, Vec::new()),
        };
        let name = &name[..name.iter().rposition(|&byte| byte != b'/').map_or(0, |last| last + 1)];
        let is_wanted = receiver.begin(Member {
            name: until_zero(name).into(),
            body,
            size,
            meta: meta(header, records)?,
        })?;
        let mut done = 0;
        for (offset, len) in extents.into_iter().chain([(size, 0)]).filter(|_| is_wanted) {
            let fits = offset >= done
                && len <= stored
                && offset.checked_add(len).is_some_and(|end| end <= size);
            if !fits {
                return Err(Error::damaged("its sparse map does not fit it"));
            }
            receiver.hole(offset - done)?;
            self.copy(len, |bytes| receiver.data(bytes))?;
            (done, stored) = (offset + len, stored - len);
        }
        self.copy(stored, |bytes| reporter.reserve(bytes.len() as u64))?;
        self.copy(padding, |_| Ok(()))?;
        receiver.end()
    }

    /// A file's size and where its data goes, from any of GNU's four sparse formats or none.
    fn layout(
        &mut self,
        header: &Header,
        records: &Records,
        stored: &mut u64,
    ) -> Result<(u64, Vec<Extent>)> {
        if let Some(gnu) = header.as_gnu().filter(|_| header.entry_type().is_gnu_sparse()) {
            let extent = |entry: &GnuSparseHeader| Ok((entry.offset()?, entry.length()?));
            let used = |entries: &[GnuSparseHeader]| -> Result<Vec<Extent>> {
                entries
                    .iter()
                    .filter(|entry| !entry.is_empty())
                    .map(extent)
                    .collect::<Result<_, _>>()
                    .map_err(as_damage)
            };
            let (mut extents, mut has_more) = (used(&gnu.sparse)?, gnu.is_extended());
            while has_more {
                let mut block = GnuExtSparseHeader::new();
                block.as_mut_bytes().copy_from_slice(&self.bytes(BLOCK as u64)?);
                extents.extend(used(block.sparse())?);
                has_more = block.is_extended();
                check_extent_count(extents.len())?;
            }
            return Ok((gnu.real_size().map_err(as_damage)?, extents));
        }
        let size = records.number("GNU.sparse.realsize")?.or(records.number("GNU.sparse.size")?);
        let Some(size) = size else {
            if header.entry_type().is_gnu_sparse() {
                return Err(Error::new(
                    ErrorKind::Unsupported,
                    "it has a sparse file in star's format",
                ));
            }
            return Ok((*stored, vec![(0, *stored)]));
        };
        let numbers: Vec<u64> =
            match (records.get("GNU.sparse.major"), records.get("GNU.sparse.map")) {
                (Some(b"1"), _) => self.leading_map(stored)?,
                (Some(b"0") | None, Some(map)) => {
                    map.split(|&byte| byte == b',').map(pax::number).collect::<Result<_>>()?
                }
                (Some(b"0") | None, None) => {
                    let is_map =
                        |key: &[u8]| matches!(key, b"GNU.sparse.offset" | b"GNU.sparse.numbytes");
                    records
                        .0
                        .iter()
                        .filter(|(key, _)| is_map(key))
                        .map(|(_, value)| pax::number(value))
                        .collect::<Result<_>>()?
                }
                _ => {
                    return Err(Error::new(
                        ErrorKind::Unsupported,
                        "it has a sparse file in a newer format",
                    ));
                }
            };
        Ok((size, numbers.as_chunks().0.iter().map(|&[offset, len]| (offset, len)).collect()))
    }

    /// Version 1.0 puts the map before the data: a count, then two numbers an extent, a line each.
    fn leading_map(&mut self, stored: &mut u64) -> Result<Vec<u64>> {
        let (mut numbers, mut digits) = (Vec::<u64>::new(), Vec::new());
        loop {
            *stored = stored
                .checked_sub(BLOCK as u64)
                .filter(|_| digits.len() < BLOCK)
                .ok_or_else(|| Error::damaged("its sparse map does not end"))?;
            for byte in self.bytes(BLOCK as u64)? {
                if byte != b'\n' {
                    digits.push(byte);
                    continue;
                }
                numbers.push(pax::number(&std::mem::take(&mut digits))?);
                check_extent_count(numbers[0].try_into().unwrap_or(usize::MAX))?;
                if numbers.len() as u64 > 2 * numbers[0] {
                    return Ok(numbers.split_off(1));
                }
            }
        }
    }
}

fn check_extent_count(count: usize) -> Result<()> {
    match count {
        ..=MAX_EXTENTS => Ok(()),
        _ => Err(Error::new(ErrorKind::Limit, "a sparse file has more than four million parts")),
    }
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

fn meta(header: &Header, records: &Records) -> Result<Meta> {
    let old = header.as_old();
    let id = |key, field: &[u8]| {
        Ok::<_, Error>(records.number(key)?.or(number(field)).and_then(|id| u32::try_from(id).ok()))
    };
    let text = |key, field: Option<&[u8]>| {
        String::from_utf8_lossy(records.get(key).or(field).unwrap_or_default()).into()
    };
    let (user, group) =
        (text("uname", header.username_bytes()), text("gname", header.groupname_bytes()));
    let owner = id("uid", &old.uid)?
        .zip(id("gid", &old.gid)?)
        .map(|(uid, gid)| Arc::new(Owner { uid, gid, user, group }));
    let xattr = |(key, value): &(Vec<u8>, Vec<u8>)| {
        Some(Xattr { name: key.strip_prefix(pax::XATTR_PREFIX)?.into(), value: value.clone() })
    };
    Ok(Meta {
        mode: number(&old.mode).map(|mode| mode as u32 & 0o7777),
        modified: records
            .get("mtime")
            .and_then(pax::parse_time)
            .or(number(&old.mtime).map(|seconds| Time { seconds, nanos: 0 })),
        owner,
        xattrs: records.0.iter().filter_map(xattr).collect(),
    })
}
