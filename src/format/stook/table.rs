//! A bundle's table: the multi-file header that names its members and sizes their streams.
//!
//! An entry says only how it differs from the one before. Its fields go to three columns, each
//! Huffman-coded on its own, since flags, text and sizes have little in common.

use std::borrow::Borrow;
use std::sync::Arc;

use super::{MAX_CONTENT, MAX_ENTRIES, MAX_TABLE, too_new};
use crate::codec::bytes::{Fields, put_counted, put_signed, put_varint};
use crate::codec::huffman::{put_column, take_column};
use crate::codec::{Buffer, Codec, DecodeError};
use crate::error::{Error, ErrorKind, Result};
use crate::member::{Body, Device, Member, Meta, Owner, Time, Xattr};

// The flags of a table.
const SOLID: u64 = 1;
const HAS_DICTIONARY: u64 = 2;
const DEDUPLICATED: u64 = 4;

// The flags of an entry, above its kind.
const KIND: u8 = 0b111;
const NEW_MODE: u8 = 1 << 3;
const NEW_TIME: u8 = 1 << 4;
const NEW_OWNER: u8 = 1 << 5;
const IS_PIECE: u8 = 1 << 6;
const HAS_EXTRAS: u8 = 1 << 7;

// The tags of extra fields. A reader skips an unknown even one and refuses an unknown odd one.
const END: u64 = 0;
// Those of a table.
const SHARED_TABLES: u64 = 1;
const PARAMETER: u64 = 2;
// Those of an entry.
const XATTR: u64 = 2;
const LINKED: u64 = 4;

/// A member, or one piece of a large or sparse file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// For a file, `size` counts only the bytes that this entry's stream holds.
    pub member: Member,
    pub piece: Piece,
    /// Hard links to this member may follow.
    pub is_linked: bool,
    /// The length of the stream, which is stored as it is if that equals the size.
    pub stream_len: usize,
}

/// An entry's place in its file. The default is the whole of a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Piece {
    pub number: u64,
    /// So many zeros come before this piece's bytes.
    pub hole: u64,
    pub has_next: bool,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Table {
    pub codec: u8,
    /// The codec's level or width, if that was not its default. Only `add` has a use for it.
    pub parameter: Option<u8>,
    /// What the codec needs to decode any of the streams. The index holds a second copy.
    pub shared_tables: Vec<u8>,
    /// The payload checksum of the dictionary that the streams need.
    pub dictionary: Option<u64>,
    /// All contents are in one stream.
    pub is_solid: bool,
    /// Later members may be copies of any of these.
    pub is_deduplicated: bool,
    pub entries: Vec<Entry>,
}

impl Entry {
    pub fn new(member: Member) -> Entry {
        Entry { member, piece: Piece::default(), is_linked: false, stream_len: 0 }
    }

    /// How many bytes this entry has in its bundle's streams.
    pub fn content_len(&self) -> usize {
        if self.member.body == Body::File { self.member.size as usize } else { 0 }
    }

    /// No less than the bytes that this entry adds to a decoded table.
    pub fn weight(&self) -> usize {
        let Member { name, meta, .. } = &self.member;
        let target = match &self.member.body {
            Body::Symlink(target) | Body::HardLink(target) | Body::Copy(target) => target.len(),
            _ => 0,
        };
        let owner = meta.owner.as_ref().map_or(0, |owner| owner.user.len() + owner.group.len());
        let xattrs: usize = meta.xattrs.iter().map(|x| 12 + x.name.len() + x.value.len()).sum();
        100 + name.len() + target + owner + xattrs
    }
}

/// Pairs entries with their contents, which lie end to end.
pub fn with_contents<E: Borrow<Entry>>(
    entries: impl IntoIterator<Item = E>,
    mut contents: &[u8],
) -> impl Iterator<Item = (E, &[u8])> {
    entries.into_iter().map(move |entry| {
        let these = contents.split_off(..entry.borrow().content_len()).unwrap_or_default();
        (entry, these)
    })
}

/// The three columns, and what the last entry said.
#[derive(Default)]
struct Columns<C> {
    shapes: C,
    text: C,
    numbers: C,
    name: Vec<u8>,
    /// Directories, and all else, each remember their own last mode.
    modes: [Option<u32>; 2],
    time: Option<Time>,
    owner: Option<Arc<Owner>>,
}

impl Table {
    /// The codec as it was chosen, if this build has it.
    pub fn chosen_codec(&self) -> Option<Codec> {
        let codec = Codec::from_number(self.codec)?;
        Some(self.parameter.and_then(|parameter| codec.with_parameter(parameter)).unwrap_or(codec))
    }

    pub fn write(&self) -> Buffer {
        let mut columns = Columns::<Buffer>::default();
        self.entries.iter().for_each(|entry| columns.put(entry, self.is_solid));

        let mut out = Buffer::default();
        let flags = flag(self.is_solid, SOLID)
            | flag(self.dictionary.is_some(), HAS_DICTIONARY)
            | flag(self.is_deduplicated, DEDUPLICATED);
        put_varint(&mut out, flags);
        out.push(self.codec);
        self.dictionary.iter().for_each(|sum| out.extend(&sum.to_le_bytes()));
        if !self.shared_tables.is_empty() {
            put_extra(&mut out, SHARED_TABLES, &self.shared_tables);
        }
        if let Some(parameter) = self.parameter {
            put_extra(&mut out, PARAMETER, &[parameter]);
        }
        put_varint(&mut out, END);
        put_varint(&mut out, self.entries.len() as u64);
        for column in [&columns.shapes, &columns.text, &columns.numbers] {
            put_column(&mut out, column);
        }
        out
    }

    /// Reads an unmasked table, and checks it against every limit.
    pub fn read(bytes: &[u8]) -> Result<Table> {
        let mut fields = Fields(bytes);
        let flags: u64 = fields.varint()?;
        if flags > SOLID | HAS_DICTIONARY | DEDUPLICATED {
            return Err(too_new("unknown flags in a bundle"));
        }
        let mut table = Table {
            codec: fields.byte()?,
            dictionary: match flags & HAS_DICTIONARY {
                0 => None,
                _ => Some(u64::from_le_bytes(fields.array()?)),
            },
            is_solid: flags & SOLID != 0,
            is_deduplicated: flags & DEDUPLICATED != 0,
            ..Table::default()
        };
        take_extras(&mut fields, &[SHARED_TABLES], |tag, mut field| {
            match tag {
                SHARED_TABLES => table.shared_tables = field.0.into(),
                PARAMETER => table.parameter = Some(field.byte()?),
                _ => {}
            }
            Ok(())
        })?;
        let count: usize = fields.varint()?;
        let shapes = take_column(&mut fields, MAX_TABLE)?;
        let text = take_column(&mut fields, MAX_TABLE - shapes.len())?;
        let numbers = take_column(&mut fields, MAX_TABLE - shapes.len() - text.len())?;
        fields.finish()?;
        if count > MAX_ENTRIES {
            return Err(past_limit("entries"));
        }

        let (shapes, text, numbers) = (Fields(&shapes), Fields(&text), Fields(&numbers));
        let mut columns = Columns { shapes, text, numbers, ..Columns::default() };
        let (mut names_len, mut content_len) = (0, 0);
        table.entries.reserve(count);
        for _ in 0..count {
            let entry = columns.take(table.is_solid)?;
            names_len += entry.member.name.len();
            content_len += entry.content_len();
            if names_len > MAX_TABLE || content_len > MAX_CONTENT {
                return Err(past_limit("bytes"));
            }
            table.entries.push(entry);
        }
        [columns.shapes, columns.text, columns.numbers].into_iter().try_for_each(Fields::finish)?;
        Ok(table)
    }
}

fn flag<T: Default>(is_set: bool, bit: T) -> T {
    if is_set { bit } else { T::default() }
}

fn past_limit(what: &str) -> Error {
    Error::new(ErrorKind::Limit, format_args!("a bundle has more {what} than the format allows"))
}

fn put_extra(out: &mut Buffer, tag: u64, field: &[u8]) {
    put_varint(out, tag);
    put_counted(out, field);
}

/// Reads a list of extra fields, and passes them on. Of the odd tags, it refuses all but `known`.
fn take_extras<'a>(
    fields: &mut Fields<'a>,
    known: &[u64],
    mut each: impl FnMut(u64, Fields<'a>) -> Result<()>,
) -> Result<()> {
    loop {
        match fields.varint()? {
            END => return Ok(()),
            tag if tag % 2 == 1 && !known.contains(&tag) => {
                return Err(too_new(format_args!("the required field {tag}")));
            }
            tag => each(tag, Fields(fields.counted()?))?,
        }
    }
}

impl Columns<Buffer> {
    fn put(&mut self, entry: &Entry, is_solid: bool) {
        let Member { name, body, size, meta } = &entry.member;
        let kind = match body {
            Body::File => 0,
            Body::Directory => 1,
            Body::Symlink(_) => 2,
            Body::HardLink(_) => 3,
            Body::Copy(_) => 4,
            Body::Fifo => 5,
            Body::CharDevice(_) => 6,
            Body::BlockDevice(_) => 7,
        };
        let last_mode = std::mem::replace(&mut self.modes[usize::from(kind == 1)], meta.mode);
        let flags = flag(meta.mode != last_mode, NEW_MODE)
            | flag(meta.modified != self.time, NEW_TIME)
            | flag(meta.owner != self.owner, NEW_OWNER)
            | flag(entry.piece != Piece::default(), IS_PIECE)
            | flag(entry.is_linked || !meta.xattrs.is_empty(), HAS_EXTRAS);
        self.shapes.push(kind | flags);
        self.put_name(name);
        self.put_meta(flags, meta);
        if flags & IS_PIECE != 0 {
            put_varint(&mut self.numbers, 2 * entry.piece.number + u64::from(entry.piece.has_next));
            put_varint(&mut self.numbers, entry.piece.hole);
        }
        if let Body::File | Body::Copy(_) = body {
            put_varint(&mut self.numbers, *size);
        }
        match body {
            Body::File if !is_solid => put_varint(&mut self.numbers, entry.stream_len as u64),
            Body::Symlink(target) | Body::HardLink(target) | Body::Copy(target) => {
                put_counted(&mut self.text, target);
            }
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

    /// A name keeps the start and the end of the last one, and has a new middle.
    fn put_name(&mut self, name: &[u8]) {
        let start = name.iter().zip(&self.name).take_while(|(a, b)| a == b).count();
        let (new, old) = (&name[start..], &self.name[start..]);
        let end = new.iter().rev().zip(old.iter().rev()).take_while(|(a, b)| a == b).count();
        for len in [old.len() - end, end, new.len() - end] {
            put_varint(&mut self.shapes, len as u64);
        }
        self.text.extend(&new[..new.len() - end]);
        name.clone_into(&mut self.name);
    }

    /// Each field starts with a number in which 0 means that there is none.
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
        put_varint(&mut self.text, END);
    }
}

const BILLION: u32 = 1_000_000_000;

impl Columns<Fields<'_>> {
    fn take(&mut self, is_solid: bool) -> Result<Entry> {
        let flags = self.shapes.byte()?;
        let mut entry = Entry::new(Member::new(self.take_name()?, Body::File));
        let member = &mut entry.member;
        member.meta = self.take_meta(flags)?;
        if flags & IS_PIECE != 0 {
            let (number, hole): (u64, i64) = (self.numbers.varint()?, self.numbers.varint()?);
            entry.piece =
                Piece { number: number / 2, hole: hole as u64, has_next: number % 2 == 1 };
        }
        if let 0 | 4 = flags & KIND {
            member.size = self.numbers.varint::<i64>()? as u64;
        }
        member.body = match flags & KIND {
            0 => Body::File,
            1 => Body::Directory,
            2 => Body::Symlink(self.text.counted()?.into()),
            3 => Body::HardLink(self.text.counted()?.into()),
            4 => Body::Copy(self.text.counted()?.into()),
            5 => Body::Fifo,
            6 => Body::CharDevice(self.take_device()?),
            _ => Body::BlockDevice(self.take_device()?),
        };
        if member.body == Body::File {
            if member.size > MAX_CONTENT as u64 {
                return Err(past_limit("bytes"));
            }
            entry.stream_len = if is_solid { 0 } else { self.numbers.varint()? };
        }
        if entry.stream_len as u64 > member.size || (flags & IS_PIECE != 0 && flags & KIND != 0) {
            return Err(Error::damaged("an entry contradicts itself").in_member(&member.name));
        }
        if flags & HAS_EXTRAS != 0 {
            take_extras(&mut self.text, &[], |tag, mut field| {
                entry.is_linked |= tag == LINKED;
                if tag == XATTR {
                    let name = field.counted()?.into();
                    member.meta.xattrs.push(Xattr { name, value: field.0.into() });
                }
                match member.meta.xattrs.len() {
                    ..=MAX_ENTRIES => Ok(()),
                    _ => Err(past_limit("attributes")),
                }
            })?;
        }
        Ok(entry)
    }

    fn take_name(&mut self) -> Result<Vec<u8>> {
        let mut len = || self.shapes.varint::<u32>().map(|len| len as usize);
        let (dropped, end, added) = (len()?, len()?, len()?);
        let Some(start) = self.name.len().checked_sub(dropped.saturating_add(end)) else {
            return Err(DecodeError::NumberTooLarge.into());
        };
        let name =
            [&self.name[..start], self.text.take(added)?, &self.name[start + dropped..]].concat();
        if name.len() > crate::name::MAX_LEN {
            return Err(past_limit("bytes in a name"));
        }
        self.name.clone_from(&name);
        Ok(name)
    }

    fn take_meta(&mut self, flags: u8) -> Result<Meta, DecodeError> {
        let mut one_less = |most: u32| match self.numbers.varint::<u64>()?.checked_sub(1) {
            Some(value) if value > most.into() => Err(DecodeError::NumberTooLarge),
            value => Ok(value.map(|value| value as u32)),
        };
        let mode = &mut self.modes[usize::from(flags & KIND == 1)];
        if flags & NEW_MODE != 0 {
            *mode = one_less(0o7777)?;
        }
        if flags & NEW_TIME != 0 {
            let last = self.time.take().unwrap_or_default();
            if let Some(nanos) = one_less(BILLION - 1)? {
                let seconds = last.seconds.wrapping_add(self.shapes.signed()?);
                self.time = Some(Time { seconds, nanos: (last.nanos + nanos) % BILLION });
            }
        }
        if flags & NEW_OWNER != 0 {
            self.owner = None;
            if let Some(uid) = one_less(u32::MAX)? {
                let mut name =
                    || self.text.counted().map(|name| String::from_utf8_lossy(name).into());
                let (user, group) = (name()?, name()?);
                self.owner =
                    Some(Arc::new(Owner { uid, gid: self.numbers.varint()?, user, group }));
            }
        }
        Ok(Meta { mode: *mode, modified: self.time, owner: self.owner.clone(), xattrs: Vec::new() })
    }

    fn take_device(&mut self) -> Result<Device, DecodeError> {
        Ok(Device { major: self.numbers.varint()?, minor: self.numbers.varint()? })
    }
}
