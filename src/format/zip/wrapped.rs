//! A program that knows no Zip64 lets an entry's size wrap around at 4 GiB. If the entry is deflated,
//! only decoding it shows that.

use std::io::{self, BufReader, Read};

use flate2::bufread::DeflateDecoder;

use super::directory::{WRAP, read_local};
use super::record::{DEFLATED, ZIP64, ZipRecord, find_extra};
use crate::error::Result;
use crate::format::bytes::{CHUNK, SharedFile, pump};
use crate::run::Reporter;

/// DEFLATE cannot shrink anything by more.
const MAX_RATIO: u64 = 1032;
const SAMPLE_LEN: u64 = 1 << 20;

pub fn may_have_wrapped(record: &ZipRecord) -> bool {
    record.method == DEFLATED
        && !record.is_encrypted()
        && record.stored_size.saturating_mul(MAX_RATIO) >= record.size.saturating_add(WRAP)
        && find_extra(&record.extra, ZIP64).is_none()
}

fn decoder(record: &ZipRecord, file: &SharedFile) -> Option<DeflateDecoder<impl io::BufRead>> {
    let stored =
        file.at(read_local(file, record.offset).ok()?.data_offset).take(record.stored_size);
    Some(DeflateDecoder::new(BufReader::with_capacity(CHUNK, stored)))
}

/// Whether the entry's start shrinks so well that all of it would be far longer than its recorded size.
pub fn looks_wrapped(record: &ZipRecord, file: &SharedFile) -> bool {
    let Some(mut decoder) = decoder(record, file) else { return false };
    let _ = io::copy(&mut decoder.by_ref().take(SAMPLE_LEN), &mut io::sink());
    let estimate =
        record.stored_size.saturating_mul(decoder.total_out()) / decoder.total_in().max(1);
    estimate > record.size.saturating_add(WRAP / 2)
}

/// Decodes the entry. Returns its size if the checksum and the low bits of the recorded size bear that out.
pub fn true_size(record: &ZipRecord, file: &SharedFile, reporter: &Reporter) -> Option<u64> {
    let mut crc = crc32fast::Hasher::new();
    let budget = reporter.quiet();
    let count = |bytes: &[u8]| -> Result<()> {
        crc.update(bytes);
        budget.reserve(bytes.len() as u64)
    };
    let size = pump(&mut decoder(record, file)?, &mut vec![0; CHUNK], count).ok()?;
    (size % WRAP == record.size % WRAP && crc.finalize() == record.crc).then_some(size)
}
