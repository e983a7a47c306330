//! The stream layout of `lzw` and `lz78`: blocks, each with a dictionary of its own.
//!
//! A block opens with a varint: twice its decoded length, plus one if it is stored rather than
//! coded. A length of 0 means all that is left. Codes are phased in among those defined so far,
//! and LZ78's bytes take eight bits each. There is no clear code and no end code, since the length
//! says where the block ends. `docs/format.md` has a worked example.

use super::{LZ78, roots};
use crate::codec::bits::{BitWriter, Carry, LSB, Phased, WRITE_SLACK};
use crate::codec::bytes::put_varint;
use crate::codec::{Buffer, cpu};

/// Codes get their bits in batches of this many, which the compiler vectorises.
const BATCH: usize = 384;

/// Appends a block for `input`: its `packed` codes, or the input itself if they are no shorter.
pub fn write(input: &[u8], packed: Option<&[u8]>, is_last: bool, out: &mut Buffer) {
    debug_assert!(!input.is_empty());
    let packed = packed.filter(|packed| packed.len() < input.len());
    let len = if is_last { 0 } else { input.len() as u64 };
    put_varint(out, 2 * len + u64::from(packed.is_none()));
    out.extend(packed.unwrap_or(input));
}

/// Packs the codes of one block after another.
pub struct Packer<const VARIANT: bool> {
    limit: u32,
    carry: Carry,
}

impl<const VARIANT: bool> Default for Packer<VARIANT> {
    fn default() -> Self {
        Packer { limit: roots(VARIANT), carry: Carry::default() }
    }
}

impl<const VARIANT: bool> Packer<VARIANT> {
    /// How many values the next code may take.
    pub fn limit(&self) -> u32 {
        self.limit
    }

    /// Packs `codes` of up to 16 bits, and for LZ78 the byte that goes with each.
    pub fn pack(&mut self, codes: &[u16], bytes: &[u8], out: &mut Buffer) {
        cpu::tuned(
            #[inline(always)]
            || {
                let (mut bits, mut widths) = ([0; BATCH], [0; BATCH]);
                let mut done = 0;
                while done < codes.len() {
                    let phased = Phased::new(self.limit);
                    let len = (codes.len() - done).min(BATCH).min(phased.headroom());
                    let (codes, bytes) = (&codes[done..][..len], &bytes[done..][..len]);
                    for i in 0..len {
                        (bits[i], widths[i]) = phased.grown(i as u32).encode(codes[i].into());
                        if VARIANT == LZ78 {
                            bits[i] |= u32::from(bytes[i]) << widths[i];
                            widths[i] += 8;
                        }
                    }
                    // As many as fit the writer between flushes.
                    match VARIANT {
                        LZ78 => self.put::<2>(&bits[..len], &widths[..len], out),
                        _ => self.put::<3>(&bits[..len], &widths[..len], out),
                    }
                    self.limit += len as u32;
                    done += len;
                }
            },
        );
    }

    /// Packs one code of up to 24 bits, and its byte if it has one.
    pub fn pack_one(&mut self, code: u32, byte: Option<u8>, out: &mut Buffer) {
        let (bits, width) = Phased::new(self.limit).encode(code);
        match byte {
            Some(byte) => self.put::<2>(&[bits, byte.into()], &[width, 8], out),
            None => self.put::<1>(&[bits], &[width], out),
        }
        self.limit += 1;
    }

    /// Pads the block to a whole byte, and gets ready for the next.
    pub fn finish(&mut self, out: &mut Buffer) {
        let len = BitWriter::<LSB>::new(out.spare(WRITE_SLACK), self.carry).finish();
        out.advance(len);
        *self = Packer::default();
    }

    #[inline(always)]
    fn put<const GROUP: usize>(&mut self, bits: &[u32], widths: &[u32], out: &mut Buffer) {
        let mut writer = BitWriter::<LSB>::new(out.spare(4 * bits.len() + WRITE_SLACK), self.carry);
        let (bits, widths) = (bits.as_chunks::<GROUP>(), widths.as_chunks::<GROUP>());
        for (bits, widths) in bits.0.iter().zip(widths.0) {
            (0..GROUP).for_each(|i| writer.push(bits[i].into(), widths[i]));
            writer.flush();
        }
        bits.1.iter().zip(widths.1).for_each(|(&bits, &width)| writer.push(bits.into(), width));
        let (len, carry) = writer.suspend();
        out.advance(len);
        self.carry = carry;
    }
}
