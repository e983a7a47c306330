//! Times round trips, and verifies every one.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::Corpus;
use super::batch::{InputBatch, OutputBatch, batches};
use super::command::CommandCoder;
use super::contender::{CoderFactory, Contender, Identity};
use crate::codec::{Coder, SHARED_COPIES};
use crate::error::{Error, ErrorKind, Result};
use crate::escape::Escaped;
use crate::run::{Pool, share_out, thread_count};

/// However slow a codec is, a median needs a few timings.
const MIN_ROUNDS: usize = 3;
/// The shortest useful timing. A small corpus is processed several times for one timing, so that it
/// lasts about this long.
const MIN_TIMING: Duration = Duration::from_millis(2);

/// One contender's sizes and timings.
#[derive(Default)]
pub struct Measurement {
    pub identity: Identity,
    /// The compressed size of each file.
    pub file_sizes: Vec<u64>,
    pub output_bytes: u64,
    /// For encoding and for decoding: the seconds for the corpus, in each round after the warm-up.
    pub seconds: [Vec<f64>; 2],
    /// For another program: how long each of its commands takes for an empty file.
    pub start_times: Option<[Duration; 2]>,
    pub peak_bytes: Option<u64>,
}

/// Measures each contender for about `time`. `progress` is called with the current contender's
/// label and the fraction of the whole run that is done. A contender that fails gets an error in
/// place of its measurement.
///
/// The next round always goes to the contender that is least far along. All contenders are then
/// spread over the whole run, and a drift in the CPU's speed affects them equally.
pub fn measure(
    corpus: &Corpus,
    contenders: &[Contender],
    threads: usize,
    time: Duration,
    progress: &dyn Fn(&str, f64),
) -> Vec<Result<Measurement>> {
    let decoded = vec![0; corpus.bytes().len()];
    let mut harness = Harness { corpus, threads, packed: Vec::new(), decoded };
    let mut benchmarks = Vec::new();
    for contender in contenders {
        progress(&contender.identity.label, 0.0);
        let mut benchmark = Benchmark::new(contender, corpus);
        // The first round is a warm-up.
        benchmark.failure = harness.round(&mut benchmark).err();
        benchmarks.push(benchmark);
    }
    loop {
        let share = |benchmark: &Benchmark<'_>| benchmark.share_done(time);
        let done = benchmarks.iter().map(share).sum::<f64>() / benchmarks.len() as f64;
        let unfinished = benchmarks.iter_mut().filter(|benchmark| share(benchmark) < 1.0);
        let behind = unfinished.min_by(|a, b| share(a).total_cmp(&share(b)));
        let Some(benchmark) = behind else { break };
        progress(&benchmark.contender.identity.label, done);
        let started = Instant::now();
        match harness.round(benchmark) {
            Ok(seconds) => benchmark
                .measurement
                .seconds
                .iter_mut()
                .zip(seconds)
                .for_each(|(all, new)| all.push(new)),
            Err(error) => benchmark.failure = Some(error),
        }
        benchmark.spent += started.elapsed();
    }
    benchmarks.into_iter().map(Benchmark::finish).collect()
}

/// One contender's state from round to round.
struct Benchmark<'a> {
    contender: &'a Contender,
    batches: Vec<InputBatch<'a>>,
    coders: Option<CoderPool>,
    /// One stopwatch for encoding, and one for decoding.
    stopwatches: [Stopwatch; 2],
    measurement: Measurement,
    spent: Duration,
    failure: Option<Error>,
}

impl<'a> Benchmark<'a> {
    fn new(contender: &'a Contender, corpus: &'a Corpus) -> Benchmark<'a> {
        let mut batches = batches(corpus, contender.sizes);
        let mut rest = corpus.bytes();
        for batch in batches.iter_mut().filter(|_| contender.is_solid) {
            batch.make_solid(rest.split_off(..batch.len).unwrap_or_default());
        }
        Benchmark {
            contender,
            batches,
            coders: None,
            stopwatches: [Stopwatch { passes: 1 }; 2],
            measurement: Measurement { identity: contender.identity.clone(), ..<_>::default() },
            spent: Duration::ZERO,
            failure: None,
        }
    }

    fn share_done(&self, time: Duration) -> f64 {
        if self.failure.is_some() {
            return 1.0;
        }
        let by_rounds = self.measurement.seconds[0].len() as f64 / MIN_ROUNDS as f64;
        let by_time = if time.is_zero() { 1.0 } else { self.spent.div_duration_f64(time) };
        by_time.min(by_rounds).min(1.0)
    }

    fn finish(self) -> Result<Measurement> {
        if let Some(error) = self.failure {
            return Err(error);
        }
        let start_times = self.contender.commands.as_deref().and_then(CommandCoder::start_times);
        Ok(Measurement { start_times, ..self.measurement })
    }
}

#[derive(Clone, Copy)]
struct Stopwatch {
    /// How many times the next timing does its work.
    passes: u32,
}

impl Stopwatch {
    /// The seconds that one pass of `work` takes.
    fn time(&mut self, mut work: impl FnMut() -> Result<()>) -> Result<f64> {
        let started = Instant::now();
        (0..self.passes).try_for_each(|_| work())?;
        let seconds = started.elapsed().as_secs_f64().max(1e-9) / f64::from(self.passes);
        self.passes = (MIN_TIMING.as_secs_f64() / seconds).ceil() as u32;
        Ok(seconds)
    }
}

/// A coder for each thread.
struct CoderPool {
    coders: Vec<Box<dyn Coder>>,
    helpers: Option<Pool>,
    shared_bytes: usize,
}

impl CoderPool {
    fn new(threads: usize, factory: CoderFactory) -> Result<CoderPool> {
        let count = thread_count(threads);
        let helpers = (count > 1).then(|| Pool::new(count - 1)).transpose()?;
        let coders = (0..count).map(|_| (factory.new_coder)()).collect();
        Ok(CoderPool { coders, helpers, shared_bytes: factory.shared_bytes })
    }

    /// Each thread takes the next job until there are none.
    fn run<J>(
        &mut self,
        jobs: impl Iterator<Item = J> + Send,
        work: impl Fn(&mut dyn Coder, J) + Sync,
    ) {
        let coders = self.coders.iter_mut().map(Box::as_mut);
        share_out(self.helpers.as_ref(), coders, jobs, |coder, job| work(*coder, job));
    }
}

/// The buffers that all contenders share.
struct Harness<'a> {
    corpus: &'a Corpus,
    threads: usize,
    packed: Vec<OutputBatch>,
    decoded: Vec<u8>,
}

impl Harness<'_> {
    /// One round trip of the corpus, and the seconds that each direction took.
    fn round(&mut self, benchmark: &mut Benchmark<'_>) -> Result<[f64; 2]> {
        let Benchmark { contender, batches, coders, stopwatches, measurement, .. } = benchmark;
        self.packed.resize_with(self.packed.len().max(batches.len()), OutputBatch::default);

        let encoding = stopwatches[0].time(|| {
            coders.take_if(|_| contender.trains);
            let coders = match &mut *coders {
                Some(coders) => coders,
                none => {
                    none.insert(CoderPool::new(self.threads, (contender.prepare)(self.corpus))?)
                }
            };
            let jobs = batches.iter().zip(&mut self.packed);
            coders.run(jobs, |coder, (batch, packed)| batch.compress(coder, packed));
            Ok(())
        })?;
        let coders = coders.as_mut().expect("a timing has at least one pass");
        if coders.coders.iter().any(|coder| coder.has_lacked_memory()) {
            return Err(Error::out_of_memory().in_file(&contender.identity.label));
        }

        // Make every byte wrong, so that the last contender's output cannot pass for this one's.
        for (decoded, byte) in self.decoded.iter_mut().zip(self.corpus.bytes()) {
            *decoded = !byte;
        }
        let failed = OnceLock::new();
        let decoding = stopwatches[1].time(|| {
            let mut rest = &mut self.decoded[..];
            let jobs = batches.iter().zip(&self.packed).map(|(batch, packed)| {
                (batch, packed, rest.split_off_mut(..batch.len).unwrap_or_default())
            });
            coders.run(jobs, |coder, (batch, packed, out)| {
                if let Some(file) = batch.decompress(coder, packed, out) {
                    failed.get_or_init(|| file);
                }
            });
            Ok(())
        })?;

        self.verify(contender, failed.into_inner())?;
        self.record_sizes(batches, coders.shared_bytes, measurement);
        Ok([encoding, decoding])
    }

    fn verify(&self, contender: &Contender, failed: Option<usize>) -> Result<()> {
        let label = Escaped(contender.identity.label.as_bytes());
        if let Some(why) = contender.commands.as_ref().and_then(|commands| commands.failure.get()) {
            return Err(Error::new(ErrorKind::Io, format_args!("{label}: {why}")));
        }
        let mut decoded = &self.decoded[..];
        for (index, (name, bytes)) in self.corpus.files().enumerate() {
            if decoded.split_off(..bytes.len()) != Some(bytes) || failed == Some(index) {
                let why = format!("{label} failed its round trip on {}", Escaped(name));
                return Err(Error::new(ErrorKind::Damaged, why));
            }
        }
        Ok(())
    }

    fn record_sizes(&self, batches: &[InputBatch<'_>], mut shared: usize, out: &mut Measurement) {
        let mut sizes = vec![0; self.corpus.files().len()];
        for (batch, packed) in batches.iter().zip(&self.packed) {
            shared += SHARED_COPIES * (packed.shared_tables.len() + packed.primer.len());
            for (&file, ends) in batch.files.iter().zip(packed.ends.windows(2)) {
                sizes[file] += (ends[1] - ends[0]) as u64;
            }
        }
        out.output_bytes = sizes.iter().sum::<u64>() + shared as u64;
        out.file_sizes = sizes;
    }
}
