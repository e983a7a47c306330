//! Turns timings into figures, and figures into a table, Markdown, CSV or JSON.

use std::slice::from_ref;
use std::time::Duration;

use serde_json::{Value, json};

use super::Corpus;
use super::measure::Measurement;
use crate::error::{Error, Result};
use crate::escape::Escaped;

#[derive(Clone, Copy)]
pub struct ByteCounts {
    input: u64,
    output: u64,
}

impl ByteCounts {
    pub fn ratio(self) -> f64 {
        self.input as f64 / self.output as f64
    }

    fn saved_percent(self) -> f64 {
        100.0 * (1.0 - self.ratio().recip())
    }

    /// The ratio, the saving and the bits per byte. An empty file has none of them.
    fn figures(self) -> [Option<f64>; 3] {
        let figures = [self.ratio(), self.saved_percent(), 8.0 / self.ratio()];
        figures.map(|figure| (self.input > 0).then_some(figure))
    }

    /// A cell for each of [`SIZE_HEADINGS`].
    fn cells(self) -> [String; 5] {
        let [ratio, saved, bits] = self.figures();
        let [input, output] = [self.input, self.output].map(|size| size.to_string());
        [input, output, decimal(ratio, 3), decimal(saved, 1), decimal(bits, 3)]
    }

    fn add_to_json(self, object: &mut Value) {
        let [ratio, saved, bits] = self.figures();
        object["input_bytes"] = self.input.into();
        object["output_bytes"] = self.output.into();
        object["ratio"] = ratio.into();
        object["saved_percent"] = saved.into();
        object["bits_per_byte"] = bits.into();
    }
}

/// `None` gives an empty cell.
fn decimal(value: Option<f64>, places: usize) -> String {
    value.map(|value| format!("{value:.places$}")).unwrap_or_default()
}

/// In millions of original bytes a second.
#[derive(Clone, Copy)]
pub struct Speed {
    pub median: f64,
    /// Half the distance between the quartiles, as a percentage of the median.
    spread: f64,
}

/// With no more spread than this, in per cent, two speeds that overlap are simply about equal.
const NARROW_SPREAD: f64 = 5.0;

impl Speed {
    fn is_blurred_with(self, other: Speed) -> bool {
        let reach = (self.median * self.spread + other.median * other.spread) / 100.0;
        self.spread.max(other.spread) > NARROW_SPREAD && (self.median - other.median).abs() < reach
    }

    fn new(bytes: u64, timings: &[Duration]) -> Speed {
        let mut speeds: Vec<f64> =
            timings.iter().map(|time| bytes as f64 / 1e6 / time.as_secs_f64().max(1e-9)).collect();
        speeds.sort_by(f64::total_cmp);
        let quantile = |share: f64| {
            let place = share * (speeds.len() - 1) as f64;
            let (below, above) = (speeds[place as usize], speeds[place.ceil() as usize]);
            below + (above - below) * place.fract()
        };
        let median = quantile(0.5);
        Speed { median, spread: 50.0 * (quantile(0.75) - quantile(0.25)) / median }
    }
}

pub struct ReportRow {
    pub label: String,
    pub sizes: ByteCounts,
    pub compress: Speed,
    pub decompress: Speed,
    rounds: usize,
    /// Empty without `--per-file`.
    files: Vec<(String, ByteCounts)>,
}

impl ReportRow {
    fn beats(&self, other: &ReportRow) -> bool {
        let scores = |row: &Self| [row.sizes.ratio(), row.compress.median, row.decompress.median];
        scores(self) != scores(other)
            && scores(self).iter().zip(scores(other)).all(|(ours, theirs)| *ours >= theirs)
    }

    fn mean_saved_percent(&self) -> Option<f64> {
        let nonempty = self.files.iter().filter(|(_, sizes)| sizes.input > 0);
        let savings: Vec<f64> = nonempty.map(|(_, sizes)| sizes.saved_percent()).collect();
        (!savings.is_empty()).then(|| savings.iter().sum::<f64>() / savings.len() as f64)
    }
}

pub struct Report {
    pub rows: Vec<ReportRow>,
    files: usize,
    bytes: u64,
    sampled_from: Option<u64>,
    entropy: f64,
    threads: usize,
    cpu: String,
}

const SIZE_HEADINGS: [&str; 5] = ["input", "output", "ratio", "saved %", "bits/byte"];

impl Report {
    pub fn new(corpus: &Corpus, runs: Vec<Measurement>, threads: usize, per_file: bool) -> Report {
        let bytes = corpus.bytes().len() as u64;
        let row = |measurement: Measurement| {
            let file = |((name, bytes), output): ((&[u8], &[u8]), u64)| {
                (Escaped(name).to_string(), ByteCounts { input: bytes.len() as u64, output })
            };
            let files = corpus.files().zip(measurement.file_sizes).filter(|_| per_file);
            ReportRow {
                label: measurement.label,
                sizes: ByteCounts { input: bytes, output: measurement.output_bytes },
                compress: Speed::new(bytes, &measurement.compress),
                decompress: Speed::new(bytes, &measurement.decompress),
                rounds: measurement.compress.len(),
                files: files.map(file).collect(),
            }
        };
        let rows = runs.into_iter().map(row).collect();
        let files = corpus.files().len();
        let entropy = corpus.entropy();
        let cpu = cpu_name();
        Report { rows, files, bytes, sampled_from: corpus.sampled_from, entropy, threads, cpu }
    }

    /// Whether no other row is at least as good on size and both speeds, and better on one.
    fn is_unbeaten(&self, row: &ReportRow) -> bool {
        !self.rows.iter().any(|other| other.beats(row))
    }

    /// The first two codecs whose speeds differ by less than a wide spread, and in which direction.
    pub fn too_close_to_rank(&self) -> Option<([&str; 2], &'static str)> {
        let pairs = self
            .rows
            .iter()
            .enumerate()
            .flat_map(|(place, a)| self.rows[place + 1..].iter().map(move |b| (a, b)));
        let mut speeds = pairs.flat_map(|(a, b)| {
            let labels = [&*a.label, &*b.label];
            [
                (labels, "encoding", a.compress, b.compress),
                (labels, "decoding", a.decompress, b.decompress),
            ]
        });
        speeds
            .find(|&(_, _, a, b)| a.is_blurred_with(b))
            .map(|(labels, direction, ..)| (labels, direction))
    }

    /// One line on the corpus, and one on the threads and the CPU.
    pub fn caption(&self) -> [String; 2] {
        let plural = |count: usize| if count == 1 { "" } else { "s" };
        let what = match self.sampled_from {
            Some(total) => format!("An even sample of {} of {total} bytes", self.bytes),
            None => format!("{} file{}, {} bytes", self.files, plural(self.files), self.bytes),
        };
        let Report { entropy, threads, cpu, .. } = self;
        [
            format!("{what}; order-0 entropy {entropy:.3} bits/byte"),
            format!("{threads} thread{} on {cpu}", plural(*threads)),
        ]
    }

    /// Aligned columns, with or without Markdown's bars.
    pub fn text(&self, is_markdown: bool) -> String {
        let speed = |speed: Speed| format!("{:.0} ±{:>2.0}%", speed.median, speed.spread);
        // A terminal may have only 80 columns.
        let last_headings = match is_markdown {
            true => ["compress MB/s", "decompress MB/s", "unbeaten"],
            false => ["encode MB/s", "decode MB/s", ""],
        };
        let headings = [&["codec"], &SIZE_HEADINGS[1..], &last_headings].concat();
        let rows = self.rows.iter().map(|row| {
            let star = if self.is_unbeaten(row) { "*" } else { "" };
            let rest = [speed(row.compress), speed(row.decompress), star.into()];
            [from_ref(&row.label), &row.sizes.cells()[1..], &rest].concat()
        });
        let caption = self.caption().join(if is_markdown { "; " } else { "\n" });
        let mut text = format!("{caption}\n\n{}", table(&headings, rows.collect(), is_markdown));
        text += "\nSpeeds are medians, ± half the range between the quartiles.\n";
        text += "A * is unbeaten: no other codec is as small and as fast both ways.\n";
        let headings = [&["file"], &SIZE_HEADINGS[..]].concat();
        for row in self.rows.iter().filter(|row| !row.files.is_empty()) {
            let rows =
                row.files.iter().map(|(name, size)| [from_ref(name), &size.cells()].concat());
            let files = table(&headings, rows.collect(), is_markdown);
            let mean = row.mean_saved_percent().unwrap_or(0.0);
            text += &format!("\n{}: mean saving {mean:.1}%\n\n{files}", row.label);
        }
        text
    }

    /// A row for each codec, with an empty `file`, and after it one for each of its files.
    pub fn csv(&self) -> Result<Vec<u8>> {
        const HEADINGS: &str = "codec,file,input_bytes,output_bytes,ratio,saved_percent,bits_per_byte,compress_mb_s,compress_spread_percent,decompress_mb_s,decompress_spread_percent,unbeaten,mean_saved_percent,entropy_bits_per_byte,sampled_from_bytes";
        let mut records = vec![HEADINGS.split(',').map(String::from).collect::<Vec<_>>()];
        for row in &self.rows {
            let speeds = [row.compress, row.decompress].map(|speed| [speed.median, speed.spread]);
            let speeds = speeds.map(|pair| pair.map(|value| format!("{value:.1}"))).concat();
            let rest = [
                self.is_unbeaten(row).to_string(),
                decimal(row.mean_saved_percent(), 1),
                format!("{:.3}", self.entropy),
                self.sampled_from.map(|total| total.to_string()).unwrap_or_default(),
            ];
            let names = [row.label.clone(), String::new()];
            records.push([&names[..], &row.sizes.cells(), &speeds, &rest].concat());
            records.extend(row.files.iter().map(|(name, sizes)| {
                [&[row.label.clone(), defuse(name)][..], &sizes.cells()].concat()
            }));
        }
        let mut writer = csv::Writer::from_writer(Vec::new());
        let width = records[0].len();
        for mut record in records {
            record.resize(width, String::new());
            writer.write_record(record).map_err(std::io::Error::from)?;
        }
        writer.into_inner().map_err(|error| Error::from(error.into_error()))
    }

    pub fn json(&self) -> String {
        let result = |row: &ReportRow| {
            let mut result = json!({ "codec": row.label });
            row.sizes.add_to_json(&mut result);
            for (name, speed) in [("compress", row.compress), ("decompress", row.decompress)] {
                result[format!("{name}_mb_s")] = speed.median.into();
                result[format!("{name}_spread_percent")] = speed.spread.into();
            }
            result["rounds"] = row.rounds.into();
            result["unbeaten"] = self.is_unbeaten(row).into();
            if !row.files.is_empty() {
                let file = |(name, sizes): &(String, ByteCounts)| {
                    let mut file = json!({ "path": name });
                    sizes.add_to_json(&mut file);
                    file
                };
                result["mean_saved_percent"] = row.mean_saved_percent().into();
                result["files"] = row.files.iter().map(file).collect();
            }
            result
        };
        let report = json!({
            "cpu": self.cpu,
            "threads": self.threads,
            "versions": versions(),
            "corpus": { "files": self.files, "bytes": self.bytes, "sampled_from_bytes": self.sampled_from, "entropy_bits_per_byte": self.entropy },
            "results": self.rows.iter().map(result).collect::<Value>(),
        });
        format!("{report:#}\n")
    }
}

/// Keeps a spreadsheet from running a file name as a formula, even if it splits cells at
/// semicolons. Tabs and line ends are escaped already.
fn defuse(name: &str) -> String {
    let part = |part: &str| {
        let start = part.trim_start_matches([' ', '"']);
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    name.split(';').map(part).collect::<Vec<_>>().join(";")
}

/// The first column is aligned left, and the others right.
fn table(headings: &[&str], mut rows: Vec<Vec<String>>, is_markdown: bool) -> String {
    if is_markdown {
        rows.iter_mut().for_each(|row| row[0] = row[0].replace('\\', r"\\").replace('|', r"\|"));
    }
    rows.insert(0, headings.iter().map(|&heading| heading.into()).collect());
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..headings.len()).map(width).collect();
    if is_markdown {
        let rule = |(column, &width): (usize, &usize)| {
            format!("{:->width$}", if column == 0 { "" } else { ":" })
        };
        rows.insert(1, widths.iter().enumerate().map(rule).collect());
    }
    let line = |row: &Vec<String>| {
        let cell = |(column, (cell, &width)): (usize, (&String, &usize))| {
            if column == 0 { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
        };
        let cells: Vec<String> = row.iter().zip(&widths).enumerate().map(cell).collect();
        if is_markdown {
            format!("| {} |\n", cells.join(" | "))
        } else {
            format!("{}\n", cells.join("  ").trim_end())
        }
    };
    rows.iter().map(line).collect()
}

fn cpu_name() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let line = info.lines().find(|line| line.starts_with("model name"));
    let model = line.and_then(|line| line.split_once(':'));
    model.map_or(std::env::consts::ARCH, |(_, name)| name.trim()).into()
}

/// Only zstd can tell its version at run time. `Cargo.lock` has the other libraries' versions.
fn versions() -> Value {
    json!({
        "stook": env!("CARGO_PKG_VERSION"),
        "zstd": cfg_select! { feature = "c-codecs" => { zstd::zstd_safe::version_string() } _ => { Value::Null } },
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_wide_spread_that_overlaps_blurs_two_speeds() {
        let is_blurred = |median, spread| {
            Speed { median: 100.0, spread: 2.0 }.is_blurred_with(Speed { median, spread })
        };
        assert!(is_blurred(110.0, 12.0) && !is_blurred(130.0, 12.0) && !is_blurred(101.0, 2.0));
    }

    #[test]
    fn no_name_is_a_formula() {
        for (name, safe) in [("=1+1", "'=1+1"), (" @x", "' @x"), ("a;-b", "a;'-b"), ("a=b", "a=b")]
        {
            assert_eq!(defuse(name), safe);
        }
    }

    #[test]
    fn speed_is_the_median_and_spread_half_the_middle_range() {
        let speed = Speed::new(12_000_000, &[6, 1, 3, 2, 4].map(Duration::from_secs));
        assert_eq!((speed.median, speed.spread), (4.0, 37.5));
    }
}
