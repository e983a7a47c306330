//! tar, on the `tar` crate's headers.

mod input;
mod pax;
mod read;
mod sparse;
mod write;

use std::sync::Arc;

use tar::Header;

use super::ReadConfig;
use super::bytes::Bytes;
use super::filter::Filter;
use super::sequential::Sequential;
use crate::model::Source;
use input::Input;
pub use write::TarWriter;

const BLOCK: usize = 512;

/// Opens a tar, which may be inside a `filter`.
pub fn open(bytes: Bytes, filter: Option<&'static Filter>, config: &ReadConfig) -> Arc<dyn Source> {
    let codec = filter.map_or("store", |filter| filter.codec.unwrap_or(filter.name));
    let source = Sequential::new(bytes, config, codec, move |bytes, config, out| {
        let reporter = config.reporter.clone();
        let input = match (bytes, filter) {
            (Bytes::File(file), None) => {
                reporter.compressed(file.len);
                Input::file(file)
            }
            (bytes, filter) => {
                let stream = bytes.counted(move |len| reporter.compressed(len));
                Input::stream(match filter {
                    Some(filter) => filter.decode(stream, config)?,
                    None => stream,
                })
            }
        };
        read::read(input, config, out)
    });
    Arc::new(if filter.is_none() { source.in_place() } else { source })
}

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
