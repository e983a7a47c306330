//! Parses the header of a 7z.

use std::ops::Range;

use crate::codec::bytes::{Fields, little_endian};
use crate::error::{Error, ErrorKind, Result};

const END: u64 = 0x00;
const HEADER: u64 = 0x01;
const ARCHIVE_PROPERTIES: u64 = 0x02;
const ADDITIONAL_STREAMS: u64 = 0x03;
const MAIN_STREAMS: u64 = 0x04;
const FILES: u64 = 0x05;
const PACK_INFO: u64 = 0x06;
const UNPACK_INFO: u64 = 0x07;
const SUBSTREAMS: u64 = 0x08;
const SIZES: u64 = 0x09;
const CRCS: u64 = 0x0A;
const BLOCKS: u64 = 0x0B;
const UNPACKED_SIZES: u64 = 0x0C;
const FILE_COUNTS: u64 = 0x0D;
const HAS_NO_CONTENTS: u64 = 0x0E;
const IS_EMPTY_FILE: u64 = 0x0F;
const IS_DELETION: u64 = 0x10;
const NAMES: u64 = 0x11;
const MODIFIED: u64 = 0x14;
const ATTRIBUTES: u64 = 0x15;
const ENCODED_HEADER: u64 = 0x17;

/// 7-Zip reads no block that has more coders, or more inputs to them.
const MAX_CODERS: usize = 64;
const MAX_FILES: u64 = 1 << 24;

pub enum Parsed {
    Header(Header),
    /// The real header is what this block decodes to.
    Encoded(Block),
}

#[derive(Default)]
pub struct Header {
    pub blocks: Vec<Block>,
    pub files: Vec<FileRecord>,
}

/// A unit of compression, which the 7z specification calls a folder. Its coders form a tree, whose
/// leaves read bytes of the archive.
pub struct Block {
    pub coders: Vec<Coder>,
    /// The index of the coder whose output is the block's decoded contents.
    pub root: usize,
    /// One part for each file in the block. They lie end to end in the decoded contents.
    pub parts: Vec<Part>,
}

impl Block {
    /// The block's compressed size: how many bytes of the archive it is decoded from.
    pub fn stored_len(&self) -> u64 {
        let len_of = |input: &CoderInput| match input {
            CoderInput::Stored(range) => range.end - range.start,
            CoderInput::Coder(_) => 0,
        };
        self.coders.iter().flat_map(|coder| &coder.inputs).map(len_of).fold(0, u64::saturating_add)
    }
}

pub struct Coder {
    pub method: Vec<u8>,
    pub properties: Vec<u8>,
    pub inputs: Vec<CoderInput>,
    /// The length of its output.
    pub len: u64,
}

#[derive(Clone, PartialEq)]
pub enum CoderInput {
    Coder(usize),
    /// Bytes of the archive, counted from the end of its start header.
    Stored(Range<u64>),
}

/// The contents of one file.
#[derive(Clone, Copy)]
pub struct Part {
    pub len: u64,
    pub crc: Option<u32>,
}

#[derive(Clone, Default)]
pub struct FileRecord {
    pub name: Vec<u16>,
    /// Where the file's contents are: the index of a block, and of a part in that block.
    /// Directories and empty files have none.
    pub contents: Option<(usize, usize)>,
    pub is_directory: bool,
    /// Whether this is an "anti-item", which says that an earlier archive's file is to be deleted.
    pub is_deletion: bool,
    pub modified: Option<u64>,
    pub attributes: Option<u32>,
}

fn malformed() -> Error {
    Error::damaged("its header is malformed")
}

fn check(holds: bool) -> Result<()> {
    if holds { Ok(()) } else { Err(malformed()) }
}

pub fn parse(bytes: &[u8]) -> Result<Parsed> {
    let mut parser = Parser(Fields(bytes));
    if parser.is_next(ENCODED_HEADER) {
        return parser.streams()?.into_iter().next().map(Parsed::Encoded).ok_or_else(malformed);
    }
    parser.expect(HEADER)?;
    if parser.is_next(ARCHIVE_PROPERTIES) {
        parser.finish_record()?;
    }
    if parser.is_next(ADDITIONAL_STREAMS) {
        parser.streams()?;
    }
    let blocks = if parser.is_next(MAIN_STREAMS) { parser.streams()? } else { Vec::new() };
    let files = if parser.is_next(FILES) { parser.files(&blocks)? } else { Vec::new() };
    // Every part must belong to a file, or its contents would be lost silently.
    let part_count: usize = blocks.iter().map(|block| block.parts.len()).sum();
    check(files.iter().filter(|file| file.contents.is_some()).count() == part_count)?;
    Ok(Parsed::Header(Header { blocks, files }))
}

struct Parser<'a>(Fields<'a>);

/// Parsers for the basic fields: numbers, lists and tags.
impl<'a> Parser<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.take(len).map_err(|_| malformed())
    }

    fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    /// Reads a little-endian number of `len` bytes.
    fn fixed(&mut self, len: usize) -> Result<u64> {
        self.take(len).map(little_endian)
    }

    /// Reads a variable-length number. The leading one bits of the first byte count the bytes that
    /// follow, which are little-endian. The first byte's remaining bits are the number's highest.
    fn number(&mut self) -> Result<u64> {
        let first = self.byte()?;
        let len = first.leading_ones();
        let high = (u64::from(first) & 0x7F >> len).unbounded_shl(8 * len);
        Ok(high | self.fixed(len as usize)?)
    }

    fn number_up_to(&mut self, limit: usize) -> Result<usize> {
        usize::try_from(self.number()?).ok().filter(|&number| number <= limit).ok_or_else(malformed)
    }

    /// Reads the length of a list. Each item takes at least a byte, so the length may not exceed
    /// the bytes that are left.
    fn count(&mut self) -> Result<usize> {
        self.number_up_to(self.0.0.len().min(MAX_FILES as usize))
    }

    fn counted(&mut self) -> Result<&'a [u8]> {
        let len = self.number_up_to(usize::MAX)?;
        self.take(len)
    }

    /// Consumes the next tag if it is `tag`, and returns whether it was.
    fn is_next(&mut self, tag: u64) -> bool {
        self.0.0.first() == Some(&(tag as u8)) && self.byte().is_ok()
    }

    fn expect(&mut self, tag: u64) -> Result<()> {
        check(self.is_next(tag))
    }

    /// Skips unknown properties, up to and including the tag that ends a record.
    fn finish_record(&mut self) -> Result<()> {
        while self.number()? != END {
            self.counted()?;
        }
        Ok(())
    }

    fn bits(&mut self, count: usize) -> Result<Vec<bool>> {
        let bytes = self.take(count.div_ceil(8))?;
        Ok((0..count).map(|at| bytes[at / 8] & 0x80 >> (at % 8) != 0).collect())
    }

    /// Reads which of `count` items have a value: a byte that says "all", or else a bit for each.
    fn presence(&mut self, count: usize) -> Result<Vec<bool>> {
        if self.byte()? != 0 { Ok(vec![true; count]) } else { self.bits(count) }
    }

    fn values(&mut self, presence: Vec<bool>, len: usize) -> Result<Vec<Option<u64>>> {
        presence.into_iter().map(|is_there| is_there.then(|| self.fixed(len)).transpose()).collect()
    }

    /// The checksums of `count` items, if a list of them comes next.
    fn crcs(&mut self, count: usize) -> Result<Vec<Option<u32>>> {
        let presence = if self.is_next(CRCS) { self.presence(count)? } else { vec![false; count] };
        Ok(self.values(presence, 4)?.into_iter().map(|crc| crc.map(|crc| crc as u32)).collect())
    }

    /// Reads a list's "external" flag, and fails if it is set. It would mean that the list is
    /// stored in another stream, which no known program writes.
    fn refuse_external(&mut self) -> Result<()> {
        let why = "it uses external headers, which stook does not read";
        if self.byte()? == 0 { Ok(()) } else { Err(Error::new(ErrorKind::Unsupported, why)) }
    }
}

/// Parsers for the header's records.
impl Parser<'_> {
    fn streams(&mut self) -> Result<Vec<Block>> {
        let mut stored =
            if self.is_next(PACK_INFO) { self.stored_ranges()? } else { Vec::new() }.into_iter();
        let mut blocks = Vec::new();
        if self.is_next(UNPACK_INFO) {
            self.expect(BLOCKS)?;
            let count = self.count()?;
            self.refuse_external()?;
            blocks = (0..count).map(|_| self.block(&mut stored)).collect::<Result<_>>()?;
            self.expect(UNPACKED_SIZES)?;
            for coder in blocks.iter_mut().flat_map(|block: &mut Block| &mut block.coders) {
                coder.len = self.number()?;
            }
            for (block, crc) in blocks.iter_mut().zip(self.crcs(count)?) {
                block.parts = vec![Part { len: block.coders[block.root].len, crc }];
            }
            self.finish_record()?;
        }
        if self.is_next(SUBSTREAMS) {
            self.split_into_parts(&mut blocks)?;
        }
        self.expect(END).map(|()| blocks)
    }

    fn stored_ranges(&mut self) -> Result<Vec<Range<u64>>> {
        let mut end = self.number()?;
        let count = self.count()?;
        let mut ranges = Vec::new();
        check(self.is_next(SIZES) || count == 0)?;
        for _ in 0..count {
            let start = end;
            end = start.checked_add(self.number()?).ok_or_else(malformed)?;
            ranges.push(start..end);
        }
        self.crcs(count)?;
        self.finish_record().map(|()| ranges)
    }

    fn block(&mut self, stored: &mut impl Iterator<Item = Range<u64>>) -> Result<Block> {
        // The inputs of all the coders are numbered in one sequence. `owners` maps each input's
        // number to the index of its coder.
        let mut coders = Vec::new();
        let mut owners = Vec::new();
        for index in 0..self.number_up_to(MAX_CODERS)? {
            let flags = self.byte()?;
            let method = self.take(usize::from(flags & 0xF))?.into();
            let (inputs, outputs) = if flags & 0x10 != 0 {
                (self.number_up_to(MAX_CODERS)?, self.number()?)
            } else {
                (1, 1)
            };
            let properties = if flags & 0x20 != 0 { self.counted()?.into() } else { Vec::new() };
            owners.extend(std::iter::repeat_n(index, inputs));
            check(flags & 0xC0 == 0 && inputs > 0 && outputs == 1 && owners.len() <= MAX_CODERS)?;
            coders.push(Coder { method, properties, inputs: Vec::new(), len: 0 });
        }
        check(!coders.is_empty())?;
        let mut inputs = vec![None; owners.len()];
        for _ in 1..coders.len() {
            let input = self.number_up_to(owners.len() - 1)?;
            let feeder = Some(CoderInput::Coder(self.number_up_to(coders.len() - 1)?));
            check(inputs[input].is_none() && !inputs.contains(&feeder))?;
            inputs[input] = feeder;
        }
        let stored_count = owners.len() - (coders.len() - 1);
        for _ in 0..stored_count {
            let input = match stored_count {
                1 => inputs.iter().position(Option::is_none).ok_or_else(malformed)?,
                _ => self.number_up_to(owners.len() - 1)?,
            };
            inputs[input] = Some(CoderInput::Stored(stored.next().ok_or_else(malformed)?));
        }
        // The root is the coder that feeds no input. No coder feeds two inputs, so no cycle can be
        // reached from the root.
        let root =
            (0..coders.len()).find(|&coder| !inputs.contains(&Some(CoderInput::Coder(coder))));
        for (owner, input) in owners.into_iter().zip(inputs) {
            coders[owner].inputs.push(input.ok_or_else(malformed)?);
        }
        Ok(Block { coders, root: root.ok_or_else(malformed)?, parts: Vec::new() })
    }

    /// Reads the substreams record, which divides each block into its files' parts. On entry, each
    /// block has one part that covers all of it.
    fn split_into_parts(&mut self, blocks: &mut [Block]) -> Result<()> {
        let has_counts = self.is_next(FILE_COUNTS);
        let counts = blocks.iter().map(|_| if has_counts { self.count() } else { Ok(1) });
        let counts = counts.collect::<Result<Vec<_>>>()?;
        let has_sizes = self.is_next(SIZES);
        for (block, count) in blocks.iter_mut().zip(counts).filter(|(_, count)| *count != 1) {
            let mut rest = block.coders[block.root].len;
            block.parts.clear();
            check(has_sizes || count == 0)?;
            for later in (0..count).rev() {
                let len = if later > 0 { self.number()? } else { rest };
                rest = rest.checked_sub(len).ok_or_else(malformed)?;
                block.parts.push(Part { len, crc: None });
            }
        }
        let parts = blocks.iter_mut().flat_map(|block| &mut block.parts);
        let unchecked: Vec<_> = parts.filter(|part| part.crc.is_none()).collect();
        for (crc, part) in self.crcs(unchecked.len())?.into_iter().zip(unchecked) {
            part.crc = crc;
        }
        self.finish_record()
    }

    fn files(&mut self, blocks: &[Block]) -> Result<Vec<FileRecord>> {
        let mut parts = blocks
            .iter()
            .enumerate()
            .flat_map(|(number, block)| (0..block.parts.len()).map(move |part| (number, part)));
        let count = self.number_up_to(parts.clone().count() + self.0.0.len())?;
        Error::check_limit("it", "files", count as u64, MAX_FILES)?;
        let mut files = vec![FileRecord::default(); count];
        // The files that have no contents, by their numbers.
        let mut empty = Vec::new();
        while let tag @ 1.. = self.number()? {
            let mut property = Parser(Fields(self.counted()?));
            match tag {
                HAS_NO_CONTENTS => {
                    empty = (0..)
                        .zip(property.bits(count)?)
                        .filter_map(|(file, bit)| bit.then_some(file))
                        .collect();
                    empty.iter().for_each(|&file: &usize| files[file].is_directory = true);
                }
                IS_EMPTY_FILE => empty
                    .iter()
                    .zip(property.bits(empty.len())?)
                    .for_each(|(&file, bit)| files[file].is_directory = !bit),
                IS_DELETION => empty
                    .iter()
                    .zip(property.bits(empty.len())?)
                    .for_each(|(&file, bit)| files[file].is_deletion = bit),
                NAMES => {
                    property.refuse_external()?;
                    for file in &mut files {
                        while let unit @ 1.. = property.fixed(2)? {
                            file.name.push(unit as u16);
                        }
                    }
                }
                MODIFIED => files
                    .iter_mut()
                    .zip(property.column(count, 8)?)
                    .for_each(|(file, time)| file.modified = time),
                ATTRIBUTES => files
                    .iter_mut()
                    .zip(property.column(count, 4)?)
                    .for_each(|(file, bits)| file.attributes = bits.map(|bits| bits as u32)),
                _ => {}
            }
        }
        for (_, file) in
            files.iter_mut().enumerate().filter(|(number, _)| empty.binary_search(number).is_err())
        {
            (file.contents, file.is_directory) = (Some(parts.next().ok_or_else(malformed)?), false);
        }
        Ok(files)
    }

    /// Reads one property of `count` files, such as their times: a number of `len` bytes for each
    /// file that has the property.
    fn column(&mut self, count: usize, len: usize) -> Result<Vec<Option<u64>>> {
        let presence = self.presence(count)?;
        self.refuse_external()?;
        self.values(presence, len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_length() {
        for (bytes, number) in [
            (&[0x7F][..], 127),
            (&[0x81, 2], 0x102),
            (&[0xC1, 2, 3], 0x1_0302),
            (&[0xFF; 9], u64::MAX),
        ] {
            assert_eq!(Parser(Fields(bytes)).number().unwrap(), number);
        }
    }
}
