//! The bytes of a block, and what the symbols in its columns mean. `docs/format.md` specifies both.
//!
//! ```text
//! block = counts  modes  what each column's mode needs  four bit streams  low bits  overflows
//! ```
//!
//! All coded columns go through the same four streams, which saves a small file a dozen bytes.

use std::hint::cold_path;

use super::primer::{FIRST_PRIMER_SYMBOL, low_bits_for};
use crate::codec::bits::{BitReader, BitWriter, Carry, LSB, MAX_PUT, WRITE_SLACK};
use crate::codec::bytes::{Fields, put_varint};
use crate::codec::huffman::streams::{STREAMS, quarter};
use crate::codec::huffman::{DecodeTable, Encoder, Lengths, MAX_BITS};
use crate::codec::{Buffer, DecodeError, cpu};

pub const COLUMNS: usize = 4;
/// The index of the column that has every literal.
pub const LITERALS: usize = 0;
/// The index of the column of *runs*: for each match, how many literals come before it, and whether
/// it is a repeat.
pub const RUNS: usize = 1;
/// The index of the column that has each match's length.
pub const LENGTHS: usize = 2;
/// The index of the column of *backs*: for each match that is not a repeat, the top bits of how
/// many entries back its source is. See [`split_back`].
pub const BACKS: usize = 3;

/// The most that a run's symbol can say. A run of this many literals or more also has an
/// *overflow*: a varint at the end of the block that holds the excess.
pub const LONG_RUN: u32 = 127;
/// The most that a length's symbol can say. A match this long or longer also has an overflow.
pub const LONG_LENGTH: u32 = MIN_LENGTH + 255;
/// The length that the symbol 0 stands for.
pub const MIN_LENGTH: u32 = 3;
const REPEAT: u8 = 0x80;
/// The flag for a back that names a place in the primer, and not a number of entries. The encoder
/// holds such a back as `IN_PRIMER + place`, and the decoder as `IN_PRIMER + place + 1`.
pub const IN_PRIMER: u32 = 1 << 31;
/// A block of a primed stream has a single bit stream if its columns have no more bytes than this.
const MAX_SHORT_BLOCK: usize = 256;
/// The most entries in one dictionary.
pub const MAX_ENTRIES: usize = 1 << 22;

/// The padding after the last of `BlockReader::backs`, since the decoder's fast loop reads ahead
/// with no bounds check. Its values are arbitrary.
pub const SPARE_BACKS: usize = 16;

// The modes of a column, as a block records them. See `Coding`.
const STORED: u8 = 0;
const REPEATED: u8 = 1;
const OWN: u8 = 2;
const SHARED: u8 = 3;

#[inline(always)]
pub fn run_symbol(run: u32, is_repeat: bool) -> u8 {
    (run.min(LONG_RUN) | if is_repeat { REPEAT.into() } else { 0 }) as u8
}

#[inline(always)]
pub fn run_of(symbol: u8) -> usize {
    usize::from(symbol & !REPEAT)
}

#[inline(always)]
pub fn is_repeat(symbol: u8) -> bool {
    symbol >= REPEAT
}

#[inline(always)]
pub fn length_symbol(len: u32) -> u8 {
    (len.min(LONG_LENGTH) - MIN_LENGTH) as u8
}

#[inline(always)]
pub fn length_of(symbol: u8) -> usize {
    usize::from(symbol) + MIN_LENGTH as usize
}

/// Splits `back` into its symbol, its low bits and their width. The symbol gives the top two bits
/// of `back + 1` and their position. That is also a float's exponent and first mantissa bit, so the
/// symbol is taken from a conversion to float, which vectorises.
///
/// For a place in the primer, the low bits are the place's lowest `primer_bits`, and the symbol
/// gives the rest.
#[inline(always)]
pub fn split_back(back: u32, primer_bits: u32) -> (u8, u32, u32) {
    let number = back.wrapping_add(1);
    let symbol = ((number as i32 as f32).to_bits() >> 22).wrapping_sub(2.0f32.to_bits() >> 22);
    let (symbol, number, width) = if back >= IN_PRIMER {
        (FIRST_PRIMER_SYMBOL + ((back - IN_PRIMER) >> (primer_bits % 32)), back, primer_bits)
    } else {
        (symbol, number, symbol / 2)
    };
    (symbol as u8, number & !(u32::MAX << (width % 32)), width)
}

/// For each back symbol, the fewest entries back that it stands for, and how many low bits it has.
/// An invalid symbol gets no low bits, and a back too large for any dictionary, which `replay`
/// rejects.
static BACK_RANGES: BackRanges = {
    let mut ranges = [(IN_PRIMER - 1, 0); 256];
    let mut symbol = 0;
    while symbol < 2 * MAX_ENTRIES.ilog2() {
        ranges[symbol as usize] = (((2 + symbol % 2) << (symbol / 2)) - 1, symbol / 2);
        symbol += 1;
    }
    ranges
};

type BackRanges = [(u32, u32); 256];

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum BlockStart {
    NewDictionary,
    #[default]
    SameDictionary,
    /// Any block of a stream that comes after a primer. Such a stream has only one dictionary.
    Primed,
}

/// Whether a block with columns of these lengths has a single bit stream.
fn is_short(start: BlockStart, lens: [usize; COLUMNS]) -> bool {
    start == BlockStart::Primed && lens.iter().sum::<usize>() <= MAX_SHORT_BLOCK
}

/// A block before it is coded.
pub struct RawBlock<'a> {
    pub start: BlockStart,
    pub columns: [&'a [u8]; COLUMNS],
    pub low_bits: &'a [u8],
    pub overflows: &'a [u8],
}

impl RawBlock<'_> {
    /// A lower bound on the block's size in bytes, if it is written with these codings.
    pub fn min_len(&self, codings: &Codings<'_>) -> usize {
        const COUNTS: usize = 3;
        let columns = self.columns.iter().zip(codings);
        let stored = columns.filter(|(_, coding)| matches!(coding, Coding::Stored));
        let stored_len: usize = stored.map(|(column, _)| column.len()).sum();
        COUNTS + stored_len + self.low_bits.len() + self.overflows.len()
    }
}

/// How one column is written.
pub enum Coding<'a> {
    Stored,
    Repeated,
    Own(Box<Lengths>),
    Shared(&'a Encoder),
}

pub type Codings<'a> = [Coding<'a>; COLUMNS];

/// Appends a byte with a bit for each column that has a shared code, and then those codes.
pub fn write_shared(codes: &[Option<Lengths>; COLUMNS], out: &mut Buffer) {
    let present = codes.iter().rfold(0, |bits, code| bits << 1 | u8::from(code.is_some()));
    if present != 0 {
        out.push(present);
        codes.iter().flatten().for_each(|code| code.write(out));
    }
}

#[derive(Default)]
pub struct BlockWriter {
    /// The four bit streams are buffered here, since their sizes are written before them.
    streams: Buffer,
    own: Vec<Encoder>,
}

impl BlockWriter {
    pub fn write(&mut self, block: &RawBlock<'_>, codings: &Codings<'_>, out: &mut Buffer) {
        let counts = block.columns.map(|column| column.len() as u64);
        let is_shared = |(coding, count): (&Coding<'_>, u64)| count == 0 || coding.mode() == SHARED;
        let lacks_modes =
            block.start == BlockStart::Primed && codings.iter().zip(counts).all(is_shared);
        put_varint(
            out,
            2 * counts[LITERALS]
                + u64::from(lacks_modes || block.start == BlockStart::NewDictionary),
        );
        put_varint(out, counts[RUNS]);
        put_varint(out, counts[RUNS] - counts[BACKS]);
        if !lacks_modes {
            out.push(codings.iter().rfold(0, |modes, coding| modes << 2 | coding.mode()));
        }
        self.own.clear();
        for (coding, column) in codings.iter().zip(block.columns) {
            match coding {
                Coding::Stored => out.extend(column),
                Coding::Repeated => out.push(column[0]),
                Coding::Own(lengths) => {
                    lengths.write(out);
                    self.own.push(Encoder::new(lengths));
                }
                Coding::Shared(_) => {}
            }
        }
        let mut own = self.own.iter();
        let encoders = codings.each_ref().map(|coding| match coding {
            Coding::Own(_) => own.next(),
            Coding::Shared(encoder) => Some(*encoder),
            Coding::Stored | Coding::Repeated => None,
        });
        if is_short(block.start, block.columns.map(<[u8]>::len)) {
            let room = out.spare(MAX_SHORT_BLOCK * usize::from(MAX_BITS) / 8 + WRITE_SLACK);
            let coded = encoders
                .iter()
                .zip(block.columns)
                .filter_map(|(encoder, column)| Some(((*encoder)?, column)));
            let writer = coded
                .fold(BitWriter::new(room, Carry::default()), |writer, (encoder, column)| {
                    encoder.encode(column, writer)
                });
            let len = writer.finish();
            out.advance(len);
        } else if encoders.iter().any(Option::is_some) {
            self.streams.clear();
            let max_len: usize = block.columns.iter().map(|column| quarter(column, 0).len()).sum();
            for stream in 0..STREAMS {
                let room = self.streams.spare(max_len * usize::from(MAX_BITS) / 8 + WRITE_SLACK);
                let mut writer = BitWriter::new(room, Carry::default());
                for (encoder, column) in encoders.iter().zip(block.columns) {
                    if let Some(encoder) = encoder {
                        writer = encoder.encode(quarter(column, stream), writer);
                    }
                }
                let len = writer.finish();
                self.streams.advance(len);
                if stream + 1 < STREAMS {
                    put_varint(out, len as u64);
                }
            }
            out.extend(&self.streams);
        }
        out.extend(block.low_bits);
        out.extend(block.overflows);
    }
}

impl Coding<'_> {
    fn mode(&self) -> u8 {
        match self {
            Coding::Stored => STORED,
            Coding::Repeated => REPEATED,
            Coding::Own(_) => OWN,
            Coding::Shared(_) => SHARED,
        }
    }
}

/// Reads a block up to its overflows. `replay` reads those, as the matches need them.
#[derive(Default)]
pub struct BlockReader {
    own: DecodeTable,
    shared: [Option<DecodeTable>; COLUMNS],
    /// [`BACK_RANGES`], extended with the symbols for places in the current primer.
    primed_ranges: Option<Box<BackRanges>>,
    pub start: BlockStart,
    pub columns: [Buffer; COLUMNS],
    /// For each match that is not a repeat, how many entries back it reaches, or its place in the
    /// primer (see [`IN_PRIMER`]). At least [`SPARE_BACKS`] arbitrary values follow.
    pub backs: Vec<u32>,
}

impl BlockReader {
    /// Undoes [`write_shared`]. After an error, there are no shared codes.
    pub fn set_shared(&mut self, bytes: &[u8]) -> Result<(), DecodeError> {
        self.shared.iter_mut().for_each(|table| *table = None);
        let Some((&present, rest)) = bytes.split_first() else { return Ok(()) };
        if present >> COLUMNS != 0 {
            return Err(DecodeError::NumberTooLarge);
        }
        let mut fields = Fields(rest);
        let mut codes = [const { None }; COLUMNS];
        for column in (0..COLUMNS).filter(|column| present >> column & 1 == 1) {
            codes[column] = Some(Lengths::read(&mut fields)?);
        }
        fields.finish()?;
        for (table, code) in self.shared.iter_mut().zip(codes) {
            if let Some(code) = code {
                table.insert(DecodeTable::default()).fill(&code, usize::MAX);
            }
        }
        Ok(())
    }

    pub fn set_primer_len(&mut self, len: usize) {
        let ranges = self.primed_ranges.insert(Box::new(BACK_RANGES));
        let width = low_bits_for(len);
        for (range, high) in ranges[FIRST_PRIMER_SYMBOL as usize..].iter_mut().zip(0..) {
            *range = (IN_PRIMER + (high << width) + 1, width);
        }
    }

    /// Reads a block that has `room` bytes to decode into.
    pub fn read(
        &mut self,
        fields: &mut Fields<'_>,
        room: usize,
        is_primed: bool,
    ) -> Result<(), DecodeError> {
        let first: u32 = fields.varint()?;
        let matches = fields.varint::<u32>()? as usize;
        let repeats: u32 = fields.varint()?;
        let literals = first as usize / 2;
        let backs = matches.checked_sub(repeats as usize).ok_or(DecodeError::NumberTooLarge)?;
        if literals.max(matches) > MAX_ENTRIES {
            return Err(DecodeError::NumberTooLarge);
        }
        if !(1..=room).contains(&(literals + matches * MIN_LENGTH as usize)) {
            return Err(DecodeError::WrongSize);
        }
        self.start = match first % 2 {
            _ if is_primed => BlockStart::Primed,
            1 => BlockStart::NewDictionary,
            _ => BlockStart::SameDictionary,
        };
        for (column, len) in self.columns.iter_mut().zip([literals, matches, matches, backs]) {
            column.clear();
            column.spare(len);
            column.advance(len);
        }
        let modes = if is_primed && first % 2 == 1 {
            self.columns.each_ref().map(|column| if column.is_empty() { STORED } else { SHARED })
        } else {
            fields.byte().map(|modes| std::array::from_fn(|column| modes >> (2 * column) & 3))?
        };
        self.read_columns(fields, modes)?;
        cpu::tuned!(|| self.read_backs(fields))
    }

    fn read_columns(
        &mut self,
        fields: &mut Fields<'_>,
        modes: [u8; COLUMNS],
    ) -> Result<(), DecodeError> {
        let mut own = [const { None }; COLUMNS];
        for ((column, own), mode) in self.columns.iter_mut().zip(&mut own).zip(modes) {
            let len = column.len();
            match mode {
                STORED => column.copy_from_slice(fields.take(len)?),
                REPEATED => column.fill(fields.byte()?),
                OWN => *own = Some(Lengths::read(fields)?),
                _ => {}
            }
        }
        if modes.iter().all(|&mode| mode < OWN) {
            return Ok(());
        }

        let mut starts = [0usize; STREAMS];
        let is_short = is_short(self.start, self.columns.each_ref().map(|column| column.len()));
        for stream in (1..STREAMS).filter(|_| !is_short) {
            starts[stream] = starts[stream - 1].saturating_add(fields.varint()?);
        }
        if starts[STREAMS - 1] > fields.0.len() {
            return Err(DecodeError::Truncated);
        }
        let mut bits = starts.map(|start| 8 * start);
        for (index, column) in self.columns.iter_mut().enumerate() {
            let table = match (modes[index], &own[index], &self.shared[index]) {
                (_, Some(lengths), _) => {
                    self.own.fill(lengths, column.len());
                    &self.own
                }
                (SHARED, _, Some(shared)) => shared,
                (SHARED, _, None) => return Err(DecodeError::Invalid("a shared code is missing")),
                _ => continue,
            };
            if is_short {
                bits[0] = table.decode_one(fields.0, bits[0], column)
            } else {
                table.decode(fields.0, &mut bits, column)
            }
        }
        if is_short {
            return fields.take(bits[0].div_ceil(8)).map(drop);
        }
        let ends = bits.map(|bit| bit.div_ceil(8));
        fields.take(ends[STREAMS - 1])?;
        if ends[..STREAMS - 1] == starts[1..] { Ok(()) } else { Err(DecodeError::WrongSize) }
    }

    /// Fills `self.backs`, by joining each symbol of the column of backs with its low bits.
    ///
    /// It first checks that there is exactly one symbol for each match that is not a repeat.
    /// `Replay::fast_matches` relies on that check, and on the padding, to read backs unchecked.
    #[inline(always)]
    fn read_backs(&mut self, fields: &mut Fields<'_>) -> Result<(), DecodeError> {
        let symbols = &self.columns[BACKS];
        let runs = &self.columns[RUNS];
        let count = |runs: &[u8]| runs.iter().map(|&run| u8::from(!is_repeat(run))).sum::<u8>();
        if runs.chunks(128).map(|runs| usize::from(count(runs))).sum::<usize>() != symbols.len() {
            return Err(DecodeError::Invalid("a block has the wrong number of repeats"));
        }
        self.backs.resize(self.backs.len().max(symbols.len() + SPARE_BACKS), 0);
        let mut reader = BitReader::<LSB>::new(fields.0, 0);
        let ranges = self
            .primed_ranges
            .as_deref()
            .filter(|_| self.start == BlockStart::Primed)
            .unwrap_or(&BACK_RANGES);
        // Joins `symbols` with their low bits from `word`, and returns how many bits that used.
        let join = |mut word: u64, symbols: &[u8], backs: &mut [u32]| {
            let mut used = 0;
            for (&symbol, back) in symbols.iter().zip(backs) {
                let (min_back, width) = ranges[usize::from(symbol)];
                *back = min_back + (word as u32 & !u32::MAX.wrapping_shl(width));
                (word, used) = (word.wrapping_shr(width), used + width);
            }
            used
        };
        let one_by_one = |reader: &mut BitReader<'_, LSB>, symbols: &[u8], backs: &mut [u32]| {
            for (symbol, back) in symbols.chunks(1).zip(backs.chunks_mut(1)) {
                reader.skip(join(reader.peek(), symbol, back));
            }
        };
        let (fours, rest) = symbols.as_chunks::<4>();
        for (symbols, backs) in fours.iter().zip(self.backs.as_chunks_mut::<4>().0) {
            // The low bits of four backs nearly always fit one `peek`.
            match join(reader.peek(), symbols, backs) {
                used @ ..=MAX_PUT => reader.skip(used),
                _ => {
                    cold_path();
                    one_by_one(&mut reader, symbols, backs);
                }
            }
        }
        one_by_one(&mut reader, rest, &mut self.backs[4 * fours.len()..]);
        fields.take(reader.bytes_used()).map(drop)
    }
}
