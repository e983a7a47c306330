//! What a version of a backup records besides its members: its time, its mark (the archive's id and
//! the version's number), stamps and hashes.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::archive::dedup::{ContentIndex, DedupStep, Ledger};
use crate::archive::step::{BatchStep, WriteFrames};
use crate::archive::write::Plan;
use crate::error::Result;
use crate::format::stook::frame::Frame;
use crate::format::stook::{VersionMark, notes, time};
use crate::model::{Entry, Note, Position, Snapshot, Stamp, Time};
use crate::run::Turn;
use crate::sync::lock;

/// What is known of a version before its members are written.
pub struct NewVersion {
    pub mark: VersionMark,
    pub ledger: Ledger,
    /// New stamps for members of earlier versions. If a member is listed twice, the later stamp
    /// counts.
    pub stamps: Vec<(Position, Stamp)>,
}

impl NewVersion {
    /// The first version of a new archive.
    pub fn first() -> NewVersion {
        NewVersion { mark: VersionMark::first(), ledger: Ledger::default(), stamps: Vec::new() }
    }

    /// The next version of an existing archive, whose members are in `snapshot` and whose chunks
    /// are in `index`.
    pub fn after(snapshot: &Snapshot, index: ContentIndex, mark: VersionMark) -> NewVersion {
        let mut ledger = Ledger { member_count: snapshot.all().end, index, ..Ledger::default() };
        for member in snapshot.all().filter(|&member| snapshot.is_plain(member)) {
            ledger.deduplicator.note_plain(member, snapshot.size(member));
        }
        NewVersion { mark, ledger, stamps: Vec::new() }
    }

    /// Makes the writer's step for this version, which was started at `begun`. A reproducible
    /// version records no time and no mark.
    pub fn into_step(self, plan: &Plan, begun: Time) -> Arc<dyn BatchStep> {
        Arc::new(VersionStep {
            dedup: DedupStep::new(self.ledger, plan),
            stamps: Mutex::new(self.stamps),
            time: (!plan.is_reproducible()).then_some(begun),
            mark: self.mark,
        })
    }
}

struct VersionStep {
    dedup: DedupStep,
    stamps: Mutex<Vec<(Position, Stamp)>>,
    time: Option<Time>,
    mark: VersionMark,
}

impl BatchStep for VersionStep {
    fn apply(
        &self,
        entries: Vec<Entry>,
        buffer: &mut [u8],
        turn: Turn,
    ) -> Result<(Vec<Entry>, Range<usize>)> {
        // A large file keeps its stamp only if every one of its pieces has been read.
        let mut stamps: Vec<Option<Stamp>> = Vec::new();
        let mut earlier_file_loses_stamp = false;
        for entry in &entries {
            match stamps.last_mut() {
                _ if entry.piece.number == 0 => stamps.push(entry.stamp),
                Some(stamp) => *stamp = stamp.and(entry.stamp),
                None => earlier_file_loses_stamp |= entry.stamp.is_none(),
            }
        }
        self.dedup.apply_and(entries, buffer, turn, |first| {
            let mut recorded = lock(&self.stamps);
            recorded.pop_if(|(member, _)| earlier_file_loses_stamp && *member + 1 == first);
            let numbered = stamps.into_iter().zip(first..);
            recorded.extend(numbered.filter_map(|(stamp, member)| Some((member, stamp?))));
        })
    }

    fn close(&self, write: &mut WriteFrames<'_>) -> Result<()> {
        let ledger = lock(&self.dedup.ledger);
        let mark = VersionMark { members: ledger.member_count, ..self.mark };
        write(&mut closing_frames(
            self.time,
            mark,
            lock(&self.stamps).iter().copied(),
            self.dedup.index_to_save(&ledger),
        ))
    }
}

/// The frames after a version's bundles. The time comes first, where damage to the end of the file
/// is least likely to reach it: stamps and hashes can be worked out again, but the time cannot.
pub fn closing_frames(
    begun: Option<Time>,
    mark: VersionMark,
    stamps: impl Iterator<Item = (Position, Stamp)>,
    index: &ContentIndex,
) -> impl Iterator<Item = Frame> {
    let stamps = stamps.map(|(member, stamp)| (member, Note::Stamp(stamp)));
    let notes = notes::seal_all(stamps.chain(index.unsaved_notes()), mark.members);
    begun.map(|begun| time::seal(begun, Some(mark))).into_iter().chain(notes)
}
