//! tar, on the `tar` crate's headers.

mod pax;
mod read;
mod write;

pub use read::read;
pub use write::TarWriter;

use tar::Header;

const BLOCK: usize = 512;

/// Whether `start` begins with a header whose checksum is right.
pub fn has_header(start: &[u8]) -> bool {
    start.get(..BLOCK).is_some_and(|block| {
        let sum = |value: fn(u8) -> i64| {
            let field = |(at, &byte): (usize, &u8)| {
                value(if (148..156).contains(&at) { b' ' } else { byte })
            };
            block.iter().enumerate().map(field).sum()
        };
        // Some old programs added the bytes up as signed numbers.
        let sums: [i64; 2] = [sum(i64::from), sum(|byte| (byte as i8).into())];
        Header::from_byte_slice(block).cksum().is_ok_and(|stored| sums.contains(&stored.into()))
    })
}

/// How many zeros follow `len` bytes of contents.
fn padding(len: u64) -> u64 {
    len.wrapping_neg() % BLOCK as u64
}
