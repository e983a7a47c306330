//! [`Archive`]: an archive that a program keeps open, and reads members from in any order.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use super::idle::{IdleLoaders, UsedLoader};
use super::options::ReadOptions;
use super::read::{Input, NO_ORIGINAL, OpenArchive, ReadOrder};
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::seek_target;
use crate::format::{ArchiveFormat, Recovery};
use crate::model::{
    Extent, Loader, Location, Member, Position, Snapshot, Source, StoredSizes, name,
};
use crate::run::Reporter;
use crate::sync::lock;

/// An open archive, in any [`ArchiveFormat`]. Several threads may read from it at once.
///
/// ```
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("notes.stook");
/// # let mut builder = stook::Builder::new(&path, &Default::default())?;
/// # builder.append_bytes("notes/monday.txt", b"buy milk")?;
/// # builder.finish()?;
/// let archive = stook::Archive::open(&path)?;
/// for member in archive.members() {
///     println!("{}: {} bytes", member.path().display(), member.size());
/// }
/// let text = std::io::read_to_string(archive.read("notes/monday.txt")?)?;
/// assert_eq!(text, "buy milk");
/// # Ok(()) }
/// ```
///
/// A compressed tar has no index. It is decoded once when it is opened, and again from its start
/// whenever a read goes backwards, so read its members in the order in which they are stored.
pub struct Archive {
    source: Arc<dyn Source>,
    pub(crate) snapshot: Snapshot,
    format: ArchiveFormat,
    path: PathBuf,
    pub(crate) reporter: Reporter,
    idle: Mutex<IdleLoaders>,
    /// The archive's length, as counted when it was opened.
    len: u64,
    /// Each member's stored size. They are worked out when a member is first asked for.
    stored_sizes: OnceLock<StoredSizes>,
}

impl Archive {
    /// Opens a path or an [`Input`], and reads its index. A stream is copied to a temporary file
    /// first.
    pub fn open(archive: impl Into<Input>) -> Result<Archive> {
        Archive::open_with(archive, &ReadOptions::default())
    }

    /// Opens an archive in anything that can seek, such as a [`Cursor`](io::Cursor).
    pub fn from_reader(reader: impl Read + Seek + Send + 'static) -> Result<Archive> {
        Archive::open(Input::seekable(reader))
    }

    /// Like [`Archive::open`], with options such as the format, the keys, and a limit on the total
    /// that may be read. The options that select members, or that are for `extract`, have no
    /// effect.
    pub fn open_with(archive: impl Into<Input>, options: &ReadOptions) -> Result<Archive> {
        OpenArchive::with(
            archive.into(),
            options,
            ReadOrder::AnyOrder,
            Recovery::None,
            Archive::new,
        )
    }

    pub(crate) fn new(archive: OpenArchive) -> Result<Archive> {
        let (snapshot, ending) = archive.snapshot()?;
        archive.report_ending(ending)?;
        let OpenArchive { source, format, name, reporter, .. } = archive;
        let path = name::path(&name).into();
        let idle = Mutex::default();
        let len = reporter.summary().compressed_bytes;
        Ok(Archive {
            source,
            snapshot,
            format,
            path,
            reporter,
            idle,
            len,
            stored_sizes: OnceLock::new(),
        })
    }

    fn member(&self, position: Position) -> Member {
        // The index has been read once already, so reading it again is very unlikely to fail.
        let find_all =
            || StoredSizes::of(&*self.source, &self.snapshot, self.len).unwrap_or_default();
        Member {
            stored: self.stored_sizes.get_or_init(find_all).get(position),
            ..self.snapshot.member(position)
        }
    }

    /// The idle loader that is likeliest to have the bytes at `location` decoded, or a new one.
    fn take_loader(&self, location: Location) -> Box<dyn Loader> {
        let idle = lock(&self.idle).take(location, self.source.access());
        idle.unwrap_or_else(|| self.source.clone().loader())
    }

    /// The archive's format.
    pub fn format(&self) -> ArchiveFormat {
        self.format
    }

    /// The latest version of each name, in the archive's order.
    pub fn members(&self) -> impl Iterator<Item = Member> {
        self.snapshot.current().map(|position| self.member(position))
    }

    /// Looks up a member by its name. A leading `/` or `./` makes no difference.
    pub fn find(&self, path: impl AsRef<Path>) -> Option<Member> {
        Some(self.member(self.snapshot.find(&name::with_slashes(path.as_ref()))?))
    }

    /// The contents of a regular file, or of a hard link to one. A symbolic link is not followed.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<MemberReader<'_>> {
        let name = &*name::with_slashes(path.as_ref());
        let not_found = |why| Error::new(ErrorKind::NotFound, why);
        let reader = match self.snapshot.find(name) {
            Some(position) => self.read_position(position),
            None => Err(not_found("there is no such member")),
        };
        reader.map_err(|error| error.in_member(name).in_file(&self.path))
    }

    pub(crate) fn read_position(&self, position: Position) -> Result<MemberReader<'_>> {
        let snapshot = &self.snapshot;
        let Some(contents) = snapshot.contents(position) else {
            return Err(match snapshot.standalone(position) {
                Some(_) => Error::usage("it is not a regular file"),
                None => Error::damaged(NO_ORIGINAL),
            });
        };
        if !snapshot.is_whole(contents) {
            return Err(Error::damaged("a piece of it is missing"));
        }
        let archive = self;
        let extents = snapshot.extents(contents).collect();
        Ok(MemberReader {
            archive,
            loader: None,
            position,
            extents,
            next_extent: (0, 0),
            offset: 0,
        })
    }
}

impl std::fmt::Debug for Archive {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Archive").field("path", &self.path).finish_non_exhaustive()
    }
}

/// The contents of one member of an [`Archive`].
///
/// Damage gives an [`io::Error`] with an [`Error`] inside. In a stook archive, every byte is
/// verified before it is returned. In a zip, the checksum covers the whole member, so it is checked
/// only before the last bytes are returned.
pub struct MemberReader<'a> {
    archive: &'a Archive,
    /// The loader, taken from the archive's pool at the first read, and returned to it on drop.
    loader: Option<UsedLoader>,
    position: Position,
    extents: Vec<Extent>,
    /// Where the search for `offset` resumes: the index of an extent that starts no later than
    /// `offset`, and that extent's offset in the file.
    next_extent: (usize, u64),
    offset: u64,
}

impl MemberReader<'_> {
    fn load(&mut self, extent: &Extent, skip: u64, buffer: &mut [u8]) -> Result<usize> {
        let location = extent.location;
        let take = || UsedLoader {
            loader: self.archive.take_loader(location),
            location,
            has_finished: false,
        };
        let used = self.loader.get_or_insert_with(take);
        used.location = location;
        let len = used.loader.load(extent, skip)?.read(buffer)?;
        used.has_finished = skip + len as u64 == extent.len;
        Ok(len)
    }

    fn read_some(&mut self, buffer: &mut [u8]) -> Result<usize> {
        while let (index, start) = self.next_extent
            && let Some(extent) = &self.extents.get(index).copied()
        {
            let into = self.offset - start;
            let len = if into < extent.hole {
                let len = (extent.hole - into).min(buffer.len() as u64) as usize;
                buffer[..len].fill(0);
                len
            } else if into < extent.span() {
                self.load(extent, into - extent.hole, buffer)?
            } else {
                if extent.span() == 0 {
                    self.load(extent, 0, &mut [])?;
                }
                self.next_extent = (index + 1, start + extent.span());
                continue;
            };
            self.archive.reporter.reserve(len as u64)?;
            self.offset += len as u64;
            return Ok(len);
        }
        Ok(0)
    }
}

impl Read for MemberReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Archive { snapshot, path, .. } = self.archive;
        let read = self.read_some(buffer);
        Ok(read.map_err(|error| error.in_member(&snapshot.name(self.position)).in_file(path))?)
    }
}

impl Seek for MemberReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.offset = seek_target(to, self.offset, self.archive.snapshot.size(self.position))?;
        if self.offset < self.next_extent.1 {
            self.next_extent = (0, 0);
        }
        Ok(self.offset)
    }
}

impl Drop for MemberReader<'_> {
    fn drop(&mut self) {
        if let Some(used) = self.loader.take() {
            lock(&self.archive.idle).put(used);
        }
    }
}

impl std::fmt::Debug for MemberReader<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("MemberReader").field("offset", &self.offset).finish_non_exhaustive()
    }
}
