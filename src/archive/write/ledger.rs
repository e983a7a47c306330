//! What must be worked out in the order of the members: their numbers, their stamps, and which chunks
//! are new. There is one ledger, and it goes from worker to worker with the batches, like a baton.

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::archive::dedup::{ContentIndex, CutBatch, Deduplicator, HEADROOM};
use crate::error::{Error, Result};
use crate::model::{Entry, Note, Position, Snapshot, Stamp};
use crate::run::stopped;

#[derive(Default)]
pub struct Ledger {
    /// How many members the archive has so far, in all its versions.
    pub member_count: Position,
    /// The stamps that are yet to be written. Of two for one member, the later counts.
    pub stamps: Vec<(Position, Stamp)>,
    pub index: ContentIndex,
    pub deduplicator: Deduplicator,
}

impl Ledger {
    /// For an addition to the archive that has this snapshot, and this index.
    pub fn after(snapshot: &Snapshot, index: ContentIndex) -> Ledger {
        let mut ledger = Ledger { member_count: snapshot.all().end, index, ..Ledger::default() };
        for member in snapshot.all().filter(|&member| snapshot.is_plain(member)) {
            ledger.deduplicator.note_plain(member, snapshot.size(member));
        }
        ledger
    }

    pub fn unsaved_notes(&self) -> impl Iterator<Item = (Position, Note)> {
        let stamps = self.stamps.iter().map(|&(member, stamp)| (member, Note::Stamp(stamp)));
        stamps.chain(self.index.unsaved_notes())
    }

    pub fn mark_saved(&mut self) {
        self.stamps.clear();
        self.index.mark_saved();
    }
}

/// Gives out turns with a ledger.
pub struct Relay(Receiver<Box<Ledger>>);

/// One batch's turn. If it is dropped, all later ones fail.
pub struct Turn {
    from: Receiver<Box<Ledger>>,
    to: Sender<Box<Ledger>>,
}

impl Relay {
    pub fn new(ledger: Ledger) -> Relay {
        let (sender, receiver) = bounded(1);
        let _ = sender.send(Box::new(ledger));
        Relay(receiver)
    }

    pub fn next_turn(&mut self) -> Turn {
        let (to, next) = bounded(1);
        Turn { from: std::mem::replace(&mut self.0, next), to }
    }

    /// Waits for the last turn.
    pub fn finish(self) -> Result<Ledger> {
        self.0.recv().map(|ledger| *ledger).map_err(|_| stopped())
    }
}

impl Turn {
    /// Enters a batch whose contents are in `buffer`, after [`HEADROOM`]. With a `piece_len`, it is
    /// deduplicated. Returns the entries and the contents that are to be stored.
    pub fn take(
        self,
        entries: Vec<Entry>,
        buffer: &mut [u8],
        piece_len: Option<usize>,
    ) -> Result<(Vec<Entry>, &[u8])> {
        let stamps: Vec<_> = entries
            .iter()
            .filter(|entry| entry.piece.number == 0)
            .map(|entry| entry.stamp)
            .collect();
        let Some(piece_len) = piece_len else {
            self.enter(stamps, |_, _| ())?;
            return Ok((entries, &buffer[HEADROOM..]));
        };
        let cut = CutBatch::new(entries, buffer);
        let batch = self.enter(stamps, |Ledger { deduplicator, index, .. }, first| {
            deduplicator.rewrite(index, cut, buffer, first, piece_len)
        })?;
        let contents = batch.gather(buffer);
        Ok((batch.entries, contents))
    }

    /// There is a stamp, or none, for each new member. `work` is told the position of the first.
    fn enter<T>(
        self,
        stamps: Vec<Option<Stamp>>,
        work: impl FnOnce(&mut Ledger, Position) -> T,
    ) -> Result<T> {
        let mut ledger = self.from.recv().map_err(|_| stopped())?;
        let first = ledger.member_count;
        let count = u64::from(first) + stamps.len() as u64;
        Error::check_limit("the archive", "members", count, Position::MAX.into())?;
        ledger.member_count = count as Position;
        ledger.stamps.extend(
            stamps.into_iter().zip(first..).filter_map(|(stamp, member)| Some((member, stamp?))),
        );
        let done = work(&mut ledger, first);
        let _ = self.to.send(ledger);
        Ok(done)
    }
}
