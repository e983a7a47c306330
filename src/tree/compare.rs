//! Compares members with the files of a directory. This is the [`Sink`] of `diff`.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use rustix::fs::{self, AtFlags, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::Dirs;
use super::meta::{Describer, FileId, body_of};
use super::read::{next_data, read_range};
use super::xattr::{self, Handle};
use crate::codec::Buffer;
use crate::error::{InFile, Result, system_words};
use crate::model::member::{Body, Member, Meta, Owner};
use crate::model::report::Reporter;
use crate::model::{Sink, name};

/// How a file differs from its member.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Difference {
    /// In these ways, such as `contents` or `mode`.
    Changed(Vec<&'static str>),
    Missing,
    Extra,
}

/// How much of its metadata an archive can be held to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exactness {
    /// It records all that it finds, so what it lacks the file must lack too. With no owner, it was
    /// made to be reproducible, and its times mean nothing.
    Exact,
    /// It may leave out attributes, and times may be off by so many whole seconds.
    Seconds(i64),
}

#[derive(Clone)]
pub struct Comparer {
    dirs: Dirs,
    exactness: Exactness,
    reporter: Reporter,
}

pub struct CompareWorker {
    comparer: Comparer,
    describer: Describer,
    buffer: Buffer,
    found: Vec<(Vec<u8>, Difference)>,
}

/// What is known of one member's file so far.
#[derive(Default)]
pub struct Comparison {
    /// An earlier name that it should be the same file as.
    first_name: Option<Vec<u8>>,
    /// There is none unless it is a regular file of the right size.
    file: OnceLock<io::Result<Option<File>>>,
    has_other_contents: AtomicBool,
    /// How many bytes have been compared. The rest are the member's holes.
    compared: AtomicU64,
    /// How many of them are not zero.
    nonzero: AtomicU64,
    /// The member has holes, so those have to be counted.
    has_holes: bool,
}

impl Comparison {
    pub fn new(first_name: Option<Vec<u8>>, has_holes: bool) -> Comparison {
        Comparison { first_name, has_holes, ..Comparison::default() }
    }
}

fn count_nonzero(bytes: &[u8]) -> u64 {
    bytes.iter().filter(|&&byte| byte != 0).count() as u64
}

impl Comparer {
    pub fn new(directory: &Path, exactness: Exactness, reporter: &Reporter) -> Result<Comparer> {
        let dirs = Dirs::confined_to(directory).in_file(directory)?;
        Ok(Comparer { dirs, exactness, reporter: reporter.clone() })
    }

    pub fn worker(&self) -> CompareWorker {
        let (buffer, found) = Default::default();
        CompareWorker {
            comparer: self.clone(),
            describer: Describer::new(<_>::default()),
            buffer,
            found,
        }
    }

    /// The names in a directory, with whether each is one too. Sockets are never archived, and are
    /// left out. It is empty if there is no such directory.
    pub fn list(&mut self, directory: &[u8]) -> io::Result<Vec<(Vec<u8>, bool, FileId)>> {
        let dir = match self.dirs.open(directory, None) {
            Err(error) if is_missing(&error) => return Ok(Vec::new()),
            opened => opened?,
        };
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let mut names = Vec::new();
        for entry in fs::Dir::new(fs::openat(&dir, ".", flags, Mode::empty())?)? {
            let entry = entry?;
            let leaf = entry.file_name().to_bytes();
            if matches!(leaf, b"." | b"..") {
                continue;
            }
            let stat = fs::statat(&dir, leaf, AtFlags::SYMLINK_NOFOLLOW)?;
            if let Some(body) = body_of(&stat, || Ok(Vec::new()))? {
                let mut name = directory.to_vec();
                name::push(&mut name, leaf);
                names.push((name, body == Body::Directory, FileId::new(&stat)));
            }
        }
        Ok(names)
    }

    fn stat(&mut self, name: &[u8]) -> io::Result<Stat> {
        let (dir, leaf) = self.dirs.parent_of(name)?;
        Ok(fs::statat(dir, leaf, AtFlags::SYMLINK_NOFOLLOW)?)
    }

    fn open(&mut self, member: &Member) -> io::Result<Option<File>> {
        let name = name::plain(&member.name);
        let stat = self.stat(&name)?;
        if !fs::FileType::from_raw_mode(stat.st_mode).is_file()
            || stat.st_size as u64 != member.size
        {
            return Ok(None);
        }
        let (dir, leaf) = self.dirs.parent_of(&name)?;
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        Ok(Some(fs::openat(dir, leaf, flags, Mode::empty())?.into()))
    }
}

fn is_missing(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::NOENT | Errno::NOTDIR | Errno::LOOP))
}

impl CompareWorker {
    fn differences(&mut self, state: Comparison, member: &Member) -> io::Result<Vec<&'static str>> {
        let name = name::plain(&member.name);
        let stat = self.comparer.stat(&name)?;
        let (dir, leaf) = self.comparer.dirs.parent_of(&name)?;
        let body = body_of(&stat, || Ok(fs::readlinkat(&dir, leaf, Vec::new())?.into_bytes()))?;
        let same_kind =
            |body: &Body| std::mem::discriminant(body) == std::mem::discriminant(&member.body);
        let Some(body) = body.filter(same_kind) else { return Ok(vec!["type"]) };

        let mut has_other_contents = state.has_other_contents.into_inner();
        if let (Some(file), false) =
            (state.file.into_inner().transpose()?.flatten(), has_other_contents)
            && state.compared.into_inner() < member.size
        {
            has_other_contents =
                self.count_all_nonzero(&file, member.size)? != state.nonzero.into_inner();
        }
        let is_unlinked = state.first_name.is_some_and(|first| {
            let first = self.comparer.stat(&name::plain(&first));
            first.is_ok_and(|first| FileId::new(&first) != FileId::new(&stat))
        });
        let (ours, mut theirs) = (&member.meta, self.describer.describe(&stat));
        if self.comparer.exactness == Exactness::Exact || !ours.xattrs.is_empty() {
            theirs.xattrs = xattr::read(Handle::Named(dir.as_fd(), leaf), || {
                self.comparer.dirs.whole_path(&name)
            })?;
        }
        let mut xattrs = ours.xattrs.clone();
        xattrs.sort();
        let is_symlink = matches!(body, Body::Symlink(_));
        let checks = [
            ("size", body == Body::File && stat.st_size as u64 != member.size),
            ("contents", has_other_contents),
            ("target", body != member.body),
            ("hard link", is_unlinked),
            ("mode", !is_symlink && ours.mode.is_some() && ours.mode != theirs.mode),
            // A directory's time changes with what is in it, and that is compared by name.
            ("time", body != Body::Directory && !self.has_same_time(ours, &theirs)),
            (
                "owner",
                ours.owner
                    .as_ref()
                    .zip(theirs.owner.as_ref())
                    .is_some_and(|(a, b)| !is_same_owner(a, b)),
            ),
            ("attributes", xattrs != theirs.xattrs),
        ];
        Ok(checks.into_iter().filter(|(_, differs)| *differs).map(|(what, _)| what).collect())
    }

    fn has_same_time(&self, ours: &Meta, theirs: &Meta) -> bool {
        let Some((ours_time, theirs_time)) = ours.modified.zip(theirs.modified) else {
            return true;
        };
        match self.comparer.exactness {
            Exactness::Exact => ours.owner.is_none() || ours_time == theirs_time,
            Exactness::Seconds(slack) => {
                ours_time.seconds.abs_diff(theirs_time.seconds) <= slack as u64
            }
        }
    }

    /// If a file has no more such bytes than its member's data has, then it has zeros for the holes.
    fn count_all_nonzero(&mut self, file: &File, size: u64) -> io::Result<u64> {
        let (mut offset, mut count) = (0, 0);
        while offset < size {
            let data = next_data(file, offset, size);
            let len = (data.end - data.start).min(1 << 20);
            self.buffer.clear();
            read_range(file, data.start, len as usize, &mut self.buffer)?;
            count += count_nonzero(&self.buffer);
            offset = data.start + len;
        }
        Ok(count)
    }
}

/// Either the numbers or the names may agree, since extraction goes by the name where it can.
fn is_same_owner(a: &Owner, b: &Owner) -> bool {
    (a.uid == b.uid || (!a.user.is_empty() && a.user == b.user))
        && (a.gid == b.gid || (!a.group.is_empty() && a.group == b.group))
}

impl Sink for CompareWorker {
    type File = Comparison;
    type Output = Vec<(Vec<u8>, Difference)>;

    fn write(
        &mut self,
        state: &Comparison,
        member: &Member,
        at: u64,
        bytes: &[u8],
    ) -> Result<bool> {
        if member.body == Body::File
            && let Ok(Some(file)) = state.file.get_or_init(|| self.comparer.open(member))
        {
            self.buffer.clear();
            read_range(file, at, bytes.len(), &mut self.buffer).in_file(member.path())?;
            state.has_other_contents.fetch_or(*self.buffer != *bytes, Relaxed);
            state.compared.fetch_add(bytes.len() as u64, Relaxed);
            if state.has_holes {
                state.nonzero.fetch_add(count_nonzero(bytes), Relaxed);
            }
        }
        // The rest is still decoded, since an archive that is damaged does not hold the file.
        Ok(true)
    }

    fn finish(&mut self, state: Comparison, member: &Member) -> Result<bool> {
        let difference = match self.differences(state, member) {
            Ok(ways) => (!ways.is_empty()).then_some(Difference::Changed(ways)),
            Err(error) if is_missing(&error) => Some(Difference::Missing),
            Err(error) => {
                self.comparer.reporter.skip(&member.name, system_words(&error));
                return Ok(false);
            }
        };
        self.found.extend(difference.map(|difference| (name::plain(&member.name), difference)));
        self.comparer.reporter.member(member);
        Ok(true)
    }

    fn take_output(&mut self, is_last: bool) -> Option<Self::Output> {
        (is_last && !self.found.is_empty()).then(|| std::mem::take(&mut self.found))
    }
}
