//! Writes a tar with GNU headers, which allow any bytes in a name. What does not fit those headers
//! goes in pax records.
//!
//! Each batch's part of the tar is independent of the others, so the workers both build it and
//! compress it.

use tar::{EntryType, Header};

use super::pax::{PaxRecords, format_time};
use super::{BLOCK, padding};
use crate::error::Result;
use crate::format::filter::{CompressedBlock, Compressor, Filter, Joiner, Unchanged};
use crate::model::{Body, Destination, Entry, Member, Packer, Writer, name, with_contents};

/// The latest time that eleven octal digits hold.
const MAX_OCTAL_TIME: i64 = (1 << 33) - 1;
/// A hole is written as zeros, which are compressed this many at a time.
const ZEROS_PER_BLOCK: u64 = 4 << 20;

pub struct TarWriter {
    /// The filter around the tar, and its level.
    filter: Option<(&'static Filter, u32)>,
    joiner: Box<dyn Joiner>,
}

impl TarWriter {
    pub fn new(filter: Option<(&'static Filter, u32)>, threads: usize) -> Result<TarWriter> {
        let joiner = filter.map(|(filter, level)| filter.joiner(level, threads)).transpose()?;
        Ok(TarWriter { filter, joiner: joiner.unwrap_or(Box::new(Unchanged)) })
    }
}

impl Writer for TarWriter {
    type Packer = TarPacker;

    fn packer(&self) -> Result<TarPacker> {
        let compressor = self.filter.map(|(filter, level)| filter.compressor(level)).transpose()?;
        Ok(TarPacker { compressor: compressor.unwrap_or(Box::new(Unchanged)), part: Vec::new() })
    }

    fn write(&mut self, block: CompressedBlock, out: &mut dyn Destination) -> Result<()> {
        self.joiner.join(block, out)
    }

    fn backlog(&self) -> u64 {
        self.joiner.backlog()
    }

    fn finish(&mut self, out: &mut dyn Destination) -> Result<()> {
        let end_marker = self.packer()?.compressor.compress(&[0; 2 * BLOCK])?;
        self.joiner.join(end_marker, out)?;
        self.joiner.finish(out)
    }
}

pub struct TarPacker {
    compressor: Box<dyn Compressor>,
    part: Vec<u8>,
}

impl Packer for TarPacker {
    type Packed = CompressedBlock;

    fn pack(
        &mut self,
        entries: Vec<Entry>,
        contents: &[u8],
        send: &mut dyn FnMut(CompressedBlock) -> Result<()>,
    ) -> Result<()> {
        let part = &mut self.part;
        part.clear();
        for (Entry { member, piece, extent, .. }, contents) in with_contents(entries, contents) {
            if piece.number == 0 {
                put_headers(&member, part)?;
            }
            let mut zeros = extent.hole;
            while zeros > 0 {
                let len = zeros.min(ZEROS_PER_BLOCK);
                part.resize(part.len() + len as usize, 0);
                zeros -= len;
                if part.len() as u64 >= ZEROS_PER_BLOCK {
                    send(self.compressor.compress(part)?)?;
                    part.clear();
                }
            }
            part.extend_from_slice(contents);
            if !piece.has_next {
                part.resize(part.len() + padding(member.size) as usize, 0);
            }
        }
        if part.is_empty() { Ok(()) } else { send(self.compressor.compress(part)?) }
    }
}

fn put_headers(member: &Member, out: &mut Vec<u8>) -> Result<()> {
    let Member { body, size, meta, .. } = member;
    let mut header = Header::new_gnu();
    let mut records = PaxRecords::default();
    let time = meta.modified.unwrap_or_default();
    let owner = meta.owner.clone().unwrap_or_default();
    header.set_size(*size);
    header.set_mode(meta.mode.unwrap_or(member.usual_mode()));
    header.set_uid(owner.uid.into());
    header.set_gid(owner.gid.into());
    header.set_mtime(time.seconds.clamp(0, MAX_OCTAL_TIME) as u64);
    if time.nanos > 0 || !(0..=MAX_OCTAL_TIME).contains(&time.seconds) {
        records.push("mtime", format_time(time));
    }
    if header.set_username(&owner.user).and(header.set_groupname(&owner.group)).is_err() {
        records.push("uname", &*owner.user);
        records.push("gname", &*owner.group);
    }
    meta.xattrs.iter().for_each(|xattr| records.push_xattr(xattr));
    if !records.0.is_empty() {
        // A reader that knows no pax restores the records as a file of this name.
        let name = [b"PaxHeaders/", name::split(&member.name).1].concat();
        put_extension(Header::new_ustar(), EntryType::XHeader, &name, &records.to_bytes(), out);
    }

    header.set_entry_type(match body {
        Body::File | Body::Copy(_) | Body::Deleted => EntryType::Regular,
        Body::Directory => EntryType::Directory,
        Body::Symlink(_) => EntryType::Symlink,
        Body::HardLink(_) => EntryType::Link,
        Body::Fifo => EntryType::Fifo,
        Body::CharDevice(_) => EntryType::Char,
        Body::BlockDevice(_) => EntryType::Block,
    });
    match body {
        Body::Symlink(target) | Body::HardLink(target) => {
            put_text(&mut header.as_old_mut().linkname, target, EntryType::GNULongLink, out);
        }
        Body::CharDevice(device) | Body::BlockDevice(device) => {
            header.set_device_major(device.major)?;
            header.set_device_minor(device.minor)?;
        }
        _ => {}
    }
    put_text(&mut header.as_old_mut().name, &member.name_with_slash(), EntryType::GNULongName, out);
    header.set_cksum();
    out.extend_from_slice(header.as_bytes());
    Ok(())
}

/// Copies `text` into a header's field. If it does not fit, this first appends a GNU long-name or
/// long-link entry (`kind`) with all of it to `out`.
fn put_text(field: &mut [u8], text: &[u8], kind: EntryType, out: &mut Vec<u8>) {
    if text.len() > field.len() {
        put_extension(Header::new_gnu(), kind, b"././@LongLink", &[text, b"\0"].concat(), out);
    }
    copy_what_fits(field, text);
}

fn put_extension(mut header: Header, kind: EntryType, name: &[u8], data: &[u8], out: &mut Vec<u8>) {
    copy_what_fits(&mut header.as_old_mut().name, name);
    header.set_entry_type(kind);
    header.set_size(data.len() as u64);
    // Some readers refuse a blank field.
    header.set_mode(0o644);
    header.set_uid(0);
    header.set_gid(0);
    header.set_mtime(0);
    header.set_cksum();
    out.extend_from_slice(header.as_bytes());
    out.extend_from_slice(data);
    out.resize(out.len() + padding(data.len() as u64) as usize, 0);
}

fn copy_what_fits(field: &mut [u8], text: &[u8]) {
    let len = field.len().min(text.len());
    field[..len].copy_from_slice(&text[..len]);
}
