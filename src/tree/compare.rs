//! Compares members with the files of a directory. This is the [`Sink`] of `diff`.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::Dirs;
use super::meta::{MetaReader, body_of};
use super::read::{is_archived, read_range, read_xattrs};
use crate::codec::Buffer;
use crate::error::{InFile, Result, system_words};
use crate::model::{Body, Member, Meta, Owner, Sink, name};
use crate::run::Reporter;
use crate::sys::{FileKind, FileRef, OpenFile, Status, Symlinks, errors};
use crate::sys::{KEPT, is_native_xattr};
use crate::time::Time;

/// How a file on disk differs from the archive's member of the same name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Difference {
    /// The file differs in these ways, such as `contents` or `mode`.
    Changed(Vec<&'static str>),
    /// There is a member, and no file.
    Missing,
    /// There is a file, and no member.
    Extra,
}

/// How precisely an archive's metadata can be compared with a file's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exactness {
    /// The archive records all metadata, so an attribute that a member lacks is one that its file
    /// must lack too. A member with no owner is from a reproducible archive, so its time is not
    /// compared.
    Exact,
    /// The archive may omit extended attributes, and its times may be off by this many whole
    /// seconds.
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
    meta_reader: MetaReader,
    buffer: Buffer,
    found: Vec<(Vec<u8>, Difference)>,
}

/// The state of one member's comparison, shared by the workers that compare its pieces.
#[derive(Default)]
pub struct Comparison {
    /// For a hard link: an earlier name that should lead to the same file on disk.
    first_name: Option<Vec<u8>>,
    /// The file on disk, opened on first use. `None` unless it is a regular file of the right size.
    file: OnceLock<io::Result<Option<File>>>,
    has_other_contents: AtomicBool,
    /// How many bytes have been compared. The rest are the member's holes.
    compared: AtomicU64,
    /// How many of the compared bytes are not zero. See `count_all_nonzero`.
    nonzero: AtomicU64,
    /// The member has holes. Only then is `nonzero` counted.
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
        let comparer = self.clone();
        CompareWorker {
            comparer,
            meta_reader: <_>::default(),
            buffer: <_>::default(),
            found: Vec::new(),
        }
    }

    /// The name and the status of each entry in a directory, except sockets, which are never
    /// archived. The list is empty if there is no such directory.
    pub fn list(&mut self, directory: &[u8]) -> io::Result<Vec<(Vec<u8>, Status)>> {
        let dir = match self.dirs.open(directory, None) {
            Err(error) if is_missing(&error) => return Ok(Vec::new()),
            opened => opened?,
        };
        let mut names = Vec::new();
        for leaf in dir.list()? {
            let status = dir.status(&leaf, Symlinks::Stop)?;
            if status.kind != FileKind::Socket {
                let mut name = directory.to_vec();
                name::push(&mut name, &leaf);
                names.push((name, status));
            }
        }
        Ok(names)
    }
}

fn is_missing(error: &io::Error) -> bool {
    errors::is_not_there(error) || errors::is_blocked_path(error)
}

impl CompareWorker {
    fn differences(&mut self, state: Comparison, member: &Member) -> io::Result<Vec<&'static str>> {
        let name = name::plain(&member.name);
        let status = self.comparer.dirs.status(&name, Symlinks::Stop)?;
        let (dir, leaf) = self.comparer.dirs.parent_of(&name)?;
        let body = body_of(status.kind, || dir.read_link(leaf))?;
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
            let first = self.comparer.dirs.status(&name::plain(&first), Symlinks::Stop);
            first.is_ok_and(|first| first.id != status.id)
        });
        let ours = &member.meta;
        let mut theirs = self.meta_reader.describe(&status);
        if self.comparer.exactness == Exactness::Exact || !ours.xattrs.is_empty() {
            theirs.xattrs =
                read_xattrs(FileRef::Named(&dir, leaf), || self.comparer.dirs.whole_path(&name))?;
        }
        let mut xattrs = ours.xattrs.clone();
        // The attributes of another system could not have been restored.
        xattrs.retain(|xattr| is_native_xattr(&xattr.name) || theirs.xattrs.contains(xattr));
        xattrs.retain(is_archived);
        xattrs.sort_unstable();
        let is_symlink = matches!(body, Body::Symlink(_));
        let owners = ours.owner.as_ref().zip(theirs.owner.as_ref());
        let mode_bits = if body == Body::Directory { KEPT.directory_mode } else { KEPT.file_mode };
        let checks = [
            ("size", body == Body::File && status.size != member.size),
            ("contents", has_other_contents),
            ("target", body != member.body),
            ("hard link", is_unlinked),
            (
                "mode",
                !is_symlink && ours.mode.is_some_and(|mode| (mode ^ status.mode) & mode_bits != 0),
            ),
            // A directory's time is not compared. It changes with the entries, which are compared
            // themselves.
            ("time", body != Body::Directory && !self.has_same_time(ours, &theirs)),
            ("owner", KEPT.owners && owners.is_some_and(|(a, b)| !is_same_owner(a, b))),
            ("attributes", xattrs != theirs.xattrs),
        ];
        Ok(checks.into_iter().filter(|(_, differs)| *differs).map(|(what, _)| what).collect())
    }

    fn has_same_time(&self, ours: &Meta, theirs: &Meta) -> bool {
        let Some((ours_time, theirs_time)) = ours.modified.zip(theirs.modified) else {
            return true;
        };
        match self.comparer.exactness {
            Exactness::Exact => {
                let kept = |time: Time| (time.seconds, time.nanos / KEPT.time_step);
                ours.owner.is_none() || kept(ours_time) == kept(theirs_time)
            }
            Exactness::Seconds(slack) => {
                ours_time.seconds.abs_diff(theirs_time.seconds) <= slack as u64
            }
        }
    }

    /// Counts the bytes of a file that are not zero. If the member's data has as many, then the
    /// file has zeros where the member has holes.
    fn count_all_nonzero(&mut self, file: &File, size: u64) -> io::Result<u64> {
        let mut offset = 0;
        let mut count = 0;
        while offset < size {
            let data = file.next_data(offset, size);
            let len = (data.end - data.start).min(1 << 20);
            self.buffer.clear();
            read_range(file, data.start, len as usize, &mut self.buffer)?;
            count += count_nonzero(&self.buffer);
            offset = data.start + len;
        }
        Ok(count)
    }
}

/// Whether two owners match, by number or by name. Either will do, since extraction prefers the
/// name where the system knows it.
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
        let open = || self.comparer.dirs.open_if_size(&name::plain(&member.name), member.size);
        if member.body == Body::File
            && let Ok(Some(file)) = state.file.get_or_init(open)
        {
            self.buffer.clear();
            read_range(file, at, bytes.len(), &mut self.buffer).in_file(member.path())?;
            state.has_other_contents.fetch_or(*self.buffer != *bytes, Relaxed);
            state.compared.fetch_add(bytes.len() as u64, Relaxed);
            if state.has_holes {
                state.nonzero.fetch_add(count_nonzero(bytes), Relaxed);
            }
        }
        // Even if the file differs, decode the rest of the member, so that damage to it is
        // reported.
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
