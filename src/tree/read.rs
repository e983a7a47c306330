//! Reads the files that a walk found, which may be changing.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::fs::{self, FileType, Mode, OFlags};
use rustix::io::{Errno, retry_on_intr};

use super::Dirs;
use super::meta::{Describer, Stamp};
use super::xattr::{self, Handle};
use crate::codec::Buffer;
use crate::error::{Error, Result, system_words};
use crate::model::member::{Body, Member, Recording, Time};
use crate::model::name;
use crate::model::report::{Reporter, Severity};

/// A file that is longer than it said is read on in steps of this size.
const GROWTH_STEP: usize = 64 << 10;
/// And no further than this, counting all that is in the buffer.
const MAX_GROWN: usize = 24 << 20;

/// Where a member came from, and how it looked then.
#[derive(Clone)]
pub struct SourceFile {
    pub(super) path: Vec<u8>,
    pub stamp: Stamp,
    /// When anything about it last changed. Unlike its other time, this cannot be set.
    pub change_time: Time,
    pub may_have_holes: bool,
}

impl SourceFile {
    pub fn size(&self) -> u64 {
        self.stamp.size
    }

    /// Opens without blocking, in case a FIFO has taken the file's place.
    pub(super) fn open(&self, dirs: &mut Dirs, follow_links: bool) -> io::Result<File> {
        let (dir, leaf) = dirs.parent_of(&self.path)?;
        let mut flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOCTTY | OFlags::NONBLOCK;
        flags.set(OFlags::NOFOLLOW, !follow_links);
        Ok(fs::openat(dir, leaf, flags, Mode::empty())?.into())
    }
}

/// Appends up to `len` bytes from `offset`, and returns how many there were.
pub fn read_range(file: &File, offset: u64, len: usize, out: &mut Buffer) -> io::Result<usize> {
    let (room, mut done) = (out.spare(len), 0);
    while done < len {
        match retry_on_intr(|| rustix::io::pread(file, &mut room[done..], offset + done as u64))? {
            0 => break,
            count => done += count,
        }
    }
    out.advance(done);
    Ok(done)
}

/// The first stretch of data at or after `offset`, in a file of `size` bytes. It is empty if only a
/// hole is left.
pub fn next_data(file: &File, offset: u64, size: u64) -> Range<u64> {
    #[cfg(any(target_os = "linux", target_os = "macos", target_os = "freebsd"))]
    match fs::seek(file, fs::SeekFrom::Data(offset)) {
        Ok(start) if (offset..size).contains(&start) => {
            let end = fs::seek(file, fs::SeekFrom::Hole(start)).ok();
            return start..end.filter(|&end| end > start).map_or(size, |end| end.min(size));
        }
        Ok(_) | Err(Errno::NXIO) => return size..size,
        Err(_) => {}
    }
    let _ = file;
    offset..size
}

/// Reads the files of one tree. Each thread takes a clone.
#[derive(Clone)]
pub struct FileReader {
    pub(super) dirs: Dirs,
    pub(super) follow_links: bool,
    pub(super) recording: Recording,
    pub(super) is_strict: bool,
    pub reporter: Reporter,
}

impl FileReader {
    /// Completes a member with its attributes, and appends a file's contents to `out`. Returns
    /// false, having said why, if the member must be left out.
    pub fn read(
        &mut self,
        member: &mut Member,
        source: &SourceFile,
        out: &mut Buffer,
    ) -> Result<bool> {
        match member.body {
            Body::File => {}
            Body::HardLink(_) => return Ok(true),
            Body::Copy(_) => {
                let file = self.open(source)?;
                let read =
                    |file: File| self.read_xattrs(Handle::Open(file.as_fd()), member, source);
                return Ok(file.map(read).is_some());
            }
            _ => {
                self.read_named_xattrs(member, source);
                return Ok(true);
            }
        }
        let Some(file) = self.open(source)? else { return Ok(false) };
        let start = out.len();
        let stamp = match read_to_end(&file, source.stamp.size as usize, out) {
            Ok(()) => self.check(&file, member, source),
            Err(error) if self.is_strict => {
                return Err(Error::from(error).in_file(name::path(&source.path)));
            }
            Err(error) => Err(error),
        };
        match stamp {
            Ok(stamp) => {
                member.size = (out.len() - start) as u64;
                if stamp != source.stamp || member.size != stamp.size {
                    report_change(&self.reporter, &source.path);
                }
            }
            Err(error) => {
                out.truncate(start);
                self.reporter.skip(&source.path, system_words(&error));
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Opens a file that will be read in pieces, and completes its member.
    pub fn open_large(
        &mut self,
        member: &mut Member,
        source: &SourceFile,
    ) -> Result<Option<LargeFile>> {
        let Some(file) = self.open(source)? else { return Ok(None) };
        match self.check(&file, member, source) {
            Ok(stamp) => {
                member.size = stamp.size;
                let source = SourceFile { stamp, ..source.clone() };
                Ok(Some(LargeFile { file, source, has_changed: false.into() }))
            }
            Err(error) => {
                self.reporter.skip(&source.path, system_words(&error));
                Ok(None)
            }
        }
    }

    /// Appends what it can of `ranges`, and reports nothing.
    pub fn sample(&mut self, source: &SourceFile, ranges: &[Range<u64>], out: &mut Buffer) {
        let Ok(file) = source.open(&mut self.dirs, self.follow_links) else { return };
        for range in ranges {
            let _ = read_range(&file, range.start, (range.end - range.start) as usize, out);
        }
    }

    fn open(&mut self, source: &SourceFile) -> Result<Option<File>> {
        match source.open(&mut self.dirs, self.follow_links) {
            Ok(file) => Ok(Some(file)),
            // These say nothing about the file, and would go on to cost every other.
            Err(error)
                if matches!(
                    Errno::from_io_error(&error),
                    Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM)
                ) =>
            {
                Err(Error::from(error).in_file(name::path(&source.path)))
            }
            Err(error) => {
                self.reporter.skip(&source.path, system_words(&error));
                Ok(None)
            }
        }
    }

    /// Makes the member describe the file that is open, whatever the walk saw.
    fn check(&self, file: &File, member: &mut Member, source: &SourceFile) -> io::Result<Stamp> {
        let stat = fs::fstat(file)?;
        if !FileType::from_raw_mode(stat.st_mode).is_file() {
            return Err(io::Error::other("it is no longer a regular file"));
        }
        let stamp = Stamp::new(&stat);
        if stamp.id != source.stamp.id {
            member.meta = Describer::new(self.recording).describe(&stat);
        }
        self.read_xattrs(Handle::Open(file.as_fd()), member, source);
        Ok(stamp)
    }

    fn read_named_xattrs(&mut self, member: &mut Member, source: &SourceFile) {
        let is_followed_dir = self.follow_links && member.body == Body::Directory;
        match self.dirs.parent_of(&source.path) {
            Ok((dir, leaf)) => {
                let leaf = [leaf, if is_followed_dir { b"/." } else { b"" }].concat();
                self.read_xattrs(Handle::Named(dir.as_fd(), &leaf), member, source);
            }
            Err(error) => self.report_lost_xattrs(source, &error),
        }
    }

    fn read_xattrs(&self, file: Handle<'_>, member: &mut Member, source: &SourceFile) {
        if self.recording.no_xattrs {
            return;
        }
        match xattr::read(file, || self.dirs.whole_path(&source.path)) {
            Ok(xattrs) => member.meta.xattrs = xattrs,
            Err(error) => self.report_lost_xattrs(source, &error),
        }
    }

    fn report_lost_xattrs(&self, source: &SourceFile, error: &io::Error) {
        let why = format_args!("extended attributes not stored: {}", system_words(error));
        self.reporter.notice(Severity::Skipped, &source.path, why);
    }
}

/// Asking for a byte more than `expected` finds the end of an unchanged file in one call.
fn read_to_end(file: &File, expected: usize, out: &mut Buffer) -> io::Result<()> {
    let (end, mut ask) = (out.len() + expected, expected + 1);
    loop {
        let count = retry_on_intr(|| rustix::io::read(file, out.spare(ask)))?;
        out.advance(count);
        if count == 0 || (out.len() == end && count < ask) || out.len() > end.max(MAX_GROWN) {
            return Ok(());
        }
        ask = if out.len() < end { end - out.len() + 1 } else { GROWTH_STEP };
    }
}

fn report_change(reporter: &Reporter, path: &[u8]) {
    reporter.notice(Severity::Skipped, path, "changed while it was read; what was read is stored");
}

/// A file whose pieces are read by several threads.
pub struct LargeFile {
    file: File,
    source: SourceFile,
    has_changed: AtomicBool,
}

impl LargeFile {
    pub fn size(&self) -> u64 {
        self.source.stamp.size
    }

    /// The first stretch of data at or after `offset`. It is empty if only a hole is left.
    pub fn next_data(&self, offset: u64) -> Range<u64> {
        match self.source.may_have_holes {
            true => next_data(&self.file, offset, self.size()),
            false => offset..self.size(),
        }
    }

    /// Appends a piece, and returns its length. Earlier pieces may be in the archive already, so
    /// a read that fails ends the job.
    pub fn read(
        &self,
        offset: u64,
        len: usize,
        out: &mut Buffer,
        reporter: &Reporter,
    ) -> Result<usize> {
        let named = |error: io::Error| Error::from(error).in_file(name::path(&self.source.path));
        let count = read_range(&self.file, offset, len, out).map_err(named)?;
        let stamp = Stamp::new(&fs::fstat(&self.file).map_err(|error| named(error.into()))?);
        if (count < len || stamp != self.source.stamp) && !self.has_changed.swap(true, Relaxed) {
            report_change(reporter, &self.source.path);
        }
        Ok(count)
    }
}
