//! `mixed`: what levels 5 to 9 write. It filters each kind of data, and gives it to the codec that
//! suits it.
//!
//! The input is cut into *spans*, each of one kind of data. The spans of a kind are filtered, and
//! joined to make a *part*. Each part is one stream of another codec.
//!
//! ```text
//! input     main.c   a.out            logo.png   notes.txt
//! spans     text     binary, x86      noise      text
//! parts     main.c notes.txt: bwt     a.out: lzma     logo.png: zstd
//! ```
//!
//! | file | job |
//! |---|---|
//! | `survey` | finds the spans, and chooses their filters |
//! | `filter`, `calls`, `planes` | the filters: for machine code, and for arrays of numbers |
//! | `choose` | chooses each part's codec |

mod calls;
#[cfg(feature = "c-codecs")]
mod choose;
mod filter;
mod planes;
mod survey;
#[cfg(all(test, feature = "default"))]
mod tests;

use super::bytes::{Fields, put_counted, put_varint};
use super::huffman::{put_column, take_column};
use super::{Buffer, Codec, Coder, DecodeError, store};
#[cfg(feature = "unstable-internals")]
pub use filter::filter_undoes_itself;
use filter::{Direction, Filter};

/// The kind of data in a span, which says what part it goes to. A decoder only groups spans by this
/// number, and gives it no meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Part {
    Text,
    Binary,
    Numbers,
    Noise,
}

const PARTS: [Part; 4] = [Part::Text, Part::Binary, Part::Numbers, Part::Noise];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Span {
    len: usize,
    part: Part,
    filter: Filter,
}

/// The most bytes in the encoded list of spans. An encoder needs at most 11 bytes of list for each
/// 256 bytes of input.
const MAX_LIST_LEN: usize = 2 << 20;

impl Span {
    fn plain(part: Part, len: usize) -> Span {
        Span { len, part, filter: Filter::None }
    }

    fn write(self, out: &mut Buffer) {
        put_varint(out, self.len as u64);
        out.push(self.part as u8);
        self.filter.write(out);
    }

    fn read(fields: &mut Fields<'_>) -> Result<Span, DecodeError> {
        Ok(Span {
            len: fields.varint::<u32>()? as usize,
            part: *PARTS.get(usize::from(fields.byte()?)).ok_or(DecodeError::NumberTooLarge)?,
            filter: Filter::read(fields)?,
        })
    }
}

/// The spans of one part, each with where it starts in the input.
fn spans_of(part: Part, spans: &[Span]) -> impl Iterator<Item = (usize, Span)> {
    let placed = spans.iter().scan(0, |end, &span| {
        *end += span.len;
        Some((*end - span.len, span))
    });
    placed.filter(move |(_, span)| span.part == part)
}

/// Where a part is in the input, if it is there in one piece and needs no filter.
fn range_in_place(part: Part, spans: &[Span]) -> Option<std::ops::Range<usize>> {
    let mut spans = spans_of(part, spans);
    match (spans.next(), spans.next()) {
        (Some((start, Span { len, filter: Filter::None, .. })), None) => Some(start..start + len),
        _ => None,
    }
}

pub struct Mixed {
    level: u8,
    #[cfg(feature = "c-codecs")]
    encoder: Option<(survey::Surveyor, choose::Chooser)>,
    /// The decoders that have been needed so far, by their numbers.
    decoders: Vec<(u8, Box<dyn Coder>)>,
    part: Buffer,
    stream: Buffer,
}

impl Mixed {
    /// `level` is from 5 to 9.
    pub fn new(level: u8) -> Mixed {
        Mixed {
            level,
            #[cfg(feature = "c-codecs")]
            encoder: None,
            decoders: Vec::new(),
            part: Buffer::default(),
            stream: Buffer::default(),
        }
    }

    #[cfg(feature = "c-codecs")]
    fn encode_files(&mut self, input: &[u8], file_starts: &[usize], out: &mut Buffer) {
        let new_encoder = || (survey::Surveyor::new(), choose::Chooser::new(self.level));
        let (surveyor, chooser) = self.encoder.get_or_insert_with(new_encoder);
        let spans = surveyor.spans(input, file_starts);
        self.stream.clear();
        spans.iter().for_each(|span| span.write(&mut self.stream));
        put_column(out, &self.stream);

        for part in PARTS.into_iter().filter(|&part| spans_of(part, &spans).next().is_some()) {
            let bytes = range_in_place(part, &spans)
                .map_or_else(|| gather(part, &spans, input, &mut self.part), |range| &input[range]);
            out.push(chooser.encode(part, bytes, &mut self.stream));
            put_counted(out, if self.stream.len() < bytes.len() { &self.stream } else { bytes });
        }
    }

    #[cfg(not(feature = "c-codecs"))]
    fn encode_files(&mut self, _: &[u8], _: &[usize], _: &mut Buffer) {
        unreachable!("a build with no zstd refuses level {}", self.level);
    }
}

/// Filters the spans of a part, and joins them in `buffer`.
fn gather<'a>(part: Part, spans: &[Span], input: &[u8], buffer: &'a mut Buffer) -> &'a [u8] {
    buffer.clear();
    buffer.spare(input.len());
    for (start, Span { len, filter, .. }) in spans_of(part, spans) {
        filter.run(Direction::Apply, &input[start..start + len], buffer.spare(len));
        buffer.advance(len);
    }
    buffer
}

/// Reads a part's codec number and stream from `fields`, and decodes the stream into `out`.
fn decode_part(
    decoders: &mut Vec<(u8, Box<dyn Coder>)>,
    fields: &mut Fields<'_>,
    out: &mut [u8],
) -> Result<(), DecodeError> {
    let number = fields.byte()?;
    let stream = fields.counted()?;
    if stream.len() == out.len() {
        return store::Store.decode(stream, out);
    }
    let index = match decoders.iter().position(|(known, _)| *known == number) {
        Some(index) => index,
        None => {
            decoders.push((number, Codec::for_part(number)?.coder()));
            decoders.len() - 1
        }
    };
    decoders[index].1.decode(stream, out)
}

impl Coder for Mixed {
    fn encode(&mut self, input: &[u8], out: &mut Buffer) {
        self.encode_files(input, &[], out);
    }

    fn pack_solid(&mut self, joined: &[u8], file_starts: &[usize], out: &mut Buffer) {
        let start = out.len();
        self.encode_files(joined, file_starts, out);
        store::if_no_smaller(joined, out, start);
    }

    #[cfg(feature = "c-codecs")]
    fn has_lacked_memory(&self) -> bool {
        self.encoder.as_ref().is_some_and(|(_, chooser)| chooser.has_lacked_memory())
    }

    fn decode(&mut self, stream: &[u8], out: &mut [u8]) -> Result<(), DecodeError> {
        let mut fields = Fields(stream);
        let list = take_column(&mut fields, MAX_LIST_LEN)?;
        let mut list = Fields(&list);
        let spans = std::iter::from_fn(|| (!list.0.is_empty()).then(|| Span::read(&mut list)));
        let spans: Vec<Span> = spans.collect::<Result<_, _>>()?;
        if spans.iter().map(|span| span.len as u64).sum::<u64>() != out.len() as u64 {
            return Err(DecodeError::WrongSize);
        }

        for part in PARTS.into_iter().filter(|&part| spans_of(part, &spans).next().is_some()) {
            if let Some(range) = range_in_place(part, &spans) {
                decode_part(&mut self.decoders, &mut fields, &mut out[range])?;
                continue;
            }
            let part_len = spans_of(part, &spans).map(|(_, span)| span.len).sum();
            self.part.clear();
            let filtered = &mut self.part.spare(out.len())[..part_len];
            decode_part(&mut self.decoders, &mut fields, filtered)?;
            let mut filtered = Fields(filtered);
            for (start, Span { len, filter, .. }) in spans_of(part, &spans) {
                filter.run(Direction::Undo, filtered.take(len)?, &mut out[start..start + len]);
            }
        }
        fields.finish()
    }
}
