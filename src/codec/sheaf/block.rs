//! The bytes of a block, and what the symbols in its columns mean. `docs/format.md` specifies both.
//!
//! ```text
//! block = counts  modes  what each column's mode needs  four bit streams  low bits  overflows
//! ```
//!
//! All coded columns go through the same four streams, which saves a small file a dozen bytes.

use std::hint::cold_path;

use crate::codec::bits::{BitReader, BitWriter, Carry, LSB, MAX_PUT, WRITE_SLACK};
use crate::codec::bytes::{Fields, put_varint};
use crate::codec::huffman::streams::{STREAMS, quarter};
use crate::codec::huffman::{DecodeTable, Encoder, Lengths, MAX_BITS};
use crate::codec::{Buffer, DecodeError, cpu};

pub const COLUMNS: usize = 4;
/// Every literal.
pub const LITERALS: usize = 0;
/// For each match, how many literals come before it, and whether it is a repeat.
pub const RUNS: usize = 1;
/// For each match, its length.
pub const LENGTHS: usize = 2;
/// For each match that is no repeat, the top bits of how many entries back its source is.
pub const BACKS: usize = 3;

/// A run or a length of this much or more has the rest among the overflows.
pub const LONG_RUN: u32 = 127;
pub const LONG_LENGTH: u32 = MIN_LENGTH + 255;
/// The length that the symbol 0 stands for.
pub const MIN_LENGTH: u32 = 3;
const REPEAT: u8 = 0x80;
/// The most entries in one dictionary.
pub const MAX_ENTRIES: usize = 1 << 22;

/// A decoder may look at this many backs past the last. Their values are arbitrary.
pub const SPARE_BACKS: usize = 16;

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
/// of `back + 1` and their position. A float begins the same way, and float conversions vectorise.
#[inline(always)]
pub fn split_back(back: u32) -> (u8, u32, u32) {
    let symbol = (((back + 1) as i32 as f32).to_bits() >> 22) - (2.0f32.to_bits() >> 22);
    let width = symbol / 2;
    (symbol as u8, (back + 1) & !(u32::MAX << (width % 32)), width)
}

/// For each symbol, the fewest entries back that it stands for, and how many low bits it has. A
/// symbol that reaches past any dictionary has no low bits.
static BACK_RANGES: [(u32, u32); 256] = {
    let (mut ranges, mut symbol) = ([(u32::MAX, 0); 256], 0);
    while symbol < 2 * MAX_ENTRIES.ilog2() {
        ranges[symbol as usize] = (((2 + symbol % 2) << (symbol / 2)) - 1, symbol / 2);
        symbol += 1;
    }
    ranges
};

/// A block before it is coded.
pub struct RawBlock<'a> {
    /// Whether the block starts a dictionary.
    pub is_first: bool,
    pub columns: [&'a [u8]; COLUMNS],
    pub low_bits: &'a [u8],
    pub overflows: &'a [u8],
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
    /// The streams wait here, since their sizes go before them.
    streams: Buffer,
    own: Vec<Encoder>,
}

impl BlockWriter {
    pub fn write(&mut self, block: &RawBlock<'_>, codings: &Codings<'_>, out: &mut Buffer) {
        let counts = block.columns.map(|column| column.len() as u64);
        put_varint(out, 2 * counts[LITERALS] + u64::from(block.is_first));
        put_varint(out, counts[RUNS]);
        put_varint(out, counts[RUNS] - counts[BACKS]);
        out.push(codings.iter().rfold(0, |modes, coding| modes << 2 | coding.mode()));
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
        if encoders.iter().any(Option::is_some) {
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

/// Reads blocks as far as their overflows, which are taken as the matches need them.
#[derive(Default)]
pub struct BlockReader {
    own: DecodeTable,
    shared: [Option<DecodeTable>; COLUMNS],
    pub is_first: bool,
    pub columns: [Buffer; COLUMNS],
    /// For each match that is no repeat, how many entries back it reaches. Stale values may follow.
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

    /// Reads a block that has `room` bytes to decode into.
    pub fn read(&mut self, fields: &mut Fields<'_>, room: usize) -> Result<(), DecodeError> {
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
        self.is_first = first % 2 == 1;
        for (column, len) in self.columns.iter_mut().zip([literals, matches, matches, backs]) {
            column.clear();
            column.spare(len);
            column.advance(len);
        }
        self.read_columns(fields)?;
        cpu::tuned!(|| self.read_backs(fields))
    }

    fn read_columns(&mut self, fields: &mut Fields<'_>) -> Result<(), DecodeError> {
        let modes = fields.byte()?;
        let modes: [u8; COLUMNS] = std::array::from_fn(|column| modes >> (2 * column) & 3);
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
        for stream in 1..STREAMS {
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
            table.decode(fields.0, &mut bits, column);
        }
        let ends = bits.map(|bit| bit.div_ceil(8));
        fields.take(ends[STREAMS - 1])?;
        if ends[..STREAMS - 1] == starts[1..] { Ok(()) } else { Err(DecodeError::WrongSize) }
    }

    /// Joins each symbol of the last column with its low bits.
    #[inline(always)]
    fn read_backs(&mut self, fields: &mut Fields<'_>) -> Result<(), DecodeError> {
        let (symbols, runs) = (&self.columns[BACKS], &self.columns[RUNS]);
        let count = |runs: &[u8]| runs.iter().map(|&run| u8::from(!is_repeat(run))).sum::<u8>();
        if runs.chunks(128).map(|runs| usize::from(count(runs))).sum::<usize>() != symbols.len() {
            return Err(DecodeError::Invalid("a block has the wrong number of repeats"));
        }
        self.backs.resize(self.backs.len().max(symbols.len() + SPARE_BACKS), 0);
        let mut reader = BitReader::<LSB>::new(fields.0, 0);
        // Returns how many low bits the symbols took.
        let join = |mut word: u64, symbols: &[u8], backs: &mut [u32]| {
            let mut used = 0;
            for (&symbol, back) in symbols.iter().zip(backs) {
                let (min_back, width) = BACK_RANGES[usize::from(symbol)];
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
            // Four nearly always fit one `peek`.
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
