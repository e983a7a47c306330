//! Predicts each run of the sorted bytes: first its byte, and then the class of its length.
//!
//! A prediction is a score for each of sixteen symbols, and a symbol's probability is in proportion
//! to 2^score. The scores are a sum of rows from tables, and each table is indexed by a different
//! *context*, such as the last few ranks. Once the symbol is known, those rows take a small
//! gradient step towards it. This is online multinomial logistic regression. A symbol's *share* is
//! its probability, scaled so that all sixteen add up to `SHARES`.
//!
//! Every constant here is part of the format.

use std::array::from_fn;

use super::range::SymbolCoder;
use super::vector::{Bytes, Instructions, Row, SHARES, SYMBOLS};

/// The learning rate: how far a score moves per unit of error. A symbol's error is the share that
/// would have predicted the outcome perfectly, minus the share that it was given.
const RATE: f32 = 1.0 / (1 << 20) as f32;
/// The learning rate for the rows of escaped bytes. It is higher because they are seldom used, and
/// are not summed with other rows.
const ESCAPE_RATE: f32 = 4.0 * RATE;
/// The learning rate for the weights of the heats (see [`Model`]), per unit of heat.
const WEIGHT_RATE: f32 = RATE / 16384.0;

/// The rank that means "not in the list", after which the byte is coded in full. Rank 0 is free for
/// this, because a run never has the same byte as the run before it.
pub const ESCAPE: usize = 0;

/// For each rank, the level from 0 to 15 that it contributes to the moving means of ranks.
const RANK_LEVELS: Bytes = [15, 0, 3, 5, 6, 7, 8, 9, 10, 11, 11, 12, 12, 13, 13, 13];
/// Ranks and length classes, each quantised to four groups, for contexts that combine several.
const RANK_GROUPS: Bytes = [3, 0, 1, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3];
const CLASS_GROUPS: Bytes = [0, 1, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3];

/// For each symbol, the shares that would have predicted it perfectly.
static CERTAIN: [Row; SYMBOLS] = {
    let mut rows = [Row([0.0; SYMBOLS]); SYMBOLS];
    let mut symbol = 0;
    while symbol < SYMBOLS {
        rows[symbol].0[symbol] = SHARES;
        symbol += 1;
    }
    rows
};

/// A row for each value of a context.
type Table = [Row; 256];
/// The context, which is a row's index, for each of three tables.
type Contexts = [u8; 3];

/// A run's byte, and the class of its length.
#[derive(Clone, Copy, Default)]
pub struct Run {
    pub byte: u8,
    pub class: usize,
    /// The byte's rank. Only the runs that [`code_runs`] returns have it filled in.
    pub rank: u8,
}

/// Works out an expression for each lane, and gives the array of results.
///
/// Within a lane, each step depends on the one before it. When code is written as a series of
/// `each_lane!` calls, the same step of all lanes is adjacent, and the processor overlaps them.
macro_rules! each_lane {
    ($lane:ident in $count:ident => $value:expr) => {{
        let $lane = 0;
        let mut values = [$value; $count];
        for $lane in 1..$count {
            values[$lane] = $value;
        }
        values
    }};
}
pub(super) use each_lane;

/// Encodes or decodes the next run of each lane, and returns the runs. An encoder passes them in
/// `runs`, which a decoder ignores.
#[inline(always)]
pub fn code_runs<const N: usize>(
    cpu: impl Instructions,
    models: &mut [Model; N],
    coders: &mut [impl SymbolCoder; N],
    runs: [Run; N],
) -> [Run; N] {
    let contexts = each_lane!(n in N => models[n].rank_contexts());
    let scores = each_lane!(n in N => models[n].rank_scores(cpu, contexts[n]));
    let ranks = each_lane!(n in N => cpu.position(&models[n].list, runs[n].byte));
    let (ranks, errors) = code(cpu, coders, scores, ranks);
    each_lane!(n in N => models[n].learn_rank(cpu, contexts[n], errors[n]));
    let starts =
        each_lane!(n in N => models[n].start_run(cpu, &mut coders[n], ranks[n], runs[n].byte));

    let contexts = each_lane!(n in N => models[n].length_contexts(starts[n]));
    let scores = each_lane!(n in N => sum_of_rows(cpu, &models[n].length_tables, contexts[n]));
    let (classes, errors) = code(cpu, coders, scores, each_lane!(n in N => runs[n].class));
    each_lane!(n in N => add_to_rows(cpu, &mut models[n].length_tables, contexts[n], errors[n] * RATE));
    each_lane!(n in N => models[n].remember(cpu, starts[n], classes[n] as u8));
    each_lane!(n in N => Run { byte: starts[n].byte, class: classes[n], rank: starts[n].rank })
}

/// A moving mean of levels from 0 to 15, in 256ths of a level.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Mean(u16);

impl Mean {
    /// Moves 1/2^`SHIFT` of the way to the middle of `level`.
    #[inline(always)]
    fn add<const SHIFT: u32>(&mut self, level: u8) {
        let distance = (i32::from(level) * 256 + 128) - i32::from(self.0);
        self.0 = (i32::from(self.0) + (distance >> SHIFT)) as u16;
    }

    #[inline(always)]
    fn level(self) -> u8 {
        (self.0 >> 8) as u8
    }
}

#[derive(bytemuck::Zeroable)]
pub struct Model {
    /// The tables that predict a rank. Their contexts are the last runs, the last byte, and the two
    /// means of ranks.
    rank_tables: [Table; 3],
    /// The tables that predict a length class. Their contexts are the byte's heat and usual length,
    /// the last runs, and the byte itself.
    length_tables: [Table; 3],
    /// The first 16 rows predict an escaped byte's low four bits, given its high four. The last row
    /// predicts the high four.
    escape_rows: [Row; SYMBOLS + 1],
    /// For each rank, how much a unit of fast heat, and of slow heat, adds to its score.
    fast_weights: Row,
    slow_weights: Row,

    /// The bytes of the latest runs, the latest first. A byte's *rank* is its place here.
    list: Bytes,
    /// For each byte of the list, its *heat*: how much it has been used lately. A run boosts its
    /// own byte's heat, and all heats decay: the fast ones by 2 every run, and the slow ones by 1
    /// every fourth run.
    fast_heats: Bytes,
    slow_heats: Bytes,

    /// The ranks and the groups of length classes of the last two runs, the latest first.
    ranks: [u8; 2],
    class_groups: [u8; 2],
    fast_rank_mean: Mean,
    slow_rank_mean: Mean,
    /// For each byte, the mean of its runs' length classes.
    usual_lengths: [Mean; 256],
    run_count: u8,
}

/// What is known of a run before its length is coded.
#[derive(Clone, Copy, Default)]
struct RunStart {
    byte: u8,
    rank: u8,
    fast_heat: u8,
    slow_heat: u8,
}

impl Model {
    /// Forgets all that it has learned.
    pub fn reset(&mut self) {
        bytemuck::write_zeroes(self);
        self.list = from_fn(|rank| rank as u8);
        self.fast_weights.0[1..].fill(1.0 / 64.0);
        self.slow_weights.0[1..].fill(1.0 / 128.0);
        // Short runs are the more likely.
        self.length_tables[1].fill(Row(from_fn(|class| class as f32 * -0.625)));
    }

    #[inline(always)]
    fn rank_contexts(&self) -> Contexts {
        let [last_rank, earlier_rank] = self.ranks;
        [
            last_rank << 4 | RANK_GROUPS[symbol(earlier_rank)] << 2 | self.class_groups[0],
            self.list[0],
            self.fast_rank_mean.level() << 4 | self.slow_rank_mean.level(),
        ]
    }

    #[inline(always)]
    fn length_contexts(&self, run: RunStart) -> Contexts {
        let [last_group, earlier_group] = self.class_groups;
        [
            (run.fast_heat / 8).min(15) << 4 | self.usual_lengths[usize::from(run.byte)].level(),
            last_group << 6 | earlier_group << 4 | run.rank,
            run.byte,
        ]
    }

    #[inline(always)]
    fn rank_scores<I: Instructions>(&self, cpu: I, contexts: Contexts) -> I::Floats {
        let fast = cpu.to_floats(&self.fast_heats) * cpu.load(&self.fast_weights);
        let slow = cpu.to_floats(&self.slow_heats) * cpu.load(&self.slow_weights);
        sum_of_rows(cpu, &self.rank_tables, contexts) + (fast + slow)
    }

    #[inline(always)]
    fn learn_rank<I: Instructions>(&mut self, cpu: I, contexts: Contexts, error: I::Floats) {
        add_to_rows(cpu, &mut self.rank_tables, contexts, error * RATE);
        let step = error * WEIGHT_RATE;
        let fast_step = step * cpu.to_floats(&self.fast_heats);
        let slow_step = step * cpu.to_floats(&self.slow_heats);
        self.fast_weights = (cpu.load(&self.fast_weights) + fast_step).into();
        self.slow_weights = (cpu.load(&self.slow_weights) + slow_step).into();
    }

    /// Starts a run of this `rank`. If that is the escape, `byte` is coded in full.
    #[inline(always)]
    fn start_run(
        &mut self,
        cpu: impl Instructions,
        coder: &mut impl SymbolCoder,
        rank: usize,
        byte: u8,
    ) -> RunStart {
        if rank == ESCAPE {
            let high = code_alone(cpu, coder, &mut self.escape_rows[SYMBOLS], symbol(byte >> 4));
            let low = code_alone(cpu, coder, &mut self.escape_rows[high], symbol(byte));
            return RunStart { byte: (high << 4 | low) as u8, ..RunStart::default() };
        }
        RunStart {
            byte: self.list[rank],
            rank: rank as u8,
            fast_heat: self.fast_heats[rank],
            slow_heat: self.slow_heats[rank],
        }
    }

    /// Brings the contexts up to date with a run.
    #[inline(always)]
    fn remember(&mut self, cpu: impl Instructions, run: RunStart, class: u8) {
        // An escaped byte pushes the last one out of the list.
        let place = symbol(if usize::from(run.rank) == ESCAPE { 15 } else { run.rank });
        let fast_heat = run.fast_heat / 2 + 48 + 5 * class;
        // The higher the slow heat already is, the less it gains.
        let gain = 1 + (u32::from(u8::MAX - run.slow_heat).pow(3) >> 18) as u8;
        self.run_count = self.run_count.wrapping_add(1);
        let slow_decay = u8::from(self.run_count.is_multiple_of(4));
        cpu.move_to_front(&mut self.list, place, run.byte, 0);
        cpu.move_to_front(&mut self.fast_heats, place, fast_heat, 2);
        let slow_heat = run.slow_heat.saturating_add(gain);
        cpu.move_to_front(&mut self.slow_heats, place, slow_heat, slow_decay);

        self.ranks = [run.rank, self.ranks[0]];
        self.class_groups = [CLASS_GROUPS[symbol(class)], self.class_groups[0]];
        self.fast_rank_mean.add::<3>(RANK_LEVELS[symbol(run.rank)]);
        self.slow_rank_mean.add::<5>(RANK_LEVELS[symbol(run.rank)]);
        self.usual_lengths[usize::from(run.byte)].add::<3>((2 * class).min(15));
    }
}

/// The low four bits, as an index.
#[inline(always)]
fn symbol(bits: u8) -> usize {
    usize::from(bits) % SYMBOLS
}

#[inline(always)]
fn sum_of_rows<I: Instructions>(cpu: I, tables: &[Table; 3], contexts: Contexts) -> I::Floats {
    let [first, second, third] = contexts.map(usize::from);
    cpu.load(&tables[0][first]) + cpu.load(&tables[1][second]) + cpu.load(&tables[2][third])
}

#[inline(always)]
fn add_to_rows<I: Instructions>(
    cpu: I,
    tables: &mut [Table; 3],
    contexts: Contexts,
    step: I::Floats,
) {
    for (table, context) in tables.iter_mut().zip(contexts) {
        let row = &mut table[usize::from(context)];
        *row = (cpu.load(row) + step).into();
    }
}

/// Codes a symbol in each lane. Returns the symbols, and for each lane the errors of all sixteen
/// shares, from which the model learns.
#[inline(always)]
fn code<I: Instructions, const N: usize>(
    cpu: I,
    coders: &mut [impl SymbolCoder; N],
    scores: [I::Floats; N],
    symbols: [usize; N],
) -> ([usize; N], [I::Floats; N]) {
    let powers = each_lane!(n in N => cpu.powers(scores[n]));
    let scales = each_lane!(n in N => SHARES / cpu.sum(powers[n]));
    let shares = each_lane!(n in N => powers[n] * scales[n]);
    let ends = each_lane!(n in N => cpu.ends(shares[n]));
    let symbols = each_lane!(n in N => coders[n].find_symbol(cpu, &ends[n], symbols[n]));
    each_lane!(n in N => coders[n].narrow(&ends[n], symbols[n]));
    (symbols, each_lane!(n in N => cpu.load(&CERTAIN[symbols[n]]) - shares[n]))
}

/// Codes a symbol by the scores of one row, and learns from it.
#[inline(always)]
fn code_alone(
    cpu: impl Instructions,
    coder: &mut impl SymbolCoder,
    row: &mut Row,
    symbol: usize,
) -> usize {
    let scores = cpu.load(row);
    let ([symbol], [error]) = code(cpu, std::array::from_mut(coder), [scores], [symbol]);
    *row = (scores + error * ESCAPE_RATE).into();
    symbol
}
