//! tar. The `tar` crate parses and builds single headers, and the rest is done here.
//!
//! | file | job |
//! |---|---|
//! | `read`, `write` | the reader and the writer |
//! | `input` | reads or seeks through the bytes of a tar |
//! | `pax` | pax records |
//! | `sparse` | the maps of sparse files |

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
use input::TarInput;
pub use write::TarWriter;

pub const BLOCK: usize = 512;
/// The usual record size. Most programs pad a tar to a multiple of this.
const RECORD: usize = 20 * BLOCK;

/// Opens a tar, which may be inside a `filter`.
pub fn open(bytes: Bytes, filter: Option<&'static Filter>, config: &ReadConfig) -> Arc<dyn Source> {
    let codec = filter.map_or("store", |filter| filter.codec.unwrap_or(filter.name));
    let mut source = Sequential::new(bytes, config, codec, move |bytes, config, out| {
        let reporter = config.reporter.clone();
        if let (Bytes::File(file), None) = (&bytes, filter) {
            reporter.compressed(file.len);
            return read::read(TarInput::file(file.clone()), config, out);
        }
        let mut stream = bytes.counted(move |len| reporter.compressed(len));
        if let Some(filter) = filter {
            stream = filter.decode(stream, config)?;
        }
        read::read(TarInput::stream(stream), config, out)
    });
    source.is_in_place = filter.is_none();
    Arc::new(source)
}

/// Whether `start` begins with a header whose checksum is right.
pub fn has_header(start: &[u8]) -> bool {
    let Some(block) = start.get(..BLOCK) else { return false };
    // The checksum's own field counts as spaces.
    let bytes = block[..148].iter().chain(&[b' '; 8]).chain(&block[156..]);
    let unsigned: i64 = bytes.clone().map(|&byte| i64::from(byte)).sum();
    // Some old programs added the bytes up as signed numbers.
    let signed: i64 = bytes.map(|&byte| i64::from(byte as i8)).sum();
    Header::from_byte_slice(block).cksum().is_ok_and(|sum| [unsigned, signed].contains(&sum.into()))
}

/// Whether `bytes` end in the two blocks of zeros that end a tar.
pub fn ends_in_marker(bytes: &[u8]) -> bool {
    bytes.ends_with(&[0; 2 * BLOCK])
}

/// How many zeros follow `len` bytes of contents.
fn padding(len: u64) -> u64 {
    len.wrapping_neg() % BLOCK as u64
}
