//! Makes what depends on other members: symbolic links, hard links, and copies.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags};
use rustix::io::Errno;

use super::{Hand, Restorer, Target};
use crate::codec::Buffer;
use crate::error::Result;
use crate::member::{Body, Member};
use crate::name;
use crate::tree::Dirs;
use crate::tree::pending::install;
use crate::tree::read::read_range;
use crate::tree::xattr::Handle;

const COPY_CHUNK: usize = 1 << 20;

/// A hard link or a copy whose original this extraction has not made. The caller must restore the
/// original's contents in its place, or give up on it.
pub struct Orphan {
    pub target: Target,
    pub member: Member,
}

impl Restorer<'_> {
    /// Makes the links that have been waiting. Every file admitted before them must be finished.
    /// Unless `trust_originals` is set, all hard links and copies come back as orphans.
    pub fn make_links(&self, trust_originals: bool) -> Result<Vec<Orphan>> {
        self.state().settle();
        let links = std::mem::take(&mut self.state().links);
        // A name that is still waiting must not pass for an original.
        links.iter().for_each(|(target, _)| self.abandon(target));
        let mut linker = Linker::new(self);
        let mut orphans = Vec::new();
        for (target, member) in links {
            let original = member
                .refers_to()
                .filter(|_| trust_originals)
                .and_then(|stored| self.restored_as(stored));
            if !linker.make(&target, &member, original.as_deref())? {
                orphans.push(Orphan { target, member });
            }
        }
        Ok(orphans)
    }

    /// Marks an orphan as about to be restored after all.
    pub fn adopt(&self, target: &Target) {
        self.state().failed.remove(&name::key(&target.name));
    }

    /// Makes `orphan` from `sibling`, which had the same original and has been restored.
    /// Returns false if it could not be.
    pub fn link_to_sibling(&self, orphan: &Orphan, sibling: &Target) -> Result<bool> {
        let original = self.state().made(&sibling.name).then_some(&sibling.name[..]);
        Linker::new(self).make(&orphan.target, &orphan.member, original)
    }
}

struct Linker<'a> {
    hand: Hand<'a>,
    originals: Dirs,
    buffer: Buffer,
}

impl<'a> Linker<'a> {
    fn new(restorer: &'a Restorer<'a>) -> Linker<'a> {
        Linker {
            hand: restorer.hand(),
            originals: restorer.dirs.clone(),
            buffer: Buffer::default(),
        }
    }

    /// Returns false if the member needs an original that is not there to be used.
    fn make(&mut self, target: &Target, member: &Member, original: Option<&[u8]>) -> Result<bool> {
        let restorer = self.hand.restorer;
        let made = match (&member.body, original) {
            (Body::Symlink(text), _) => self.symlink(target, member, text),
            (Body::HardLink(_), Some(original)) => self.hard_link(target, original),
            (_, Some(original)) => {
                let Ok(source) = self.open_original(original, member.size) else {
                    return Ok(false);
                };
                restorer.adopt(target);
                return self.copy(target, member, &source).map(|()| true);
            }
            (_, None) => return Ok(false),
        };
        restorer.adopt(target);
        restorer.conclude(target, member, made).map(|()| true)
    }

    fn symlink(&mut self, target: &Target, member: &Member, text: &[u8]) -> io::Result<()> {
        let (dir, leaf) = self.hand.parent(target)?;
        install(&dir, leaf, target.replace, |leaf| fs::symlinkat(text, &dir, leaf))?;
        self.hand.restorer.apply(
            &target.name,
            Handle::Named(dir.as_fd(), leaf),
            &member.meta,
            true,
        );
        Ok(())
    }

    fn hard_link(&mut self, target: &Target, original: &[u8]) -> io::Result<()> {
        let (from_dir, from) = self.originals.parent_of(original)?;
        let (dir, leaf) = self.hand.parent(target)?;
        install(&dir, leaf, target.replace, |leaf| {
            fs::linkat(&from_dir, from, &dir, leaf, AtFlags::empty())
        })
    }

    /// Looks before it opens, since an archive could name a device as the original.
    fn open_original(&mut self, original: &[u8], size: u64) -> io::Result<File> {
        let (dir, leaf) = self.originals.parent_of(original)?;
        let stat = fs::statat(&dir, leaf, AtFlags::SYMLINK_NOFOLLOW)?;
        if !FileType::from_raw_mode(stat.st_mode).is_file() || stat.st_size as u64 != size {
            return Err(Errno::INVAL.into());
        }
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        Ok(fs::openat(dir, leaf, flags, Mode::empty())?.into())
    }

    fn copy(&mut self, target: &Target, member: &Member, source: &File) -> Result<()> {
        let restorer = self.hand.restorer;
        restorer.reporter.reserve(member.size)?;
        let Some(file) = self.hand.begin_file(target.clone(), member)? else { return Ok(()) };
        for offset in (0..member.size).step_by(COPY_CHUNK) {
            let len = (member.size - offset).min(COPY_CHUNK as u64) as usize;
            self.buffer.clear();
            match read_range(source, offset, len, &mut self.buffer) {
                Ok(count) if count == len => file.write_at(offset, &self.buffer)?,
                Ok(_) => {
                    return Err(
                        restorer.failure(&target.name, io::Error::other("its original has shrunk"))
                    );
                }
                Err(error) => return Err(restorer.failure(&target.name, error)),
            }
            restorer.reporter.original(len as u64);
        }
        file.commit(member)
    }
}
