//! Reads the files that a walk found, which may be changing.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Dirs;
use super::meta::{MetaReader, is_unchanged};
use crate::codec::Buffer;
use crate::error::{Error, Result, system_words};
use crate::model::{Body, Member, Recording, Stamp, name};
use crate::run::{Reporter, Severity};
use crate::sys::{FileKind, FileRef, OpenFile, Status, Symlinks, Xattr, errors};

/// A file that is longer than its reported size is read further in steps of this many bytes.
const GROWTH_STEP: usize = 64 << 10;
/// Reading past the reported size stops once the buffer holds this many bytes, counting the files
/// before this one.
const MAX_GROWN: usize = 24 << 20;

/// Extended attributes that are never archived, since they are not the user's data. Older releases
/// of stook set the first on an archive's file. macOS sets the others by itself, and lets no
/// program remove or restore them.
const UNARCHIVED_XATTRS: [&[u8]; 4] =
    [b"user.stook.checked", b"com.apple.provenance", b"com.apple.macl", b"com.apple.rootless"];

/// Whether an extended attribute is stored, restored and compared.
pub fn is_archived(xattr: &Xattr) -> bool {
    !UNARCHIVED_XATTRS.contains(&&xattr.name[..])
}

/// The extended attributes that are archived. See [`FileRef::xattrs`].
pub fn read_xattrs(file: FileRef<'_>, path: impl FnOnce() -> PathBuf) -> io::Result<Vec<Xattr>> {
    let mut xattrs = file.xattrs(path)?;
    xattrs.retain(is_archived);
    Ok(xattrs)
}

/// The file that a member comes from, and its status when the walk saw it.
#[derive(Clone)]
pub struct SourceFile {
    pub(super) path: Vec<u8>,
    pub status: Status,
    /// The file's stamp. Reading clears it if the file has changed since the walk, or if some of
    /// its attributes could not be read.
    pub stamp: Option<Stamp>,
    /// Another file has taken this name since the walk, so the hard links that the walk found no
    /// longer lead to it.
    pub is_replaced: bool,
}

impl SourceFile {
    pub(super) fn new(path: Vec<u8>, status: Status, stamp: Option<Stamp>) -> SourceFile {
        SourceFile { path, status, stamp, is_replaced: false }
    }
}

/// Appends up to `len` bytes from `offset`, and returns how many there were.
pub fn read_range(file: &File, offset: u64, len: usize, out: &mut Buffer) -> io::Result<usize> {
    file.fill_at(out.spare(len), offset).inspect(|&count| out.advance(count))
}

/// Reads the files of one tree. Each thread takes a clone.
#[derive(Clone)]
pub struct FileReader {
    pub(super) dirs: Dirs,
    pub(super) links: Symlinks,
    pub(super) recording: Recording,
    pub(super) is_strict: bool,
    pub reporter: Reporter,
}

impl FileReader {
    /// Reads a member's extended attributes into it, and appends a regular file's contents to
    /// `out`. If the member must be left out, reports why and returns false.
    pub fn read(
        &mut self,
        member: &mut Member,
        source: &mut SourceFile,
        out: &mut Buffer,
    ) -> Result<bool> {
        match member.body {
            Body::File => {}
            Body::HardLink(_) => return Ok(true),

            _ => {
                self.read_named_xattrs(member, source);
                return Ok(true);
            }
        }
        let Some(file) = self.open(source)? else { return Ok(false) };
        let start = out.len();
        let status = match read_to_end(&file, source.status.size as usize, out) {
            Ok(()) => self.check(&file, member, source),
            Err(error) if self.is_strict && !errors::is_locked(&error) => {
                return Err(Error::from(error).in_file(name::path(&source.path)));
            }
            Err(error) => Err(error),
        };
        match status {
            Ok(status) => {
                member.size = (out.len() - start) as u64;
                if !is_unchanged(&status, &source.status) || member.size != status.size {
                    source.stamp = None;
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

    /// Refreshes the status of a regular file that the walk saw a while ago, so that a change since
    /// then is not mistaken for a change during reading. A failure is ignored here, since reading
    /// the file will report it.
    pub fn look_again(&mut self, member: &mut Member, source: &mut SourceFile) {
        let Ok(status) = self.dirs.status(&source.path, self.links) else { return };
        let old = source.status;
        let is_same =
            (status.id, status.changed) == (old.id, old.changed) && is_unchanged(&status, &old);
        if status.kind == FileKind::File && !is_same {
            member.size = status.size;
            member.meta = MetaReader::new(self.recording).describe(&status);
            source.is_replaced |= status.id != old.id;
            source.status = status;
            source.stamp = None;
        }
    }

    /// Opens a file that will be read in pieces, and updates its member's size and extended
    /// attributes. If the file must be left out, reports why and returns `None`.
    pub fn open_large(
        &mut self,
        member: &mut Member,
        source: &mut SourceFile,
    ) -> Result<Option<LargeFile>> {
        let Some(file) = self.open(source)? else { return Ok(None) };
        // A member cannot be withdrawn once its first piece is written, so check first that no
        // other program has locked part of the file.
        match file.check_unlocked(member.size).and_then(|()| self.check(&file, member, source)) {
            Ok(status) => {
                member.size = status.size;
                // Keep the walk's `may_have_holes`, which is false for a reproducible archive.
                let status = Status { may_have_holes: source.status.may_have_holes, ..status };
                let source = SourceFile { status, ..source.clone() };
                Ok(Some(LargeFile {
                    file,
                    source,
                    has_changed: false.into(),
                    was_locked: false.into(),
                }))
            }
            Err(error) => {
                self.reporter.skip(&source.path, system_words(&error));
                Ok(None)
            }
        }
    }

    /// For a training sample: appends as much of the file's `ranges` as can be read, and reports no
    /// errors.
    pub fn sample(&mut self, source: &SourceFile, ranges: &[Range<u64>], out: &mut Buffer) {
        let Ok(file) = self.dirs.open_file(&source.path, self.links) else { return };
        for range in ranges {
            let _ = read_range(&file, range.start, (range.end - range.start) as usize, out);
        }
    }

    fn open(&mut self, source: &SourceFile) -> Result<Option<File>> {
        match self.dirs.open_file(&source.path, self.links) {
            Ok(file) => Ok(Some(file)),
            // Running out of handles or memory is not this file's fault, and would make every later
            // file be skipped too. So it ends the job.
            Err(error) if errors::is_out_of_resources(&error) => {
                Err(Error::from(error).in_file(name::path(&source.path)))
            }
            Err(error) => {
                self.reporter.skip(&source.path, system_words(&error));
                Ok(None)
            }
        }
    }

    /// Makes the member describe the file that was opened, which may not be the one that the walk
    /// saw, and reads its extended attributes. Returns the file's current status.
    fn check(
        &self,
        file: &File,
        member: &mut Member,
        source: &mut SourceFile,
    ) -> io::Result<Status> {
        let status = file.status()?;
        if status.kind != FileKind::File {
            return Err(io::Error::other("it is no longer a regular file"));
        }
        if (status.id, status.changed) != (source.status.id, source.status.changed) {
            source.stamp = None;
        }
        if status.id != source.status.id {
            source.is_replaced = true;
            member.meta = MetaReader::new(self.recording).describe(&status);
        }
        self.read_xattrs(FileRef::Open(file), member, source);
        Ok(status)
    }

    fn read_named_xattrs(&mut self, member: &mut Member, source: &mut SourceFile) {
        let is_followed_dir = self.links == Symlinks::Follow && member.body == Body::Directory;
        match self.dirs.parent_of(&source.path) {
            Ok((dir, leaf)) => {
                let leaf = [leaf, if is_followed_dir { b"/." } else { b"" }].concat();
                self.read_xattrs(FileRef::Named(&dir, &leaf), member, source);
            }
            Err(error) => self.report_lost_xattrs(source, &error),
        }
    }

    fn read_xattrs(&self, file: FileRef<'_>, member: &mut Member, source: &mut SourceFile) {
        if self.recording.no_xattrs {
            return;
        }
        match read_xattrs(file, || self.dirs.whole_path(&source.path)) {
            Ok(xattrs) => member.meta.xattrs = xattrs,
            Err(error) => self.report_lost_xattrs(source, &error),
        }
    }

    fn report_lost_xattrs(&self, source: &mut SourceFile, error: &io::Error) {
        source.stamp = None;
        let why = format_args!("extended attributes not stored: {}", system_words(error));
        self.reporter.notice(Severity::Skipped, &source.path, why);
    }
}

/// Appends the rest of `file` to `out`. It asks for one byte more than `expected`, so that one call
/// both reads an unchanged file and finds its end.
fn read_to_end(mut file: &File, expected: usize, out: &mut Buffer) -> io::Result<()> {
    let end = out.len() + expected;
    let mut ask = expected + 1;
    loop {
        let count = match file.read(out.spare(ask)) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            read => read?,
        };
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
    was_locked: AtomicBool,
}

impl LargeFile {
    /// The file loses its stamp if a piece could not be read, so that the next backup reads it
    /// again.
    pub fn stamp(&self) -> Option<Stamp> {
        self.source.stamp.filter(|_| !self.was_locked.load(Relaxed))
    }

    pub fn size(&self) -> u64 {
        self.source.status.size
    }

    /// The first stretch of data at or after `offset`. It is empty if only a hole is left.
    pub fn next_data(&self, offset: u64) -> Range<u64> {
        if self.source.status.may_have_holes {
            self.file.next_data(offset, self.size())
        } else {
            offset..self.size()
        }
    }

    /// Appends a piece, and returns its length. Earlier pieces may be in the archive already, so
    /// a read that fails ends the job. The exception is a piece that another program has locked
    /// since the file was opened, which is reported and stored as zeros.
    pub fn read(
        &self,
        offset: u64,
        len: usize,
        out: &mut Buffer,
        reporter: &Reporter,
    ) -> Result<usize> {
        let named = |error: io::Error| Error::from(error).in_file(name::path(&self.source.path));
        let count = match read_range(&self.file, offset, len, out) {
            Err(error) if errors::is_locked(&error) => {
                if !self.was_locked.swap(true, Relaxed) {
                    let why = "locked while it was read; zeros are stored for the locked parts";
                    reporter.notice(Severity::Skipped, &self.source.path, why);
                }
                out.spare(len).fill(0);
                out.advance(len);
                len
            }
            read => read.map_err(named)?,
        };
        let status = self.file.status().map_err(named)?;
        if (count < len || !is_unchanged(&status, &self.source.status))
            && !self.has_changed.swap(true, Relaxed)
        {
            report_change(reporter, &self.source.path);
        }
        Ok(count)
    }
}
