//! Times round trips, and verifies every one.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::{Contender, Corpus};
use crate::archive::{BATCH_BYTES, Sizes};
use crate::codec::{Buffer, Coder, SHARED_COPIES, store};
use crate::error::{Error, ErrorKind, Result};
use crate::escape::Escaped;
use crate::run::{Pool, share_out, thread_count};

/// However slow a codec is, a median needs a few timings.
const MIN_ROUNDS: usize = 3;
const MAX_ROUNDS: usize = 1000;

/// What one contender did.
pub struct Outcome {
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
struct Batch<'a> {
    inputs: Vec<&'a [u8]>,
    files: Vec<usize>,
    len: usize,
}

/// A batch's streams.
#[derive(Default)]
struct Packed {
    streams: Buffer,
    /// Where the first starts, and where each ends.
    ends: Vec<usize>,
    shared_tables: Vec<u8>,
}

/// Cuts files as an archive does, or with no `sizes` not at all.
fn batches(corpus: &Corpus, sizes: Option<Sizes>) -> Vec<Batch<'_>> {
    let mut batches = vec![Batch::default()];
    for (file, (_, bytes)) in corpus.files().enumerate() {
        let cut = sizes.filter(|sizes| bytes.len() > sizes.batch);
        let piece_len = cut.map_or(usize::MAX, |sizes| sizes.piece);
        for piece in bytes.chunks(piece_len).chain(bytes.is_empty().then_some(bytes)) {
            if batches
                .last()
                .is_some_and(|last| last.len > 0 && last.len + piece.len() > BATCH_BYTES)
            {
                batches.push(Batch::default());
            }
            let Some(batch) = batches.last_mut() else { continue };
            batch.inputs.push(piece);
            batch.files.push(file);
            batch.len += piece.len();
        }
    }
    batches
}

/// Measures each contender for about `time`, and tells `progress` the share that is done.
///
/// The next turn always goes to the one that has had the least time, so that all of them are spread
/// over the whole run and drift hits them alike.
pub fn measure(
    corpus: &Corpus,
    contenders: &[Contender],
    threads: usize,
    time: Duration,
    progress: &dyn Fn(&str, f64),
) -> Result<Vec<Outcome>> {
    let mut stand =
        Stand { corpus, threads, packed: Vec::new(), decoded: vec![0; corpus.bytes().len()] };
    let plans: Vec<_> =
        contenders.iter().map(|contender| batches(corpus, contender.sizes)).collect();
    let mut runners = Vec::new();
    for (contender, batches) in contenders.iter().zip(&plans) {
        progress(&contender.label, 0.0);
        let outcome = Outcome {
            label: contender.label.clone(),
            file_sizes: Vec::new(),
            output_bytes: 0,
            compress: Vec::new(),
            decompress: Vec::new(),
        };
        let mut runner = Runner {
            contender,
            batches,
            coders: None,
            shared_bytes: 0,
            outcome,
            spent: Duration::ZERO,
        };
        stand.round(&mut runner)?;
        runners.push(runner);
    }
    loop {
        let share = |runner: &Runner<'_>| {
            let rounds = runner.outcome.compress.len() as f64;
            let by_time = if time.is_zero() { 1.0 } else { runner.spent.div_duration_f64(time) };
            by_time.max(rounds / MAX_ROUNDS as f64).min(rounds / MIN_ROUNDS as f64).min(1.0)
        };
        let done = runners.iter().map(share).sum::<f64>() / runners.len() as f64;
        let unfinished = runners.iter_mut().filter(|runner| share(runner) < 1.0);
        let Some(runner) = unfinished.min_by(|a, b| share(a).total_cmp(&share(b))) else { break };
        progress(&runner.contender.label, done);
        let started = Instant::now();
        let (compress, decompress) = stand.round(runner)?;
        runner.spent += started.elapsed();
        runner.outcome.compress.push(compress);
        runner.outcome.decompress.push(decompress);
    }
    Ok(runners.into_iter().map(|runner| runner.outcome).collect())
}

struct Runner<'a> {
    contender: &'a Contender,
    batches: &'a [Batch<'a>],
    coders: Option<Coders>,
    shared_bytes: usize,
    outcome: Outcome,
    spent: Duration,
}

/// A coder for each thread.
struct Coders {
    coders: Vec<Box<dyn Coder>>,
    helpers: Option<Pool>,
}

impl Coders {
    fn new(threads: usize, coder: impl Fn() -> Box<dyn Coder>) -> Result<Coders> {
        let count = thread_count(threads);
        let helpers = (count > 1).then(|| Pool::new(count - 1)).transpose()?;
        Ok(Coders { coders: (0..count).map(|_| coder()).collect(), helpers })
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
struct Stand<'a> {
    corpus: &'a Corpus,
    threads: usize,
    packed: Vec<Packed>,
    decoded: Vec<u8>,
}

impl Stand<'_> {
    /// One round trip of the corpus, and the time that each direction took.
    fn round(&mut self, runner: &mut Runner<'_>) -> Result<(Duration, Duration)> {
        let Runner { contender, batches, .. } = *runner;
        let may_store = contender.sizes.is_some();
        self.packed.resize_with(self.packed.len().max(batches.len()), Packed::default);
        runner.coders.take_if(|_| contender.trains);

        let started = Instant::now();
        let coders = match &mut runner.coders {
            Some(coders) => coders,
            none => {
                let maker = (contender.prepare)(self.corpus);
                runner.shared_bytes = maker.shared_bytes;
                none.insert(Coders::new(self.threads, &maker.coder)?)
            }
        };
        coders.run(batches.iter().zip(&mut self.packed), |coder, (batch, packed)| {
            compress(coder, batch, may_store, packed);
        });
        let compress = started.elapsed();
        if coders.coders.iter().any(|coder| coder.has_lacked_memory()) {
            return Err(Error::out_of_memory());
        }

        // What the last contender decoded must not pass for this one's work.
        self.decoded
            .iter_mut()
            .zip(self.corpus.bytes())
            .for_each(|(decoded, byte)| *decoded = !byte);
        let (started, mut rest) = (Instant::now(), &mut self.decoded[..]);
        let jobs = batches.iter().zip(&self.packed).map(|(batch, packed)| {
            (batch, packed, rest.split_off_mut(..batch.len).unwrap_or_default())
        });
        let failed = OnceLock::new();
        coders.run(jobs, |coder, (batch, packed, out)| {
            if let Some(file) = decompress(coder, batch, may_store, packed, out) {
                failed.get_or_init(|| file);
            }
        });
        let decompress = started.elapsed();

        self.verify(&contender.label, failed.into_inner())?;
        self.record_sizes(runner);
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

    fn record_sizes(&self, runner: &mut Runner<'_>) {
        let mut sizes = vec![0; self.corpus.files().len()];
        let mut shared_bytes = runner.shared_bytes;
        for (batch, Packed { ends, shared_tables, .. }) in runner.batches.iter().zip(&self.packed) {
            shared_bytes += SHARED_COPIES * shared_tables.len();
            batch
                .files
                .iter()
                .zip(ends.windows(2))
                .for_each(|(&file, ends)| sizes[file] += (ends[1] - ends[0]) as u64);
        }
        runner.outcome.output_bytes = sizes.iter().sum::<u64>() + shared_bytes as u64;
        runner.outcome.file_sizes = sizes;
    }
}

fn compress(
    coder: &mut dyn Coder,
    batch: &Batch<'_>,
    may_store: bool,
    Packed { streams, ends, shared_tables }: &mut Packed,
) {
    streams.clear();
    *ends = vec![0];
    coder.encode_each(&batch.inputs, streams, &mut |index, streams| {
        if may_store {
            store::if_no_smaller(batch.inputs[index], streams, ends[index]);
        }
        ends.push(streams.len());
    });
    coder.shared_tables().clone_into(shared_tables);
}

/// Returns the first file that does not decode.
fn decompress(
    coder: &mut dyn Coder,
    batch: &Batch<'_>,
    may_store: bool,
    Packed { streams, ends, shared_tables }: &Packed,
    mut out: &mut [u8],
) -> Option<usize> {
    if coder.set_shared_tables(shared_tables).is_err() {
        return batch.files.first().copied();
    }
    for ((input, &file), ends) in batch.inputs.iter().zip(&batch.files).zip(ends.windows(2)) {
        let (stream, out) = (&streams[ends[0]..ends[1]], out.split_off_mut(..input.len())?);
        if may_store && stream.len() == out.len() {
            out.copy_from_slice(stream);
        } else if coder.decode(stream, out).is_err() {
            return Some(file);
        }
    }
    None
}
