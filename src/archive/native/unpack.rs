//! Extracts or tests a stook archive.
//!
//! The dispatcher reads the tables in order, makes the directories, and decides what becomes of
//! each entry. Workers decode, verify and write. The calling thread hears the outcomes in order,
//! so it is the one to name a large file, once all its pieces are in, and to report damage.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::catalog::{Catalog, Ending};
use super::decode::{Bundle, Decoder};
use super::listing::{Listing, Pieces, missing_piece, position};
use super::pipe::{Pipe, Step};
use crate::archive::damage::{Damage, lost_original};
use crate::archive::members::{Members, Position};
use crate::archive::pipeline::{Feed, Pipeline};
use crate::archive::receivers::make_links;
use crate::error::{Error, Result};
use crate::format::stook::table::{Entry, Piece, Table};
use crate::member::{Body, Member};
use crate::report::Reporter;
use crate::tree::patterns::Selection;
use crate::tree::restore::{Hand, NewFile, Restorer, Target};

/// Where the bundles come from.
pub enum Frames<'a> {
    Listed { catalog: &'a Catalog, listing: Listing<'a>, record: usize, segment: usize },
    Piped(&'a mut Pipe),
}

impl<'a> Frames<'a> {
    pub fn listed(catalog: &'a Catalog, listing: Listing<'a>) -> Frames<'a> {
        Frames::Listed { catalog, listing, record: 0, segment: 0 }
    }

    fn next(&mut self, keep: &dyn Fn(&Table) -> bool, stopped: &AtomicBool) -> Result<Step> {
        match self {
            Frames::Piped(pipe) => pipe.next(keep, stopped),
            Frames::Listed { catalog, record, segment, .. } => match catalog.segments.get(*segment)
            {
                None => Ok(Step::End),
                Some(current) if *record == current.records.end => {
                    *segment += 1;
                    Ok(Step::SegmentEnd)
                }
                Some(_) => {
                    *record += 1;
                    catalog.bundle(*record - 1).map(Step::Bundle)
                }
            },
        }
    }

    fn catalog(&self) -> &Catalog {
        match self {
            Frames::Listed { catalog, .. } => catalog,
            Frames::Piped(pipe) => &pipe.catalog,
        }
    }

    fn is_replaced(&self, position: Position, name: &[u8]) -> bool {
        matches!(self, Frames::Listed { listing, .. } if listing.is_replaced(position, name))
    }

    /// The first position after the last gap before `record`.
    fn floor(&self, record: usize) -> Position {
        let segments = self.catalog().segments.iter();
        let mut gaps =
            segments.filter(|segment| segment.follows_gap && segment.records.start <= record);
        gaps.next_back().map_or(0, |segment| position(segment.records.start, 0))
    }
}

/// A file in several pieces, on its way.
struct Assembly<'a> {
    /// There is none in a test.
    file: Option<NewFile<'a>>,
    name: Vec<u8>,
    is_lost: AtomicBool,
}

/// What a worker does with an entry's contents.
enum Action<'a> {
    Whole(Option<Target>),
    Piece(Arc<Assembly<'a>>, u64),
}

/// What the calling thread must hear of, in order.
enum Event<'a> {
    Lost(Vec<u8>, Error),
    PieceLost(Arc<Assembly<'a>>, Error),
    Assembled(Arc<Assembly<'a>>, Member),
    /// In a test, a link or a copy is as sound as its original.
    Reference(Member),
    Fault(Option<Error>),
}

struct Job<'a> {
    bundle: Arc<Bundle>,
    actions: Vec<Option<Action<'a>>>,
    events: Vec<Event<'a>>,
}

/// Restores the selected members through `restorer`, or with none only verifies them.
pub fn unpack<'a>(
    frames: Frames<'a>,
    restorer: Option<&'a Restorer<'a>>,
    selection: &'a Selection,
    threads: usize,
    reporter: &'a Reporter,
    damage: &mut Damage<'_>,
) -> Result<()> {
    let hand = || restorer.map(Restorer::hand);
    let mut pipeline = Pipeline::new(threads, || Ok((Decoder::default(), hand())))?;
    let mut dispatcher = Dispatcher {
        frames,
        restorer,
        hand: hand(),
        selection,
        reporter,
        open: None,
        held: None,
        record: 0,
        events: Vec::new(),
        has_ended: false,
    };
    // Each turn ends where later members may replace earlier ones, or refer to them.
    while !dispatcher.has_ended {
        pipeline.run(
            |feed| dispatcher.run(feed),
            |(decoder, hand), job| work(decoder, hand.as_mut(), job, reporter),
            |events| hear(events, reporter, damage),
        )?;
        hear(std::mem::take(&mut dispatcher.events), reporter, damage)?;
        if let Some(restorer) = restorer {
            let listing = Listing::of_all_versions(dispatcher.frames.catalog(), threads);
            for link in
                make_links(restorer, Some(&listing), dispatcher.frames.floor(dispatcher.record))?
            {
                damage.lose(&link.name, lost_original())?;
            }
        }
    }
    Ok(())
}

struct Dispatcher<'a> {
    frames: Frames<'a>,
    restorer: Option<&'a Restorer<'a>>,
    hand: Option<Hand<'a>>,
    selection: &'a Selection,
    reporter: &'a Reporter,
    /// The file whose next piece is due. It has no assembly if it is not wanted.
    open: Option<(Pieces, Option<Arc<Assembly<'a>>>)>,
    /// A bundle, and the entry in it, that had to wait for the end of a turn.
    held: Option<(Arc<Bundle>, usize)>,
    record: usize,
    events: Vec<Event<'a>>,
    has_ended: bool,
}

impl<'a> Dispatcher<'a> {
    fn run(&mut self, feed: &mut Feed<'_, Job<'a>>) -> Result<()> {
        let (selection, extracts) = (self.selection, self.restorer.is_some());
        let may_be_needed = |table: &Table| {
            let is_original = |entry: &&Entry| table.is_deduplicated || entry.is_linked;
            let mut originals = table.entries.iter().filter(is_original);
            extracts && originals.any(|entry| !selection.contains(&entry.member.name))
        };
        loop {
            let (bundle, first) = match self.held.take() {
                Some(held) => held,
                None => match self.frames.next(&may_be_needed, feed.stopped)? {
                    Step::Bundle(bundle) => (Arc::new(bundle), 0),
                    step => {
                        self.has_ended = matches!(step, Step::End);
                        // A file that an unfinished addition left open was never promised.
                        let is_promised = matches!(self.frames.catalog().ending, Ending::Nothing);
                        self.close(is_promised || !self.has_ended);
                        return Ok(());
                    }
                },
            };
            self.record = bundle.record;
            let mut actions: Vec<_> = (0..first).map(|_| None).collect();
            for (index, entry) in bundle.table.entries.iter().enumerate().skip(first) {
                let is_repeat = |restorer: &Restorer<'_>| restorer.is_repeat(&entry.member.name);
                if entry.piece.number == 0 && self.restorer.is_some_and(is_repeat) {
                    self.held = Some((bundle.clone(), index));
                    break;
                }
                actions.push(self.decide(entry, position(bundle.record, index))?);
            }
            let events = std::mem::take(&mut self.events);
            if selection.is_everything()
                || !events.is_empty()
                || actions.iter().any(Option::is_some)
            {
                feed.submit(Job { bundle, actions, events })?;
            }
            if self.held.is_some() {
                return Ok(());
            }
        }
    }

    fn decide(&mut self, entry: &Entry, position: Position) -> Result<Option<Action<'a>>> {
        if let Some(offset) = self.open.as_mut().and_then(|(pieces, _)| pieces.add(entry)) {
            return self.piece(entry, offset);
        }
        let member = &entry.member;
        let was_open =
            self.open.as_ref().is_some_and(|(pieces, _)| pieces.member.name == member.name);
        let is_stray = entry.piece.number > 0;
        if is_stray && was_open {
            // The file has been given up on, or is about to be. Its other pieces say nothing new.
            let assembly = self.open.as_mut().and_then(|(_, assembly)| assembly.take());
            self.events
                .extend(assembly.map(|assembly| Event::PieceLost(assembly, missing_piece())));
            return Ok(None);
        }
        self.close(true);

        let is_wanted = !self.frames.is_replaced(position, &member.name)
            && self.selection.contains(&member.name);
        if entry.piece != Piece::default() {
            self.open = Some((Pieces::new(entry), None));
        }
        if is_stray && is_wanted {
            self.events.push(Event::Lost(member.name.clone(), missing_piece()));
        }
        let target = match self.restorer {
            _ if is_stray || !is_wanted => None,
            Some(restorer) => restorer.admit(&member.name, position).map(Some),
            None => Some(None),
        };
        match (target, &mut self.open) {
            (None, _) => Ok(None),
            (Some(target), Some((_, assembly))) => {
                let begun = self
                    .hand
                    .as_mut()
                    .zip(target)
                    .map(|(hand, target)| hand.begin_file(target, member));
                *assembly = match begun.transpose()? {
                    Some(None) => None,
                    file => Some(Arc::new(Assembly {
                        file: file.flatten(),
                        name: member.name.clone(),
                        is_lost: false.into(),
                    })),
                };
                let offset = self.open.as_mut().and_then(|(pieces, _)| pieces.add(entry));
                self.piece(entry, offset.ok_or_else(|| missing_piece().in_member(&member.name))?)
            }
            (Some(target), None) if member.body == Body::File => {
                self.reporter.reserve(member.size)?;
                Ok(Some(Action::Whole(target)))
            }
            (Some(target), None) => {
                match self.hand.as_mut().zip(target) {
                    Some((hand, target)) => hand.place(target, member.clone())?,
                    None => self.events.push(Event::Reference(member.clone())),
                }
                Ok(None)
            }
        }
    }

    /// Deals with the piece that has just been added to the open file.
    fn piece(&mut self, entry: &Entry, offset: u64) -> Result<Option<Action<'a>>> {
        let assembly = self.open.as_ref().and_then(|(_, assembly)| assembly.clone());
        if let Some((pieces, Some(assembly))) = self.open.take_if(|_| !entry.piece.has_next) {
            self.events.push(Event::Assembled(assembly, pieces.member));
        }
        let Some(assembly) = assembly else { return Ok(None) };
        self.reporter.reserve(entry.piece.hole.saturating_add(entry.member.size))?;
        self.reporter.original(entry.piece.hole);
        Ok(Some(Action::Piece(assembly, offset)))
    }

    /// Gives up on the open file, whose next piece has not come.
    fn close(&mut self, is_loss: bool) {
        match self.open.take() {
            Some((_, Some(assembly))) if is_loss => {
                self.events.push(Event::PieceLost(assembly, missing_piece()))
            }
            Some((_, Some(assembly))) => assembly.file.iter().for_each(NewFile::abandon),
            _ => {}
        }
    }
}

fn work<'a>(
    decoder: &mut Decoder,
    mut hand: Option<&mut Hand<'a>>,
    Job { bundle, actions, events: later }: Job<'a>,
    reporter: &Reporter,
) -> Result<Vec<Event<'a>>> {
    let mut events = Vec::new();
    let action = |index: usize| actions.get(index).and_then(Option::as_ref);
    let fault = decoder.decode(
        &bundle,
        |index| action(index).is_some(),
        |index, contents| {
            let member = &bundle.table.entries[index].member;
            match (action(index), contents, &mut hand) {
                (Some(Action::Whole(Some(target))), Ok(contents), Some(hand)) => {
                    hand.write_file(target.clone(), member, contents)?;
                }
                (Some(Action::Piece(assembly, offset)), Ok(contents), _) => {
                    assembly.file.iter().try_for_each(|file| file.write_at(*offset, contents))?;
                }
                (_, Ok(_), _) => reporter.member(member),
                (Some(Action::Piece(assembly, _)), Err(why), _) => {
                    events.push(Event::PieceLost(assembly.clone(), why))
                }
                (action, Err(why), hand) => {
                    if let (Some(Action::Whole(Some(target))), Some(hand)) = (action, hand) {
                        hand.restorer.abandon(target);
                    }
                    events.push(Event::Lost(member.name.clone(), why));
                }
            }
            reporter.original(member.size);
            Ok(())
        },
    )?;
    events.push(Event::Fault(fault));
    events.extend(later);
    Ok(events)
}

fn hear(events: Vec<Event<'_>>, reporter: &Reporter, damage: &mut Damage<'_>) -> Result<()> {
    for event in events {
        match event {
            Event::Lost(name, why) => damage.lose(&name, why)?,
            Event::PieceLost(assembly, why) if !assembly.is_lost.swap(true, Relaxed) => {
                assembly.file.iter().for_each(NewFile::abandon);
                damage.lose(&assembly.name, why)?;
            }
            Event::Assembled(assembly, member) if !assembly.is_lost.load(Relaxed) => {
                match &assembly.file {
                    Some(file) => file.set_len(member.size).and_then(|()| file.commit(&member))?,
                    None => reporter.member(&member),
                }
            }
            Event::PieceLost(..) | Event::Assembled(..) => {}
            Event::Reference(member)
                if member.refers_to().is_some_and(|original| damage.is_lost(original)) =>
            {
                damage.lose(&member.name, lost_original())?;
            }
            Event::Reference(member) => {
                reporter.original(member.size);
                reporter.member(&member);
            }
            Event::Fault(fault) => damage.fault(fault),
        }
    }
    Ok(())
}
