//! Times round trips, and verifies every one.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::Corpus;
use super::contender::{CoderFactory, Contender};
use crate::archive::{BATCH_BYTES, BATCH_ENTRIES, Sizes};
use crate::codec::{Buffer, Coder, SHARED_COPIES, file_starts};
use crate::error::{Error, ErrorKind, Result};
use crate::escape::Escaped;
use crate::run::{Pool, share_out, thread_count};

/// However slow a codec is, a median needs a few timings.
const MIN_ROUNDS: usize = 3;
const MAX_ROUNDS: usize = 1000;

/// One contender's sizes and timings.
#[derive(Default)]
pub struct Measurement {
    pub label: String,
    /// The compressed size of each file.
    pub file_sizes: Vec<u64>,
    pub output_bytes: u64,
    /// The timings after the warm-up.
    pub compress: Vec<Duration>,
    pub decompress: Vec<Duration>,
}

/// One thread's job: inputs that lie end to end in the corpus, and the file that each is from.
#[derive(Default)]
struct InputBatch<'a> {
    inputs: Vec<&'a [u8]>,
    files: Vec<usize>,
    len: usize,
    /// Whether an input that does not shrink is stored as it is.
    may_store: bool,
    /// In a solid batch, where each file starts in the one input.
    file_starts: Option<Vec<usize>>,
}

/// A batch's streams.
#[derive(Default)]
struct OutputBatch {
    streams: Buffer,
    /// A 0, and then where each stream ends.
    ends: Vec<usize>,
    shared_tables: Vec<u8>,
    primer: Vec<u8>,
}

/// Groups the files into batches. Given `sizes`, it cuts large files as an archive does.
fn batches(corpus: &Corpus, sizes: Option<Sizes>) -> Vec<InputBatch<'_>> {
    let mut batches = Vec::new();
    let empty = || InputBatch { may_store: sizes.is_some(), ..InputBatch::default() };
    let (mut batch, max_len) = (empty(), sizes.map_or(BATCH_BYTES, |sizes| sizes.batch));
    for (file, (_, bytes)) in corpus.files().enumerate() {
        let cut = sizes.filter(|sizes| bytes.len() > sizes.batch);
        let piece_len = cut.map_or(usize::MAX, |sizes| sizes.piece);
        for piece in bytes.chunks(piece_len).chain(bytes.is_empty().then_some(bytes)) {
            if batch.len > 0
                && (batch.len + piece.len() > max_len || batch.inputs.len() == BATCH_ENTRIES)
            {
                batches.push(std::mem::replace(&mut batch, empty()));
            }
            batch.inputs.push(piece);
            batch.files.push(file);
            batch.len += piece.len();
        }
    }
    batches.push(batch);
    batches
}

/// Joins the inputs of each batch into one, which counts as its first file's.
fn make_solid<'a>(corpus: &'a Corpus, batches: &mut [InputBatch<'a>]) {
    let mut rest = corpus.bytes();
    for batch in batches {
        batch.file_starts = Some(file_starts(&batch.inputs));
        batch.inputs = vec![rest.split_off(..batch.len).unwrap_or_default()];
        batch.files.truncate(1);
    }
}

/// Measures each contender for about `time`, and tells `progress` the share that is done.
///
/// The next round always goes to the contender that is least far along. All contenders are then
/// spread over the whole run, and a drift in the CPU's speed affects them equally.
pub fn measure(
    corpus: &Corpus,
    contenders: &[Contender],
    threads: usize,
    time: Duration,
    progress: &dyn Fn(&str, f64),
) -> Result<Vec<Measurement>> {
    let decoded = vec![0; corpus.bytes().len()];
    let mut harness = Harness { corpus, threads, packed: Vec::new(), decoded };
    let mut benchmarks = Vec::new();
    for contender in contenders {
        progress(&contender.label, 0.0);
        let mut batches = batches(corpus, contender.sizes);
        if contender.is_solid {
            make_solid(corpus, &mut batches);
        }
        let measurement = Measurement { label: contender.label.clone(), ..Measurement::default() };
        let spent = Duration::ZERO;
        let mut benchmark = Benchmark { contender, batches, coders: None, measurement, spent };
        // The first round is a warm-up.
        harness.round(&mut benchmark)?;
        benchmarks.push(benchmark);
    }
    loop {
        let share = |benchmark: &Benchmark<'_>| {
            let rounds = benchmark.measurement.compress.len() as f64;
            let by_time = if time.is_zero() { 1.0 } else { benchmark.spent.div_duration_f64(time) };
            by_time.max(rounds / MAX_ROUNDS as f64).min(rounds / MIN_ROUNDS as f64).min(1.0)
        };
        let done = benchmarks.iter().map(share).sum::<f64>() / benchmarks.len() as f64;
        let unfinished = benchmarks.iter_mut().filter(|benchmark| share(benchmark) < 1.0);
        let behind = unfinished.min_by(|a, b| share(a).total_cmp(&share(b)));
        let Some(benchmark) = behind else { break };
        progress(&benchmark.contender.label, done);
        let started = Instant::now();
        let (compress, decompress) = harness.round(benchmark)?;
        benchmark.spent += started.elapsed();
        benchmark.measurement.compress.push(compress);
        benchmark.measurement.decompress.push(decompress);
    }
    Ok(benchmarks.into_iter().map(|benchmark| benchmark.measurement).collect())
}

/// One contender's state from round to round.
struct Benchmark<'a> {
    contender: &'a Contender,
    batches: Vec<InputBatch<'a>>,
    coders: Option<CoderPool>,
    measurement: Measurement,
    spent: Duration,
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
    /// One round trip of the corpus, and the time that each direction took.
    fn round(&mut self, benchmark: &mut Benchmark<'_>) -> Result<(Duration, Duration)> {
        let Benchmark { contender, batches, coders, measurement, .. } = benchmark;
        self.packed.resize_with(self.packed.len().max(batches.len()), OutputBatch::default);
        coders.take_if(|_| contender.trains);

        let started = Instant::now();
        let coders = match coders {
            Some(coders) => coders,
            none => none.insert(CoderPool::new(self.threads, (contender.prepare)(self.corpus))?),
        };
        let jobs = batches.iter().zip(&mut self.packed);
        coders.run(jobs, |coder, (batch, packed)| batch.compress(coder, packed));
        let compress = started.elapsed();
        if coders.coders.iter().any(|coder| coder.has_lacked_memory()) {
            return Err(Error::out_of_memory());
        }

        // What the last contender decoded must not pass for this one's work.
        for (decoded, byte) in self.decoded.iter_mut().zip(self.corpus.bytes()) {
            *decoded = !byte;
        }
        let started = Instant::now();
        let mut rest = &mut self.decoded[..];
        let jobs = batches.iter().zip(&self.packed).map(|(batch, packed)| {
            (batch, packed, rest.split_off_mut(..batch.len).unwrap_or_default())
        });
        let failed = OnceLock::new();
        coders.run(jobs, |coder, (batch, packed, out)| {
            if let Some(file) = batch.decompress(coder, packed, out) {
                failed.get_or_init(|| file);
            }
        });
        let decompress = started.elapsed();

        self.verify(&contender.label, failed.into_inner())?;
        self.record_sizes(batches, coders.shared_bytes, measurement);
        Ok((compress, decompress))
    }

    fn verify(&self, label: &str, failed: Option<usize>) -> Result<()> {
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

impl InputBatch<'_> {
    fn compress(&self, coder: &mut dyn Coder, packed: &mut OutputBatch) {
        let OutputBatch { streams, ends, shared_tables, primer } = packed;
        streams.clear();
        *ends = vec![0];
        let mut done = |_, streams: &mut Buffer| ends.push(streams.len());
        match &self.file_starts {
            Some(file_starts) => {
                coder.pack_solid(self.inputs[0], file_starts, streams);
                done(0, streams);
            }
            None if self.may_store => coder.pack_each(&self.inputs, streams, &mut done),
            None => coder.encode_each(&self.inputs, streams, &mut done),
        }
        coder.shared_tables().clone_into(shared_tables);
        coder.primer().clone_into(primer);
    }

    /// Returns the first file that does not decode.
    fn decompress(
        &self,
        coder: &mut dyn Coder,
        packed: &OutputBatch,
        mut out: &mut [u8],
    ) -> Option<usize> {
        let has_primer = !packed.primer.is_empty();
        if coder.set_shared_tables(&packed.shared_tables).is_err()
            || (has_primer && coder.set_primer(&packed.primer).is_err())
        {
            return self.files.first().copied();
        }
        let inputs = self.inputs.iter().zip(&self.files);
        for ((input, &file), ends) in inputs.zip(packed.ends.windows(2)) {
            let stream = &packed.streams[ends[0]..ends[1]];
            let out = out.split_off_mut(..input.len())?;
            if self.may_store && stream.len() == out.len() {
                out.copy_from_slice(stream);
            } else if coder.decode(stream, out).is_err() {
                return Some(file);
            }
        }
        None
    }
}
