//! Enumerates trees in sorted order, and describes what it finds.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};

use twox_hash::XxHash3_64;
use walkdir::cursor::Cursor;

use super::Dirs;
use super::ahead::ReadAhead;
use super::cache_tag::is_cache;
use super::gitignore::IgnoreRules;
use super::meta::{MetaReader, body_of};
use super::own_file::OwnFile;
use super::patterns::Excludes;
use super::pending::is_pending;
use super::read::{FileReader, SourceFile};
use super::stamp::Stamper;
use crate::error::Remedy;
use crate::error::{Error, InFile, Result, may_be_misspelt, system_words};
use crate::model::{Body, Member, Recording, name};
use crate::run::{Reporter, Severity};
use crate::sys::{self, FileId, FileKind, Status, Symlinks, errors};

/// Deeper than this, a walk closes the outer directories and opens them again by name.
const MAX_OPEN_DIRS: usize = 8;

const SOCKET_NOTE: &str = if cfg!(windows) {
    "a socket or an app alias cannot be archived"
} else {
    "a socket cannot be archived"
};

/// What to walk, and how.
#[derive(Clone, Default)]
pub struct Tree {
    /// The directory that relative inputs are in.
    pub base: PathBuf,
    /// The paths to walk, with `/` between their parts. See [`Tree::with_inputs`].
    pub inputs: Vec<PathBuf>,
    pub excludes: Excludes,
    pub links: Symlinks,
    pub gitignore: bool,
    pub exclude_caches: bool,
    pub one_file_system: bool,
    pub no_recursion: bool,
    pub recording: Recording,
    /// Store each name of a hard-linked file in full, for formats that have no hard links.
    pub splits_links: bool,
    /// Store names exactly as they are typed, even if that makes them absolute.
    pub keeps_typed_names: bool,
    /// Give each file a stamp, by which a later backup can tell that it is unchanged.
    pub takes_stamps: bool,
    /// Files that the walk skips: the archive being written, and the one that it will replace.
    pub left_out: Vec<OwnFile>,
    /// Find only this share of the members.
    pub share: Option<Share>,
    /// A read that fails ends the job. Otherwise only that member is skipped.
    pub is_strict: bool,
    /// How many threads may read ahead where the tree is not in the cache.
    pub read_ahead_threads: usize,
}

/// One of `count` disjoint shares of a tree, counted from 1.
#[derive(Clone, Copy)]
pub struct Share {
    pub index: u32,
    pub count: u32,
}

impl Share {
    /// Whether `member` is in this share, by a hash of its name. A hard link goes with its
    /// original, so that each share can be extracted alone.
    fn has(self, member: &Member) -> bool {
        let hash = XxHash3_64::oneshot(member.refers_to().unwrap_or(&member.name));
        hash % u64::from(self.count) + 1 == u64::from(self.index)
    }
}

/// What a writer stores: all that a walk finds, or members that a walk has found already.
pub trait MemberSource: Sync {
    /// The tree that the members are in.
    fn tree(&self) -> &Tree;

    /// Calls `visit` with each member, and reports no problems. This is for extra passes, such as
    /// adding up sizes, and may be called any number of times.
    fn look_at_each(&self, visit: &mut dyn FnMut(&FoundMember) -> Result<()>) -> Result<()>;

    /// Calls `visit` with each member to be stored, and reports problems. `visit` returns whether
    /// it is going to read the member's file, which is then worth prefetching.
    fn take_each(
        &self,
        reporter: &Reporter,
        visit: &mut dyn FnMut(FoundMember) -> Result<bool>,
    ) -> Result<()>;
}

impl MemberSource for Tree {
    fn tree(&self) -> &Tree {
        self
    }

    fn look_at_each(&self, visit: &mut dyn FnMut(&FoundMember) -> Result<()>) -> Result<()> {
        self.walk(&Reporter::default(), &mut |found| visit(&found))
    }

    fn take_each(
        &self,
        reporter: &Reporter,
        visit: &mut dyn FnMut(FoundMember) -> Result<bool>,
    ) -> Result<()> {
        // The read-ahead threads ignore these limits, and would read where the walk does not go.
        let is_confined = self.one_file_system || self.no_recursion;
        self.walk_with(if is_confined { 0 } else { self.read_ahead_threads }, reporter, visit)
    }
}

/// A member, before its contents and attributes are read.
#[derive(Clone)]
pub struct FoundMember {
    pub member: Member,
    pub source: SourceFile,
    /// This is the first of several names for one file.
    pub is_linked: bool,
}

impl Tree {
    /// Sets the inputs to these paths, as a user has typed them, and keeps the other settings.
    pub fn with_inputs(self, inputs: &[impl AsRef<Path>]) -> Tree {
        let with_slashes = |input: &Path| name::path(&name::with_slashes(input)).to_owned();
        Tree { inputs: inputs.iter().map(|input| with_slashes(input.as_ref())).collect(), ..self }
    }

    /// Whether a member called `name` would displace something in the inputs: a file of that name,
    /// a directory of that name with all that is in it, or a file where `name` needs a directory.
    pub fn clashes_with(&self, name: &[u8]) -> bool {
        let clashes = |input: &PathBuf| {
            let root = name::for_storing(name::bytes(input));
            let Ok(rest) = name::path(name).strip_prefix(name::path(&root)) else {
                return name::path(&root).starts_with(name::path(name));
            };
            let mut path = self.base.join(input);
            for part in rest {
                match path.symlink_metadata() {
                    Ok(found) if found.is_dir() => path.push(part),
                    found => return found.is_ok(),
                }
            }
            path.symlink_metadata().is_ok() && !self.excludes.matches(name)
        };
        self.inputs.iter().any(clashes)
    }

    fn is_own_file(&self, path: &[u8], status: &Status) -> bool {
        self.left_out.iter().any(|own| own.is(status, || self.base.join(name::path(path))))
            || is_pending(name::split(path).1)
    }

    /// Fails if there is nothing at all to walk. One missing input among others is only skipped.
    pub fn check(&self) -> Result<()> {
        let mut dirs = self.dirs()?;
        let mut failure = Error::usage("there is nothing to read: name a file or a directory");
        for input in self.inputs.iter().rev() {
            match stat_input(&mut dirs, input, Symlinks::Stop) {
                Ok(status) if self.is_own_file(name::bytes(input), &status) => {
                    failure =
                        Error::usage("the archive would replace its own input").in_file(input);
                }
                Ok(_) => return Ok(()),
                Err(error) => failure = Error::from(error).in_file(input),
            }
        }
        Err(failure)
    }

    /// Calls `visit` with every member. What cannot be read is reported, and the walk goes on.
    pub fn walk(
        &self,
        reporter: &Reporter,
        visit: &mut dyn FnMut(FoundMember) -> Result<()>,
    ) -> Result<()> {
        self.walk_with(0, reporter, &mut |found| visit(found).map(|()| false))
    }

    fn walk_with(
        &self,
        threads: usize,
        reporter: &Reporter,
        visit: &mut dyn FnMut(FoundMember) -> Result<bool>,
    ) -> Result<()> {
        let mut walk = Walk {
            tree: self,
            reporter,
            dirs: self.dirs()?,
            meta_reader: MetaReader::new(self.recording),
            stamper: self.takes_stamps.then(|| Stamper::new(self.recording)),
            first_names: HashMap::new(),
            stored: HashMap::new(),
            ahead: (threads > 0).then(|| ReadAhead::new(&self.excludes, threads)),
            visit,
        };
        self.inputs.iter().try_for_each(|input| walk.input(input))
    }

    pub fn reader(&self, reporter: &Reporter) -> Result<FileReader> {
        let Tree { links, recording, is_strict, .. } = *self;
        let dirs = self.dirs()?;
        let reporter = reporter.clone();
        Ok(FileReader { dirs, links, recording, is_strict, reporter })
    }

    /// Whether an input such as `.` is a directory whose contents are stored at the top of the
    /// archive, with no prefix.
    pub fn holds_root(&self) -> bool {
        !self.no_recursion
            && self.inputs.iter().any(|input| {
                !input.as_os_str().is_empty() && name::for_storing(name::bytes(input)).is_empty()
            })
    }

    /// The inputs that exist, each with its status.
    pub fn present_inputs(&self) -> Result<Vec<(&Path, Status)>> {
        let mut dirs = self.dirs()?;
        let present = self.inputs.iter().filter_map(|input| {
            let status = stat_input(&mut dirs, input, self.links).ok()?;
            Some((input.as_path(), status))
        });
        Ok(present.collect())
    }

    pub(super) fn dirs(&self) -> Result<Dirs> {
        Dirs::following_links(&self.base).in_file(&self.base)
    }
}

pub(super) fn stat_input(dirs: &mut Dirs, input: &Path, links: Symlinks) -> io::Result<Status> {
    if input.as_os_str().is_empty() {
        return Err(errors::new(io::ErrorKind::NotFound));
    }
    dirs.status(&name::with_slashes(input), links)
}

fn is_dir(status: &Status) -> bool {
    status.kind == FileKind::Directory
}

struct Walk<'a> {
    tree: &'a Tree,
    reporter: &'a Reporter,
    dirs: Dirs,
    meta_reader: MetaReader,
    stamper: Option<Stamper>,
    /// The first name of each file that has several.
    first_names: HashMap<FileId, Vec<u8>>,
    /// For the hash of each name so far: whether it is a directory, and the id of its file. A
    /// directory that is only a parent of an input has no id. This detects inputs that overlap, so
    /// members are recorded only if there are several inputs.
    stored: HashMap<u128, (bool, Option<FileId>)>,
    ahead: Option<ReadAhead>,
    visit: &'a mut dyn FnMut(FoundMember) -> Result<bool>,
}

impl Walk<'_> {
    fn input(&mut self, input: &Path) -> Result<()> {
        let tree = self.tree;
        let typed = name::bytes(input);
        let root_name =
            if tree.keeps_typed_names { typed.to_vec() } else { name::for_storing(typed) };
        if tree.excludes.matches(&root_name) {
            return Ok(());
        }
        let mut is_directory =
            |above| self.stored.entry(name::key(above)).or_insert((true, None)).0;
        if !name::ancestors(&root_name).all(&mut is_directory) {
            self.reporter.skip(typed, "its name leads through a link that is another input");
            return Ok(());
        }
        let status = stat_input(&mut self.dirs, input, tree.links);
        if let Err(error) = &status {
            let remedy = may_be_misspelt(error).then_some(Remedy::CheckSpelling);
            let message = format_args!("skipped: {}", system_words(error));
            self.reporter.notice_with_remedy(Severity::Skipped, typed, message, remedy);
            return Ok(());
        }
        let device = status.as_ref().map(|status| status.id.file_system).ok();
        if !self.entry(root_name.clone(), typed.to_vec(), status)? || tree.no_recursion {
            return Ok(());
        }

        let root = sys::join_exactly(&tree.base, typed);
        if let Some(ahead) = &mut self.ahead {
            ahead.start_input(&root, &root_name);
        }
        let mut ignored = tree.gitignore.then(|| IgnoreRules::new(&root, self.reporter));
        let builder = Cursor::builder().sort_by_file_name().max_open(MAX_OPEN_DIRS);
        let mut cursor = builder.follow_links(tree.links == Symlinks::Follow).build(&root);
        while let Some(next) = cursor.next() {
            let entry = match next {
                Ok(entry) => entry,
                Err(error) => {
                    let relative = error.path().and_then(|path| path.strip_prefix(&root).ok());
                    let path = relative.map_or(input.into(), |relative| input.join(relative));
                    let why = error.io_error().map_or("its links form a loop".into(), system_words);
                    if !tree.excludes.matches(&name::for_storing(&name::with_slashes(&path))) {
                        self.reporter.skip(name::bytes(path.components().as_path()), why);
                    }
                    continue;
                }
            };
            let found = entry.dir_entry();
            let depth = entry.dir_entry().depth();
            let relative = if depth == 0 { Path::new("") } else { found.relative_path() };
            let is_dir = depth == 0 || found.file_type().is_dir();
            let is_ignored =
                ignored.as_mut().is_some_and(|rules| rules.ignores(relative, depth, is_dir));
            if depth == 0 {
                continue;
            }

            let [name, path] = [&root_name[..], typed].map(|start| {
                let mut joined = Vec::with_capacity(start.len() + 1 + relative.as_os_str().len());
                joined.extend_from_slice(start);
                name::push(&mut joined, &name::with_slashes(relative));
                joined
            });
            let is_left_out = is_ignored
                || tree.excludes.matches(&name)
                || (tree.exclude_caches && is_dir && is_cache(&mut self.dirs, &path));
            let descend = !is_left_out && {
                let status = sys::status_of_entry(&entry, name::split(&path).1, tree.links)
                    .unwrap_or_else(|| self.dirs.status(&path, tree.links));
                let is_elsewhere =
                    status.as_ref().map(|status| status.id.file_system).ok() != device;
                self.entry(name, path, status)? && !(is_elsewhere && tree.one_file_system)
            };
            if is_dir && !descend {
                cursor.skip_current_dir();
            }
        }
        Ok(())
    }

    /// Makes the member for one name and visits it. Returns whether it is a directory to descend
    /// into.
    fn entry(&mut self, name: Vec<u8>, path: Vec<u8>, status: io::Result<Status>) -> Result<bool> {
        let described =
            status.and_then(|status| Ok((self.describe(name, &path, &status)?, status)));
        let (mut member, status) = match described {
            Ok((Some(member), status)) => (member, status),
            Ok((None, _)) => return Ok(false),
            Err(error) => {
                self.reporter.skip(&path, system_words(&error));
                return Ok(false);
            }
        };
        // The input `.` has no name of its own.
        if member.name.is_empty() {
            return Ok(is_dir(&status));
        }

        let may_have_holes = status.may_have_holes && self.tree.recording.fixed_time.is_none();
        let whole_path = || self.tree.base.join(name::path(&path));
        let stamp = self.stamper.as_mut().and_then(|stamper| stamper.stamp(&status, whole_path));
        let source = SourceFile::new(path, Status { may_have_holes, ..status }, stamp);
        let mut is_linked = status.has_other_names
            && status.id.is_known()
            && !is_dir(&status)
            && !self.tree.splits_links;
        if is_linked {
            if let Some(first) = self.first_names.get(&status.id) {
                (member.body, member.size, is_linked) = (Body::HardLink(first.clone()), 0, false);
            } else {
                self.first_names.insert(status.id, member.name.clone());
            }
        }
        let is_cold = self.ahead.as_mut().is_some_and(ReadAhead::is_cold);
        let cold_path = is_cold.then(|| self.tree.base.join(name::path(&source.path)));
        let has_contents = member.size > 0;
        let is_in_share = self.tree.share.is_none_or(|share| share.has(&member));
        let is_wanted = is_in_share && (self.visit)(FoundMember { member, source, is_linked })?;
        match self.ahead.as_mut().zip(cold_path) {
            Some((ahead, path)) if is_dir(&status) => ahead.enter(path),
            Some((ahead, path)) if is_wanted && has_contents => ahead.fetch(path),
            _ => {}
        }
        Ok(is_dir(&status))
    }

    /// The member for a name, unless it is to be left out.
    fn describe(
        &mut self,
        name: Vec<u8>,
        path: &[u8],
        status: &Status,
    ) -> io::Result<Option<Member>> {
        let id = status.id;
        if self.tree.is_own_file(path, status) {
            return Ok(None);
        }
        if self.tree.inputs.len() > 1 {
            let earlier = self.stored.entry(name::key(&name)).or_insert((is_dir(status), None));
            match *earlier {
                (_, Some(other)) if other == id && id.is_known() => return Ok(None),
                (was_dir, None) if was_dir == is_dir(status) => earlier.1 = Some(id),
                // Two directories of one name are merged, and the first one's metadata stands.
                (true, _) if is_dir(status) => {
                    return Ok(Some(Member::new(Vec::new(), Body::Directory)));
                }
                _ => return Err(io::Error::other("another input has the same name")),
            }
        }
        name::check_limits(&name).map_err(io::Error::other)?;
        let read_link = || {
            let (dir, leaf) = self.dirs.parent_of(path)?;
            dir.read_link(leaf)
        };
        let Some(body) = body_of(status.kind, read_link)? else {
            self.reporter.routine_note(path, SOCKET_NOTE);
            return Ok(None);
        };
        let size = if body == Body::File { status.size } else { 0 };
        Ok(Some(Member {
            size,
            meta: self.meta_reader.describe(status),
            ..Member::new(name, body)
        }))
    }
}
