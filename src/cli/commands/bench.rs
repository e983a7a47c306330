//! `stook bench`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::print;
use crate::bench::{Contender, Corpus, Report, measure, plot};
use crate::cli::args::typed_files;
use crate::cli::global::parse_size;
use crate::cli::ui::Ui;
use crate::run::{Reporter, thread_count};
use crate::{Error, Output, Result, Summary};

pub const EXAMPLES: &str = "\
Compare codecs on your own files, in memory. Every round trip is verified

Examples:
  stook bench corpus/
  stook bench corpus/ -c lzw:9..16,zstd:1,Z --plot curve.svg
  stook bench corpus/ -c z78 --per-file --csv";

/// Memory holds the corpus, its encoded copy, which may be larger, and its decoded copy.
const MEMORY_PER_BYTE: u64 = 8;
const MAX_DEFAULT_LIMIT: u64 = 2 << 30;

#[derive(Args)]
pub struct BenchArgs {
    /// Files and directories
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Codecs, sweeps such as lzw:9..16, and the classic formats Z, lzwzip, classic-lz78, z78, huf,
    /// lab-lzw and lab-rle [default: every archive codec]
    #[arg(short, long, value_name = "NAME[:PARAM],...", value_delimiter = ',')]
    codec: Vec<String>,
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
    /// Take an even sample of a corpus larger than SIZE [default: 2G, or an eighth of memory]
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
        let mut contenders = if self.codec.is_empty() { Contender::defaults() } else { Vec::new() };
        for text in &self.codec {
            contenders.extend(Contender::parse(text.trim())?);
        }
        if self.solid {
            contenders = contenders.into_iter().map(Contender::solid).collect::<Result<_>>()?;
        }
        self.run_with(&contenders, ui)
    }

    fn run_with(self, contenders: &[Contender], ui: &Ui) -> Result<Summary> {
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
        let measurements = measure(&corpus, contenders, threads, self.time, &|label, share| {
            if let Some(bar) = bar {
                bar.set_message(label.to_owned());
                bar.set_position((share * 1000.0) as u64);
            }
        })?;
        ui.end_progress();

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
        Ok(reporter.summary())
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::cli::command::{Cli, Command};
    use crate::codec::{Buffer, Coder, DecodeError};

    /// Writes nothing, and says that decoding went well.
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
        // It runs after a working codec, whose output is still in the buffer.
        let mut contenders = Contender::parse("lzw").unwrap();
        let sizes = Some(crate::archive::Sizes::for_codec(crate::Codec::default()));
        contenders.push(Contender { sizes, ..Contender::from_coder("broken", Broken) });

        let ui = Ui::new(global);
        let result = args.run_with(&contenders, &ui);
        assert_eq!(
            result.as_ref().unwrap_err().to_string(),
            "broken failed its round trip on Cargo.toml"
        );
        assert_eq!(crate::cli::conclude(result, false, &ui), 1);
    }
}
