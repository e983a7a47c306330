//! `lab-lzw` and `lab-rle`: a line for each name, an empty line, then 12-bit codes for each member.

use std::io::Read;

use super::source::BitSource;
use super::{Encoder, EncoderEvent, Trace, write_bits};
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
/// Ends a member.
const END: u32 = 4095;
/// The most bytes of names.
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
    /// The phrase that would get this code empties the dictionary instead.
    fn full(self) -> u32 {
        END - u32::from(self == Dialect::FreshLzw)
    }
}

/// Encodes the members, one after another. The header is [`header`]'s job.
pub struct Lab {
    dialect: Dialect,
    parser: Parser<HashDictionary, LZW>,
    next: u32,
    /// The run so far.
    run: (u8, u32),
    carry: Carry,
    bytes_in: u64,
}

/// The header for these names, none of which is empty or holds a line feed.
pub fn header<'a>(names: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    names.flat_map(|name| [name, b"\n"]).chain([&b"\n"[..]]).flatten().copied().collect()
}

impl Lab {
    pub fn new(dialect: Dialect) -> Lab {
        let parser = Parser::new(HashDictionary::new(WIDTH as u8));
        Lab {
            dialect,
            parser,
            next: FIRST_PHRASE,
            run: (0, 0),
            carry: Carry::default(),
            bytes_in: 0,
        }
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
            trace.step(EncoderEvent::Code {
                code: tail.code,
                width: WIDTH,
                end: self.bytes_in,
                defined: None,
            });
        }
        self.put(END, WIDTH, out);
        trace.step(EncoderEvent::EndOfMember);
    }

    fn end_run(&mut self, out: &mut Buffer, trace: &mut Trace<'_>) {
        if let (byte, count @ 1..) = std::mem::take(&mut self.run) {
            self.put(u32::from(byte) << WIDTH | count, 2 * WIDTH, out);
            trace.step(EncoderEvent::Run { byte, count });
        }
    }

    fn put(&mut self, value: u32, width: u32, out: &mut Buffer) {
        write_bits::<MSB>(out, &mut self.carry, 3, |writer| writer.put(value.into(), width));
    }

    fn feed_runs(&mut self, mut input: &[u8], out: &mut Buffer, trace: &mut Trace<'_>) {
        while let Some(&byte) = input.first() {
            if byte != self.run.0 || self.run.1 == END - 1 {
                self.end_run(out, trace);
            }
            let len = run_length(&input[..input.len().min((END - 1 - self.run.1) as usize)]);
            (self.run, input) = ((byte, self.run.1 + len as u32), &input[len..]);
        }
    }
}

impl Encoder for Lab {
    fn feed(&mut self, input: &[u8], out: &mut Buffer, trace: &mut Trace<'_>) -> Result<()> {
        if self.dialect == Dialect::Rle {
            self.feed_runs(input, out, trace);
            return Ok(());
        }
        write_bits::<MSB>(out, &mut self.carry, 2 * input.len(), |writer| {
            self.parser.feed(input, |miss| {
                writer.put(miss.code.into(), WIDTH);
                let defined = (self.next < self.dialect.full()).then_some(self.next);
                trace.step(EncoderEvent::Code {
                    code: miss.code,
                    width: WIDTH,
                    end: self.bytes_in + miss.at as u64,
                    defined,
                });
                self.next = defined.map_or(FIRST_PHRASE, |code| code + 1);
                defined.map(Learn::As).unwrap_or_else(|| {
                    trace.step(EncoderEvent::Reset);
                    Learn::Restart
                })
            });
        });
        self.bytes_in += input.len() as u64;
        Ok(())
    }

    /// Each original pushes something after the last member, or nothing, and keeps whole bytes only.
    fn finish(&mut self, out: &mut Buffer, _: &mut Trace<'_>) -> Result<bool> {
        match self.dialect {
            Dialect::Lzw => self.put(0, 8, out),
            Dialect::FreshLzw => self.put(END, WIDTH, out),
            Dialect::Rle => {}
        }
        Ok(false)
    }
}

type Source<'a> = BitSource<&'a mut dyn Read, MSB>;

/// Whether `start` could begin a header.
pub fn has_header(start: &[u8]) -> bool {
    let names = &start[..memchr::memmem::find(start, b"\n\n").unwrap_or(start.len())];
    !matches!(start.first(), None | Some(b'\n')) && !names.contains(&0)
}

/// The names, with a line feed after each but the last.
fn read_header(source: &mut Source<'_>) -> Result<Vec<u8>> {
    let (mut names, mut name_len) = (Vec::new(), 0);
    loop {
        let byte =
            source.take(8)?.ok_or_else(|| Error::truncated("the list of names does not end"))?
                as u8;
        match (byte, name_len) {
            (0, _) => return Err(Error::damaged("a name holds a zero byte")),
            (b'\n', 0) => {
                return names
                    .pop()
                    .map(|_| names)
                    .ok_or_else(|| Error::damaged("it names no member"));
            }
            (b'\n', _) => name_len = 0,
            _ if name_len == name::MAX_LEN || names.len() >= MAX_HEADER => {
                return Err(Error::new(
                    ErrorKind::Limit,
                    "a name is over 64 KiB, or all of them over 256 MiB",
                ));
            }
            _ => name_len += 1,
        }
        names.push(byte);
    }
}

/// Takes the members of an archive, one after another.
pub trait Receiver {
    fn begin(&mut self, name: Vec<u8>) -> Result<()>;
    fn data(&mut self, bytes: &[u8]) -> Result<()>;
    fn end(&mut self) -> Result<()>;
}

/// Sends every member to `receiver`. Returns whether a second end code follows the last.
pub fn read(input: &mut dyn Read, dialect: Dialect, receiver: &mut dyn Receiver) -> Result<bool> {
    let mut source = Source::new(input);
    let names = read_header(&mut source)?;
    let mut phrases = PhraseDecoder::lzw(FIRST_PHRASE);
    for stored in names.split(|&byte| byte == b'\n') {
        let name = name::from_dos(stored);
        let name = name::join(name::parts(&name));
        if source.available(WIDTH)? < WIDTH && source.leftover()? != (8, 0xFF) {
            let why = "there are more names than members; the lab's program writes nothing for an empty file, so contents may have slid to the wrong names";
            return Err(Error::truncated(why));
        }
        receiver.begin(name.clone())?;
        let read = match dialect {
            Dialect::Rle => read_runs(&mut source, receiver),
            _ => read_phrases(&mut source, dialect, &mut phrases, receiver),
        };
        read.map_err(|error| error.in_damaged_member(&name))?;
        receiver.end()?;
    }
    match (source.leftover()?, dialect) {
        ((..8, _), _) => Ok(false),
        ((count @ 8..24, bits), Dialect::Lzw | Dialect::FreshLzw) => {
            Ok(bits >> (count - 8) == 0xFF)
        }
        _ => Err(Error::damaged("more data follows the last member")),
    }
}

/// The next code of a member, unless it is the end code. With no flush, the last loses four bits.
#[inline(always)]
fn next_code(source: &mut Source<'_>) -> Result<Option<u32>> {
    match source.take(WIDTH)? {
        Some(code) => Ok(Some(code as u32).filter(|&code| code != END)),
        None if source.take(8)? == Some(0xFF) => Ok(None),
        None => Err(Error::truncated("it has no end code")),
    }
}

fn read_phrases(
    source: &mut Source<'_>,
    dialect: Dialect,
    phrases: &mut PhraseDecoder,
    receiver: &mut dyn Receiver,
) -> Result<()> {
    if dialect == Dialect::FreshLzw {
        phrases.restart();
    }
    phrases.end_phrase();
    loop {
        let has_room = phrases.next_code() < dialect.full();
        if !has_room || source.decode_codes(phrases, WIDTH, dialect.full(), Some(END))? == 0 {
            let Some(code) = next_code(source)? else { break };
            // The dictionary is full. Unless this is a member's first code, it starts a new one.
            if phrases.has_previous() {
                phrases.restart();
            }
            phrases.lzw_codes(&[code as u16], true)?;
        }
        if phrases.is_full() {
            phrases.drain(|bytes| receiver.data(bytes))?;
        }
    }
    phrases.drain(|bytes| receiver.data(bytes))
}

fn read_runs(source: &mut Source<'_>, receiver: &mut dyn Receiver) -> Result<()> {
    let mut out = Vec::new();
    while let Some(byte) = next_code(source)? {
        match (u8::try_from(byte), next_code(source)?) {
            (Ok(byte), Some(count @ 1..)) => out.resize(out.len() + count as usize, byte),
            (_, count) => {
                return Err(Error::damaged(format_args!(
                    "({byte}, {}) is not a run",
                    count.unwrap_or(END)
                )));
            }
        }
        if out.len() >= CHUNK {
            receiver.data(&out)?;
            out.clear();
        }
    }
    receiver.data(&out)
}
