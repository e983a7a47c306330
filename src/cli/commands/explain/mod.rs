//! `stook explain`: traces a real encoder, and prints its steps.

mod sorted;

use std::fmt::Write;
use std::io::Read;
use std::path::PathBuf;

use clap::Args;

use super::print;
use crate::cli::args::input;
use crate::codec::bwt::Bwt;
use crate::codec::sheaf::{self, MatchSource, Sheaf};
use crate::codec::{Buffer, Coder};
use crate::format::classic::{Classic, EncoderEvent, Node, Trace, Tree};
use crate::{Codec, Error, Result, Summary};

pub const EXAMPLES: &str = "\
Show, step by step, how sheaf, bwt or a classic format encodes an input

Examples:
  printf wheat1:wheat2:wheat | stook explain -F sheaf
  stook explain -F sheaf --primer licence.txt main.c
  printf banana | stook explain -F bwt
  printf abababa | stook explain -F lzwzip
  printf aabaacabcabcbaa | stook explain -F lz78 -b 2
  printf 'ab ab cab' | stook explain -F huf";

/// Codecs that cannot be traced, each with the classic format that uses the same algorithm.
const CLASSIC_FORMS: [(&str, &str); 4] =
    [("lzw", "lzwzip"), ("lzw-trained", "lzwzip"), ("huffman", "huf"), ("rle", "lab-rle")];

/// How much is read, and how many steps, events, phrase bytes and packed bytes are shown.
const MAX_INPUT: usize = 1 << 20;
const MAX_STEPS: usize = 200;
const MAX_LATER_EVENTS: usize = 30;
const MAX_PHRASE: usize = 20;
const MAX_BYTES: usize = 96;

#[derive(Args)]
pub struct ExplainArgs {
    /// The file, or - for standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// The format: sheaf, sheaf:2, bwt, lz78, z78, lzwzip, huf, Z, lab-lzw or lab-rle
    #[arg(short = 'F', long, value_name = "NAME")]
    format: String,
    /// The widest code, for lz78, lzwzip and Z [default: 16]
    #[arg(short, long, value_name = "N", value_parser = crate::cli::args::parse_bits)]
    bits: Option<u8>,
    /// For sheaf: encode as if after the bytes of FILE, as a small file in an archive is after its primer
    #[arg(long, value_name = "FILE")]
    primer: Option<PathBuf>,
}

enum TracedFormat {
    Sheaf(Codec),
    Bwt,
    Classic(Classic),
}

impl ExplainArgs {
    pub fn run(self) -> Result<Summary> {
        let traced_format = self.traced_format()?;
        let mut bytes = Vec::new();
        input(&self.file)?.with(|opened| {
            Ok(opened.bytes.into_stream().take(MAX_INPUT as u64 + 1).read_to_end(&mut bytes)?)
        })?;
        let is_cut = bytes.len() > MAX_INPUT;
        bytes.truncate(MAX_INPUT);

        let mut table = StepTable { input: &bytes, ..StepTable::default() };
        let mut packed = Buffer::default();
        let (header_len, fills_from_low_bit) = match traced_format {
            TracedFormat::Sheaf(codec) => {
                let mut coder = Sheaf::new(codec.parameter().unwrap_or(1) as u8);
                coder.encode_after(&self.read_primer(bytes.len())?, &bytes, &mut packed);
                if let primer @ [_, ..] = &coder.primer().to_vec()[..] {
                    coder.set_primer(primer)?;
                }
                coder.steps(&packed, bytes.len(), &mut |step| table.add_sheaf(step))?;
                (0, true)
            }
            _ if self.primer.is_some() => return Err(Error::usage("only sheaf takes a primer")),
            TracedFormat::Bwt => {
                table.text =
                    sorted::describe(&Bwt::default().encode_with_steps(&bytes, &mut packed)?);
                (0, false)
            }
            TracedFormat::Classic(classic) => {
                let mut on_event = |event: EncoderEvent<'_>| table.add_classic(event);
                classic.encode(&bytes, &mut packed, &mut Trace(Some(&mut on_event)))?;
                (classic.text_header_len(&packed), classic.fills_from_low_bit())
            }
        };
        let mut text =
            format!("{}: {} bytes in, {} bytes out\n", self.format, bytes.len(), packed.len());
        if is_cut {
            text += "The input is cut: this is how its first MiB would be encoded alone.\n";
        }
        text += &table.finish();
        dump(&mut text, packed.split_at(header_len), fills_from_low_bit);
        print(text)
    }

    /// Reads the file that `--primer` names. Without that option, the result is empty.
    fn read_primer(&self, input_len: usize) -> Result<Vec<u8>> {
        let (Some(path), mut primer) = (&self.primer, Vec::new()) else { return Ok(Vec::new()) };
        input(path)?.with(|opened| {
            Ok(opened
                .bytes
                .into_stream()
                .take(sheaf::MAX_PRIMER as u64 + 1)
                .read_to_end(&mut primer)?)
        })?;
        if (1..=sheaf::MAX_PRIMER).contains(&primer.len()) && input_len <= sheaf::MAX_PRIMED {
            Ok(primer)
        } else {
            Err(Error::usage(
                "a primer has from 1 byte to 64 KiB, and serves an input of up to 256 KiB",
            )
            .in_file(path))
        }
    }

    fn traced_format(&self) -> Result<TracedFormat> {
        if self.format.split(':').next() == Some("sheaf") {
            if self.bits.is_some() {
                return Err(Error::usage("sheaf has no widest code; its level goes in -F sheaf:2"));
            }
            return self.format.parse().map(TracedFormat::Sheaf);
        }
        if self.format.split(':').next() == Some("bwt") {
            if self.bits.is_some() {
                return Err(Error::usage("bwt has no widest code"));
            }
            return self.format.parse::<Codec>().map(|_| TracedFormat::Bwt);
        }
        if let Some((_, classic)) = CLASSIC_FORMS.iter().find(|(codec, _)| *codec == self.format) {
            let why = format_args!(
                "the codec {} is not traced, but its classic form is: give -F {classic}",
                self.format
            );
            return Err(Error::usage(why));
        }
        let names = ["sheaf", "bwt"].into_iter().chain(Classic::names());
        let classic = Classic::new(&self.format, self.bits)?.map(TracedFormat::Classic);
        classic.ok_or_else(|| Error::unknown_name("format", &self.format, names))
    }
}

fn quote(bytes: &[u8]) -> String {
    match bytes.len() {
        ..=MAX_PHRASE => format!("\"{}\"", bytes.escape_ascii()),
        len => format!("\"{}\"... ({len} bytes)", bytes[..MAX_PHRASE].escape_ascii()),
    }
}

fn symbol(symbol: u16) -> String {
    u8::try_from(symbol).map_or("EOF".into(), |byte| format!("'{}'", byte.escape_ascii()))
}

/// The text that lists an encoder's steps, a row for each.
#[derive(Default)]
struct StepTable<'a> {
    input: &'a [u8],
    text: String,
    /// The offset in `input` where the next phrase starts.
    start: usize,
    steps: usize,
    /// How many events have come after the last step that is shown.
    later_events: usize,
}

impl StepTable<'_> {
    fn add_classic(&mut self, event: EncoderEvent<'_>) {
        let entry = |code: Option<u32>, phrase: &[u8]| {
            code.map_or(String::new(), |code| format!("{code} = {}", quote(phrase)))
        };
        let input = self.input;
        let start = self.start;
        match event {
            EncoderEvent::Code { code, width, end, defined } => {
                self.row(["code", "bits", "new entry"], end as usize, || {
                    let phrase = &input[start..input.len().min(end as usize + 1)];
                    [code.to_string(), width.to_string(), entry(defined, phrase)]
                })
            }
            EncoderEvent::Pair { index, width, end, defined } => {
                self.row(["pair", "bits", "new entry"], end as usize, || {
                    let pair = format!("({index}, {})", symbol(input[end as usize - 1].into()));
                    let bits = width.map_or("w+8".into(), |width| format!("{width}+8"));
                    [pair, bits, entry(defined, &input[start..end as usize])]
                })
            }
            EncoderEvent::Run { byte, count } => {
                self.row(["run", "bits", ""], start + count as usize, || {
                    [format!("({}, {count})", symbol(byte.into())), "12+12".into(), String::new()]
                })
            }
            EncoderEvent::Widen { width, bytes_in, .. } => {
                self.event(format_args!("width rises to {width} bits, after {bytes_in} bytes"))
            }
            EncoderEvent::Clear { bytes_in, .. } => self.event(format_args!(
                "clear code 256 empties the dictionary, after {bytes_in} bytes"
            )),
            EncoderEvent::Reset => self.event(format_args!(
                "reset: the dictionary is full and is emptied, after {start} bytes"
            )),
            EncoderEvent::EndOfMember => self.event(format_args!("code 4095 ends the member")),
            EncoderEvent::Tree(tree) => describe_tree(&mut self.text, tree),
        }
    }

    fn add_sheaf(&mut self, step: sheaf::Token) {
        let sheaf::Token { at, len, entry, distance, source } = step;
        if entry == 0 && at > 0 {
            self.event(format_args!("a new dictionary starts, after {at} bytes"));
        }
        self.row(["written", "bytes", "new entries"], at + len, || {
            let written = match source {
                _ if distance == 0 => if len == 1 { "literal" } else { "literals" }.into(),
                MatchSource::EntriesBack(back) => format!("{back} back"),
                MatchSource::Primer(place) => format!("primer {place}"),
                MatchSource::Unnamed => "repeat".into(),
            };
            let entries = match source {
                _ if distance == 0 && len == 1 => entry.to_string(),
                _ if distance == 0 => format!("{entry} to {}", entry + len - 1),
                MatchSource::EntriesBack(back) => {
                    format!("{entry}, a copy from entry {}", entry - back)
                }
                MatchSource::Primer(place) => {
                    format!("{entry}, a copy from byte {place} of the primer")
                }
                MatchSource::Unnamed => format!("{entry}, a copy from {distance} bytes back again"),
            };
            [written, len.to_string(), entries]
        });
    }

    /// Adds a row for the step that covers the input up to `end`. `cells` gives the last three
    /// columns.
    fn row(&mut self, headings: [&str; 3], end: usize, cells: impl FnOnce() -> [String; 3]) {
        let mut line = |[step, phrase, written, bits, entry]: [&str; 5]| {
            let line = format!("{step:>5}  {phrase:<24} {written:<14} {bits:>5}  {entry}");
            let _ = writeln!(self.text, "{}", line.trim_end());
        };
        self.steps += 1;
        if self.steps == 1 {
            line([""; 5]);
            line(["step", "input", headings[0], headings[1], headings[2]]);
        }
        if self.steps <= MAX_STEPS {
            let [written, bits, entry] = cells();
            let phrase = quote(&self.input[self.start..end]);
            line([&self.steps.to_string(), &phrase, &written, &bits, &entry]);
        }
        self.start = end;
    }

    fn event(&mut self, what: std::fmt::Arguments<'_>) {
        self.later_events += usize::from(self.steps > MAX_STEPS);
        if self.later_events <= MAX_LATER_EVENTS {
            let _ = writeln!(self.text, "       -- {what}");
        }
    }

    fn finish(mut self) -> String {
        if self.steps > MAX_STEPS {
            let steps = self.steps - MAX_STEPS;
            let events = match self.later_events.saturating_sub(MAX_LATER_EVENTS) {
                0 => String::new(),
                events => format!(", and {events} more events"),
            };
            let _ = writeln!(self.text, "(cut: {steps} more steps{events})");
        }
        self.text
    }
}

fn describe_tree(text: &mut String, tree: &Tree) {
    let leaf = |((node, count), path)| {
        if let Node::Leaf(key) = node { Some((key, count, path)) } else { None }
    };
    let leaves: Vec<_> = tree.0.iter().copied().zip(tree.paths()).filter_map(leaf).collect();
    *text += "\nFrequencies\n  symbol  key      count\n";
    for &(key, count, _) in &leaves {
        let _ = writeln!(text, "  {:<6} {key:>4} {count:>10}", symbol(key));
    }
    *text += "\nTree\n  ";
    draw(text, tree, tree.root(), "  ");
    *text += "\nCodes\n";
    for (key, _, path) in leaves {
        let digit = |place| if path.bits >> place & 1 == 0 { '0' } else { '1' };
        let code: String = (0..path.len).map(digit).collect();
        let _ = writeln!(text, "  {:<6} {code}", symbol(key));
    }
}

fn draw(text: &mut String, tree: &Tree, place: usize, indent: &str) {
    match tree.0[place] {
        (Node::Leaf(key), count) => *text += &format!("{} ({count})\n", symbol(key)),
        (Node::Fork(branches), count) => {
            *text += &format!("({count})\n");
            let lines = [("├─0─ ", "│    "), ("└─1─ ", "     ")];
            for (branch, (joint, below)) in branches.into_iter().zip(lines) {
                *text += &format!("{indent}{joint}");
                draw(text, tree, branch.into(), &format!("{indent}{below}"));
            }
        }
    }
}

fn dump(text: &mut String, (header, packed): (&[u8], &[u8]), fills_from_low_bit: bool) {
    if !header.is_empty() {
        let _ = writeln!(text, "\nHeader, {} bytes\n  {}", header.len(), header.escape_ascii());
    }
    let order = if fills_from_low_bit { "lowest" } else { "highest" };
    let _ = writeln!(text, "\nPacked bits, filling each byte from its {order} bit");
    for line in packed[..packed.len().min(MAX_BYTES)].chunks(6) {
        let hex: Vec<_> = line.iter().map(|byte| format!("{byte:02X}")).collect();
        let binary: Vec<_> = line.iter().map(|byte| format!("{byte:08b}")).collect();
        let _ = writeln!(text, "  {:<17}   {}", hex.join(" "), binary.join(" "));
    }
    if packed.len() > MAX_BYTES {
        let _ = writeln!(text, "(cut: {} more bytes)", packed.len() - MAX_BYTES);
    }
}
