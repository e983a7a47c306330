//! Checks a rewritten archive against the one that it was made from, before that is replaced.

use std::collections::HashSet;

use twox_hash::XxHash3_128;

use crate::archive::read::{MemberConsumer, OpenArchive, collect, verify};
use crate::error::{Error, Result};
use crate::model::{History, Member, Position, Snapshot, Version};

/// A member's position in each archive.
pub struct Rewritten {
    pub old: Position,
    pub new: Position,
    /// Its bundles have been copied byte for byte.
    pub is_copied: bool,
}

/// Fails unless `new` is sound, and has `versions` of `old`: the same members, with the same contents.
pub fn recheck(
    (old, old_snapshot): (&OpenArchive, &Snapshot),
    new: &OpenArchive,
    versions: &[Version],
    members: &[Rewritten],
) -> Result<()> {
    let differs = |what| {
        Error::damaged(format_args!("it would not hold the same {what} when it is written again"))
    };
    verify(new)?;
    let (History { snapshot: new_snapshot, versions: new_versions, .. }, _) =
        History::read(&*new.source)?;
    let growth =
        |version: &Version| (version.time, version.new.len() as i64 - version.gone.len() as i64);
    if !versions.iter().map(growth).eq(new_versions.iter().map(growth)) {
        return Err(differs("versions"));
    }
    let (mut seen, mut old_contents, mut new_contents) = (HashSet::new(), Vec::new(), Vec::new());
    for &Rewritten { old, new, is_copied } in members {
        if !new_snapshot.all().contains(&new)
            || old_snapshot.standalone(old) != new_snapshot.standalone(new)
        {
            return Err(differs("members").in_member(&old_snapshot.name(old)));
        }
        if let Some(pair) = old_snapshot.contents(old).zip(new_snapshot.contents(new))
            && seen.insert(pair)
            && !(is_copied && pair == (old, new))
        {
            old_contents.push(pair.0);
            new_contents.push(pair.1);
        }
    }
    let old_digests = digests(old, old_snapshot, &old_contents)?;
    let new_digests = digests(new, &new_snapshot, &new_contents)?;
    match (0..old_contents.len()).find(|&place| old_digests[place] != new_digests[place]) {
        Some(place) => Err(differs("contents").in_member(&old_snapshot.name(old_contents[place]))),
        None => Ok(()),
    }
}

fn digests(archive: &OpenArchive, snapshot: &Snapshot, files: &[Position]) -> Result<Vec<u128>> {
    let mut digester = Digester::default();
    let mut transfer = collect(archive, true, &mut digester)?;
    for &position in files {
        transfer.send(snapshot, Some(position), snapshot.member(position), false)?;
    }
    transfer.finish()?;
    Ok(digester.digests)
}

/// Holes are hashed by where they are, since they may be far too long to hash as zeros.
#[derive(Default)]
struct Digester {
    data: XxHash3_128,
    /// For each hole, how much data comes before it, and its length.
    holes: Vec<[u64; 2]>,
    data_len: u64,
    digests: Vec<u128>,
}

impl MemberConsumer for Digester {
    fn begin(&mut self, _: Member, _: bool) -> Result<()> {
        Ok(())
    }

    fn hole(&mut self, len: u64) -> Result<()> {
        match self.holes.last_mut() {
            _ if len == 0 => {}
            Some([after, so_far]) if *after == self.data_len => *so_far += len,
            _ => self.holes.push([self.data_len, len]),
        }
        Ok(())
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()> {
        self.data.write(bytes);
        self.data_len += bytes.len() as u64;
        Ok(())
    }

    fn end(&mut self) -> Result<()> {
        self.holes.drain(..).flatten().for_each(|number| self.data.write(&number.to_le_bytes()));
        self.digests.push(std::mem::take(&mut self.data).finish_128());
        self.data_len = 0;
        Ok(())
    }
}
