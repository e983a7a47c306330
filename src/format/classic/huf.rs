//! `huf`: the counts as text, such as `{97:3, 256:1}`, then Huffman codes, lowest bit first.

use std::hash::Hasher;
use std::io::Read;

use super::huf_tree::{END, HufCode, Node, Ties, Tree};
use super::source::BitSource;
use super::{Emit, Encoder, EncoderEvent, Trace, pad, write_bits};
use crate::codec::Buffer;
use crate::codec::bits::{BitWriter, Carry, LSB};
use crate::error::{Error, ErrorKind, Result};
use crate::format::bytes::{CHUNK, pump};

/// The limit on a header's length. It is more than 257 keys with 64-bit counts can take.
const MAX_HEADER: usize = 16 << 10;
/// Codes up to this long are decoded by one look-up.
const TABLE_BITS: u32 = 12;

/// How often each byte occurs.
pub type ByteCounts = [u64; 256];

/// Counts the bytes of the input. This is the first of the encoder's two passes.
pub fn count(input: &mut dyn Read) -> Result<ByteCounts> {
    let mut counts = [0; 256];
    pump(input, &mut vec![0; CHUNK], |chunk| {
        chunk.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        Ok(())
    })?;
    Ok(counts)
}

/// Whether `start` begins with `{`, a number and a colon.
pub fn has_header(start: &[u8]) -> bool {
    let key = start.strip_prefix(b"{").and_then(|rest| Some(&rest[..memchr::memchr(b':', rest)?]));
    key.and_then(|key| str::from_utf8(key).ok()).is_some_and(|key| key.parse::<i16>().is_ok())
}

pub struct HufEncoder {
    leaves: Vec<(u16, u64)>,
    tree: Tree,
    codes: [HufCode; 257],
    /// How many of each byte the second pass has yet to see. If the input has changed, a count
    /// wraps or does not reach 0.
    left: ByteCounts,
    carry: Carry,
}

impl HufEncoder {
    pub fn new(counts: ByteCounts) -> HufEncoder {
        let leaves: Vec<_> =
            (0..).zip(counts).filter(|&(_, count)| count > 0).chain([(END, 1)]).collect();
        let tree = Tree::new(&leaves, Ties::Heap);
        let mut codes = [HufCode::default(); 257];
        for (&(symbol, _), path) in leaves.iter().zip(tree.paths()) {
            codes[usize::from(symbol)] = path;
        }
        HufEncoder { leaves, tree, codes, left: counts, carry: Carry::default() }
    }
}

#[inline(always)]
fn put(writer: &mut BitWriter<'_, LSB>, HufCode { mut bits, mut len }: HufCode) {
    if len > 48 {
        writer.put(bits as u64 % (1 << 48), 48);
        (bits, len) = (bits >> 48, len - 48);
    }
    writer.put(bits as u64, len);
}

impl Encoder for HufEncoder {
    fn start(&mut self, out: &mut Buffer, trace: &mut Trace<'_>) {
        let pairs: Vec<_> =
            self.leaves.iter().map(|(key, count)| format!("{key}:{count}")).collect();
        out.extend(format!("{{{}}}", pairs.join(", ")).as_bytes());
        trace.send(EncoderEvent::Tree(&self.tree));
    }

    fn feed(&mut self, input: &[u8], out: &mut Buffer, _: &mut Trace<'_>) -> Result<()> {
        write_bits::<LSB>(out, &mut self.carry, 12 * input.len(), |writer| {
            for byte in input.iter().map(|&byte| usize::from(byte)) {
                self.left[byte] = self.left[byte].wrapping_sub(1);
                put(writer, self.codes[byte]);
            }
        });
        Ok(())
    }

    fn finish(&mut self, out: &mut Buffer, _: &mut Trace<'_>) -> Result<bool> {
        if self.left != [0; 256] {
            let why = "it changed between the two passes that huf needs";
            return Err(Error::new(ErrorKind::Io, why));
        }
        let end = self.codes[usize::from(END)];
        write_bits::<LSB>(out, &mut self.carry, 12, |writer| put(writer, end));
        pad::<LSB>(out, self.carry);
        Ok(false)
    }
}

/// Reads the symbols and their counts, in the header's order.
fn read_header(source: &mut BitSource<&mut dyn Read, LSB>) -> Result<Vec<(u16, u64)>> {
    source.expect_magic(b"{", "not a huf file: it does not start with '{'")?;
    let mut text = String::new();
    loop {
        match source.header_field(8)? as u8 {
            b'}' => break,
            byte @ (b'0'..=b':' | b',' | b' ' | b'-') if text.len() < MAX_HEADER => {
                text.push(byte.into())
            }
            _ => return Err(Error::damaged("the header is not a list of key:count")),
        }
    }
    let mut leaves = Vec::new();
    let mut total = 0u64;
    for pair in text.split(',').map(str::trim_start) {
        let refuse = |why: &str| Error::damaged(format_args!("the header's '{pair:.40}' {why}"));
        let numbers =
            pair.split_once(':').and_then(|(key, count)| key.parse().ok().zip(count.parse().ok()));
        let (symbol, count) = match numbers {
            Some((256, 1)) => (END, 1),
            Some((key @ -128i16..=255, count @ 1u64..)) => (key as u16 % 256, count),
            _ => return Err(refuse("is not a key and a count")),
        };
        if leaves.iter().any(|&(other, _)| other == symbol) {
            return Err(refuse("repeats a key"));
        }
        total = total.checked_add(count).ok_or_else(|| refuse("is too large"))?;
        leaves.push((symbol, count));
    }
    let has_end = leaves.contains(&(END, 1));
    if has_end { Ok(leaves) } else { Err(Error::damaged("the header lacks 256:1")) }
}

pub fn decode(input: &mut dyn Read, ties: Ties, emit: &mut Emit<'_>) -> Result<()> {
    let mut source = BitSource::new(input);
    let leaves = read_header(&mut source)?;
    let tree = Tree::new(&leaves, ties);
    // For each value of the next bits: the leaf or fork that they reach, and how many are used.
    let mut table = [(0u16, 0u8); 1 << TABLE_BITS];
    for (index, HufCode { bits, len }) in (0..).zip(tree.paths()) {
        if len == TABLE_BITS || (len < TABLE_BITS && usize::from(index) < leaves.len()) {
            let entries = table.iter_mut().skip(bits as usize).step_by(1 << len);
            entries.for_each(|entry| *entry = (index, len as u8));
        }
    }

    let cut_short = || Error::truncated("the data ends before its end code");
    let miscounted = || Error::damaged("the data does not have the counts in the header");
    let mut left: Vec<u64> = leaves.iter().map(|&(_, count)| count).collect();
    let mut out = Vec::with_capacity(CHUNK);
    loop {
        let available = source.available(TABLE_BITS)?;
        let (mut index, len) = table[source.peek(TABLE_BITS) as usize];
        if u32::from(len) > available {
            return Err(cut_short());
        }
        source.skip(len.into());
        let symbol = loop {
            match tree.0[usize::from(index)].0 {
                Node::Leaf(symbol) => break symbol,
                Node::Fork(branches) => {
                    index = branches[source.take(1)?.ok_or_else(cut_short)? as usize]
                }
            }
        };
        let left_of_symbol = &mut left[usize::from(index)];
        *left_of_symbol = left_of_symbol.checked_sub(1).ok_or_else(miscounted)?;
        if symbol == END {
            let has_all = left.iter().all(|&count| count == 0);
            return if has_all { emit(&out) } else { Err(miscounted()) };
        }
        out.push(symbol as u8);
        if out.len() == CHUNK {
            emit(&out)?;
            out.clear();
        }
    }
}

/// Finds the tie rule under which a file passes its checks, with a note if the choice is in doubt
/// or is not the default. `open` gives the file from its start.
pub fn choose_ties<R: Read>(open: impl Fn() -> R) -> Result<(Ties, Option<&'static str>)> {
    let leaves = read_header(&mut BitSource::new(&mut open() as &mut dyn Read))?;
    let codes = |ties| Tree::new(&leaves, ties).paths().into_iter().take(leaves.len());
    if codes(Ties::Heap).eq(codes(Ties::Fifo)) {
        return Ok((Ties::Heap, None));
    }
    let digest = |ties| {
        let mut hasher = twox_hash::XxHash3_64::default();
        decode(&mut open(), ties, &mut |bytes| {
            hasher.write(bytes);
            Ok(())
        })
        .map(|()| hasher.finish())
    };
    match (digest(Ties::Heap), digest(Ties::Fifo)) {
        (Ok(heap), Ok(fifo)) if heap != fifo => {
            let note = "both tie rules fit, with different results; took heap, which stook writes";
            Ok((Ties::Heap, Some(note)))
        }
        (Ok(_), _) => Ok((Ties::Heap, None)),
        (Err(error), Ok(_)) if error.is_damage() => {
            Ok((Ties::Fifo, Some("the heap tie rule does not fit; took fifo")))
        }
        (Err(error), _) => Err(error),
    }
}
