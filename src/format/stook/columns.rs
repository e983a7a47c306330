//! The entries of a table.
//!
//! An entry says only how it differs from the one before. Its fields go to three columns, each
//! Huffman-coded on its own, since flags, text and sizes have little in common.

use std::sync::Arc;

use super::extras::{END, put_extra, take_extras};
use super::limits::{MAX_CONTENT, MAX_ENTRIES, check_limit, too_new};
use crate::codec::bytes::{Fields, put_counted, put_signed, put_varint};
use crate::codec::{Buffer, DecodeError};
use crate::error::{Error, Result};
use crate::model::{Body, Device, Entry, Extent, Member, Meta, Original, Owner, Piece, Time};
use crate::model::{Reference, Xattr, name};

// The flags of an entry, above its kind.
const KIND: u8 = 0b111;
const NEW_MODE: u8 = 1 << 3;
const NEW_TIME: u8 = 1 << 4;
const NEW_OWNER: u8 = 1 << 5;
const IS_PIECE: u8 = 1 << 6;
const HAS_EXTRAS: u8 = 1 << 7;

// The tags of an entry's extra fields.
const DELETED: u64 = 1;
const XATTR: u64 = 2;
const BACK: u64 = 3;
const LINKED: u64 = 4;
const REFERENCES: u64 = 5;
const MAY_REFER: u64 = 6;

/// The three columns, and the previous entry's fields, which the next entry is coded against. A
/// reader uses only `modes` of those, and takes the rest from the entry that it updates in place.
#[derive(Default)]
pub struct TableColumns<C> {
    pub shapes: C,
    pub text: C,
    pub numbers: C,
    name: Vec<u8>,
    /// The last mode of anything but a directory, and the last mode of a directory.
    modes: [Option<u32>; 2],
    time: Option<Time>,
    owner: Option<Arc<Owner>>,
}

/// An upper bound on the bytes that an entry adds to the columns.
pub fn weight(entry: &Entry) -> usize {
    let Member { name, meta, body, .. } = &entry.member;
    let target = target(body).map_or(0, <[u8]>::len);
    let owner = meta.owner.as_ref().map_or(0, |owner| owner.user.len() + owner.group.len());
    let xattrs: usize = meta.xattrs.iter().map(|x| 12 + x.name.len() + x.value.len()).sum();
    160 + name.len() + target + owner + xattrs + 25 * entry.references.len()
}

/// The target, for the kinds that have that field.
fn target(body: &Body) -> Option<&[u8]> {
    match body {
        Body::Symlink(target) | Body::HardLink(target) | Body::Copy(Original::Name(target)) => {
            Some(target)
        }
        Body::Copy(Original::Back(_)) => Some(b""),
        _ => None,
    }
}

pub fn flag<T: Default>(is_set: bool, bit: T) -> T {
    if is_set { bit } else { T::default() }
}

impl TableColumns<Buffer> {
    pub fn put(&mut self, entry: &Entry, is_solid: bool) {
        let Member { name, body, size, meta, stored: _ } = &entry.member;
        let kind = match body {
            Body::File => 0,
            Body::Directory | Body::Deleted => 1,
            Body::Symlink(_) => 2,
            Body::HardLink(_) => 3,
            Body::Copy(_) => 4,
            Body::Fifo => 5,
            Body::CharDevice(_) => 6,
            Body::BlockDevice(_) => 7,
        };
        let last_mode = std::mem::replace(&mut self.modes[usize::from(kind == 1)], meta.mode);
        let is_extended = matches!(body, Body::Deleted | Body::Copy(Original::Back(_)))
            || !entry.references.is_empty()
            || entry.may_refer;
        let flags = flag(meta.mode != last_mode, NEW_MODE)
            | flag(meta.modified != self.time, NEW_TIME)
            | flag(meta.owner != self.owner, NEW_OWNER)
            | flag(!entry.is_whole(), IS_PIECE)
            | flag(is_extended || entry.is_linked || !meta.xattrs.is_empty(), HAS_EXTRAS);
        self.shapes.push(kind | flags);
        self.put_name(name);
        self.put_meta(flags, meta);
        if flags & IS_PIECE != 0 {
            put_varint(&mut self.numbers, 2 * entry.piece.number + u64::from(entry.piece.has_next));
            put_varint(&mut self.numbers, entry.extent.hole);
        }
        match body {
            Body::File => put_varint(&mut self.numbers, entry.extent.len),
            Body::Copy(_) => put_varint(&mut self.numbers, *size),
            _ => {}
        }
        match body {
            Body::File if !is_solid => {
                put_varint(&mut self.numbers, entry.extent.location.stream_len.into())
            }
            _ if let Some(target) = target(body) => put_counted(&mut self.text, target),
            Body::CharDevice(device) | Body::BlockDevice(device) => {
                put_varint(&mut self.numbers, device.major.into());
                put_varint(&mut self.numbers, device.minor.into());
            }
            _ => {}
        }
        if flags & HAS_EXTRAS != 0 {
            self.put_extras(entry);
        }
    }

    /// Writes a name as a change to the previous one: their common prefix and suffix are kept, and
    /// the middle is replaced.
    fn put_name(&mut self, name: &[u8]) {
        let start = name.iter().zip(&self.name).take_while(|(a, b)| a == b).count();
        let new = &name[start..];
        let old = &self.name[start..];
        let end = new.iter().rev().zip(old.iter().rev()).take_while(|(a, b)| a == b).count();
        for len in [old.len() - end, end, new.len() - end] {
            put_varint(&mut self.shapes, len as u64);
        }
        self.text.extend(&new[..new.len() - end]);
        name.clone_into(&mut self.name);
    }

    /// Writes the mode, time and owner that `flags` marks as new. Each starts with a number that is
    /// its value + 1, or 0 if the member has none.
    fn put_meta(&mut self, flags: u8, meta: &Meta) {
        let one_more = |value: Option<u32>| value.map_or(0, |value| u64::from(value) + 1);
        if flags & NEW_MODE != 0 {
            put_varint(&mut self.numbers, one_more(meta.mode));
        }
        if flags & NEW_TIME != 0 {
            let last = std::mem::replace(&mut self.time, meta.modified).unwrap_or_default();
            let nanos = meta.modified.map(|time| (time.nanos + BILLION - last.nanos) % BILLION);
            put_varint(&mut self.numbers, one_more(nanos));
            if let Some(time) = meta.modified {
                put_signed(&mut self.shapes, time.seconds.wrapping_sub(last.seconds));
            }
        }
        if flags & NEW_OWNER != 0 {
            self.owner.clone_from(&meta.owner);
            put_varint(&mut self.numbers, one_more(meta.owner.as_ref().map(|owner| owner.uid)));
            if let Some(owner) = &meta.owner {
                put_varint(&mut self.numbers, owner.gid.into());
                put_counted(&mut self.text, owner.user.as_bytes());
                put_counted(&mut self.text, owner.group.as_bytes());
            }
        }
    }

    fn put_extras(&mut self, entry: &Entry) {
        for Xattr { name, value } in &entry.member.meta.xattrs {
            let mut field = Buffer::default();
            put_counted(&mut field, name);
            field.extend(value);
            put_extra(&mut self.text, XATTR, &field);
        }
        if entry.is_linked {
            put_extra(&mut self.text, LINKED, &[]);
        }
        if entry.may_refer {
            put_extra(&mut self.text, MAY_REFER, &[]);
        }
        if !entry.references.is_empty() {
            let mut field = Buffer::default();
            let numbers =
                entry.references.iter().flat_map(|it| [it.back.into(), it.offset, it.len]);
            numbers.for_each(|number| put_varint(&mut field, number));
            put_extra(&mut self.text, REFERENCES, &field);
        }
        match entry.member.body {
            Body::Deleted => put_extra(&mut self.text, DELETED, &[]),
            Body::Copy(Original::Back(count)) => {
                let mut field = Buffer::default();
                put_varint(&mut field, count.into());
                put_extra(&mut self.text, BACK, &field);
            }
            _ => {}
        }
        put_varint(&mut self.text, END);
    }
}

const BILLION: u32 = 1_000_000_000;

impl<'a> TableColumns<Fields<'a>> {
    pub fn new([shapes, text, numbers]: [&'a [u8]; 3]) -> Self {
        let shapes = Fields(shapes);
        let text = Fields(text);
        let numbers = Fields(numbers);
        TableColumns { shapes, text, numbers, ..TableColumns::default() }
    }

    /// Reads the next entry, by updating `entry`, which must hold the previous one. Of its
    /// location, only `stream_len` is set: the caller fills in the rest.
    #[inline]
    pub fn take(&mut self, entry: &mut Entry, is_solid: bool) -> Result<()> {
        let flags = self.shapes.byte()?;
        let member = &mut entry.member;
        self.take_name(&mut member.name)?;
        self.take_meta(flags, &mut member.meta)?;
        (entry.piece, entry.extent) = (Piece::default(), Extent::default());
        (member.size, entry.is_linked) = (0, false);
        entry.may_refer = false;
        entry.references.clear();
        if flags & IS_PIECE != 0 {
            let (number, hole): (u64, i64) = (self.numbers.varint()?, self.numbers.varint()?);
            entry.piece = Piece { number: number / 2, has_next: number % 2 == 1 };
            entry.extent.hole = hole as u64;
        }
        if let 0 | 4 = flags & KIND {
            member.size = self.numbers.varint::<i64>()? as u64;
        }
        member.body = match flags & KIND {
            0 => Body::File,
            1 => Body::Directory,
            2 => Body::Symlink(self.text.counted()?.into()),
            3 => Body::HardLink(self.text.counted()?.into()),
            4 => Body::Copy(Original::Name(self.text.counted()?.into())),
            5 => Body::Fifo,
            6 => Body::CharDevice(self.take_device()?),
            _ => Body::BlockDevice(self.take_device()?),
        };
        if let Body::File = member.body {
            Error::check_limit("an entry", "bytes", member.size, MAX_CONTENT as u64)?;
            entry.extent.len = member.size;
            entry.extent.location.stream_len = if is_solid { 0 } else { self.numbers.varint()? };
        }
        let stream_len = u64::from(entry.extent.location.stream_len);
        let lacks_stream = !is_solid && stream_len == 0 && entry.extent.len > 0;
        if stream_len > member.size || lacks_stream || (flags & IS_PIECE != 0 && flags & KIND != 0)
        {
            return Err(Error::damaged("an entry contradicts itself").in_member(&member.name));
        }
        if flags & HAS_EXTRAS != 0 {
            take_extras(&mut self.text, &[DELETED, BACK, REFERENCES], |tag, mut field| {
                match (tag, &mut member.body) {
                    (XATTR, _) => {
                        let name = field.counted()?.into();
                        member.meta.xattrs.push(Xattr { name, value: field.0.into() });
                    }
                    (LINKED, _) => entry.is_linked = true,
                    (DELETED, body @ Body::Directory) => *body = Body::Deleted,
                    (BACK, Body::Copy(original)) => *original = Original::Back(field.varint()?),
                    (MAY_REFER, Body::File) => entry.may_refer = true,
                    (REFERENCES, Body::File) if member.size == 0 => {
                        while !field.0.is_empty() {
                            let back = field.varint()?;
                            let offset = field.varint()?;
                            let len = field.varint()?;
                            entry.references.push(Reference { back, offset, len });
                        }
                    }
                    (DELETED | BACK | REFERENCES, _) => {
                        return Err(too_new(format_args!("the required field {tag}")));
                    }
                    _ => {}
                }
                check_limit("an entry", "attributes", member.meta.xattrs.len(), MAX_ENTRIES)
            })?;
        }
        Ok(())
    }

    fn take_name(&mut self, name: &mut Vec<u8>) -> Result<()> {
        let mut len = || self.shapes.varint::<u32>().map(|len| len as usize);
        let dropped = len()?;
        let end = len()?;
        let added = len()?;
        let Some(start) = name.len().checked_sub(dropped.saturating_add(end)) else {
            return Err(DecodeError::NumberTooLarge.into());
        };
        let middle = self.text.take(added)?;
        let len = start + added + end;
        check_limit("a name", "bytes", len, name::MAX_LEN)?;
        let old_end = start + dropped..name.len();
        if let Some(more) = len.checked_sub(name.len()) {
            // Any bytes will do, since they are about to be overwritten.
            name.extend_from_slice(&middle[..more]);
        }
        name.copy_within(old_end, start + added);
        name[start..start + added].copy_from_slice(middle);
        name.truncate(len);
        Ok(())
    }

    fn take_meta(&mut self, flags: u8, meta: &mut Meta) -> Result<(), DecodeError> {
        let mut one_less = |most: u32| match self.numbers.varint::<u64>()?.checked_sub(1) {
            Some(value) if value > most.into() => Err(DecodeError::NumberTooLarge),
            value => Ok(value.map(|value| value as u32)),
        };
        let mode = &mut self.modes[usize::from(flags & KIND == 1)];
        if flags & NEW_MODE != 0 {
            *mode = one_less(0o7777)?;
        }
        if flags & NEW_TIME != 0 {
            let last = meta.modified.take().unwrap_or_default();
            if let Some(nanos) = one_less(BILLION - 1)? {
                let seconds = last.seconds.wrapping_add(self.shapes.signed()?);
                meta.modified = Some(Time { seconds, nanos: (last.nanos + nanos) % BILLION });
            }
        }
        if flags & NEW_OWNER != 0 {
            meta.owner = None;
            if let Some(uid) = one_less(u32::MAX)? {
                let mut name =
                    || self.text.counted().map(|name| String::from_utf8_lossy(name).into());
                let user = name()?;
                let group = name()?;
                meta.owner =
                    Some(Arc::new(Owner { uid, gid: self.numbers.varint()?, user, group }));
            }
        }
        meta.mode = *mode;
        meta.xattrs.clear();
        Ok(())
    }

    fn take_device(&mut self) -> Result<Device, DecodeError> {
        Ok(Device { major: self.numbers.varint()?, minor: self.numbers.varint()? })
    }
}
