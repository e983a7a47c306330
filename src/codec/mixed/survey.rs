//! Cuts an input into spans of one kind of data, and chooses the filter of each.
//!
//! It looks only at the contents, and uses only integer arithmetic, so every system makes the same
//! choices.

use super::calls::{count_arm64, count_x86};
use super::filter::Filter;
use super::planes::Layout;
use super::{Part, Span};
use crate::codec::glance::{self, Look};
use crate::codec::sheaf::Sheaf;
use crate::codec::{Buffer, Coder};

/// A smaller file goes with the text, since a span of its own would cost more than it saves.
const MIN_FILE_LEN: usize = 256;
/// A shorter array gains too little from planes.
const MIN_ARRAY_LEN: usize = 4 << 10;
/// A layout is guessed from this many bytes.
const GUESS_LEN: usize = 1 << 10;
/// A guessed layout is tried by compressing this many bytes, with and without the filter.
const TRIAL_LEN: usize = 8 << 10;
/// Data counts as machine code only if it has a call per this many bytes. Real code has one in
/// about every 60 bytes, and other data seems to have one in 10,000.
const MAX_BYTES_PER_CALL: usize = 512;

pub struct Surveyor {
    /// A quick codec, to try filters with.
    judge: Sheaf,
    planes: Buffer,
    trial: Buffer,
}

impl Surveyor {
    pub fn new() -> Surveyor {
        Surveyor { judge: Sheaf::new(1), planes: Buffer::default(), trial: Buffer::default() }
    }

    /// Cuts `input` into spans. It is a concatenation of files, which start at `file_starts`.
    pub fn spans(&mut self, input: &[u8], file_starts: &[usize]) -> Vec<Span> {
        let mut spans = Vec::new();
        let mut start = 0;
        for &end in file_starts.iter().chain([&input.len()]) {
            self.add_file(&input[start..end], &mut spans);
            start = end;
        }
        spans
    }

    fn add_file(&mut self, file: &[u8], spans: &mut Vec<Span>) {
        // The file's last span so far, and where that starts.
        let mut open = Span::plain(Part::Text, 0);
        let mut start = 0;
        for window in glance::windows(file) {
            let offset = start + open.len;
            let (part, filter, skip) = self.examine(window, offset, open);
            open.len += skip;
            let goes_on = match (open.filter, filter) {
                (Filter::X86 { .. }, Filter::X86 { .. }) => true,
                (Filter::Arm64 { .. }, Filter::Arm64 { .. }) => true,
                (Filter::Planes(layout), _) if !open.len.is_multiple_of(layout.width.into()) => {
                    false
                }
                _ => (open.part, open.filter) == (part, filter),
            };
            if !goes_on {
                push(spans, open);
                open = Span { len: 0, part, filter };
                start = offset + skip;
            }
            open.len += window.len() - skip;
        }
        push(spans, open);
    }

    /// Chooses the part and the filter for a window at `offset` in its file, which follows the span
    /// `before`. Also returns how many leading bytes to leave to that span, so that an array of
    /// numbers starts at the first byte of a number.
    fn examine(&mut self, window: &[u8], offset: usize, before: Span) -> (Part, Filter, usize) {
        let look = if window.len() < MIN_FILE_LEN { Look::Text } else { glance::look_at(window) };
        match look {
            Look::Text => (Part::Text, Filter::None, 0),
            Look::Noise => (Part::Noise, Filter::None, 0),
            Look::Binary => match self.layout_that_pays(window, before) {
                Some((layout, skip)) => (Part::Numbers, Filter::Planes(layout), skip),
                None => (Part::Binary, filter_for_code(window, offset).unwrap_or(Filter::None), 0),
            },
        }
    }

    fn layout_that_pays(&mut self, window: &[u8], before: Span) -> Option<(Layout, usize)> {
        if window.len() < MIN_ARRAY_LEN {
            return None;
        }
        // A multiple of 8, so that numbers start at the same places in the sample as in the window.
        let sample = &window[(window.len().saturating_sub(TRIAL_LEN) / 2).next_multiple_of(8)..];
        let sample = &sample[..sample.len().min(TRIAL_LEN)];
        let (mut layout, mut skip) = Layout::guess(&sample[..GUESS_LEN])?;
        // Long planes compress better, so keep the previous span's layout while it is nearly as
        // good.
        if let Filter::Planes(earlier) = before.filter {
            let earlier_skip = before.len.wrapping_neg() % usize::from(earlier.width);
            let cost = layout.cost(&sample[skip..GUESS_LEN]);
            if earlier.cost(&sample[earlier_skip..GUESS_LEN]) <= cost + cost / 8 {
                (layout, skip) = (earlier, earlier_skip);
            }
        }
        let numbers = &sample[skip..];
        let planes = self.planes.spare(numbers.len());
        layout.split(numbers, planes);
        let [filtered, plain] = [&*planes, numbers].map(|input| {
            self.trial.clear();
            self.judge.encode(input, &mut self.trial);
            self.trial.len()
        });
        (filtered < plain - plain / 8).then_some((layout, skip))
    }
}

fn filter_for_code(window: &[u8], offset: usize) -> Option<Filter> {
    // Each slice of the sample starts at a multiple of four, as ARM64 instructions do.
    let sample = window.chunks(8 << 10).map(|stretch| &stretch[..stretch.len().min(1 << 10)]);
    let enough = sample.clone().map(<[u8]>::len).sum::<usize>() / MAX_BYTES_PER_CALL + 2;
    let x86: usize = sample.clone().map(count_x86).sum();
    let arm64: usize = sample.map(count_arm64).sum();
    let origin = offset as u32;
    if arm64 > x86.max(2 * enough) {
        return Some(Filter::Arm64 { origin });
    }
    (x86 >= enough).then_some(Filter::X86 { origin })
}

/// Appends a span unless it is empty. It is merged with the span before if both go to the same part
/// and neither has a filter.
fn push(spans: &mut Vec<Span>, span: Span) {
    match spans.last_mut() {
        _ if span.len == 0 => {}
        Some(last)
            if [*last, span] == [last.len, span.len].map(|len| Span::plain(span.part, len)) =>
        {
            last.len += span.len;
        }
        _ => spans.push(span),
    }
}
