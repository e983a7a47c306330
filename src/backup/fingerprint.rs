//! Checks a rewritten archive against the original, before the original is replaced.
//!
//! Each archive is reduced to one fingerprint for each version, so the two need not be in memory
//! together. A file's contribution depends on its contents, and not on how they are stored. Its
//! cost depends on the number of the file's references, and not on its size: each stored byte is
//! decoded once, and prefix sums then give the checksum of any range.

use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use twox_hash::XxHash3_64;

use super::loading::Loading;
use crate::error::{Error, Result};
use crate::format::Recovery;
use crate::format::bytes::SharedFile;
use crate::format::stook::StookSource;
use crate::format::stook::locate::locate;
use crate::model::{Ending, History, Loader, Position, Snapshot, Span, StoredRange, Time, Version};

/// A summary of one version. Two versions have equal fingerprints if they have the same time, and
/// add and remove the same members, in any order.
#[derive(PartialEq, Eq)]
pub struct Fingerprint {
    time: Option<Time>,
    new: u64,
    gone: u64,
}

/// Fails unless the archive in `file` is sound, and its versions have the `expected` fingerprints.
pub fn check_rewritten(file: SharedFile, expected: &[Fingerprint], threads: usize) -> Result<()> {
    let (catalog, ending) = locate(&file, Recovery::None)?;
    ending.check()?;
    catalog.records.iter().try_for_each(|record| record.stored_frame(&file).map(drop))?;
    let source = Arc::new(StookSource::new(file, catalog, Ending::Whole));
    let (history, _) = History::read(&*source)?;
    let found = fingerprints(source, &history.snapshot, &history.versions, threads)?;
    match (0..expected.len().max(found.len()))
        .find(|&index| expected.get(index) != found.get(index))
    {
        None => Ok(()),
        Some(index) => Err(Error::damaged(format_args!(
            "it would not hold the same members in version {} when it is written again",
            index + 1
        ))),
    }
}

pub fn fingerprints(
    source: Arc<StookSource>,
    snapshot: &Snapshot,
    versions: &[Version],
    threads: usize,
) -> Result<Vec<Fingerprint>> {
    let members = versions.iter().flat_map(|version| &version.new).copied();
    let sums = RunningSums::new(source, snapshot, members, threads)?;
    let of_member = |&position: &Position| {
        let member = snapshot.standalone(position);
        let traits = member.as_ref().map(|it| (&it.name, &it.body, it.size, &it.meta));
        hash((traits, snapshot.contents(position).map(|at| sums.of_file(snapshot.ranges(at)))))
    };
    let of_version = |version: &Version| Fingerprint {
        time: version.time,
        new: version.new.iter().map(of_member).fold(0, u64::wrapping_add),
        gone: version.gone.iter().map(|&gone| hash(snapshot.name(gone))).fold(0, u64::wrapping_add),
    };
    Ok(versions.iter().map(of_version).collect())
}

fn hash(value: impl Hash) -> u64 {
    let mut bytes = HashedBytes(Vec::with_capacity(256));
    value.hash(&mut bytes);
    bytes.finish()
}

/// A hasher that collects its input, and hashes it in one call. Setting up a streaming XXH3 takes
/// far longer than hashing one member.
struct HashedBytes(Vec<u8>);

impl Hasher for HashedBytes {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        XxHash3_64::oneshot(&self.0)
    }
}

/// A pseudo-random weight for each byte value.
static WEIGHTS: LazyLock<[u64; 256]> = LazyLock::new(|| std::array::from_fn(hash));

/// A checksum of some bytes, which can be added, subtracted and shifted. `weights` is the sum of
/// the bytes' weights, and so depends on how often each value occurs. `moments` is the sum of each
/// weight times its byte's offset, and so depends on where. Both wrap.
#[derive(Clone, Copy, Default, Hash)]
struct Sum {
    weights: u64,
    moments: u64,
}

impl Sum {
    fn of(bytes: &[u8], offset: u64) -> Sum {
        let table = &*WEIGHTS;
        // Adding up the running sum counts each weight once for each byte from its own to the end.
        let mut weights = 0u64;
        let mut to_end = 0u64;
        for &byte in bytes {
            weights = weights.wrapping_add(table[usize::from(byte)]);
            to_end = to_end.wrapping_add(weights);
        }
        Sum { weights, moments: to_end.wrapping_neg() }.moved_by(offset + bytes.len() as u64)
    }

    /// The sum that the same bytes would have if their offsets were `distance` greater.
    fn moved_by(self, distance: u64) -> Sum {
        Sum { moments: self.moments.wrapping_add(self.weights.wrapping_mul(distance)), ..self }
    }

    fn plus(self, other: Sum) -> Sum {
        Sum {
            weights: self.weights.wrapping_add(other.weights),
            moments: self.moments.wrapping_add(other.moments),
        }
    }

    fn minus(self, other: Sum) -> Sum {
        Sum {
            weights: self.weights.wrapping_sub(other.weights),
            moments: self.moments.wrapping_sub(other.moments),
        }
    }
}

/// A member, and an offset in its stored bytes.
type Cut = (Position, u64);

/// Prefix sums of the members' stored bytes, at each offset where a range that some file uses
/// starts or ends. Bytes that no file uses are left out, and are never decoded.
struct RunningSums {
    /// The offsets that have a sum, sorted. Offset 0 is left out, since its sum is zero.
    cuts: Arc<Vec<Cut>>,
    sums: Vec<Sum>,
}

impl RunningSums {
    fn new(
        source: Arc<StookSource>,
        snapshot: &Snapshot,
        members: impl Iterator<Item = Position>,
        threads: usize,
    ) -> Result<RunningSums> {
        let mut is_seen = vec![false; snapshot.all().len()];
        let files = members.filter_map(|member| snapshot.contents(member));
        let files = files.filter(|&file| !std::mem::replace(&mut is_seen[file as usize], true));
        let ranges =
            files.flat_map(|file| snapshot.ranges(file)).filter(|part| !part.range.is_empty());
        let mut ranges: Vec<(Position, u64, u64)> =
            ranges.map(|part| (part.owner, part.range.start, part.range.end)).collect();
        ranges.sort_unstable();
        ranges.dedup();
        let ends = ranges.iter().flat_map(|&(owner, start, end)| [(owner, start), (owner, end)]);
        let mut cuts: Vec<Cut> = ends.filter(|&(_, offset)| offset > 0).collect();
        cuts.sort_unstable();
        cuts.dedup();
        ranges.dedup_by(|(owner, start, end), (last_owner, _, last_end)| {
            let overlaps = owner == last_owner && start <= last_end;
            *last_end = if overlaps { *end.max(last_end) } else { *last_end };
            overlaps
        });

        let cuts = Arc::new(cuts);
        let mut sums = vec![Sum::default(); cuts.len()];
        let add = &mut |parts: Vec<(usize, Sum)>| {
            parts.into_iter().for_each(|(index, sum)| sums[index] = sums[index].plus(sum));
            Ok(())
        };
        let mut loading = Loading::new(source, threads, sum_between_cuts)?;
        for span in ranges
            .into_iter()
            .flat_map(|(owner, start, end)| snapshot.stored_spans(owner, start..end))
        {
            loading.push((span, cuts.clone()), Some(span.extent), add)?;
        }
        loading.drain(add)?;
        for index in (1..cuts.len()).filter(|&index| cuts[index].0 == cuts[index - 1].0) {
            sums[index] = sums[index].plus(sums[index - 1]);
        }
        Ok(RunningSums { cuts, sums })
    }

    fn of_range(&self, owner: Position, range: &Range<u64>) -> Sum {
        let up_to = |offset| {
            self.cuts
                .binary_search(&(owner, offset))
                .map_or(Sum::default(), |index| self.sums[index])
        };
        up_to(range.end).minus(up_to(range.start))
    }

    /// The sum of a file that consists of `parts`. A hole adds nothing, and so differs from zeros
    /// that are stored.
    fn of_file(&self, parts: Vec<StoredRange>) -> Sum {
        let mut total = Sum::default();
        let mut offset = 0u64;
        for StoredRange { hole, owner, range } in parts {
            offset = offset.wrapping_add(hole);
            total =
                total.plus(self.of_range(owner, &range).moved_by(offset.wrapping_sub(range.start)));
            offset = offset.wrapping_add(range.end - range.start);
        }
        total
    }
}

/// Runs on a worker: decodes `spans`, and sums their bytes between one cut and the next. Each sum
/// comes with the index of the first cut after its bytes.
fn sum_between_cuts(
    loader: &mut dyn Loader,
    spans: Vec<(Span, Arc<Vec<Cut>>)>,
) -> Result<Vec<(usize, Sum)>> {
    let mut sums = Vec::with_capacity(spans.len());
    for (span, cuts) in spans {
        let mut bytes = loader.load(&span.extent, 0)?;
        let mut offset = span.offset;
        let mut index = cuts.partition_point(|&cut| cut <= (span.owner, offset));
        while !bytes.is_empty() {
            let (these, rest) =
                bytes.split_at((cuts[index].1 - offset).min(bytes.len() as u64) as usize);
            sums.push((index, Sum::of(these, offset)));
            offset += these.len() as u64;
            bytes = rest;
            index += 1;
        }
    }
    Ok(sums)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sum_depends_on_the_bytes_and_their_offsets_and_not_on_how_they_are_cut() {
        let whole = hash(Sum::of(b"abcdef", 10));
        assert_eq!(hash(Sum::of(b"ab", 10).plus(Sum::of(b"cdef", 0).moved_by(12))), whole);
        assert_eq!(hash(Sum::of(b"xyabcdef", 8).minus(Sum::of(b"xy", 8))), whole);
        for (bytes, offset) in [(b"abcdef", 11), (b"abdcef", 10), (b"abcdeg", 10), (b"fbcdea", 10)]
        {
            assert_ne!(hash(Sum::of(bytes, offset)), whole);
        }
    }
}
