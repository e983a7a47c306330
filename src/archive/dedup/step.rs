//! Deduplication as a [`BatchStep`], which is applied to each batch before it is compressed.

use std::ops::Range;
use std::sync::Mutex;

use super::deduplicator::{CutBatch, Deduplicator};
use super::index::ContentIndex;
use crate::archive::step::{BatchStep, HEADROOM, WriteFrames};
use crate::archive::write::Plan;
use crate::error::{Error, Result};
use crate::format::stook::notes;
use crate::model::{Entry, Position};
use crate::run::Turn;
use crate::sync::lock;

/// What is known of the members that an archive has so far, in all its versions.
#[derive(Default)]
pub struct Ledger {
    pub member_count: Position,
    pub index: ContentIndex,
    pub deduplicator: Deduplicator,
}

/// Numbers the members, and stores only the chunks that the ledger lacks.
pub struct DedupStep {
    pub ledger: Mutex<Ledger>,
    /// About how long the pieces of a large file are. With `None`, the members are only numbered.
    piece_len: Option<usize>,
    /// The index that the ledger came with, set aside if the new chunks' hashes are not to be
    /// recorded. The ledger then has a temporary index, of this job's chunks alone.
    earlier_index: Option<ContentIndex>,
}

impl DedupStep {
    pub fn new(mut ledger: Ledger, plan: &Plan) -> DedupStep {
        DedupStep {
            earlier_index: (!plan.dedup).then(|| std::mem::take(&mut ledger.index)),
            piece_len: plan.stores_once().then(|| plan.sizes().piece),
            ledger: Mutex::new(ledger),
        }
    }

    /// The index whose new notes the archive is to record, given the step's own `ledger`.
    pub fn index_to_save<'a>(&'a self, ledger: &'a Ledger) -> &'a ContentIndex {
        self.earlier_index.as_ref().unwrap_or(&ledger.index)
    }

    /// Like [`BatchStep::apply`], but also calls `numbered`, during the turn, with the position of
    /// the first member that begins in the batch.
    pub fn apply_and(
        &self,
        entries: Vec<Entry>,
        buffer: &mut [u8],
        turn: Turn,
        numbered: impl FnOnce(Position),
    ) -> Result<(Vec<Entry>, Range<usize>)> {
        let count = entries.iter().filter(|entry| entry.piece.number == 0).count() as u64;
        let number = |ledger: &mut Ledger| {
            let first = ledger.member_count;
            let total = u64::from(first) + count;
            Error::check_limit("the archive", "members", total, Position::MAX.into())?;
            ledger.member_count = total as Position;
            numbered(first);
            Ok(first)
        };
        let Some(piece_len) = self.piece_len else {
            turn.take(|| number(&mut lock(&self.ledger)))?;
            return Ok((entries, HEADROOM..buffer.len()));
        };
        let cut = CutBatch::new(entries, buffer);
        let batch = turn.take(|| {
            let ledger = &mut *lock(&self.ledger);
            let first = number(ledger)?;
            Ok(ledger.deduplicator.rewrite(&mut ledger.index, cut, buffer, first, piece_len))
        })?;
        let contents = batch.gather(buffer);
        Ok((batch.entries, contents))
    }
}

impl BatchStep for DedupStep {
    fn apply(
        &self,
        entries: Vec<Entry>,
        buffer: &mut [u8],
        turn: Turn,
    ) -> Result<(Vec<Entry>, Range<usize>)> {
        self.apply_and(entries, buffer, turn, |_| ())
    }

    fn close(&self, write: &mut WriteFrames<'_>) -> Result<()> {
        let ledger = lock(&self.ledger);
        write(&mut notes::seal_all(
            self.index_to_save(&ledger).unsaved_notes(),
            ledger.member_count,
        ))
    }
}
