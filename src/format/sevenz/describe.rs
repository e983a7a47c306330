//! Turns the records of a 7z's files into members.

use std::collections::HashSet;

use super::header::FileRecord;
use crate::model::{Body, Member, Meta, Time, name};
use crate::windows_records::{from_utf16, link_target, with_slashes};

/// The attribute bit which says that the top 16 bits of the attributes are a Unix mode.
const HAS_UNIX_MODE: u32 = 0x8000;
/// The attribute bit of a Windows reparse point, which may be a link. The file's contents are then
/// its reparse data.
const IS_REPARSE_POINT: u32 = 0x400;
/// On Unix, 7-Zip stores a byte that is not UTF-8 as the private-use character at this base plus
/// the byte.
pub const ESCAPED_BYTES: u16 = 0xEF00;
/// The most bytes that a link's target, or its reparse data, takes on any system.
const MAX_LINK_RECORD: u64 = 16 << 10;

impl FileRecord {
    fn mode(&self) -> Option<u32> {
        self.attributes.filter(|bits| bits & HAS_UNIX_MODE != 0).map(|bits| bits >> 16)
    }

    /// Whether this file may be a symbolic link, whose `len` bytes of contents then give its
    /// target.
    pub fn may_be_link(&self, len: u64) -> bool {
        let is_link = match self.mode() {
            Some(mode) => mode & 0o170000 == 0o120000,
            None => self.attributes.is_some_and(|bits| bits & IS_REPARSE_POINT != 0),
        };
        is_link && (1..=MAX_LINK_RECORD).contains(&len)
    }

    /// The link target in the `contents` of a file for which `may_be_link` holds. `None` if they
    /// turn out not to describe a link.
    pub fn link_target(&self, contents: &[u8]) -> Option<Vec<u8>> {
        if self.mode().is_some() { Some(contents.into()) } else { link_target(contents) }
    }
}

/// A member for each record. Links count as files here, and sizes are left at 0: `read` fills in
/// both.
pub fn members(files: &[FileRecord]) -> Vec<Member> {
    let mut members: Vec<_> = files.iter().map(member).collect();
    // A file that was archived from standard input has no name. Call it `data`, or `data.2` and so
    // on if another member has that name.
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
    let mode = file.mode().map(|mode| mode & 0o7777);
    let modified = file.modified.map(Time::from_ntfs);
    let body = if file.is_directory { Body::Directory } else { Body::File };
    Member { meta: Meta { mode, modified, ..Meta::default() }, ..Member::new(name, body) }
}
