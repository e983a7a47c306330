//! The Burrows-Wheeler transform and its inverse.
//!
//! Append to the text an *end mark*, a sentinel that is lower than every byte. The rotations of the
//! result, in sorted order, are the *rows*. The transform is the last byte of each row, with the
//! end mark left out.
//!
//! The inverse follows a *chain* of links from row to row, with random accesses to a table that is
//! far larger than the cache. So the stream records the rows of up to 64 evenly spaced positions in
//! the text, and a chain is followed from each at once, which overlaps their cache misses.

use crate::codec::bytes::{Fields, little_endian};
use crate::codec::{Buffer, DecodeError, cpu, large};

/// The longest text. A row's number has 24 bits, so that it fits a `u32` with a byte, and there is
/// one more row than there are bytes.
pub const MAX_LEN: usize = (1 << 24) - 1;

const MAX_CHAINS: usize = 64;
const MIN_CHAIN_LEN: usize = 16 << 10;
const ROW_BYTES: usize = 3;

/// Each chain collects this many bytes, a cache line, before it writes them. The chains' outputs
/// are a power of two apart, so writing single bytes would make them compete for one cache set.
const LINE: usize = 64;

/// The length of every chain but the last, in a text of `len` bytes.
fn chain_len(len: usize) -> usize {
    len.div_ceil(MAX_CHAINS).next_power_of_two().max(MIN_CHAIN_LEN)
}

/// The row that each chain starts at.
pub struct Starts(Vec<u32>);

impl Starts {
    pub fn write(&self, out: &mut Buffer) {
        self.0.iter().for_each(|row| out.extend(&row.to_le_bytes()[..ROW_BYTES]));
    }

    /// Reads the starts for a text of `len` bytes, and checks that each is a valid row.
    pub fn read(fields: &mut Fields<'_>, len: usize) -> Result<Starts, DecodeError> {
        let rows = fields.take(ROW_BYTES * len.div_ceil(chain_len(len)))?;
        let rows = Vec::from_iter(rows.chunks(ROW_BYTES).map(|row| little_endian(row) as u32));
        if !rows.iter().all(|&row| (1..=len).contains(&(row as usize))) {
            return Err(DecodeError::Invalid("a chain starts outside its block"));
        }
        Ok(Starts(rows))
    }
}

/// Does the transform and its inverse. It keeps four bytes of scratch space for each byte of the
/// longest text so far.
#[derive(Default)]
pub struct Sorter {
    table: Vec<u32>,
}

impl Sorter {
    fn table(&mut self, len: usize) -> Option<&mut [u32]> {
        if self.table.len() < len {
            self.table = Vec::new();
            // Allocate generously: untouched pages cost nothing, and a longer text may well come.
            self.table = large::try_zeroed(if len > 1 << 20 {
                MAX_LEN + 1
            } else {
                len.next_power_of_two()
            })?;
        }
        Some(&mut self.table[..len])
    }

    /// Transforms `text`, which is not empty. Returns `None` if there is too little memory.
    #[cfg(feature = "bwt")]
    pub fn sort(&mut self, text: &mut [u8]) -> Option<Starts> {
        let spacing = chain_len(text.len()) as i32;
        let suffixes: &mut [i32] = bytemuck::cast_slice_mut(self.table(text.len())?);
        let sorted = libsais::BwtConstruction::replace_text(text)
            .with_borrowed_temporary_array_buffer(suffixes)
            .single_threaded()
            .with_aux_indices(spacing.into())
            .run()
            .ok()?;
        Some(Starts(sorted.aux_indices().iter().map(|&row| row as u32).collect()))
    }

    #[cfg(not(feature = "bwt"))]
    pub fn sort(&mut self, _: &mut [u8]) -> Option<Starts> {
        unreachable!("a build with no suffix sort does not offer the codec")
    }

    /// Undoes the transform of `bytes` in place. They must not be empty. Even if they are damaged,
    /// all chains stay within the table.
    pub fn unsort(
        &mut self,
        bytes: &mut [u8],
        Starts(mut rows): Starts,
    ) -> Result<(), DecodeError> {
        let table = self.table(bytes.len() + 1).ok_or(DecodeError::OutOfMemory)?;
        link_rows(bytes, rows[0] as usize, table);

        let chain_len = chain_len(bytes.len());
        let mut lines = [[0; LINE]; MAX_CHAINS];
        for offset in (0..chain_len.min(bytes.len())).step_by(LINE) {
            for column in 0..LINE {
                for (row, line) in rows.iter_mut().zip(&mut lines) {
                    let link = table[*row as usize];
                    line[column] = link as u8;
                    *row = link >> 8;
                    cpu::prefetch(table.as_ptr().wrapping_add(*row as usize));
                }
            }
            for (chain, line) in bytes.chunks_mut(chain_len).zip(&lines) {
                let room = chain.get_mut(offset..).unwrap_or_default();
                match room.first_chunk_mut() {
                    Some(whole) => *whole = *line,
                    None => room.copy_from_slice(&line[..room.len()]),
                }
            }
            // The last chain may be shorter than the others.
            rows.truncate(bytes.len().saturating_sub(offset + LINE).div_ceil(chain_len));
        }
        Ok(())
    }
}

/// Sets each row's entry in `table` to `next << 8 | byte`, where `byte` is the row's first, and
/// `next` is the row that starts one byte later in the text. `mark_row` is the row that ends with
/// the end mark.
fn link_rows(last_bytes: &[u8], mark_row: usize, table: &mut [u32]) {
    // The first row starts with the end mark.
    table[0] = 0;
    let mut end = 1;
    let mut next_rows = byte_counts(last_bytes).map(|count| {
        end += count;
        end - count
    });
    let (before_mark, after_mark) = last_bytes.split_at(mark_row);
    for (bytes, first_row) in [(before_mark, 0), (after_mark, mark_row as u32 + 1)] {
        for (&byte, row) in bytes.iter().zip(first_row..) {
            let next_row = &mut next_rows[usize::from(byte)];
            table[*next_row as usize] = row << 8 | u32::from(byte);
            *next_row += 1;
        }
    }
}

fn byte_counts(bytes: &[u8]) -> [u32; 256] {
    use crate::codec::huffman::streams;
    let mut counts = [[0; 256]; streams::STREAMS];
    streams::count_quarters(bytes, &mut counts);
    streams::total(&counts)
}
