//! Turns the records of a 7z's files into members.

use std::collections::HashSet;

use super::header::FileRecord;
use crate::model::{Body, Member, Meta, Time, name};

/// In a file's attributes: the top half is a Unix mode.
const HAS_UNIX_MODE: u32 = 0x8000;
/// In a file's attributes: Windows has a record for it, which may be that of a link.
const IS_REPARSE_POINT: u32 = 0x400;
/// On Unix, 7-Zip adds this to a byte that is not UTF-8, which gives a character for private use.
pub const ESCAPED_BYTES: u16 = 0xEF00;
/// No system's link takes more bytes.
const MAX_LINK_RECORD: u64 = 16 << 10;

impl FileRecord {
    fn mode(&self) -> Option<u32> {
        self.attributes.filter(|bits| bits & HAS_UNIX_MODE != 0).map(|bits| bits >> 16)
    }

    /// Whether its `len` bytes of contents may say where a link points.
    pub fn may_be_link(&self, len: u64) -> bool {
        let is_link = match self.mode() {
            Some(mode) => mode & 0o170000 == 0o120000,
            None => self.attributes.is_some_and(|bits| bits & IS_REPARSE_POINT != 0),
        };
        is_link && (1..=MAX_LINK_RECORD).contains(&len)
    }

    /// Where such a file points, if it is a link.
    pub fn link_target(&self, contents: &[u8]) -> Option<Vec<u8>> {
        if self.mode().is_some() { Some(contents.into()) } else { reparse_target(contents) }
    }
}

/// A member for each record. All that have contents are files here, with no size.
pub fn members(files: &[FileRecord]) -> Vec<Member> {
    let mut members: Vec<_> = files.iter().map(member).collect();
    // A file from standard input has no name. Ours must be no other member's.
    let is_nameless = |member: &Member| member.name.is_empty() && member.body == Body::File;
    if members.iter().any(is_nameless) {
        let taken: HashSet<_> = members
            .iter()
            .filter_map(|member| name::parts(&member.name).next().map(Vec::from))
            .collect();
        let names = ["data".into()].into_iter().chain((2..).map(|number| format!("data.{number}")));
        let names = names.map(String::into_bytes).filter(|name| !taken.contains(name));
        members
            .iter_mut()
            .filter(|member| is_nameless(member))
            .zip(names)
            .for_each(|(member, name)| member.name = name);
    }
    members
}

fn member(file: &FileRecord) -> Member {
    let name = match file.mode() {
        Some(_) => from_utf16(file.name.iter().copied(), true),
        None => with_slashes(from_utf16(file.name.iter().copied(), false)),
    };
    let (mode, modified) =
        (file.mode().map(|mode| mode & 0o7777), file.modified.map(Time::from_ntfs));
    let body = if file.is_directory { Body::Directory } else { Body::File };
    Member { meta: Meta { mode, modified, ..Meta::default() }, ..Member::new(name, body) }
}

fn with_slashes(name: Vec<u8>) -> Vec<u8> {
    name.into_iter().map(|byte| if byte == b'\\' { b'/' } else { byte }).collect()
}

/// Half a surrogate pair gets the three bytes that its number would have, so no two names become one.
fn from_utf16(units: impl Iterator<Item = u16>, is_from_unix: bool) -> Vec<u8> {
    let mut bytes = Vec::new();
    for character in char::decode_utf16(units) {
        match character.map_err(|error| error.unpaired_surrogate()) {
            Ok(escaped @ '\u{EF80}'..='\u{EFFF}') if is_from_unix => bytes.push(escaped as u8),
            Ok(character) => bytes.extend(character.encode_utf8(&mut [0; 4]).as_bytes()),
            Err(half) => {
                bytes.extend([0xED, 0x80 | (half >> 6 & 0x3F) as u8, 0x80 | (half & 0x3F) as u8])
            }
        }
    }
    bytes
}

/// The target in Windows' record of a symbolic link, a junction, or a link of its subsystem for Linux.
fn reparse_target(record: &[u8]) -> Option<Vec<u8>> {
    let number =
        |at: usize| Some(usize::from(u16::from_le_bytes(*record.get(at..)?.first_chunk()?)));
    let names = match u32::from_le_bytes(*record.first_chunk()?) {
        _ if number(4)? + 8 != record.len() => return None,
        0xA000_000C => record.get(20..)?,
        0xA000_0003 => record.get(16..)?,
        0xA000_001D => return record.get(12..).map(Vec::from),
        _ => return None,
    };
    let (units, _) = names.get(number(8)?..)?.get(..number(10)?)?.as_chunks();
    let target =
        with_slashes(from_utf16(units.iter().map(|&unit| u16::from_le_bytes(unit)), false));
    Some(target.strip_prefix(b"/??/").unwrap_or(&target).into())
}
