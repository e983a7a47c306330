//! `stook bench`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::print;
use crate::bench::{Contender, Corpus, Report, measure, memory, plot};
use crate::cli::args::typed_files;
use crate::cli::global::parse_size;
use crate::cli::hints;
use crate::cli::ui::Ui;
use crate::run::{Reporter, thread_count};
use crate::{Error, Output, Result, Summary};

pub const EXAMPLES: &str = "\
Compare codecs on your own files, in memory. Every round trip is verified

Examples:
  stook bench corpus/
  stook bench corpus/ -c lzw:9..16,zstd:1,Z --plot curve.svg
  stook bench corpus/ --levels -c xz,bzip2,gzip,ppmd --markdown
  stook bench corpus/ -c zstd --command brotli:5 'brotli -q 5 -c' 'brotli -dc'
  stook bench corpus/ -c z78 --per-file --csv";

/// The bytes of memory to allow for each byte of the corpus. Memory holds the corpus, its encoded
/// copy, which may be larger, and its decoded copy.
const MEMORY_PER_BYTE: u64 = 8;
const MAX_DEFAULT_LIMIT: u64 = 2 << 30;

#[derive(Args)]
pub struct BenchArgs {
    /// Files and directories
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Archive codecs; xz, bzip2, gzip and ppmd; the classic formats Z, lzwzip, classic-lz78, z78, huf,
    /// lab-lzw and lab-rle; and sweeps such as xz:1..9 [default: the archive codecs but bwt and lzma]
    #[arg(short, long, value_name = "NAME[:PARAM],...", value_delimiter = ',')]
    codec: Vec<String>,
    /// Measure the levels of an archive, as stook:1 to stook:9
    #[arg(long, conflicts_with_all = ["solid", "per_file"])]
    levels: bool,
    /// Measure another program, by two shell commands from standard input to standard output. It may be repeated
    #[arg(long, num_args = 3, value_names = ["NAME", "ENCODE", "DECODE"])]
    command: Vec<String>,
    /// Compress small files together, as 'create --solid' does
    #[arg(long, conflicts_with = "per_file")]
    solid: bool,
    /// Add a row for each file, and the mean saving
    #[arg(long)]
    per_file: bool,
    /// Print one JSON object
    #[arg(long, group = "style")]
    json: bool,
    /// Print CSV
    #[arg(long, group = "style")]
    csv: bool,
    /// Print Markdown
    #[arg(long, group = "style")]
    markdown: bool,
    /// Also draw ratio against speed. An earlier plot is replaced only with --force
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Replace an existing plot
    #[arg(short, long)]
    force: bool,
    /// Repeat each codec for about this long, and at least three times
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = parse_seconds)]
    time: Duration,
    /// Take an even sample of a corpus larger than SIZE. That understates ratios [default: 2G, or an eighth of memory]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    limit: Option<u64>,
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("give a number of seconds")
}

fn default_limit() -> u64 {
    let memory = crate::sys::process::available_memory().unwrap_or(u64::MAX);
    MAX_DEFAULT_LIMIT.min(memory / MEMORY_PER_BYTE)
}

impl BenchArgs {
    pub fn run(self, ui: &Ui) -> Result<Summary> {
        let contenders = self.contenders()?;
        if let Some(peak) = memory::act_as_probe(&contenders) {
            return print(peak?.to_string());
        }
        self.run_with(&contenders, memory::peak_bytes, ui)
    }

    fn contenders(&self) -> Result<Vec<Contender>> {
        let mut contenders = if self.levels { Contender::levels()? } else { Vec::new() };
        for text in &self.codec {
            contenders.extend(Contender::parse(text.trim())?);
        }
        let commands = self.command.as_chunks().0.iter();
        contenders
            .extend(commands.map(|words| Contender::command(words, self.time.saturating_mul(5))));
        if contenders.is_empty() {
            contenders = Contender::defaults();
        }
        if self.solid {
            contenders.into_iter().map(Contender::solid).collect()
        } else {
            Ok(contenders)
        }
    }

    /// Runs the benchmark. `peak_bytes` measures one contender's peak memory, and takes that
    /// contender's index in `contenders` as its first argument.
    fn run_with(
        self,
        contenders: &[Contender],
        peak_bytes: fn(usize, &Contender, &Corpus) -> Option<u64>,
        ui: &Ui,
    ) -> Result<Summary> {
        if let Some(path) = &self.plot {
            let is_svg = path.extension().is_none_or(|suffix| suffix.eq_ignore_ascii_case("svg"));
            if !is_svg || path.as_os_str() == "-" {
                let why = "a plot is SVG; give it a file whose name ends in .svg";
                return Err(Error::usage(why).in_file(path));
            }
        }
        let reporter = Reporter::new(&ui.observer(), None);
        let open = |path| Output::from(path).open(self.force, None, &reporter);
        let svg = self.plot.map(open).transpose()?;
        let limit = self.limit.unwrap_or_else(default_limit);
        let corpus = Corpus::load(&typed_files(self.paths.clone()), limit, &reporter)?;
        let threads = thread_count(ui.global.threads.unwrap_or(1));

        let bar = ui.start_progress("{wide_bar} {percent:>3}% {msg:12}");
        if let Some(bar) = bar {
            bar.set_length(1000);
        }
        let results = measure(&corpus, contenders, threads, self.time, &|label, share| {
            if let Some(bar) = bar {
                bar.set_message(label.to_owned());
                bar.set_position((share * 1000.0) as u64);
            }
        });
        let mut measurements = Vec::new();
        let mut failures = Vec::new();
        for (number, result) in results.into_iter().enumerate() {
            match result {
                Ok(mut measurement) => {
                    measurement.peak_bytes = peak_bytes(number, &contenders[number], &corpus);
                    measurements.push(measurement);
                }
                Err(error) => failures.push(error),
            }
        }
        ui.end_progress();
        // The last failure is returned as the command's error, after the report has been printed.
        let ending = failures.pop().map_or(Ok(reporter.summary()), Err);
        failures.iter().for_each(|error| ui.message(hints::error_line(error)));
        if measurements.is_empty() {
            return ending;
        }

        let report = Report::new(&corpus, measurements, threads, self.per_file);
        if let Some(([first, second], direction)) = report.too_close_to_rank() {
            ui.message(format_args!("the spread is too wide to rank {first} and {second} by {direction} speed; give a longer --time, or run less beside it"));
        }
        if let Some(mut svg) = svg {
            svg.write_all(plot(&report)?.as_bytes())?;
            svg.commit()?;
        }
        match (self.json, self.csv) {
            (true, _) => print(report.json()),
            (_, true) => print(report.csv()?),
            _ => print(report.text(self.markdown)),
        }?;
        if (self.json || self.csv) && !ui.global.quiet {
            report.warnings().into_iter().for_each(|warning| ui.message(warning));
        }
        ending
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::cli::command::{Cli, Command};
    use crate::codec::{Buffer, Coder, DecodeError};

    /// A codec that writes nothing, and claims that decoding succeeded.
    #[derive(Clone, Copy)]
    struct Broken;

    impl Coder for Broken {
        fn encode(&mut self, _: &[u8], _: &mut Buffer) {}

        fn decode(&mut self, _: &[u8], _: &mut [u8]) -> Result<(), DecodeError> {
            Ok(())
        }
    }

    #[test]
    fn a_failed_round_trip_is_reported_with_exit_1() {
        let Cli { command, global } =
            Cli::parse_from(["stook", "bench", "-q", "--time", "0", "Cargo.toml"]);
        let Command::Bench(args) = command else { panic!("not the bench command") };
        // The broken codec runs after a working one, whose output is still in the buffer.
        let mut contenders = Contender::parse("lzw").unwrap();
        let sizes = Some(crate::archive::Sizes::for_codec(crate::Codec::default()));
        let mut broken = Contender { sizes, ..Contender::plain(<_>::default(), || Broken) };
        // The message gets past the test harness, so the label says that it is no cause for alarm.
        broken.identity.label = "broken-on-purpose".into();
        contenders.push(broken);

        let ui = Ui::new(global);
        let result = args.run_with(&contenders, |_, _, _| None, &ui);
        assert_eq!(
            result.as_ref().unwrap_err().to_string(),
            "broken-on-purpose failed its round trip on Cargo.toml"
        );
        assert_eq!(crate::cli::conclude(result, crate::cli::OnClosedPipe::Fail, &ui), 1);
    }
}
