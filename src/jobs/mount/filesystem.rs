//! Answers the kernel's FUSE requests. The archive never changes, so the kernel may cache every
//! answer, and need not tell us when a file is opened or closed. Reading a small file then takes
//! one request.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use fuser::{AccessFlags, ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen, ReplyXattr, Request};
use fuser::{
    Errno, FileHandle, Filesystem, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig,
};
use fuser::{LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyDirectoryPlus};

use super::view::{Inode, View};
use crate::model::Body;

const FOREVER: Duration = Duration::from_secs(365 * 24 * 3600);

pub struct FuseServer {
    pub view: View,
    /// The kernel supports opening files without sending an `open` request.
    pub skips_open: bool,
}

impl Filesystem for FuseServer {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        // An old kernel may lack any of these.
        let _ = config.add_capabilities(InitFlags::FUSE_DO_READDIRPLUS);
        let _ = config.add_capabilities(InitFlags::FUSE_CACHE_SYMLINKS);
        self.skips_open = config.add_capabilities(InitFlags::FUSE_NO_OPEN_SUPPORT).is_ok();
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, leaf: &OsStr, reply: ReplyEntry) {
        let Inode::Directory(directory) = parent.into() else { return reply.error(Errno::ENOTDIR) };
        match self.view.lookup(directory, leaf.as_bytes()) {
            Some(inode) => reply.entry(&FOREVER, &self.view.attributes(inode), Generation(0)),
            None => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&FOREVER, &self.view.attributes(inode.into()));
    }

    /// Whoever has mounted an archive may read all of it, whatever its modes say.
    fn access(&self, _: &Request, inode: INodeNo, mask: AccessFlags, reply: ReplyEmpty) {
        let may_run = matches!(inode.into(), Inode::Directory(_))
            || self.view.attributes(inode.into()).perm & 0o111 != 0;
        match mask {
            _ if mask.contains(AccessFlags::W_OK) => reply.error(Errno::EROFS),
            _ if mask.contains(AccessFlags::X_OK) && !may_run => reply.error(Errno::EACCES),
            _ => reply.ok(),
        }
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        match self.view.member(inode.into()).body {
            Body::Symlink(target) => reply.data(&target),
            _ => reply.error(Errno::EINVAL),
        }
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        if self.skips_open {
            reply.error(Errno::ENOSYS)
        } else {
            reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE)
        }
    }

    fn read(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        len: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let Inode::Other(position) = inode.into() else { return reply.error(Errno::EISDIR) };
        match self.view.read(position, offset, len) {
            Some(bytes) => reply.data(&bytes),
            None => reply.error(Errno::EIO),
        }
    }

    fn readdir(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        cursor: u64,
        mut reply: ReplyDirectory,
    ) {
        let Inode::Directory(directory) = inode.into() else { return reply.error(Errno::ENOTDIR) };
        for (next, inode, leaf) in self.view.entries(directory, cursor) {
            let attributes = self.view.attributes(inode);
            if reply.add(attributes.ino, next, attributes.kind, OsStr::from_bytes(leaf)) {
                break;
            }
        }
        reply.ok();
    }

    fn readdirplus(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        cursor: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let Inode::Directory(directory) = inode.into() else { return reply.error(Errno::ENOTDIR) };
        for (next, inode, leaf) in self.view.entries(directory, cursor) {
            let attributes = self.view.attributes(inode);
            let leaf = OsStr::from_bytes(leaf);
            if reply.add(attributes.ino, next, leaf, &FOREVER, &attributes, Generation(0)) {
                break;
            }
        }
        reply.ok();
    }

    fn getxattr(&self, _: &Request, inode: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let xattrs = self.view.member(inode.into()).meta.xattrs;
        match xattrs.iter().find(|xattr| xattr.name == name.as_bytes()) {
            Some(xattr) => reply_within(room, &xattr.value, reply),
            None => reply.error(Errno::ENODATA),
        }
    }

    fn listxattr(&self, _: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        let xattrs = self.view.member(inode.into()).meta.xattrs;
        let names = xattrs.into_iter().flat_map(|xattr| xattr.name.into_iter().chain([0]));
        reply_within(room, &names.collect::<Vec<u8>>(), reply);
    }

    fn lseek(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        let Inode::Other(position) = inode.into() else { return reply.error(Errno::EINVAL) };
        match self.view.seek(position, offset as u64, whence == nix::libc::SEEK_DATA) {
            Some(offset) => reply.offset(offset as i64),
            None => reply.error(Errno::ENXIO),
        }
    }
}

/// Replies to a request for extended attributes, whose buffer has `room` bytes. If `room` is 0, the
/// caller is only asking how large a buffer it needs.
fn reply_within(room: u32, bytes: &[u8], reply: ReplyXattr) {
    match room as usize {
        0 => reply.size(bytes.len() as u32),
        room if room < bytes.len() => reply.error(Errno::ERANGE),
        _ => reply.data(bytes),
    }
}
