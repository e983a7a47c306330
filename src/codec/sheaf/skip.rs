//! Decides how much of an input to take as literals without searching for matches. Skipping makes
//! the encoder fast on data that is already compressed.

use super::level::Tuning;

/// The longest skip after a round that found no match at all.
const MAX_SKIP: usize = 32 << 10;
/// The longest skip after a round that found only a few matches. A round covers about as many
/// bytes, so half of the input is still searched.
const RARE_SKIP: usize = 1 << 10;
/// Skips are multiples of this. A shorter one is not worth the matches that it loses.
const MIN_SKIP: usize = 512;

/// What a lane has done in one round.
pub struct Progress {
    /// Where in its section the round has ended.
    pub end: usize,
    pub entries: usize,
    pub matches: usize,
}

/// Decides the skips in one section of an input.
pub struct Skipper<'a> {
    /// In a solid stream, the starts of the files that the lane has not reached yet. Images and
    /// other compressed files often share their headers, so skipping stops at the start of each
    /// file.
    file_starts: &'a [usize],
    /// Where the section starts in the stream.
    origin: usize,
    /// The latest position in the section at which a round with enough matches ended, or a file
    /// started.
    last_found: usize,
    /// Where the next round starts.
    next: usize,
    is_skipping_far: bool,
}

impl<'a> Skipper<'a> {
    pub fn new(file_starts: &'a [usize], origin: usize) -> Skipper<'a> {
        let file_starts = &file_starts[file_starts.partition_point(|&start| start <= origin)..];
        Skipper { file_starts, origin, last_found: 0, next: 0, is_skipping_far: false }
    }

    /// Whether the last round found no match, and was followed by a skip of more than [`RARE_SKIP`]
    /// bytes that no file's start cut short.
    pub fn is_skipping_far(&self) -> bool {
        self.is_skipping_far
    }

    /// Returns how many bytes to skip after a round. A skip is about as long as the distance from
    /// `last_found`, so it doubles with each round that finds nothing, up to a limit.
    pub fn after_round(&mut self, round: Progress, level: &Tuning) -> usize {
        let len = round.end - self.next;
        let has_many_matches = round.matches * level.sparse_entries >= round.entries;
        let has_long_matches = len >= round.entries + round.entries / 4;
        if has_many_matches || has_long_matches {
            self.last_found = round.end;
        }
        while let Some((start, later)) = self.file_starts.split_first()
            && start - self.origin <= round.end
        {
            self.last_found = self.last_found.max(start - self.origin);
            self.file_starts = later;
        }

        let max_skip = if round.matches == 0 { MAX_SKIP } else { RARE_SKIP };
        let wanted = (round.end - self.last_found).min(max_skip) / MIN_SKIP * MIN_SKIP;
        let next_file = self.file_starts.first().map_or(usize::MAX, |start| start - self.origin);
        let skip = wanted.min(next_file - round.end);
        self.is_skipping_far = skip == wanted && skip > RARE_SKIP;
        self.next = round.end + skip;
        skip
    }
}
