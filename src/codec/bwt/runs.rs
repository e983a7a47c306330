//! Codes the sorted bytes as runs of one byte.
//!
//! A run is its byte, the class of its length, and any extra bits that pick a length in that class.
//! The first two are range coded, as the model predicts them. The extra bits are stored as they
//! are.
//!
//! Each symbol that is decoded changes the prediction of the next, so a decoder mostly waits. A
//! long block is therefore cut into *lanes*, with a model each, which are coded side by side.

use std::array::{from_fn, from_mut};

use super::model::{ESCAPE, Model, Run, code_runs, each_lane};
use super::range::{RangeDecoder, RangeEncoder, SymbolCoder};
use super::vector::{Instructions, Portable, SYMBOLS};
use crate::codec::bits::{BitReader, BitWriter, Carry, LSB, WRITE_SLACK};
use crate::codec::bytes::{Fields, put_counted, put_varint};
use crate::codec::{Buffer, DecodeError};

/// Four lanes are no faster on a Zen 1, which takes each AVX2 instruction in two halves.
const LANES: usize = 2;
/// A block up to this long has only one lane. Each lane's model learns from scratch, a cost that
/// only a longer block can afford.
const MAX_FOR_ONE_LANE: usize = 1 << 20;

/// For each class of lengths, the number of its extra bits, and its least length.
const EXTRA_BITS: [u32; SYMBOLS] = [0, 0, 0, 0, 1, 1, 2, 2, 3, 4, 5, 6, 8, 10, 13, 24];
const LEAST_LENGTHS: [usize; SYMBOLS] = {
    let mut lengths = [1; SYMBOLS];
    let mut class = 1;
    while class < SYMBOLS {
        lengths[class] = lengths[class - 1] + (1 << EXTRA_BITS[class - 1]);
        class += 1;
    }
    lengths
};

static CLASSES_OF_SHORT_RUNS: [u8; 256] = {
    let mut classes = [0; 256];
    let mut len = 0;
    while len < classes.len() {
        classes[len] = search_for_class(len) as u8;
        len += 1;
    }
    classes
};

const fn search_for_class(len: usize) -> usize {
    let mut class = 0;
    while class + 1 < SYMBOLS && LEAST_LENGTHS[class + 1] <= len {
        class += 1;
    }
    class
}

/// This many bytes are compared, or written, at once.
const WORD: usize = 16;

/// The models of the lanes, and their scratch space.
pub struct Runs {
    models: Box<[Model; LANES]>,
    words: [Buffer; LANES],
    extra_bits: [Buffer; LANES],
}

impl Default for Runs {
    fn default() -> Runs {
        Runs { models: bytemuck::zeroed_box(), words: <_>::default(), extra_bits: <_>::default() }
    }
}

impl Runs {
    /// Appends the length and the two streams of each lane that is not empty.
    pub fn encode(&mut self, sorted: &[u8], out: &mut Buffer) {
        let parts = cut_into_lanes(sorted);
        let mut coders = self.words.each_mut().map(RangeEncoder::new);
        let mut scratch = self.extra_bits.iter_mut();
        let mut lanes =
            parts.map(|part| LaneEncoder::new(part, scratch.next().expect("each has one")));
        code_lanes(&mut self.models, &mut coders, &mut lanes);
        for ((part, coder), lane) in parts.into_iter().zip(coders).zip(lanes) {
            if !part.is_empty() {
                put_varint(out, part.len() as u64);
                put_counted(out, coder.finish());
                put_counted(out, lane.extra_bits.into_bytes());
            }
        }
    }

    /// Undoes [`Runs::encode`].
    pub fn decode(
        &mut self,
        fields: &mut Fields<'_>,
        mut sorted: &mut [u8],
    ) -> Result<(), DecodeError> {
        let mut coders = from_fn(|_| RangeDecoder::new(&[]));
        let mut lanes = from_fn(|_| LaneDecoder::new(&mut [], &[]));
        let mut count = 0;
        while count < LANES && !sorted.is_empty() {
            let part = sorted.split_off_mut(..fields.varint()?).ok_or(DecodeError::WrongSize)?;
            let (words, []) = fields.counted()?.as_chunks() else {
                return Err(DecodeError::Truncated);
            };
            coders[count] = RangeDecoder::new(words);
            lanes[count] = LaneDecoder::new(part, fields.counted()?);
            count += 1;
        }
        code_lanes(&mut self.models, &mut coders, &mut lanes);
        let is_exact = sorted.is_empty()
            && lanes.iter().all(LaneDecoder::is_exact)
            && coders[..count].iter().all(RangeDecoder::is_exact);
        if is_exact { Ok(()) } else { Err(DecodeError::WrongSize) }
    }
}

/// One run, as `explain` shows it.
pub struct RunStep {
    pub byte: u8,
    /// The byte's rank in the move-to-front list, or `None` if it was coded as an escape.
    pub rank: Option<u8>,
    pub len: usize,
}

impl Runs {
    /// Encodes `sorted` as a single lane, and returns its runs, for `explain`.
    pub fn steps(&mut self, sorted: &[u8]) -> Vec<RunStep> {
        let model = &mut self.models[0];
        model.reset();
        let mut coder = RangeEncoder::new(&mut self.words[0]);
        let mut lane = LaneEncoder::new(sorted, &mut self.extra_bits[0]);
        let mut steps = Vec::new();
        while let before @ 1.. = lane.rest.len() {
            let [Run { byte, rank, .. }] =
                code_runs(Portable, from_mut(model), from_mut(&mut coder), [lane.begin_run()]);
            let rank = (usize::from(rank) != ESCAPE).then_some(rank);
            steps.push(RunStep { byte, rank, len: before - lane.rest.len() });
        }
        steps
    }
}

/// Cuts `sorted` so that each lane has about the same number of runs, as estimated from samples.
fn cut_into_lanes(mut sorted: &[u8]) -> [&[u8]; LANES] {
    const STRETCH: usize = 1024;
    let runs_in_sample = |stretch: &[u8]| {
        let neighbours = stretch.iter().zip(&stretch[1..]).take(64);
        neighbours.filter(|(byte, next)| byte != next).count()
    };
    let mut parts = [&[][..]; LANES];
    if sorted.len() > MAX_FOR_ONE_LANE {
        let share = sorted.chunks(STRETCH).map(runs_in_sample).sum::<usize>() / LANES;
        for part in &mut parts[..LANES - 1] {
            let mut runs = 0;
            let stretches = sorted.chunks(STRETCH).take_while(|stretch| {
                runs += runs_in_sample(stretch);
                runs < share
            });
            (*part, sorted) = sorted.split_at(stretches.map(<[u8]>::len).sum());
        }
    }
    parts[LANES - 1] = sorted;
    // Empty lanes go last, since they are not written.
    parts.sort_by_key(|part| part.is_empty());
    parts
}

/// What encoding and decoding a lane have in common, so that one loop does both.
trait Lane {
    fn is_done(&self) -> bool;

    /// An encoder returns its next run. A decoder does not know the run yet, and returns a
    /// placeholder.
    fn begin_run(&mut self) -> Run;

    fn end_run(&mut self, run: Run);
}

fn code_lanes(
    models: &mut [Model; LANES],
    coders: &mut [impl SymbolCoder; LANES],
    lanes: &mut [impl Lane; LANES],
) {
    for (model, lane) in models.iter_mut().zip(&*lanes) {
        if !lane.is_done() {
            model.reset();
        }
    }
    code_until_one_ends(models, coders, lanes);
    for ((model, coder), lane) in models.iter_mut().zip(coders).zip(lanes) {
        code_until_one_ends(from_mut(model), from_mut(coder), from_mut(lane));
    }
}

fn code_until_one_ends<const N: usize>(
    models: &mut [Model; N],
    coders: &mut [impl SymbolCoder; N],
    lanes: &mut [impl Lane; N],
) {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = super::avx2::Avx2::detect() {
        return avx2.run(
            #[inline(always)]
            || code_side_by_side(avx2, models, coders, lanes),
        );
    }
    code_side_by_side(Portable, models, coders, lanes);
}

#[inline(always)]
fn code_side_by_side<const N: usize>(
    cpu: impl Instructions,
    models: &mut [Model; N],
    coders: &mut [impl SymbolCoder; N],
    lanes: &mut [impl Lane; N],
) {
    while !lanes.iter().any(Lane::is_done) {
        let runs = code_runs(cpu, models, coders, each_lane!(n in N => lanes[n].begin_run()));
        each_lane!(n in N => lanes[n].end_run(runs[n]));
    }
}

struct LaneEncoder<'a> {
    rest: &'a [u8],
    extra_bits: BitWriter<'a, LSB>,
}

impl<'a> LaneEncoder<'a> {
    fn new(bytes: &'a [u8], scratch: &'a mut Buffer) -> Self {
        // A run has less than a quarter of an extra bit per byte, so one byte in 32 is enough room.
        let room = scratch.spare(bytes.len() / 32 + 1 + WRITE_SLACK);
        LaneEncoder { rest: bytes, extra_bits: BitWriter::new(room, Carry::default()) }
    }
}

impl Lane for LaneEncoder<'_> {
    #[inline(always)]
    fn is_done(&self) -> bool {
        self.rest.is_empty()
    }

    #[inline(always)]
    fn begin_run(&mut self) -> Run {
        let byte = self.rest[0];
        let len = run_length(self.rest, byte);
        self.rest = &self.rest[len..];
        let class = match CLASSES_OF_SHORT_RUNS.get(len) {
            Some(&class) => usize::from(class) % SYMBOLS,
            None => search_for_class(len),
        };
        self.extra_bits.put((len - LEAST_LENGTHS[class]) as u64, EXTRA_BITS[class]);
        Run { byte, class, ..Run::default() }
    }

    #[inline(always)]
    fn end_run(&mut self, _: Run) {}
}

/// How many bytes at the start of `bytes` equal `byte`.
#[inline(always)]
fn run_length(bytes: &[u8], byte: u8) -> usize {
    let run = u128::from_le_bytes([byte; WORD]);
    let mut len = 0;
    while let Some(word) = bytes[len..].first_chunk() {
        let differences = u128::from_le_bytes(*word) ^ run;
        if differences != 0 {
            return len + differences.trailing_zeros() as usize / 8;
        }
        len += WORD;
    }
    len + bytes[len..].iter().take_while(|&&other| other == byte).count()
}

struct LaneDecoder<'a> {
    out: &'a mut [u8],
    /// How many bytes the runs so far add up to. In a damaged stream, this may exceed `out.len()`.
    filled: usize,
    extra_bits: BitReader<'a, LSB>,
    extra_bytes: usize,
}

impl<'a> LaneDecoder<'a> {
    fn new(out: &'a mut [u8], extra: &'a [u8]) -> Self {
        LaneDecoder {
            out,
            filled: 0,
            extra_bits: BitReader::new(extra, 0),
            extra_bytes: extra.len(),
        }
    }

    /// Whether the runs have filled the lane exactly, and used all their extra bits.
    fn is_exact(&self) -> bool {
        self.filled == self.out.len() && self.extra_bits.bytes_used() == self.extra_bytes
    }
}

impl Lane for LaneDecoder<'_> {
    #[inline(always)]
    fn is_done(&self) -> bool {
        self.filled >= self.out.len()
    }

    #[inline(always)]
    fn begin_run(&mut self) -> Run {
        Run::default()
    }

    #[inline(always)]
    fn end_run(&mut self, Run { byte, class, .. }: Run) {
        let len = LEAST_LENGTHS[class] + self.extra_bits.take(EXTRA_BITS[class]) as usize;
        let room = &mut self.out[self.filled..];
        match room.first_chunk_mut() {
            // Write a whole word: the next runs overwrite the excess.
            Some(word) if len <= WORD => *word = [byte; WORD],
            _ => {
                let fitting = len.min(room.len());
                room[..fitting].fill(byte);
            }
        }
        self.filled += len;
    }
}
