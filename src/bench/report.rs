//! Turns timings into figures.

use std::time::Duration;

use super::Corpus;
use super::contender::Identity;
use super::entropy::entropies;
use super::measure::Measurement;
use super::versions::{LIBRARIES, cpu_name, version_of};
use crate::escape::Escaped;

#[derive(Clone, Copy)]
pub struct ByteCounts {
    pub input: u64,
    pub output: u64,
}

impl ByteCounts {
    pub fn ratio(self) -> f64 {
        self.input as f64 / self.output as f64
    }

    fn saved_percent(self) -> f64 {
        100.0 * (1.0 - self.ratio().recip())
    }

    /// The ratio, the saving and the bits per byte. An empty file has none of them.
    pub fn figures(self) -> [Option<f64>; 3] {
        let figures = [self.ratio(), self.saved_percent(), 8.0 / self.ratio()];
        figures.map(|figure| (self.input > 0).then_some(figure))
    }

    /// Table cells for the input size, the output size, and the three
    /// [figures](ByteCounts::figures).
    pub fn cells(self) -> [String; 5] {
        let [ratio, saved, bits] = self.figures();
        let [input, output] = [self.input, self.output].map(|size| size.to_string());
        [input, output, decimal(ratio, 3), decimal(saved, 1), decimal(bits, 3)]
    }
}

/// Formats a number with this many decimal places. `None` gives an empty cell.
pub fn decimal(value: Option<f64>, places: usize) -> String {
    value.map(|value| format!("{value:.places$}")).unwrap_or_default()
}

#[derive(Clone, Copy)]
pub enum Direction {
    Encode,
    Decode,
}

impl Direction {
    pub const BOTH: [Direction; 2] = [Direction::Encode, Direction::Decode];

    pub fn noun(self) -> &'static str {
        ["encoding", "decoding"][self as usize]
    }
}

/// A speed, in millions of uncompressed bytes a second.
#[derive(Clone, Copy)]
pub struct Speed {
    pub median: f64,
    pub quartiles: [f64; 2],
}

/// Two speeds that overlap are reported as too noisy to rank only if one has a spread above this
/// percentage. Otherwise they are simply about equal.
const NARROW_SPREAD: f64 = 5.0;

impl Speed {
    fn new(bytes: u64, seconds: &[f64]) -> Speed {
        let mut speeds = Vec::from_iter(seconds.iter().map(|seconds| bytes as f64 / 1e6 / seconds));
        speeds.sort_by(f64::total_cmp);
        let quantile = |share: f64| {
            let place = share * (speeds.len() - 1) as f64;
            let below = speeds[place as usize];
            below + (speeds[place.ceil() as usize] - below) * place.fract()
        };
        Speed { median: quantile(0.5), quartiles: [0.25, 0.75].map(quantile) }
    }

    /// Half the distance between the quartiles, as a percentage of the median.
    pub fn spread(self) -> f64 {
        50.0 * (self.quartiles[1] - self.quartiles[0]) / self.median
    }

    fn is_blurred_with(self, other: Speed) -> bool {
        let reach = (self.median * self.spread() + other.median * other.spread()) / 100.0;
        self.spread().max(other.spread()) > NARROW_SPREAD
            && (self.median - other.median).abs() < reach
    }
}

pub struct ReportRow {
    pub identity: Identity,
    pub sizes: ByteCounts,
    speeds: [Speed; 2],
    pub rounds: usize,
    pub peak_bytes: Option<u64>,
    /// See [`Measurement::start_times`].
    pub start_times: Option<[Duration; 2]>,
    /// Each file's name and sizes. It is empty without `--per-file`.
    pub files: Vec<(String, ByteCounts)>,
}

impl ReportRow {
    pub fn speed(&self, direction: Direction) -> Speed {
        self.speeds[direction as usize]
    }

    /// Whether this row is at least as good as `other` in ratio and in the speed of each of
    /// `directions`, and better in at least one of those.
    fn beats(&self, other: &ReportRow, directions: &[Direction]) -> bool {
        let speeds = directions.iter().map(|&way| [self, other].map(|row| row.speed(way).median));
        let mut scores = speeds.chain([[self.sizes.ratio(), other.sizes.ratio()]]);
        scores.clone().all(|[ours, theirs]| ours >= theirs)
            && scores.any(|[ours, theirs]| ours > theirs)
    }

    pub fn mean_saved_percent(&self) -> Option<f64> {
        let nonempty = self.files.iter().filter(|(_, sizes)| sizes.input > 0);
        let savings: Vec<f64> = nonempty.map(|(_, sizes)| sizes.saved_percent()).collect();
        (!savings.is_empty()).then(|| savings.iter().sum::<f64>() / savings.len() as f64)
    }
}

pub struct Report {
    pub rows: Vec<ReportRow>,
    pub corpus_name: String,
    pub files: usize,
    pub bytes: u64,
    pub sampled_from: Option<u64>,
    /// The corpus's entropies of orders 0, 1 and 2, in bits per byte.
    pub entropies: [f64; 3],
    pub threads: usize,
    pub cpu: String,
}

impl Report {
    pub fn new(corpus: &Corpus, runs: Vec<Measurement>, threads: usize, per_file: bool) -> Report {
        let bytes = corpus.bytes().len() as u64;
        let row = |measurement: Measurement| {
            let file = |((name, bytes), output): ((&[u8], &[u8]), u64)| {
                (Escaped(name).to_string(), ByteCounts { input: bytes.len() as u64, output })
            };
            let files = corpus.files().zip(measurement.file_sizes).filter(|_| per_file);
            ReportRow {
                identity: measurement.identity,
                sizes: ByteCounts { input: bytes, output: measurement.output_bytes },
                rounds: measurement.seconds[0].len(),
                speeds: measurement.seconds.map(|seconds| Speed::new(bytes, &seconds)),
                peak_bytes: measurement.peak_bytes,
                start_times: measurement.start_times,
                files: files.map(file).collect(),
            }
        };
        Report {
            rows: runs.into_iter().map(row).collect(),
            corpus_name: corpus.name.clone(),
            files: corpus.files().len(),
            bytes,
            sampled_from: corpus.sampled_from,
            entropies: entropies(corpus.bytes()),
            threads,
            cpu: cpu_name(),
        }
    }

    /// Whether no other row is at least as good on size and both speeds, and better on one.
    pub fn is_unbeaten(&self, row: &ReportRow) -> bool {
        !self.rows.iter().any(|other| other.beats(row, &Direction::BOTH))
    }

    /// Whether a row is on the Pareto front of size and one speed: no other row is at least as good
    /// on both, and better on one.
    pub fn is_on_front(&self, row: &ReportRow, direction: Direction) -> bool {
        !self.rows.iter().any(|other| other.beats(row, &[direction]))
    }

    /// The first two contenders whose timings are too noisy to tell which is faster, and whether
    /// that is in encoding or decoding.
    pub fn too_close_to_rank(&self) -> Option<([String; 2], &'static str)> {
        self.rows.iter().enumerate().find_map(|(place, a)| {
            self.rows[place + 1..].iter().find_map(|b| {
                let is_blurred = |&way: &Direction| a.speed(way).is_blurred_with(b.speed(way));
                let direction = Direction::BOTH.into_iter().find(is_blurred)?;
                Some(([a, b].map(|row| row.identity.name()), direction.noun()))
            })
        })
    }

    /// A line each on the corpus, its entropy, the machine, and the libraries.
    pub fn caption(&self) -> [String; 4] {
        let plural = |count: usize| if count == 1 { "" } else { "s" };
        let Report { corpus_name, files, bytes, entropies: [zero, one, two], threads, cpu, .. } =
            self;
        let is_used =
            |library: &&str| self.rows.iter().any(|row| row.identity.libraries.contains(library));
        let libraries = ["stook"].into_iter().chain(LIBRARIES.into_iter().filter(is_used));
        let versions =
            libraries.filter_map(|library| Some(format!("{library} {}", version_of(library)?)));
        [
            match self.sampled_from {
                Some(total) => {
                    format!("An even sample of {bytes} of the {total} bytes of {corpus_name}")
                }
                None => format!("{corpus_name}: {files} file{}, {bytes} bytes", plural(*files)),
            },
            format!("Entropy of orders 0, 1 and 2: {zero:.3}, {one:.3} and {two:.3} bits/byte"),
            format!("{threads} thread{} on {cpu}", plural(*threads)),
            Vec::from_iter(versions).join(", "),
        ]
    }

    /// What a reader must know before quoting the figures.
    pub fn warnings(&self) -> Vec<String> {
        const SAMPLE: &str =
            "A sample understates ratios, by 3 to 9% on the corpora that were tried.";
        let start_cost = |row: &ReportRow| {
            let [encode, decode] = row.start_times?.map(|time| 1e3 * time.as_secs_f64());
            Some(format!(
                "{}'s times include starting it for each file: {encode:.1} ms to encode, {decode:.1} to decode.",
                row.identity.name()
            ))
        };
        let sample = self.sampled_from.map(|_| SAMPLE.into());
        sample.into_iter().chain(self.rows.iter().filter_map(start_cost)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn speed(median: f64, spread: f64) -> Speed {
        Speed {
            median,
            quartiles: [100.0 - spread, 100.0 + spread].map(|percent| median * percent / 100.0),
        }
    }

    #[test]
    fn only_a_wide_spread_that_overlaps_blurs_two_speeds() {
        let is_blurred = |median, spread| speed(100.0, 2.0).is_blurred_with(speed(median, spread));
        assert!(is_blurred(110.0, 12.0) && !is_blurred(130.0, 12.0) && !is_blurred(101.0, 2.0));
    }

    #[test]
    fn speed_is_the_median_and_spread_half_the_middle_range() {
        let speed = Speed::new(12_000_000, &[6.0, 1.0, 3.0, 2.0, 4.0]);
        assert_eq!((speed.median, speed.spread()), (4.0, 37.5));
    }

    #[test]
    fn each_direction_has_its_own_front() {
        let run = |(output_bytes, encode, decode)| Measurement {
            output_bytes,
            seconds: [vec![encode], vec![decode]],
            ..Measurement::default()
        };
        let runs = [(10, 1.0, 9.0), (10, 9.0, 1.0), (10, 5.0, 5.0), (11, 5.0, 5.0)].map(run);
        let report =
            Report::new(&Corpus::read(&[99], &[0; 99][..]).unwrap(), runs.into(), 1, false);
        let marks = |row| {
            (Direction::BOTH.map(|way| report.is_on_front(row, way)), report.is_unbeaten(row))
        };
        let expected =
            [([true, false], true), ([false, true], true), ([false; 2], true), ([false; 2], false)];
        assert!(report.rows.iter().map(marks).eq(expected));
    }
}
