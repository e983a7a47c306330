//! An archive that is cut into several files, its *volumes*, and is read as one.
//!
//! 7-Zip and `split` cut a file of any format into `a.zip.001`, `a.zip.002` and so on. Rotated
//! backups can have such names too, so the contents decide whether the files are volumes or
//! separate archives.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::bytes::{Bytes, ReadAt, SharedFile};
use super::container::Container;
use super::embedded::seven_zip_len;
use super::stook::frame::MARKER;
use super::stook::locate::ends_in_footer;
use super::{ArchiveFormat, detect, tar, zip};
use crate::error::{Error, ErrorKind, InFile, Result};
use crate::escape::Escaped;

/// After a missing volume number, this many more are tried, to tell a gap from the end of the set.
const MAX_GAP: usize = 1000;

/// How a file such as `a.zip.001` is related to the files beside it that have the next numbers.
pub enum Neighbours {
    None,
    /// The file is the first of the volumes in `paths`. If there is a gap in the numbers, `missing`
    /// is the first absent volume, and `paths` ends before it.
    Volumes {
        paths: Vec<PathBuf>,
        missing: Option<PathBuf>,
    },
    /// The file is a complete archive, and the next numbered file, at this path, is a separate one.
    Separate(PathBuf),
}

/// The number at the end of a volume's name, and how many digits it has. A number of fewer than
/// three digits more likely marks a rotated log, so it counts only after a 7z's name.
fn number_of(path: &Path) -> Option<(u32, usize)> {
    let digits = path.extension()?.to_str()?;
    let is_7z = ArchiveFormat::from_path(&path.with_extension("")) == Some(ArchiveFormat::SevenZip);
    let is_number =
        digits.bytes().all(|byte| byte.is_ascii_digit()) && (digits.len() >= 3 || is_7z);
    Some((digits.parse().ok()?, digits.len())).filter(|_| is_number)
}

fn with_number(path: &Path, number: u32, width: usize) -> PathBuf {
    path.with_extension(format!("{number:0width$}"))
}

/// An endless sequence of the names that the volumes after `path` would have. It is empty unless
/// `path` may name a first volume: 7-Zip counts from 1, and `split -d` from 0.
fn later_names(path: &Path) -> impl Iterator<Item = PathBuf> {
    let first = number_of(path).filter(|&(number, _)| number <= 1);
    first.into_iter().flat_map(move |(first, width)| {
        (first + 1..).map(move |number| with_number(path, number, width))
    })
}

/// The name of the joined archive: `a.zip` for `a.zip.001`. A path that cannot name a first volume
/// stays as it is.
pub fn whole_name(path: &Path) -> PathBuf {
    if later_names(path).next().is_some() { path.with_extension("") } else { path.into() }
}

/// Looks for more volumes of the `file` at `path`. Fails if `path` is itself a later volume of a
/// set.
pub fn find(file: &SharedFile, path: &Path) -> Result<Neighbours> {
    let Some((number, width)) = number_of(path) else { return Ok(Neighbours::None) };
    let mut firsts = (0..number.min(2)).map(|first| with_number(path, first, width));
    if let Some(first) = firsts.find(|first| paths_of(first).iter().any(|volume| volume == path)) {
        let first = Escaped::path(&first);
        let why = format_args!("it is a later volume; name the first, {first}");
        return Err(Error::new(ErrorKind::UnknownFormat, why));
    }
    let later: Vec<PathBuf> = later_names(path).take_while(|volume| volume.is_file()).collect();
    let mut beyond = later_names(path).skip(later.len());
    let absent = beyond.next();
    let after_gap = beyond.take(MAX_GAP).find(|volume| volume.is_file());
    let Some(next) = later.first().or(after_gap.as_ref()) else { return Ok(Neighbours::None) };
    let next_start = Bytes::File(on_demand(next)?).peek().in_file(next)?;
    if is_whole_without(file, &next_start, !later.is_empty())? {
        return Ok(Neighbours::Separate(next.clone()));
    }
    let missing = absent.filter(|_| after_gap.is_some());
    Ok(Neighbours::Volumes { paths: [vec![path.into()], later].concat(), missing })
}

/// All the volumes of which `first` is the first. It is empty if that file stands alone.
pub fn paths_of(first: &Path) -> Vec<PathBuf> {
    let is_candidate = number_of(first).is_some() && first.is_file();
    match is_candidate.then(|| find(&on_demand(first)?, first)) {
        Some(Ok(Neighbours::Volumes { paths, .. })) => paths,
        _ => Vec::new(),
    }
}

/// If the archive at `path` seems to end too soon, names the volume that would come next.
pub fn explain_truncation(error: Error, path: &Path) -> Error {
    match later_names(path).find(|volume| !volume.is_file()) {
        Some(next) if error.kind() == ErrorKind::Truncated => {
            let next = Escaped::path(&next);
            error.with_remark(format_args!("perhaps its volume {next} is missing"))
        }
        _ => error,
    }
}

/// Whether `file` is a complete archive, even though a file with a higher number exists.
/// `next_start` is that file's first bytes, and `is_adjacent` says that no number is missing
/// between the two.
fn is_whole_without(file: &SharedFile, next_start: &[u8], is_adjacent: bool) -> Result<bool> {
    let start = Bytes::File(file.clone()).peek()?;
    let next_stands_alone = next_start.is_empty() || detect::has_known_magic(next_start);
    Ok(match Container::by_content(&start) {
        Some(Container::Zip) => zip::first_offset(file) == Some(0),
        Some(Container::SevenZip) => seven_zip_len(&start).is_some_and(|len| len <= file.len),
        // A cut may fall just between two versions. The next volume then starts with a frame.
        Some(Container::Stook) if ends_in_footer(file) && is_adjacent => {
            next_start.is_empty() || next_start.iter().zip(MARKER).any(|(&byte, mark)| byte != mark)
        }
        // A cut often falls just before a member's header, which is how a tar starts too.
        Some(Container::Tar) => {
            let last = file.slice(file.len.saturating_sub(1024)..file.len);
            next_stands_alone && tar::ends_in_marker(&Bytes::File(last).peek()?)
        }
        // The end of a compressed or encrypted stream shows only when all of it is decoded.
        _ => next_stands_alone,
    })
}

/// The file at `path`, reopened for each read, since there may be more volumes than can be open at
/// once.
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

/// The offset at which each of `volumes` starts in the joined archive.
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
