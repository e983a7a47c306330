//! An archive's snapshot as the inodes of a file system.

use std::io;
use std::time::SystemTime;

use fuser::{FileAttr, FileType, INodeNo};
use rustix::process::{getegid, geteuid};

use super::contents::Contents;
use crate::archive::Archive;
use crate::model::{Body, LinkGroups, Member, NodeId, Position, Snapshot};
use crate::run::Severity;

/// Where the inode numbers of non-directories start: each is this plus the position of the file's
/// first member. A directory's inode number is its node id plus 1.
const FIRST_FILE: u64 = 1 << 33;

/// The longest file name, in bytes, that the kernel accepts from FUSE.
const MAX_LEAF: usize = 1024;

#[derive(Clone, Copy)]
pub enum Inode {
    Directory(NodeId),
    Other(Position),
}

impl From<INodeNo> for Inode {
    /// The kernel asks only for numbers that it has been given.
    fn from(INodeNo(number): INodeNo) -> Inode {
        match number.checked_sub(FIRST_FILE) {
            Some(position) => Inode::Other(position as Position),
            None => Inode::Directory((number - 1) as NodeId),
        }
    }
}

pub struct View {
    pub archive: Archive,
    contents: Contents,
    links: LinkGroups,
    /// The time and the owner that are shown for a member that records none.
    default_time: SystemTime,
    default_owner: (u32, u32),
}

/// Whether one part of a name is valid as a directory entry. In a foreign archive, a name may hold
/// any bytes.
fn is_showable(leaf: &[u8]) -> bool {
    !matches!(leaf, b"" | b"." | b"..")
        && leaf.len() <= MAX_LEAF
        && memchr::memchr2(0, b'/', leaf).is_none()
}

impl View {
    pub fn new(archive: Archive, default_time: SystemTime) -> View {
        let links = archive.snapshot.link_groups(archive.snapshot.current());
        let default_owner = (geteuid().as_raw(), getegid().as_raw());
        View { archive, contents: Contents::default(), links, default_time, default_owner }
    }

    pub fn snapshot(&self) -> &Snapshot {
        &self.archive.snapshot
    }

    pub fn lookup(&self, directory: NodeId, leaf: &[u8]) -> Option<Inode> {
        let node = self.snapshot().child(directory, leaf)?;
        is_showable(leaf).then(|| self.inode(node))
    }

    /// The entries of a directory that come after `cursor`. Each comes with the cursor that resumes
    /// the listing after it.
    pub fn entries(
        &self,
        directory: NodeId,
        cursor: u64,
    ) -> impl Iterator<Item = (u64, Inode, &[u8])> {
        let dots = [(1, directory, &b"."[..]), (2, self.snapshot().parent(directory), b"..")];
        let after = cursor.checked_sub(2).filter(|&node| node > 0).map(|node| node as NodeId);
        let children =
            self.snapshot().children(directory, after).filter(|(_, leaf)| is_showable(leaf));
        let children = children.map(|(node, leaf)| (u64::from(node) + 2, node, leaf));
        let dots = dots.into_iter().filter(move |&(next, ..)| next > cursor);
        dots.chain(children).map(|(next, node, leaf)| (next, self.inode(node), leaf))
    }

    fn inode(&self, node: NodeId) -> Inode {
        let snapshot = self.snapshot();
        match snapshot.member_at(node).filter(|&at| *snapshot.body(at) != Body::Directory) {
            Some(position) => Inode::Other(snapshot.inode(position).unwrap_or(position)),
            None => Inode::Directory(node),
        }
    }

    pub fn member(&self, inode: Inode) -> Member {
        let position = match inode {
            Inode::Directory(node) => self.snapshot().member_at(node),
            Inode::Other(position) => Some(position),
        };
        position.map_or_else(|| Member::directory(""), |position| self.snapshot().member(position))
    }

    fn is_readable(&self, inode: Inode) -> bool {
        matches!(inode, Inode::Other(position) if self.archive.read_position(position).is_ok())
    }

    pub fn attributes(&self, inode: Inode) -> FileAttr {
        let member = self.member(inode);
        let (kind, size, device) = match &member.body {
            Body::Directory => (FileType::Directory, 0, None),
            Body::Symlink(target) => (FileType::Symlink, target.len() as u64, None),
            Body::Fifo => (FileType::NamedPipe, 0, None),
            Body::CharDevice(device) => (FileType::CharDevice, 0, Some(device)),
            Body::BlockDevice(device) => (FileType::BlockDevice, 0, Some(device)),
            // An empty file that cannot be read is shown with a size of 1. The kernel never asks
            // for the contents of an empty file, so reading it would otherwise give no error.
            _ if member.size == 0 && !self.is_readable(inode) => (FileType::RegularFile, 1, None),
            _ => (FileType::RegularFile, member.size.min(i64::MAX as u64), None),
        };
        let (number, nlink, stored) = match inode {
            // A link count of 1 tells programs such as `find` not to infer the number of
            // subdirectories from it.
            Inode::Directory(node) => (u64::from(node) + 1, 1, 0),
            Inode::Other(position) => (
                FIRST_FILE + u64::from(position),
                self.links.names(self.snapshot(), position).len().max(1) as u32,
                self.snapshot().data_ranges(position).map(|range| range.end - range.start).sum(),
            ),
        };
        let time = member.modified().unwrap_or(self.default_time);
        FileAttr {
            ino: INodeNo(number),
            size,
            blocks: u64::div_ceil(stored, 4096) * 8,
            atime: time,
            mtime: time,
            ctime: time,
            crtime: time,
            kind,
            perm: member.mode().unwrap_or(member.usual_mode()) as u16,
            nlink,
            uid: member.uid().unwrap_or(self.default_owner.0),
            gid: member.gid().unwrap_or(self.default_owner.1),
            rdev: device.map_or(0, |device| rustix::fs::makedev(device.major, device.minor) as u32),
            blksize: 128 << 10,
            flags: 0,
        }
    }

    /// Reads up to `len` bytes of a file from `offset`. On failure, reports it and returns `None`.
    pub fn read(&self, position: Position, offset: u64, len: u32) -> Option<Vec<u8>> {
        let report = |error: io::Error| {
            let name = self.snapshot().name(position);
            let error = crate::Error::from(error);
            self.archive.reporter.notice(Severity::Damaged, &name, error.cause());
        };
        self.contents.read(&self.archive, position, offset, len).map_err(report).ok()
    }

    /// For `SEEK_DATA` and `SEEK_HOLE`: the offset of the first data, or the first hole, at or
    /// after `offset`. The end of a file counts as a hole.
    pub fn seek(&self, position: Position, offset: u64, to_data: bool) -> Option<u64> {
        let mut ranges = self.snapshot().data_ranges(position).filter(|range| range.end > offset);
        if to_data {
            return ranges.next().map(|range| range.start.max(offset));
        }
        let hole =
            ranges.fold(offset, |end, range| if range.start <= end { range.end } else { end });
        (offset < self.snapshot().size(position)).then_some(hole)
    }
}
