//! An archive that is cut into several files, its *volumes*, and is read as one.
//!
//! 7-Zip and `split` cut a file of any format into `a.zip.001`, `a.zip.002` and so on. Backups that are
//! rotated can have such names too, so the contents decide which of the two it is.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::bytes::{Bytes, ReadAt, SharedFile};
use super::container::Container;
use super::embedded::{SEVEN_ZIP_MAGIC, SEVEN_ZIP_START_LEN};
use super::stook::locate::ends_in_footer;
use super::{ArchiveFormat, FileFormat, detect, encryption, tar, zip};
use crate::codec::bytes::little_endian;
use crate::error::{Error, ErrorKind, InFile, Result};
use crate::escape::Escaped;

/// What a file's numbered neighbours are to it.
pub enum Neighbours {
    None,
    /// They are its later volumes, and this is the whole.
    Volumes(SharedFile),
    /// The next one, at this path, is an archive of its own.
    Separate(PathBuf),
}

/// The number at the end of a volume's name, and how many digits it is written with. Fewer than three
/// are more likely to be those of a rotated log, unless the name is that of a 7z.
fn number_of(path: &Path) -> Option<(u32, usize)> {
    let digits =
        path.extension()?.to_str().filter(|text| text.bytes().all(|it| it.is_ascii_digit()))?;
    let is_7z = ArchiveFormat::from_path(&path.with_extension("")) == Some(ArchiveFormat::SevenZip);
    Some((digits.parse().ok()?, digits.len())).filter(|_| digits.len() >= 3 || is_7z)
}

/// The names of the volumes after `path`, without end. There are none unless it names a first volume.
fn later_names(path: &Path) -> impl Iterator<Item = PathBuf> {
    let width = number_of(path).filter(|&(number, _)| number == 1).map(|(_, width)| width);
    width.into_iter().flat_map(move |width| {
        (2..).map(move |number: u32| path.with_extension(format!("{number:0width$}")))
    })
}

/// The name that the whole would have: `a.zip` for `a.zip.001`. Any other path stays as it is.
pub fn whole_name(path: &Path) -> PathBuf {
    if matches!(number_of(path), Some((1, _))) { path.with_extension("") } else { path.into() }
}

/// Looks for more volumes of the `file` at `path`. It fails if that is a later volume itself.
pub fn find(file: &SharedFile, path: &Path) -> Result<Neighbours> {
    if let Some((2.., width)) = number_of(path) {
        let first = path.with_extension(format!("{:0width$}", 1));
        if first.is_file()
            && let Ok(Neighbours::Volumes(_)) = find(&on_demand(&first)?, &first)
        {
            let why =
                format_args!("it is a later volume; name the first, {}", Escaped::path(&first));
            return Err(Error::new(ErrorKind::UnknownFormat, why));
        }
    }
    let later: Vec<PathBuf> = later_names(path).take_while(|volume| volume.is_file()).collect();
    let Some(second) = later.first() else { return Ok(Neighbours::None) };
    let start = Bytes::File(file.clone()).peek()?;
    if is_whole_7z(&start, file.len) {
        return Ok(Neighbours::None);
    }
    if are_separate(file, &start, &Bytes::File(on_demand(second)?).peek().in_file(second)?)? {
        return Ok(Neighbours::Separate(second.clone()));
    }
    let later = later.into_iter().map(|path| on_demand(&path)).collect::<Result<Vec<_>>>()?;
    Ok(Neighbours::Volumes(join([vec![file.clone()], later].concat())))
}

/// If the archive at `path` seems to end too soon, names the volume that would come next.
pub fn explain_truncation(error: Error, path: &Path) -> Error {
    match later_names(path).find(|volume| !volume.is_file()) {
        Some(next) if error.kind() == ErrorKind::Truncated => error
            .with_remark(format_args!("perhaps its volume {} is missing", Escaped::path(&next))),
        _ => error,
    }
}

/// A 7z says at its start how long it is.
fn is_whole_7z(start: &[u8], len: u64) -> bool {
    start.starts_with(SEVEN_ZIP_MAGIC)
        && start.get(..SEVEN_ZIP_START_LEN).is_some_and(|header| {
            let rest =
                little_endian(&header[12..20]).saturating_add(little_endian(&header[20..28]));
            rest <= len - SEVEN_ZIP_START_LEN as u64
        })
}

/// Whether the first file ends as an archive does, and the second starts as one. A cut can fall just
/// before a member's header, so the second's start does not show that alone.
fn are_separate(first: &SharedFile, first_start: &[u8], second_start: &[u8]) -> Result<bool> {
    let has_end = match Container::by_content(first_start) {
        Some(Container::Stook) => ends_in_footer(first),
        Some(Container::Zip) => zip::first_offset(first) == Some(0),
        Some(Container::Tar) => {
            let last = first.slice(first.len.saturating_sub(1024)..first.len);
            tar::ends_in_marker(&Bytes::File(last).peek()?)
        }
        Some(Container::SevenZip) => false,
        // The end of a compressed or encrypted stream shows only when all of it is decoded.
        _ => true,
    };
    let kind = |start: &[u8]| {
        (
            detect::archive_by_content(start),
            FileFormat::from_magic(start),
            encryption::has_magic(start),
        )
    };
    Ok(has_end
        && kind(second_start) != (None, None, false)
        && kind(second_start) == kind(first_start))
}

/// A file that is opened for each read, since there may be more volumes than can be open at once.
pub fn on_demand(path: &Path) -> Result<SharedFile> {
    let len = path.metadata().in_file(path)?.len();
    Ok(SharedFile::new(Arc::new(OnDemand(path.into())), len))
}

struct OnDemand(PathBuf);

impl ReadAt for OnDemand {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(File::open(&self.0).and_then(|file| file.read_at(buffer, offset)).in_file(&self.0)?)
    }
}

/// Where each of `volumes` starts in the whole.
pub fn starts_of(volumes: &[SharedFile]) -> Vec<u64> {
    let advance = |end: &mut u64, volume: &SharedFile| {
        Some(std::mem::replace(end, end.saturating_add(volume.len)))
    };
    volumes.iter().scan(0, advance).collect()
}

/// The `volumes` end to end, as one file. There must be at least one.
pub fn join(volumes: Vec<SharedFile>) -> SharedFile {
    let len = volumes.iter().map(|volume| volume.len).fold(0, u64::saturating_add);
    SharedFile::new(Arc::new(Joined { starts: starts_of(&volumes), volumes }), len)
}

struct Joined {
    volumes: Vec<SharedFile>,
    starts: Vec<u64>,
}

impl ReadAt for Joined {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let index = self.starts.partition_point(|&start| start <= offset) - 1;
        let volume = &self.volumes[index];
        let within = offset - self.starts[index];
        volume.at(within).take(volume.len.saturating_sub(within)).read(buffer)
    }
}
