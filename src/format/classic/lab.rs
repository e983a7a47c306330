//! `lab-lzw` and `lab-rle`: a line for each name, an empty line, then 12-bit codes for each member.

use std::io::Read;

use super::source::BitSource;
use super::{Encoder, EncoderEvent, Trace, write_bits, write_value};
use crate::codec::Buffer;
use crate::codec::bits::{Carry, MSB};
use crate::codec::dict::HashDictionary;
use crate::codec::lz::LZW;
use crate::codec::lz::parse::{Learn, Parser};
use crate::codec::lz::phrases::PhraseDecoder;
use crate::codec::rle::run_length;
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::CHUNK;
use crate::model::name;

const WIDTH: u32 = 12;
const FIRST_PHRASE: u32 = 256;
/// The code that ends a member.
const END: u32 = 4095;
/// The limit on the length of all names together.
pub const MAX_HEADER: usize = 256 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// One dictionary runs through all members.
    Lzw,
    /// Each member starts a dictionary, which is full one entry earlier.
    FreshLzw,
    Rle,
}

impl Dialect {
    /// The first code that is never assigned. When a new phrase would get it, the dictionary is
    /// reset instead.
    fn reset_code(self) -> u32 {
        END - u32::from(self == Dialect::FreshLzw)
    }
}

/// Encodes the members, one after another. The list of names before them comes from [`header`].
pub struct LabEncoder {
    dialect: Dialect,
    parser: Parser<HashDictionary, LZW>,
    next: u32,
    /// The byte and the length of the current run.
    run: (u8, u32),
    carry: Carry,
    bytes_in: u64,
}

/// The header for these names, none of which is empty or holds a line feed.
pub fn header<'a>(names: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    names.flat_map(|name| [name, b"\n"]).chain([&b"\n"[..]]).flatten().copied().collect()
}

impl LabEncoder {
    pub fn new(dialect: Dialect) -> LabEncoder {
        let parser = Parser::new(HashDictionary::new(WIDTH as u8));
        let carry = Carry::default();
        LabEncoder { dialect, parser, next: FIRST_PHRASE, run: (0, 0), carry, bytes_in: 0 }
    }

    pub fn end_member(&mut self, out: &mut Buffer, trace: &mut Trace<'_>) {
        self.end_run(out, trace);
        let tail = if self.dialect == Dialect::FreshLzw {
            self.next = FIRST_PHRASE;
            self.parser.finish()
        } else {
            self.parser.end_phrase()
        };
        if let Some(tail) = tail {
            self.put(tail.code, WIDTH, out);
            trace.code(tail.code, WIDTH, self.bytes_in, None);
        }
        self.put(END, WIDTH, out);
        trace.send(EncoderEvent::EndOfMember);
    }

    fn end_run(&mut self, out: &mut Buffer, trace: &mut Trace<'_>) {
        if let (byte, count @ 1..) = std::mem::take(&mut self.run) {
            self.put(u32::from(byte) << WIDTH | count, 2 * WIDTH, out);
            trace.send(EncoderEvent::Run { byte, count });
        }
    }

    fn put(&mut self, value: u32, width: u32, out: &mut Buffer) {
        write_value::<MSB>(out, &mut self.carry, value.into(), width);
    }

    fn feed_runs(&mut self, mut input: &[u8], out: &mut Buffer, trace: &mut Trace<'_>) {
        while let Some(&byte) = input.first() {
            if byte != self.run.0 || self.run.1 == END - 1 {
                self.end_run(out, trace);
            }
            let len = run_length(&input[..input.len().min((END - 1 - self.run.1) as usize)]);
            self.run = (byte, self.run.1 + len as u32);
            input = &input[len..];
        }
    }
}

impl Encoder for LabEncoder {
    fn feed(&mut self, input: &[u8], out: &mut Buffer, trace: &mut Trace<'_>) -> Result<()> {
        if self.dialect == Dialect::Rle {
            self.feed_runs(input, out, trace);
            return Ok(());
        }
        write_bits::<MSB>(out, &mut self.carry, 2 * input.len(), |writer| {
            self.parser.feed(input, |miss| {
                writer.put(miss.code.into(), WIDTH);
                let defined = (self.next < self.dialect.reset_code()).then_some(self.next);
                trace.code(miss.code, WIDTH, self.bytes_in + miss.at as u64, defined);
                self.next = defined.map_or(FIRST_PHRASE, |code| code + 1);
                defined.map(Learn::As).unwrap_or_else(|| {
                    trace.send(EncoderEvent::Reset);
                    Learn::Restart
                })
            });
        });
        self.bytes_in += input.len() as u64;
        Ok(())
    }

    /// Writes what the original program writes after the last member. A partial byte is dropped.
    fn finish(&mut self, out: &mut Buffer, _: &mut Trace<'_>) -> Result<bool> {
        match self.dialect {
            Dialect::Lzw => self.put(0, 8, out),
            Dialect::FreshLzw => self.put(END, WIDTH, out),
            Dialect::Rle => {}
        }
        Ok(false)
    }
}

type CodeSource<'a> = BitSource<&'a mut dyn Read, MSB>;

/// Whether `start` could begin a header.
pub fn has_header(start: &[u8]) -> bool {
    let names = &start[..memchr::memmem::find(start, b"\n\n").unwrap_or(start.len())];
    !matches!(start.first(), None | Some(b'\n')) && !names.contains(&0)
}

/// The names, with a line feed after each but the last.
fn read_header(source: &mut CodeSource<'_>) -> Result<Vec<u8>> {
    let mut names = Vec::new();
    let mut name_len = 0;
    loop {
        let byte =
            source.take(8)?.ok_or_else(|| Error::truncated("the list of names does not end"))?;
        match byte as u8 {
            0 => return Err(Error::damaged("a name holds a zero byte")),
            b'\n' if name_len == 0 => break,
            b'\n' => name_len = 0,
            _ if name_len == name::MAX_LEN || names.len() >= MAX_HEADER => {
                let why = "a name is over 64 KiB, or all of them over 256 MiB";
                return Err(Error::new(ErrorKind::Limit, why));
            }
            _ => name_len += 1,
        }
        names.push(byte as u8);
    }
    names.pop().ok_or_else(|| Error::damaged("it names no member"))?;
    Ok(names)
}

/// Takes the members of an archive, one after another.
pub trait MemberSink {
    fn begin(&mut self, _name: Vec<u8>) -> Result<()> {
        Ok(())
    }

    fn data(&mut self, bytes: &[u8]) -> Result<()>;

    fn end(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Sends every member to `sink`. Returns whether a second end code follows the last.
pub fn read(input: &mut dyn Read, dialect: Dialect, sink: &mut dyn MemberSink) -> Result<bool> {
    let mut source = CodeSource::new(input);
    let names = read_header(&mut source)?;
    let mut phrases = PhraseDecoder::lzw(FIRST_PHRASE);
    for stored in names.split(|&byte| byte == b'\n') {
        let name = name::from_dos(stored);
        let name = name::join(name::parts(&name));
        if source.available(WIDTH)? < WIDTH && source.leftover()? != (8, 0xFF) {
            let why = "there are more names than members; the lab's program writes nothing for an empty file, so contents may have slid to the wrong names";
            return Err(Error::truncated(why));
        }
        sink.begin(name.clone())?;
        let read = match dialect {
            Dialect::Rle => read_runs(&mut source, sink),
            _ => read_phrases(&mut source, dialect, &mut phrases, sink),
        };
        read.map_err(|error| error.in_damaged_member(&name))?;
        sink.end()?;
    }
    match (source.leftover()?, dialect) {
        ((..8, _), _) => Ok(false),
        ((count @ 8..24, bits), _) if dialect != Dialect::Rle => Ok(bits >> (count - 8) == 0xFF),
        _ => Err(Error::damaged("more data follows the last member")),
    }
}

/// The next code, or `None` at the end code. The archive's last end code may have only eight bits,
/// since a program that does not flush drops the partial byte.
#[inline(always)]
fn next_code(source: &mut CodeSource<'_>) -> Result<Option<u32>> {
    match source.take(WIDTH)? {
        Some(code) => Ok(Some(code as u32).filter(|&code| code != END)),
        None if source.take(8)? == Some(0xFF) => Ok(None),
        None => Err(Error::truncated("it has no end code")),
    }
}

fn read_phrases(
    source: &mut CodeSource<'_>,
    dialect: Dialect,
    phrases: &mut PhraseDecoder,
    sink: &mut dyn MemberSink,
) -> Result<()> {
    if dialect == Dialect::FreshLzw {
        phrases.restart();
    }
    phrases.end_phrase();
    loop {
        let has_room = phrases.next_code() < dialect.reset_code();
        if !has_room || source.decode_codes(phrases, WIDTH, dialect.reset_code(), Some(END))? == 0 {
            let Some(code) = next_code(source)? else { break };
            // The dictionary is full. Unless this is a member's first code, the code starts a new
            // dictionary.
            if phrases.has_previous() {
                phrases.restart();
            }
            phrases.lzw_codes(&[code as u16], true)?;
        }
        if phrases.is_full() {
            phrases.drain(|bytes| sink.data(bytes))?;
        }
    }
    phrases.drain(|bytes| sink.data(bytes))
}

fn read_runs(source: &mut CodeSource<'_>, sink: &mut dyn MemberSink) -> Result<()> {
    let mut out = Vec::new();
    while let Some(byte) = next_code(source)? {
        match (u8::try_from(byte), next_code(source)?) {
            (Ok(byte), Some(count @ 1..)) => out.resize(out.len() + count as usize, byte),
            (_, count) => {
                let count = count.unwrap_or(END);
                return Err(Error::damaged(format_args!("({byte}, {count}) is not a run")));
            }
        }
        if out.len() >= CHUNK {
            sink.data(&out)?;
            out.clear();
        }
    }
    sink.data(&out)
}
